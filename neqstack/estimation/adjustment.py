"""The state of the loop: subnetworks under a datum, solved whenever something has changed."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from operator import methodcaller

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.caching import cached
from neqstack.datum.definition import Control, Datum, choose_datum
from neqstack.datum.estimate import Estimate, Residuals
from neqstack.datum.placed import self_placed
from neqstack.datum.segments import on_segments
from neqstack.datum.solve import solve, solves_alike
from neqstack.errors import UnsolvableError
from neqstack.estimation.combination import Adder, Comparison, compare, shares, summed
from neqstack.estimation.iteration import Iteration, refuse_askew
from neqstack.estimation.model.choice import precedence
from neqstack.estimation.partial_constraints import listed_points, partial_constraints
from neqstack.estimation.solved import Solved
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.geodesy.frames import Flat
from neqstack.linalg import Analysis
from neqstack.network.measurements import HELD_FILE, Measurements
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import Screening
from neqstack.normals.stack import stack
from neqstack.normals.tree import Executor, Tree
from neqstack.notices import collect_notices, notify
from neqstack.quality.inputs import Share
from neqstack.quality.reliability import Tested, examine

_ASTRAY = 1.0  # m between the control and the start of the iteration
# What is cached, in the order in which each follows from the one before.
_CACHED = ("_observed", "tree", "estimate", "residuals", "tested", "comparison")


class Adjustment:
    """A copy is independent of its original, and so serves for a trial."""

    def __init__(
        self, subnetworks: Sequence[Subnetwork], control: Control, executor: Executor
    ) -> None:
        self.subnetworks = sorted(subnetworks, key=lambda each: precedence(each.outline))
        self.executor, self.blocks = executor, 1
        self.iterations = 0  # of Gauss-Newton, in all
        self.notices: list[str] = []  # of the last solution; those of earlier ones describe none
        self._constraints: list[Subnetwork] = []
        self._listed: list[NormalEquations] = []
        self._adder = Adder(executor)
        self._analysis: Analysis | None = None
        top, fieldwork = self.tree.top, [f for each in subnetworks for f in each.fieldwork]
        self.is_linear = not (fieldwork or control.partial)
        self.control = control = on_segments(control, self.tree.parameters, top.sites)
        # A local network's result also gives the fixed points that its files merely list.
        if (
            fieldwork
            and isinstance(fieldwork[0].ground.frame, Flat)
            and control.name in (None, "fixed")
        ):
            self._listed = listed_points(self.tree, control.inputs)
            self._forget("tree")
        series = [each.outline.all_points for each in subnetworks if each.outline.in_frame]
        inherent = bool(series) or (top.has_datum and not top.free.any())
        placed = self_placed(self.tree, series)
        self.datum = choose_datum(self.tree.parameters, self.tree.given, control, inherent, placed)
        if self.datum.name == "inputs" and not series:
            notify("No control was given, so the constraints within the inputs are the datum.")
        self._started, self._start = self.tree.parameters, self.tree.given
        self.use_datum(self.datum)

    @cached
    def tree(self) -> Tree:
        """The sum of all that enters the solution, but for weighted control."""
        parts = [self._observed, *self._listed, *(each.normals() for each in self._constraints)]
        return Tree(stack(parts), self.executor.each)

    @cached
    def estimate(self) -> Estimate:
        """Gauss-Newton: solve, and linearise again at the solution, until it stands still."""
        iteration = Iteration()
        while True:
            try:
                estimate = self._solve(first=not iteration.steps)
            except UnsolvableError as error:
                raise iteration.blame(error) from None
            if self.is_linear or iteration.has_converged(estimate, self._steps(estimate)):
                break
            relinearised = methodcaller("relinearised", iteration.damped(estimate))
            self._replace(self.executor.each(relinearised, self._parts))
        for each in self.subnetworks:
            if isinstance(each, Solved):
                each.require_within_reach(estimate)
        return estimate

    @cached
    def residuals(self) -> list[Residuals]:
        """Those of each batch of observations, and then of partial and weighted control."""
        found: dict[int, list[Residuals]] = {}
        for each in self.estimate.residuals:
            found.setdefault(id(each.equations), []).append(each)
        control = self.estimate.system.top.observed[len(self.tree.top.observed) :]
        equations = [*(each for part in self._parts for each in part.equations), *control]
        return [batch for each in equations for batch in found[id(each)]]

    @cached
    def tested(self) -> list[Tested]:
        """The statistics of `residuals`."""
        return [_unless_held(each) for each in examine(self.estimate, self.residuals)]

    @cached
    def comparison(self) -> Comparison:
        """How each subnetwork agrees with the solution."""
        estimate = self.estimate  # which may first linearise the subnetworks again
        return compare(self.subnetworks, estimate, self.executor)

    @property
    def shares(self) -> list[Share]:
        """Each subnetwork's part in vᵀPv and in the redundancy, which costs less than its tests."""
        if "comparison" in vars(self):
            return [fit.share for fit in self.comparison.fits]
        estimate = self.estimate
        return shares(self.subnetworks, estimate, self.executor)

    @property
    def observed_batches(self) -> int:
        """How many of `tested` are observations, and not control."""
        return sum(len(each.clusters) for part in self.subnetworks for each in part.equations)

    @property
    def unobserved(self) -> list[Measurements]:
        """The rows that hold coordinates which nothing determines."""
        tables = [t for part in self._constraints for each in part.fieldwork for t in each.tables]
        return [each for each in tables if not each.is_control]

    def use_datum(self, datum: Datum, partial_control: bool = True) -> None:
        """Change the datum. Which coordinates need partial constraints depends on it."""
        self.datum, solved = datum, vars(self).get("estimate")
        if solved is not None and self.is_linear and solves_alike(solved, datum):
            vars(self)["estimate"] = solved.under(datum.on(solved.parameters))
            return
        self._forget("estimate")
        if not self.is_linear:
            if self._constraints:
                self._constraints = []
                self._forget("tree")
            control = self.control if partial_control else replace(self.control, partial=())
            datum = datum.on(self.tree.parameters)
            if found := partial_constraints(self.subnetworks, self.tree, control, datum):
                self._constraints = found
                self._forget("tree")

    def minimally(self, datum: Datum) -> Estimate:
        """The solution under these minimal constraints, without any partial control."""
        self.use_datum(self._near_start(datum), partial_control=False)
        return self.estimate

    def use_subnetworks(self, subnetworks: Sequence[Subnetwork]) -> None:
        """Put changed ones in the place of `subnetworks`."""
        self._replace([*subnetworks, *self._constraints])

    def use_blocks(self, blocks: int) -> None:
        """Solve in Helmert blocks from now on. Single observations are then no longer screened."""
        if blocks != self.blocks:
            self.blocks = blocks
            self._forget("estimate")

    def screen(self, screenings: Sequence[Screening]) -> None:
        """Change the weights, with one screening for each of `tested`."""
        waiting, residuals = iter(screenings), self.residuals
        counts = [sum(len(each.clusters) for each in part.equations) for part in self._parts]
        parts = [
            part.screened(list(islice(waiting, count)))
            for part, count in zip(self._parts, counts, strict=True)
        ]
        if control := list(zip(residuals[sum(counts) :], waiting, strict=True)):
            datum = self.datum.on(self.estimate.parameters)
            factor, w = np.ones(len(datum.role)), np.full(len(datum.role), np.nan)
            for each, screening in control:
                columns = self.tree.top_columns[each.clusters.columns]
                factor[columns], w[columns] = screening.factor, screening.w
            self.datum = replace(datum, screening=Screening(factor, w))
        self._replace(parts)

    def reweight(self, factor: Floats) -> None:
        """Give each component of `tested` this factor on its weight."""
        batches = [each.clusters for each in self.residuals]
        factors = np.split(factor, np.cumsum([each.misclosure.size for each in batches])[:-1])
        pairs = zip(batches, factors, strict=True)
        self.screen([Screening(f.reshape(c.misclosure.shape), c.rejected_w) for c, f in pairs])

    def divisible(self) -> list[Subnetwork]:
        """The subnetworks that can be split into blocks: observations, with no point eliminated."""
        return [s for s in self.subnetworks if s.equations and not len(s.outline.eliminated_points)]

    @property
    def _parts(self) -> list[Subnetwork]:
        return [*self.subnetworks, *self._constraints]

    @cached
    def _observed(self) -> NormalEquations:
        return self._adder.summed(self.subnetworks)

    def _replace(self, parts: Sequence[Subnetwork]) -> None:
        count = len(self.subnetworks)
        self.subnetworks, self._constraints = list(parts[:count]), list(parts[count:])
        self._forget("_observed")

    def _forget(self, first: str) -> None:
        for name in _CACHED[_CACHED.index(first) :]:
            vars(self).pop(name, None)

    def _solve(self, first: bool) -> Estimate:
        self.iterations += 1
        tree = self.tree if self.blocks == 1 else Tree(self._in_blocks(), self.executor.each)
        datum, analysis = self.datum.on(tree.parameters), None
        stored = first and any(s.fieldwork and not s.outline.is_table for s in self.subnetworks)
        if stored:
            refuse_askew(tree, self._near_start(self.datum).on(tree.parameters))
        if self._analysis and self._analysis.suits(tree.top.matrix):
            analysis = self._analysis
        try:
            with collect_notices(quiet=True) as self.notices:
                estimate = solve(tree, datum, analysis)
        except Exception:
            for notice in self.notices:
                notify(notice)
            raise
        if stored and estimate.datum is not datum:  # which now rests on further points
            refuse_askew(tree, estimate.datum)
        if estimate.system.top.matrix.nnz == tree.top.matrix.nnz:
            self._analysis = estimate.system.analysis
        return estimate

    def _in_blocks(self) -> NormalEquations:
        from neqstack.normals.blocking import in_blocks

        divisible, whole = self.divisible(), self.tree.top
        rest = [each for each in self.subnetworks if each not in divisible]
        if rest:
            whole = stack([summed(divisible + self._constraints, self.executor), *self._listed])
        keep = self.datum.on(whole.parameters).constrained
        if not rest:
            return in_blocks(whole, self.blocks, keep, self.executor)
        keep |= whole.parameters.at(pa.concat_arrays([each.outline.points for each in rest]))
        blocks = in_blocks(whole, self.blocks, keep, self.executor)
        return stack([blocks, summed(rest, self.executor)])

    def _steps(self, estimate: Estimate) -> Floats:
        steps = np.zeros(len(estimate.values))
        for each in self._parts:
            each.add_steps(estimate, steps)
        return steps

    def _near_start(self, datum: Datum) -> Datum:
        """With derived values for the few control points that the start has set aside.

        They would turn a network that is not linear too far for the iteration to follow.
        """
        if self.is_linear:
            return datum
        datum = datum.on(self._started)
        point = self._started.point
        astray = (datum.role > 0) & (np.abs(datum.target - self._start) > _ASTRAY)
        if 2 * len(np.unique(point[astray])) >= len(np.unique(point[datum.role > 0])):
            return datum
        return replace(datum, target=np.where(astray, self._start, datum.target))


def _unless_held(tested: Tested) -> Tested:
    """A constraint is never screened."""
    if tested.clusters.file != HELD_FILE:
        return tested
    nothing = np.zeros_like(tested.redundancy)
    return replace(tested, gradient_cofactor=nothing, redundancy=nothing)
