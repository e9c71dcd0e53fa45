"""Tables of points: control, approximate values, positions and gravity."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import counted
from neqstack.formats.tables import series, units
from neqstack.formats.tables.covariance import COVARIANCE_FIELDS, together
from neqstack.formats.tables.fields import LENGTH, sigma_field, sigma_of
from neqstack.formats.tables.grid import as_mask, quoted, rows_at
from neqstack.formats.tables.headers import Field, Vocabulary, squeeze
from neqstack.formats.tables.layout import Kind
from neqstack.formats.tables.motion import MOTION_FIELDS, read_motion
from neqstack.formats.tables.positions import POSITION_FIELDS, read_positions
from neqstack.formats.tables.scales import UNIT
from neqstack.formats.tables.segments import SEGMENT_FIELDS, read_segments
from neqstack.formats.tables.table import Table
from neqstack.network.measurements import GON
from neqstack.network.points import HEIGHT_KINDS, Points, Role
from neqstack.network.post_seismic import EXCLUDED
from neqstack.network.series import Series

POINT = Field(
    "point",
    "point_id point_name point_no point_number",
    loose="station station_id station_name site site_id benchmark bm mark marker name id pt punkt",
    names_point=True,
)
NAMED_HEIGHTS = tuple(f"{kind}_height" for kind in HEIGHT_KINDS)
FIELDS = (
    POINT,
    Field("role"),
    UNIT,
    Field("height", loose="elevation elev", units=units.METRES, bare="m"),
    *(Field(name, units=units.METRES, bare="m") for name in NAMED_HEIGHTS),
    *(Field(f"sigma_{name}", sigma_of(name), units=units.SMALL_METRES) for name in NAMED_HEIGHTS),
    Field("geopotential", "geopotential_number", loose="c", units=units.GPU),
    Field("gravity", loose="g", units=units.ACCELERATION),
    sigma_field(),
    Field("sigma_height", sigma_of("height", "elevation"), units=units.SMALL_METRES),
    Field("sigma_h", sigma_of("h"), units=units.SMALL_METRES),
    Field("sigma_geopotential", sigma_of("geopotential", "c"), units=units.GPU),
    LENGTH,
    *MOTION_FIELDS,
    Field("geoid", "geoid_height geoid_undulation undulation", units=units.METRES, bare="m"),
    *(Field(name, letter, units=units.DEFLECTION) for name, letter in (("xi", "ξ"), ("eta", "η"))),
    Field("post_seismic", tells_kind=False),
    *POSITION_FIELDS,
    *COVARIANCE_FIELDS,
    *SEGMENT_FIELDS,
    *series.SERIES_FIELDS,
)
VALUES = (
    *("height", "h", "ellipsoidal_height", "geopotential", "x", "east", "lat"),
    *("gravity", "geoid", "xi", "role"),
)
ROLES = {
    **dict.fromkeys(("", "approximate", "approx"), Role.APPROXIMATE),
    **dict.fromkeys(("fixed", "fix", "held"), Role.FIXED),
    "weighted": Role.WEIGHTED,
    "datum": Role.DATUM,
}
# From the highest summit to the deepest trench, with a margin.
GRAVITY_RANGE = (9.7, 9.9)


def build(table: Table) -> Points | Series:
    names, (index,) = table.names("point")
    values = read_positions(table)
    if series.is_series(table, index, values):
        return series.read_series(table, (names, index), values)
    values |= _heights(table)
    located = values.keys() & {"position", "latitude", "height", *NAMED_HEIGHTS}
    values |= read_motion(table, values, bool(located))
    if "position" in values and table.has("post_seismic"):
        values["post_seismic"] = excludes_post_seismic(table)
    if table.has("role"):
        values["role"] = _roles(table)
    if table.has("gravity"):
        values["gravity"] = _gravity(table)
    if table.has("geoid"):
        values["geoid"] = table.numbers("geoid", may_be_empty=True)
    if table.has("xi", "eta"):
        values["deflection"] = GON * together(table, ("xi", "eta"), may_be_empty=True)
    if table.has("length"):
        if table.unit("length") is None and table.has(
            "sigma", "sigma_height", "sigma_geopotential", *(f"sigma_{n}" for n in NAMED_HEIGHTS)
        ):
            table.set_aside("length", notice="it has no unit. Call it length_km or length_m.")
        else:
            values["length_km"] = table.numbers("length", may_be_empty=True)

    if not values and table.width > 1:
        table.account.notice(
            None,
            "only the points' names were understood. If another column holds their values, "
            "name it with --columns, as in theirs=height_m for heights in metres.",
        )
    if (last := names[int(index[-1])].as_py()).lower() in ("total", "totals", "sum"):
        table.account.notice(
            int(table.lines[-1]), f"{last!r} was read as a point. Remove the row if it is a total."
        )
    rows: Ints
    if segments := read_segments(table, index, values):
        common = {name: column for name, column in values.items() if name not in segments.values}
        rows = np.searchsorted(table.lines, segments.last[_agreeing(table, names, index, common)])
    else:
        rows = _first_listings(table, names, index, values)
        if series.may_be_series(table, values):
            return series.points_or_series(table, (names, index), rows, **values)
    values = {attribute: column[rows] for attribute, column in values.items()}
    named = {
        kind: (values.pop(name), values.pop(f"sigma_{name}"))
        for kind, name in zip(HEIGHT_KINDS, NAMED_HEIGHTS, strict=True)
        if name in values
    }
    if len(named) == 1:
        [(values["height"], values["sigma_height"])] = named.values()
    return Points(
        table.source(), names, table.lines[rows], named_heights=named, segments=segments, **values
    )


def _heights(table: Table) -> dict[str, Any]:
    """Heights and geopotential numbers, with their sigmas."""
    values: dict[str, Any] = {}
    # Beside latitude and longitude, h is ellipsoidal and belongs to the position.
    plain_h = not (table.has("lat") and table.has("lon"))
    named = list(filter(table.has, NAMED_HEIGHTS))
    if named:
        values |= {name: table.numbers(name, may_be_empty=True) for name in named}
        if not (table.has("height") and squeeze(table.header("height")).startswith("elev")):
            _one_of(table, "height", named[0], *["h"] * plain_h)
    elif height := _one_of(table, "height", *["h"] * plain_h):
        values["height"] = table.numbers(height, may_be_empty=True)
    if table.has("geopotential"):
        values["geopotential"] = table.numbers("geopotential", may_be_empty=True)

    in_gpu = table.has("sigma") and table.unit("sigma") in units.GPU
    h_is_height = plain_h or not table.has("h", "ellipsoidal_height")
    candidates = {
        "height": ["sigma_height", *["sigma_h"] * h_is_height, *["sigma"] * (not in_gpu)],
        "geopotential": ["sigma_geopotential", *["sigma"] * in_gpu],
    }
    for name in named:
        own = f"sigma_{name}"
        candidates[name] = [own] if table.has(own) else candidates["height"]
        values[own] = np.full(len(table.lines), np.nan)
    for quantity, meanings in candidates.items():
        if quantity in values and (sigma := _one_of(table, *meanings)):
            values[f"sigma_{quantity}"] = table.sigmas(sigma, may_be_empty=True, may_be_zero=True)
    return values


def _one_of(table: Table, *meanings: str) -> str | None:
    present = list(filter(table.has, meanings))
    if len(present) > 1:
        first, second = map(table.header, present[:2])
        raise table.header_error(
            f"the columns {first!r} and {second!r} both mean {meanings[0]}. "
            f'Remove or rename one, or give --columns "{second}=ignore".'
        )
    return present[0] if present else None


def _roles(table: Table) -> Ints:
    words = pc.utf8_lower(pc.fill_null(table.text("role"), ""))
    places = pc.index_in(words, pa.array(list(ROLES)))
    table.refuse_cells(
        "role",
        as_mask(places.is_null()),
        "which is an unknown role. Write fixed, weighted or datum, or leave it empty.",
    )
    return np.array(list(ROLES.values()), dtype=np.int8)[places.to_numpy()]


def excludes_post_seismic(table: Table) -> Mask:
    """The rows that say so, as a solution's points.csv does."""
    words = pc.utf8_lower(pc.fill_null(table.text("post_seismic"), ""))
    unknown = ~as_mask(pc.is_in(words, pa.array(["", EXCLUDED])))
    table.refuse_cells("post_seismic", unknown, f"but it must be {EXCLUDED}, or empty.")
    return as_mask(pc.equal(words, EXCLUDED))


def _gravity(table: Table) -> Floats:
    gravity = table.numbers("gravity", may_be_empty=True)
    unit = table.unit("gravity") or ""
    usual = 9.81 / units.ACCELERATION[unit]
    table.refuse_cells(
        "gravity",
        (gravity < GRAVITY_RANGE[0]) | (gravity > GRAVITY_RANGE[1]),
        f"but gravity on Earth is about {usual:,.9g} {unit.replace('ms2', 'm/s²')}. "
        "Give gravity itself, not an anomaly, in the header's unit.",
    )
    return gravity


def _agreeing(table: Table, names: pa.Array, index: Ints, values: dict[str, Any]) -> Ints:
    """The row on which each name first stands. Any later row must agree with it."""
    rows = np.unique(index, return_index=True)[1]
    first = rows[index]
    differs = np.zeros(len(index), dtype=bool)
    for column in values.values():
        same = (column == column[first]) | (np.isnan(column) & np.isnan(column[first]))
        differs |= ~same.reshape(len(index), -1).all(axis=1)
    table.refuse(
        differs,
        lambda row: (
            f"conflicting control: {_listed(table, names, index, first[row])}, with other values "
            "or another role. Keep one of the rows."
        ),
    )
    return rows


def _listed(table: Table, names: pa.Array, index: Ints, row: int) -> str:
    return f"{quoted(names[int(index[row])])} is also listed in line {table.lines[row]}"


def _first_listings(table: Table, names: pa.Array, index: Ints, values: dict[str, Any]) -> Ints:
    """The same, with a notice of the rows that repeat them."""
    if len(names) == len(index):
        return np.arange(len(index))
    rows = _agreeing(table, names, index, values)
    first = rows[index]
    repeats = np.flatnonzero(first != np.arange(len(index)))
    table.account.leave(
        rows_at(table.lines[repeats]),
        "an earlier row says the same",
        int(table.lines[repeats[0]]),
        f"{_listed(table, names, index, first[repeats[0]])}, with the same values. "
        f"Left out {counted(len(repeats), 'repeated row')}.",
    )
    return rows


KIND = Kind(
    "points",
    Vocabulary(FIELDS),
    ("point",),
    tuple((value,) for value in VALUES + NAMED_HEIGHTS),
    build,
)
