"""Control, resolved once for a job: in its kind of coordinate, and at its epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.datum.definition import Control, Datum
from neqstack.datum.epochs import at_epoch
from neqstack.datum.given import GivenValues, given_from
from neqstack.datum.lists import of_network
from neqstack.datum.mixed import MixedControl
from neqstack.datum.namesakes import far_apart
from neqstack.datum.segments import in_segments
from neqstack.datum.stored import control_from_solution
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError, listing
from neqstack.estimation.model.segments import Timeline, is_among
from neqstack.formats.sinex.content import Sinex
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import UNKNOWN, Epochs
from neqstack.geodesy.frames import Curved, Frame
from neqstack.inputs.option_files import point_list
from neqstack.network.kinds import COORDINATES, GEOPOTENTIAL, HEIGHT, LOCAL, POSITION
from neqstack.network.lists import StationList
from neqstack.network.measurements import Measurements
from neqstack.network.names import among, find_names, name_some, unite_names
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
    is_kinematic: bool = False
    places: Sequence[tuple[pa.StringArray, Floats]] = ()  # where solutions have their stations


def resolve_control(
    known: Sequence[Known],
    points: Sequence[Points],
    network: Network,
    options: SolveOptions,
    frame: Frame | None,
) -> Control:
    """From `--control` and the inputs' point tables. `frame` is that of any survey."""

    def current(table: Points, is_control: bool) -> Points:
        table = _dated(table, network, is_control)
        if network.kinds != POSITION:
            return table
        return at_epoch(table, network.epoch, options.ellipsoid)

    known = [current(each, True) if isinstance(each, Points) else each for each in known]
    points = [current(each, False) for each in points]
    described = [each for each in (*known, *points) if isinstance(each, Points)]
    partial: list[Measurements] = []
    chosen = point_list(options.datum_points, options)
    for table in described:
        note_other_kinds(table, network.kinds, any(table is each for each in known))
    if options.datum == "weighted":
        _note_blocks([each for each in known if isinstance(each, Sinex)])
    curved = frame if isinstance(frame, Curved) else Curved(options.ellipsoid)
    if network.kinds == POSITION:
        mixed = MixedControl(
            described,
            network.names,
            curved,
            options.datum,
            chosen,
            network.is_kinematic,
            network.epoch,
        )
        known, points = _whole_positions(known, points, mixed, needed=frame is None)
        partial = mixed.rows
    sites = network.sites
    alone = options.datum == "minimal" and chosen is None and not (known or points)
    if alone and sites and sites.flagged.any():
        notify("No --control was given, so the datum rests on the stations that the inputs flag.")
        chosen = sites.take(sites.flagged).names.unique()
    return Control(
        [_in_place(each, network) for each in as_control(known, network, needed=True)],
        [_in_place(each, network) for each in as_control(points, network, needed=False)],
        options.datum,
        chosen,
        options.conditions,
        partial,
        described,
        network.epoch,
        curved,
    )


def _note_blocks(frames: Sequence[Sinex]) -> None:
    for frame in frames:
        from neqstack.formats.sinex.equations.sigmas import ONLY_BLOCKS

        if ONLY_BLOCKS in frame.comments:
            notify(
                f"{frame.source.name}: it holds only each station's own covariance, so as weighted "
                "control its stations count as uncorrelated. Its solution.h5 has the correlations."
            )


def _whole_positions(
    known: Sequence[Known], points: Sequence[Points], mixed: MixedControl, needed: bool
) -> tuple[list[Known], list[Points]]:
    """What is left as control and as approximate values. If `needed`, some control must serve."""
    control: list[Known] = []
    rough: list[Points] = []
    for table in known:
        if not isinstance(table, Points):
            control.append(table)
        elif (rest := mixed.whole(table, is_control=True)).position is not None:
            spent = _has_roles(table) and not _has_roles(rest)
            (rough if spent else control).append(rest)
    rough += [mixed.whole(each, is_control=False) for each in points]
    if needed and not (control or mixed.rows or any(map(_has_roles, rough))):
        return list(known), list(points)
    return control, rough


def _has_roles(table: Points) -> bool:
    return table.role is not None and bool(table.role.any())


def _in_place(control: GivenValues, network: Network) -> GivenValues:
    """Without the stations that only share their names with those of the solutions."""
    if not network.places:
        return control
    names = control.parameters.names
    offsets = np.full((len(names), 3), np.nan)
    for stations, positions in reversed(network.places):
        place = find_names(stations, names)
        rows = (place >= 0) & on_earth(positions)
        offsets[place[rows]] = positions[rows]
    offsets -= control.parameters.by_point(POSITION, control.values)
    if not (far := far_apart(offsets)).any():
        return control
    distance = np.linalg.norm(offsets[far], axis=1).min() / 1000
    why = f"it lies {distance:,.1f} km or more from the inputs' station of that name"
    note_unused(control.source.name, "control", names.filter(far), why, warning=True)
    return control.without(far)


def note_other_kinds(table: Points, kinds: tuple[str, ...], is_control: bool) -> None:
    """Name what control gives in another kind of coordinate than the network has."""
    meant = np.full(len(table.names), is_control)
    if table.role is not None:
        meant |= table.role > 0
    if not meant.any():
        return
    columns: dict[str, Floats | None] = {}
    if kinds != POSITION:
        columns["velocity"] = table.velocity
    if kinds != GEOPOTENTIAL:
        columns["geopotential number"] = table.geopotential
    if kinds == HEIGHT or kinds[0] in LOCAL:
        columns |= {"latitude": table.latitude, "longitude": table.longitude}
    if kinds == HEIGHT:
        columns["position"] = table.position
    if kinds == GEOPOTENTIAL and not table.named_heights:
        columns["height"] = table.height
    file = table.source.name
    for what, values in columns.items():
        if values is not None:
            rows = meant & np.isfinite(values).reshape(len(meant), -1).any(axis=1)
            why = f"the network determines {COORDINATES[kinds]}"
            note_unused(file, what, table.names.filter(rows), why)
    if kinds[0] in LOCAL and table.height is not None and table.position is not None:
        gap = np.abs(table.height - table.position[:, 2])
        names, differs = table.names.filter(meant & np.isfinite(gap)), (gap[meant] > 0).any()
        note_unused(file, "height", names, "the z beside it is the height", bool(differs))


def as_control(tables: Sequence[Known], network: Network, needed: bool) -> list[GivenValues]:
    """What point tables and reference frames say of the network's kind of coordinate."""
    found = []
    for table in tables:
        if isinstance(table, Points):
            dated = _dated(table, network, needed)
            found.append(given_from(dated, network.kinds, network.sigma_km, network.epoch, needed))
        elif isinstance(table, NormalEquations):
            names = unite_names(network.names)[0]
            dates, sites = _best_observed(network, names), network.sites
            found.append(
                control_from_solution(table, sites, names, network.kinds, dates, network.epoch)
            )
        elif network.kinds != POSITION:
            raise InputError(f"{table.source.name}: a SINEX frame gives no levelled heights.")
        elif not (len(tables) > 1 and _only_post_seismic(table)):
            from neqstack.formats.sinex.equations import control_from_frame

            names = unite_names(network.names)[0]
            dates = _best_observed(network, names)
            found.append(control_from_frame(table, network.sites, names, dates, network.epoch))
    return found


def _dated(table: Points, network: Network, is_control: bool) -> Points:
    """With its segments picked as a frame's are."""
    if table.segments is None:
        return table
    names = unite_names(network.names)[0]
    dates = _best_observed(network, names)
    if not isinstance(table, StationList):
        return in_segments(table, names, dates)
    if network.kinds != POSITION and is_control:
        raise InputError(
            f"{table.source.name} gives geocentric positions, but the network determines "
            f"{COORDINATES[network.kinds]}."
        )
    return of_network(table, names, network.sites, dates, is_control)


def _best_observed(network: Network, names: pa.StringArray) -> Epochs:
    """The date by which a frame's segment is picked: the middle of the station's fullest one."""
    dates = np.full(len(names), network.epoch)
    if sites := network.sites:
        sites = sites.take(np.argsort(sites.count, kind="stable"))
        sites = sites.take(among(sites.names, names) & ~np.isnat(sites.mean))
        dates[pc.index_in(sites.names, value_set=names).to_numpy()] = sites.mean
    return dates


def note_other_segments(control: Control, sites: Sites | None, timeline: Timeline) -> None:
    """Control from before a break does not describe a station that is observed only after it."""
    if not (sites and timeline.breaks) or control.name == "free":
        return
    observed = timeline.segments(sites.point, sites.middle)[0]
    for table in control.control:
        if table.dates is None:
            continue
        names = table.parameters.names
        point = np.array(names.to_pylist(), dtype=str)
        other = ~is_among(point, timeline.segments(point, table.dates)[0], sites.point, observed)
        other &= ~np.isnat(table.dates) & among(names, sites.names)
        other &= np.isfinite(table.parameters.by_point(POSITION, table.values)).all(axis=1)
        if control.points is not None:
            other &= among(names, control.points)
        if other.any():
            notify(
                f"{table.source.name}: a break lies between the control and the data of "
                f"{name_some(names.filter(other))}. Unless the control already holds that jump, "
                "it shifts the datum: leave them out with --datum-points."
            )


def note_post_seismic(
    tables: Sequence[Known], network: Network, parameters: Parameters, datum: Datum
) -> None:
    """Without `--post-seismic`, linear control misses a station that relaxes after a quake."""
    frames = [table for table in tables if isinstance(table, Sinex)]
    moved = frames or any(isinstance(each, Points) and each.velocity is not None for each in tables)
    marked = {
        name
        for each in datum.tables
        if each.post_seismic is not None
        for name in each.parameters.names.filter(each.post_seismic != "").to_pylist()
    }
    if not (moved or marked) or datum.name == "free":
        return
    from neqstack.formats.sinex.equations import known_post_seismic, post_seismic

    quakes = known_post_seismic(network.sites) if moved else {}
    for frame in frames:
        quakes = quakes | post_seismic(frame)
    used, latest = set(parameters.points_of(datum.role > 0).to_pylist()), network.epoch
    if sites := network.sites:
        used -= set(sites.point[sites.post_seismic != ""].tolist())  # an input excludes it too
        latest = np.fmax.reduce(np.append(sites.mean, latest))
    marked |= {name for name, date in quakes.items() if not date > latest}
    affected = sorted(marked & used)
    if affected:
        notify(
            f"These datum stations need a post-seismic model, which is not applied: "
            f"{listing(affected, 30)}. Give --post-seismic, or leave them out with --datum-points."
        )


def _only_post_seismic(table: Sinex) -> bool:
    from neqstack.formats.sinex.equations import post_seismic

    return (
        table.estimate is not None
        and "STAX" not in table.estimate.kind
        and bool(post_seismic(table))
    )
