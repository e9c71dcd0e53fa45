"""A point table as `compare` reads it: it may hold segments, or only x and y."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError
from neqstack.formats.tables import points, units
from neqstack.formats.tables.covariance import COVARIANCE_FIELDS
from neqstack.formats.tables.headers import Field, Vocabulary
from neqstack.formats.tables.layout import Kind
from neqstack.formats.tables.positions import read_latitude_and_longitude, read_positions
from neqstack.formats.tables.table import Table
from neqstack.geodesy.epochs import Epochs
from neqstack.network.lists import Entries
from neqstack.network.sites import Texts
from neqstack.network.source import Source

XYZ = ("x_m", "y_m", "z_m")
_FIELDS = (
    *points.FIELDS,
    *(Field(f"sigma_v{each}", units=units.VELOCITY) for each in ("east", "north", "up")),
)
_UNCOMPARED = ("sigma", "sigma_h", *(each.meaning for each in COVARIANCE_FIELDS))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """One side of a comparison."""

    source: Source
    names: pa.StringArray  # each point once
    columns: dict[str, Floats]  # by header; NaN where a point has no value
    epochs: Epochs | None = None
    segmented: pa.StringArray | None = None  # the points that had further segments
    places: Floats | None = None  # (n, 2) latitudes and longitudes in degrees, or NaN
    linear: pa.StringArray | None = None  # those whose positions exclude post-seismic deformation
    domes: Texts | None = None  # (n,) where a list or SINEX gives them; else empty
    carried: Mask | None = None  # (n,) without a flag in Bernese's list
    entries: Entries | None = None  # the rows of a list, from which these were chosen


def last_segments(
    source: Source,
    names: pa.StringArray,
    point: Ints,
    segment: Ints | Floats,
    columns: dict[str, Floats],
    epochs: Epochs | None,
    places: Floats | None = None,
    linear: Mask | None = None,
) -> Coordinates:
    """From rows that may hold a point several times, as an index into `names`."""
    order = np.lexsort((segment, point))
    last = np.diff(point[order], append=-1) != 0
    rows = order[last]
    further = np.unique(point[order][:-1][~last[:-1] & (np.diff(segment[order]) != 0)])
    return Coordinates(
        source,
        names.take(point[rows]),
        {header: values[rows] for header, values in columns.items()},
        None if epochs is None else epochs[rows],
        names.take(further),
        None if places is None else places[rows],
        None if linear is None else names.take(point[rows[linear[rows]]]),
    )


def _build(table: Table) -> Coordinates:
    names, (point,) = table.names("point")
    columns = {}
    geodetic = table.has("lat") and table.has("lon")
    if table.has("x", "y") and not table.has("z"):
        columns = {f"{axis}_m": table.numbers(axis, may_be_empty=True) for axis in "xy"}
        given = read_latitude_and_longitude(table) if geodetic else {}
    elif (position := (given := read_positions(table)).get("position")) is not None:
        columns = dict(zip(XYZ, position.T, strict=True))
    places = np.column_stack([given["latitude"], given["longitude"]]) if geodetic else None
    headers = {each: f"{each}_m" for each in ("height", *points.NAMED_HEIGHTS)}
    headers["geopotential"] = "geopotential_gpu"
    if not geodetic:  # where these are part of the position
        headers["ellipsoidal_height"] = "ellipsoidal_height_m"
        headers["h"] = "h_m" if table.has("height") else "height_m"
    for meaning in filter(table.has, headers):
        columns[headers[meaning]] = table.numbers(meaning, may_be_empty=True)
    epochs = _epochs(table)
    segment = np.zeros(len(point))
    if table.has("segment"):
        segment = np.nan_to_num(table.numbers("segment", may_be_empty=True))
    if len(point) > len(names):
        angles = {name: given[name] for name in ("latitude", "longitude") if name in given}
        _refuse_conflicts(table, point, segment, columns | angles)
    linear = points.excludes_post_seismic(table) if table.has("post_seismic") else None
    table.pass_over(*filter(table.has, _UNCOMPARED + (() if geodetic else ("lat", "lon"))))
    table.set_aside(*(KIND.vocabulary.fields.keys() - {"unit"}), why="it is not compared")
    return last_segments(table.source(), names, point, segment, columns, epochs, places, linear)


def _epochs(table: Table) -> Epochs | None:
    """A date serves for want of an epoch, since nothing but a warning rests on it."""
    if table.has("epoch"):
        return table.epochs("epoch")
    if table.has("date"):
        try:
            return table.epochs("date")
        except InputError:
            table.pass_over("date")
            table.set_aside("date", notice="it would be the epoch, but its dates cannot be read.")
    return None


def _refuse_conflicts(
    table: Table, point: Ints, segment: Floats, columns: dict[str, Floats]
) -> None:
    keys = np.column_stack([point, segment])
    _, heads, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first = heads[group.ravel()]
    for values in columns.values():
        table.refuse(
            ~np.isclose(values, values[first], rtol=0, atol=0, equal_nan=True),
            lambda row: (
                f"the point is also listed in line {table.lines[first[row]]}, with other values. "
                "Keep one of the rows."
            ),
        )


KIND = Kind("points", Vocabulary(_FIELDS), points.KIND.keys, points.KIND.values, _build)
