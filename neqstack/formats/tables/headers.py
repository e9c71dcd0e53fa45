"""What one header cell means: a field, and perhaps a unit."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from neqstack.formats.tables import units

_SYMBOLS = str.maketrans(
    {"Δ": "d", "∆": "d", "δ": "d", "σ": "sigma ", "Σ": "sigma ", "ρ": "rho "}
    | {"°": " deg", "%": " percent"}
)
_BRACKETED = re.compile(r"(.+?)[(\[{]([^(\[{]*)[)\]}]\s*")
# Feet or minutes, and seconds, where the mark stands for a unit: alone, or in brackets.
_PRIME = re.compile(r"(?:^|(?<=[(\[]))\s*(?:(''|′′|[\"”])|['′’])\s*(?=$|[)\]])")
# What a height is above, beside its unit: Elevation (NAVD88 ft), Height (m a.s.l.).
_DATUM = re.compile(r"navd(19)?88|ngvd(19)?29|cgvd\d+|a?msl$|asl$|ahd|odn|aod|nap|ü?nhn|bpv")
# A sign beside a compass word, as in (+W) or (W-), states a convention and not a side.
_SIGNED = re.compile(r"[+±]|[(\[ ,][-−]\w|\w[-−]\s*[)\],]")
# What coordinates refer to, beside their unit: X (ITRF2014 m).
_FRAME = re.compile(r"(itr[fs]|etr[fs]|ig[sb]|nad|wgs|gda|nzgd|sirgas|osgb|ecef)\d*")
_COMPASS = re.compile(r"(north|east|south|west)(?:ing)?")
MJD = "mjd date_mjd mjd_date modified_julian_date modified_julian_day"
_LONGEST = 100  # characters; anything longer is prose


@dataclass(frozen=True, eq=False)
class Field:
    """One meaning that a column may have."""

    meaning: str  # the header's own name, without a unit
    synonyms: str = ""  # separated by spaces
    loose: str = ""  # synonyms that count only where no other column has this meaning
    units: dict[str, float] = field(default_factory=dict)  # the usual one first; none for text
    bare: str | None = None  # the unit of a header without one; None if that is ambiguous
    names_point: bool = False
    tells_kind: bool = True  # false where other kinds of table use the name more often
    sides: tuple[str, ...] = ()  # compass words that may stand before or after its name

    @property
    def usual(self) -> str:
        """The header to recommend."""
        unit = next(iter(self.units), "")
        return f"{self.meaning}_{unit}" if unit.isalpha() else self.meaning


@dataclass(frozen=True)
class Heading:
    """A header cell that was recognised."""

    field: Field
    unit: str  # empty if the header has none; not always one of the field's units
    loose: bool
    side: str = ""  # the letter of a compass word beside the name
    otherwise: "Heading | None" = None  # what else it can mean: lat_s may be seconds


class Vocabulary:
    """The fields of one kind of table, by every spelling."""

    def __init__(self, fields: Iterable[Field]) -> None:
        self.fields = {field.meaning: field for field in fields}

    @cached_property
    def _spellings(self) -> dict[str, tuple[Field, bool]]:
        spellings: dict[str, tuple[Field, bool]] = {}
        for item in self.fields.values():
            spellings |= {squeeze(word): (item, True) for word in item.loose.split()}
            for word in (item.meaning, *item.synonyms.split()):
                spellings[squeeze(word)] = (item, False)
        return spellings

    @cached_property
    def _sided(self) -> dict[str, tuple[Field, str]]:
        return {
            spelling: (item, side[0].upper())
            for item in self.fields.values()
            for side in item.sides
            for word in (side, side[0], f"{side}ern", f"{side}ofgreenwich")
            for name in (item.meaning, *item.synonyms.split())
            for spelling in (word + name, name + word)
        }

    def recognise(self, header: str) -> Heading | None:
        """Understand `length_m`, `Length (km)`, `LengthKm`, `length in km` or `West Longitude`."""
        plain = self._plain(header)
        for name, unit, bracketed in _readings(header[:_LONGEST]):
            if name in self._sided and not states_sign(header):
                item, side = self._sided[name]
                if bracketed or not unit or unit in item.units:
                    other = plain if plain and plain.field is not item else None
                    return Heading(item, unit, True, side, other)
        return plain

    def _plain(self, header: str) -> Heading | None:
        for name, unit, bracketed in _readings(header[:_LONGEST]):
            if name in self._spellings:
                item, loose = self._spellings[name]
                if not item.units:
                    if bracketed or not unit:
                        return Heading(item, "", loose)
                elif bracketed or not unit or unit in units.ALL or unit in item.units:
                    return Heading(item, unit, loose)
        return None

    def resembled(self, header: str) -> Field | None:
        """The numeric field with whose name an unrecognised header starts."""
        for name, _, _ in _readings(header[:_LONGEST]):
            if name in self._spellings and self._spellings[name][0].units:
                return self._spellings[name][0]
        return None


def words(text: str) -> list[str]:
    """The words of a header, in lower case."""
    text = unicodedata.normalize("NFKC", text).translate(_SYMBOLS)
    text = _PRIME.sub(lambda mark: "primes" if mark[1] else "prime", text)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def states_mjd(header: str) -> bool:
    """Whether it says that its dates are Modified Julian Dates."""
    return "mjd" in words(header) or "modifiedjulian" in squeeze(header)


def states_sign(header: str) -> bool:
    """Whether it says which way counts as positive or negative."""
    return bool(_SIGNED.search(header)) or any(w.startswith(("pos", "neg")) for w in words(header))


def stated_way(header: str) -> str:
    """n, e, s or w for an axis such as X (north), or nothing."""
    match = _BRACKETED.fullmatch(header)
    way = match and _COMPASS.search(squeeze(match[2]))
    return way[1][0] if way else ""


def squeeze(text: str) -> str:
    """Leave out case, spaces and punctuation."""
    return "".join(words(text))


@lru_cache(maxsize=4096)
def _readings(header: str) -> tuple[tuple[str, str, bool], ...]:
    """Every way to cut a header into (name, unit, unit is bracketed), longest name first."""
    parts = words(header)
    readings = [
        ("".join(parts[:cut]), _unit(parts[cut:]), False) for cut in range(len(parts), 0, -1)
    ]
    if match := _BRACKETED.fullmatch(header):
        name, unit = squeeze(match[1]), _unit(words(match[2]))
        if name in ("height", "elevation", "elev") and _DATUM.sub("", unit) in units.METRES:
            unit = _DATUM.sub("", unit)
        plain = _FRAME.sub("", _COMPASS.sub("", unit) if name in ("x", "y") else unit)
        if not plain or plain in units.ALL:
            unit = plain
        readings.append((name, unit, True))
        # A remark in brackets may follow a unit: dh_m (observed). A second unit may not.
        if _unit(words(match[2])) not in units.ALL and not re.search(r"\d|/", match[2]):
            readings += [reading for reading in _readings(match[1]) if reading[1] in units.ALL]
    return tuple(readings)


def stated_unit(header: str) -> str:
    """The unit in a header whose name need not be known, or nothing."""
    found = [unit for _, unit, _ in _readings(header[:_LONGEST]) if unit in units.STATED]
    return found[-1] if found else ""


def _unit(parts: list[str]) -> str:
    return "".join(parts[1:] if len(parts) > 1 and parts[0] == "in" else parts)
