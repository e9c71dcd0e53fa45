"""The groups of observations: <obs>, <height-differences>, <coordinates> and <vectors>."""

from collections.abc import Iterator
from math import isnan, nan, sqrt
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.errors import counted
from neqstack.formats.gama.document import LARGEST, Document, is_number
from neqstack.formats.gama.points import Declarations
from neqstack.formats.xml import Element
from neqstack.network.measurements import LAST_ANGLE, Kind

MM = 1e-3
# Each element's kind, and the attribute that holds its default sigma.
_SIGHTS = {
    "direction": (Kind.DIRECTION, "direction-stdev"),
    "angle": (Kind.ANGLE, "angle-stdev"),
    "azimuth": (Kind.AZIMUTH, "azimuth-stdev"),
    "z-angle": (Kind.ZENITH, "zenith-angle-stdev"),
    "distance": (Kind.DISTANCE, "distance-stdev"),
    "s-distance": (Kind.SLOPE, "distance-stdev"),
}


class Row(NamedTuple):
    """One scalar observation."""

    line: int
    kind: Kind
    value: float  # gon or m
    unit: float  # of its sigma and its part of a <cov-mat>; negative if the value was mirrored
    sigma: float  # in that unit; NaN if none is given
    start: str
    end: str = ""
    back: str = ""
    instrument: float = 0.0
    target: float = 0.0


class Groups:
    """The observations so far, in the order of the file."""

    def __init__(self, document: Document, points: Declarations) -> None:
        self.document, self.points = document, points
        self.sigma_km = 10.0  # mm/√km: sigma-apr, as far as the file has been read
        self.rows: list[Row] = []
        self.sizes: list[int] = []
        self.entries: list[tuple[Ints, Ints, Floats]] = []  # of the covariance's lower triangle

    def add(self, group: Element, block: Element) -> None:
        """Enter a group. `block` is its <points-observations>, with the default sigmas."""
        members, matrix = group.children, None
        if members and members[-1].tag == "cov-mat":
            *members, matrix = members
        rows = [row for each in members for row in self._rows(each, group, block)]
        if matrix is not None:
            own, other, values = self._band(matrix, len(rows))
            self.document.outranked |= {(m.tag, "stdev") for m in members if "stdev" in m.attrib}
        else:
            own = other = np.arange(len(rows))
            values = np.array([self._variance(row, group) for row in rows])
        units, first = np.array([row.unit for row in rows]), len(self.rows)
        self.entries.append((first + own, first + other, values * units[own] * units[other]))
        self.rows += rows
        self.sizes.append(len(rows))

    def _rows(self, element: Element, group: Element, block: Element) -> Iterator[Row]:
        document, line = self.document, element.line
        if element.tag == "cov-mat":
            raise document.error(line, f"<cov-mat> must stand last in <{group.tag}>. Move it.")
        if element.tag == "point":
            name, listed = self.points.declare(element)
            if not listed:
                raise document.error(line, "a point in <coordinates> needs x and y, or z.")
            for axis, value in listed.items():
                yield Row(line, Kind(Kind.X + axis), value, MM, nan, name)
        elif element.tag == "vec":
            if document.number(element, "from_dh", 0.0) != document.number(element, "to_dh", 0.0):
                raise document.error(
                    line, "from_dh and to_dh of <vec> are not supported. Reduce it to the marks."
                )
            ends = self._ends(element, "", "to")
            for kind in (Kind.DX, Kind.DY, Kind.DZ):
                yield Row(line, kind, document.number(element, kind.name.lower()), MM, nan, *ends)
        elif element.tag == "dh":
            sigma = self._own_sigma(element)
            if isnan(sigma) and "dist" in element.attrib and group.children[-1].tag != "cov-mat":
                sigma = self.sigma_km * sqrt(document.positive(element, "dist"))
            value = document.number(element, "val")
            yield Row(line, Kind.DH, value, MM, sigma, *self._ends(element, "", "to"))
        else:
            yield self._sight(element, group, block)

    def _sight(self, element: Element, group: Element, block: Element) -> Row:
        document, (kind, default) = self.document, _SIGHTS[element.tag]
        value, unit = (
            document.angle(element)
            if kind <= LAST_ANGLE
            else (document.positive(element, "val"), MM)
        )
        if kind == Kind.ZENITH and not 0 <= value <= 400:
            raise document.misfit(element, "val", "between 0 and a full turn")
        if kind == Kind.ZENITH and value > 200:  # face two
            value, unit = 400 - value, -unit
        sigma = self._own_sigma(element)
        if isnan(sigma) and default in block.attrib:
            sigma = (
                document.positive(block, default)
                if kind <= LAST_ANGLE
                else self._distance_sigma(block, value)
            )
        station = document.text(group, "from") if kind == Kind.DIRECTION else ""
        station = station or " ".join(group.attrib.get("from", "").split())
        if kind == Kind.ANGLE:
            ends = self._ends(element, station, *self._arms(element))
        else:
            ends = self._ends(element, station, "to")
        row = Row(element.line, kind, value, unit, sigma, *ends)
        if kind not in (Kind.SLOPE, Kind.ZENITH):
            return row
        instrument = document.number(element, "from_dh", document.number(group, "from_dh", 0.0))
        return row._replace(instrument=instrument, target=document.number(element, "to_dh", 0.0))

    def _arms(self, angle: Element) -> Iterator[str]:
        """The attributes that name the foresight and the backsight."""
        for new, old in (("fs", "rs"), ("bs", "to")):
            if new in angle.attrib and old in angle.attrib:
                raise self.document.error(angle.line, f"{old} is an old name of {new}. Keep one.")
            yield old if old in angle.attrib else new

    def _ends(self, element: Element, station: str, *keys: str) -> tuple[str, str, str]:
        start = self.document.text(element, "from", station)
        names = [start, *(self.document.text(element, key) for key in keys)]
        if len(set(names)) < len(names):
            twice = max(names, key=names.count)
            raise self.document.error(
                element.line, f"<{element.tag}> names {twice!r} twice. Correct one of the names."
            )
        return start, names[1], names[2] if len(names) > 2 else ""

    def _own_sigma(self, element: Element) -> float:
        return self.document.positive(element, "stdev") if "stdev" in element.attrib else nan

    def _distance_sigma(self, block: Element, length: float) -> float:
        """a + b·Dᶜ in mm, with D in km."""
        given = self.document.numbers(block, "distance-stdev", 3)
        a, b, c = given + [0.0, 0.0, 1.0][len(given) :]
        sigma = a + b * (length / 1000) ** c if abs(c) <= 10 else nan
        if not 1 / LARGEST <= sigma <= LARGEST:
            raise self.document.misfit(block, "distance-stdev", "a, b and c of a positive a + b·Dᶜ")
        return sigma

    def _variance(self, row: Row, group: Element) -> float:
        if isnan(row.sigma):
            remedy = {
                "obs": "Give it stdev, or give <points-observations> a default.",
                "height-differences": "Give it stdev or dist.",
            }.get(group.tag, f"End <{group.tag}> with a <cov-mat>.")
            raise self.document.error(row.line, f"the observation has no sigma. {remedy}")
        return row.sigma**2

    def _band(self, matrix: Element, size: int) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values of a <cov-mat>, which lists the upper band row by row."""
        document, words = self.document, matrix.text.split()
        if document.number(matrix, "dim") != size:
            raise document.misfit(matrix, "dim", f"{size}, the number of values in its group")
        band = document.number(matrix, "band")
        if band % 1 or not 0 <= band < size:
            raise document.misfit(matrix, "band", f"a whole number from 0 to {size - 1}")
        widths = np.minimum(int(band) + 1, size - np.arange(size))
        if len(words) != widths.sum():
            raise document.error(
                matrix.line,
                f"<cov-mat> holds {counted(len(words), 'number')}, but dim and band call for "
                f"{widths.sum():,}. List the upper band, row by row.",
            )
        if bad := next((word for word in words if not is_number(word)), None):
            raise document.error(
                matrix.line, f"<cov-mat> holds {bad[:40]!r}, which is no usable number. Correct it."
            )
        values, starts = np.array(words, dtype=float), np.cumsum(widths) - widths
        if (values[starts] < LARGEST**-2).any():
            raise document.error(
                matrix.line, "<cov-mat> is not positive definite. Its variances must be above zero."
            )
        column = np.repeat(np.arange(size), widths)
        return column + np.arange(len(values)) - starts[column], column, values
