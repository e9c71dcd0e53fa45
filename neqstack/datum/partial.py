"""Holding a geocentric point in its height alone, or in its latitude and longitude alone.

Those are no parameters, so the constraint is an observation with a sigma of 1 µm.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.given import geocentric_positions
from neqstack.geodesy.ellipsoid import SEMI_MAJOR_M
from neqstack.geodesy.frames import Curved, Frame
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.measurements import GON, HELD, HELD_FILE, LAST_ANGLE, Kind, Measurements
from neqstack.network.models import SPATIAL, Ground, compute
from neqstack.network.names import NO_NAMES, among, name_some
from neqstack.network.points import Points, Role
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
                f"{name_some(names.take(points))}."
            )
    start = np.concatenate([benchmarks, benchmarks, plane])
    if not len(start):
        return []
    kinds = [Kind.LATITUDE, Kind.LONGITUDE, Kind.ELLIPSOIDAL_HEIGHT]
    kind = np.repeat(kinds, [len(benchmarks), len(benchmarks), len(plane)])
    return [replace(_holding(names, kind, start, positions, ground), constraint=None)]


def control_rows(
    known: Sequence[Any],
    points: Sequence[Points],
    observed: Sequence[pa.StringArray],
    frame: Frame,
    datum: str | None,
) -> tuple[list[Any], list[Points], list[Measurements]]:
    """The control and the inputs' point tables, less what they give as the rows that come last."""
    tables = [each for each in (*known, *points) if isinstance(each, Points)]
    rows = _partly_held(tables, observed, frame) if datum in (None, "fixed") else []

    def whole(table: Points, without_roles: str | None) -> Points:
        table = replace(table, position=geocentric_positions(table))
        has_roles = table.role is not None and table.role.any()
        rest, heights = _height_control(table, datum if has_roles else without_roles, observed)
        rows.extend(heights)
        return rest

    known = [whole(t, datum or "minimal") if isinstance(t, Points) else t for t in known]
    points = [whole(each, None) for each in points]
    return [t for t in known if not isinstance(t, Points) or t.position is not None], points, rows


def _partly_held(
    tables: Sequence[Points], observed: Sequence[pa.StringArray], frame: Frame
) -> list[Measurements]:
    """Rows for the observed points of which a table holds only one or two coordinates."""
    found, seen = [], pa.concat_arrays(observed)
    for table in tables:
        if table.held is None or table.position is None:
            continue
        chosen = (table.held >= 0).any(axis=1) & among(table.names, seen)
        if count := int(chosen.sum()):
            names, held = table.names.filter(chosen), table.held[chosen]
            ground = Ground(frame, np.zeros(count), np.zeros((count, 2)))
            start = np.nonzero(held >= 0)[0]
            found.append(_holding(names, held[held >= 0], start, table.position[chosen], ground))
            seen = seen.filter(~among(seen, names))  # the first table to hold a point counts
    return found


def _holding(
    names: pa.StringArray, kind: Ints, start: Ints, positions: Floats, ground: Ground
) -> Measurements:
    sigma = np.where(kind <= LAST_ANGLE, HELD / SEMI_MAJOR_M / GON, HELD)
    nothing = np.full(len(start), -1)
    rows = Measurements(Source(HELD_FILE), names, kind, start, nothing, sigma, sigma**2, nothing)
    return replace(rows, value=compute(rows, positions, ground)[0], constraint=nothing < 0)


def _height_control(
    table: Points, datum: str | None, observed: Sequence[pa.StringArray]
) -> tuple[Points, list[Measurements]]:
    """Control with a height but no position becomes observations, and loses its role."""
    if table.height is None:
        return table, []
    role = np.zeros(len(table.names), np.int8) if table.role is None else table.role
    alone = np.isfinite(table.height)
    if table.position is not None:
        alone &= np.isnan(table.position).all(axis=1)
    chosen = alone & ((role > 0) | ((not role.any()) and datum is not None))
    own = {"fixed": Role.FIXED, "weighted": Role.WEIGHTED}.get(datum, Role.DATUM) if datum else role
    sigma = np.where(
        own == Role.FIXED, HELD, np.nan if table.sigma_height is None else table.sigma_height
    )
    usable = chosen & (own >= Role.WEIGHTED) & (sigma > 0)
    if (unused := chosen & ~usable).any():
        notify(
            f"{table.source.name}: a height alone serves a geocentric network only if it is fixed, "
            f"or weighted with a sigma. Not used: {name_some(table.names.filter(unused))}."
        )
    if (absent := usable & ~among(table.names, pa.concat_arrays(observed))).any():
        notify(
            f"{table.source.name}: nothing observes the control at "
            f"{name_some(table.names.filter(absent))}."
        )
    usable &= ~absent
    rest = replace(table, role=None if table.role is None else np.where(alone, 0, role))
    if not (count := int(usable.sum())):
        return rest, []
    kind, start, end = np.full(count, Kind.HEIGHT), np.arange(count), np.full(count, -1)
    values = (
        table.height[usable],
        np.broadcast_to(sigma, usable.shape)[usable] ** 2,
        table.lines[usable],
    )
    rows = Measurements(table.source, table.names.filter(usable), kind, start, end, *values)
    return rest, [replace(rows, constraint=end < 0)]
