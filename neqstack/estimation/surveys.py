"""Members that carry their measurements: their files' constraints, and Gauss-Newton over them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from neqstack.arrays import Floats
from neqstack.compute.executor import Executor
from neqstack.compute.factors import stored
from neqstack.datum.definition import Control, Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.partial import control_rows
from neqstack.datum.solve import solve
from neqstack.errors import InputError, UnsolvableError
from neqstack.estimation.combination import Combination
from neqstack.estimation.datum_limit import judging, note_unjudged, within
from neqstack.estimation.holds import Holds, listed_points
from neqstack.estimation.iteration import Iteration
from neqstack.estimation.relinearisation import renewed
from neqstack.geodesy.frames import Curved
from neqstack.inputs.control import Known
from neqstack.inputs.stored import Member
from neqstack.network.measurements import Measurements
from neqstack.network.points import Points
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.normals.stack import stack
from neqstack.normals.tree import Tree

_ASKEW = 0.3  # of the control's extent; a turn by this many radians is still found safely


class Surveys:
    """Solves a combination as `adjust` would solve its observations."""

    def __init__(
        self,
        combination: Combination,
        known: Sequence[Known],
        points: Sequence[Points],
        datum: str | None,
        executor: Executor,
    ) -> None:
        self._combination, self._crew = combination, executor
        members = combination.members
        fieldwork = [each for member in members for each in member.fieldwork]
        self.sigmas = next((each.sigmas for each in fieldwork if each.sigmas), None)
        self.iterations = 0
        self.known = known
        self.points = [*(table for each in fieldwork for table in each.stations), *points]
        self._control: list[Measurements] = []
        self._holds, self._listed = None, list[NormalEquations]()
        frame = fieldwork[0].ground.frame
        if isinstance(frame, Curved):
            self._holds = Holds(members, [t for t in (*known, *points) if isinstance(t, Points)])
            observed = [names for m in members for names in (m.points, m.eliminated_points)]
            self.known, self.points, self._control = control_rows(
                known, self.points, observed, frame, datum
            )

    def with_listed(self, tree: Tree, choice: Control) -> Tree:
        """A local network's result also gives the fixed points that its files merely list."""
        if self._holds is None and choice.name in (None, "fixed"):
            self._listed = listed_points(tree, choice.inputs)
        return self._beside(tree, self._listed)

    def solve(self, tree: Tree, datum: Datum, limit: Any) -> Estimate:
        """The solution without the datum points that are past the limit, on the tree's columns."""
        _refuse_askew(tree, datum)
        note_unjudged(self._control, limit)
        if limit is not None and datum.table is not None:

            def loosely(each: Datum) -> Estimate:
                nonlocal tree
                estimate = self._iterate(tree, each, [])
                tree = self._summed()
                return estimate

            with judging(datum, "--datum-limit"):
                datum, _ = within(loosely, datum, limit)
        return self._iterate(tree, datum, self._control)

    def _iterate(self, tree: Tree, datum: Datum, control: Sequence[Measurements]) -> Estimate:
        iteration, start = Iteration(), tree.recover(tree.top.apriori, correct=False)
        holding = self._holds.model(tree, control, datum) if self._holds else None
        while True:
            try:
                if iteration.steps:
                    self._renew(tree.parameters, start)
                    tree = self._summed()
                held = self._beside(tree, [holding.normals(tree)] if holding else [])
                estimate = solve(held, datum)
            except UnsolvableError as error:
                raise iteration.blame(error) from None
            self.iterations += 1
            if not iteration.steps:
                _refuse_askew(tree, estimate.datum)  # which may now rest on further points
            # Before the first step, each member has a linearisation point of its own.
            if iteration.has_converged(estimate, start) and iteration.steps > 1:
                return estimate
            start = estimate.values

    def _renew(self, parameters: Parameters, values: Floats) -> None:
        def renew(member: Member) -> None:
            system = stored(renewed(member.fetch(), parameters, values), self._crew.folder)
            member.fetch = partial(replace, system)

        self._crew.each(renew, [each for each in self._combination.members if each.fieldwork])

    def _summed(self) -> Tree:
        return Tree(stack([self._combination.normals(), *self._listed]), self._crew.each)

    def _beside(self, tree: Tree, systems: Sequence[NormalEquations]) -> Tree:
        return Tree(stack([tree.top, *systems]), self._crew.each) if systems else tree


def _refuse_askew(tree: Tree, datum: Datum) -> None:
    """From a network that is turned against its control, the iteration may end in a false shape."""
    assert tree.top.linearisation is not None
    apriori = tree.recover(tree.top.apriori, correct=False)
    bending = tree.top.piece[np.isfinite(tree.top.linearisation.reach)]
    rows = (datum.role > 0) & np.isfinite(datum.target) & np.isin(tree.piece, bending)
    piece = tree.piece[rows]
    _, group, count = np.unique(
        piece * len(tree.parameters.quantities) + tree.parameters.quantity[rows], False, True, True
    )

    def spread(values: Floats) -> Floats:
        centred = values[rows] - (np.bincount(group, values[rows]) / count)[group]
        return np.sqrt(np.bincount(piece, centred**2))

    if (askew := spread(datum.target - apriori) > _ASKEW * spread(apriori)).any():
        raise InputError(
            f"The control at {tree.parameters.name_some(np.flatnonzero(rows)[askew[piece]])} lies "
            "too differently from the approximate coordinates in the inputs. Give the control to "
            "`build` too. If one of these points is grossly wrong, leave it out with "
            "--datum-points."
        )
