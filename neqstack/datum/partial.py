"""Holding a geocentric point in its height alone, or in its latitude and longitude alone.

Those are no parameters, so the constraint is an observation with a sigma of 1 µm.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.geodesy.ellipsoid import SEMI_MAJOR_M
from neqstack.geodesy.frames import Curved
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.measurements import GON, HELD, HELD_FILE, LAST_ANGLE, Kind, Measurements
from neqstack.network.models import SPATIAL, Ground, compute
from neqstack.network.names import NO_NAMES, name_some
from neqstack.network.source import Source
from neqstack.notices import notify

_LEVELLED = (Kind.DH, Kind.HEIGHT, Kind.ELLIPSOIDAL_HEIGHT)


def _unobserved(tables: Sequence[Measurements], controlled: Mask) -> tuple[Mask, Mask]:
    """The points whose place nothing observes or controls, and those whose height nothing does."""
    placed, levelled = np.tile(np.append(controlled, True), (2, 1))
    for table in tables:
        vertical = np.isin(table.kind, _LEVELLED)
        spatial = np.isin(table.kind, SPATIAL) | (table.kind >= Kind.DX)
        for ends in (table.start, table.end, table.column("back")):
            placed[ends[~vertical]] = levelled[ends[vertical | spatial]] = True
    return ~placed[:-1], ~levelled[:-1]


def sighted(tables: Sequence[Measurements], count: int) -> Mask:
    """The points that more than levelling ties to another."""
    found = np.zeros(count + 1, dtype=bool)
    for table in tables:
        rows = (table.end >= 0) & ~np.isin(table.kind, _LEVELLED)
        found[table.start[rows]] = found[table.end[rows]] = found[table.column("back")[rows]] = True
    return found[:-1]


def half_observed(fieldwork: Fieldwork) -> pa.StringArray:
    """The geocentric points that are only levelled, or only observed in the plane."""
    if not isinstance(fieldwork.ground.frame, Curved):
        return NO_NAMES
    benchmarks, plane = _unobserved(fieldwork.tables, np.zeros(len(fieldwork.names), dtype=bool))
    return fieldwork.names.filter(benchmarks | plane)


def unobserved_held(
    tables: Sequence[Measurements], positions: Floats, ground: Ground, controlled: Mask
) -> list[Measurements]:
    """Rows that hold what nothing observes: a benchmark's place, and a plane point's height."""
    names = tables[0].names
    benchmarks, plane = map(np.flatnonzero, _unobserved(tables, controlled))
    for points, what in ((benchmarks, "latitude and longitude"), (plane, "height")):
        if len(points):
            notify(
                f"Held at the approximate {what}, which nothing observes: "
                f"{name_some(names.take(points))}. The sigmas that depend on it are left empty."
            )
    start = np.concatenate([benchmarks, benchmarks, plane])
    if not len(start):
        return []
    kinds = [Kind.LATITUDE, Kind.LONGITUDE, Kind.ELLIPSOIDAL_HEIGHT]
    kind = np.repeat(kinds, [len(benchmarks), len(benchmarks), len(plane)])
    return [replace(holding(names, kind, start, positions, ground), constraint=None)]


def holding(
    names: pa.StringArray, kind: Ints, start: Ints, positions: Floats, ground: Ground
) -> Measurements:
    """Rows that hold these coordinates of these points where they are."""
    sigma = np.where(kind <= LAST_ANGLE, HELD / SEMI_MAJOR_M / GON, HELD)
    nothing = np.full(len(start), -1)
    rows = Measurements(Source(HELD_FILE), names, kind, start, nothing, sigma, sigma**2, nothing)
    return replace(rows, value=compute(rows, positions, ground)[0], constraint=nothing < 0)
