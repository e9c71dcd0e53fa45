"""The geoid and the verticals at a network's points, as point tables give them."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.geodesy.frames import Curved, Flat, Frame
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.models import Conventions, Ground
from neqstack.network.names import find_names, name_some
from neqstack.network.points import Points
from neqstack.notices import notify

_ON_GEOID = (Kind.DH, Kind.HEIGHT, Kind.SEA_LEVEL_ARC)


def ground_at(
    names: pa.StringArray,
    rows: Sequence[Measurements],
    tables: Sequence[Points],
    frame: Frame,
    conventions: Conventions,
) -> Ground:
    """What the point tables say of these points, with a notice of what the rows lack."""
    geoid, deflection = gathered(tables, names, "geoid"), gathered(tables, names, "deflection", 2)
    if (
        isinstance(frame, Curved)
        and (lacking := on_geoid(rows, len(names)) & np.isnan(geoid)).any()
    ):
        notify(
            f"No geoid height is given for {name_some(names.filter(lacking))}, so levelled "
            "heights there are taken as ellipsoidal."
        )
    if isinstance(frame, Flat) and np.nan_to_num(deflection).any():
        notify("A local frame has parallel verticals, so the deflections are not used.")
    return Ground(frame, np.nan_to_num(geoid), np.nan_to_num(deflection), conventions)


def gathered(tables: Sequence[Points], names: pa.StringArray, column: str, *shape: int) -> Floats:
    """What the first table to say anything says of each point."""
    found = np.full((len(names), *shape), np.nan)
    for table in reversed(tables):
        if (values := getattr(table, column)) is not None:
            place = find_names(table.names, names)
            rows = (place >= 0) & np.isfinite(values.reshape(len(place), -1).sum(axis=1))
            found[place[rows]] = values[rows]
    return found


def on_geoid(tables: Sequence[Measurements], count: int) -> Mask:
    """The points at which some row needs the geoid height."""
    needs = np.zeros(count + 1, dtype=bool)
    for table in tables:
        rows = np.isin(table.kind, _ON_GEOID)
        needs[table.start[rows]] = needs[table.end[rows]] = True
    return needs[:-1]
