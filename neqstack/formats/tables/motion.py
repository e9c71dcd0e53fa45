"""The velocities in a table of points, and the epoch of its positions."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.formats.tables import units
from neqstack.formats.tables.fields import sigma_of
from neqstack.formats.tables.grid import rows_at
from neqstack.formats.tables.headers import Field
from neqstack.formats.tables.table import Table
from neqstack.geodesy.ellipsoid import local_axes, on_earth, to_geodetic
from neqstack.geodesy.epochs import from_years

_GEOCENTRIC, _LOCAL = ("vx", "vy", "vz"), ("veast", "vnorth", "vup")
_SPELLINGS = {f"v{a}": f"vel_{a} velocity_{a}" for a in "xyz"} | {
    f"v{a}": f"v{a[0]} vel_{a[0]} vel_{a} velocity_{a} {a}_velocity"
    for a in ("east", "north", "up")
}
MOTION_FIELDS = (
    Field("epoch", "reference_epoch ref_epoch", loose="epoch_mjd"),
    *(Field(name, words, units=units.VELOCITY) for name, words in _SPELLINGS.items()),
    *(Field(f"sigma_{name}", sigma_of(name), units=units.VELOCITY) for name in _GEOCENTRIC),
    *(Field(f"sigma_{name}", sigma_of(name, name[:2]), units=units.VELOCITY) for name in _LOCAL),
)
_FASTEST = 0.3  # m/yr, which no plate reaches
_IN_TITLE = re.compile(
    r"(?i)(?:\bepoch[ea]?\b[\s:=(]*(?:of |is )?|@ ?)"
    r"((?:19|20)\d\d(?:-\d\d-\d\d|\.\d+)?)(?![-/:.]?\d)"
)


def read_motion(table: Table, values: dict[str, Any], located: bool) -> dict[str, Any]:
    """Velocities with their sigmas, and the epoch, for the positions among `values`."""
    found = _velocities(table, values)
    if table.has("epoch"):
        if found:
            found["epoch"] = table.epochs("epoch")
        elif located:
            with suppress(InputError):  # without velocities it serves only to warn of old control
                found["epoch"] = table.epochs("epoch")
    elif found and table.has("date"):
        try:
            found["epoch"] = table.epochs("date")
        except InputError:
            table.pass_over("date")
            table.set_aside("date", notice="it would be the epoch, but its dates cannot be read.")
        else:
            told = f"{table.header('date')} is read as the epoch from which the velocities count."
            table.account.notice(None, f"{told} Call it epoch to confirm that.")
    elif located and (epoch := _epoch_in_title(table, moves=bool(found))) is not None:
        found["epoch"] = np.full(len(table.lines), epoch)
    return found


def _velocities(table: Table, values: dict[str, Any]) -> dict[str, Any]:
    names, axes = _GEOCENTRIC, np.broadcast_to(np.eye(3), (len(table.lines), 3, 3))
    if not table.has(*names):
        if not table.has(*_LOCAL) or (local := _local_axes(table, values)) is None:
            return {}
        names, axes = _LOCAL, local
    velocity = np.column_stack([table.numbers(name, may_be_empty=True) for name in names])
    if (fast := (speed := np.linalg.norm(np.nan_to_num(velocity), axis=1)) > _FASTEST).any():
        table.account.notice(
            None,
            f"the velocities in {rows_at(table.lines[fast])} reach {speed.max():,.1f} m a year, "
            f"far more than a plate's. Check the unit of {table.header(names[0])} and the others.",
        )
    is_local = names is _LOCAL
    found = {"velocity": np.einsum("nij,ni->nj", axes, velocity) if is_local else velocity}
    spreads = [f"sigma_{name}" for name in names]
    if _are_whole(table, spreads) if is_local else table.has(*spreads):
        sigmas = [table.sigmas(each, may_be_empty=True, may_be_zero=True) for each in spreads]
        own = np.column_stack(sigmas)[:, :, None] ** 2 * np.eye(3)
        found["velocity_covariance"] = axes.transpose(0, 2, 1) @ own @ axes if is_local else own
    return found


def _are_whole(table: Table, meanings: Any) -> bool:
    return all(table.has(each) and table.unit(each) in units.VELOCITY for each in meanings)


def _local_axes(table: Table, values: dict[str, Any]) -> Floats | None:
    """East, north and up at each point, as rows; or None, with a notice of what is lacking."""
    unknown = np.full(len(table.lines), np.nan)
    latitude, longitude = values.get("latitude", unknown), values.get("longitude", unknown)
    if (position := values.get("position")) is not None:
        placed = on_earth(position)
        north, east, _ = to_geodetic(np.where(placed[:, None], position, np.nan), table.ellipsoid)
        latitude, longitude = np.where(placed, north, latitude), np.where(placed, east, longitude)
    if not _are_whole(table, _LOCAL):
        lack = "a velocity needs east, north and up, each with its unit, as in veast_mm_yr."
    elif np.isnan(latitude + longitude).all():
        lack = "velocities to the east, north and up need a place on the Earth."
    else:
        return local_axes(latitude, longitude)
    table.set_aside(*_LOCAL, notice=lack)
    return None


def _epoch_in_title(table: Table, moves: bool) -> np.datetime64 | None:
    """As in "ITRF2014 epoch 2010.0" above the header."""
    said = sorted({each for title in table.account.titles for each in _IN_TITLE.findall(title)})
    if not said:
        return None
    with suppress(ValueError):
        [text] = said
        epoch = np.datetime64(text, "s") if "-" in text else from_years(np.array([float(text)]))[0]
        table.account.found("epoch", f"{text}, from the title")
        if moves:
            table.account.notice(None, f"the velocities count from the title's epoch, {text}.")
        return epoch
    table.account.notice(
        None, f"the title's epoch is unclear ({', '.join(said)}), and not used. Add a column epoch."
    )
    return None
