"""The positions in a table of points, and their covariances."""

from contextlib import suppress
from typing import Any

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.formats.tables import units
from neqstack.formats.tables.angles import HEMISPHERE_FIELDS, part_fields, read_geographic
from neqstack.formats.tables.covariance import (
    CORRELATIONS,
    ELEMENTS,
    LOCAL_SIGMAS,
    SIGMAS,
    read_covariance,
    read_sigmas,
    together,
)
from neqstack.formats.tables.grid import rows_at
from neqstack.formats.tables.headers import Field, stated_way
from neqstack.formats.tables.table import Table
from neqstack.geodesy import frames

AXES = ("x", "y", "z")
PLANE = ("east", "north")
POSITION_FIELDS = (
    *(Field(name, f"{name}ing", units=units.METRES, bare="m") for name in PLANE),
    *(Field(a, f"{a}_ecef ecef_{a} {a}_coordinate", units=units.METRES, bare="m") for a in AXES),
    Field("lat", "latitude", units=units.DEGREES, bare="deg", sides=("north", "south")),
    Field("lon", "longitude long lng", units=units.DEGREES, bare="deg", sides=("east", "west")),
    *part_fields("lat", "latitude"),
    *part_fields("lon", "longitude long lng"),
    *HEMISPHERE_FIELDS,
    Field("h", units=units.METRES, bare="m"),
    Field(
        "ellipsoidal_height",
        "ellipsoid_height h_ell ell_height",
        loose="ell_ht ellip_ht ellip_height ellipsoid_ht",
        units=units.METRES,
        bare="m",
    ),
)
_EARTH_RADII = (6.2e6, 6.5e6)
_AGREE = 0.002  # m between two forms of one position, beyond their rounding
_DEGREE = 111_700.0  # m at most


def read_positions(table: Table) -> dict[str, Any]:
    """Those of latitude, longitude, position and covariance that the table gives."""
    values = read_latitude_and_longitude(table)
    position = _cartesian(table)
    if len(values) == 2 and position is not None:
        _note_contradiction(table, position, values["latitude"], values["longitude"])
    if len(values) == 2 and table.has("h", "ellipsoidal_height"):
        geodetic = _geodetic(table, values["latitude"], values["longitude"], position)
        position = (
            geodetic if position is None else np.where(np.isnan(position), geodetic, position)
        )
    if position is not None:
        values["position"] = position
        if (covariance := _covariance(table, position)) is not None:
            values["covariance"] = covariance
    return values


def read_latitude_and_longitude(table: Table) -> dict[str, Any]:
    """Those of the two that the table gives, in degrees."""
    values = {}
    for meaning, attribute, limit in (("lat", "latitude", 90), ("lon", "longitude", 360)):
        if table.has(meaning):
            values[attribute] = read_geographic(table, meaning)
            table.refuse_cells(
                meaning,
                np.abs(values[attribute]) > limit,
                f"but a {attribute} lies within ±{limit}°. Give it in decimal degrees.",
            )
    return values


def _cartesian(table: Table) -> Floats | None:
    """Geocentric or local coordinates. A local point may lack its z, or its x and y."""
    from neqstack.geodesy.ellipsoid import on_earth

    has_latitude = table.has("lat") and table.has("lon")
    if has_latitude or table.has("x", "y"):
        table.set_aside(*PLANE)
    elif table.has(*PLANE):
        return _east_and_north(table)
    if not table.has(*AXES):
        return None
    if has_latitude and not table.has("z"):
        table.set_aside(*AXES, notice="beside latitudes, a position needs all of x, y and z.")
        return None
    position = np.full((len(table.lines), 3), np.nan)
    if has_latitude or table.has("x", "y"):
        position = _plane(table, AXES[:2])
        _note_axes(table)
    if table.has("z"):
        position[:, 2] = table.numbers("z", may_be_empty=True)
    if has_latitude or (_is_partial(position) and on_earth(position).any()):
        return together(table, AXES, may_be_empty=True)
    return position


def _note_axes(table: Table) -> None:
    """Headers such as X (north) and Y (east) state the axes, which the network must share."""
    ways = "".join(stated_way(table.header(each)) for each in AXES[:2])
    if ways in frames.AXES:
        table.account.found("axes", ways)
    elif ways:
        table.account.notice(
            None, "the headers of x and y do not settle both axes, so --axes says where they point."
        )


def _note_contradiction(
    table: Table, position: Floats, latitude: Floats, longitude: Floats
) -> None:
    """Geocentric x, y and z outrank the geodetic coordinates beside them."""
    from neqstack.geodesy.ellipsoid import on_earth, to_geocentric, to_geodetic

    if not (placed := on_earth(position)).any():
        return
    up = to_geodetic(np.where(placed[:, None], position, np.nan), table.ellipsoid)[2]
    miss = to_geocentric(latitude, longitude, up, table.ellipsoid) - position
    rounding = _DEGREE * _last_digit(np.append(latitude, longitude), 4)
    gaps = {"latitude and longitude": (np.linalg.norm(miss, axis=1), rounding)}
    if meaning := next(filter(table.has, ("ellipsoidal_height", "h")), None):
        with suppress(InputError):
            height = table.numbers(meaning, may_be_empty=True)
            gaps[table.header(meaning)] = np.abs(height - up), _last_digit(height, 1)
        table.pass_over(meaning)
    for what, (gap, slack) in gaps.items():
        if (rows := gap > _AGREE + slack + _last_digit(position, 1)).any():
            table.account.leave(
                f"{what}, {rows_at(table.lines[rows])}",
                "x, y and z say otherwise",
                int(table.lines[rows][0]),
                f"x, y and z are used, and differ by up to {gap[rows].max():,.3f} m from "
                f"{what} beside them. Remove the wrong ones, or check --ellipsoid.",
            )


def _last_digit(values: Floats, coarsest: int) -> float:
    """The decimal place to which these may have been rounded."""
    values = values[np.isfinite(values)]
    places = (n for n in range(coarsest, 9) if (np.abs(values.round(n) - values) < 1e-11).all())
    return 10.0 ** -next(places, 9)


def _east_and_north(table: Table) -> Floats:
    """They get no z, so that a large northing never passes for a geocentric position."""
    if table.has("z"):
        raise table.header_error(
            f"beside east and north, call the column {table.header('z')!r} "
            f"height_{table.unit('z')}."
        )
    table.account.found("axes", "en")
    return _plane(table, PLANE)


def _plane(table: Table, meanings: tuple[str, ...]) -> Floats:
    plane = together(table, meanings, may_be_empty=True)
    return np.column_stack([plane, np.full(len(plane), np.nan)])


def _is_partial(position: Floats) -> bool:
    return bool((np.isnan(position[:, 0]) != np.isnan(position[:, 2])).any())


def _geodetic(table: Table, latitude: Floats, longitude: Floats, known: Floats | None) -> Floats:
    """Positions from latitude, longitude and height, for the rows that have no other."""
    position = np.full((len(latitude), 3), np.nan)
    wanted = np.isnan((position if known is None else known)[:, 0])
    if not wanted.any():
        table.set_aside("h", "ellipsoidal_height")
        return position
    meaning = "ellipsoidal_height" if table.has("ellipsoidal_height") else "h"
    unit = table.unit("h") if table.has("h") else ""
    if meaning != "h":
        table.set_aside("h", notice=f"if it is the levelled height, call it height_{unit}.")
    elif table.header("h").startswith("H") and (
        table.has("geoid") or table.header("lat").islower()
    ):
        table.account.notice(
            None,
            f"beside latitude and longitude, {table.header('h')} is taken as the ellipsoidal "
            f"height. If it is above the geoid, call it height_{unit}. "
            f"Give h = H + N as h_{unit}.",
        )
    height = table.numbers(meaning, may_be_empty=True)
    wanted &= ~np.isnan(height)
    for angle, column in (("lat", latitude), ("lon", longitude)):
        table.refuse_cells(
            angle, wanted & np.isnan(column), "but the row has an ellipsoidal height. Fill it in."
        )
    if wanted.any():
        from neqstack.geodesy.ellipsoid import to_geocentric

        position[wanted] = to_geocentric(
            latitude[wanted], longitude[wanted], height[wanted], table.ellipsoid
        )
    return position


def _covariance(table: Table, position: Floats) -> Floats | None:
    if _is_partial(position) and not table.has(*ELEMENTS, *CORRELATIONS):
        meanings = SIGMAS if table.has("x", "z") else LOCAL_SIGMAS
        if table.has(*meanings):
            return _uncorrelated(table, meanings)
    covariance = read_covariance(table, of_points=True)
    if covariance is not None:
        return covariance
    if table.has(*LOCAL_SIGMAS):
        up = "sigma_h" if table.has("sigma_h") and not table.has("sigma_up") else "sigma_up"
        return _rotated(
            table, position, read_sigmas(table, (*LOCAL_SIGMAS[:2], up), of_points=True)
        )
    if table.has("sigma") and table.unit("sigma") not in units.GPU:
        sigma = table.sigmas("sigma", may_be_empty=True, may_be_zero=True)
        return sigma[:, None, None] ** 2 * np.eye(3)
    return None


def _uncorrelated(table: Table, meanings: tuple[str, ...]) -> Floats:
    """From the sigmas of local coordinates, of which any may be absent."""
    covariance = np.zeros((len(table.lines), 3, 3))
    for axis, meaning in enumerate(meanings):
        if table.has(meaning):
            sigma = table.sigmas(meaning, may_be_empty=True, may_be_zero=True)
            covariance[:, axis, axis] = sigma**2
    return covariance


def _rotated(table: Table, position: Floats, sigmas: Floats) -> Floats:
    """Geocentric covariances from sigmas in east, north and up."""
    from neqstack.geodesy.ellipsoid import local_axes, to_geodetic

    radius = np.linalg.norm(position, axis=1)
    rows = ~np.isnan(radius) & ~np.isnan(sigmas[:, 0])
    table.refuse(
        rows & ((radius < _EARTH_RADII[0]) | (radius > _EARTH_RADII[1])),
        lambda row: (
            "the position is not geocentric, so east, north and up are unknown. "
            "Give sigma_x_m, sigma_y_m and sigma_z_m."
        ),
    )
    covariance = np.full((len(position), 3, 3), np.nan)
    if rows.any():
        latitude, longitude, _ = to_geodetic(position[rows])
        scaled = sigmas[rows, :, None] * local_axes(latitude, longitude)
        covariance[rows] = np.einsum("nki,nkj->nij", scaled, scaled)
    return covariance
