"""Point tables brought to a job's epoch, in whatever coordinates they give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.unused import note_unused
from neqstack.errors import listing
from neqstack.geodesy.ellipsoid import GRS80, local_axes, on_earth, to_geocentric, to_geodetic
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.network.measurements import HELD, Kind, Measurements
from neqstack.network.names import find_names, name_some
from neqstack.network.points import Points
from neqstack.network.source import Source
from neqstack.notices import notify

STILL = 0.1  # years, in which a plate moves a few millimetres


class Dated(NamedTuple):
    """The points of one file that serve as control, with their own epochs."""

    source: Source
    names: pa.StringArray
    epochs: Epochs


def at_epoch(table: Points, epoch: np.datetime64, ellipsoid: str = GRS80) -> Points:
    """Moved by its velocities, once. A height without a place waits for `risen`."""
    if table.velocity is None or table.moved is not None:
        return table
    years = age_of(table, epoch)
    undated = np.isnan(years) & np.isfinite(table.velocity).any(axis=1)
    if undated.any() and not (table.epoch is None and np.isnat(epoch)):
        notify(
            f"{table.source.name}: positions are not moved by their velocities where their own "
            "epoch or the solution's (--epoch) is unknown."
        )
    years = np.nan_to_num(years)
    shift = np.nan_to_num(years[:, None] * table.velocity)
    place = np.full(shift.shape, np.nan)
    latitude, longitude, height = table.latitude, table.longitude, table.height
    if latitude is not None and longitude is not None:
        above = np.zeros(len(years)) if height is None else np.nan_to_num(height)
        place = to_geocentric(latitude, longitude, above, ellipsoid)
        north, east, _ = to_geodetic(place + shift, ellipsoid)
        rows = np.isfinite(north) & shift.any(axis=1)
        latitude, longitude = np.where(rows, north, latitude), np.where(rows, east, longitude)
    if table.position is not None:
        place = np.where(on_earth(table.position)[:, None], table.position, place)
    table = replace(
        table,
        position=None if table.position is None else table.position + shift,
        latitude=latitude,
        longitude=longitude,
        moved=years,
    )
    if height is None:
        return table
    rise, variance = _rise(table, place)
    sigma = table.sigma_height
    return replace(
        table,
        height=height + rise,
        sigma_height=None if sigma is None else np.sqrt(sigma**2 + variance * (sigma > 0)),
        unplaced=np.isnan(place[:, 0]),
    )


def risen(rows: Measurements, table: Points, positions: Floats) -> Measurements:
    """Its rows of heights at the epoch, once the `positions` of their names give verticals."""
    if table.unplaced is None or not (rows.kind == Kind.HEIGHT).all():
        return rows
    own = find_names(rows.names, table.names)[rows.start]
    place = np.full((len(table.names), 3), np.nan)
    place[own] = np.where(table.unplaced[own, None], positions[rows.start], np.nan)
    rise, variance = (each[own] for each in _rise(table, place))
    variance = rows.variance + variance * (rows.variance > HELD**2)
    return replace(rows, value=rows.value + rise, variance=variance)


def age_of(table: Points, epoch: np.datetime64) -> Floats:
    """The years from each point's own epoch to this one, or NaN."""
    if table.epoch is None:
        return np.full(len(table.names), np.nan)
    return years_between(table.epoch, epoch)


def note_stale(file: str, names: pa.StringArray, years: Floats) -> None:
    """Of control that is used, and could not be moved over these years."""
    if len(names):
        notify(
            f"{file}: it has no velocities for {name_some(names)}, so they are used as they were "
            f"up to {np.abs(years).max():.1f} years from the solution."
        )


def note_unmoved(control: Sequence[Dated]) -> None:
    """Of control in a job without an epoch, where each point stays at its own."""
    files, known = [], []
    for source, names, epochs in control:
        if not (rows := ~np.isnat(epochs)).any():
            continue
        files.append(source.name)
        known.append(epochs[rows])
        if "epoch" in dict(source.columns):
            why = "the observations have no date, so the control is not moved"
            note_unused(source.name, "epoch", names.filter(rows), why)
    if not known:
        return
    first, last = min(each.min() for each in known), max(each.max() for each in known)
    if (years := years_between(first, last)) > STILL:
        notify(
            f"{listing(list(dict.fromkeys(files)), 3)}: the control's epochs differ by up to "
            f"{years:.1f} years, and nothing moves them to one. That needs dated observations "
            "and the control's velocities."
        )


def _rise(table: Points, place: Floats) -> tuple[Floats, Floats]:
    """How far each point has risen, and the variance of that. Zero where the place is NaN."""
    assert table.moved is not None and table.velocity is not None
    up = np.nan_to_num(local_axes(*to_geodetic(place)[:2])[:, 2]) * table.moved[:, None]
    variance = np.zeros(len(up))
    if table.velocity_covariance is not None:
        variance = np.einsum("ni,nij,nj->n", up, np.nan_to_num(table.velocity_covariance), up)
    return (up * np.nan_to_num(table.velocity)).sum(axis=1), variance
