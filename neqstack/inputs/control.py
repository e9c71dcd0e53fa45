"""Control, resolved once for a job: in its kind of coordinate, and at its epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.datum.definition import Control, Datum
from neqstack.datum.given import GivenValues, given_from
from neqstack.datum.partial import control_rows
from neqstack.datum.stored import control_from_solution
from neqstack.errors import InputError, listing
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.epochs import UNKNOWN, Epochs
from neqstack.geodesy.frames import Curved, Frame
from neqstack.inputs.reading import point_list
from neqstack.network.kinds import POSITION
from neqstack.network.measurements import Measurements
from neqstack.network.names import among, name_some, unite_names
from neqstack.network.points import Points
from neqstack.network.sites import Sites
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions

Known = Points | Sinex | NormalEquations


@dataclass(frozen=True)
class Network:
    """What control needs to know of a network."""

    kinds: tuple[str, ...]
    names: Sequence[pa.StringArray]
    epoch: np.datetime64 = UNKNOWN
    sites: Sites | None = None
    sigma_km: float = 1.0  # mm/√km, for control with an equivalent length


def resolve_control(
    known: Sequence[Known],
    points: Sequence[Points],
    network: Network,
    options: SolveOptions,
    frame: Frame | None,
) -> Control:
    """From `--control` and the inputs' point tables. `frame` is that of any survey."""
    described = [each for each in (*known, *points) if isinstance(each, Points)]
    partial: list[Measurements] = []
    if isinstance(frame, Curved):
        known, points, partial = control_rows(known, points, network.names, frame, options.datum)
    elif frame is None:
        note_partial_constraints(known)
    chosen = point_list(options.datum_points, options)
    sites = network.sites
    alone = options.datum == "minimal" and chosen is None and not (known or points)
    if alone and sites and sites.flagged.any():
        notify("No --control was given, so the datum rests on the stations that the inputs flag.")
        chosen = sites.take(sites.flagged).names.unique()
    return Control(
        as_control(known, network, needed=True),
        as_control(points, network, needed=False),
        options.datum,
        chosen,
        options.conditions,
        partial,
        described,
        network.epoch,
    )


def as_control(tables: Sequence[Known], network: Network, needed: bool) -> list[GivenValues]:
    """What point tables and reference frames say of the network's kind of coordinate."""
    found = []
    for table in tables:
        if isinstance(table, Points):
            found.append(given_from(table, network.kinds, network.sigma_km, network.epoch, needed))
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
                "They need this file among the inputs, beside its observations."
            )


def _only_post_seismic(table: Sinex) -> bool:
    from neqstack.formats.sinex.equations import post_seismic

    return (
        table.estimate is not None
        and "STAX" not in table.estimate.kind
        and bool(post_seismic(table))
    )
