"""Rows of large symmetric matrices, gathered from whatever holds them."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array, triu

from neqstack.arrays import Floats, Ints, for_kernel
from neqstack.datum.estimate import Estimate
from neqstack.jit import kernel
from neqstack.linalg.pointers import at
from neqstack.normals import triangles

Gather = Callable[[Ints, Ints], Floats]  # gives a new array of these rows and columns
_TILE = 16  # columns that are read side by side


def of_triangle(matrix: csc_array) -> Gather:
    """From a lower triangle, which is not copied if it is full."""
    if triangles.is_full(matrix):
        return partial(_from_full, matrix)
    both = csr_array(matrix + triu(matrix.T, 1))
    return lambda rows, columns: np.ascontiguousarray(both[rows][:, columns].toarray())


def of_square(matrix: Floats) -> Gather:
    """From an array with both triangles."""
    return lambda rows, columns: matrix[rows].take(columns, axis=1)


def of_cofactors(estimate: Estimate) -> Gather:
    """From the Q that a solution reports. What its selected inverse lacks is solved for."""
    if estimate.corrected is not None:
        return of_square(estimate.corrected)
    return of_formal_cofactors(estimate)


def of_formal_cofactors(estimate: Estimate) -> Gather:
    """The same without a correction for overlap."""
    if estimate.is_dense:
        return of_triangle(estimate.parts[0].cofactors)

    def solved(rows: Ints, columns: Ints) -> Floats:
        units = np.zeros((len(estimate.values), len(rows)))
        units[rows, np.arange(len(rows))] = 1.0
        return np.ascontiguousarray(estimate.times(units)[columns].T)

    return solved


def product(left: csr_array, right: csr_array) -> Floats:
    """left·rightᵀ as an array, for a few rows of `left`."""
    used = np.unique(left.indices)
    return np.asarray(left[:, used].toarray() @ right[:, used].toarray().T)


def _from_full(matrix: csc_array, rows: Ints, columns: Ints) -> Floats:
    found = np.empty((len(rows), len(columns)))
    starts = matrix.indptr[:-1] - np.arange(matrix.shape[0])
    _gather(starts, matrix.data, for_kernel(rows, np.int64), for_kernel(columns, np.int64), found)
    return found


@kernel
def _gather(starts: Ints, data: Floats, rows: Ints, columns: Ints, found: Floats) -> None:
    """Element (i, j) of the lower triangle stands at starts[j] + i."""
    values, start_at, column_at = at(data, 0), at(starts, 0), at(columns, 0)
    for first in range(0, len(columns), _TILE):
        for place in range(len(rows)):
            row, target = rows[place], at(found, place * len(columns))
            for each in range(first, min(first + _TILE, len(columns))):
                column = column_at[each]
                target[each] = values[start_at[min(row, column)] + max(row, column)]
