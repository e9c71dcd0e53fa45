"""An earlier solution as control, with its full covariance."""

import numpy as np
import pyarrow as pa
from scipy.sparse import diags_array

from neqstack.arrays import Floats, Ints
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import GivenValues
from neqstack.datum.solve import solve
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError
from neqstack.geodesy.epochs import EPOCH, mean_epoch, years_between
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import among
from neqstack.network.points import Role
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations, StoredDatum, span_of
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.normals.tree import Tree
from neqstack.notices import notify

MOST_SHARED = 10_000  # coordinates in common with an earlier solution; their covariance is dense


def stored_datum(estimate: Estimate, scale: float) -> StoredDatum:
    """What gives this solution again from its normal equations."""
    datum, parameters = estimate.datum, estimate.parameters
    chosen = (datum.acting_role > 0) & np.isfinite(datum.target)  # a rejected value has no part
    place = np.where(chosen, np.cumsum(chosen, dtype=np.int32) - 1, -1)
    parts = []
    for each in estimate.residuals if (datum.role == Role.WEIGHTED).any() else []:
        if each.equations is estimate.system.top.observed[-1]:
            clusters = each.clusters
            members = place[estimate.system.tree.top_columns[each.local[clusters.columns]]]
            spread = 1 / np.sqrt(clusters.factor.clip(1e-14))
            covariance = clusters.covariance * spread[:, :, None] * spread[:, None, :]
            rows, columns = np.tril_indices(members.shape[1])
            first, second = members[:, rows], members[:, columns]
            kept = (first >= 0) & (second >= 0)
            parts.append((first[kept], second[kept], covariance[:, rows, columns][kept]))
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
    system: NormalEquations, names: pa.StringArray, kinds: tuple[str, ...], epoch: np.datetime64
) -> GivenValues:
    """The named points of the solution that a solution.h5 came with."""
    if system.overlap:
        raise InputError(f"{system.name} has overlaps. Give its solution.snx as control.")
    stored = system.datum
    if stored is None or not system.parameters.of_kind(kinds).any():
        raise InputError(
            f"{system.name} cannot serve as control. That takes the solution.h5 of `adjust` or "
            "`stack`, with the same kind of coordinate."
        )
    source, tree = Source(system.name), Tree(system)
    estimate = solve(tree, datum_of(stored, tree, source))
    chosen = tree.parameters.at(names) & tree.parameters.of_kind(kinds)
    others = tree.parameters.points_of(tree.parameters.of_kind(kinds) & ~chosen)
    note_unused(system.name, "control", others, "nothing observes it")
    if (count := int(chosen.sum())) > MOST_SHARED:
        raise InputError(
            f"{system.name} has {count:,} coordinates in common with the network, and the limit "
            f"is {MOST_SHARED:,}. Give its points.csv instead."
        )
    if system.parameters.is_kinematic():
        parameters, columns, age = _segments_at(tree, names, epoch)
    else:
        parameters, columns = tree.parameters.take(chosen), np.flatnonzero(chosen)
        own = mean_epoch(system.sites.mean if system.sites else np.array(span_of(system.origins)))
        age = np.full(len(parameters.names), years_between(own, epoch))
    values, covariance = estimate.values[columns], stored.scale * estimate.cofactors(columns)
    if parameters.of_kind(VELOCITY).any():
        if np.isnat(epoch):
            notify(f"{system.name}: for want of an epoch, its velocities are not applied.")
        ahead = np.outer(np.nan_to_num(age), [1, 1, 1, 0, 0, 0]).ravel()[:-3]
        move = diags_array([np.ones(len(values)), ahead], offsets=[0, 3], format="csr")
        values, covariance = move @ values, move @ (move @ covariance).T
    nothing = np.zeros(len(values), dtype=np.int8)
    matrix = triangles.from_dense(np.ascontiguousarray(covariance))
    return GivenValues(source, parameters, values, nothing, nothing - 1, matrix, True, age=age)


def _segments_at(
    tree: Tree, names: pa.StringArray, epoch: np.datetime64
) -> tuple[Parameters, Ints, Floats]:
    """Each named station's segment nearest to the epoch, or its last: keys, columns and age."""
    parameters, sites = tree.parameters, tree.top.sites
    assert sites is not None
    points, columns = parameters.stations(POSITION)
    segment = parameters.segment[columns[:, 0]]
    rows = sites.rows_of(parameters.names, points, segment)
    gap = np.fmax(years_between(epoch, sites.start[rows]), years_between(sites.end[rows], epoch))
    order = np.lexsort((-segment, np.nan_to_num(gap), points))
    best = order[np.unique(points[order], return_index=True)[1]]
    best = best[among(parameters.names, names)[points[best]]]
    columns, own = columns[best], sites.mean[rows[best]]
    kinds: tuple[str, ...] = POSITION
    if len(best) and (rates := velocity_columns(parameters, columns)).min() >= 0:
        epochs = np.array([each.epoch or "NaT" for each in parameters.quantities], EPOCH)
        own, kinds = epochs[parameters.quantity[columns[:, 0]]], POSITION + VELOCITY
        columns = np.hstack([columns, rates])
    keys = Parameters.at_points(parameters.names.take(points[best]), kinds)
    return keys, columns.ravel(), years_between(own, epoch)


def datum_of(stored: StoredDatum, tree: Tree, source: Source) -> Datum:
    """The datum that was stored with some normal equations."""
    size = len(tree.parameters)
    role = np.full(size, Role.DATUM if stored.datum == "free" else Role.APPROXIMATE)
    target, table = np.full(size, np.nan), np.full(size, -1)
    columns = tree.parameters.find(stored.parameters)
    role[columns], target[columns], table[columns] = stored.role, stored.target, 0
    # Earlier versions kept a rejected value, with 1e14 times its variance.
    variances = triangles.diagonal_of(stored.covariance)
    least = variances[variances > 0].min(initial=np.inf)
    role[columns[variances > max(1e4, 1e12 * least)]] = Role.APPROXIMATE
    control = GivenValues(
        source, stored.parameters, stored.target, stored.role, table[columns], stored.covariance
    )
    return Datum(stored.datum, role, target, Motion(stored.conditions), (control,), table)
