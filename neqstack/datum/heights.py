"""Kinds of height: into geopotential numbers for control, and out of them for results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.definition import Datum
from neqstack.errors import InputError, listing
from neqstack.geodesy.ellipsoid import on_earth, to_geodetic
from neqstack.geodesy.gravity import DYNAMIC, GPU, PlumbLine, helmert, normal
from neqstack.network.kinds import GEOPOTENTIAL, HEIGHT
from neqstack.network.names import find_names, name_some
from neqstack.network.points import HEIGHT_KINDS, Points
from neqstack.notices import notify

_NEEDS = {"normal": "lat_deg", "orthometric": "gravity_mgal"}


def gravity_at(names: pa.StringArray, tables: Sequence[Any]) -> Floats:
    """In m/s², or NaN. Tables must agree to 0.01 mGal."""
    columns = [(each, each.gravity) for each in tables if isinstance(each, Points)]
    return _gathered(names, columns, "gravity", 1.001e-7)


def latitude_at(names: pa.StringArray, tables: Sequence[Any]) -> Floats:
    """In degrees, or NaN. Tables must agree to 0.01°, which is 1 mGal of normal gravity."""
    columns = [(each, _latitude(each)) for each in tables if isinstance(each, Points)]
    return _gathered(names, columns, "latitude", 0.01)


def gives(values: Floats | None) -> bool:
    """Whether a column exists and holds anything."""
    return values is not None and not np.isnan(values).all()


def vertical_control(
    known: Sequence[Any], points: Sequence[Points], kinds: tuple[str, ...]
) -> tuple[list[Any], list[Points]]:
    """The tables of --control and those among the inputs, in the network's kind of height.

    A table that only brings gravity or latitudes is no control, and joins the inputs.
    """
    if kinds not in (HEIGHT, GEOPOTENTIAL):
        return list(known), list(points)
    if kinds == HEIGHT:
        known = [_z_as_height(each, True) if isinstance(each, Points) else each for each in known]
        points = [_z_as_height(each, False) for each in points]
    moved = [each for each in known if isinstance(each, Points) and _only_describes(each)]
    known, points = [each for each in known if each not in moved], [*points, *moved]
    control = [each for each in controlling(known, points) if isinstance(each, Points)]
    if kinds == HEIGHT:
        _require_one_height(control)
        return known, points
    tables = [*known, *points]

    def converted(table: Points) -> Points:
        return _in_geopotential(table, tables, needed=table in control)

    known = [converted(each) if isinstance(each, Points) else each for each in known]
    return known, [converted(each) for each in points]


def controlling(known: Sequence[Any], points: Sequence[Points]) -> list[Any]:
    """The tables that place a levelling network: its control, or else its approximate values."""
    control = [each for each in known if not (isinstance(each, Points) and _only_describes(each))]
    control += [each for each in points if each.role is not None and each.role.any()]
    return control or list(points)


def with_heights(points: pa.Table, tables: Sequence[Any], datum: Datum) -> pa.Table:
    """A table of geopotential numbers with each kind of height that can be given."""
    if "geopotential_gpu" not in points.column_names:
        return points
    if np.isnan(datum.target).all():
        notify("No given value places the network, so its heights count from an arbitrary level.")
    names = points["point"].combine_chunks()
    number, sigma = (points[f"{prefix}geopotential_gpu"].to_numpy() for prefix in ("", "sigma_"))
    for kind in HEIGHT_KINDS:
        line = _plumb_line(kind, names, tables)
        height = line.height(number)
        if (lacking := np.isnan(height)).any():
            where = "any point" if lacking.all() else name_some(names.filter(lacking))
            notify(f"No {kind} height can be given for {where}: no table gives {_NEEDS[kind]}.")
        if not lacking.all():
            for prefix, values in (("", height), ("sigma_", GPU * sigma / line.gravity(height))):
                column = pa.array(values, mask=lacking)
                points = points.append_column(f"{prefix}{kind}_height_m", column)
    return points


def _z_as_height(table: Points, is_control: bool) -> Points:
    """A local z is the height of a control point that has no other."""
    if table.position is None or table.named_heights or table.latitude is not None:
        return table
    nothing = np.full(len(table.names), np.nan)
    height, sigma = (nothing if v is None else v for v in (table.height, table.sigma_height))
    rows = np.full(len(height), is_control and not gives(height))
    if table.role is not None and table.role.any():
        rows = table.role > 0
    rows &= np.isnan(height) & np.isfinite(table.position[:, 2]) & ~on_earth(table.position)
    if not rows.any():
        return table
    notify(
        f"{table.source.name}: z is taken as the height of {name_some(table.names.filter(rows))}."
    )
    if table.covariance is not None:
        sigma = np.where(rows & np.isnan(sigma), np.sqrt(table.covariance[:, 2, 2]), sigma)
    position = table.position.copy()
    position[rows, 2] = np.nan
    height = np.where(rows, table.position[:, 2], height)
    return replace(table, height=height, sigma_height=sigma, position=position)


def _plumb_line(kind: str, names: pa.StringArray, tables: Sequence[Any]) -> PlumbLine:
    if kind == "normal":
        return normal(latitude_at(names, tables))
    return helmert(gravity_at(names, tables)) if kind == "orthometric" else DYNAMIC


def _in_geopotential(table: Points, tables: Sequence[Any], needed: bool) -> Points:
    """Fill in the geopotential numbers that a table gives as heights of a named kind."""
    number, sigma = (
        np.full(len(table.names), np.nan) if each is None else each
        for each in (table.geopotential, table.sigma_geopotential)
    )
    unusable = np.isnan(number) & (False if table.height is None else np.isfinite(table.height))
    for kind, (height, height_sigma) in table.named_heights.items():
        rows = np.isnan(number) & np.isfinite(height)
        if rows.any():
            line = _plumb_line(kind, table.names, tables)
            number = np.where(rows, line.geopotential(height), number)
            sigma = np.where(rows, height_sigma * line.gravity(height) / GPU, sigma)
            unusable |= rows
    unusable &= np.isnan(number)
    if table.role is not None and table.role.any():
        unusable &= table.role > 0
    if needed and unusable.any():
        needs = [_NEEDS[kind] for kind in table.named_heights if kind in _NEEDS]
        remedy = (
            f"Give their {' or '.join(needs)} in a point table."
            if needs
            else "Give geopotential_gpu, or say what height_m holds: call it normal_height_m, "
            "orthometric_height_m or dynamic_height_m."
        )
        raise InputError(
            f"{table.source.at(table.lines[np.argmax(unusable)])}: the network determines "
            f"geopotential numbers, and the heights of {name_some(table.names.filter(unusable))} "
            f"cannot be converted. {remedy}"
        )
    return replace(table, geopotential=number, sigma_geopotential=sigma) if gives(number) else table


def _require_one_height(control: Sequence[Points]) -> None:
    found = {
        kind: each.source.name
        for each in control
        for kind, (height, _) in each.named_heights.items()
        if gives(height)
    }
    if len(found) > 1 or any(each.height is None and each.named_heights for each in control):
        columns = [f"{kind}_height_m in {name}" for kind, name in found.items()]
        raise InputError(
            f"The control mixes kinds of height: {listing(columns)}. Keep one kind, or give "
            "gravity, so that all are converted to geopotential numbers."
        )


def _only_describes(table: Points) -> bool:
    valued = gives(table.height) or gives(table.geopotential) or table.named_heights
    has_roles = table.role is not None and table.role.any()
    placed = table.latitude is not None and table.position is None
    return not (valued or has_roles) and (table.gravity is not None or placed)


def _latitude(table: Points) -> Floats | None:
    if table.latitude is not None or table.position is None:
        return table.latitude
    return to_geodetic(np.where(on_earth(table.position)[:, None], table.position, np.nan))[0]


def _gathered(
    names: pa.StringArray, columns: Sequence[tuple[Points, Floats | None]], word: str, limit: float
) -> Floats:
    values, giver = np.full(len(names), np.nan), np.zeros(len(names), dtype=np.int32)
    for index, (table, column) in enumerate(columns):
        if column is None:
            continue
        rows = find_names(names, table.names)
        own = np.where(rows >= 0, column[rows], np.nan)
        if (differs := np.abs(own - values) > limit).any():
            first = np.argmax(differs)
            raise InputError(
                f"{table.source.at(table.lines[rows[first]])}: the {word} of {names[first]} "
                f"differs from that in {columns[giver[first]][0].source.name}. Keep one of the two."
            )
        new = np.isnan(values)
        values[new], giver[new] = own[new], index
    return values
