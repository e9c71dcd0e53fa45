"""Dates that are probably slips, breaks that part no data, and data that may count twice."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.datum.unused import note_unused
from neqstack.errors import listing
from neqstack.estimation.outline import Outline
from neqstack.geodesy.epochs import in_future
from neqstack.network.breaks import Breaks
from neqstack.network.names import name_some
from neqstack.normals.equations import span_of
from neqstack.notices import notify

_SLACK = np.timedelta64(7, "D")  # frames date their spans by whole weeks


def note_future(stored: Sequence[Outline]) -> None:
    """Of solutions and normal equations. A table's dates are judged as it is read."""
    if late := [each.name for each in stored if in_future(span_of(each.origins)[1])]:
        notify(f"The data of {listing(late, 3)} are dated in the future. Check their dates.")


def note_outlying_breaks(breaks: Breaks, outlines: Sequence[Outline]) -> None:
    """A list for all time has many, so they are listed without a warning."""
    names, own = np.unique(breaks.point, return_inverse=True)
    first, last = np.full((2, len(names)), np.datetime64("NaT", "s"))
    for each in outlines:
        sites = each.dated_sites
        place = np.searchsorted(names, sites.point).clip(max=len(names) - 1)
        rows = names[place] == sites.point
        np.fmin.at(first, place[rows], sites.spans[0][rows])
        np.fmax.at(last, place[rows], sites.spans[1][rows])
    idle = (breaks.epoch <= first[own]) | (breaks.epoch > last[own])
    days = np.datetime_as_string(breaks.epoch[idle], "D")
    named = pa.array(np.char.add(np.char.add(breaks.point[idle], " on "), days), pa.string())
    why = "all of the station's data lie on one side, so it at most numbers the segments"
    note_unused(breaks.source.name, "breaks", named, why)


def note_shared_spans(outlines: Sequence[Outline]) -> None:
    """A solution with velocities does not say which days it holds, but only each station's span."""
    for index, solution in enumerate(outlines):
        if solution.velocities is None or solution.sites is None:
            continue
        names, own = np.unique(solution.sites.point, return_inverse=True)
        first, last = np.full((2, len(names)), np.datetime64("NaT", "s"))
        np.fmin.at(first, own, solution.sites.spans[0])
        np.fmax.at(last, own, solution.sites.spans[1])
        files, shared = [], np.zeros(len(names), dtype=bool)
        for number, other in enumerate(outlines):
            # Two solutions are compared once, and the rows of two series day by day.
            if (other.velocities and number <= index) or (solution.is_series and other.is_series):
                continue
            sites = other.dated_sites
            place = np.searchsorted(names, sites.point).clip(max=len(names) - 1)
            start, end = first[place], last[place]
            within = (start <= sites.middle) & (sites.middle <= end)
            within |= np.minimum(end, sites.spans[1]) - np.maximum(start, sites.spans[0]) > _SLACK
            if (rows := within & (names[place] == sites.point)).any():
                files.append(other.name)
                shared[place[rows]] = True
        if files:
            notify(
                f"The data of {name_some(pa.array(names[shared], pa.string()))} in "
                f"{listing(files, 3)} reach into the span that {solution.name} has for them. "
                "What it holds already counts twice, and makes the sigmas too small. Give only "
                "data that it lacks."
            )
