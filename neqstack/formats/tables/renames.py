"""Tables of stations that get another name."""

import numpy as np

from neqstack.formats.tables.headers import Field, Vocabulary
from neqstack.formats.tables.layout import Kind
from neqstack.formats.tables.points import POINT
from neqstack.formats.tables.table import Table
from neqstack.geodesy.epochs import EPOCH, UNKNOWN
from neqstack.network.naming import Renames

FIELDS = (
    POINT,
    Field("new", "new_name"),
    Field("file"),
    Field("start", "start_date"),
    Field("end", "end_date"),
)


def build(table: Table) -> Renames:
    names, indices = table.names("point", "new")
    point, new = names.to_numpy(zero_copy_only=False).astype(str)[indices]
    file = np.full(len(point), "")
    if table.has("file"):
        file = np.array(table.text("file").fill_null("").to_pylist(), dtype=str)
        table.refuse_cells("file", np.isin(file, (".", "./")), "but needs a file's name.")
    start, end = (
        table.epochs(each) if table.has(each) else np.full(len(point), UNKNOWN, EPOCH)
        for each in ("start", "end")
    )
    is_day = end == end.astype("datetime64[D]")  # which counts whole
    until = end + np.where(is_day, 86_400, 1).astype("timedelta64[s]")
    table.refuse(until <= start, lambda _: "the end lies before the start.")
    source = table.source("it limits no row. Name it start, end or file.")
    return Renames(source, table.lines, point, new, file, start, until)


KIND = Kind("new names", Vocabulary(FIELDS), ("point",), (("new",),), build)
