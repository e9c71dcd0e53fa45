"""Dates that are probably slips, and breaks that part no data."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.datum.unused import note_unused
from neqstack.errors import listing
from neqstack.estimation.outline import Outline
from neqstack.geodesy.epochs import in_future
from neqstack.network.breaks import Breaks
from neqstack.normals.equations import span_of
from neqstack.notices import notify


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
