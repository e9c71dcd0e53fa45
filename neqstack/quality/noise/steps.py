"""The search for steps under white and flicker noise.

Each round adds each station's likeliest step, and estimates its noise again. A step that the model
lacks passes for flicker noise, so it is judged by the likelihood ratio, which sees that noise fall.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from neqstack.arrays import Floats, Ints, Mask
from neqstack.quality.noise.flicker import (
    LEAST_REDUNDANCY,
    Regression,
    Samples,
    deviance,
    likeliest_share,
    regression,
)

FALSE_ALARMS = 0.02  # for each station, shared among its epochs
MOST_ROUNDS = 40
_PROMISING = 0.7  # of the limit: the search goes on, since a further step may mask this one


class Steps(NamedTuple):
    """k steps, each between two rows of the samples."""

    before: Ints
    after: Ints
    size: Floats  # (k, 3) mm
    sigma: Floats
    limit: Floats  # of the statistic
    searched: Mask  # (s,): the stations with enough epochs
    unfinished: Mask  # (s,): those at which the rounds ran out

    @property
    def statistic(self) -> Floats:
        """χ² with three degrees of freedom."""
        return np.asarray(((self.size / self.sigma) ** 2).sum(axis=1))


def find_steps(samples: Samples) -> Steps:
    """Single epochs that stand out are set aside, so that they are not taken for two steps."""
    limit = chdtri(3, FALSE_ALARMS / np.diff(samples.starts))
    searched = regression(samples, 0.0).redundancy.min(axis=1) >= LEAST_REDUNDANCY
    steps, used, unfinished = _add_steps(samples, limit, searched)
    while steps.any():
        rows = used & np.isin(samples.station, samples.station[steps])
        part, own = samples.split(steps).take(rows), np.flatnonzero(steps[rows])
        fit = regression(part, likeliest_share(part), solved=True)
        size, cofactor = _sizes(part, fit, own)
        before, after = np.flatnonzero(rows)[[own - 1, own]]
        station, sigma = samples.station[after], np.sqrt(cofactor * fit.scale[part.station[own]])
        found = Steps(before, after, size, sigma, limit[station], searched, unfinished)
        weakest = _greatest(station, -found.statistic)
        if not len(weak := weakest[found.statistic[weakest] < found.limit[weakest]]):
            return found
        steps[after[weak]] = False
    none, sizes = np.empty(0, int), np.empty((0, 3))
    return Steps(none, none, sizes, sizes, np.empty(0), searched, unfinished)


def _add_steps(samples: Samples, limit: Floats, searched: Mask) -> tuple[Mask, Mask, Mask]:
    """The rows that begin a step, those that are no outliers, and the stations still active."""
    added, used = np.full(len(samples.days), MOST_ROUNDS), np.ones(len(samples.days), dtype=bool)
    active, proven = searched.copy(), np.full(len(limit), -1)  # the last round that passed
    share = np.ones((len(limit), 3))
    if active.any():
        share[active] = likeliest_share(samples.take(active[samples.station]))
    for number in range(MOST_ROUNDS):
        if not len(stations := np.flatnonzero(active)):
            break
        chosen = used & active[samples.station]
        part, rows = samples.split(added < number).take(chosen), np.flatnonzero(chosen)
        old = regression(part, share[stations], tested=True)
        step, outlier = (old.tests / old.scale[part.station, :, None]).sum(axis=1).T
        step[part.opens | np.roll(part.opens, 1) | np.roll(part.opens, -1)] = 0.0
        best = _greatest(part.station, step)
        wild = outlier > np.maximum(limit[stations], step[best])[part.station]
        clean = np.bincount(part.station, wild) == 0
        trying = clean & (step[best] > 0)
        marks = np.isin(np.arange(len(rows)), best[trying])
        trial = part.split(marks).take(~wild)
        likeliest = likeliest_share(trial)
        new, ratio = regression(trial, likeliest, solved=True), np.zeros(len(stations))
        # Restricted likelihoods compare only under one design, so the step counts as known.
        gain = deviance(old, share[stations]) - deviance(new, likeliest) + 1 - np.log(new.scale)
        cofactor = _sizes(trial, new, np.flatnonzero(marks[~wild]))[1]
        ratio[trying] = (gain[trying] - np.log(cofactor)).sum(axis=1)
        added[rows[best[trying]]], share[stations] = number, likeliest
        proven[stations[ratio > limit[stations]]] = number
        used[rows[wild]] = False
        active[stations] = ~clean | (ratio > _PROMISING * limit[stations])
        active[stations] &= new.redundancy.min(axis=1) >= LEAST_REDUNDANCY / 2
    steps = np.zeros(len(used), dtype=bool)
    # A step whose first epoch has proved an outlier begins at the next.
    runs = np.cumsum(added <= proven[samples.station])[used]
    steps[used] = np.diff(runs, prepend=0) > 0
    steps[used] &= ~samples.take(used).opens
    return steps, used, active


def _sizes(samples: Samples, fit: Regression, rows: Ints) -> tuple[Floats, Floats]:
    """The steps that begin at these rows, and their cofactors."""
    station, new = samples.station[rows], samples.offset[rows]
    x, q, old = fit.estimates, fit.cofactors, new - 1
    cofactor = q[station, :, new, new] + q[station, :, old, old] - 2 * q[station, :, new, old]
    return x[station, :, new] - x[station, :, old], cofactor


def _greatest(station: Ints, values: Floats) -> Ints:
    """The row of each station's greatest value."""
    order = np.lexsort([-values, station])
    return np.asarray(order[np.diff(station[order], prepend=-1) != 0])
