"""A velocity that several segments share, as rows of each, tied by a priori constraints.

The first rows have all that was observed. A repeat is those plus a small error of its own, in both
the covariance and the a priori covariance, and has zeros in the free normal equations. So leaving
the repeats out of every block gives the shared velocity back, exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.formats.sinex.content import Sinex, Vector
from neqstack.formats.sinex.equations.keys import matching_rows
from neqstack.formats.sinex.equations.statements import Statements, of_rows, statements_of

_TIGHT = 1e-3  # of the velocity's variance: 3% of its sigma


@dataclass(frozen=True, eq=False)
class Ties:
    """n parameters on the m rows of a file."""

    order: Ints  # (m,) the parameter in each row
    variance: Floats  # (n,)

    @cached
    def first_rows(self) -> Ints:
        """The first row of each parameter."""
        return np.unique(self.order, return_index=True)[1]

    @cached
    def repeats(self) -> Mask:
        """The rows whose parameter came before."""
        return np.asarray(self.first_rows[self.order] != np.arange(len(self.order)))

    @cached
    def placing(self) -> csr_array:
        """The (m, n) matrix that puts each parameter on its first row."""
        size = len(self.first_rows)
        entries = np.ones(size), (self.first_rows, np.arange(size))
        return csr_array(entries, shape=(len(self.order), size))

    @cached
    def errors(self) -> Floats:
        """The variance that each row has beyond that of its parameter."""
        return np.asarray(_TIGHT * self.variance[self.order] * self.repeats)

    def statements(self) -> Iterator[str]:
        """For each repeat, how many rows before it the first stands."""
        back = np.arange(len(self.order)) - self.first_rows[self.order]
        return of_rows("REPEATS", map(str, back.tolist()), "0")


def tied_rows(stated: Statements) -> Ints:
    """The rows of SOLUTION/ESTIMATE that are repeats."""
    return np.flatnonzero([bool(words) for words in stated.by_row("REPEATS")])


def repeated_rows(sinex: Sinex, vector: Vector) -> Mask | None:
    """The same among the rows of any block. None where a file states nothing."""
    stated = statements_of(sinex)
    if stated is None or sinex.estimate is None or not stated.under("REPEATS"):
        return None
    return np.isin(matching_rows(vector, sinex.estimate), tied_rows(stated))
