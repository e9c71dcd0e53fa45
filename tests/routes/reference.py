"""The whole job by the textbook: dense, with NumPy alone and nothing from the package.

Every observation is a function of its points' positions. Every position is a sum of terms, each a
matrix times a block of unknowns. So a new kind of observation is one entry in `MODELS`, and a new
term of the model is one `yield` in `Model.terms`.

`adjust` rejects and reweights under conditions on the defect alone, and then applies the datum.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag

from tests.solutions import START, relaxed, relaxed_covariance

YEAR = np.timedelta64(31_557_600, "s")
GON = 200 / np.pi
MAS = np.degrees(1.0) * 3.6e6
CONTROL = "control"  # the input to which weighted control belongs
MOTIONS = ("tx", "ty", "tz", "rx", "ry", "rz", "scale")
FAMILIES = {"T": MOTIONS[:3], "R": MOTIONS[3:6], "S": MOTIONS[6:]}
WAVES = ("annual_cos", "annual_sin", "semiannual_cos", "semiannual_sin")


class Borderline(Exception):
    """The data leave a decision so close that two right programs might differ."""


@dataclass(frozen=True, eq=False)
class Observation:
    """Correlated components: a height difference, a baseline, a reading, or a whole solution."""

    kind: str  # in MODELS
    points: tuple[str, ...]
    value: np.ndarray
    covariance: np.ndarray
    input: str
    date: np.datetime64 | None = None
    group: str | None = None
    name: object = None  # its key among the results

    @property
    def is_single(self):
        """A row of a table, as against a solution or control."""
        return self.kind not in ("positions", "velocity")


@dataclass(frozen=True)
class Known:
    """A control point, or an approximate value."""

    position: np.ndarray
    sigma: float = 0.0
    velocity: np.ndarray | None = None
    sigma_velocity: float = 0.0
    epoch: np.datetime64 | None = None


@dataclass(frozen=True)
class Options:
    """As the package names them, but with the contents of files in place of files."""

    datum: str | None = None
    control: dict[str, Known] = field(default_factory=dict)
    conditions: str | None = None
    check_control: bool = False
    epoch: np.datetime64 | None = None
    helmert: str | None = None
    velocities: bool = False
    seasonal: bool = False
    discontinuities: dict[str, np.datetime64] = field(default_factory=dict)
    separate_velocities: bool = False
    post_seismic: dict[str, tuple] = field(default_factory=dict)  # as `write_models` takes them
    reject: float | None = None
    reject_by: str = "observation"
    variance_components: bool = False
    components_by: str = "group"
    robust: bool = False
    robust_limit: float = 2.0
    sigmas: str = "aposteriori"


@dataclass
class Result:
    """What a job publishes. None stands for what a route does not give."""

    values: dict  # by point, segment and column of points.csv
    sigmas: dict
    dof: int
    vtpv: float
    epoch: np.datetime64 | None = None
    w: dict | None = None  # by the observation's name and the component's number
    station_w: dict | None = None  # by input, point, occasion's number and component's number
    rejected: set | None = None  # names of observations, and pairs of input and point
    factors: dict | None = None  # by group or input
    helmert: dict | None = None  # by input and column of inputs.csv
    helmert_sigmas: dict | None = None
    variance_scale: float = 1.0  # that the sigmas carry


# Each model takes its points' positions, and gives the computed value and its derivatives.


def _difference(at):
    return at[1] - at[0], np.hstack([-np.eye(at.shape[1]), np.eye(at.shape[1])])


def _positions(at):
    return at.ravel(), np.eye(at.size)


def _ellipsoidal_dh(at):
    start, end = (geodetic(each)[2] for each in at)
    return np.array([end - start]), np.array(
        [[*-east_north_up(at[0])[2], *east_north_up(at[1])[2]]]
    )


def _sighted(value, gradient):
    return np.array([value]), np.array([[*-gradient, *gradient]])


def _slope(at):
    sight = at[1] - at[0]
    return _sighted(np.linalg.norm(sight), sight / np.linalg.norm(sight))


def _direction(at):
    east, north, _ = at[1] - at[0]
    gradient = np.array([north, -east, 0.0]) / (east**2 + north**2)
    return _sighted(GON * np.arctan2(east, north), GON * gradient)


def _zenith(at):
    east, north, up = at[1] - at[0]
    level = np.hypot(east, north)
    gradient = np.array([east * up / level, north * up / level, -level]) / (level**2 + up**2)
    return _sighted(GON * np.arctan2(level, up), GON * gradient)


MODELS = {
    "dh": _difference,
    "ellipsoidal dh": _ellipsoidal_dh,
    "baseline": _difference,
    "positions": _positions,
    "velocity": _positions,
    "slope": _slope,
    "direction": _direction,
    "zenith": _zenith,
}


def similarity(lever):
    """How each of the motions moves a point. A height knows only the vertical translation."""
    if len(lever) == 1:
        return {"tz": np.ones(1)}
    x, y, z = lever
    turns = [[0, -z, y], [z, 0, -x], [-y, x, 0]]
    return dict(zip(MOTIONS, np.array([*np.eye(3), *turns, lever]), strict=True))


def waves(date):
    """The factor of each of `WAVES`."""
    angle = 2 * np.pi * ((date - np.datetime64("2015-01-01")) / YEAR)
    return np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])


def motions_in(letters):
    return [motion for letter in letters or "" for motion in FAMILIES[letter]]


def geodetic(position):
    """Latitude, longitude and height on GRS80."""
    (x, y, z), square, lat = position, 0.00669438002290, 0.0
    for _ in range(8):
        normal = 6378137.0 / math.sqrt(1 - square * math.sin(lat) ** 2)
        lat = math.atan2(z + square * normal * math.sin(lat), math.hypot(x, y))
    return lat, math.atan2(y, x), math.hypot(x, y) / math.cos(lat) - normal


def east_north_up(position):
    """The axes as rows. Away from the Earth's surface, the coordinates' own."""
    if np.linalg.norm(position) < 6e6:
        return np.eye(len(position))
    lat, lon, _ = geodetic(position)
    (sin, cos), east = (math.sin(lat), math.cos(lat)), [-math.sin(lon), math.cos(lon), 0.0]
    outward = np.array([east[1], -east[0], 0.0])
    return np.array([east, [0, 0, cos] - sin * outward, [0, 0, sin] + cos * outward])


def default_epoch(observations, velocities):
    """The mean over each solution and each distinct date of rows. With velocities, that day."""
    dates = [each.date for each in observations if not each.is_single]
    dates += {each.date for each in observations if each.is_single and each.date is not None}
    if not dates:
        return None
    mean = np.datetime64(round(np.array(dates, "datetime64[s]").astype(np.int64).mean()), "s")
    return mean.astype("datetime64[D]").astype("datetime64[s]") if velocities else mean


class Model:
    """What a point's position in an observation is, in terms of the unknowns.

    A block of unknowns has a key that begins with its kind. Positions are corrections to `start`.
    """

    def __init__(self, observations, start, options):
        self.start, self.options = start, options
        self.epoch = options.epoch or default_epoch(observations, options.velocities)
        self.centre = np.mean(list(start.values()), axis=0)
        self.radius = np.ptp(list(start.values()), axis=0).max()
        self.unit = np.eye(len(self.centre))
        self.motions = {p: similarity((at - self.centre) / self.radius) for p, at in start.items()}
        self.detached = set()  # (input, point): the station has unknowns of its own there
        dates = defaultdict(set)
        for each in observations:
            for point in each.points:
                dates[point, self.segment(point, each.date)].add(each.date)
        moving = {self.velocity(*key) for key, seen in dates.items() if len(seen) > 1}
        self.lone = {
            key for key in dates if options.velocities and self.velocity(*key) not in moving
        }
        # The drawn stations have either many dates over years, or a few.
        seen = Counter(point for (point, _), own in dates.items() for _ in own)
        self.swaying = {point for point in seen if options.seasonal and seen[point] >= 12}

    def occasion(self, observation):
        """Where time matters, an input has each station once for each of its dates."""
        kinematic = self.options.velocities or self.options.discontinuities
        return observation.date if kinematic else None

    def segment(self, point, date):
        jump = self.options.discontinuities.get(point)
        return 1 if jump is None or date < jump else 2

    def velocity(self, point, segment):
        return "velocity", point, segment if self.options.separate_velocities else 1

    def terms(self, observation, point):
        """Pairs of a block of unknowns and the matrix by which it moves the point."""
        options, date = self.options, observation.date
        segment = self.segment(point, date)
        if observation.kind == "velocity":
            yield self.velocity(point, segment), self.unit
        elif (observation.input, point) in self.detached or (point, segment) in self.lone:
            yield ("detached", observation.input, point, self.occasion(observation)), self.unit
        else:
            yield ("position", point, segment), self.unit
            if options.velocities:
                yield self.velocity(point, segment), (date - self.epoch) / YEAR * self.unit
            if point in self.swaying and observation.input != CONTROL:
                for wave, factor in zip(WAVES, waves(date), strict=True):
                    yield (wave, point), factor * self.unit
        if observation.input != CONTROL:
            for motion in motions_in(options.helmert):
                if not (observation.is_single and motion in FAMILIES["T"]):
                    yield (
                        ("helmert", observation.input, motion),
                        self.motions[point][motion][:, None],
                    )

    def linearise(self, observation, found):
        """A and l of v = A·x − l, about the unknowns found so far, and the model's derivatives."""
        terms = [list(self.terms(observation, point)) for point in observation.points]
        moves = np.array(
            [sum(m @ found.get(key, np.zeros(m.shape[1])) for key, m in own) for own in terms]
        )
        start = np.array([self.start[point] for point in observation.points])
        at = moves if observation.kind == "velocity" else start + moves
        computed, jacobian = MODELS[observation.kind](at)
        by_point = jacobian.reshape(len(computed), *at.shape).swapaxes(0, 1)
        design = defaultdict(float)
        for own, derivative in zip(terms, by_point, strict=True):
            for key, matrix in own:
                design[key] = design[key] + derivative @ matrix
        misclosure = observation.value - computed + jacobian @ moves.ravel()
        if observation.kind == "direction":
            design["orientation", observation.input, observation.points[0]] = -np.ones((1, 1))
            misclosure = (misclosure + 200) % 400 - 200
        return design, misclosure, by_point


def _slices(sizes):
    ends = np.cumsum(list(sizes.values()), dtype=int)
    return {key: slice(end - sizes[key], end) for key, end in zip(sizes, ends, strict=True)}


class Equations:
    """All observation equations, with their a priori weights."""

    def __init__(self, model, observations, found):
        self.model, self.observations = model, observations
        parts = [model.linearise(each, found) for each in observations]
        self.rows = _slices({each: len(each.value) for each in observations})
        self.columns = _slices({k: m.shape[1] for design, *_ in parts for k, m in design.items()})
        self.misclosure = np.concatenate([misclosure for _, misclosure, _ in parts])
        count, self.size = len(self.misclosure), max(each.stop for each in self.columns.values())
        self.design, self.weight = np.zeros((count, self.size)), np.zeros((count, count))
        self.shifts = defaultdict(lambda: np.zeros((count, len(model.unit))))
        for (each, rows), (design, _, by_point) in zip(self.rows.items(), parts, strict=True):
            self.weight[rows, rows] = np.linalg.inv(each.covariance)
            for key, matrix in design.items():
                self.design[rows, self.columns[key]] = matrix
            for point, derivative in zip(each.points, by_point, strict=True):
                self.shifts[each.input, point, model.occasion(each)][rows] = derivative

    def blocks(self, *kinds):
        return [key for key in self.columns if key[0] in kinds]

    def rows_of(self, observations):
        return np.r_[tuple(self.rows[each] for each in observations)]

    def motion(self, kind, name, blocks=None):
        """One motion of the positions, or of the velocities, at these blocks or at all."""
        vector = np.zeros(self.size)
        for key in self.blocks(kind):
            if blocks is None or key in blocks:
                vector[self.columns[key]] = self.model.motions[key[1]].get(name, 0.0)
        return vector

    @cached_property
    def defect(self):
        """The motions that change no observation, or whose effect the other unknowns take up."""
        others = np.ones(self.size, dtype=bool)
        for key in self.blocks("position", "velocity", *WAVES):
            others[self.columns[key]] = False
        design = np.sqrt(np.diag(self.weight))[:, None] * self.design
        basis, defect = np.linalg.qr(design[:, others])[0], []
        for kind in ("position", "velocity"):
            for name in MOTIONS:
                motion = self.motion(kind, name)
                effect = design @ motion
                left = np.linalg.norm(effect - basis @ (basis.T @ effect))
                if left < 1e-4 * np.linalg.norm(np.abs(design) @ np.abs(motion)):
                    defect.append((kind, name))
        return defect

    @cached_property
    def inner_conditions(self):
        """Conditions G·x = g on the defect alone."""
        rows = np.array([self.motion(*each) for each in self.defect]).reshape(-1, self.size)
        return rows, np.zeros(len(rows))

    def with_waves(self, conditions, asked=(), points=None):
        """Add that these points have no net seasonal motion, of those asked for or free in rate."""
        names = {*asked, *(name for kind, name in self.defect if kind == "velocity")}
        blocks = [key for key in self.blocks(*WAVES) if not points or key[1] in points]
        more = [self.motion(wave, name, blocks) for wave in WAVES for name in names if blocks]
        return np.vstack([conditions[0], *more]), np.append(conditions[1], np.zeros(len(more)))


class Fit:
    """Least squares under conditions G·x = g, with each observation's weight times its share."""

    def __init__(self, equations, share, conditions):
        self.equations, design = equations, equations.design
        self.share = np.concatenate([[share[o]] * len(o.value) for o in equations.observations])
        self.weight = self.share[:, None] * equations.weight
        self.weighted = self.weight @ design
        normal = design.T @ self.weighted
        border, target = (np.median(np.diag(normal)) * each for each in conditions)
        corner, size = np.zeros((len(border),) * 2), equations.size
        inverse = np.linalg.inv(np.block([[normal, border.T], [border, corner]]))
        self.cofactors = inverse[:size, :size]
        self.x, multipliers = np.zeros(size), np.zeros(len(border))
        for _ in range(2):  # the second step clears the first one's rounding
            pull = self.weighted.T @ (equations.misclosure - design @ self.x)
            step = inverse @ np.append(pull - border.T @ multipliers, target - border @ self.x)
            self.x, multipliers = self.x + step[:size], multipliers + step[size:]
        self.residual = design @ self.x - equations.misclosure
        self.gradient = self.weight @ self.residual
        self.squares = self.residual * self.gradient
        spread = self.weighted @ self.cofactors
        self.redundancy = (self.share > 0) - (spread * design).sum(axis=1)
        self.dof = np.count_nonzero(self.share) - size + len(border)
        own = np.diag(self.weight)
        self.root = _root(own - (spread * self.weighted).sum(axis=1), own)
        self.w = self.gradient / self.root

    def worst_w(self, observation):
        """NaN where nothing checks it."""
        return np.fmax.reduce(np.abs(self.w[self.equations.rows[observation]]))

    def station_w(self, name, point, occasion):
        """Baarda's test of a shift of one station in one input, to the east, north and up."""
        equations, model = self.equations, self.equations.model
        if any(o.input == name and o.kind == "ellipsoidal dh" for o in equations.rows):
            return np.full(3, np.nan)  # levelling alone does not place a station
        position = model.start[point] + self.x[equations.columns["position", point, 1]]
        shift = equations.shifts[name, point, occasion] @ east_north_up(position).T
        own, pull = np.diag(shift.T @ self.weight @ shift), self.weighted.T @ shift
        return shift.T @ self.gradient / _root(own - np.diag(pull.T @ self.cofactors @ pull), own)

    def alone(self, name):
        """vᵀPv and the degrees of freedom of one input without the others."""
        equations = self.equations
        rows = equations.rows_of(each for each in equations.observations if each.input == name)
        rows = rows[self.share[rows] > 0]
        own = [equations.design[:, equations.columns[k]] for k in equations.blocks("orientation")]
        whiten = np.linalg.cholesky(self.weight[np.ix_(rows, rows)]).T
        design = whiten @ np.hstack([*equations.shifts.values(), *own])[rows]
        design = design[:, design.any(axis=0)]
        basis, sizes, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0))
        left = basis[:, np.count_nonzero(sizes > 1e-5) :].T @ whiten @ self.residual[rows]
        return left @ left, len(left)

    def shifted(self, name):
        """What a further unknown translation of one input would take from vᵀPv and the dof."""
        shift = sum(each for key, each in self.equations.shifts.items() if key[0] == name)
        sizes, axes = np.linalg.eigh(shift.T @ self.weight @ shift)
        sensed = sizes > 1.0
        shift = shift @ axes[:, sensed] / np.sqrt(sizes[sensed])
        score, pull = shift.T @ self.gradient, self.weighted.T @ shift
        return np.array([score @ score, sensed.sum() - np.trace(pull.T @ self.cofactors @ pull)])


def _root(cofactor, weight):
    return np.sqrt(np.where(cofactor > 1e-7 * weight, cofactor, np.nan))


class Adjustment:
    """The state of one job: the weights, what is rejected, and the point of linearisation."""

    def __init__(self, observations, start, options):
        self.observations, self.options = observations, options
        self.model = Model(observations, start, options)
        self.is_linear = all(MODELS[o.kind] in (_difference, _positions) for o in observations)
        self.share = defaultdict(lambda: 1.0)  # of each observation's a priori weight
        self.rejected = set()  # observations, and pairs of input and point
        self.factors = {}
        self.found = {}
        self.equations = Equations(self.model, observations, self.found)

    def solve(self, conditions, again=False):
        """Gauss-Newton. `conditions` gives G and g for the equations."""
        for _ in range(20):
            if again:
                self.equations = Equations(self.model, self.observations, self.found)
            fit = Fit(self.equations, self.share, conditions(self.equations))
            found = {key: fit.x[columns] for key, columns in self.equations.columns.items()}
            moved = max(np.abs(x - self.found.get(key, 0)).max() for key, x in found.items())
            if self.is_linear or moved < 1e-6:
                return fit
            self.found, again = found, True
        raise AssertionError("Gauss-Newton does not converge")

    def free(self, again=False):
        return self.solve(lambda equations: equations.with_waves(equations.inner_conditions), again)

    # Rejection

    def exceeds(self, w):
        if 0.85 < w / self.options.reject < 1.15:
            raise Borderline(f"|w| = {w:.2f}")
        return w > self.options.reject

    def snoop(self, candidates, solve):
        """Remove the observation with the largest |w| while that exceeds the limit."""
        while candidates:
            fit = solve()
            sizes = np.nan_to_num([fit.worst_w(each) for each in candidates])
            if not self.exceeds(sizes.max()):
                break
            if np.count_nonzero(sizes > 0.99 * sizes.max()) > 1:
                raise Borderline("two observations explain the misclosure alike")
            worst = candidates[sizes.argmax()]
            self.share[worst] = 0.0
            self.rejected.add(worst)

    def stations(self):
        """Input, point and occasion of all that takes part in the combination."""
        model = self.model
        return sorted(
            {
                (each.input, point, model.occasion(each))
                for each in self.observations
                for point in each.points
                if each.input != CONTROL and (each.input, point) not in model.detached
                if (point, model.segment(point, each.date)) not in model.lone
            }
        )

    def reject_stations(self):
        """A round takes one station from an input and one input from a station, at most."""
        while True:
            fit, stations = self.free(again=True), self.stations()
            size = {each: np.nan_to_num(np.abs(fit.station_w(*each))).max() for each in stations}
            seen = Counter(each[1] for each in stations)
            unknowns = Counter(
                key[1] for key in self.equations.blocks("position", "velocity", *WAVES)
            )
            judged = [each for each in stations if seen[each[1]] > unknowns[each[1]] + 1]
            worst = max((size[each] for each in judged), default=0.0)
            if not self.exceeds(worst):
                return
            for each in judged:
                rivals = [size[o] for o in judged if o[0] == each[0] or o[1] == each[1]]
                if size[each] >= max(*rivals, worst / 2) and self.exceeds(size[each]):
                    self.rejected.add(each[:2])
                    self.model.detached.add(each[:2])

    # Reweighting

    def members(self):
        """The observations that share each variance factor."""
        members, by_input = defaultdict(list), self.options.components_by == "input"
        for each in self.observations:
            if each.input != CONTROL and (by_input or each.is_single):
                members[each.input if by_input else each.group].append(each)
        return members

    def variance_components(self):
        """Förstner's iteration. For an input, only its scatter about the combination counts."""
        members, fit = self.members(), self.free()
        rows = {name: self.equations.rows_of(own) for name, own in members.items()}
        by_input = self.options.components_by == "input"
        alone = {name: fit.alone(name) if by_input else (0.0, 0) for name in members}
        for _ in range(50):
            fit, steps = self.free(), {}
            for name, (vtpv, dof) in alone.items():
                vtpv, dof = np.add((vtpv, dof), fit.shifted(name) if by_input else 0)
                redundancy = fit.redundancy[rows[name]].sum() - dof
                if redundancy < 2:
                    raise Borderline(f"{name} has too little redundancy for a variance factor")
                steps[name] = (fit.squares[rows[name]].sum() - vtpv) / redundancy
            if all(abs(step - 1) < 1e-5 for step in steps.values()):
                return
            for name, step in steps.items():
                self.factors[name] = self.factors.get(name, 1.0) * step
                alone[name] = alone[name][0] / step, alone[name][1]
                for each in members[name]:
                    self.share[each] /= step
        raise Borderline("the variance components settle slowly")

    def huber(self, candidates, solve):
        """An observation keeps the share limit/|w|, w being its residual over its first sigma."""
        first, limit = solve(), self.options.robust_limit
        candidates = [each for each in candidates if self.share[each]]
        for _ in range(60):
            w = np.nan_to_num(np.abs(first.weight @ solve().residual / first.root))
            shares = {o: limit / max(limit, w[self.equations.rows[o]].max()) for o in candidates}
            if all(abs(share / self.share[o] - 1) < 1e-5 for o, share in shares.items()):
                return
            self.share.update(shares)
        raise Borderline("the robust weights settle slowly")

    def screen(self):
        """Reject and reweight, under conditions on the defect alone."""
        options, singles = self.options, [each for each in self.observations if each.is_single]
        while True:
            before = len(self.rejected)
            if options.reject and options.reject_by == "station":
                self.reject_stations()
            elif options.reject:
                self.snoop(singles, self.free)
            if not options.variance_components or (self.factors and len(self.rejected) == before):
                break
            self.variance_components()
        if options.robust:
            self.huber(singles, self.free)

    # The datum

    def given(self, known):
        """The unknowns' values according to some points, each in the segment of its epoch."""
        model, given = self.model, {}
        for point, each in known.items():
            segment, position = model.segment(point, each.epoch), each.position
            if each.velocity is not None:
                position = position + (model.epoch - each.epoch) / YEAR * each.velocity
                given[model.velocity(point, segment)] = each.velocity
            given["position", point, segment] = position - model.start[point]
        return {key: value for key, value in given.items() if key in self.equations.columns}

    def apriori(self):
        """Each segment as the earliest input that holds it gives it, and standing still.

        A solution gives its estimates, and a table the approximate values that came with it.
        """
        model, given = self.model, {}
        approximate = self.given(self.options.control)
        observed = [each for each in self.observations if each.input != CONTROL]
        for each in sorted(observed, key=lambda each: each.input):  # named in the order of time
            for number, point in enumerate(each.points):
                segment = model.segment(point, each.date)
                value = approximate.get(("position", point, 1))
                if not each.is_single:
                    value = each.value.reshape(-1, 3)[number] - model.start[point]
                if value is not None and (each.input, point) not in model.detached:
                    given.setdefault(("position", point, segment), value)
                    given.setdefault(model.velocity(point, segment), np.zeros(3))
        return {key: value for key, value in given.items() if key in self.equations.columns}

    def weighted_control(self):
        model = self.model
        for point, each in self.options.control.items():
            position, variance = each.position, each.sigma**2
            if self.options.velocities:
                covariance = each.sigma_velocity**2 * model.unit
                yield Observation(
                    "velocity", (point,), each.velocity, covariance, CONTROL, each.epoch
                )
            elif each.velocity is not None:
                years = (model.epoch - each.epoch) / YEAR
                position = position + years * each.velocity
                variance += (years * each.sigma_velocity) ** 2
            covariance, name = variance * model.unit, (CONTROL, point)
            yield Observation(
                "positions", (point,), position, covariance, CONTROL, each.epoch, None, name
            )

    def datum(self, equations):
        """G and g."""
        options = self.options
        asked = motions_in(options.conditions or ("T" if options.datum else ""))
        points = None if options.datum == "free" else options.control
        return equations.with_waves(self.linear_datum(equations), asked, points)

    def linear_datum(self, equations):
        """Those on positions and velocities. Weighted control needs none."""
        options, given = self.options, self.given(self.options.control)
        if options.datum == "weighted":
            return equations.inner_conditions
        if options.datum in (None, "free"):
            origin = {
                key: -self.model.start[key[1]] * (key[0] == "position")
                for key in equations.blocks("position", "velocity")
            }
            given = (self.apriori() | given) or origin
        target = np.zeros(equations.size)
        for key, value in given.items():
            target[equations.columns[key]] = value
        if options.datum == "fixed":
            rows = np.vstack([np.eye(equations.size)[equations.columns[key]] for key in given])
            return rows, rows @ target
        asked = motions_in(options.conditions or ("T" if options.datum else ""))
        wanted = {(kind, name) for kind in ("position", "velocity") for name in asked}
        wanted = sorted(wanted | set(equations.defect))
        if bends := any(name not in FAMILIES["T"] for _, name in wanted):
            # Only a point with given values for all its segments can hold a rotation or a scale.
            blocks = equations.blocks("position", "velocity")
            lacking = {key[1] for key in blocks if key not in given and key[0] == "position"}
            given = [key for key in given if options.datum == "minimal" or key[1] not in lacking]
        rows = np.array([equations.motion(*each, given) for each in wanted])
        rows = rows.reshape(-1, equations.size)
        rows = rows[rows.any(axis=1)]
        if options.datum == "minimal" or bends:
            return rows, rows @ target
        # A free network has its conditions on all points, and its place from the given ones.
        inner = np.array([equations.motion(*each) for each in wanted]).reshape(-1, equations.size)
        inner = inner[inner.any(axis=1)]
        placed = equations.with_waves((rows, rows @ target), asked)
        return inner, inner @ Fit(equations, self.share, placed).x

    def constrain(self):
        """Apply the datum. Now only what the free network could not test is screened."""
        options, fit = self.options, self.free()
        singles = [each for each in self.observations if each.is_single and self.share[each]]
        unchecked = [each for each in singles if np.isnan(fit.worst_w(each))]
        trusted = options.datum in ("fixed", "weighted") and not options.check_control
        candidates = unchecked if trusted else []
        if options.datum == "weighted":
            control = list(self.weighted_control())
            self.observations, candidates = self.observations + control, candidates + control
            self.equations = Equations(self.model, self.observations, self.found)

        def solve():
            return self.solve(self.datum)

        if options.reject and options.reject_by == "observation":
            self.snoop(candidates, solve)
        if options.robust:
            self.huber(candidates, solve)
        return solve()

    # The results

    def statistics(self, fit):
        """vᵀPv, the degrees of freedom, and the factor on the variances."""
        options, vtpv, dof = self.options, fit.squares.sum(), fit.dof
        if options.variance_components and options.components_by == "input":
            for name in self.members():
                own_vtpv, own_dof = fit.alone(name)
                vtpv, dof = vtpv - own_vtpv, dof - own_dof
            shifts = sum(map(fit.shifted, self.members()))
            vtpv, dof = vtpv - shifts[0], dof - round(shifts[1])
        if options.sigmas == "apriori":
            return vtpv, dof, 1.0
        if not options.robust:
            return vtpv, dof, vtpv / dof
        # Residuals cut off at c, over E[min(z², c²)] of a standard normal z.
        c = options.robust_limit
        outside, density = math.erfc(c / 2**0.5), math.exp(-(c**2) / 2) / (2 * math.pi) ** 0.5
        left = 1 - outside - 2 * c * density + c**2 * outside
        solutions = [o for o in self.observations if not o.is_single and o.input != CONTROL]
        uncut = sum(fit.squares[self.equations.rows[each]].sum() for each in solutions)
        return vtpv, dof, ((fit.share @ fit.squares - uncut) / left + uncut) / dof

    def transformations(self):
        """Each parameter of X′ = X + T + D·X + R × X as a row that multiplies the unknowns."""
        model, equations, rows = self.model, self.equations, {}
        for key in equations.blocks("helmert"):
            _, name, motion = key
            unknown = np.eye(equations.size)[equations.columns[key].start]
            if motion not in FAMILIES["T"]:
                column, unit = ("scale_ppb", 1e9) if motion == "scale" else (f"{motion}_mas", MAS)
                rows[name, column] = unit * unknown / model.radius
            at_geocentre = similarity(-model.centre / model.radius)[motion]
            for axis, move in zip(FAMILIES["T"], at_geocentre, strict=True):
                if ("helmert", name, axis) in equations.columns:
                    column = name, f"{axis}_mm"
                    rows[column] = rows.get(column, 0.0) + 1e3 * move * unknown
        return rows

    def result(self, fit):
        model, equations = self.model, self.equations
        vtpv, dof, scale = self.statistics(fit)
        result = Result({}, {}, dof, vtpv, model.epoch, variance_scale=scale)
        sigmas = np.sqrt(scale * np.diag(fit.cofactors).clip(0))
        axes = ["height"] if len(model.unit) == 1 else "xyz"
        for key in equations.blocks("position"):
            _, point, segment = key
            blocks = [("{}_m", key, model.start[point])]
            blocks += [("v{}_m_yr", model.velocity(point, segment), 0.0)] * self.options.velocities
            for header, block, start in blocks:
                names = [(point, segment, header.format(axis)) for axis in axes]
                result.values |= zip(names, start + fit.x[equations.columns[block]], strict=True)
                result.sigmas |= zip(names, sigmas[equations.columns[block]], strict=True)
        for wave, point in equations.blocks(*WAVES):
            own = equations.columns[wave, point]
            local = east_north_up(
                model.start[point] + fit.x[equations.columns["position", point, 1]]
            )
            names = [(point, 0, f"{wave}_{axis}_m") for axis in ("east", "north", "up")]
            variances = scale * np.diag(local @ fit.cofactors[own, own] @ local.T)
            result.values |= zip(names, local @ fit.x[own], strict=True)
            result.sigmas |= zip(names, np.sqrt(variances), strict=True)
        result.w = {
            (each.name, component): w
            for each, rows in equations.rows.items()
            if each.name and each not in self.rejected
            for component, w in enumerate(fit.w[rows])
        }
        result.station_w = {
            (*station, number, component): w
            for station, occasions in groupby(self.stations(), key=lambda each: each[:2])
            for number, each in enumerate(occasions)
            for component, w in enumerate(fit.station_w(*each))
        }
        result.rejected = {getattr(each, "name", each) for each in self.rejected}
        rows = self.transformations()
        return replace(
            result,
            factors=self.factors,
            helmert={key: row @ fit.x for key, row in rows.items()},
            helmert_sigmas={k: np.sqrt(scale * r @ fit.cofactors @ r) for k, r in rows.items()},
        )


def deformation(options, start, point, date):
    """A station's post-seismic offset in x, y and z, and its covariance."""
    terms, share = options.post_seismic.get(point, ((), 0.0))
    days, axes = (date - np.datetime64(START)) / YEAR * 365.25, east_north_up(start[point])
    return relaxed(terms, days) @ axes, axes.T @ relaxed_covariance(terms, days, share) @ axes


def linear(observation, start, options):
    """An observation of where its points would be without their post-seismic deformation."""
    parts = [deformation(options, start, point, observation.date) for point in observation.points]
    offsets, blocks = zip(*parts, strict=True)
    design = MODELS[observation.kind](np.array([start[point] for point in observation.points]))[1]
    value = observation.value - design @ np.concatenate(offsets)
    covariance = observation.covariance + design @ block_diag(*blocks) @ design.T
    return replace(observation, value=value, covariance=covariance)


def adjust(observations, start, options):
    """`start` has a position for every point, near enough to linearise a transformation about."""
    if options.post_seismic and options.velocities:
        observations = [linear(each, start, options) for each in observations]
    elif options.post_seismic:  # the drawn control stations have models without variance
        epoch = options.epoch or default_epoch(observations, False)
        control = {
            point: replace(x, position=x.position + deformation(options, start, point, epoch)[0])
            for point, x in options.control.items()
        }
        options = replace(options, control=control)
    adjustment = Adjustment(observations, start, options)
    adjustment.screen()
    return adjustment.result(adjustment.constrain())
