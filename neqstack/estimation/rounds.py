"""Stack, solve and examine, until no weight changes and no station is rejected."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.estimation import stations as screening
from neqstack.estimation.combination import Combination, Transformation
from neqstack.network.names import find_names
from neqstack.normals.equations import NormalEquations
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import StackOptions
from neqstack.quality.inputs import InputFit
from neqstack.quality.masking import can_mask, caution
from neqstack.quality.repeatability import Scatter
from neqstack.record import Job

_MOST_REWEIGHTINGS = 50
_ROUNDS_ON_TRIAL = 3

# Takes the sum, and whether to settle only its defect. Gives the chosen datum and the solution.
Solver = Callable[[NormalEquations, bool], tuple[Datum, Estimate]]


@dataclass(frozen=True, eq=False)
class Round:
    """One solution, and how the members fit it."""

    datum: Datum  # before `--datum-limit` took anything from it
    estimate: Estimate
    fitted: list[tuple[InputFit, Transformation | None]]
    scatter: Scatter
    unknowns: Ints  # of each point of the scatter, along one axis
    notices: list[str]

    @property
    def fits(self) -> list[InputFit]:
        """Without the transformations."""
        return [fit for fit, _ in self.fitted]

    @property
    def redundancy(self) -> Floats:
        """Each member's share of the degrees of freedom."""
        return np.array([fit.dof for fit in self.fits])


class Rounds:
    """Members are judged without the datum's pull, so bad control cannot cost a good station."""

    def __init__(
        self, combination: Combination, solve: Solver, options: StackOptions, job: Job
    ) -> None:
        self._combination, self._solve, self._options, self._job = combination, solve, options, job
        self._members = combination.members
        self._rejects = bool(options.reject or options.reject_mm)
        self._loosely = len(self._members) > 1 and (self._rejects or options.variance_components)

    def settle(self) -> Round:
        """The last round, with its notices given. Those of earlier ones describe no result."""
        options, last = self._options, self._round(self._loosely)
        if options.reject and options.variance_components:
            last = self._reject_masked(last, options.reject)
        while True:
            with collect_notices(quiet=True) as notices:
                last = self._reweighted(last)
            if not self._reject(last):
                break
            last = self._round(self._loosely)
        judged = last
        if self._loosely:
            last = self._round(loosely=False)
        for notice in last.notices + notices:
            notify(notice)
        if self._rejects:
            screening.report(self._members, judged.scatter, last.scatter, options)
        return last

    def _round(self, loosely: bool) -> Round:
        with collect_notices(quiet=True) as notices:
            with self._job.stage("stack"):
                top = self._combination.normals()
            with self._job.stage("solve"):
                datum, estimate = self._solve(top, loosely)
            with self._job.stage("quality"):
                fitted = self._combination.fits(estimate)
                scatter = Scatter.of([fit for fit, _ in fitted])
                screening.refuse_far_apart(self._members, scatter)
                unknowns = _unknowns_per_axis(estimate, scatter.names)
        return Round(datum, estimate, fitted, scatter, unknowns, notices)

    def _reweighted(self, last: Round) -> Round:
        if not self._options.variance_components:
            return last
        for _ in range(_MOST_REWEIGHTINGS):
            if not screening.reweight(self._members, last.fits):
                break
            last = self._round(self._loosely)
        else:
            notify(f"The variance components have not settled in {_MOST_REWEIGHTINGS} steps.")
        screening.note_weak(self._members, last.fits)
        return last

    def _reject(self, last: Round) -> bool:
        return screening.reject(self._members, last.scatter, last.unknowns, self._options)

    def _rejected(self, last: Round, rounds: float) -> Round:
        while rounds > 0 and self._reject(last):
            last, rounds = self._round(self._loosely), rounds - 1
        return last

    def _reject_masked(self, first: Round, limit: float) -> Round:
        """Reject what stands out against the variances of all but the worst stations."""
        if not can_mask(first.redundancy, limit):
            return first
        trial = self._rejected(first, _ROUNDS_ON_TRIAL)
        if trial is first:
            return first
        with collect_notices(quiet=True):
            trial = self._reweighted(trial)
        raised = caution(first.redundancy, trial.redundancy, limit)
        for member, factor in zip(self._members, raised.tolist(), strict=True):
            member.rejected, member.factor = {}, member.factor * factor
        self._rejected(self._round(self._loosely), np.inf)
        for member in self._members:
            member.factor = 1.0
        return self._round(self._loosely)


def _unknowns_per_axis(estimate: Estimate, names: pa.StringArray) -> Ints:
    """One for a plain station, and one more for each further segment and each velocity."""
    parameters = estimate.parameters
    counts = np.bincount(parameters.point, parameters.of_kind(tuple(COMPONENTS))).astype(int)
    return counts[find_names(names, parameters.names)] // len(parameters.coordinates()[0])
