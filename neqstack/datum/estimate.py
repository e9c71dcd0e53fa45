"""A solved network: its values, its statistics, and its cofactors on demand."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.background import in_background
from neqstack.caching import cached
from neqstack.datum.conditions import Conditions, Update
from neqstack.datum.definition import Datum
from neqstack.linalg import Analysis
from neqstack.network.points import Role
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import Clusters, ObservationEquations
from neqstack.normals.parameters import Parameters
from neqstack.normals.placement import Placement
from neqstack.normals.reduce import factorise_by_name
from neqstack.normals.tree import Tree
from neqstack.notices import notify

_ENTRIES_AT_ONCE = 5_000_000  # of right-hand sides in one solve; 40 MB can be used over again


class HeldSystem:
    """The factorised tree, with some parameters of its top system held."""

    def __init__(self, tree: Tree, top: NormalEquations, held: Mask, analysis: Analysis) -> None:
        self.tree, self.top, self.held, self.analysis = tree, top, held, analysis
        self._factor = factorise_by_name(analysis, triangles.hold(top.matrix, held), top.parameters)

    def solve_top(self, rhs: Floats, values: Floats | None = None) -> Floats:
        """Solve the top system for (n, k) right-hand sides, holding at `values` or at zero."""
        held = self.held[:, None]
        if values is None or not values[self.held].any():
            return self._factor.solve(np.where(held, 0.0, rhs))
        values = np.where(held, values, 0.0)
        rest = rhs - triangles.multiply(self.top.matrix, values)
        return self._factor.solve(np.where(held, values, rest))

    def solve(self, rhs: Floats, values: Floats | None = None) -> Floats:
        """The same for all parameters of the tree."""
        at_top = None if values is None else values[self.tree.top_columns]
        return self.tree.solve(rhs, lambda reduced: self.solve_top(reduced, at_top))

    def selected_inverses(self) -> list[csc_array]:
        """Q₀ on the pattern of the top system, and then of each block."""
        values = self._factor.selected_inverse()
        values[self.top.matrix.indptr[:-1][self.held]] = 0.0
        at_top = triangles.with_values(self.top.matrix, values)
        return [at_top, *self.tree.selected_inverses(at_top)]


# A fit is exact below both, since unit weights can make the factor of real errors as small.
_ROUNDING_FACTOR = 1e-8
_ROUNDING = 1e-7  # of a residual, in its own unit


@dataclass(frozen=True, eq=False)
class Part:
    """The top system or one block, with Q on its pattern."""

    system: NormalEquations
    columns: Ints
    cofactors: csc_array


@dataclass(frozen=True, eq=False)
class Residuals:
    """The (m, k) residuals of some clusters."""

    equations: ObservationEquations
    clusters: Clusters
    part: int  # which of the estimate's parts holds them
    local: Ints  # that part's column for each of the equations' parameters
    residual: Floats  # v, adjusted minus observed
    gradient: Floats  # P·v


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values for all parameters, eliminated ones too, and their cofactors Q on demand."""

    system: HeldSystem
    datum: Datum
    conditions: Conditions
    update: Update
    values: Floats
    square_sum: float  # vᵀPv as the normal equations give it
    strain: float = 0.0  # the part of it that conditions beyond the defect cause
    # Where inputs overlap: the Q to report, the part of dof that only repeats observations, and
    # how often an observation counts in vᵀPv.
    corrected: Floats | None = None
    shared_dof: float = 0.0
    repeats: float = 1.0

    @property
    def parameters(self) -> Parameters:
        """All parameters of the tree."""
        return self.system.tree.parameters

    @property
    def observations(self) -> int:
        """Observed components, weighted control among them."""
        return self.system.top.observations

    @property
    def unknowns(self) -> int:
        """Parameters that are not held, pre-eliminated ones among them."""
        top = self.system.top
        return len(top.parameters) + top.eliminated - int((self.datum.role == Role.FIXED).sum())

    @property
    def datum_defect(self) -> int:
        """The number of conditions."""
        return int(self.conditions.active.sum())

    @property
    def dof(self) -> int:
        """Degrees of freedom."""
        return self.observations - self.unknowns + self.datum_defect

    @property
    def effective_dof(self) -> float:
        """What vᵀPv expects."""
        return self.dof - self.shared_dof

    @property
    def variance_factor(self) -> float | None:
        """Its estimate. Conditions beyond the defect add to dof, but are no evidence of it."""
        if self.effective_dof - self.conditions.excess < 0.99:
            return None
        return self.vtpv / self.effective_dof

    @cached
    def closes_exactly(self) -> bool:
        """Whether the residuals are only rounding, and so say nothing of the precision."""
        if self.variance_factor is None or self.variance_factor > _ROUNDING_FACTOR:
            return False
        return all(np.abs(each.residual).max(initial=0) < _ROUNDING for each in self.residuals)

    @cached
    def residuals(self) -> list["Residuals"]:
        """Those of all observations that the systems carry, with weighted control last."""
        found = []
        systems = self._systems()
        for part in [*range(1, len(systems)), 0]:
            system, columns = systems[part]
            for equations in system.observed:
                local = system.parameters.find(equations.parameters)
                corrections = self.values[columns[local]] - equations.apriori
                for clusters in equations.clusters:
                    residual = clusters.apply(corrections) - clusters.misclosure
                    gradient = np.einsum("mij,mj->mi", clusters.weight, residual)
                    found.append(Residuals(equations, clusters, part, local, residual, gradient))
        return found

    @cached
    def vtpv(self) -> float:
        """vᵀPv. The residuals keep digits that lᵀPl − xᵀb loses, so they serve if all are here."""
        if sum(each.clusters.observations for each in self.residuals) == self.observations:
            return float(sum(np.vdot(each.residual, each.gradient) for each in self.residuals))
        if self.dof > 0 and self.system.top.lpl > 1e12 * max(self.square_sum, 1.0):
            notify(
                "The a priori values are so far from the solution that vᵀPv has only a few "
                "correct digits, and so have the variance factor and a posteriori sigmas."
            )
        return max(self.square_sum, 0.0)

    @cached
    def parts(self) -> list[Part]:
        """The selected inverse of the top system and of each block."""
        systems = self._systems()
        return [
            Part(system, columns, self.update.added_to(inverse, columns))
            for (system, columns), inverse in zip(
                systems, self.system.selected_inverses(), strict=True
            )
        ]

    @cached
    def variances(self) -> Floats:
        """The diagonal of Q."""
        if self.corrected is not None:
            return self.corrected.diagonal().clip(0)
        variances = np.empty(len(self.values))
        for part in self.parts:
            variances[part.columns] = triangles.diagonal_of(part.cofactors)
        return variances.clip(0)  # the only datum point of a piece has zero, less rounding

    def near_cofactors(self, columns: Ints) -> Floats:
        """Q among each row of (m, p) columns that one observation ties, as (m, p, p)."""
        if self.corrected is not None:
            return self.corrected[columns[:, :, None], columns[:, None, :]]
        blocks = np.full((*columns.shape, columns.shape[1]), np.nan)
        for part in self.parts:
            local = np.full(len(self.values), -1, dtype=np.int32)
            local[part.columns] = np.arange(len(part.columns))
            rows = np.flatnonzero((local[columns] >= 0).all(axis=1))
            found = triangles.blocks_at(part.cofactors, local[columns[rows]])
            blocks[rows] = np.where(np.isnan(found), blocks[rows], found)
        for row in np.flatnonzero(np.isnan(blocks).any(axis=(1, 2))):
            blocks[row] = self.cofactors(columns[row])
        return blocks

    def times(self, vectors: Floats) -> Floats:
        """Q times (n, k) vectors."""
        return self.system.solve(vectors) + self.update.times(vectors)

    def cofactors(self, columns: Ints) -> Floats:
        """Q among any columns, dense."""
        if self.corrected is not None:
            return self.corrected[np.ix_(columns, columns)]
        if self.is_dense and (found := self.on_pattern(Placement.of(columns))) is not None:
            return found
        dense = self.update.among(columns)
        step = max(1, _ENTRIES_AT_ONCE // len(self.values))

        def add_columns(firsts: range) -> None:
            for first in firsts:
                some = columns[first : first + step]
                units = np.zeros((len(self.values), len(some)))
                units[some, np.arange(len(some))] = 1.0
                dense[:, first : first + step] += self.system.solve(units)[columns]

        firsts = range(0, len(columns), step)
        if len(firsts) < 2 or self.system.tree.levels:  # blocks have their own tasks
            add_columns(firsts)
        else:  # a solve waits on memory, so two run almost as fast as one
            with in_background(lambda: add_columns(firsts[1::2])) as done:
                add_columns(firsts[::2])
                done()
        return (dense + dense.T) / 2

    @property
    def is_dense(self) -> bool:
        """Whether the selected inverse is all of Q."""
        return not self.system.tree.levels and triangles.is_full(self.system.top.matrix)

    def on_pattern(self, placement: Placement) -> Floats | None:
        """J·Q·Jᵀ from the selected inverse, without a solve. None if that does not hold it all."""
        tree = self.system.tree
        if self.corrected is not None or tree.levels:
            return None
        return placement.taken_from(self.parts[0].cofactors)

    def reporting(self, values: Floats, cofactors: Floats) -> "Estimate":
        """Other values and cofactors, with the residuals and statistics of these."""
        other = replace(self, values=values, corrected=cofactors)
        vars(other).update(residuals=self.residuals, vtpv=self.vtpv)
        return other

    def under(self, datum: Datum) -> "Estimate":
        """The same solution, under another name for the same conditions."""
        other = copy(self)
        vars(other)["datum"] = datum
        return other

    def _systems(self) -> list[tuple[NormalEquations, Ints]]:
        tree = self.system.tree
        blocks = [(block.system, block.columns) for block in tree.blocks]
        return [(self.system.top, tree.top_columns), *blocks]
