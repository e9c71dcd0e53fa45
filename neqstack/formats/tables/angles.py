"""Columns of angles, as numbers or as degrees, minutes and seconds."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Mask
from neqstack.formats.tables import units
from neqstack.formats.tables.grid import as_mask, matches
from neqstack.formats.tables.headers import Field, states_sign, words
from neqstack.formats.tables.table import Table

_FRACTION = r"(?:[.,]\d{1,15})?"
_DMS = (
    rf"^(?P<before>[NSEW]?)\s*(?P<sign>[-+−]?)(?P<d>\d{{1,3}}{_FRACTION})"
    rf"(?:(?:\s*[-:°ºd]\s*|\s+)(?P<m>\d\d?{_FRACTION})"
    rf"(?:(?:\s*[-:'′’m]\s*|\s+)(?P<s>\d\d?{_FRACTION})\s*(?:[\"″”s]|'')?|\s*['′’])"
    r"|\s*[°º]?)\s*(?P<after>[NSEW]?)$"
)
_PARTS = {"min": "min mins minute minutes m prime", "sec": "sec secs second seconds s primes"}
_SIDES = {"lat": ("N", "S"), "lon": ("E", "W")}  # the positive one first
# Straight after the unit, so that (d m s), (E/W) and (South Island) do not count.
_SIDE_IN_HEADER = {
    name: rf"(deg(rees?)?|dms|gon|rad) ({side[0]}|{side}( of greenwich| {name}\w*)?)$"
    rf"|^(?!.*\b{other}).*\b{side}(ern)?( {name}|$)"  # in a header that --columns maps
    for name, side, other in (("lat", "south", "north"), ("lon", "west", "east"))
}
# Minutes or seconds below 60. Of decimal degrees, 0.6 look so by chance, and 0.6¹⁶ is 0.03%.
_PACKED = 16
HEMISPHERE_FIELDS = (
    Field("hemisphere", "hem hemi"),
    *(
        Field(
            f"{name}_hemisphere",
            " ".join(f"{a}_{b}" for a in names for b in ("hemisphere", "hem", "dir", "ref", sides)),
            loose=sides,
        )
        for name, names, sides in (
            ("lat", ("lat", "latitude"), "ns"),
            ("lon", ("lon", "long", "longitude"), "ew"),
        )
    ),
)


def part_fields(name: str, synonyms: str) -> list[Field]:
    """The columns of minutes and seconds that may stand beside one of degrees."""
    return [
        Field(
            f"{name}_{part}",
            " ".join(f"{a}_{b}" for a in (name, *synonyms.split()) for b in endings.split()),
            units={"1": 1.0},
            bare="1",
        )
        for part, endings in _PARTS.items()
    ]


def read_angles(table: Table, meaning: str) -> Floats:
    """In gon, with NaN for an empty cell."""
    angles = _angles(table, meaning, units.ANGLES)
    table.refuse_cells(
        meaning,
        np.abs(angles) > 400 + 1e-9,
        "which is more than a full turn. Check the unit in the header.",
    )
    return angles


def read_geographic(table: Table, meaning: str) -> Floats:
    """Latitudes or longitudes in degrees, positive to the north and to the east."""
    angles, (plus, minus) = _angles(table, meaning, units.DEGREES), _SIDES[meaning]
    own = f"{meaning}_hemisphere"
    header = table.header(meaning)
    # (+W) is a remark on the sign, of which a notice says that it is not applied.
    said = not states_sign(header) and re.search(_SIDE_IN_HEADER[meaning], " ".join(words(header)))
    if table.side(meaning) == minus or (said and not table.side(meaning)):
        table.refuse_cells(
            meaning,
            (angles < 0) & (angles > 0).any(),
            f"but others are positive under a header that says {minus}. Use signs alone.",
        )
        angles = _on_minus_side(table, meaning, angles, np.ones(len(angles), bool))
    if not table.has(column := own if table.has(own) else "hemisphere"):
        return angles
    text = pc.utf8_upper(table.text(column).fill_null(""))
    text = pc.replace_substring_regex(text, r"ORTH|OUTH|AST|EST|[ /,]", "")
    pattern = f"^[{plus}{minus}]?$" if column == own else "^[NS]?[EW]?$"
    table.refuse_cells(column, ~matches(text, pattern), f"but must be {plus} or {minus}.")
    table.refuse_cells(
        meaning, matches(text, plus) & (angles < 0), f"but its hemisphere is {plus}. Correct one."
    )
    return _on_minus_side(table, meaning, angles, matches(text, minus))


def _on_minus_side(table: Table, meaning: str, angles: Floats, rows: Mask) -> Floats:
    """Put these rows to the south or west, unless a cell's own letter says otherwise."""
    plus, minus = _SIDES[meaning]
    table.refuse_cells(
        meaning,
        rows & matches(table.text(meaning), f"^{plus}|{plus}$"),
        f"but its hemisphere is {minus}. Correct one.",
    )
    return np.where(rows, -np.abs(angles), angles)


def _angles(table: Table, meaning: str, factors: units.Units) -> Floats:
    """In the unit to which the factors lead."""
    unit, degree = table.unit(meaning) or "", factors["deg"]
    if table.has(*(f"{meaning}_{part}" for part in _PARTS)):
        if factors.get(unit) != degree:
            raise table.header_error(
                f"minutes or seconds stand beside {table.header(meaning)}, which does not say "
                f"that it holds degrees. If it does, call it {meaning}_deg."
            )
        return degree * _joined(table, meaning, table.numbers(meaning, may_be_empty=True) / degree)
    if factors.get(unit) != degree:
        return table.numbers(meaning, may_be_empty=True)
    found, is_decimal = _sexagesimal(table, meaning, required=unit == "dms")
    angles = table.numbers(meaning, may_be_empty=True) if found is None else degree * found
    if is_decimal and _look_packed(angles / degree):
        table.account.notice(
            None,
            f"{table.header(meaning)} is read in decimal degrees, but all its values look like "
            "packed D.MMSS. If they are, write 123.45567 as 123-45-56.7.",
        )
    return angles


def _look_packed(degrees: Floats) -> bool:
    """Round values are no evidence, and those that lie close together count once."""
    digits = np.floor(np.abs(degrees[~np.isnan(degrees)]) * 1e4 + 1e-6)
    if (digits % 100 >= 60).any() or (digits // 100 % 100 >= 60).any():
        return False
    digits = digits[digits % 100 != 0]
    return len(np.unique(digits // 1000)) + len(np.unique(digits // 10)) >= _PACKED


def _joined(table: Table, meaning: str, degrees: Floats) -> Floats:
    """The sign of any part is that of the angle, so that -0 30 0 and 0 -30 0 are the same."""
    size, negative, last = np.abs(degrees), np.signbit(degrees), degrees
    before = meaning
    for part, per_degree in (("min", 60), ("sec", 3600)):
        if part == "sec" and not table.has(f"{meaning}_sec"):
            break
        values = table.numbers(name := f"{meaning}_{part}", may_be_empty=True)
        table.refuse_cells(
            name,
            np.isnan(values) != np.isnan(degrees),
            f"but goes together with {table.header(meaning)}. Give all parts or none.",
        )
        table.refuse_cells(
            before,
            np.abs(last - np.round(last)) > 1e-9,
            f"but must be whole beside {table.header(name)}. Correct it.",
        )
        table.refuse_cells(name, np.abs(values) > 60, "but minutes and seconds end at 60.")
        table.refuse_cells(
            name, (values < 0) & (size > 0) & ~negative, "but the angle is positive. Correct it."
        )
        size, negative = size + np.abs(values) / per_degree, negative | (values < 0)
        before, last = name, values
    return np.where(negative, -size, size)


def _sexagesimal(table: Table, meaning: str, required: bool) -> tuple[Floats | None, bool]:
    """Degrees, or None for plain numbers; and whether no cell has minutes.

    Where one has, 12.3456 might mean 12°34′56″, so all must have them.
    """
    text = table.text(meaning)
    if not (required or matches(text, r"[NSEW]|\d[^\d.,]+\d").any()):
        return None, True
    before, sign, *digits, after = (
        each.fill_null("") for each in pc.extract_regex(text, _DMS).flatten()
    )
    given = np.array([matches(each, ".") for each in digits])
    is_decimal = not (required or given[1].any())
    if is_decimal and not (matches(before, ".") | matches(after, ".")).any():
        return None, True
    # Only the last part may have a fraction.
    broken = np.array([matches(each, "[.,]") for each in digits[:2]]) & given[1:]
    found = given[0 if is_decimal else 1] & ~broken.any(axis=0)
    found &= matches(text, "m") | ~matches(text, "s")  # a lone s may mean south
    table.refuse_cells(
        meaning,
        as_mask(text.is_valid()) & ~found,
        "which is not an angle. Correct it."
        if is_decimal
        else "but the column holds degrees, minutes and seconds. Write it as 123-45-56.7.",
    )
    marks, sides = (
        pc.binary_join_element_wise(before, sign, after, ""),
        "".join(_SIDES.get(meaning, ())),
    )
    table.refuse_cells(
        meaning,
        found & ~matches(marks, f"^[-+−{sides}]?$"),
        f"but may have one sign{f', or {sides[0]} or {sides[1]}' if sides else ''}. Correct it.",
    )
    degrees, minutes, seconds = values = np.zeros(given.shape)
    for value, each, rows in zip(values, digits, given, strict=True):
        value[rows] = pc.replace_substring(each.filter(rows), ",", ".").cast(pa.float64())
    table.refuse_cells(
        meaning, (minutes >= 60) | (seconds > 60), "but minutes and seconds end at 60. Correct it."
    )
    angles = np.where(found, degrees + minutes / 60 + seconds / 3600, np.nan)
    return np.where(matches(marks, "[-−SW]"), -angles, angles), is_decimal
