"""Seeded small networks for the reference, and the files that say the same to the package."""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tests.dense import CENTRE
from tests.routes.reference import (
    MODELS,
    YEAR,
    Known,
    Observation,
    Options,
    deformation,
    east_north_up,
    geodetic,
    similarity,
    waves,
)
from tests.solutions import START, covariance_of, write_solution

DAY = np.timedelta64(86_400, "s")
FIRST_DAY = np.datetime64(START, "s")
INPUTS, SEASONAL_INPUTS = 6, 16
RADIUS = 5e5  # so large that rotations by centimetres are linear to 0.01 µm
# Enough for each input to have a variance factor, also where it takes a transformation.
STATIONS = {"levelling": 12, "solutions": 11, "solutions and baselines": 9}
NOISE = {"a": 0.8, "b": 1.2}  # each group's true sigma, over its stated one
CONTROL_POINTS = ("S000", "S001", "S002", "S003")
JUMPING = ("S003", "S004")
# One earthquake lies before the data, and one within them.
RELAXING = {
    "S002": ([("LOG_E", -50, 0.02, 0.5), ("EXP_U", -50, -0.01, 0.25)], 0.0),
    "S005": ([("LOG_N", -50, 0.01, 0.5), ("EXP_N", 500, 0.02, 2), ("EXP_E", 500, 0.03, 1)], 0.02),
}
# The columns of a kind's value, and of its sigma.
READINGS = {
    "dh": ("dh_m", "sigma_m"),
    "ellipsoidal dh": ("dh_m", "sigma_m"),
    "direction": ("direction_gon", "sigma_direction_gon"),
    "zenith": ("zenith_gon", "sigma_zenith_gon"),
    "slope": ("slope_m", "sigma_slope_m"),
}
# What the inputs observe, in turn.
KINDS = {
    "baselines": [["baseline"]],
    "levelling": [["dh"]],
    "total station": [["direction", "zenith", "slope"]],
    "solutions": [["positions"]],
    "solutions and baselines": [["baseline"], ["positions"]],
    "all on the Earth": [["baseline"], ["positions"], ["ellipsoidal dh"]],
}


@dataclass
class Network:
    observations: list[Observation]
    truth: dict[str, np.ndarray]
    options: Options
    planted: set  # what rejection should find

    def inputs(self):
        """Each input's observations, in the order of time."""
        names = sorted({each.input for each in self.observations})
        return {name: [o for o in self.observations if o.input == name] for name in names}


def draw(seed, options, *, inputs, dates, bad_control, newcomer=False):
    """Six inputs on common stations. Each lacks one at most, and has one that no other has.

    The data have whatever the options are there to find: movement, jumps, a frame for each input,
    and gross errors. `discontinuities`, `post_seismic` and `epoch` need only be true.
    Seasons take more inputs, of which only the last five hold a `newcomer`.
    """
    random = np.random.default_rng(seed)
    on_earth = inputs not in ("levelling", "total station")
    common = [f"S{number:03}" for number in range(STATIONS.get(inputs, 7))]
    count = SEASONAL_INPUTS if options.seasonal else INPUTS
    names = [*common, *(f"S1{number:02}" for number in range(count)), "S200"]
    truth = {name: _place(inputs, random) for name in names}
    size = len(truth[names[0]])
    velocity = {name: random.normal(0.01, 0.005, size) for name in names}
    jump = {name: random.normal(0, 0.03, size) for name in names}
    sway = {name: random.normal(0, 0.003, (4, size)) for name in names if options.seasonal}

    # Two sessions for each input, at uneven steps. The jump falls between those of the third.
    step = 18 if options.seasonal else 150 if options.velocities else 3
    days = np.cumsum(random.integers(step, 2 * step, 2 * count)).reshape(count, 2)
    breaks = dict.fromkeys(JUMPING, FIRST_DAY + (days[2, 0] + 2) * DAY)
    options = replace(
        options,
        discontinuities=breaks if options.discontinuities else {},
        post_seismic=RELAXING if options.post_seismic else {},
        epoch=FIRST_DAY + days[1, 1] * DAY if options.epoch else None,
    )
    if dates == "one":
        days[:, 1] = days[:, 0]

    planted, errors = set(), {}
    if options.reject and options.reject_by == "station":
        errors = {("in1", "S001"): 0.2, ("in4", "S005"): -0.08}
        planted |= set(errors)

    def position(point, date, name=None, frame=()):
        at = truth[point] + errors.get((name, point), 0.0)
        if options.velocities:
            at = at + (date - FIRST_DAY) / YEAR * velocity[point]
        if options.velocities and options.post_seismic and name:
            at = at + deformation(options, truth, point, date)[0]
        if options.seasonal and name and not (newcomer and point == "S006"):
            at = at + waves(date) @ sway[point]
        if point in options.discontinuities and date >= breaks[point]:
            at = at + jump[point]
        moves = similarity((truth[point] - CENTRE) / RADIUS) if frame else {}
        return at + sum(amount * moves[motion] for motion, amount in frame)

    def noisy(value, covariance, factor=1.0):
        noise = np.linalg.cholesky(covariance) @ random.normal(size=len(value))
        return np.round(value + factor * noise, 7)

    observations = []
    for number in range(count):
        name, frame = f"in{number:x}", []
        if options.helmert:
            motions = list(similarity(CENTRE))[: {"T": 3, "TR": 6, "TRS": 7}[options.helmert]]
            frame = [(motion, random.normal(0, 0.005)) for motion in motions]
        absent = newcomer and number < count - 5 if options.seasonal else number % 4 == 1
        points = [p for p in common if p != "S006" or not absent] + [f"S1{number:02}"]
        kinds = KINDS[inputs][number % len(KINDS[inputs])]
        if kinds == ["ellipsoidal dh"]:
            points.pop()  # levelling alone would not place it
        if kinds == ["positions"]:
            date = FIRST_DAY + days[number, 0] * DAY + DAY // 2
            at = np.concatenate([position(point, date, name, frame) for point in points])
            covariance = covariance_of(len(points), random)
            value = noisy(at, covariance)
            observations.append(
                Observation("positions", tuple(points), value, covariance, name, date)
            )
            continue
        for session, day in enumerate(days[number]):
            # Each session is a ring. Two rings of sightings must make triangles, to be rigid.
            date, skip = FIRST_DAY + day * DAY, 1 + (session and inputs == "total station")
            points = points if skip > 1 else random.permutation(points).tolist()
            links = list(zip(points, points[skip:] + points[:skip], strict=True))
            if number == session == 0:
                links.append(("S000", "S200"))  # a spur, which nothing checks
            for link in links:
                at = np.array([position(point, date, name, frame) for point in link])
                group = str(random.choice(list(NOISE)))
                for kind in kinds:
                    value, covariance = MODELS[kind](at)[0], _covariance(kind, random)
                    value = noisy(value, covariance, NOISE[group])
                    value = value % 400 if kind == "direction" else value
                    when, key = date if on_earth else None, (name, len(observations))
                    observations.append(
                        Observation(kind, link, value, covariance, name, when, group, key)
                    )

    if (options.robust or options.reject) and not errors:
        for name, error in {"in0": 0.12, "in4": -0.06}.items():
            rows = [o for o in observations if o.input == name and o.is_single]
            rows = [o for o in rows if set(o.points) <= set(common) - set(JUMPING)]
            rows = [o for o in rows if o.kind not in ("direction", "zenith")]
            if rows:
                row = rows[random.integers(len(rows))]
                row.value[-1] += error
                planted |= {row.name} if options.reject else set()

    epoch, known = FIRST_DAY - 200 * DAY, {}
    for point in {None: [], "free": names}.get(options.datum, CONTROL_POINTS):
        at = truth[point]
        if on_earth and not options.velocities:  # a frame that moves, past stations that do not
            at = at - (FIRST_DAY + 25 * DAY - epoch) / YEAR * velocity[point]
            at = at - deformation(options, truth, point, FIRST_DAY + 25 * DAY)[0]
        elif on_earth:
            at = position(point, epoch)
        off = 0.06 if bad_control and point == "S002" else 0.0
        known[point] = Known(np.round(at + off + random.normal(0, 0.002, size), 5), 0.002)
        if on_earth:
            speed = np.round(velocity[point] + random.normal(0, 5e-4, size), 6)
            known[point] = replace(known[point], velocity=speed, sigma_velocity=5e-4, epoch=epoch)
    if bad_control and options.datum == "weighted" and options.reject and not errors:
        planted.add(("control", "S002"))
    return Network(observations, truth, replace(options, control=known), planted)


def _place(inputs, random):
    if inputs == "levelling":
        return np.round(random.uniform(0, 900, 1), 3)
    if inputs == "total station":
        return np.round(1000 + random.uniform(-1, 1, 3) * [300, 300, 30], 3)
    at = CENTRE + random.uniform(-RADIUS, RADIUS, 2) @ east_north_up(CENTRE)[:2]
    return np.round(at + (random.uniform(0, 900) - geodetic(at)[2]) * east_north_up(at)[2], 3)


def _covariance(kind, random):
    if kind == "baseline":
        root = random.normal(0, 5e-4, (3, 5))
        return root @ root.T + 5e-7 * np.eye(3)
    usual = 3e-4 if kind in ("direction", "zenith") else 1e-3
    return np.array([[(usual * random.uniform(0.7, 1.5)) ** 2]])


class Files:
    """Writes inputs into one folder, and remembers which observation stands in which line."""

    def __init__(self, folder):
        self.folder, self.names = Path(folder), {}

    def table(self, stem, rows):
        path = self.folder / f"{stem}.csv"
        path.parent.mkdir(exist_ok=True)
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list({key: 0 for row in rows for key in row}))
            writer.writeheader()
            writer.writerows(rows)
        return str(path)

    def input(self, stem, observations):
        """A table with a row for each observation, or SINEX for a solution."""
        first = observations[0]
        if first.is_single:
            path = self.table(stem, [_row(each) for each in observations])
            self.names |= {(path, 2 + i): each.name for i, each in enumerate(observations)}
            return path
        path, day = self.folder / f"{stem}.snx", int((first.date - FIRST_DAY) // DAY)
        path.parent.mkdir(exist_ok=True)
        return write_solution(path, first.points, first.value.reshape(-1, 3), first.covariance, day)

    def points(self, stem, known):
        return self.table(stem, [_point(name, each) for name, each in known.items()])


def day_of(date):
    return str(date.astype("datetime64[D]"))


def _row(observation):
    row = dict(zip(("from", "to"), observation.points, strict=True), group=observation.group)
    if observation.date is not None:
        row["date"] = day_of(observation.date)
    value, covariance = observation.value, observation.covariance
    if observation.kind in READINGS:
        numbers = value[0], covariance[0, 0] ** 0.5
        return row | dict(zip(READINGS[observation.kind], numbers, strict=True))
    row |= {f"d{axis}_m": value[i] for i, axis in enumerate("xyz")}
    pairs = zip(*np.triu_indices(3), strict=True)
    return row | {f"cov_{'xyz'[i]}{'xyz'[j]}": covariance[i, j] for i, j in pairs}


def _point(name, known):
    row = {"point": name}
    for i, axis in enumerate("xyz" if len(known.position) == 3 else ["height"]):
        row[f"{axis}_m"] = known.position[i]
        if known.sigma:
            row[f"sigma_{axis}_m"] = known.sigma
        if known.velocity is not None:
            row[f"v{axis}_m_yr"], row["epoch"] = known.velocity[i], day_of(known.epoch)
            row[f"sigma_v{axis}_m_yr"] = known.sigma_velocity
    return row
