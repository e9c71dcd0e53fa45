"""Minimal constraints as a covariance, the form that readers expect beside that of the estimate.

Conditions have the singular weights F·Fᵀ. Loose weights D on the same parameters make them regular:

    (D + F·Fᵀ)⁻¹ = L − L·F·(I + FᵀL·F)⁻¹·FᵀL,    L = D⁻¹.

The tight variance is then a small difference of loose ones, and printing keeps about seven of its
digits. That blurs the weak translation of a regional network, so D and F are stated as well.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats, Ints, Mask
from neqstack.formats.sinex.content import Sinex, Vector
from neqstack.formats.sinex.equations import dense
from neqstack.formats.sinex.equations.keys import matching_rows, pick
from neqstack.formats.sinex.equations.statements import Statements, of_rows
from neqstack.formats.sinex.equations.statistics import VARIANCE_FACTOR
from neqstack.normals.observed import groups_by_size
from neqstack.notices import notify

_LOOSE = 100  # times the sum of the variances, which no combination's variance exceeds


@dataclass(frozen=True, eq=False)
class Conditions:
    """k conditions on n parameters, on the scale of a priori weights."""

    loose: Floats  # (n,) D; zero for a parameter that has no part in this
    root: csr_array  # (n, k) F

    def variances(self) -> Floats:
        """The diagonal of (D + F·Fᵀ)⁻¹."""
        variance, left, right = self.factors()
        return np.asarray(variance - left.multiply(right).sum(axis=1))

    def statements(self) -> Iterator[str]:
        """D, and the entries of F as pairs of a condition's number and a value."""
        yield from of_rows("LOOSE", map(str, self.loose.tolist()), "0.0")
        entries = zip(self.root.indices.tolist(), self.root.data.tolist(), strict=True)
        pairs, starts = [f"{at + 1} {value}" for at, value in entries], self.root.indptr.tolist()
        yield from of_rows("ROOT", (" ".join(pairs[a:b]) for a, b in pairwise(starts)))

    def factors(self) -> tuple[Floats, csr_array, csr_array]:
        """(D + F·Fᵀ)⁻¹ is diag(variance) − left·rightᵀ."""
        variance = np.divide(1, self.loose, out=np.zeros(len(self.loose)), where=self.loose > 0)
        spread = csr_array(diags_array(variance) @ self.root)
        inner = csr_array(self.root.T @ spread + eye_array(self.root.shape[1]))
        return variance, spread @ by_groups(inner, np.linalg.inv), spread


def loose_weights(variance: Floats, chosen: Mask, family: Ints) -> Floats:
    """For the chosen parameters, weights that hardly change the covariance of their family.

    Each is a power of ten, for the variances just below one are printed with the least rounding.
    """
    loose, total = np.zeros(len(variance)), np.bincount(family, variance * chosen)
    loose[chosen] = 10 ** -np.ceil(np.log10(_LOOSE * total[family[chosen]]))
    return loose


def conditions_of(
    sinex: Sinex, stated: Statements, vector: Vector, rows: Ints
) -> Conditions | None:
    """Those that a file states for a vector, whose `rows` are those of SOLUTION/ESTIMATE."""
    if not stated.under("LOOSE") or sinex.apriori is None or sinex.apriori_matrix is None:
        return None
    by_row = stated.by_row("ROOT")
    pairs = np.array([word for words in by_row for word in words], dtype=float).reshape(-1, 2)
    row = np.repeat(np.arange(stated.size), [len(words) // 2 for words in by_row])
    column = pairs[:, 0].astype(np.int64) - 1
    root = csr_array((pairs[:, 1], (row, column)), shape=(stated.size, column.max(initial=0) + 1))
    found = Conditions(np.array(stated.by_row("LOOSE", "0"), dtype=float)[rows, 0], root[rows])
    printed = dense.diagonal(sinex.apriori_matrix.values) / (
        sinex.statistics.get(VARIANCE_FACTOR) or 1
    )
    printed = pick(printed, matching_rows(vector, sinex.apriori), 0.0)
    if np.allclose(printed * (found.loose > 0), found.variances(), rtol=1e-6, atol=0):
        return found
    notify(
        f"{sinex.source.name}: its MATRIX_APRIORI or its variance factor was changed after "
        "neqstack wrote it, so its constraints are taken as printed."
    )
    return None


def by_groups(matrix: csr_array, function: Callable[[Floats], np.ndarray]) -> csr_array:
    """A function of a stack of dense matrices, applied to the blocks of a sparse one."""
    result = csr_array(matrix.shape)
    if not matrix.nnz:
        return result
    group = connected_components(matrix, directed=False)[1]
    for members in groups_by_size(group, np.arange(len(group))):
        size = members.shape[1]
        row, column = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = function(matrix[row, column].reshape(-1, size, size))
        result += csr_array((blocks.ravel(), (row, column)), shape=matrix.shape)
    return result
