"""Control of a geocentric network that gives only a height, or a place without its h."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.epochs import STILL, age_of, note_stale
from neqstack.datum.given import geocentric_positions
from neqstack.datum.partial import holding
from neqstack.datum.unused import first_reasons, note_unused
from neqstack.geodesy.ellipsoid import to_geocentric, to_geodetic
from neqstack.geodesy.frames import Curved
from neqstack.network.ground import gathered
from neqstack.network.measurements import HELD, Kind, Measurements
from neqstack.network.models import Ground
from neqstack.network.names import NO_NAMES, among, name_some
from neqstack.network.points import Points, Role
from neqstack.notices import notify

_ROLES = {"fixed": Role.FIXED, "weighted": Role.WEIGHTED}
_AGREE = 0.001  # m between a height and the h − N of the position beside it


class MixedControl:
    """Takes from point tables what is no whole position, as `rows` of observations."""

    def __init__(
        self,
        tables: Sequence[Any],
        observed: Sequence[pa.StringArray],
        frame: Curved,
        datum: str | None,
        chosen: pa.StringArray | None,
        moving: bool,
        epoch: np.datetime64,
    ) -> None:
        """`chosen` are any --datum-points. In a `moving` network no single coordinate is held."""
        self._tables = [each for each in tables if isinstance(each, Points)]
        self._observed, self._frame = observed, frame
        self._datum, self._chosen, self._moving = datum, chosen, moving
        self._epoch, self._held = epoch, NO_NAMES
        self.rows: list[Measurements] = []

    def whole(self, table: Points, is_control: bool) -> Points:
        """The table's whole positions. The points that give less lose their roles."""
        own = np.zeros(len(table.names), np.int8) if table.role is None else table.role
        meant = (own > 0) | (is_control and not own.any())
        role = np.maximum(own, Role.DATUM)
        if self._datum:
            role = np.full(len(own), _ROLES.get(self._datum, Role.DATUM))
        table = replace(table, position=geocentric_positions(table))
        self._hold_flagged(table)
        if not meant.any():
            return table
        position = _column(table.position, len(own), 3)
        height, latitude, longitude = (
            _column(each, len(own)) for each in (table.height, table.latitude, table.longitude)
        )
        placed = np.isfinite(position[:, 0])
        self._note_beside(table, meant & placed & np.isfinite(height))
        levelled = meant & ~placed & np.isfinite(height)
        plane = meant & ~placed & np.isfinite(latitude + longitude)
        if not (levelled | plane).any():
            return table
        # Only the height has a sigma, so a weighted point is not made whole.
        if (both := levelled & plane & (role != Role.WEIGHTED)).any():
            position = position.copy()
            position[both] = self._lifted(table, both, latitude, longitude, height)
            table = replace(table, position=position)
        levelled, plane = levelled & ~both, plane & ~both
        sigma = np.where(role == Role.FIXED, HELD, _column(table.sigma_height, len(own)))
        self._observe_heights(table, levelled, (role >= Role.WEIGHTED) & (sigma > 0), sigma)
        why = "a place without its h serves only if it is fixed"
        if (
            rows := self._usable(table, "latitude and longitude", plane, role == Role.FIXED, why)
        ).any():
            places = to_geocentric(
                latitude[rows], longitude[rows], np.zeros(rows.sum()), self._frame.ellipsoid
            )
            kinds = np.tile([Kind.LATITUDE, Kind.LONGITUDE], (len(places), 1))
            self._hold(table.names.filter(rows), kinds, places)
        return replace(
            table, role=None if table.role is None else np.where(levelled | plane, 0, own)
        )

    def _usable(self, table: Points, what: str, rows: Mask, fit: Mask | bool, unfit: str) -> Mask:
        """Those of the rows that can serve. The others are named."""
        names = table.names
        reasons: list[tuple[Mask | bool, str, str | bool]] = [
            (
                ~among(names, pa.concat_arrays(self._observed)),
                "nothing observes it",
                "nothing observes the control at {}.",
            ),
            (self._datum == "free", "the datum is free", False),
            (
                self._chosen is not None and ~among(names, self._chosen),
                "--datum-points does not name it",
                False,
            ),
            (~np.asarray(fit), unfit, f"{unfit}. Not used: {{}}."),
            (self._moving, "velocities and discontinuities need whole positions", True),
        ]
        *idle, usable = first_reasons(rows, [*(each[0] for each in reasons), True])
        for lost, (_, why, warning) in zip(idle, reasons, strict=True):
            note_unused(table.source.name, what, names.filter(lost), why, warning)
        self._note_age(table, usable)
        return usable

    def _note_age(self, table: Points, acting: Mask) -> None:
        age = age_of(table, self._epoch)
        moving = np.isfinite(_column(table.velocity, len(age), 3)).all(axis=1)
        stale = acting & ~moving & (np.abs(age) > STILL)
        note_stale(table.source.name, table.names.filter(stale), age[stale])
        idle = table.names.filter(acting & moving & ~(np.abs(age) > 0))
        why = "none is estimated, and no position is moved"
        note_unused(table.source.name, "velocity", idle, why)

    def _hold_flagged(self, table: Points) -> None:
        """The one or two coordinates that a file flags. The first table to hold a point counts."""
        if table.held is None or table.position is None:
            return
        flagged = (table.held >= 0).any(axis=1) & ~among(table.names, self._held)
        why = f"--datum {self._datum} holds no single coordinate"
        rows = self._usable(table, "constraints", flagged, self._datum in (None, "fixed"), why)
        if rows.any():
            self._hold(table.names.filter(rows), table.held[rows], table.position[rows])

    def _hold(self, names: pa.StringArray, kinds: Ints, positions: Floats) -> None:
        ground = Ground(self._frame, np.zeros(len(names)), np.zeros((len(names), 2)))
        start = np.nonzero(kinds >= 0)[0]
        self.rows.append(holding(names, kinds[kinds >= 0], start, positions, ground))
        self._held = pa.concat_arrays([self._held, names])

    def _observe_heights(self, table: Points, rows: Mask, fit: Mask, sigma: Floats) -> None:
        why = (
            "a height alone serves a geocentric network only if it is fixed, "
            "or weighted with a sigma"
        )
        rows = self._usable(table, "height", rows, fit, why) if rows.any() else rows
        if count := int(rows.sum()):
            assert table.height is not None
            ignored = rows & (sigma == HELD) & (_column(table.sigma_height, len(rows)) > 0)
            why = "only weighted control uses sigmas"
            note_unused(table.source.name, "sigmas", table.names.filter(ignored), why)
            start, end = np.arange(count), np.full(count, -1)
            values = table.height[rows], sigma[rows] ** 2, table.lines[rows]
            names, kind = table.names.filter(rows), np.full(count, Kind.HEIGHT)
            found = Measurements(table.source, names, kind, start, end, *values)
            self.rows.append(replace(found, constraint=np.ones(count, dtype=bool)))

    def _lifted(
        self, table: Points, rows: Mask, latitude: Floats, longitude: Floats, height: Floats
    ) -> Floats:
        """Positions with h = H + N."""
        names = table.names.filter(rows)
        geoid = gathered(self._tables, names, "geoid")
        if (lacking := np.isnan(geoid) & among(names, pa.concat_arrays(self._observed))).any():
            notify(
                f"{table.source.name}: no geoid height is given for "
                f"{name_some(names.filter(lacking))}, so their heights are taken as ellipsoidal."
            )
        above = height[rows] + np.nan_to_num(geoid)
        return to_geocentric(latitude[rows], longitude[rows], above, self._frame.ellipsoid)

    def _note_beside(self, table: Points, rows: Mask) -> None:
        """A position settles the height too. One that says otherwise cannot be held as well."""
        if not rows.any():
            return
        assert table.position is not None and table.height is not None
        names = table.names.filter(rows)
        geoid = np.nan_to_num(gathered(self._tables, names, "geoid"))
        above = to_geodetic(table.position[rows], self._frame.ellipsoid)[2] - geoid
        differs = np.abs(above - table.height[rows]) > _AGREE
        differs &= among(names, pa.concat_arrays(self._observed))
        why = "the position beside it gives the height"
        note_unused(table.source.name, "height", names.filter(~differs), why)
        warning = (
            "the positions of {} are used, and not their heights, which differ from h − N. To "
            "meet both, give h − H as geoid_m."
        )
        note_unused(table.source.name, "height", names.filter(differs), why, warning)


def _column(values: Floats | None, *shape: int) -> Floats:
    return np.full(shape, np.nan) if values is None else values
