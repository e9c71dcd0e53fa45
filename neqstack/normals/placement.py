"""A full matrix within a larger one, through a sparse map J: JᵀN·J goes in, and J·Q·Jᵀ comes out.

Both walk the large triangle column by column, so neither needs a list of entries or a sort.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints
from neqstack.jit import kernel
from neqstack.normals import triangles

_RUN = 16  # neighbouring columns that go to one of several threads
_STRIP = 32  # rows that are mirrored at once, within the cache


class Placement(NamedTuple):
    """The entries of J that are not zero, in the order of their columns."""

    size: int  # the rows of J
    row: Ints
    column: Ints
    factor: Floats

    @classmethod
    def of(cls, columns: Ints, factors: Floats | None = None) -> "Placement":
        """From each row's (n, terms) columns and factors, or from (n,) columns alone."""
        factor = np.ones(columns.size) if factors is None else factors.ravel()
        used = np.flatnonzero(factor)
        used = used[np.argsort(columns.ravel()[used], kind="stable")]
        row = used // max(columns.size // max(len(columns), 1), 1)
        column = columns.ravel()[used]
        return cls(len(columns), row.astype(np.uint32), column.astype(np.uint32), factor[used])

    def rows_of(self, matrix: csc_array) -> tuple[Floats, Ints]:
        """A full matrix as `add_to` reads it: its values, and where each row would start."""
        rows = np.arange(self.size, dtype=np.int64)
        if (self.row[1:] > self.row[:-1]).all() and (self.column[1:] > self.column[:-1]).all():
            return matrix.data, matrix.indptr[:-1] - rows  # in order, one triangle serves
        return triangles.to_dense(matrix).ravel(), rows * self.size

    def add_to(
        self, total: csc_array, rows: tuple[Floats, Ints], weight: float, share: tuple[int, int]
    ) -> None:
        """Add weight·JᵀN·J to a pattern that holds it. A `share` (i, k) takes each k-th run."""
        _add(*self[1:], *rows, weight, *share, total.indptr, total.indices, total.data)

    def taken_from(self, total: csc_array) -> Floats | None:
        """J·Q·Jᵀ, dense. None if the pattern of Q lacks any of it."""
        found = np.zeros((self.size, self.size))
        return found if _take(*self[1:], total.indptr, total.indices, total.data, found) else None


@kernel
def _add(
    row: Ints,
    column: Ints,
    factor: Floats,
    values: Floats,
    row_starts: Ints,
    weight: float,
    share: int,
    shares: int,
    starts: Ints,
    indices: Ints,
    data: Floats,
) -> None:
    first = 0  # of the entries in the present column
    for entry in range(len(row)):
        own = np.int64(column[entry])
        first = first if column[first] == own else entry
        if own // _RUN % shares != share:
            continue
        source, scale = values[row_starts[row[entry]] :], weight * factor[entry]
        if starts[own + 1] - starts[own] == len(starts) - 1 - own:  # a full column
            target = data[starts[own] - own :]
            for other in range(np.uint64(first), np.uint64(len(row))):
                target[column[other]] += scale * factor[other] * source[row[other]]
            continue
        slot = starts[own]
        for other in range(first, len(row)):
            while indices[slot] < column[other]:
                slot += 1
            data[slot] += scale * factor[other] * source[row[other]]


@kernel
def _take(
    row: Ints, column: Ints, factor: Floats, starts: Ints, indices: Ints, data: Floats, into: Floats
) -> bool:
    """Each pair of entries is visited once, and the mirror image is added afterwards."""
    for entry in range(len(row)):
        own, target, scale = np.int64(column[entry]), into[row[entry]], factor[entry]
        slot, last = starts[own], starts[own + 1] - 1
        target[row[entry]] += scale * scale * data[slot] / 2
        if last - slot == len(starts) - 2 - own:
            source = data[slot - own :]
            for other in range(np.uint64(entry + 1), np.uint64(len(row))):
                target[row[other]] += scale * factor[other] * source[column[other]]
            continue
        for other in range(entry + 1, len(row)):
            while slot < last and indices[slot] < column[other]:
                slot += 1
            if indices[slot] != column[other]:
                return False
            target[row[other]] += scale * factor[other] * data[slot]
    for first in range(0, len(into), _STRIP):
        for i in range(first, len(into)):
            for j in range(first, min(first + _STRIP, i + 1)):
                into[i, j] = into[j, i] = into[i, j] + into[j, i]
    return True
