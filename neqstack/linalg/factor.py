"""The numeric half of a factorisation, and all that can be done with the factor.

Below, k stands for the kept columns and i for the eliminated ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, for_kernel
from neqstack.linalg.analysis import Analysis
from neqstack.linalg.stage import Stage

# A pivot this far below its diagonal entry is rounding error, with at most three digits of signal.
PIVOT_TOLERANCE = 1e-13


class PivotError(ArithmeticError):
    """The matrix is singular or indefinite. Without `columns`, the elimination would succeed."""

    def __init__(self, columns: Ints) -> None:
        super().__init__(columns)
        self.columns = columns

    def __str__(self) -> str:
        shown = np.array2string(np.asarray(self.columns), threshold=12, separator=", ")
        return f"the matrix is not positive definite: no pivot in columns {shown}"


@dataclass(frozen=True)
class Factor:
    """A complete or partial Cholesky factor. No method changes it, so threads may share it."""

    analysis: Analysis
    parts: tuple[tuple[Stage, Floats], ...]
    schur: csc_array
    """N_kk − N_ki N_ii⁻¹ N_ik, on the pattern of N_kk plus a clique for each eliminated piece."""

    def solve(self, rhs: Floats, kept: Floats | None = None) -> Floats:
        """Return x with x_k = `kept` (zero by default) and x_i = N_ii⁻¹ (rhs_i − N_ik x_k).

        `rhs` is a vector, or a matrix of them in columns. The result has the same shape.
        """
        halfway, reduced = self._forward(rhs)
        solution = np.zeros_like(reduced)
        if kept is not None:
            solution = _as_rows(kept, self.schur.shape[0], "kept")
            if solution.shape != reduced.shape:
                raise ValueError("kept and rhs must have the same number of columns")
        for stage, factor in reversed(self.parts):
            solution = stage.backward(factor, halfway.pop(), solution)
        return _shaped_like(rhs, solution)

    def reduce(self, rhs: Floats) -> tuple[Floats, Any]:
        """Return rhs_k − N_ki N_ii⁻¹ rhs_i, and rhs_iᵀ N_ii⁻¹ rhs_i: a float for each column."""
        halfway, reduced = self._forward(rhs)
        squares = np.sum([np.square(part).sum(axis=1) for part in halfway], axis=0)
        return _shaped_like(rhs, reduced), float(squares[0]) if np.ndim(rhs) == 1 else squares

    def selected_inverse(self, kept: Floats | None = None) -> Floats:
        """Return the entries of the inverse that lie where `matrix.data` has its own.

        `kept` is the covariance of the kept columns, aligned with `schur.data`. It may be
        singular, and is zero by default. The result is then the covariance of `solve`'s x.
        """
        entries = self.analysis.stages[-1].rest.entries
        values = np.zeros(entries) if kept is None else np.asarray(kept, np.float64)
        if values.shape != (entries,):
            raise ValueError(f"kept must hold the Schur complement's {entries} entries")
        for stage, factor in reversed(self.parts):
            values = stage.invert(factor, values)
        return values

    def _forward(self, rhs: Floats) -> tuple[list[Floats], Floats]:
        sides = _as_rows(rhs, self.analysis.pattern.size, "rhs")
        halfway = []
        for stage, factor in self.parts:
            part, sides = stage.forward(factor, sides)
            halfway.append(part)
        return halfway, sides


def factorise(analysis: Analysis, matrix: csc_array) -> Factor:
    """Factorise a matrix of the analysed pattern, or raise `PivotError` with every failed pivot."""
    if not analysis.suits(matrix):
        raise ValueError("the matrix does not have the analysed pattern")
    values = for_kernel(matrix.data[: matrix.nnz])
    floors = values.take(analysis.pattern.indptr[:-1])
    floors *= PIVOT_TOLERANCE
    parts: list[tuple[Stage, Floats]] = []
    failures = []
    for stage in analysis.stages:
        factor, values, failed = stage.eliminate(values, floors)
        for earlier, _ in reversed(parts):
            failed = earlier.remaining[failed]
        failures.append(failed)
        parts.append((stage, factor))
        floors = floors[stage.remaining]
    if any(len(failed) for failed in failures):
        raise PivotError(np.sort(np.concatenate(failures)))
    rest = analysis.stages[-1].rest
    schur = csc_array((values, rest.indices.copy(), rest.indptr.copy()), (rest.size, rest.size))
    return Factor(analysis, tuple(parts), schur)


def _as_rows(vectors: Floats, size: int, name: str) -> Floats:
    vectors = np.asarray(vectors, np.float64)
    if vectors.ndim not in (1, 2) or len(vectors) != size:
        raise ValueError(f"{name} must have {size} rows, but its shape is {vectors.shape}")
    return np.atleast_2d(vectors.T)


def _shaped_like(rhs: Floats, rows: Floats) -> Floats:
    return np.ascontiguousarray(rows[0] if np.ndim(rhs) == 1 else rows.T)
