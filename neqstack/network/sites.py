"""Who a station is and when it was observed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from neqstack.arrays import Ints, Mask
from neqstack.caching import cached
from neqstack.geodesy.epochs import EPOCH, Epochs
from neqstack.network.equipment import Records, merge_equipment

Texts = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Sites:
    """One row for each station and segment. Text is stripped, and empty where unknown."""

    point: Texts  # the name in Parameters
    segment: Ints  # the segment of its position in Parameters
    code: Texts  # SINEX's four characters
    point_code: Texts
    domes: Texts
    technique: Texts
    description: Texts
    start: Epochs
    end: Epochs
    mean: Epochs  # to which a position without a velocity refers
    count: Ints  # the solutions that went into it
    flagged: Mask  # marked by its producer as a datum station
    equipment: Records = field(default_factory=lambda: np.empty(0, object))  # by default, none
    # The mark of the models whose deformation its position excludes; by default none.
    post_seismic: Texts = field(default_factory=lambda: np.empty(0, str))

    def __post_init__(self) -> None:
        if not len(self.equipment):
            object.__setattr__(self, "equipment", np.full(len(self.point), "", object))
        if not len(self.post_seismic):
            object.__setattr__(self, "post_seismic", np.full(len(self.point), ""))

    def __len__(self) -> int:
        return len(self.point)

    @property
    def names(self) -> pa.StringArray:
        """`point` as an Arrow array."""
        return pa.array(self.point, pa.string())

    @cached
    def has_segments(self) -> bool:
        """Whether any station has several."""
        return bool(self.segment.any() and len(self) > len(np.unique(self.point)))

    @cached
    def spans(self) -> tuple[Epochs, Epochs]:
        """The start and end of each row's data. A segment ends where the station's next begins.

        Frames date their segments by whole days or weeks, so that neighbours may seem to overlap.
        """
        known = ~(np.isnat(self.start) | np.isnat(self.end))
        start, end = (np.where(known, each, self.mean) for each in (self.start, self.end))
        if self.has_segments:
            earlier, later = _neighbours(self.point, start, np.arange(len(self)))
            follows = start[earlier] < start[later]
            end[earlier[follows]] = np.minimum(end[earlier], start[later])[follows]
        return start, end

    @cached
    def middle(self) -> Epochs:
        """Of each row's data."""
        start, end = self.spans
        return np.asarray(start + (end - start) // 2)

    @property
    def last(self) -> Epochs:
        """The end of each row's data, or else their mean epoch."""
        return np.asarray(np.fmax(self.end, self.mean))

    def successive(self, chosen: Mask) -> tuple[Ints, Ints]:
        """Among the chosen rows, the pairs that follow one another in time at one station."""
        return _neighbours(self.point, self.spans[0], np.flatnonzero(chosen))

    def rows_of(self, names: pa.StringArray, point: Ints, segment: Ints) -> Ints:
        """For points among `names`, the row of their first segment that is not below `segment`."""
        own = np.array(pc.index_in(self.names, value_set=names).fill_null(-1), dtype=np.int64)
        keys = own << 32 | self.segment
        order = np.argsort(keys)
        found = np.searchsorted(keys[order], point.astype(np.int64) << 32 | segment)
        return order[found.clip(max=len(keys) - 1)]

    def first_rows(self, points: Texts, segment: Ints) -> Ints:
        """The same for points given as text."""
        encoded = pa.array(points, pa.string()).dictionary_encode()
        return self.rows_of(encoded.dictionary, encoded.indices.to_numpy(), segment)

    def under(self, segment: Ints) -> "Sites":
        """The same rows with other segments."""
        return replace(self, segment=segment)

    def take(self, rows: Ints | Mask) -> "Sites":
        """Some of the rows."""
        return Sites(*(getattr(self, each.name)[rows] for each in fields(self)))


def as_texts(column: Any) -> Texts:
    """Numbers or epochs as text. Printing is slow, so each distinct one is printed once."""
    if column.dtype.kind == "U":
        return np.asarray(column)
    distinct, inverse = np.unique(column, return_inverse=True)
    return np.array(distinct.astype(str).tolist(), dtype=str)[inverse]


def _neighbours(point: Texts, start: Epochs, rows: Ints) -> tuple[Ints, Ints]:
    order = rows[np.lexsort([start[rows], point[rows]])]
    same = point[order[:-1]] == point[order[1:]]
    return order[:-1][same], order[1:][same]


def plain_sites(names: pa.StringArray, start: Any, end: Any) -> Sites:
    """Points of which nothing is known but the span of their data: one for all, or each its own."""
    count = len(names)
    point = names.to_numpy(zero_copy_only=False).astype(str)
    code, point_code, domes, technique, description = np.full((5, count), "")
    epochs = (np.full(count, each, EPOCH) for each in (start, end, start + (end - start) // 2))
    first, last, mean = epochs
    identity = point, np.zeros(count, int), code, point_code, domes, technique, description
    return Sites(*identity, first, last, mean, np.ones(count, int), np.zeros(count, bool))


def joined_sites(tables: Sequence[Sites]) -> Sites:
    """The rows of all tables."""
    return Sites(
        *(np.concatenate([getattr(t, each.name) for t in tables]) for each in fields(Sites))
    )


def merge_sites(tables: Sequence[Sites]) -> Sites:
    """Each station and segment once, with the whole span of its data and their mean epoch."""
    rows = joined_sites(tables)
    point = np.unique(rows.point, return_inverse=True)[1].astype(np.int64)
    _, first, group = np.unique(point << 32 | rows.segment, return_index=True, return_inverse=True)
    merged = rows.take(first)
    for name in ("point_code", "domes", "technique", "description"):
        known = np.flatnonzero(getattr(rows, name) != "")[::-1]
        getattr(merged, name)[group[known]] = getattr(rows, name)[known]
    marked = np.flatnonzero(rows.post_seismic != "")
    marked = marked[np.argsort(rows.post_seismic[marked])]  # the latest covers the earlier ones
    merged.post_seismic[group[marked]] = rows.post_seismic[marked]
    merged.equipment[:] = merge_equipment(rows.equipment, group)
    np.fmin.at(merged.start, group, rows.start)
    np.fmax.at(merged.end, group, rows.end)
    np.logical_or.at(merged.flagged, group, rows.flagged)
    merged.count[:] = np.bincount(group, rows.count)
    weight = np.where(np.isnat(rows.mean), 0, rows.count)
    total: Any = np.bincount(group, weight)
    seconds = np.bincount(group, weight * rows.mean.astype(np.int64).astype(float))
    merged.mean[total > 0] = (
        np.rint(seconds[total > 0] / total[total > 0]).astype(np.int64).astype(EPOCH)
    )
    return merged
