"""Generalised least squares under white and flicker noise, in linear time.

Flicker noise is a sum of first-order Gauss-Markov processes of equal variance, whose time constants
grow fourfold. Its variogram is then that of the stationary form, (2/π)·Σ 1/(2j − 1) over j up to
the lag in days, to 2%. A Kalman filter whitens the design A and the values y together, whatever the
gaps, and so gives [A y]ᵀ·W·[A y] and log det C. Its backward pass tests a step at every epoch.
"""

import math

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.jit import kernel, subroutine

_VARIANCE = math.log(4) / math.pi  # of each process, for an amplitude of one on a day
_DETERMINED = 1e-10  # of its diagonal entry; a smaller pivot is rounding


@kernel
def regress(
    starts: Ints,
    days: Floats,
    fastest: Floats,
    widths: Ints,
    slots: Ints,
    factors: Floats,
    values: Floats,
    variances: Floats,
    share: Floats,
    sums: Floats,
    swept: Floats,
    tests: Floats,
) -> None:
    """Fit each station and component under C = (1 − share)·diag(variances) + share·F.

    `sums` (s, 3, 3) gets log det C + log det AᵀWA, vᵀWv and the redundancy. Unless they are empty,
    `swept` (s, 3, p + 1, p + 1) gets the cofactors, with the estimates as the last row, and `tests`
    (n, 3, 2) what a step at each epoch, and an outlier there, would take from vᵀWv.
    """
    for station in range(len(widths)):
        first, last, width = starts[station], starts[station + 1], widths[station]
        decay = _decay(days[first:last], fastest[station])
        design = np.zeros((last - first, width + 1))
        for row in range(first, last):
            for term in range(slots.shape[1]):
                if slots[row, term] >= 0:
                    design[row - first, slots[row, term]] = factors[row, term]
        gain, weight = np.empty_like(decay), np.empty(last - first)
        innovation = np.empty_like(design)
        for axis in range(values.shape[1]):
            for row in range(first, last):
                design[row - first, width] = values[row, axis]
            own, gram = variances[first:last, axis], np.zeros((width + 1, width + 1))
            logdet = _forward(decay, design, own, share[station, axis], gain, weight, innovation)
            _add_products(innovation, weight, gram)
            more, rank = _sweep(gram)
            sums[station, axis, 0] = logdet + more
            sums[station, axis, 1] = gram[width, width]
            sums[station, axis, 2] = last - first - rank
            if len(swept):
                for i in range(width):
                    swept[station, axis, -1, i] = gram[width, i]
                    for j in range(width):
                        swept[station, axis, i, j] = -gram[i, j]
            if len(tests):
                _backward(decay, gain, weight, innovation, gram, tests[first:last, axis])


@subroutine
def _decay(days: Floats, fastest: float) -> Floats:
    """How much of each process lasts from the epoch before. The slowest outlasts the series."""
    count, slowest = 1, fastest
    while slowest < days[-1] - days[0]:
        count, slowest = count + 1, 4 * slowest
    decay = np.ones((len(days), count))
    for row in range(1, len(days)):
        lasting = math.exp((days[row - 1] - days[row]) / slowest)
        for process in range(count - 1, -1, -1):
            decay[row, process] = lasting
            lasting *= lasting
            lasting = lasting * lasting if lasting > 1e-20 else 0.0
    return decay


@subroutine
def _forward(
    decay: Floats,
    design: Floats,
    variances: Floats,
    share: float,
    gain: Floats,
    weight: Floats,
    innovation: Floats,
) -> float:
    """Fill in each epoch's gain, its innovations and their weight. Returns log det C."""
    count, columns = decay.shape[1], design.shape[1]
    steady = np.full(count, share * _VARIANCE)
    steady[-1] *= 4 / 3  # for all slower ones, which act as a random walk
    known = np.zeros((count, count))  # the steady covariance, less that of the filter
    state, logdet = np.zeros((count, columns)), 0.0
    for row in range(len(design)):
        total = (1 - share) * variances[row]
        for k in range(columns):
            innovation[row, k] = design[row, k]
        for i in range(count):
            spread = steady[i]
            for j in range(count):
                known[i, j] *= decay[row, i] * decay[row, j]
                spread -= known[i, j]
            gain[row, i] = spread
            total += spread
            for k in range(columns):
                state[i, k] *= decay[row, i]
                innovation[row, k] -= state[i, k]
        weight[row] = 1 / total
        logdet += math.log(total)
        for i in range(count):
            gain[row, i] *= weight[row]
        for i in range(count):
            for j in range(count):
                known[i, j] += gain[row, i] * gain[row, j] * total
            for k in range(columns):
                state[i, k] += gain[row, i] * innovation[row, k]
    return logdet


@subroutine
def _add_products(innovation: Floats, weight: Floats, gram: Floats) -> None:
    for row in range(len(weight)):
        for i in range(len(gram)):
            weighted = weight[row] * innovation[row, i]
            for j in range(len(gram)):
                gram[i, j] += weighted * innovation[row, j]


@subroutine
def _sweep(gram: Floats) -> tuple[float, int]:
    """From [[N, b], [bᵀ, yᵀWy]] to [[−Q, x], [xᵀ, vᵀWv]]. Returns log det N, and its rank."""
    size, logdet, rank = len(gram), 0.0, 0
    least = np.empty(size)
    for k in range(size):
        least[k] = _DETERMINED * gram[k, k]
    for k in range(size - 1):
        inverse = 0.0
        if gram[k, k] > least[k]:
            inverse, logdet, rank = 1 / gram[k, k], logdet + math.log(gram[k, k]), rank + 1
        for i in range(size):
            for j in range(size):
                if i != k and j != k:
                    gram[i, j] -= gram[i, k] * gram[k, j] * inverse
        for i in range(size):
            gram[i, k] = gram[k, i] = gram[i, k] * inverse
        gram[k, k] = -inverse
    return logdet, rank


@subroutine
def _backward(
    decay: Floats, gain: Floats, weight: Floats, innovation: Floats, swept: Floats, tests: Floats
) -> None:
    """The disturbance smoother: row i of W·[A y] is u = innovation·weight − gainᵀ·r."""
    count, columns = decay.shape[1], innovation.shape[1]
    r, spread = np.zeros((count, columns)), np.zeros((count, count))  # and r's covariance
    cross, pull = np.zeros(count), np.empty(count)  # r's covariance with Σu, and with −u
    u, summed, step_weight = np.empty(columns), np.zeros(columns), 0.0
    for row in range(len(weight) - 1, -1, -1):
        own, later = weight[row], 0.0  # W's diagonal entry, and the sum of those to its right
        for k in range(columns):
            u[k] = weight[row] * innovation[row, k]
        for i in range(count):
            pull[i] = 0.0
            for j in range(count):
                pull[i] += spread[i, j] * gain[row, j]
            own += gain[row, i] * pull[i]
            later -= gain[row, i] * cross[i]
            for k in range(columns):
                u[k] -= gain[row, i] * r[i, k]
        for k in range(columns):
            summed[k] += u[k]
        step_weight += own + 2 * later
        tests[row, 0] = _reduction(summed, step_weight, swept)
        tests[row, 1] = _reduction(u, own, swept)
        for i in range(count):
            cross[i] = decay[row, i] * (cross[i] - pull[i] + own + later)
            for k in range(columns):
                r[i, k] = decay[row, i] * (r[i, k] + u[k])
            for j in range(count):
                spread[i, j] += own - pull[i] - pull[j]
                spread[i, j] *= decay[row, i] * decay[row, j]


@subroutine
def _reduction(products: Floats, weight: float, swept: Floats) -> float:
    """(sᵀWv)² / sᵀW̃s of a further column s, from sᵀW·[A y] and sᵀWs."""
    width = len(swept) - 1
    score, reduced = products[width], weight
    for i in range(width):
        score -= products[i] * swept[width, i]
        for j in range(width):
            reduced += products[i] * swept[i, j] * products[j]
    return score * score / reduced if reduced > 1e-7 * weight else 0.0
