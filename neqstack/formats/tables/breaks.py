"""Tables of discontinuities."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.formats.tables.grid import as_mask, rows_at
from neqstack.formats.tables.headers import MJD, Field, Vocabulary
from neqstack.formats.tables.layout import Kind
from neqstack.formats.tables.points import POINT
from neqstack.formats.tables.table import Table
from neqstack.geodesy.epochs import EPOCH
from neqstack.network.breaks import Breaks

FIELDS = (
    POINT,
    Field("break", "discontinuity break_date", loose=f"date epoch epoch_mjd break_mjd {MJD}"),
    Field("kind", loose="type"),
)
_CHANGES_VELOCITY = {"": False, "p": False, "position": False, "v": True, "velocity": True}


def build(table: Table) -> Breaks:
    if not len(table.lines):  # a search that has found nothing
        none = np.empty(0, str)
        return Breaks(table.account.source(), none, none, np.empty(0, EPOCH), np.empty(0, bool))
    names, (index,) = table.names("point")
    table.require("break")
    epoch = table.epochs("break")
    table.refuse_cells("break", np.isnat(epoch), "but needs a date.")
    of_velocity = np.zeros(len(index), dtype=bool)
    if table.has("kind"):
        words = pc.utf8_lower(pc.fill_null(table.text("kind"), ""))
        places = pc.index_in(words, pa.array(list(_CHANGES_VELOCITY)))
        table.refuse_cells("kind", as_mask(places.is_null()), "but must be position or velocity.")
        of_velocity = np.array(list(_CHANGES_VELOCITY.values()))[places.to_numpy()]
    point = names.to_numpy(zero_copy_only=False).astype(str)[index]
    keys = np.column_stack([index, epoch.astype(np.int64), of_velocity])
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first = first[same.ravel()]
    if len(again := np.flatnonzero(first != np.arange(len(first)))):
        table.account.leave(
            rows_at(table.lines[again]),
            "an earlier row gives the same break",
            int(table.lines[again[0]]),
            f"this break of {point[again[0]]} is also in line {table.lines[first[again[0]]]}, and "
            "counts once. Check whether another date was meant.",
        )
    return Breaks(table.source(), point, np.full(len(point), ""), epoch, of_velocity).in_order()


KIND = Kind("discontinuities", Vocabulary(FIELDS), ("point",), (("break",),), build, "statistic")
