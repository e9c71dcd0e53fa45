"""Control for a network whose stations have segments and velocities."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, diags_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import Control
from neqstack.datum.given import GivenValues
from neqstack.datum.unused import note_unused
from neqstack.errors import listing
from neqstack.geodesy.epochs import EPOCH, Epochs, years_between
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import find_names, name_some
from neqstack.network.points import Points
from neqstack.network.sites import Sites, Texts
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.notices import notify, unused

_STILL = 0.01  # years, in which a station moves by less than a millimetre
_FAR = 1.0  # years beyond its data, from which a station's velocity is not taken on trust


def nearest_segments(
    file: str, point: Texts, segment: Ints, spans: tuple[Epochs, Epochs], epoch: Epochs
) -> tuple[Ints, Epochs]:
    """Among a file's segments, each point's nearest to its `epoch`, and of equals the last.

    Also the date within each that is nearest, by which it finds its segment in the network.
    """
    start, end = spans
    distance = np.fmax(np.fmax(years_between(epoch, start), years_between(end, epoch)), 0.0)
    order = np.lexsort((-segment, distance, point))
    _, first, count = np.unique(point[order], return_index=True, return_counts=True)
    best = order[first]
    if len(far := best[distance[best] > _FAR]):
        notify(
            f"{file}: {listing(point[far].tolist())} are used up to {distance[far].max():.1f} "
            "years outside the span of their data. A discontinuity in that time would not be in "
            "the frame."
        )
    if len(
        undated := best[(np.isnat(start) & np.isnat(end) & ~np.isnat(epoch))[best] & (count > 1)]
    ):
        names = listing(point[undated].tolist())
        notify(f"{file}: it does not date the segments of {names}, so the last are used.")
    best = np.sort(best)
    # A segment may end at a break, so the date keeps clear of its ends.
    margin = np.fmax((end - start) // 100, np.timedelta64(1, "s"))
    within = np.fmin(np.fmax(epoch, start + margin), end - margin)
    return best, np.where(np.isnat(epoch), epoch, within)[best]


def in_segments(table: Points, names: pa.StringArray, dates: Epochs) -> Points:
    """A table with each of these stations in its segment that is nearest to its date."""
    if (segments := table.segments) is None:
        return table
    file, wanted = table.source.name, find_names(table.names, names)
    by_line = np.full(segments.lines.max() + 1, -1)
    by_line[table.lines[wanted >= 0]] = np.flatnonzero(wanted >= 0)
    rows = np.flatnonzero(by_line[segments.last] >= 0)
    point = by_line[segments.last[rows]]
    texts = np.array(table.names.take(point).to_pylist(), dtype=str)
    spans = segments.spans[0][rows], segments.spans[1][rows]
    date = dates[wanted[point]]
    best, inside = nearest_segments(file, texts, segments.number[rows], spans, date)
    others = np.setdiff1d(np.arange(len(rows)), best)
    for undated, why in (
        (False, "another is nearer in time to the data"),
        (True, "the last one serves for want of an epoch"),
    ):
        idle = np.unique(point[others[np.isnat(date[others]) == undated]])
        note_unused(file, "segments", table.names.take(idle), why, warning=undated)
    chosen = np.searchsorted(segments.lines, table.lines)
    chosen[point[best]] = rows[best]
    within = np.full(len(chosen), np.datetime64("NaT"), EPOCH)
    within[point[best]] = inside
    values = {name: column[chosen] for name, column in segments.values.items()}
    return replace(table, lines=segments.lines[chosen], segments=None, within=within, **values)


def movement(present: Mask, years: Floats) -> csr_array:
    """The matrix that adds velocity times years to each position. Each station has six places."""
    if not len(present):
        return csr_array((0, 0))
    ahead = np.outer(years, [1, 1, 1, 0, 0, 0]).ravel()[:-3]
    every = diags_array([np.ones(len(present)), ahead], offsets=[0, 3], format="csr")
    return csr_array(every[present][:, present])


def on_segments(control: Control, parameters: Parameters, sites: Sites | None) -> Control:
    """The control under the keys of these parameters."""
    if not (sites and parameters.is_kinematic()):
        return control
    known, inputs = (
        [_on_segments(each, parameters, sites, control.epoch) for each in tables]
        for tables in (control.control, control.inputs)
    )
    return replace(control, control=known, inputs=inputs)


def _on_segments(
    control: GivenValues, parameters: Parameters, sites: Sites, epoch: np.datetime64
) -> GivenValues:
    """Control for each station's segment that lies nearest to its date, or else to the epoch."""
    points, positions = parameters.stations(POSITION)
    rows = sites.rows_of(parameters.names, points, parameters.segment[positions[:, 0]])
    own = control.parameters
    place = find_names(own.names, parameters.names)
    dates = np.full(len(parameters.names) + 1, epoch)
    if control.dates is not None:
        dates[place] = np.where(np.isnat(control.dates), epoch, control.dates)
    gap = np.fmax(sites.start[rows] - dates[points], dates[points] - sites.end[rows]).astype(
        np.int64
    )
    order = np.argsort(-gap, kind="stable")
    if parameters.of_kind(VELOCITY).any():  # a station without one cannot be moved to the control
        stated = np.array([each.epoch or "NaT" for each in parameters.quantities], dtype=EPOCH)
        apart = np.abs(years_between(stated[parameters.quantity[positions[:, 0]]], epoch)) > _STILL
        order = order[~apart[order]]
        if len(idle := np.intersect1d(points[apart], place)):
            file, names = control.source.name, name_some(parameters.names.take(idle))
            why = "the solution has them at another epoch, without a velocity"
            notify(unused(file, names, why, f"{file}: {names} are not used as control: {why}."))
    columns: Ints = np.full((len(parameters.names) + 1, 6), -1)
    columns[points[order]] = np.hstack([positions, velocity_columns(parameters, positions)])[order]
    column = columns[place[own.point], own.axis((*POSITION, *VELOCITY))]
    quantities = tuple(dict.fromkeys(parameters.quantities + own.quantities))
    unchanged = np.array([quantities.index(each) for each in own.quantities], int)[own.quantity]
    quantity = np.where(column >= 0, parameters.quantity[column], unchanged).astype(np.int32)
    return replace(control, parameters=replace(own, quantities=quantities, quantity=quantity))
