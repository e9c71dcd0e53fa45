"""A solution as Bernese's CRD and VEL."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError, listing
from neqstack.formats.fixed_rows import texts
from neqstack.formats.lists.bernese import NAME_WIDTH, write_list
from neqstack.formats.tables.grid import matches
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import EPOCH
from neqstack.network.lists import DOMES
from neqstack.network.sites import Sites
from neqstack.notices import notify
from neqstack.results.output import Writer

_NO_FRAME = "UNKNOWN"


def bernese_writers(
    points: pa.Table,
    estimate: Estimate,
    sites: Sites | None,
    epoch: np.datetime64,
    control: Sequence[Any],
) -> dict[str, Writer]:
    """Each station once, in its last segment. Those of the datum are flagged W, the others A."""
    name = texts(points["point"])
    position = np.column_stack([points[f"{axis}_m"].to_numpy() for axis in "xyz"])
    if not on_earth(position).all():
        raise InputError("--bernese needs geocentric positions. Give control in every piece.")
    domes = {} if sites is None else dict(zip(sites.point, sites.domes, strict=True))
    number = np.array([domes.get(each, "") for each in name], dtype=str)
    fits = np.char.str_len(name) + 10 <= NAME_WIDTH
    fits &= matches(pa.array(number), f"^{DOMES}$") & (np.char.find(name, " ") < 0)
    label = np.where(fits, np.char.add(np.char.add(name, " "), number), name)
    chosen = np.append(name[1:] != name[:-1], True)
    if len(broken := np.unique(name[~chosen])):
        notify(f"solution.crd has only the last segment of {listing(broken.tolist())}.")
    reasons = {
        f"a name there has at most {NAME_WIDTH} ASCII characters": ~matches(
            points["point"], rf"^[ -~]{{1,{NAME_WIDTH}}}$"
        )
    }
    if "epoch" in points.column_names:
        own = np.array(points["epoch"].to_pylist(), dtype=EPOCH)
        moves = "vx_m_yr" in points.column_names
        reasons["they have no velocity, and are of another epoch"] = (own != epoch) & moves
    for why, rows in reasons.items():
        if (rows & chosen).any():
            notify(f"solution.crd leaves out {listing(name[rows & chosen].tolist())}: {why}.")
        chosen &= ~rows
    datum = estimate.datum.on(estimate.parameters)
    held = texts(estimate.parameters.points_of(datum.role > 0))
    flags, frame = np.where(np.isin(name, held), "W", "A"), _frame(control)
    marked = np.zeros(len(name), dtype=bool)
    if "post_seismic" in points.column_names:
        marked = texts(points["post_seismic"]) != ""

    def writer(rows: Any, values: Any, at: np.datetime64 | None) -> Writer:
        labels, linear = label[rows].tolist(), label[rows & marked].tolist()
        return partial(write_list, labels, values[rows], flags[rows], linear, frame, at)

    files = {"solution.crd": writer(chosen, position, epoch)}
    if "vx_m_yr" in points.column_names:
        rates = np.column_stack([points[f"v{axis}_m_yr"].to_numpy() for axis in "xyz"])
        files["solution.vel"] = writer(chosen & np.isfinite(rates[:, 0]), rates, None)
    return files


def _frame(control: Sequence[Any]) -> str:
    """The one that the control names."""
    readings = [dict(each.source.reading) for each in control if hasattr(each, "source")]
    named = {each["frame"] for each in readings if each.get("frame")} - {_NO_FRAME}
    if len(named) == 1:
        return str(named.pop())
    notify(
        f"solution.crd gives its datum as {_NO_FRAME}, since the control names no single frame. "
        "Bernese needs a name from its own list there."
    )
    return _NO_FRAME
