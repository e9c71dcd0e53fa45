"""Station records and geoid records, as points."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.formats.dynadjust.fields import COORDINATES, Fields
from neqstack.geodesy.ellipsoid import on_earth, to_geocentric
from neqstack.network.measurements import Kind
from neqstack.network.names import name_some
from neqstack.network.points import Points, Role

# What the three letters of a constraint hold. They follow the order of the coordinates.
_HOLDS = {
    "XYZ": (Kind.X, Kind.Y, Kind.Z),
    "LLH": (Kind.LATITUDE, Kind.LONGITUDE, Kind.ELLIPSOIDAL_HEIGHT),
    "UTM": (Kind.LONGITUDE, Kind.LATITUDE, Kind.ELLIPSOIDAL_HEIGHT),
}
_SAME_STATION = 1.0  # m between two approximate positions


def stations_of(fields: Fields, notices: list[str]) -> tuple[Points, Mask]:
    """The points, and which of them have an orthometric height that still lacks its N."""
    fields.refuse(fields.blank("name"), "the station has no name. Give it one.")
    ellipsoidal = fields.is_in("coordinate type", "LLh")
    fields = fields.having("type", pc.utf8_upper(fields["coordinate type"]))
    cartesian, grid = fields.is_in("type", "XYZ"), fields.is_in("type", "UTM")
    geographic = ellipsoidal | fields.is_in("coordinate type", "LLH")
    fields.refuse(
        ~(cartesian | grid | geographic),
        "is not supported. Use XYZ, LLH, LLh or UTM, in its own columns.",
        "coordinate type",
    )
    first, second, third = COORDINATES
    position, height = np.empty((len(fields), 3)), fields.numbers(third)
    position[cartesian] = np.column_stack([fields.take(cartesian).numbers(c) for c in COORDINATES])
    if geographic.any():
        own = fields.take(geographic)
        angles = own.latitudes(first), own.packed(second)
        position[geographic] = to_geocentric(*angles, height[geographic])
    if grid.any():
        position[grid] = to_geocentric(*_from_grid(fields.take(grid)), height[grid])
    fields.refuse(~on_earth(position), "the station is not on the Earth. Check its coordinates.")

    held = _held(fields)
    if (swapped := ellipsoidal & ((held[:, 0] < 0) != (held[:, 1] < 0))).any():
        notices.append(
            "the constraint's first letter holds the latitude, where DynAdjust 1.2.8 holds the "
            f"longitude of LLh stations: {name_some(fields['name'].filter(swapped))}."
        )
    above_geoid = ~(cartesian | ellipsoidal)
    rows = _first_listings(fields, position, held, notices)
    fields, position, held = fields.take(rows), position[rows], held[rows]
    fixed = (held >= 0).all(axis=1)
    held[fixed] = -1
    role = np.where(fixed, Role.FIXED, Role.APPROXIMATE).astype(np.int8)
    points = Points(fields.source, fields["name"], fields.lines, role, position=position, held=held)
    return points, above_geoid[rows]


def _first_listings(fields: Fields, position: Floats, held: Ints, notices: list[str]) -> Ints:
    """A station may be repeated, and if nothing of it is held, with slightly other values."""
    code = fields["name"].dictionary_encode().indices.to_numpy()
    first: Ints = np.unique(code, return_index=True)[1]
    if len(first) < len(fields):
        apart = np.linalg.norm(position - position[first[code]], axis=1)
        differs = apart > np.where((held < 0).all(axis=1), _SAME_STATION, 0.0)
        differs |= (held != held[first[code]]).any(axis=1)
        fields.refuse(differs, "stands above with other values. Keep one of the two.", "name")
        repeated = name_some(fields["name"].take(first[np.bincount(code) > 1]))
        moved = f" The first is used, and others lie up to {apart.max():.3f} m from it."
        notices.append(
            f"these stations are repeated, and count once: {repeated}.{moved * bool(apart.any())}"
        )
    return first


def geoid_of(fields: Fields, notices: list[str]) -> Points:
    """N, and the deflections from arcseconds."""
    fields = _distinct(fields, notices)
    seconds = np.column_stack([fields.numbers(f"{way} deflection", 0) for way in ("north", "east")])
    return Points(
        fields.source,
        fields["name"],
        fields.lines,
        geoid=fields.numbers("geoid height"),
        deflection=np.radians(seconds / 3600),
    )


def _distinct(fields: Fields, notices: list[str]) -> Fields:
    """A record may be repeated only word for word."""
    fields.refuse(fields.blank("name"), "the station has no name. Give it one.")
    code = fields["name"].dictionary_encode().indices.to_numpy()
    first = np.unique(code, return_index=True)[1]
    if len(first) == len(fields):
        return fields
    for column in fields.columns.values():
        differs = np.array(pc.not_equal(column, column.take(first[code])))
        fields.refuse(differs, "stands above with other values. Keep one of the two.", "name")
    repeated = fields["name"].take(first[np.bincount(code) > 1])
    notices.append(f"these stations are repeated, and count once: {name_some(repeated)}.")
    return fields.take(first)


def _held(fields: Fields) -> Ints:
    letters = pc.utf8_upper(fields["constraint"])
    wrong = ~np.array(pc.match_substring_regex(letters, "^[CF]{0,3}$"))
    fields.refuse(wrong, "is not supported. Write C or F for each coordinate.", "constraint")
    holds = np.column_stack(
        [np.array(pc.equal(pc.utf8_slice_codeunits(letters, at, at + 1), "C")) for at in range(3)]
    )
    system = pc.index_in(fields["type"], value_set=pa.array(list(_HOLDS))).to_numpy()
    return np.where(holds, np.array(list(_HOLDS.values()))[system], -1)


def _from_grid(fields: Fields) -> tuple[Floats, Floats]:
    """Latitudes and longitudes. A zone without a letter is southern."""
    from pyproj import Proj

    text = pc.utf8_upper(fields["zone"])
    wrong = ~np.array(pc.match_substring_regex(text, r"^[NS]? ?(0?[1-9]|[1-5]\d|60)$"))
    fields.refuse(wrong, "is no UTM zone. Write 55 or S55 in the south, N32 in the north.", "zone")
    zone = np.array(pc.utf8_ltrim(text, "NS ").cast(pa.int64()))
    east, north = (fields.numbers(name) for name in COORDINATES[:2])
    north -= np.where(np.array(pc.starts_with(text, "N")), 0.0, 10_000_000.0)
    fields.refuse(
        (np.abs(east - 500_000) > 1_000_000) | (np.abs(north) > 10_000_000),
        "the station lies outside its UTM zone. The easting comes before the northing.",
    )
    # Zones differ only in their central meridian, which is 3° in zone 31.
    grid = Proj(proj="utm", zone=31, ellps="GRS80")
    longitude, latitude = np.array(grid(east.tolist(), north.tolist(), inverse=True))
    return latitude, longitude + 6.0 * (zone - 31)
