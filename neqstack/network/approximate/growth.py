"""Place point after point in the plane, the best determined first.

Each observation to a placed point puts a new one on a locus: a ray, a circle, or the arc from
which two targets are seen under an angle. Pairs of loci give candidates and all loci vote on
them. That one rule makes polar points, intersections, resections and free stations.
"""

from cmath import isnan
from math import copysign, inf, log1p, sqrt

import numpy as np

from neqstack.arrays import Ints, Mask
from neqstack.jit import kernel, subroutine
from neqstack.network.approximate.figure import Complexes, Figure, Sketch

# The ranks of tasks, most urgent first. Bearings go before coordinates for orienting a set,
# because an error of position that enters an orientation is magnified by every longer sight.
_BY_BEARING, _BY_OWN_PLACE, _CHECKED, _UNCHECKED, _BY_TARGET, _WEAK, _NEVER = range(7)
_RAY, _CIRCLE, _ARC = range(3)
_MOST = 16  # loci of a point, or votes on an orientation
_RELATIVE, _ABSOLUTE = 1e-3, 0.005  # the misfit expected of a sight: of its length, and in m
_AGREE = 5.0  # in such misfits
_ENOUGH = 4  # loci that check each other; a free station on only two targets has three
# A locus is square·|z|² + Re(conj(linear)·z) + constant = 0, scaled to give distances near it.
# It starts from a, or spans a and b. `value` is its bearing, radius or angle.
_LOCUS = np.dtype(
    [("kind", "i8"), ("square", "f8"), ("constant", "f8"), ("weight", "f8")]
    + [(name, "c16") for name in ("linear", "a", "b", "value")]
)


def grow(figure: Figure, sketch: Sketch, fresh: Ints, goals: Mask, enough: int) -> None:
    """Extend a sketch from its fresh points, until it gains enough goals or nothing is left."""
    tasks = len(sketch.position) + len(sketch.orientation)
    # For each rank a linked list: the task after each task or -1, then the first and the last.
    queues = np.full((_NEVER, tasks + 2), -1)
    work = np.zeros(_MOST, _LOCUS), np.zeros((2, _MOST * _MOST), dtype=complex)
    _grow(figure, sketch, fresh, goals, enough, queues, *work)


@kernel
def _grow(
    figure: Figure,
    sketch: Sketch,
    fresh: Ints,
    goals: Mask,
    enough: int,
    queues: Ints,
    loci: np.ndarray,
    work: Complexes,
) -> None:
    points, rank = len(sketch.position), 0
    for point in fresh:
        _announce(figure, sketch, point, queues)
    while rank < _NEVER and (enough > 0 or rank <= _BY_OWN_PLACE):
        task = queues[rank, -2]
        if task < 0:
            rank += 1
            continue
        queues[rank, -2] = -1 if queues[rank, task] == task else queues[rank, task]
        queues[rank, task] = -1
        if task >= points:
            _orient(figure, sketch, task - points, queues, work)
        elif isnan(sketch.position[task]):
            count, origin = _gather(figure, sketch, task, loci)
            place, grade = _locate(loci, count, work)
            if grade <= rank:
                sketch.position[task] = origin + place
                enough -= goals[task]
                _announce(figure, sketch, task, queues)
            elif grade < _NEVER:
                _push(queues, grade, task)
        rank = 0


@subroutine
def _push(queues: Ints, rank: int, task: int) -> None:
    if queues[rank, task] < 0:
        queues[rank, -2 if queues[rank, -2] < 0 else queues[rank, -1]] = task
        queues[rank, task] = queues[rank, -1] = task


@subroutine
def _announce(figure: Figure, sketch: Sketch, point: int, queues: Ints) -> None:
    """Queue the points and the sets that a newly placed point may settle."""
    points = len(sketch.position)
    for slot in range(figure.first_line[point], figure.first_line[point + 1]):
        line = figure.lines[slot]
        other = figure.low[line] + figure.high[line] - point
        if isnan(sketch.position[other]):
            _push(queues, _CHECKED, other)
            if isnan(sketch.bearing[line]):
                continue
        for ray in range(figure.first_ray[line], figure.first_ray[line + 1]):
            group = figure.ray_set[figure.rays[ray]]
            rank = _BY_OWN_PLACE if figure.station[group] == point else _BY_TARGET
            _push(queues, rank if isnan(sketch.bearing[line]) else _BY_BEARING, points + group)


@subroutine
def _orient(figure: Figure, sketch: Sketch, group: int, queues: Ints, work: Complexes) -> None:
    """Orient a set at a placed station by the votes that agree, and hand on its bearings."""
    points, station, count = len(sketch.position), figure.station[group], 0
    if not isnan(sketch.orientation[group]) or (
        station < points and isnan(sketch.position[station])
    ):
        return
    rays = range(figure.first_of_set[group], figure.first_of_set[group + 1])
    for ray in rays:
        line = figure.ray_line[ray]
        step = sketch.position[figure.high[line]] - sketch.position[figure.low[line]]
        if not isnan(sketch.bearing[line]):
            step = 1e5 * sketch.bearing[line]  # counts as a very long sight
        else:
            step *= sqrt(min(sketch.weight[figure.low[line]], sketch.weight[figure.high[line]]))
        if count < _MOST and abs(step) > 0:
            work[0, count] = step * figure.reading[ray].conjugate() * (1 / abs(step))
            work[1, count] = abs(step) ** 2
            count += 1
    most, best = 0.0, 0j
    for i in range(count):
        agreeing, total = 0, 0j
        for j in range(count):
            if abs(work[0, i] - work[0, j]) < _AGREE * _RELATIVE:
                agreeing, total = agreeing + 1, total + work[0, j] * work[1, j]
        support = agreeing + 0.01 * log1p(abs(total))  # the longer sights break a tie
        if support > most:
            most, best = support, total * (1 / abs(total))
    if count == 0 or isnan(best):  # NaN means "still to do", so the set would come back for ever
        return
    sketch.orientation[group] = best
    for ray in rays:
        line = figure.ray_line[ray]
        if isnan(sketch.bearing[line]):
            sketch.bearing[line] = best * figure.reading[ray]
            _push(queues, _CHECKED, figure.low[line])
            _push(queues, _CHECKED, figure.high[line])
            for slot in range(figure.first_ray[line], figure.first_ray[line + 1]):
                _push(queues, _BY_BEARING, points + figure.ray_set[figure.rays[slot]])


@subroutine
def _gather(figure: Figure, sketch: Sketch, point: int, loci: np.ndarray) -> tuple[int, complex]:
    """List a point's loci about an origin nearby. Give their number and that origin."""
    count, origin = 0, 0j
    for slot in range(figure.first_line[point], figure.first_line[point + 1]):
        line = figure.lines[slot]
        other = figure.low[line] + figure.high[line] - point
        there, weight = sketch.position[other], sketch.weight[other]
        if isnan(there) or count >= _MOST - 6:  # leave room for arcs
            continue
        origin = origin if count else there
        a, radius = there - origin, figure.length[line]
        bearing = sketch.bearing[line] * (1.0 if point == figure.high[line] else -1.0)
        if not isnan(bearing):
            it, count = loci[count], count + 1
            it.kind, it.a, it.b, it.value, it.weight = _RAY, a, a, bearing, weight
            it.square, it.linear, it.constant = 0.0, 1j * bearing, -_dot(1j * bearing, a)
        if radius > 0:
            it, count = loci[count], count + 1
            it.kind, it.a, it.b, it.value, it.weight = _CIRCLE, a, a, radius, weight
            it.square, it.linear = 0.5 / radius, a * (-1 / radius)
            it.constant = (_dot(a, a) - radius * radius) * it.square
    for slot in range(figure.first_set[point], figure.first_set[point + 1]):
        group, a, before, weight = figure.sets[slot], 0j, 0j, 0.0
        for ray in range(figure.first_of_set[group], figure.first_of_set[group + 1]):
            line = figure.ray_line[ray]
            other = figure.low[line] + figure.high[line] - point
            there = sketch.position[other]
            if isnan(there) or count == _MOST:
                continue
            origin = there if count == 0 and before == 0 else origin
            b = there - origin
            reading = figure.reading[ray] * (1.0 if point == figure.low[line] else -1.0)
            if before != 0 and a != b:
                it, count = loci[count], count + 1
                it.kind, it.a, it.b, it.value = _ARC, a, b, reading * before.conjugate()
                turn = it.value.conjugate() * (1 / abs(b - a))
                it.square, it.linear = turn.imag, 1j * (b * turn - a * turn.conjugate())
                it.constant = (b * a.conjugate() * turn).imag
                it.weight = min(weight, sketch.weight[other])
            a, before, weight = b, reading, sketch.weight[other]
    return count, origin


@subroutine
def _locate(loci: np.ndarray, count: int, work: Complexes) -> tuple[complex, int]:
    """The candidate that fits the loci best, and the rank at which it may be accepted."""
    found, least, best = 0, inf, 0j
    for i in range(count):
        for j in range(i):
            for z in _intersect(loci[i], loci[j]):
                cost = 0.0
                for k in range(count):
                    cost += log1p(_misfit(loci[k], z)[0] ** 2)
                work[0, found], work[1, found], found = z, cost, found + 1
                if cost < least:
                    least, best = cost, z
    if least == inf or (count == 2 and least > 10):
        return best, _NEVER
    agreeing, derived, circles, nearest, skew, lead = 0, 0, 0, inf, 0j, inf
    for k in range(count):
        it = loci[k]
        nearest, circles = min(nearest, abs(best - it.a)), circles + (it.kind == _CIRCLE)
        if _misfit(it, best)[0] < _AGREE:
            normal, derived = 2 * it.square * best + it.linear, derived + (it.weight == 1)
            agreeing, skew = agreeing + 1, skew + normal * normal * (1 / _dot(normal, normal))
    for k in range(found):
        if abs(work[0, k] - best) > 0.05 * nearest + _ABSOLUTE and work[1, k].real < least + lead:
            lead = work[1, k].real - least
    gradient_cofactor = agreeing - abs(skew)  # 1 - |cos| for two loci that cross at an angle
    mirrored = (lead < 3 and agreeing == count) or (lead < 0.5 and circles == count)
    if mirrored or (agreeing == count and gradient_cofactor < 1e-6):
        return best, _NEVER
    if lead < 3 or gradient_cofactor < 0.05 or (agreeing < 3 <= count):
        return best, _WEAK
    for _ in range(3):
        best = _refine(loci, count, best)
    if 0 < derived < min(agreeing, _ENOUGH):  # wait for more of the chain, which drifts as a whole
        return best, _BY_TARGET
    return best, _CHECKED if agreeing >= _ENOUGH else _UNCHECKED


@subroutine
def _intersect(one: np.record, two: np.record) -> tuple[complex, complex]:
    """Where two loci cross, or come closest. A crossing that does not exist is not finite."""
    if abs(one.square) < abs(two.square):
        one, two = two, one
    share = two.square / one.square if one.square else 0.0
    normal = two.linear - share * one.linear  # of the straight line through both crossings
    foot = normal * ((share * one.constant - two.constant) / _dot(normal, normal))
    along = normal * 1j * (1 / abs(normal))
    b = _dot(one.linear, along)
    c = one.square * _dot(foot, foot) + _dot(one.linear, foot) + one.constant
    root = sqrt(max(b * b - 4 * one.square * c, 0.0))
    q = -(b + copysign(root, b)) / 2
    far = foot + along * (q / one.square)
    return far, foot + along * (c / q) if root else far


@subroutine
def _misfit(it: np.record, z: complex) -> tuple[float, float]:
    """How far z is off a locus in expected misfits, and the size of one of those in m."""
    reach = abs(z - it.a)
    if it.kind == _ARC:
        angle, span = (it.b - z) * (it.a - z).conjugate(), abs(it.b - it.a)
        if min(reach, abs(z - it.b)) < 1e-5 * span:  # arcs also meet at their own ends
            return inf, 1.0
        size = abs(angle)
        return abs(angle * (1 / size) - it.value) / _RELATIVE, _RELATIVE * size / span + _ABSOLUTE
    if it.kind == _CIRCLE:
        expected = _RELATIVE * it.value.real + _ABSOLUTE
        return abs(reach - it.value.real) / expected, expected
    expected = _RELATIVE * reach + _ABSOLUTE
    return abs(z - it.a - reach * it.value) / expected, expected


@subroutine
def _refine(loci: np.ndarray, count: int, z: complex) -> complex:
    """One step of least squares on the loci that agree: trace·dz + skew·conj(dz) = 2·pull."""
    trace, skew, pull = 0.0, 0j, 0j
    for k in range(count):
        it = loci[k]
        misfit, expected = _misfit(it, z)
        if misfit < _AGREE:
            normal, weight = 2 * it.square * z + it.linear, it.weight / (expected * expected)
            trace, skew = trace + weight * _dot(normal, normal), skew + weight * normal * normal
            pull -= weight * normal * (it.square * _dot(z, z) + _dot(it.linear, z) + it.constant)
    trace *= 1 + 1e-12  # rounding must not make it singular
    return z + (trace * pull - skew * pull.conjugate()) * (2 / (trace * trace - _dot(skew, skew)))


@subroutine
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag
