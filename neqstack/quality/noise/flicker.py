"""The amplitudes of white and flicker noise, by restricted maximum likelihood. Lengths are in mm.

In a few years of weeks the likelihood often peaks at too little flicker noise, or at none, and the
velocity's sigma is then far too small. So it is multiplied by the root of flicker's share of the
variance. That keeps the flicker off zero, lets the white noise reach it, and fades in long series.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.quality.noise.kalman import regress

LEAST_REDUNDANCY = 20  # from which a station gets amplitudes of its own
PER_YEAR = 365.25**0.25  # from the flicker amplitude of a day to mm/y^¼
_QUIETEST = 0.01**2  # mm²; less is rounding
_LEAST_DONORS, _NARROWINGS = 3, 13
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Samples:
    """n epochs of s stations, in order of station and time, with at least one of each station.

    A station's parameters are the `others` that its `slots` name, and then an offset for each run
    of equal `segment`.
    """

    station: Ints
    days: Floats
    segment: Ints
    slots: Ints  # (n, t); -1 for none
    factors: Floats  # (n, t)
    values: Floats  # (n, 3)
    variances: Floats  # (n, 3) of the white noise, as multiples of the station's
    others: Ints  # (s,)
    interval: Floats  # (s,) days, over which a position is taken to be a mean

    @cached
    def starts(self) -> Ints:
        """Each station's first row, and the end."""
        return np.searchsorted(self.station, np.arange(len(self.others) + 1))

    @cached
    def opens(self) -> Mask:
        """The rows at which an offset begins."""
        return np.append(True, (np.diff(self.station) != 0) | (np.diff(self.segment) != 0))

    @cached
    def offset(self) -> Ints:
        """The slot of each row's offset."""
        run = np.cumsum(self.opens)
        return np.asarray(run + (self.others - run[self.starts[:-1]])[self.station])

    @property
    def widths(self) -> Ints:
        """How many parameters each station has."""
        return np.asarray(self.offset[self.starts[1:] - 1] + 1)

    @cached
    def design(self) -> tuple[Ints, Floats]:
        """Slots and factors, with those of the offset."""
        ones = np.ones(len(self.days))
        return np.column_stack([self.slots, self.offset]), np.column_stack([self.factors, ones])

    def take(self, rows: Mask) -> "Samples":
        """Some rows, and the stations that have any."""
        kept, station = np.unique(self.station[rows], return_inverse=True)
        names = "days", "segment", "slots", "factors", "values", "variances"
        taken = {name: getattr(self, name)[rows] for name in names}
        return Samples(station, others=self.others[kept], interval=self.interval[kept], **taken)

    def split(self, steps: Mask) -> "Samples":
        """With a further offset from each of these rows on."""
        return replace(self, segment=np.cumsum(self.opens | steps))


class Regression(NamedTuple):
    """For each station and component, under noise of scale one."""

    logdet: Floats  # of C and of AᵀWA
    vtwv: Floats
    redundancy: Floats
    estimates: Floats  # (s, 3, p)
    cofactors: Floats  # (s, 3, p, p); zero for what the series does not determine
    tests: Floats  # (n, 3, 2): what a step, and an outlier, would take from vᵀWv

    @property
    def scale(self) -> Floats:
        """The variance of unit weight."""
        return np.asarray((self.vtwv / self.redundancy.clip(1)).clip(_QUIETEST))


class Noise(NamedTuple):
    """C = scale·((1 − share)·diag(variances) + share·F) for each station and component."""

    share: Floats
    scale: Floats  # NaN where nothing is known
    is_own: Mask  # (s,); else the network's

    @property
    def white(self) -> Floats:
        """In mm, of one position."""
        return np.sqrt(self.scale * (1 - self.share))

    @property
    def flicker(self) -> Floats:
        """In mm/y^¼."""
        return np.asarray(np.sqrt(self.scale * self.share) * PER_YEAR)


def regression(
    samples: Samples, share: Floats | float, solved: bool = False, tested: bool = False
) -> Regression:
    """Generalised least squares. Estimates and tests are empty unless they are asked for."""
    count, size = len(samples.others), samples.widths.max() + 1
    sums = np.empty((count, 3, 3))
    swept = np.zeros((count * solved, 3, size, size))
    tests = np.zeros((len(samples.days) * tested, 3, 2))
    # The fastest time constant sets the variogram's level: ln(lag) + 1.96 for single days, and
    # ln(lag) + 1.5 for means over many. What a series has beyond that counts as white.
    fastest = samples.interval / 2 * np.exp(0.463 * (1 - samples.interval**-2.0))
    model = samples.starts, samples.days, fastest, samples.widths, *samples.design
    shares = np.full((count, 3), share, dtype=float)
    regress(*model, samples.values, samples.variances, shares, sums, swept, tests)
    logdet, vtwv, redundancy = sums.transpose(2, 0, 1)
    return Regression(logdet, vtwv, redundancy, swept[..., -1, :-1], swept[..., :-1, :-1], tests)


def deviance(fit: Regression, share: Floats) -> Floats:
    """−2 ln of what is maximised, with the scale profiled out."""
    return np.asarray(fit.logdet + fit.redundancy * np.log(fit.scale) - np.log(share))


def likeliest_share(samples: Samples, pooled: bool = False) -> Floats:
    """A golden-section search for all series at once. If `pooled`, the stations have one noise."""

    def misfit(angle: Floats) -> Floats:
        fit = regression(samples, np.sin(angle) ** 2)
        return deviance(_summed(fit) if pooled else fit, np.sin(angle) ** 2)

    whole = np.full((1 if pooled else len(samples.others), 3), np.pi / 2)
    near, far, best = 0 * whole, whole, (1 - _GOLDEN) * whole
    least = misfit(best)
    for _ in range(_NARROWINGS):
        trial = near + _GOLDEN * (far - near)
        found = misfit(trial)
        better = found < least
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, least = np.where(better, trial, best), np.minimum(found, least)
    return np.where(np.maximum(near, far) == whole, 1.0, np.sin(best) ** 2)


def estimate_noise(samples: Samples) -> Noise:
    """A station with few epochs gets the network's noise, scaled a little by its own scatter."""
    plain = regression(samples, 0.0)
    is_own = plain.redundancy.min(axis=1) >= LEAST_REDUNDANCY
    share, scale = np.ones(plain.vtwv.shape), np.full(plain.vtwv.shape, np.nan)
    if is_own.any():
        long = samples.take(is_own[samples.station])
        share[is_own] = likeliest_share(long)
        scale[is_own] = regression(long, share[is_own]).scale
    if is_own.all() or plain.redundancy.sum(axis=0).min() < LEAST_REDUNDANCY:
        return Noise(share, scale, is_own)
    if is_own.sum() >= _LEAST_DONORS:
        flicker, white = (np.median((scale * x)[is_own], axis=0) for x in (share, 1 - share))
        common, usual = flicker / (flicker + white), flicker + white
    else:
        common = likeliest_share(samples, pooled=True)
        usual = _summed(regression(samples, common)).scale
    short = regression(samples.take(~is_own[samples.station]), common)
    share[~is_own] = common
    scale[~is_own] = (LEAST_REDUNDANCY * usual + short.vtwv) / (LEAST_REDUNDANCY + short.redundancy)
    return Noise(share, scale, is_own)


def _summed(fit: Regression) -> Regression:
    logdet, vtwv, redundancy = (each.sum(axis=0, keepdims=True) for each in fit[:3])
    return fit._replace(logdet=logdet, vtwv=vtwv, redundancy=redundancy)
