"""The symbolic half of a factorisation, which depends on the pattern alone."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Ints, Mask
from neqstack.linalg.chains import find_chains
from neqstack.linalg.multifrontal import plan_fronts
from neqstack.linalg.packed import SIZES, Packed
from neqstack.linalg.pattern import Pattern, pattern_of
from neqstack.linalg.stage import Stage


@dataclass(frozen=True)
class Analysis:
    """How to factorise any matrix of one pattern, and what that will cost."""

    pattern: Pattern
    stages: tuple[Stage, ...]

    def suits(self, matrix: csc_array) -> bool:
        """Whether a matrix has the analysed pattern."""
        indptr, indices = self.pattern
        return _same(matrix.indptr, indptr) and _same(matrix.indices[: matrix.nnz], indices)

    @property
    def factor_entries(self) -> int:
        """Entries of L, with the zeros that are stored to make its fronts dense."""
        return sum(stage.cost.factor_entries for stage in self.stages)

    @property
    def flops(self) -> float:
        """Operations in the factorisation. The selected inverse takes about twice as many."""
        return sum(stage.cost.flops for stage in self.stages)

    @property
    def peak_bytes(self) -> int:
        """Estimated memory for the analysis, the factor and the selected inverse together."""
        costs = [stage.cost for stage in self.stages]
        return sum(cost.held_bytes for cost in costs) + max(cost.working_bytes for cost in costs)


def analyse(matrix: csc_array, nodes: Ints | None = None, keep: Mask | None = None) -> Analysis:
    """Order a lower triangle and plan its factorisation.

    The columns `nodes[i]:nodes[i + 1]` are one node, such as a station, and stay together. By
    default each column is a node. `keep` marks the columns, in whole nodes, not to be eliminated.
    """
    pattern = rest = pattern_of(matrix)
    sizes, kept = _describe_nodes(pattern.size, nodes, keep)
    is_full = pattern.entries == pattern.size * (pattern.size + 1) // 2
    if is_full and pattern.size in SIZES and not kept.any():
        return Analysis(pattern, (Packed(pattern),))
    stages: list[Stage] = []
    while True:
        eligible = (sizes == 1) & ~kept
        scalar = len(sizes) == rest.size
        chains = find_chains(rest, eligible if scalar else np.repeat(eligible, sizes))
        if chains is None:
            return Analysis(pattern, (*stages, plan_fronts(rest, sizes, kept)))
        left = chains.remaining if scalar else ~chains.chained[np.cumsum(sizes) - 1]
        rest, sizes, kept = chains.rest, sizes[left], kept[left]
        stages.append(chains)


def _same(given: Ints, analysed: Ints) -> bool:
    """Compare, unless they are the very same memory."""
    return given.__array_interface__ == analysed.__array_interface__ or np.array_equal(
        given, analysed
    )


def _describe_nodes(size: int, nodes: Ints | None, keep: Mask | None) -> tuple[Ints, Mask]:
    """Return the size of each node, and whether it is kept."""
    if nodes is None:
        sizes = np.ones(size, np.int32)
    else:
        sizes = np.diff(nodes).astype(np.int32)
        if len(nodes) == 0 or nodes[0] != 0 or nodes[-1] != size or (sizes < 1).any():
            raise ValueError(f"the offsets of the nodes must rise from 0 to {size}")
    if keep is None:
        return sizes, np.zeros(len(sizes), np.bool_)
    keep = np.asarray(keep)
    if keep.shape != (size,) or keep.dtype != np.bool_:
        raise ValueError(f"keep must be a mask over the {size} columns")
    kept = keep[np.cumsum(sizes) - 1]
    if not np.array_equal(np.repeat(kept, sizes), keep):
        raise ValueError("keep must cover whole nodes")
    return sizes, kept
