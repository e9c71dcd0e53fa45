"""The only stage of a full matrix: LAPACK's Cholesky, in rectangular full packed storage.

That takes n²/2 numbers at the speed of n², and no index. A full triangle in compressed columns is
LAPACK's packed storage already.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.linalg.lapack import call, safe_threads, status_of
from neqstack.linalg.multifrontal import plan_fronts
from neqstack.linalg.parallel import blas_threads
from neqstack.linalg.pattern import Pattern
from neqstack.linalg.stage import Cost, Elimination

SIZES = range(48, 46_000)  # below, loops are quicker; above, n·(n + 1) overflows in LAPACK
_PARALLEL = 1200  # the size from which BLAS's threads save more than they cost
_FORM = b"N", b"L"


@dataclass(frozen=True)
class Packed:
    """A `Stage` that leaves nothing."""

    pattern: Pattern

    @property
    def remaining(self) -> Ints:
        return np.empty(0, np.int32)

    @property
    def rest(self) -> Pattern:
        return Pattern(np.zeros(1, np.int32), self.remaining)

    @property
    def cost(self) -> Cost:
        entries = self.pattern.entries
        return Cost(entries, self.pattern.size**3 / 3, 8 * entries, 16 * entries)

    def eliminate(self, values: Floats, floors: Floats) -> Elimination:
        size, factor = self.pattern.size, np.empty(len(values))
        with self._threads():
            status_of("dtpttf", *_FORM, size, values, factor)
            stopped = status_of("dpftrf", *_FORM, size, factor)
        failed: Ints = np.flatnonzero(~(_diagonal(factor, size) ** 2 > floors))[:1]
        if stopped or len(failed):  # LAPACK stops at the first, where fronts find them all
            fronts = plan_fronts(self.pattern, np.ones(size, np.int32), np.zeros(size, bool))
            found = fronts.eliminate(values, floors).failed
            failed = found if len(found) else np.array([stopped - 1]) if stopped else failed
        return Elimination(factor, np.empty(0), failed)

    def forward(self, factor: Floats, sides: Floats) -> tuple[Floats, Floats]:
        return self._substitute(factor, sides.copy(), b"N"), np.empty((len(sides), 0))

    def backward(self, factor: Floats, halfway: Floats, rest: Floats) -> Floats:
        return self._substitute(factor, halfway, b"T")

    def invert(self, factor: Floats, rest: Floats) -> Floats:
        inverse, values = factor.copy(), np.empty(len(factor))
        with self._threads():
            status_of("dpftri", *_FORM, self.pattern.size, inverse)
            status_of("dtfttp", *_FORM, self.pattern.size, inverse, values)
        return values

    def _substitute(self, factor: Floats, sides: Floats, transposed: bytes) -> Floats:
        count, size = sides.shape
        with self._threads():
            call("dtfsm", b"N", b"L", b"L", transposed, b"N", size, count, 1.0, factor, sides, size)
        return sides

    def _threads(self) -> AbstractContextManager[None]:
        size = self.pattern.size  # this storage is worked on in halves
        return safe_threads(size // 2) if size >= _PARALLEL else blas_threads(1)


def _diagonal(factor: Floats, size: int) -> Floats:
    """The first columns stand as a trapezoid, and the triangle of the last lies turned above it."""
    even, first = 1 - size % 2, (size + 1) // 2
    step = size + even + 1
    return np.append(factor[even::step][:first], factor[size * (1 - even) :: step][: size - first])
