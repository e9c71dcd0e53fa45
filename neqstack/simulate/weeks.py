"""Years of weekly solutions, as an analysis centre's SINEX files.

A week's errors have the covariance D + B·Bᵀ: each station's own, and a few fields that all share.
Three of those are the translation, which gives the week a datum of its own. Flicker noise comes on
top, and the files know nothing of it, as in real life.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy.fft import irfft, rfft

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Identities, Matrix, Sinex, Spans, Vector
from neqstack.geodesy.ellipsoid import local_axes, to_geocentric, to_geodetic
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.network.kinds import POSITION
from neqstack.network.sites import Texts
from neqstack.network.source import Source
from neqstack.simulate.network import REGION_KM, check_seed, place_on_earth, terrain

MOST_STATIONS, MOST_IN_A_WEEK, MOST_WEEKS = 9999, 3000, 2600
FIRST_DAY = np.datetime64("2005-01-02", "s")  # a Sunday, on which GPS weeks begin
_WEEK = np.timedelta64(7, "D")
# In east, north and up.
WHITE = np.array([1.0, 1.0, 3.0]) * 1e-3  # m
FLICKER = np.array([6.5, 6.5, 22.8]) * 1e-3  # m/y^¼, for a Δ of one day
_ANNUAL = np.array([1.5, 1.5, 4.0]) * 1e-3  # m; the semi-annual terms are a third of these
_JUMP = np.array([8.0, 8.0, 20.0]) * 1e-3  # m
_PLATE, _DRIFT = np.array([0.020, 0.015, 0.0]), 0.002  # m/y
_DATUM, _FIELD, _LOOSE = 0.02, 3e-4, 1.0  # m: the sigmas of translation, fields and constraints
_FIELDS, _CONTROL_SPACING = 12, 10


@dataclass(frozen=True, eq=False)
class Weeks:
    """The truth about s stations over w weeks. Vectors are geocentric unless they are `local`."""

    seed: int
    codes: Texts
    position: Floats  # (s, 3) at `epoch`, before any break
    velocity: Floats
    present: Mask  # (w, s)
    local: Floats  # (w, s, 3): jumps, seasons and flicker noise
    broken: Ints  # the station of each break
    break_week: Ints  # the first week after it

    @property
    def starts(self) -> Epochs:
        """Of each week."""
        return np.asarray(FIRST_DAY + _WEEK * np.arange(len(self.present)))

    @property
    def epoch(self) -> np.datetime64:
        """The start of the middle week."""
        return np.datetime64(self.starts[len(self.present) // 2])

    def truth(self) -> pa.Table:
        """Each station's first segment."""
        headers = [f"{axis}_m" for axis in "xyz"] + [f"v{axis}_m_yr" for axis in "xyz"]
        values = dict(zip(headers, [*self.position.T, *self.velocity.T], strict=True))
        epoch = np.full(len(self.codes), np.datetime_as_string(self.epoch, "D"))
        return pa.table({"point": self.codes, **values, "epoch": epoch})

    def control(self) -> pa.Table:
        """Every tenth station, and more of a small network. These have no breaks."""
        return self.truth().filter(_is_control(len(self.codes)))

    def breaks(self) -> pa.Table:
        """A table for `--discontinuities`."""
        dates = np.datetime_as_string(self.starts[self.break_week], "D")
        return pa.table({"point": self.codes[self.broken], "date": dates})

    def solution(self, week: int) -> Sinex:
        """One week under loose constraints."""
        random, chosen = np.random.default_rng([self.seed, week]), self.present[week]
        start, position = self.starts[week], self.position[chosen]
        middle = start + _WEEK.astype("timedelta64[s]") // 2
        axes = local_axes(*to_geodetic(position)[:2])
        linear = position + years_between(self.epoch, middle) * self.velocity[chosen]
        own, shared = axes.transpose(0, 2, 1) * WHITE, _fields(position, random)
        errors = np.einsum("sij,sj->si", own, random.normal(size=position.shape))
        errors += shared @ random.normal(size=shared.shape[2])
        observed = linear + np.einsum("sji,sj->si", axes, self.local[week, chosen])
        observed += errors
        covariance = _constrained(own @ own.transpose(0, 2, 1), shared)
        apriori = linear.round(2).ravel()
        estimate = observed.ravel() - covariance @ (observed.ravel() - apriori) / _LOOSE**2
        return _sinex(self.codes[chosen], start, middle, apriori, estimate, covariance)


def simulate_weeks(
    stations: int,
    weeks: int,
    present: float = 0.8,
    breaks: float = 0.0,
    seasons: bool = False,
    flicker: bool = False,
    seed: int = 0,
) -> Weeks:
    """Each week holds the share `present` of the stations. `breaks` is the mean for a station."""
    _check(stations, weeks, present, breaks)
    check_seed(seed)
    random = np.random.default_rng(seed)
    plane = random.uniform(-REGION_KM / 2, REGION_KM / 2, (stations, 2))
    latitude, longitude = place_on_earth(plane)
    position = to_geocentric(latitude, longitude, terrain(plane, random)).round(4)
    velocity = _PLATE + random.normal(0, _DRIFT, (stations, 3))
    velocity = np.einsum("sji,sj->si", local_axes(latitude, longitude), velocity).round(6)
    attendance = _attendance(stations, weeks, present, random)

    others = np.flatnonzero(~_is_control(stations))
    count = min(round(breaks * stations), len(others) * (weeks - 1))
    drawn = np.sort(random.choice(len(others) * (weeks - 1), count, replace=False))
    broken, break_week = others[drawn // (weeks - 1)], drawn % (weeks - 1) + 1
    local = np.zeros((weeks, stations, 3))
    local[break_week, broken] = random.normal(0, _JUMP, (count, 3))
    local = local.cumsum(axis=0)
    if seasons:
        phase = 2 * np.pi * years_between(FIRST_DAY, FIRST_DAY + _WEEK * np.arange(weeks))
        waves = np.stack([f(k * phase) / (2 * k - 1) for k in (1, 2) for f in (np.cos, np.sin)])
        local += np.tensordot(waves.T, random.normal(0, _ANNUAL, (4, stations, 3)), 1)
    if flicker:
        local += np.stack([each * flicker_noise(weeks, stations, random) for each in FLICKER], 2)
    letters = np.arange(stations)[:, None] // 26 ** np.arange(4)[::-1] % 26 + ord("A")
    codes = letters.astype(np.uint32).view("U4")[:, 0]
    return Weeks(seed, codes, position, velocity, attendance, local, broken, break_week)


def flicker_noise(weeks: int, series: int, random: np.random.Generator) -> Floats:
    """(weeks, series) of 1 per y^¼, by Williams's (2003) filter, which has run long before."""
    length = 4 * weeks
    steps = np.arange(1, length)
    response = np.cumprod(np.append(1.0, (steps - 0.5) / steps))
    spectrum = rfft(random.normal(size=(series, length)), 2 * length) * rfft(response, 2 * length)
    noise = irfft(spectrum)[:, length - weeks : length].T
    return np.asarray((noise - noise.mean(axis=0)) * 365.25**-0.25)


def _check(stations: int, weeks: int, present: float, breaks: float) -> None:
    if not 4 <= stations <= MOST_STATIONS:
        raise InputError(f"--stations must be 4 to {MOST_STATIONS:,}, not {stations:,}.")
    if not 2 <= weeks <= MOST_WEEKS:
        raise InputError(f"--weeks must be 2 to {MOST_WEEKS:,}, not {weeks:,}.")
    if not (0 < present <= 1 and 4 <= round(present * stations) <= MOST_IN_A_WEEK):
        raise InputError(
            f"--present is a share up to 1, which must leave 4 to {MOST_IN_A_WEEK:,} stations in a "
            f"week. {present:g} does not."
        )
    if not 0 <= breaks <= 20:
        raise InputError(f"--breaks must be 0 to 20 for each station, not {breaks:g}.")


def _is_control(stations: int) -> Mask:
    return np.asarray(np.arange(stations) % min(_CONTROL_SPACING, max(stations // 3, 2)) == 0)


def _attendance(stations: int, weeks: int, share: float, random: np.random.Generator) -> Mask:
    """Some stations start late or end early. Of the others, each week misses some by chance."""
    cut = random.uniform(-1, 1, stations) * (1 - share) / 3 * ~_is_control(stations)
    time = (np.arange(weeks)[:, None] + 0.5) / weeks
    order = np.argsort(random.random((weeks, stations)) + ((time < cut) | (time > 1 + cut)))
    return np.asarray(np.argsort(order) < round(share * stations))


def _fields(position: Floats, random: np.random.Generator) -> Floats:
    """B as (s, 3, fields): the translation, and waves of some thousand km."""
    phase = position @ random.normal(0, 2e-6, (3, _FIELDS)) + random.uniform(0, 7, _FIELDS)
    waves = np.sin(phase)[:, None] * random.normal(0, _FIELD, (3, _FIELDS))
    return np.concatenate([np.broadcast_to(_DATUM * np.eye(3), (len(phase), 3, 3)), waves], axis=2)


def _constrained(own: Floats, shared: Floats) -> Floats:
    """((D + B·Bᵀ)⁻¹ + I/L²)⁻¹ = P·D + P·B·(I + BᵀP·B/L²)⁻¹·BᵀP, with P = (I + D/L²)⁻¹."""
    count, _, fields = shared.shape
    shrink = np.linalg.inv(np.eye(3) + own / _LOOSE**2)
    shrunk = (shrink @ shared).reshape(-1, fields)
    inner = np.eye(fields) + shared.reshape(-1, fields).T @ shrunk / _LOOSE**2
    covariance = shrunk @ np.linalg.solve(inner, shrunk.T)
    station = np.arange(count)
    covariance.reshape(count, 3, count, 3)[station, :, station] += shrink @ own
    return np.asarray(covariance)


def _sinex(
    codes: Texts,
    start: np.datetime64,
    middle: np.datetime64,
    apriori: Floats,
    estimate: Floats,
    covariance: Floats,
) -> Sinex:
    size, end = len(apriori), start + _WEEK - np.timedelta64(30, "s")

    def each(value: object) -> np.ndarray:
        return np.full(len(codes), value)

    def vector(value: Floats, sigma: Floats) -> Vector:
        columns = (codes, each("A"), each(1), each(middle), each("m"), each(2))
        code, point, segment, epoch, unit, loose = (np.repeat(column, 3) for column in columns)
        kinds = np.tile(POSITION, len(codes))
        return Vector(
            kinds, code, point, segment, epoch, unit, loose, value, sigma, np.arange(size)
        )

    latitude, longitude, height = to_geodetic(apriori.reshape(-1, 3))
    blank, point, technique = each(""), each("A"), each("P")
    span = each(start), each(end), each(middle)
    return Sinex(
        Source("simulation"),
        agency="SIM",
        start=start,
        end=end,
        identities=Identities(
            codes, point, blank, technique, codes, blank, longitude, latitude, height
        ),
        spans=Spans(codes, point, each(1), technique, *span, blank, blank),
        estimate=vector(estimate, np.sqrt(covariance.diagonal())),
        apriori=vector(apriori, np.full(size, _LOOSE)),
        estimate_matrix=Matrix("COVA", covariance),
        apriori_matrix=Matrix("COVA", np.full(size, _LOOSE**2)),
    )
