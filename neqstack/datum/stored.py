"""An earlier solution as control, with its full covariance."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import GivenValues
from neqstack.datum.solve import solve
from neqstack.errors import InputError
from neqstack.network.points import Role
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations, StoredDatum
from neqstack.normals.motions import Motion
from neqstack.normals.tree import Tree

MOST_SHARED = 10_000  # coordinates in common with an earlier solution; their covariance is dense


def stored_datum(estimate: Estimate, scale: float) -> StoredDatum:
    """What gives this solution again from its normal equations."""
    datum, parameters = estimate.datum, estimate.parameters
    chosen = (datum.role > 0) & np.isfinite(datum.target)
    place = np.cumsum(chosen, dtype=np.int32) - 1
    parts = []
    for each in estimate.residuals if (datum.role == Role.WEIGHTED).any() else []:
        if each.equations is estimate.system.top.observed[-1]:
            clusters = each.clusters
            members = place[estimate.system.tree.top_columns[each.local[clusters.columns]]]
            # A rejected value gets a variance that gives it no say.
            spread = 1 / np.sqrt(clusters.factor.clip(1e-14))
            covariance = clusters.covariance * spread[:, :, None] * spread[:, None, :]
            rows, columns = np.tril_indices(members.shape[1])
            parts.append(
                (
                    members[:, rows].ravel(),
                    members[:, columns].ravel(),
                    covariance[:, rows, columns].ravel(),
                )
            )
    return StoredDatum(
        datum=datum.name,
        conditions=int(datum.conditions),
        scale=scale,
        parameters=parameters.take(chosen),
        role=datum.role[chosen].astype(np.int8),
        target=datum.target[chosen],
        covariance=triangles.from_entries(int(chosen.sum()), parts),
    )


def control_from_solution(
    system: NormalEquations, names: pa.StringArray, kinds: tuple[str, ...]
) -> GivenValues:
    """The named points of the solution that a solution.h5 came with."""
    stored = system.datum
    if stored is None or not system.parameters.of_kind(kinds).any():
        raise InputError(
            f"{system.name} cannot serve as control. That takes the solution.h5 of `adjust` or "
            "`stack`, with the same kind of coordinate."
        )
    if system.overlap or system.parameters.is_kinematic():
        raise InputError(
            f"{system.name} has overlaps or segments. Give its solution.snx as control."
        )
    source, tree = Source(system.name), Tree(system)
    estimate = solve(tree, datum_of(stored, tree, source))
    chosen = tree.parameters.at(names) & tree.parameters.of_kind(kinds)
    if (count := int(chosen.sum())) > MOST_SHARED:
        raise InputError(
            f"{system.name} has {count:,} coordinates in common with the network, and the limit "
            f"is {MOST_SHARED:,}. Give its points.csv instead."
        )
    covariance = triangles.from_dense(stored.scale * estimate.cofactors(np.flatnonzero(chosen)))
    nothing = np.zeros(count, dtype=np.int8)
    control = GivenValues(
        source, tree.parameters.take(chosen), estimate.values[chosen], nothing, nothing - 1
    )
    return replace(control, covariance=covariance, solved=True)


def datum_of(stored: StoredDatum, tree: Tree, source: Source) -> Datum:
    """The datum that was stored with some normal equations."""
    size = len(tree.parameters)
    role = np.full(size, Role.DATUM if stored.datum == "free" else Role.APPROXIMATE)
    target, table = np.full(size, np.nan), np.full(size, -1)
    columns = tree.parameters.find(stored.parameters)
    role[columns], target[columns], table[columns] = stored.role, stored.target, 0
    control = GivenValues(
        source, stored.parameters, stored.target, stored.role, table[columns], stored.covariance
    )
    return Datum(stored.datum, role, target, Motion(stored.conditions), (control,), table)
