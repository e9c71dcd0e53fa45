"""What stood at the stations, and when: receivers, antennas, their offsets and phase centres.

It is only carried from the inputs to the output. A station has one text, with a line for each
record: its kind, start, end and description, parted by tabs. An epoch that is open reads NaT.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from neqstack.arrays import Ints
from neqstack.geodesy.epochs import EPOCH, Epochs

Records = NDArray[np.object_]  # of str, whose lengths differ too much for a fixed width

_ADJACENT = 3600  # s: a day's data end a sampling interval before the next day's begin
_LATEST = 2**40  # s: stands for an open end


class Equipment(NamedTuple):
    """Records as columns."""

    station: Ints
    kind: NDArray[np.str_]
    start: Epochs
    end: Epochs
    description: NDArray[np.str_]

    @classmethod
    def of(cls, records: Records, station: Ints) -> "Equipment":
        """Take the texts of these stations apart."""
        some = records != ""
        lines = pc.split_pattern(pa.array(records[some], pa.large_string()), "\n")
        owner = station[some][pc.list_parent_indices(lines).to_numpy()]
        parts = pc.split_pattern(pc.list_flatten(lines), "\t")
        kind, start, end, description = (
            pc.list_element(parts, at).to_numpy(zero_copy_only=False).astype(str) for at in range(4)
        )
        return cls(owner, kind, start.astype(EPOCH), end.astype(EPOCH), description)

    def records(self, count: int) -> Records:
        """One text for each of so many stations."""
        rows = self.take(np.argsort(self.station, kind="stable"))
        parts = (pa.array(column.astype(str), pa.string()) for column in rows[1:])
        starts = np.searchsorted(rows.station, np.arange(count + 1)).astype(np.int32)
        lines = pa.ListArray.from_arrays(starts, pc.binary_join_element_wise(*parts, "\t"))
        return np.array(pc.binary_join(lines, "\n").to_pylist(), dtype=object)

    def take(self, rows: Ints) -> "Equipment":
        """Some of the records."""
        return Equipment(*(column[rows] for column in self))  # type: ignore[arg-type]

    def merged(self) -> "Equipment":
        """Equal records whose spans overlap or meet become one."""
        order = np.lexsort((self.start.astype(np.int64), self.description, self.kind, self.station))
        return self.take(order)._joined(_ADJACENT)

    def history(self) -> "Equipment":
        """In the order of time, and joined across the gaps in which nothing else is recorded."""
        rows = self.merged()
        order = np.lexsort((rows.start.astype(np.int64), rows.kind, rows.station))
        return rows.take(order)._joined(2 * _LATEST)

    def _joined(self, gap: int) -> "Equipment":
        if not len(self.station):
            return self
        keys = self.station, self.kind, self.description
        differs = np.append(True, np.any([each[1:] != each[:-1] for each in keys], axis=0))
        start = self.start.astype(np.int64).clip(-_LATEST)
        end = np.where(np.isnat(self.end), _LATEST, self.end.astype(np.int64))
        apart = np.cumsum(differs) * 4 * _LATEST  # so that one running maximum serves all series
        reached = np.maximum.accumulate(end + apart) - apart
        first = np.flatnonzero(differs | (start > np.roll(reached, 1) + gap))
        return self.take(first)._replace(end=np.maximum.reduceat(self.end, first))


def merge_equipment(records: Records, group: Ints) -> Records:
    """One text for each group of rows, without repeats."""
    count = int(group.max(initial=-1)) + 1
    if count == len(group) or not (records != "").any():
        return records[np.unique(group, return_index=True)[1]]
    return Equipment.of(records, group).merged().records(count)


def is_equipment(records: Records) -> bool:
    """Whether stored texts can be taken apart."""
    try:
        Equipment.of(records, np.arange(len(records)))
    except ValueError:
        return False
    return True
