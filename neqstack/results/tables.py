"""A solution's points and parameters, in the columns that users get."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.geodesy.ellipsoid import local_axes, on_earth, to_geodetic
from neqstack.geodesy.epochs import Epochs
from neqstack.geodesy.frames import plane_axes
from neqstack.network.kinds import HEADERS, HEIGHT, POSITION
from neqstack.network.kinds import LOCAL as FLAT
from neqstack.network.packed import name_order, take_names
from neqstack.normals.parameters import velocity_columns
from neqstack.normals.seasons import is_seasonal
from neqstack.notices import notify
from neqstack.quality.inputs import LOCAL


def solved_tables(estimate: Estimate, scale: float, ellipsoid: str) -> dict[str, pa.Table]:
    """The points, and any other parameters that were kept. `scale` multiplies the cofactors."""
    tables = {"points": _points(estimate, scale, ellipsoid)}
    parameters = estimate.parameters
    told = parameters.of_kind(tuple(COMPONENTS)) | is_seasonal(parameters)
    if len(others := np.flatnonzero(~told & ~parameters.auxiliary())):
        kinds, _, epochs, units, _ = (
            np.array(each)[parameters.quantity[others]]
            for each in zip(*parameters.quantities, strict=True)
        )
        tables["parameters"] = pa.table(
            {
                "kind": kinds,
                "point": pc.utf8_ltrim(parameters.names.take(parameters.point[others]), "-"),
                "epoch": epochs,
                "unit": units,
                "value": estimate.values[others],
                "sigma": np.sqrt(scale * estimate.variances[others]),
            }
        )
    return tables


def _points(estimate: Estimate, scale: float, ellipsoid: str) -> pa.Table:
    """Every point with its sigmas, in order of name, with a row for each segment."""
    parameters = estimate.parameters
    kinds = parameters.coordinates()[0]
    if kinds[0] in FLAT:
        return _local_points(estimate, scale)
    points, columns = parameters.stations(kinds)
    names = parameters.names
    if not np.array_equal(points, np.arange(len(names))):
        names = take_names(names, points)
    order = name_order(names)
    points, columns = points[order], columns.take(order, axis=0)
    values = estimate.values[columns]
    table = {"point": take_names(names, order)}
    table |= _with_sigmas(HEADERS[kinds], values, scale * estimate.variances[columns])
    if kinds != POSITION:
        return pa.table(table)
    table |= _geodetic(values, scale * estimate.near_cofactors(columns), ellipsoid)
    if (rates := velocity_columns(parameters, columns)).max() >= 0:
        table |= _velocities(estimate, scale, rates, table)
        epochs = np.array([each.epoch for each in parameters.quantities])
        table["epoch"] = epochs[parameters.quantity[columns[:, 0]]]
    segment, sites = parameters.segment[columns[:, 0]], estimate.system.top.sites
    if sites and segment.any():
        rows = sites.rows_of(parameters.names, points, segment)
        spans = {"start": iso_dates(sites.start[rows]), "end": iso_dates(sites.end[rows])}
        table |= {"segment": segment, **spans}
    return pa.table(table)


def _velocities(
    estimate: Estimate, scale: float, columns: Ints, points: dict[str, Any]
) -> dict[str, Floats]:
    """Empty for the stations that have none."""
    moves = columns[:, 0] >= 0
    values, variances = (
        np.append(each, np.nan)[columns] for each in (estimate.values, estimate.variances)
    )
    covariance = np.full((len(columns), 3, 3), np.nan)
    covariance[moves] = scale * estimate.near_cofactors(columns[moves])
    table = _with_sigmas([f"v{axis}_m_yr" for axis in "xyz"], values, scale * variances)
    if "lat_deg" in points:
        axes = local_axes(points["lat_deg"], points["lon_deg"])
        local = np.einsum("sij,sj->si", axes, values)
        variances = ((axes @ covariance) * axes).sum(axis=2).clip(0)
        table |= _with_sigmas([f"v{axis}_m_yr" for axis in LOCAL], local, variances)
    return table


def iso_dates(epochs: Epochs) -> Any:
    """Epochs as text, which is empty where they are unknown."""
    return np.where(np.isnat(epochs), "", np.datetime_as_string(epochs))


def _with_sigmas(headers: Sequence[str], values: Floats, variances: Floats) -> dict[str, Floats]:
    sigmas = [f"sigma_{header}" for header in headers]
    return dict(zip([*headers, *sigmas], [*values.T, *np.sqrt(variances).T], strict=True))


def _geodetic(positions: Floats, covariance: Floats, ellipsoid: str) -> dict[str, Floats]:
    placed = on_earth(positions)
    if not placed.all():
        notify(
            "Some positions are not on the Earth's surface, so they get no latitude, longitude "
            "or local sigmas. Baselines alone give only the shape: give a position in each piece."
        )
    if not placed.any():
        return {}
    latitude, longitude, height = to_geodetic(
        np.where(placed[:, None], positions, np.nan), ellipsoid
    )
    axes = local_axes(latitude, longitude)
    local = axes @ covariance @ axes.transpose(0, 2, 1)
    sigmas = np.sqrt(np.einsum("sii->si", local).clip(0))
    table = {"lat_deg": latitude, "lon_deg": longitude, "h_m": height}
    table |= {f"sigma_{axis}_m": each for axis, each in zip(LOCAL, sigmas.T, strict=True)}
    return table | _ellipses(local)


def _ellipses(covariance: Floats) -> dict[str, Floats]:
    """Standard error ellipses from covariances in east and north."""
    east, north, mixed = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
    mean, half = (north + east) / 2, np.hypot((north - east) / 2, mixed)
    return {
        "ellipse_major_m": np.sqrt((mean + half).clip(0)),
        "ellipse_minor_m": np.sqrt((mean - half).clip(0)),
        "ellipse_azimuth_deg": np.degrees(np.arctan2(2 * mixed, north - east)) / 2 % 180,
    }


def _local_points(estimate: Estimate, scale: float) -> pa.Table:
    """Coordinates in the frame's own axes. What a point does not have is empty."""
    parameters, linearisation = estimate.parameters, estimate.system.top.linearisation
    assert linearisation is not None
    order = pc.sort_indices(parameters.names).to_numpy()
    columns = parameters.columns_by_point(FLAT)[order]
    values, variances = (
        np.append(each, np.nan)[columns] for each in (estimate.values, estimate.variances)
    )
    table = {"point": parameters.names.take(order)}
    table |= _with_sigmas(HEADERS[FLAT], values, scale * variances)
    plane = (columns[:, :2] >= 0).all(axis=1)
    if not plane.any():
        return pa.table(
            table | _with_sigmas(HEADERS[HEIGHT], values[:, 2:], scale * variances[:, 2:])
        )
    covariance, axes = np.full((len(order), 2, 2), np.nan), plane_axes(linearisation.frame)[:2, :2]
    solved = plane & (variances[:, :2].sum(axis=1) > 0)
    covariance[plane], covariance[solved] = (
        0.0,
        scale * estimate.near_cofactors(columns[solved, :2]),
    )
    return pa.table(table | _ellipses(axes @ covariance @ axes.T))
