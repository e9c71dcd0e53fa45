"""`--reject-by station` and `--reject-mm`: take a station out of one input."""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats
from neqstack.estimation.adjustment import Adjustment
from neqstack.network.names import among, name_some
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions
from neqstack.options.values import limits_in_metres
from neqstack.quality.repeatability import Scatter
from neqstack.quality.snooping import limit_of_w

_FEWEST_STATIONS = 3  # that an input keeps
_ROUNDS_ON_TRIAL = 3


class StationRejections:
    """The subnetworks remember which stations they have lost."""

    def __init__(self, options: SolveOptions) -> None:
        self._options, self.limit = options, options.station_limit

    def remove_from(self, adjustment: Adjustment) -> bool:
        """Reject the stations that stand out, each from its input. Says whether there were any.

        With only one input more than a station has unknowns along an axis, all its residuals are
        alike, and none can be blamed.
        """
        comparison = adjustment.comparison
        scatter, subnetworks = comparison.scatter, list(adjustment.subnetworks)
        left = np.bincount(scatter.subnetwork, minlength=len(subnetworks))
        spare = left[scatter.subnetwork] > _FEWEST_STATIONS
        score = np.where(spare, _scores(scatter, self._limit(adjustment), self._options), 0.0)
        rows = scatter.standing_out(score, scatter.counts > comparison.unknowns + 1)
        for row in rows:
            index, name = scatter.subnetwork[row], scatter.names[scatter.point[row]].as_py()
            rejected = {**subnetworks[index].rejected, name: scatter.w[row]}
            subnetworks[index] = replace(subnetworks[index], rejected=rejected)
        if len(rows):
            adjustment.use_subnetworks(subnetworks)
        return bool(len(rows))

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
                names = each.outline.all_points
                names = name_some(names.filter(among(names, list(each.rejected))))
                notify(f"{each.name}: rejected {names}, by pre-elimination.")
        before, score = (
            _scores(each, self._limit(adjustment), self._options) for each in (judged, final)
        )
        if (past := before > 1).any():
            notify(
                "Past the limit but not rejected: "
                f"{name_some(judged.names.take(np.unique(judged.point[past])))}. Too few inputs "
                "hold them to tell which is wrong, or their inputs have too few stations left."
            )
        if (strained := (score > 1) & ~past).any():
            worst = final.names[final.point[np.argmax(score * strained)]].as_py()
            notify(
                f"The datum strains the inputs past the limit, most at {worst}. They agree among "
                "themselves there, and are kept. Check the control, or give --datum-limit or "
                "--helmert."
            )

    def _limit(self, adjustment: Adjustment) -> float | None:
        return self.limit and limit_of_w(adjustment.estimate, self.limit, self._options.test)


def _scores(scatter: Scatter, limit: float | None, options: SolveOptions) -> Floats:
    """How far each row goes towards the nearest limit, which is at 1."""
    score = np.zeros(len(scatter.point))
    if limit:
        score = np.abs(np.nan_to_num(scatter.w)).max(axis=1) / limit
    if options.reject_mm:
        limits = limits_in_metres(options.reject_mm, scatter.residual.shape[1], "--reject-mm")
        score = np.maximum(score, np.abs(scatter.residual / limits).max(axis=1))
    return score
