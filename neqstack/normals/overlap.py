"""What a stack remembers of inputs that share observations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.network.names import unite_names

MOST_OVERLAPPING = 12_000  # parameters; the excess is dense


@dataclass(frozen=True, eq=False)
class Overlap:
    """Independent inputs give b the covariance N. Shared observations add an excess X to that."""

    excess: Floats  # X, (n, n)
    points: pa.StringArray
    uses: Ints  # how many sessions hold each point
    occasions: Ints  # at how many different times
    corrected: bool = False  # an input's sigmas were corrected for it, and so are the result's

    @property
    def repeats(self) -> float:
        """How often an observation counts, Σk²/Σk over the k simultaneous uses of each point."""
        return float((self.uses**2 / self.occasions).sum() / self.uses.sum())

    def through(self, operator: Callable[[Floats], Floats]) -> "Overlap":
        """After b has become L·b, X is L·X·Lᵀ. The operator multiplies by L from the left."""
        return replace(self, excess=np.ascontiguousarray(operator(operator(self.excess).T)))


def add_overlaps(
    size: int, parts: Sequence[tuple[Overlap | None, pa.StringArray, Ints]]
) -> Overlap | None:
    """The overlap in a sum of systems, each given with its points and its columns in the sum."""
    if not any(overlap for overlap, _, _ in parts):
        return None
    if size > MOST_OVERLAPPING:
        raise InputError(
            f"A stack of overlapping inputs has at most {MOST_OVERLAPPING:,} parameters."
        )
    excess = np.zeros((size, size))
    points, places = unite_names([each.points if each else names for each, names, _ in parts])
    uses, occasions = np.zeros((2, len(points)), dtype=np.int64)
    for (overlap, _, columns), place in zip(parts, places, strict=True):
        uses[place] += overlap.uses if overlap else 1
        occasions[place] += overlap.occasions if overlap else 1
        if overlap:
            excess[np.ix_(columns, columns)] += overlap.excess
    corrected = any(overlap.corrected for overlap, _, _ in parts if overlap)
    return Overlap(excess, points, uses, occasions, corrected)
