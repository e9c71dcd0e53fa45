"""Where the stations are, as far as a schedule cares."""

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.network.points import Points

_RADIUS = 6.371e6  # m: a sphere is good enough to tell neighbours


def places_of(stations: Points) -> Floats:
    """Rough geocentric positions, with NaN where there is none."""
    places = np.full((len(stations.names), 3), np.nan)
    if stations.latitude is not None and stations.longitude is not None:
        lat, lon = np.radians([stations.latitude, stations.longitude])
        up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        places = _RADIUS * up
    if stations.position is not None:
        places = np.where(
            np.isfinite(stations.position.sum(axis=1, keepdims=True)), stations.position, places
        )
    return places


def from_barycentre(candidates: Ints, places: Floats) -> Ints:
    """The candidates, starting with the one nearest the barycentre of all stations."""
    placed = np.isfinite(places).all(axis=1)
    if not placed.any():
        return candidates
    distance = np.linalg.norm(places[candidates] - places[placed].mean(axis=0), axis=1)
    return candidates[np.argsort(distance, kind="stable")]  # NaN comes last


def by_neighbourhood(points: Ints, places: Floats, size: int, random: np.random.Generator) -> Ints:
    """The points in an order in which each run of `size` lies close together.

    Dealing each run out to different subnetworks gives all of them a share of every region.
    """
    placed = np.isfinite(places[points]).all(axis=1)
    if len(points) <= size or not placed.any():
        return random.permutation(points)
    known = places[points[placed]]
    longest = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)[2][0]
    longest *= np.sign(longest[np.argmax(np.abs(longest))])  # LAPACK leaves the sign open
    ordered = points[np.argsort(places[points] @ longest, kind="stable")]
    runs = -(-len(points) // size)
    halves = np.split(ordered, [runs // 2 * size])
    return np.concatenate([by_neighbourhood(half, places, size, random) for half in halves])
