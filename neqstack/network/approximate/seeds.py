"""Approximate coordinates that do not grow from grossly wrong given ones.

From such a start the iteration may fold the network, and stand still in that false shape.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import UnsolvableError
from neqstack.network.approximate import approximate
from neqstack.network.measurements import GON, LAST_ANGLE, Kind, Measurements
from neqstack.network.models import Ground, compute, wrapped
from neqstack.network.names import name_some
from neqstack.notices import collect_notices, notify

_GROSS, _SLACK = 0.05, 0.5  # a gross misclosure, in radians or of the sight; and m on top of that
_WITNESSES = 3  # gross misclosures at a point; fewer may come from one bad observation
_MOST = 4  # points that are derived anew, and that are tried for each
_UNEXPLAINED = 0.1  # of the gross misclosures; if more are left, those points were not their cause


def sound_start(
    tables: Sequence[Measurements], given: Floats, ground: Ground, control: Mask
) -> tuple[Floats, Mask]:
    """As `approximate`, and the points that were derived in spite of a given value."""
    first = positions = approximate(tables, given, ground)
    astray, known = np.zeros(len(given), dtype=bool), np.isfinite(given).any(axis=1)
    gross = at_first = _gross(tables, positions, ground)
    # Two points must be left to bear each other out.
    for _ in range(min(_MOST, int(known.sum()) - 2)):
        witnesses = gross * (known & ~astray)
        suspects = np.argsort(-witnesses, kind="stable")[:_MOST]
        best = None
        for point in suspects[witnesses[suspects] >= _WITNESSES]:
            without = np.where(astray[:, None], np.nan, given)
            without[point] = np.nan
            with suppress(UnsolvableError), collect_notices(quiet=True):
                trial = approximate(tables, without, ground)
                if (left := _gross(tables, trial, ground)).sum() < gross.sum():
                    best, positions, gross = point, trial, left
        if best is None:
            break
        astray[best] = True
    if not astray.any() or gross.sum() > _UNEXPLAINED * at_first.sum():
        return first, np.zeros_like(astray)
    positions = np.where(np.isnan(positions), given, positions)
    miss = np.linalg.norm(np.nan_to_num(positions - given), axis=1).max()
    what = "control" if control[astray].any() else "approximate position"
    notify(
        f"The {what} at {name_some(tables[0].names.filter(astray))} lies up to {miss:.1f} m from "
        "where the observations and the other points put it, so the iteration does not start "
        "from it. Check its coordinates."
    )
    return positions, astray


def _gross(tables: Sequence[Measurements], positions: Floats, ground: Ground) -> Ints:
    """For each point, how many of its observations these coordinates contradict grossly."""
    positions, points = np.nan_to_num(positions), []
    for table in tables:
        misclosure = table.value - compute(table, positions, ground)[0]
        back = table.column("back").copy()
        # A set's orientation is unknown, so each direction is taken as an angle from the last.
        rows = np.flatnonzero((table.kind == Kind.DIRECTION) & (table.column("orientation") >= 0))
        sets = table.start[rows].astype(np.int64) << 32 | table.column("orientation")[rows]
        order = np.argsort(sets, kind="stable")
        rows, follows = rows[order], np.diff(sets[order], prepend=-1) == 0
        misclosure[rows] = np.diff(misclosure[rows], prepend=0.0) * follows
        back[rows] = np.where(follows, np.roll(table.end[rows], 1), -1)

        length = np.linalg.norm(positions[table.end] - positions[table.start], axis=1)
        limit = np.where(table.kind <= LAST_ANGLE, _GROSS / GON, _GROSS * length + _SLACK)
        gross = ~(np.abs(wrapped(misclosure, table.kind)) <= limit) & (table.end >= 0)
        points += [table.start[gross], table.end[gross], back[gross & (back >= 0)]]
    return np.bincount(np.concatenate(points), minlength=len(positions))
