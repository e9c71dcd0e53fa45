"""What each kind of observation should read, given the coordinates of its points.

The same formulas serve every frame. Angles are computed in radians and given in gon.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.geodesy.dual import Dual, arcsin, arctan2, cos, dot, norm, sin
from neqstack.geodesy.frames import Curved, Frame, Horizon, Place, Vector
from neqstack.network.measurements import GON, LAST_ANGLE, Kind, Measurements

MEAN_RADIUS = 6_371_000.0  # m


@dataclass(frozen=True)
class Conventions:
    """The choices in which programs differ."""

    refraction: float = 0.0  # the coefficient k
    formula: str = "slope"  # k·D/2R on the slope or the `horizontal` distance; `bomford` is k·D_h/R
    radius: float = MEAN_RADIUS
    parallel_heights: bool = False
    # A raised sight's sigma is taken as that of the line between the marks, as in GNU Gama.
    reduced_to_marks: bool = False

    @property
    def bend(self) -> float:
        """By how much refraction lessens a zenith angle, in radians for each metre of sight."""
        return self.refraction / self.radius / (1 if self.formula == "bomford" else 2)


@dataclass(frozen=True, eq=False)
class Ground:
    """What is known at each of n points, apart from its coordinates."""

    frame: Frame
    geoid: Floats  # (n,) in m
    deflection: Floats  # (n, 2) in radians
    conventions: Conventions = Conventions()

    def at(self, points: Ints | Mask) -> "Ground":
        """At some of the points."""
        return replace(self, geoid=self.geoid[points], deflection=self.deflection[points])


@dataclass(frozen=True, eq=False)
class Sight:
    """The rows of one kind."""

    places: list[Place]  # the station, and the target and the back target where there are such
    instrument: Floats
    target: Floats
    conventions: Conventions

    def line(self, to: int = 1) -> Vector:
        """From mark to mark."""
        x, y, z = (
            b - a for a, b in zip(self.places[0].position, self.places[to].position, strict=True)
        )
        return x, y, z

    def raised(self, parallel: bool = False) -> Vector:
        """From the instrument to the target."""
        here, there = self.places[0].normal[2], self.places[0 if parallel else 1].normal[2]
        x, y, z = (
            step + self.target * b - self.instrument * a
            for step, a, b in zip(self.line(), here, there, strict=True)
        )
        return x, y, z


def compute(rows: Measurements, positions: Floats, ground: Ground) -> tuple[Floats, Floats]:
    """Each row's value, and its (m, 9) derivatives by the station, target and back target.

    A direction comes out as an azimuth. A coordinate that a row does not need may be anything.
    """
    values, slopes = np.empty(len(rows)), np.zeros((len(rows), 9))
    geodetic = ground.frame.geodetic(positions) if isinstance(ground.frame, Curved) else positions
    ends = [rows.start, rows.end, rows.column("back")]
    instrument, target = rows.column("instrument"), rows.column("target")

    def place(point: Ints, slot: int, width: int) -> Place:
        known = positions[point], geodetic[point], ground.geoid[point], ground.deflection[point]
        return Place(ground.frame, *known, 3 * slot, width)

    for kind in map(Kind, np.unique(rows.kind)):
        chosen = np.flatnonzero(rows.kind == kind)
        points = [each[chosen] for each in ends if each[chosen[0]] >= 0]
        places = [place(point, slot, 3 * len(points)) for slot, point in enumerate(points)]
        with np.errstate(divide="ignore", invalid="ignore"):  # the caller names such rows
            found = _MODELS[kind](
                Sight(places, instrument[chosen], target[chosen], ground.conventions)
            )
        found = found / GON if kind <= LAST_ANGLE else found
        values[chosen], slopes[chosen, : 3 * len(points)] = found.value, found.slope.T
    if ground.conventions.reduced_to_marks and (instrument.any() or target.any()):
        slopes = compute(replace(rows, instrument=None, target=None), positions, ground)[1]
    return values, slopes


def _bearing(line: Vector, horizon: Horizon) -> Dual:
    return arctan2(dot(line, horizon[0]), dot(line, horizon[1]))


def _azimuth(sight: Sight) -> Dual:
    return _bearing(sight.line(), sight.places[0].plumb)


def _zenith(sight: Sight) -> Dual:
    """Refraction bends the line of sight, so that the target seems higher."""
    east, north, up = (dot(sight.raised(), axis) for axis in sight.places[0].plumb)
    level, rules = norm(east, north), sight.conventions
    length = norm(level, up) if rules.formula == "slope" else level
    return arctan2(level, up) - rules.bend * length


def _levelled(place: Place) -> Dual:
    return place.height - place.geoid


def _chord(sight: Sight) -> Dual:
    here, there = sight.places
    pairs = zip(sight.line(), here.normal[2], there.normal[2], strict=True)
    return norm(*(step - there.height * b + here.height * a for step, a, b in pairs))


def _radii(sight: Sight) -> tuple[Dual, Dual]:
    """Of curvature, in the middle of the line."""
    here, there = sight.places
    assert isinstance(here.frame, Curved)
    return here.frame.radii(sin((here.angles[0] + there.angles[0]) / 2))


def _arc(sight: Sight) -> Dual:
    """Over the chord, on Euler's radius in the line's azimuth."""
    meridian, across = _radii(sight)
    azimuth = _bearing(sight.line(), sight.places[0].normal)
    radius = 1 / (cos(azimuth) ** 2 / meridian + sin(azimuth) ** 2 / across)
    return 2 * radius * arcsin(_chord(sight) / (2 * radius))


def _sea_level_arc(sight: Sight) -> Dual:
    """The chord lifted to the geoid, and the arc over that on the mean radius."""
    meridian, across = _radii(sight)
    radius, (first, second) = (meridian * across) ** 0.5, (each.geoid for each in sight.places)
    square = _chord(sight) ** 2 * (1 + first / radius) * (1 + second / radius)
    radius += (first + second) / 2
    return 2 * radius * arcsin((square + (second - first) ** 2) ** 0.5 / (2 * radius))


_MODELS: dict[Kind, Callable[[Sight], Dual]] = {
    Kind.DIRECTION: _azimuth,
    Kind.ANGLE: lambda s: _azimuth(s) - _bearing(s.line(2), s.places[0].plumb),
    Kind.AZIMUTH: _azimuth,
    Kind.GEODETIC_AZIMUTH: lambda s: _bearing(s.line(), s.places[0].normal),
    Kind.ZENITH: _zenith,
    Kind.VERTICAL_ANGLE: lambda s: np.pi / 2 - _zenith(s),
    Kind.LATITUDE: lambda s: s.places[0].angles[0],
    Kind.LONGITUDE: lambda s: s.places[0].angles[1],
    Kind.ASTRONOMIC_LATITUDE: lambda s: s.places[0].astronomic[0],
    Kind.ASTRONOMIC_LONGITUDE: lambda s: s.places[0].astronomic[1],
    Kind.SLOPE: lambda s: norm(*s.raised(s.conventions.parallel_heights)),
    Kind.DISTANCE: lambda s: norm(*(dot(s.line(), axis) for axis in s.places[0].plumb[:2])),
    Kind.CHORD: _chord,
    Kind.ARC: _arc,
    Kind.SEA_LEVEL_ARC: _sea_level_arc,
    Kind.DH: lambda s: _levelled(s.places[1]) - _levelled(s.places[0]),
    Kind.HEIGHT: lambda s: _levelled(s.places[0]),
    Kind.ELLIPSOIDAL_HEIGHT: lambda s: s.places[0].height,
    Kind.DX: lambda s: s.line()[0],
    Kind.DY: lambda s: s.line()[1],
    Kind.DZ: lambda s: s.line()[2],
    Kind.X: lambda s: s.places[0].position[0],
    Kind.Y: lambda s: s.places[0].position[1],
    Kind.Z: lambda s: s.places[0].position[2],
}

# In a flat frame, the kinds that depend on z alone, and those that depend on z as well as x and y.
VERTICAL = (Kind.DH, Kind.HEIGHT, Kind.ELLIPSOIDAL_HEIGHT, Kind.DZ, Kind.Z)
SPATIAL = (Kind.ZENITH, Kind.VERTICAL_ANGLE, Kind.SLOPE)


def involved(rows: Measurements, frame: Frame) -> np.ndarray:
    """(m, 3): on which coordinates of its points each row depends."""
    if isinstance(frame, Curved):
        return np.ones((len(rows), 3), dtype=bool)
    vertical = np.isin(rows.kind, VERTICAL)
    return np.column_stack([~vertical, ~vertical, vertical | np.isin(rows.kind, SPATIAL)])


def wrapped(differences: Floats, kind: Ints) -> Floats:
    """Differences of angles within ±200 gon, and any others as they are."""
    return differences - np.where(kind <= LAST_ANGLE, 400 * np.round(differences / 400), 0.0)
