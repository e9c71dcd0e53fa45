"""A system with all that was eliminated from it, as one tree of Helmert blocks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.normals import triangles
from neqstack.normals.equations import BlockFactor, NormalEquations, Reduction
from neqstack.normals.parameters import unite
from neqstack.normals.reduce import factor_of

# Like `map`. The caller's own can run the independent blocks of a level side by side.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class Executor(Protocol):
    """Who does the heavy steps: threads of this process, or the workers of a cluster."""

    @property
    def store(self) -> Callable[[NormalEquations], NormalEquations]:
        """What puts the factors of a system's reductions away. It can go to a worker."""

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Run a function on all items, side by side."""

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Have one repeatable step done, and wait for it."""


@dataclass(frozen=True, eq=False)
class Block:
    """One reduction, placed in the whole network."""

    system: NormalEquations
    keep: Mask
    factor: BlockFactor
    columns: Ints  # of its parameters, in the tree
    parent: int  # in the level above

    @property
    def junction(self) -> Ints:
        """The tree's columns of the kept parameters."""
        return self.columns[self.keep]


class Tree:
    """The top system and its blocks, level by level, on one list of all their parameters."""

    def __init__(self, top: NormalEquations, mapper: Mapper = map) -> None:
        self.top, self._map = top, mapper
        levels = _levels(top)
        systems = [reduction.system for level in levels for _, reduction in level]
        self.parameters = top.parameters
        places: list[Ints] = [np.arange(len(top.parameters), dtype=np.int32)]
        if systems:
            self.parameters, places = unite([each.parameters for each in [top, *systems]])
        self.top_columns, *places = places
        self.levels: list[list[Block]] = []
        for level in levels:
            factors = mapper(_factor, [reduction for _, reduction in level])
            self.levels.append(
                [
                    Block(reduction.system, reduction.keep, factor, places.pop(0), parent)
                    for (parent, reduction), factor in zip(level, factors, strict=True)
                ]
            )
        self.piece, self.given = self.spread(top.piece), self.spread(top.given)
        for block in self.blocks:
            inner, own = ~block.keep, block.system.piece
            label = np.zeros(own.max() + 1, dtype=self.piece.dtype)
            label[own[block.keep]] = self.piece[block.junction]
            self.piece[block.columns] = label[own]
            self.given[block.columns[inner]] = block.system.given[inner]

    @property
    def blocks(self) -> list[Block]:
        """All blocks, from the top down."""
        return [block for level in self.levels for block in level]

    def spread(self, at_top: Any) -> Any:
        """Rows of the top system as rows of the tree, with zeros for eliminated parameters."""
        whole = np.zeros((len(self.parameters), *at_top.shape[1:]), dtype=at_top.dtype)
        whole[self.top_columns] = at_top
        return whole

    def recover(self, at_top: Floats, correct: bool = True) -> Floats:
        """The values of all parameters, from those of the top system.

        Without `correct` they are each block's a priori values, shifted to meet its junction.
        """
        values: Floats = self.spread(at_top)

        def inner_values(block: Block) -> Floats:
            system = block.system
            move = np.where(block.keep, values[block.columns] - system.apriori, np.nan)
            shift = system.free_shift(move)
            if correct:
                shift += block.factor.solve(system.rhs, (move - shift)[block.keep])
            return system.apriori + shift

        self._descend(inner_values, values)
        return values

    def solve(self, rhs: Floats, solve_top: Callable[[Floats], Floats]) -> Floats:
        """Solve for (n, k) right-hand sides: reduce them to the top, solve there, and come back."""
        if not self.levels:
            return solve_top(rhs)
        rhs = rhs.copy()

        def passed_up(block: Block) -> Floats:
            return block.factor.reduce(rhs[block.columns] * ~block.keep[:, None])[0]

        for level in reversed(self.levels):
            for block, share in zip(level, list(self._map(passed_up, level)), strict=True):
                rhs[block.junction] += share
        result: Floats = self.spread(solve_top(rhs[self.top_columns]))
        self._descend(
            lambda each: each.factor.solve(rhs[each.columns], result[each.junction]), result
        )
        return result

    def selected_inverses(self, at_top: csc_array) -> list[csc_array]:
        """Each block's cofactors on its own pattern, started from those of its junction.

        A Schur complement was added into its parent, so the parent's pattern holds all of it.
        """
        inverses: list[csc_array] = []
        above = [(self.top_columns, at_top)]
        local = np.zeros(len(self.parameters), dtype=np.int32)

        def invert(task: tuple[Block, Ints, csc_array]) -> csc_array:
            block, in_parent, parent = task
            rows, columns, _ = triangles.entries(block.factor.schur, in_parent)
            values = block.factor.selected_inverse(triangles.look_up(parent, rows, columns))
            return triangles.with_values(block.system.matrix, values)

        for level in self.levels:
            tasks = []
            for block in level:
                columns, parent = above[block.parent]
                local[columns] = np.arange(len(columns))
                tasks.append((block, local[block.junction], parent))
            found = list(self._map(invert, tasks))
            above = [(block.columns, each) for block, each in zip(level, found, strict=True)]
            inverses += found
        return inverses

    def _descend(self, solve_block: Callable[[Block], Floats], result: Floats) -> None:
        for level in self.levels:
            for block, found in zip(level, list(self._map(solve_block, level)), strict=True):
                result[block.columns[~block.keep]] = found[~block.keep]


def _levels(top: NormalEquations) -> list[list[tuple[int, Reduction]]]:
    """The reductions of each level, with the place of their parents in the level above."""
    levels, above = [], [top]
    while level := [(at, each) for at, system in enumerate(above) for each in system.reductions]:
        levels.append(level)
        above = [reduction.system for _, reduction in level]
    return levels


def _factor(reduction: Reduction) -> BlockFactor:
    return reduction.factor or factor_of(reduction.system, reduction.keep)
