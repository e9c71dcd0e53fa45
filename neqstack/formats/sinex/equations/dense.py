"""Dense symmetric matrices, factorised and inverted in place.

To LAPACK the lower triangle of a matrix is what NumPy's order makes the upper.
"""

from contextlib import AbstractContextManager

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints
from neqstack.linalg import PivotError
from neqstack.linalg.lapack import safe_threads, status_of
from neqstack.linalg.parallel import blas_threads, thread_count

_STRIP = 64  # rows that are mirrored at once, within the cache
_PARALLEL = 2500  # the size from which BLAS's threads save more than they cost


def threads_for(size: int) -> AbstractContextManager[None]:
    """Limit BLAS. NumPy and SciPy each have a pool, and on small matrices the two contend."""
    return blas_threads(thread_count() if size >= _PARALLEL else 1)


def factorise(matrix: Floats) -> Floats:
    """Overwrite a matrix with its Cholesky factor, or raise PivotError."""
    _call("dpotrf", matrix)
    return matrix


def solve(factor: Floats, rhs: Floats) -> Floats:
    """Solve with what `factorise` gave."""
    sides, size = np.array(rhs.T, dtype=float, order="C"), len(factor)
    status_of("dpotrs", b"L", size, sides.size // size, factor, size, sides, size)
    return sides.T


def invert(matrix: Floats) -> Floats:
    """Overwrite a matrix with its inverse, or raise PivotError."""
    _call("dpotri", factorise(matrix))
    for first in range(0, len(matrix), _STRIP):
        strip, last = slice(first, first + _STRIP), first + _STRIP
        matrix[last:, strip] = matrix[strip, last:].T
        corner = np.triu(matrix[strip, strip])
        matrix[strip, strip] = corner + np.triu(corner, 1).T
    return matrix


def take(values: Floats, rows: Ints) -> Floats:
    """A new square matrix on these rows, from a whole matrix or from its diagonal."""
    if values.ndim == 1:
        return np.diag(values[rows])
    if isinstance(values, csr_array):
        return np.ascontiguousarray(values[rows][:, rows].toarray())
    if np.array_equal(rows, np.arange(len(values))):
        return values.copy()
    return values.take(rows, axis=0).take(rows, axis=1)


def diagonal(values: Floats) -> Floats:
    """The diagonal of a matrix that may be given as nothing else."""
    return values if values.ndim == 1 else values.diagonal()


def times(values: Floats, vector: Floats) -> Floats:
    """The product with a matrix that may be given as its diagonal."""
    return values * vector if values.ndim == 1 else values @ vector


def _call(routine: str, matrix: Floats) -> None:
    assert matrix.flags.writeable
    with safe_threads(len(matrix)):
        if failed := status_of(routine, b"L", len(matrix), matrix, len(matrix)):
            raise PivotError(np.array([failed - 1]))
