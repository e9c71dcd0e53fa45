"""A table of points with a row for each segment, as a solution's points.csv."""

from typing import Any

import numpy as np

from neqstack.arrays import Ints
from neqstack.errors import InputError
from neqstack.formats.tables.headers import Field
from neqstack.formats.tables.table import Table
from neqstack.network.points import Segments

SEGMENT_FIELDS = (
    Field("segment", units={"number": 1.0}, bare="number", tells_kind=False),
    Field("start", tells_kind=False),
    Field("end", tells_kind=False),
)
_OF_A_SEGMENT = (
    *("position", "covariance", "latitude", "longitude"),
    *("velocity", "velocity_covariance", "epoch", "post_seismic"),
)


def read_segments(table: Table, point: Ints, values: dict[str, Any]) -> Segments | None:
    """None unless the rows are numbered and dated segments, each of them once."""
    if "position" not in values or not all(table.has(each.meaning) for each in SEGMENT_FIELDS):
        return None
    try:
        number = table.numbers("segment").astype(np.int64)
        spans = table.epochs("start"), table.epochs("end")
    except InputError:
        if point.max() + 1 < len(point):
            raise
        table.pass_over("segment", "start", "end")  # with one row to a point they may be anything
        return None
    order = np.lexsort((number, point))
    is_last = np.diff(point[order], append=-1) != 0
    if (~is_last[:-1] & (np.diff(number[order]) == 0)).any():
        table.pass_over("segment", "start", "end")
        return None
    own = {name: values[name] for name in _OF_A_SEGMENT if name in values}
    return Segments(table.lines, table.lines[order[is_last]][point], number, spans, own)
