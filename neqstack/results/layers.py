"""A solution as layers for a GIS."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.formats.geojson import write_geojson
from neqstack.geodesy.ellipsoid import on_earth, to_geodetic
from neqstack.network.kinds import POSITION
from neqstack.network.names import among, name_some
from neqstack.network.points import Points
from neqstack.notices import notify
from neqstack.results.output import Writer

_NOWHERE = (
    "--geojson needs longitudes and latitudes, and no point of the network has any. Give a table "
    "point,lat_deg,lon_deg among the inputs, or for baselines geocentric control."
)


class Layers:
    """Longitudes and latitudes from the results, or else from the point tables."""

    def __init__(self, tables: Sequence[object], ellipsoid: str) -> None:
        self._tables = tables
        given = [_given(each, ellipsoid) for each in tables if isinstance(each, Points)]
        self._names = pa.concat_arrays([pa.array([], pa.string()), *(each[0] for each in given)])
        self._places = np.concatenate([np.empty((0, 2)), *(each[1] for each in given)])

    def require(self, kinds: tuple[str, ...], names: Sequence[pa.StringArray]) -> None:
        """Stop early if no point will have a place."""
        framed = not all(isinstance(each, Points) for each in self._tables)
        if kinds == POSITION and framed:
            return
        if not any(among(self._names, each).any() for each in names):
            raise InputError(_NOWHERE)

    def writers(self, results: Mapping[str, pa.Table]) -> dict[str, Writer]:
        """What writes points.geojson and observations.geojson."""
        points = results["points"]
        names = points["point"].combine_chunks()
        places = _looked_up(names, self._names, self._places)
        if "lat_deg" in points.column_names:
            solved = np.column_stack([points[f"{each}_deg"].to_numpy() for each in ("lon", "lat")])
            places = np.where(np.isnan(solved), places, solved)
        unplaced = np.isnan(places).any(axis=1)
        if unplaced.all():
            raise InputError(_NOWHERE)
        if unplaced.any():
            notify(
                "These points have no longitude and latitude, so GeoJSON shows neither them nor "
                f"their observations: {name_some(names.filter(unplaced))}."
            )
        files: dict[str, Writer] = {"points.geojson": partial(write_geojson, points, places, None)}
        rows = results.get("observation-residuals", results["residuals"])
        start, end = (_looked_up(rows[each], names, places) for each in ("from", "to"))
        if (drawn := ~np.isnan(start + end).any(axis=1)).any():
            files["observations.geojson"] = partial(
                write_geojson, rows.filter(drawn), start[drawn], end[drawn]
            )
        return files


def _given(points: Points, ellipsoid: str) -> tuple[pa.StringArray, Floats]:
    """The points of a table that have a place, and their longitudes and latitudes."""
    places = np.full((len(points.names), 2), np.nan)
    if points.latitude is not None and points.longitude is not None:
        places = np.column_stack([(points.longitude + 180) % 360 - 180, points.latitude])
    if points.position is not None:
        rows = np.isnan(places).any(axis=1) & on_earth(points.position)
        if rows.any():
            latitude, longitude, _ = to_geodetic(points.position[rows], ellipsoid)
            places[rows] = np.column_stack([longitude, latitude])
    placed = ~np.isnan(places).any(axis=1)
    return points.names.filter(placed), places[placed]


def _looked_up(wanted: pa.Array | pa.ChunkedArray, names: pa.StringArray, places: Floats) -> Floats:
    """The place of each name's first listing, or NaN."""
    rows = pc.index_in(wanted.cast(pa.string()), value_set=names).fill_null(-1).to_numpy()
    found: Floats = np.vstack([places, [np.nan, np.nan]])[rows]
    return found
