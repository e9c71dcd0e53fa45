"""The rows of a list of stations that describe a network's own."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.datum.segments import in_segments
from neqstack.datum.unused import note_unused
from neqstack.geodesy.epochs import Epochs
from neqstack.network.lists import Entries, StationList
from neqstack.network.names import among, find_names
from neqstack.network.points import Points, Role
from neqstack.network.sites import Sites, Texts


def of_network(
    table: StationList, names: pa.StringArray, sites: Sites | None, dates: Epochs, is_control: bool
) -> Points:
    """Matched by code and DOMES number, and in the segments of these dates, as a frame is."""
    file, entries = table.source.name, _named_as(table)
    observed = among(pa.array(entries.code, pa.string()), names)
    note_unused(file, "coordinates", _names(entries.code[~observed]), "nothing observes it")
    entries = entries.take(observed)
    if sites is not None:
        entries = _same_monuments(file, entries, sites)
    entries = entries.preferring(entries.estimated)
    points = Points(table.source, **entries.columns())
    if not len(entries.lines):
        return replace(points, segments=None)
    monuments = np.unique(np.column_stack([entries.code, entries.domes]), axis=0)[:, 0]
    several = _names(monuments[1:][monuments[1:] == monuments[:-1]])
    warning = (
        "{} stand there under several DOMES numbers, and the inputs do not say which is meant."
    )
    note_unused(file, "further monuments", several, "one row serves each code", warning)

    points = in_segments(points, names, dates)
    row = np.searchsorted(entries.lines, points.lines)
    if points.velocity is None:  # then a position describes the segment of its own epoch
        points = replace(points, within=None)
    carried = ~entries.estimated[row]
    if not (is_control and carried.any()):
        return points
    warning = "{} have no flag, so that solution has not estimated them. "
    if carried.all():
        warning += "They serve as control for want of others."
        note_unused(file, "flags", points.names, "no observed station has one", warning)
        return points
    warning += "They serve as control only if --datum-points names them."
    note_unused(file, "control", points.names.filter(carried), "it has no flag", warning)
    return replace(points, role=np.where(carried, Role.APPROXIMATE, Role.DATUM).astype(np.int8))


def _named_as(table: StationList) -> Entries:
    """Its rows under the names that `--rename` and `--exclude` have left."""
    assert table.segments is not None
    place = np.full(table.segments.lines.max() + 1, -1)
    place[table.lines] = np.arange(len(table.lines))
    point = place[table.segments.last]
    code = np.array(table.names.to_pylist(), dtype=str)[point]
    return replace(table.entries, code=code).take(point >= 0)


def _same_monuments(file: str, entries: Entries, sites: Sites) -> Entries:
    """A DOMES number that both sides give must agree."""
    known = sites.take(sites.domes != "")
    stations, first = np.unique(known.point, return_index=True)
    codes, point = np.unique(entries.code, return_inverse=True)
    row = find_names(_names(codes), _names(stations))[point]
    ours = np.append(known.domes[first], "")[row]
    other = (ours != "") & (entries.domes != "") & (ours != entries.domes)
    lost = _names(np.setdiff1d(entries.code[other], entries.code[~other]))
    why = "the inputs' station of that code has another DOMES number"
    note_unused(file, "coordinates", lost, why, warning=True)
    same = ((ours != "") & (ours == entries.domes))[~other]
    entries = entries.take(~other)
    return entries.preferring(same & entries.estimated)


def _names(codes: Texts) -> pa.StringArray:
    return pa.array(np.unique(codes), pa.string())
