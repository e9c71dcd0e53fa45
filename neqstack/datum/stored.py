"""An earlier solution as control, with its full covariance."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints, Mask
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import GivenValues
from neqstack.datum.segments import movement, nearest_segments
from neqstack.datum.solve import solve
from neqstack.datum.unused import note_seasons, note_unused
from neqstack.errors import InputError
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch, years_between
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import NO_NAMES, find_names
from neqstack.network.points import Role
from neqstack.network.sites import Sites
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations, StoredDatum, span_of
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.normals.seasons import seasonal_sets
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
    system: NormalEquations,
    sites: Sites | None,
    names: pa.StringArray,
    kinds: tuple[str, ...],
    dates: Epochs,
    epoch: np.datetime64,
) -> GivenValues:
    """The named points of a solution.h5, each in its segment of `dates`, moved to `epoch`."""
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
    chosen &= ~tree.parameters.at(_namesakes(system, sites))
    note_seasons(system.name, tree.parameters.names.take(seasonal_sets(tree.parameters)[0]))
    if (count := int(chosen.sum())) > MOST_SHARED:
        raise InputError(
            f"{system.name} has {count:,} coordinates in common with the network, and the limit "
            f"is {MOST_SHARED:,}. Give its points.csv instead."
        )
    if system.parameters.is_kinematic():
        wanted = dates[find_names(tree.parameters.names, names)]
        stations, rows, own, within = _segments_at(system.name, tree, chosen, wanted)
        present = rows.ravel() >= 0
        parameters = Parameters.at_points(stations, POSITION + VELOCITY).take(present)
        columns = rows.ravel()[present]
    else:
        parameters, columns = tree.parameters.take(chosen), np.flatnonzero(chosen)
        mean = mean_epoch(system.sites.mean if system.sites else np.array(span_of(system.origins)))
        own = within = np.full(len(parameters.names), mean)
    age = years_between(own, epoch)
    values, covariance = estimate.values[columns], stored.scale * estimate.cofactors(columns)
    if parameters.of_kind(VELOCITY).any():
        if np.isnat(epoch):
            notify(f"{system.name}: for want of an epoch, its velocities are not applied.")
        move = movement(present, np.nan_to_num(age))
        values, covariance = move @ values, move @ (move @ covariance).T
    nothing = np.zeros(len(values), dtype=np.int8)
    matrix = triangles.from_dense(np.ascontiguousarray(covariance))
    given = GivenValues(source, parameters, values, nothing, nothing - 1, matrix, True, within, age)
    marks = np.full(len(parameters.names), "")
    if theirs := system.sites:
        heads = columns[np.unique(parameters.point, return_index=True)[1]]
        point, segment = tree.parameters.point[heads], tree.parameters.segment[heads]
        marks = theirs.post_seismic[theirs.rows_of(tree.parameters.names, point, segment)]
    return replace(given, epochs=own, post_seismic=marks)


def _namesakes(system: NormalEquations, ours: Sites | None) -> pa.StringArray:
    """The stations whose point code or DOMES number is not the network's."""
    if not (ours and (theirs := system.sites)):
        return NO_NAMES
    row = ours.first_rows(theirs.point, np.zeros(len(theirs), int))
    differs = np.zeros(len(theirs), dtype=bool)
    for one, other in ((ours.point_code[row], theirs.point_code), (ours.domes[row], theirs.domes)):
        differs |= (one != other) & (one != "") & (other != "")
    names = theirs.names.filter(differs & (ours.point[row] == theirs.point)).unique()
    why = "by point code or DOMES number it is another station than the solution's"
    note_unused(system.name, "control", names, why, warning=True)
    return names


def _segments_at(
    file: str, tree: Tree, chosen: Mask, dates: Epochs
) -> tuple[pa.StringArray, Ints, Epochs, Epochs]:
    """Each chosen station's segment nearest to its date.

    Gives the names, (s, 6) columns with -1 for no velocity, the positions' epochs, and a date
    within each segment.
    """
    parameters, sites = tree.parameters, tree.top.sites
    assert sites is not None
    points, columns = parameters.stations(POSITION)
    points, columns = points[chosen[columns[:, 0]]], columns[chosen[columns[:, 0]]]
    segment = parameters.segment[columns[:, 0]]
    rows = sites.rows_of(parameters.names, points, segment)
    spans = sites.spans[0][rows], sites.spans[1][rows]
    best, within = nearest_segments(file, sites.point[rows], segment, spans, dates[points])
    columns = columns[best]
    stated = np.array([each.epoch or "NaT" for each in parameters.quantities], EPOCH)
    stated = stated[parameters.quantity[columns[:, 0]]]
    own = np.where(np.isnat(stated), sites.mean[rows[best]], stated)
    columns = np.hstack([columns, velocity_columns(parameters, columns)])
    return parameters.names.take(points[best]), columns, own, within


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
