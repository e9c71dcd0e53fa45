"""The sum of many full matrices, as of weekly solutions, added in place one after another.

All but the numbers is settled once, by stacking hollow systems. So a sum under other weights costs
one pass over each matrix, and only a few of them are in memory at a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csc_array, csr_array, tril

from neqstack.arrays import Floats, Ints
from neqstack.jit import kernel
from neqstack.linalg.parallel import run_all, thread_count
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.memory import require_memory
from neqstack.normals.placement import Placement
from neqstack.normals.stack import stack
from neqstack.normals.substitution import Substitution

Fetch = Callable[[], NormalEquations]
_NEARLY_FULL = 0.25  # of the triangle; the factor of such a pattern is as good as full
_AT_ONCE = 8_000_000  # entries of the inputs' matrices that are unpacked together
_WORTH_THREADS = 200_000  # entries


@dataclass(frozen=True, eq=False)
class Summand:
    """A system with a full matrix, which is fetched only to be added."""

    hollow: NormalEquations  # on the parameters of the sum
    fetch: Fetch  # on its own
    substitution: Substitution


@dataclass(frozen=True, eq=False)
class Accumulator:
    """The sum of some summands, for any weights."""

    summands: Sequence[Summand]
    hollow: NormalEquations
    pattern: tuple[Ints, Ints]  # the rows, and where each column starts
    places: Sequence[Ints]  # of each summand's parameters

    @classmethod
    def of(cls, summands: Sequence[Summand]) -> "Accumulator":
        """Find the parameters, their a priori values and the pattern."""
        hollow = stack([each.hollow for each in summands])
        places = [hollow.parameters.find(each.hollow.parameters) for each in summands]
        return cls(summands, hollow, _pattern(hollow, places), places)

    def total(self, weights: Sequence[float]) -> NormalEquations:
        """With one weight for each summand."""
        size = len(self.hollow.parameters)
        matrix = csc_array((np.zeros(len(self.pattern[0])), *self.pattern), shape=(size, size))
        rhs, lpl = np.zeros(size), 0.0
        entries = max(len(each.substitution.columns) for each in self.summands) ** 2
        step = max(_AT_ONCE // entries, thread_count())
        shares = thread_count() if entries > _WORTH_THREADS else 1
        each_of = run_all if shares > 1 else lambda work, items: list(map(work, items))
        for first in range(0, len(weights), step):
            batch = range(first, min(first + step, len(weights)))
            fetched = each_of(self._fetched, batch)
            terms = [
                (placement, rows, weights[at])
                for at, (placement, rows, _, _) in zip(batch, fetched, strict=True)
            ]
            # Each thread has columns of its own, so the order of every sum is fixed.
            each_of(partial(_add, matrix, terms, shares), range(shares))
            for at, (_, _, own_rhs, own_lpl) in zip(batch, fetched, strict=True):
                rhs[self.places[at]] += weights[at] * own_rhs
                lpl += weights[at] * own_lpl
        return replace(self.hollow, matrix=matrix, rhs=rhs, lpl=lpl)

    def _fetched(self, index: int) -> tuple[Placement, tuple[Floats, Ints], Floats, float]:
        """J, N, Jᵀb and lᵀPl, about the a priori values of the sum."""
        change, place = self.summands[index].substitution, self.places[index]
        system = self.summands[index].fetch().moved(change.values(self.hollow.apriori[place]))
        placement = Placement.of(place[change.columns], change.factors)
        return placement, placement.rows_of(system.matrix), change.gather(system.rhs), system.lpl


def _add(
    matrix: csc_array,
    terms: Sequence[tuple[Placement, tuple[Floats, Ints], float]],
    shares: int,
    share: int,
) -> None:
    for placement, rows, weight in terms:
        placement.add_to(matrix, rows, float(weight), (share, shares))


def _pattern(hollow: NormalEquations, places: Sequence[Ints]) -> tuple[Ints, Ints]:
    """A whole block for each pair of points that one summand holds."""
    body = hollow.parameters.bodies()
    node = np.cumsum(np.diff(body, prepend=body[0]) != 0)
    first = np.searchsorted(node, np.arange(node[-1] + 2))
    held = [np.unique(node[each]) for each in places]
    starts = np.cumsum([0, *map(len, held)])
    holds = csr_array((np.ones(starts[-1], bool), np.concatenate(held), starts))
    pairs = csc_array(tril(holds.T @ holds, format="csc"))
    pairs.sort_indices()
    heights = np.add.reduceat(np.diff(first)[pairs.indices], pairs.indptr[:-1])
    counts = heights[node] - (np.arange(len(node)) - first[node])
    entries, full = int(counts.sum()), len(node) * (len(node) + 1) // 2
    if entries > _NEARLY_FULL * full and full <= triangles.MOST_ENTRIES and not hollow.piece.any():
        require_memory(12 * full, len(node))
        return triangles.full_pattern(len(node))
    triangles.require_32_bits(entries)
    require_memory(12 * entries, len(node))
    rows = np.empty(entries, np.int32)
    _fill_blocks(pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64), first, rows)
    return rows, np.append(0, np.cumsum(counts)).astype(np.int32)


@kernel
def _fill_blocks(starts: Ints, below: Ints, first: Ints, rows: Ints) -> None:
    slot = 0
    for node in range(len(first) - 1):
        for column in range(first[node], first[node + 1]):
            for other in below[starts[node] : starts[node + 1]]:
                for row in range(max(first[other], column), first[other + 1]):
                    rows[slot] = row
                    slot += 1
