"""Control as it applies to one network: at its epoch, and with its segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints
from neqstack.datum.definition import Datum
from neqstack.datum.given import GivenValues, given_from
from neqstack.datum.stored import control_from_solution
from neqstack.errors import InputError, listing
from neqstack.estimation.kinematics import velocity_columns
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.epochs import UNKNOWN, Epochs
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import among, find_names, name_some, unite_names
from neqstack.network.points import Points
from neqstack.network.sites import Sites
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify

Known = Points | Sinex | NormalEquations


@dataclass(frozen=True)
class Network:
    """What control needs to know of a network."""

    kinds: tuple[str, ...]
    names: Sequence[pa.StringArray]
    epoch: np.datetime64 = UNKNOWN
    sites: Sites | None = None


def as_control(
    tables: Sequence[Known], network: Network, sigma_km: float, needed: bool
) -> list[GivenValues]:
    """What point tables and reference frames say of the network's kind of coordinate."""
    found = []
    for table in tables:
        if isinstance(table, Points):
            found.append(given_from(table, network.kinds, sigma_km, network.epoch, needed))
        elif isinstance(table, NormalEquations):
            found.append(control_from_solution(table, unite_names(network.names)[0], network.kinds))
        elif network.kinds != POSITION:
            raise InputError(f"{table.source.name}: a SINEX frame gives no levelled heights.")
        elif not (len(tables) > 1 and _only_post_seismic(table)):
            from neqstack.formats.sinex.equations import control_from_frame

            names = unite_names(network.names)[0]
            dates = _best_observed(network, names)
            found.append(control_from_frame(table, network.sites, names, dates, network.epoch))
    return found


def _best_observed(network: Network, names: pa.StringArray) -> Epochs:
    """The date by which a frame's segment is picked: the middle of the station's fullest one."""
    dates = np.full(len(names), network.epoch)
    if sites := network.sites:
        sites = sites.take(np.argsort(sites.count, kind="stable"))
        sites = sites.take(among(sites.names, names) & ~np.isnat(sites.mean))
        dates[pc.index_in(sites.names, value_set=names).to_numpy()] = sites.mean
    return dates


def on_segments(
    control: GivenValues, parameters: Parameters, sites: Sites, epoch: np.datetime64
) -> GivenValues:
    """Control for each station's segment that lies nearest to its date, or else to the epoch."""
    points, positions = parameters.stations(POSITION)
    rows = sites.rows_of(parameters.names, points, parameters.segment[positions[:, 0]])
    own = control.parameters
    place = find_names(own.names, parameters.names)
    dates = np.full(len(parameters.names) + 1, epoch)
    if control.dates is not None:
        dates[place] = np.where(np.isnat(control.dates), epoch, control.dates)
    gap = np.fmax(sites.start[rows] - dates[points], dates[points] - sites.end[rows]).astype(
        np.int64
    )
    order = np.argsort(-gap, kind="stable")
    columns: Ints = np.full((len(parameters.names) + 1, 6), -1)
    columns[points[order]] = np.hstack([positions, velocity_columns(parameters, positions)])[order]
    column = columns[place[own.point], own.axis((*POSITION, *VELOCITY))]
    quantities = tuple(dict.fromkeys(parameters.quantities + own.quantities))
    unchanged = np.array([quantities.index(each) for each in own.quantities], int)[own.quantity]
    quantity = np.where(column >= 0, parameters.quantity[column], unchanged).astype(np.int32)
    return replace(control, parameters=replace(own, quantities=quantities, quantity=quantity))


def note_post_seismic(
    tables: Sequence[Known], network: Network, parameters: Parameters, datum: Datum
) -> None:
    """A frame's position and velocity miss a station that still relaxes after an earthquake."""
    frames = [table for table in tables if isinstance(table, Sinex)]
    moved = frames or any(isinstance(each, Points) and each.velocity is not None for each in tables)
    if not moved or datum.name == "free":
        return
    from neqstack.formats.sinex.equations import known_post_seismic, post_seismic

    quakes = known_post_seismic(network.sites)
    for frame in frames:
        quakes = quakes | post_seismic(frame)
    used = parameters.points_of(datum.role > 0).to_pylist()
    affected = sorted(name for name in quakes.keys() & used if not quakes[name] > network.epoch)
    if affected:
        notify(
            f"These datum stations need a post-seismic model, which is not applied: "
            f"{listing(affected, 30)}. Leave them out with --datum-points."
        )


def note_partial_constraints(tables: Sequence[Known]) -> None:
    """Linear equations have no latitude, longitude or height that could be held on its own."""
    for table in tables:
        if isinstance(table, Points) and table.held is not None and (table.held >= 0).any():
            notify(
                f"{table.source.name}: the partial constraints of "
                f"{name_some(table.names.filter((table.held >= 0).any(axis=1)))} are not applied. "
                "They need this file among the inputs of `adjust` or `build`."
            )


def _only_post_seismic(table: Sinex) -> bool:
    from neqstack.formats.sinex.equations import post_seismic

    return (
        table.estimate is not None
        and "STAX" not in table.estimate.kind
        and bool(post_seismic(table))
    )
