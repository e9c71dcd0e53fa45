"""The two sides of a comparison, brought to the same kinds of coordinate and the same axes."""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats
from neqstack.formats.tables.coordinates import XYZ, Coordinates
from neqstack.geodesy.ellipsoid import on_earth, to_geocentric, to_geodetic
from neqstack.geodesy.frames import plane_axes
from neqstack.inputs.reference import axes_of, note_datums, note_map_grid
from neqstack.notices import notify


def paired(a: Coordinates, b: Coordinates) -> tuple[Coordinates, Coordinates]:
    """A in B's axes, and a height as z where the other side has only a local z."""
    note_datums([a.source, b.source])
    for side in (a, b):
        if side.places is None:
            remedy = "call them east_m, north_m and height_m"
            note_map_grid(side.source.name, geocentric(side), remedy)
    a, b = _height_as_z(a, b), _height_as_z(b, a)
    old, new = axes_of(a), axes_of(b)
    if old and new and old != new and XYZ[0] in a.columns:
        turn = (plane_axes(new).T @ plane_axes(old))[:2, :2]
        plane = turn @ np.array([a.columns[each] for each in XYZ[:2]])
        a = replace(a, columns=a.columns | dict(zip(XYZ, plane, strict=False)))
        notify(f"{a.source.name} has the axes {old}, and is compared in B's, which are {new}.")
    elif (known := old or new) and not (old and new) and known != "en":
        stating, other = (a, b) if old else (b, a)
        if XYZ[0] in other.columns:
            notify(
                f"{stating.source.name} has the axes {known}. x and y of {other.source.name} "
                "are taken to lie in those too."
            )
    return a, b


def geocentric(side: Coordinates) -> Floats:
    """(n, 3) positions, with NaN for those that are local or incomplete."""
    if axes_of(side) or not side.columns.keys() >= set(XYZ):
        return np.full((len(side.names), 3), np.nan)
    positions = np.column_stack([side.columns[each] for each in XYZ])
    return np.where(on_earth(positions)[:, None], positions, np.nan)


def footpoints(side: Coordinates, ellipsoid: str) -> Floats:
    """(n, 3) on the ellipsoid, below each position or at each latitude and longitude; or NaN."""
    places = np.column_stack(to_geodetic(geocentric(side), ellipsoid)[:2])
    if side.places is not None:
        places = np.where(np.isnan(places), side.places, places)
    return to_geocentric(places[:, 0], places[:, 1], np.zeros(len(places)), ellipsoid)


def _height_as_z(side: Coordinates, other: Coordinates) -> Coordinates:
    lacking = "z_m" not in side.columns and "height_m" not in other.columns
    if not (lacking and "height_m" in side.columns and "z_m" in other.columns):
        return side
    if np.isfinite(geocentric(other)).any():
        return side
    columns = {"z_m" if name == "height_m" else name: v for name, v in side.columns.items()}
    return replace(side, columns=columns)
