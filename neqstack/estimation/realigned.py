"""The search for steps in the series of inputs that were put on the solution.

Their transformations take part of a station's step, and pass it on to all the others. So each
station is compared with a frame that the other stations give, weighted by how well they keep to
their trajectories. The steps that are found enter those trajectories, and the search is repeated.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.estimation.model.seasonal import waves_at
from neqstack.estimation.series import Days, Series
from neqstack.quality.noise.flicker import Samples, regression
from neqstack.quality.noise.steps import Steps, find_steps

_ROUNDS = 6
_FAR = 3.0  # sigmas, beyond which a residual's pull falls
_BORROWED = 3  # epochs of the network's scatter that steady a station's own
_QUIETEST = 0.01**2  # mm²; less is rounding
_ECHO = 0.25  # of the greatest statistic on a date; a weaker step may be an echo of that one
_SLACK = 1e-6  # keeps the result finite where the other stations do not settle the frame


def search_for_steps(series: Series) -> tuple[Days, Steps]:
    """Rejected positions count too, since a step is a common cause of them."""
    series = _all_seasonal(series)
    days = Days.of(series, np.ones(len(series.station), dtype=bool))
    if not series.taken.any():
        return days, find_steps(days.samples)
    frames, known = _Frames(series, days), np.zeros(len(days.start), dtype=bool)
    steps = find_steps(frames.realigned(known))
    for share in (_ECHO, 0.0):
        date = np.unique(days.start[steps.after].astype("datetime64[D]"), return_inverse=True)[1]
        greatest, marks = np.zeros(len(date)), np.zeros_like(known)
        np.maximum.at(greatest, date, steps.statistic)
        marks[steps.after[steps.statistic >= share * greatest[date]]] = True
        if (marks != known).any():
            known, steps = marks, find_steps(frames.realigned(marks))
    return days, steps


def _all_seasonal(series: Series) -> Series:
    """A station too short for the solution's seasonal terms has seasons, which pass for steps."""
    if (series.columns >= 0).all():
        return series
    waves, columns = waves_at(series.epoch), series.columns.copy()
    # The search needs the columns only to tell terms apart, in order of station.
    columns[:, -waves.shape[1] :] = columns.max() + 1 + np.arange(waves.shape[1])
    columns += series.station[:, None] << 32
    factors = np.hstack([series.factors[:, : -waves.shape[1]], waves])
    return replace(series, columns=columns, factors=factors)


class _Frames:
    """Fits the inputs' transformations and the stations' trajectories in turn, in mm."""

    def __init__(self, series: Series, days: Days):
        self._days, self._station = days, series.station
        inputs = series.subnetwork << 32 | series.session
        self._input = np.unique(inputs, return_inverse=True)[1]
        self._by_input, self._by_day = _summing(self._input), _summing(days.sample)
        self._by_station = _summing(series.station)
        self._design = _design(series, self._input, self._by_input)
        self._values, self._formal = -1e3 * series.residual, (1e3 * series.sigma) ** 2
        self._relative = self._formal / days.unit[series.station]
        self._weight = 1 / self._formal

    def realigned(self, steps: Mask) -> Samples:
        """The samples, each in the frame of the others. `steps` marks those that begin one."""
        model, design = self._days.samples.split(steps), self._design
        for _ in range(_ROUNDS):
            weight = self._weight
            fitted = _trajectories(self._daily(model, self._values, weight))[self._days.sample]
            weighted = design * weight[..., None]
            normal = self._by_input @ (weighted.mT @ design).reshape(len(design), -1)
            normal = normal.reshape(len(normal), design.shape[2], -1)
            spread = design @ np.linalg.pinv(normal, 1e-12, hermitian=True)[self._input]
            pull = self._by_input @ np.einsum("nik,ni->nk", weighted, self._values - fitted)
            self._values = self._values - np.einsum("nik,nk->ni", spread, pull[self._input])
            left = 1 + _SLACK - weight * np.einsum("nik,nik->ni", spread, design)
            variance, self._weight = self._reweighted((self._values - fitted) / left, left)
        # With the frame's covariance K at a station, (I − K·W)⁻¹ undoes the station's own pull.
        frame = spread @ design.mT
        gain = np.linalg.inv((1 + _SLACK) * np.eye(3) - frame * weight[:, None])
        values = fitted + np.einsum("nij,nj->ni", gain, self._values - fitted)
        widening = 1 + np.einsum("nij,nji->ni", gain, frame).clip(0) / variance
        return self._daily(self._days.samples, values, 1 / (self._relative * widening))

    def _reweighted(self, residual: Floats, left: Floats) -> tuple[Floats, Floats]:
        """Each row's variance, from its station's scatter about the others, and its weight."""
        squares = residual**2 / self._relative
        usual = np.median(squares, axis=0).clip(_QUIETEST) / 0.455  # the median of χ²(1)
        sums, counts = self._by_station @ (squares * left), self._by_station @ left
        scatter = ((sums + _BORROWED * usual) / (counts + _BORROWED))[self._station]
        variance = scatter * self._relative
        return variance, 1 / (variance * (squares / scatter / _FAR**2).clip(1))

    def _daily(self, samples: Samples, values: Floats, weight: Floats) -> Samples:
        total = self._by_day @ weight
        mean = np.add.reduceat(total, samples.starts[:-1]) / np.diff(samples.starts)[:, None]
        values = self._by_day @ (values * weight) / total
        return replace(samples, values=values, variances=mean[samples.station] / total)


def _design(series: Series, inputs: Ints, by_input: csr_array) -> Floats:
    """(n, 3, k): how the motions that its input was freed of move each row's components."""
    lever, counts = series.position[series.station], np.bincount(inputs)
    lever = lever - (by_input @ lever / counts[:, None])[inputs]
    lever /= np.sqrt(by_input @ (lever**2).sum(axis=1) / counts).clip(1.0)[inputs, None]
    shifts = np.broadcast_to(np.eye(3), (len(lever), 3, 3))
    moves = np.concatenate([shifts, np.cross(shifts, lever[:, None]), lever[:, None]], axis=1)
    freed = (series.motions[:, None] >> np.arange(7) & 1) * (series.taken > 0)[:, None]
    return np.asarray(series.axes[series.station] @ (moves.mT * freed[:, None])[..., freed.any(0)])


def _trajectories(samples: Samples) -> Floats:
    """What a fit under white noise gives at each sample."""
    (slots, factors), fit = samples.design, regression(samples, 0.0, solved=True)
    terms = fit.estimates[samples.station[:, None], :, slots.clip(0)]
    return np.asarray(np.einsum("nt,nti->ni", factors * (slots >= 0), terms))


def _summing(group: Ints) -> csr_array:
    return csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
