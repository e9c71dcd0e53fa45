"""`--reject-by station` and `--reject-mm`: take a station's segment out of one input."""

from copy import copy
from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.errors import UnsolvableError, listing
from neqstack.estimation.adjustment import Adjustment
from neqstack.network.names import name_some
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import SolveOptions
from neqstack.options.values import limits_in_metres
from neqstack.quality.repeatability import Scatter
from neqstack.quality.snooping import limit_of_w

_FEWEST_STATIONS = 3  # that an input keeps
_ROUNDS_ON_TRIAL = 3


class StationRejections:
    """The subnetworks remember which segments they have lost."""

    def __init__(self, options: SolveOptions) -> None:
        self._options, self.limit = options, options.station_limit

    def remove_from(self, adjustment: Adjustment) -> bool:
        """Reject the segments that stand out, each from its input. Says whether there were any."""
        judged = self._without_disputes(adjustment)
        scatter = judged.comparison.scatter
        spare = _spare(adjustment)[scatter.subnetwork] > 0
        rows = scatter.standing_out(np.where(spare, self._scores(judged), 0.0))
        if len(rows):
            _reject(adjustment, scatter, rows)
        return bool(len(rows))

    def _without_disputes(self, adjustment: Adjustment) -> Adjustment:
        """A trial without the gross errors for which no input can be blamed.

        They stay in the solution, but sound stations must not be rejected for their echo.
        """
        # A solution with velocities may be all that determines them.
        dispensable = np.array([not each.outline.velocities for each in adjustment.subnetworks])
        while True:
            scatter, score = adjustment.comparison.scatter, self._scores(adjustment)
            best = score[scatter.can_be_blamed].max(initial=0)
            rows = scatter.worst_of_series(score * dispensable[scatter.subnetwork])
            rows = rows[(score[rows] > best) & dispensable[scatter.subnetwork[rows]]]
            rows = rows[np.lexsort([-score[rows], scatter.subnetwork[rows]])]
            owner = scatter.subnetwork[rows]
            rows = rows[
                np.arange(len(rows)) - np.searchsorted(owner, owner) < _spare(adjustment)[owner]
            ]
            if best <= 1 or not len(rows):
                return adjustment
            trial = copy(adjustment)
            try:
                with collect_notices(quiet=True):
                    _reject(trial, scatter, rows)
                    trial.comparison  # noqa: B018
            except UnsolvableError:
                return adjustment
            adjustment = trial

    def remove_worst_from(self, trial: Adjustment) -> bool:
        """The same for a few rounds."""
        rounds = 0
        while rounds < _ROUNDS_ON_TRIAL and self.remove_from(trial):
            rounds += 1
        return rounds > 0

    def report(self, adjustment: Adjustment, judged: Scatter) -> None:
        """Say what was rejected, and why the rest was not. No control strains `judged`."""
        final = adjustment.comparison.scatter
        for each in adjustment.subnetworks:
            if each.rejected:
                several = not each.outline.sites or each.outline.sites.has_segments
                names = listing(
                    [
                        f"{name} segment {number}"
                        if several and each.model.timeline.breaks
                        else name
                        for name, number in sorted(each.rejected)
                    ]
                )
                notify(f"{each.name}: rejected {names}, by pre-elimination.")
        before, score = (self._scores_in(adjustment, each) for each in (judged, final))
        if (past := before > 1).any():
            names = name_some(judged.names.take(np.unique(judged.point[past])))
            worst = judged.names[judged.point[np.argmax(before)]].as_py()
            notify(
                f"Past the limit but not rejected: {names}. Too few inputs hold them to tell which "
                f"is wrong, or their inputs have too few stations left. Look at {worst} first: "
                "one error shows at the other stations too."
            )
        if (strained := (score > 1) & ~past).any():
            worst = final.names[final.point[np.argmax(score * strained)]].as_py()
            notify(
                f"The datum strains the inputs past the limit, most at {worst}. They agree among "
                "themselves there, and are kept. Check the control, or give --datum-limit or "
                "--helmert."
            )

    def _scores(self, adjustment: Adjustment) -> Floats:
        return self._scores_in(adjustment, adjustment.comparison.scatter)

    def _scores_in(self, adjustment: Adjustment, scatter: Scatter) -> Floats:
        """A series loses single days, as observations, and never a whole station."""
        series = np.array([each.outline.is_series for each in adjustment.subnetworks])
        scores = _scores(scatter, self._limit(adjustment), self._options)
        return np.where(series[scatter.subnetwork], 0.0, scores)

    def _limit(self, adjustment: Adjustment) -> float | None:
        return self.limit and limit_of_w(adjustment.estimate, self.limit, self._options.test)


def _spare(adjustment: Adjustment) -> Ints:
    """How many more rows each input may lose. Seasonal terms may rest on one solution alone."""
    owner = adjustment.comparison.scatter.subnetwork
    spare = np.bincount(owner, minlength=len(adjustment.subnetworks)) - _FEWEST_STATIONS
    return np.where([len(each.outline.seasonal) for each in adjustment.subnetworks], 0, spare)


def _reject(adjustment: Adjustment, scatter: Scatter, rows: Ints) -> None:
    subnetworks = list(adjustment.subnetworks)
    for row in rows:
        index, name = scatter.subnetwork[row], scatter.names[scatter.point[row]].as_py()
        segment = name, int(scatter.segments[row, 0])
        rejected = {**subnetworks[index].rejected, segment: scatter.w[row]}
        subnetworks[index] = replace(subnetworks[index], rejected=rejected)
    adjustment.use_subnetworks(subnetworks)


def _scores(scatter: Scatter, limit: float | None, options: SolveOptions) -> Floats:
    """How far each row goes towards the nearest limit, which is at 1."""
    score = np.zeros(len(scatter.point))
    if limit:
        score = np.abs(np.nan_to_num(scatter.w)).max(axis=1) / limit
    if options.reject_mm:
        limits = limits_in_metres(options.reject_mm, scatter.residual.shape[1], "--reject-mm")
        score = np.maximum(score, np.abs(scatter.residual / limits).max(axis=1))
    return score
