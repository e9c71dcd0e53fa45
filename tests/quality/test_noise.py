"""The filter against dense algebra with the stationary flicker covariance."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from neqstack.quality.noise.flicker import Samples, estimate_noise, regression
from neqstack.quality.noise.steps import find_steps

VARIOGRAM = np.append(0, 2 / np.pi * np.cumsum(1 / (2 * np.arange(1, 2000) - 1)))


def flicker(days, mean_over=1):
    """F of means over some days, with a constant that keeps it positive."""
    lags = np.subtract.outer(days, days).astype(int)
    shifts = np.subtract.outer(*2 * [np.arange(mean_over)]).ravel()
    return 5 - np.mean([VARIOGRAM[np.abs(lags + each)] for each in shifts], axis=0)


def samples_of(station, days, values, segment=None, variances=None, interval=1.0):
    count, slots = station.max() + 1, np.zeros((len(days), 1), int)
    variances = np.ones_like(values) if variances is None else variances
    rows = days, 0 * station if segment is None else segment, slots, days[:, None] / 365.25
    return Samples(station, *rows, values, variances, np.ones(count, int), np.full(count, interval))


def dense(design, values, covariance):
    """The estimates, their cofactors, W reduced by them, and log det C + log det N."""
    weight = np.linalg.inv(covariance)
    pull = weight @ design
    cofactors = np.linalg.inv(design.T @ pull)
    logdet = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(cofactors)[1]
    return cofactors @ pull.T @ values, cofactors, weight - pull @ cofactors @ pull.T, logdet


@pytest.fixture(scope="module")
def daily():
    random = np.random.default_rng(3)
    days = np.flatnonzero(random.random(260) < 0.8).astype(float)
    variances = random.uniform(0.5, 1.5, (len(days), 3))
    values = np.linalg.cholesky(flicker(days)) @ random.normal(size=variances.shape)
    values += random.normal(size=variances.shape) * np.sqrt(variances) * [0.5, 1.0, 1.5]
    design = np.column_stack([days / 365.25, days < 90, days >= 90])
    return samples_of(np.zeros(len(days), int), days, values, 1 * (days >= 90), variances), design


def test_amplitudes_and_velocities_are_those_of_a_dense_likelihood(daily):
    samples, design = daily
    noise, coloured = estimate_noise(samples), flicker(samples.days)
    fit, dof = regression(samples, noise.share, solved=True), len(design) - 3
    for axis, values in enumerate(samples.values.T):

        def under(share, values=values, white=np.diag(samples.variances[:, axis])):  # noqa: B008
            x, q, reduced, logdet = dense(design, values, (1 - share) * white + share * coloured)
            scale = values @ reduced @ values / dof
            return logdet + dof * np.log(scale) - np.log(share), scale, x[0], scale * q[0, 0]

        share = minimize_scalar(lambda at: under(at)[0], bounds=(0, 1), options={"xatol": 1e-3}).x
        _, scale, velocity, variance = under(share)
        assert noise.white[0, axis] == pytest.approx(np.sqrt(scale * (1 - share)), abs=0.04)
        assert noise.flicker[0, axis] == pytest.approx(4.372 * np.sqrt(scale * share), rel=0.02)
        assert fit.estimates[0, axis, 0] == pytest.approx(velocity, abs=0.02 * variance**0.5)
        found = fit.cofactors[0, axis, 0, 0] * noise.scale[0, axis]
        assert found == pytest.approx(variance, rel=0.04)


def test_steps_and_outliers_have_the_dense_statistic_at_every_epoch(daily):
    samples, design = daily
    values, count = samples.values[:, 1], len(design)
    # The filter is exact for its own sum of processes, whose variogram is the stationary one.
    lags = np.abs(np.subtract.outer(samples.days, samples.days))
    sizes = np.log(4) / np.pi * np.array([1, 1, 1, 1, 1, 4 / 3])
    processes = np.exp(-lags[..., None] / (0.5 * 4.0 ** np.arange(6))) @ sizes
    assert sizes.sum() - processes[0] == pytest.approx(5 - flicker(samples.days)[0], rel=0.02)
    covariance = 0.4 * np.diag(samples.variances[:, 1]) + 0.6 * processes
    reduced, tests = (
        dense(design, values, covariance)[2],
        regression(samples, 0.6, tested=True).tests,
    )
    for kind, columns in enumerate([np.tri(count), np.eye(count)]):
        free = ~samples.opens | bool(kind)
        columns = columns[:, free]
        expected = (values @ reduced @ columns) ** 2 / (columns * (reduced @ columns)).sum(axis=0)
        assert tests[free, 1, kind] == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.fixture(scope="module")
def weekly():
    """300 stations: weekly means of a daily flicker of 1 mm, and 0.5 mm of white noise."""
    random, days = np.random.default_rng(4), 7.0 * np.arange(104)
    noise = np.linalg.cholesky(flicker(days, 7)) @ random.normal(size=(300, 104, 3))
    noise += random.normal(0, 0.5, noise.shape)
    station, week = np.nonzero(random.random((300, 104)) < 0.8)
    return samples_of(station, days[week], noise[station, week], interval=7.0)


def test_weekly_means_give_the_daily_amplitude_and_true_intervals(weekly):
    noise = estimate_noise(weekly)
    assert np.median(noise.flicker) == pytest.approx(4.372, rel=0.05)
    assert np.median(noise.white) == pytest.approx(0.5, abs=0.15)  # a fifth of the variance
    fit = regression(weekly, noise.share, solved=True)
    errors = fit.estimates[..., 0] / np.sqrt(fit.cofactors[..., 0, 0] * noise.scale)
    assert 0.90 < np.mean(np.abs(errors) < 1.96) < 0.98


def test_steps_of_five_times_the_scatter_are_found_and_outliers_are_not(weekly):
    samples = weekly.take(weekly.station < 120)
    scatter, station = np.sqrt(regression(samples, 0.0).scale.mean()), samples.station
    when = 7.0 * (15 + station)  # at the first 60 stations
    samples.values[:, 0] += 5 * scatter * (samples.days >= when) * (station < 60)
    samples.values[samples.starts[60:90] + 40, 2] += 20 * scatter
    steps = find_steps(samples)
    before, after, true = samples.days[steps.before], samples.days[steps.after], when[steps.after]
    right = (station[steps.after] < 60) & (before <= true) & (true <= after + 7)
    assert right.sum() >= 0.9 * 60
    assert (~right).sum() <= 120 / 20
    assert np.mean(steps.size[right, 0]) == pytest.approx(5 * scatter, rel=0.1)


def test_short_series_share_their_amplitudes(weekly):
    noise = estimate_noise(weekly.take(weekly.days < 90))
    assert not noise.is_own.any()
    assert np.median(noise.flicker) == pytest.approx(4.372, rel=0.1)
