"""One network of observations, solved again and again as its weights and coordinates change."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from neqstack.compute.executor import Executor
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.solve import solve
from neqstack.errors import UnsolvableError
from neqstack.estimation.iteration import Iteration
from neqstack.linalg import Analysis
from neqstack.network.kinds import POSITION
from neqstack.network.measurements import HELD_FILE
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import ObservationEquations, Screening
from neqstack.normals.tree import Tree
from neqstack.quality.reliability import Tested, examine

if TYPE_CHECKING:
    from neqstack.normals.nonlinear import SurveyModel

_ASTRAY = 1.0  # m between the control and the start of the iteration


class Adjustment:
    """Under one datum the pattern of N stays, so one symbolic analysis serves every solution."""

    def __init__(self, normals: NormalEquations, datum: Datum, model: "SurveyModel | None") -> None:
        self.normals, self.datum, self.model = normals, datum, model
        self.blocks, self.executor = 1, Executor()
        self.iterations = 0  # of Gauss-Newton, in all
        self.control = [each for each in model.tables if each.is_control] if model else []
        self._analysis: Analysis | None = None
        self._solved: Estimate | None = None
        self._tested: list[Tested] | None = None

    @property
    def estimate(self) -> Estimate:
        """The solution with the present weights and datum."""
        if self._solved is None:
            self._solved = self._iterate(self.model) if self.model else self._solve()
        return self._solved

    @property
    def tested(self) -> list[Tested]:
        """The statistics of each batch of observations, and then of weighted control."""
        if self._tested is None:
            self._tested = [  # a constraint is never screened
                replace(
                    each,
                    gradient_cofactor=0 * each.gradient_cofactor,
                    redundancy=0 * each.redundancy,
                )
                if each.clusters.file == HELD_FILE
                else each
                for each in examine(self.estimate)
            ]
        return self._tested

    def use_datum(self, datum: Datum, with_control: bool = True) -> None:
        """Change the datum. `with_control` adds partial constraints and control in height alone."""
        self.datum, self._solved, self._tested = datum, None, None
        if self.model and self.model.kinds == POSITION:
            self._hold(self.model, with_control)
            self._analysis = None

    def steadied(self, datum: Datum) -> Datum:
        """A datum for judging control, with derived values for what the start has set aside.

        Those few points would turn the network too far for the iteration to follow.
        """
        if self.model is None:
            return datum
        start, point = self.normals.given, self.normals.parameters.point
        astray = (datum.role > 0) & (np.abs(datum.target - start) > _ASTRAY)
        if 2 * len(np.unique(point[astray])) >= len(np.unique(point[datum.role > 0])):
            return datum
        return replace(datum, target=np.where(astray, start, datum.target))

    def loosely(self, datum: Datum) -> Estimate:
        """The solution under these minimal constraints, without any partial control."""
        self.use_datum(self.steadied(datum), with_control=False)
        return self.estimate

    def use_blocks(self, blocks: int, executor: Executor) -> None:
        """Solve in Helmert blocks from now on. Screening needs the network in one piece."""
        self.executor = executor
        if blocks != self.blocks:
            self.blocks, self._solved, self._tested = blocks, None, None

    def screen(self, screenings: Sequence[Screening]) -> None:
        """Change the weights, with one screening for each of `tested`."""
        (equations,) = self.normals.observed
        count, datum = len(equations.clusters), self.datum
        if len(screenings) > count:
            factor, w = np.ones(len(datum.role)), np.full(len(datum.role), np.nan)
            for each, screening in zip(
                self.estimate.residuals[count:], screenings[count:], strict=True
            ):
                factor[each.clusters.columns], w[each.clusters.columns] = (
                    screening.factor,
                    screening.w,
                )
            datum = replace(datum, screening=Screening(factor, w))
        self._assemble(equations, screenings)
        self.datum, self._solved, self._tested = datum, None, None

    def _assemble(
        self, equations: ObservationEquations, screenings: Sequence[Screening | None]
    ) -> None:
        old, equations = self.normals, equations.screened(screenings)
        kept = {"free": old.free, "origins": old.origins, "linearisation": old.linearisation}
        self.normals = replace(assemble(equations, 0, old.given), **kept)  # type: ignore[arg-type]

    def _solve(self) -> Estimate:
        self.iterations += 1
        if self.blocks > 1:
            from neqstack.normals.blocking import in_blocks

            top = in_blocks(self.normals, self.blocks, self.datum.constrained, self.executor)
            tree = Tree(top, self.executor.each)
            return solve(tree, self.datum.reordered(self.normals.parameters.find(tree.parameters)))
        estimate = solve(Tree(self.normals), self.datum, self._analysis)
        if estimate.system.top.matrix.nnz == self.normals.matrix.nnz:
            self._analysis = estimate.system.analysis
        return estimate

    def _iterate(self, model: "SurveyModel") -> Estimate:
        """Gauss-Newton: solve, and linearise again at the solution, until it stands still."""
        iteration = Iteration()
        while True:
            try:
                estimate = self._solve()
            except UnsolvableError as error:
                raise iteration.blame(error) from None
            start = self.normals.apriori[self.normals.parameters.find(estimate.parameters)]
            if iteration.has_converged(estimate, start):
                return estimate
            values = estimate.values[estimate.parameters.find(self.normals.parameters)]
            self._assemble(model.equations(values), self._screenings())

    def _screenings(self) -> list[Screening | None]:
        return [each.screening for each in self.normals.observed[0].clusters]

    def _hold(self, model: "SurveyModel", with_control: bool) -> None:
        """Which coordinates need holding depends on the datum."""
        from neqstack.datum.partial import held_anew

        old, control = self.normals, self.control if with_control else []
        self.model = held_anew(model, control, old.given, self.datum.constrained)
        same = sum(
            len(batches)
            for one, other, batches in zip(
                model.tables, self.model.tables, model.batches, strict=False
            )
            if one is other
        )
        system = self.model.normals(old.apriori, old.given, self._screenings()[:same])
        self.normals = replace(system, origins=old.origins)
