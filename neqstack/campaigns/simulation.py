"""A simulated campaign: its stations and schedules, and its sessions as files that `run` takes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Mask
from neqstack.campaigns.planning import plan
from neqstack.campaigns.schedule_table import schedule_table
from neqstack.compute.threads import side_by_side
from neqstack.datum.definition import Control, choose_datum
from neqstack.datum.solve import solve
from neqstack.errors import InputError, counted, listing
from neqstack.formats.atomic import atomic_folder
from neqstack.formats.content import load
from neqstack.formats.csv_writer import write_csv
from neqstack.formats.hdf5.normals import write_normals
from neqstack.formats.sinex import write_sinex
from neqstack.formats.sinex.equations import sinex_from
from neqstack.formats.tables.read import read_schedule
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.inputs.reading import name_of, read_all, table_options
from neqstack.network.names import find_names, name_some
from neqstack.network.points import Points
from neqstack.network.schedule import Schedule
from neqstack.normals.equations import NormalEquations
from neqstack.normals.tree import Tree
from neqstack.notices import notify
from neqstack.options import bias as limits
from neqstack.options.bias import SessionsOptions, SimulationOptions
from neqstack.record import Job, running
from neqstack.results.output import protect_inputs
from neqstack.simulate.sessions.campaign import FIRST_DAY, Campaign, Split, date_of
from neqstack.simulate.sessions.europe import european_stations

OWN = "own"  # what the user's schedule is called beside the schemes
_TUNING = {"codod": {"overlap"}, "vacod": {"cycle", "connector"}}


@dataclass(frozen=True, eq=False)
class Planned:
    """A campaign, and schedules whose points are its stations."""

    campaign: Campaign
    schedules: dict[str, Schedule]
    reference: Mask

    @property
    def control(self) -> pa.Table:
        """The reference stations at their true positions."""
        table = self.campaign.table(self.reference)
        return table.append_column("role", pa.repeat("datum", len(table)))

    def split(self, scheme: str, day: int) -> Split:
        """The sessions of a day, named as {date}-{subnet}."""
        schedule = self.schedules[scheme]
        today = schedule.day == (day - 1) % schedule.day.max() + 1
        return {
            f"{date_of(day)}-{subnet}": np.sort(schedule.point[today & (schedule.subnet == subnet)])
            for subnet in np.unique(schedule.subnet[today])
        }


def write_sessions(stations: Any = None, *, out: Path, **options: Any) -> dict[Path, str]:
    """Write sessions, schedule, control, truth and campaign.toml. Says what each path holds."""
    chosen = SessionsOptions.of(options)
    suffix, write = (".snx", _as_sinex) if chosen.format == "sinex" else (".h5", write_normals)
    with running("simulate sessions", options, chosen) as job:
        planned = prepare(stations, [chosen.scheme], chosen, job)
        ((scheme, schedule),) = planned.schedules.items()
        tables = {
            "schedule.csv": schedule_table(schedule),
            "control.csv": planned.control,
            "truth.csv": planned.campaign.table(),
        }
        protect_inputs([out / name for name in tables], job.inputs)

        def write_day(day: int) -> list[tuple[str, int]]:
            (found,) = planned.campaign.simulate(day, [planned.split(scheme, day)])
            for each in found.sessions:
                write(each, folder / (each.name + suffix))
            return [(each.name + suffix, each.observations) for each in found.sessions]

        with atomic_folder(out) as staging, atomic_folder(out / "sessions") as folder:
            with job.stage("simulate"):
                days = side_by_side(write_day, range(1, chosen.days + 1))
            for name, table in tables.items():
                write_csv(table, staging / name)
            (staging / "campaign.toml").write_bytes(_campaign_file(suffix, chosen.days).encode())
        written = dict(session for day in days for session in day)
        if others := sorted({each.name for each in out.glob("sessions/2*")} - set(written)):
            notify(
                f"{out / 'sessions'} also holds files of another campaign: {listing(others, 3)}."
            )
    sessions = f"{counted(len(written), 'session')}, {sum(written.values()):,} observations"
    return {
        out / "sessions": sessions,
        **{out / name: counted(len(table), "row") for name, table in tables.items()},
        out / "campaign.toml": "the input of `neqstack run`",
    }


def prepare(source: Any, schemes: Sequence[str], options: SimulationOptions, job: Job) -> Planned:
    """Read the stations, and plan the schemes or read the user's own schedule."""
    stations = european_stations() if source is None else _read_stations(source, options, job)
    if options.schedule is None:
        _check(stations, options)
        _refuse_idle(job, set().union(*(_TUNING[each] for each in _TUNING if each not in schemes)))
        tuning = {
            name: getattr(options, name) for name in ("overlap", "cycle", "connector", "seed")
        }
        schedules = {
            each: plan(stations, each, options.subnets, options.days, **tuning) for each in schemes
        }
    else:
        _refuse_idle(job, {"scheme", "subnets"}.union(*_TUNING.values()))
        stations, own = _own_schedule(stations, options, job)
        _check(stations, options)
        schedules = {OWN: own}
    count = len(stations.names)
    reference = np.zeros(count, bool) if stations.role is None else stations.role > 0
    if not reference.any():
        notify("Without reference stations, the datum rests on all stations.")
    assert stations.position is not None
    campaign = Campaign(stations.names, stations.position, options.interval, options.seed)
    return Planned(campaign, schedules, reference | ~reference.any())


def _read_stations(source: Any, options: SimulationOptions, job: Job) -> Points:
    found = read_all(source, options, job, "stations")
    if len(found) != 1 or not isinstance(found[0], Points) or found[0].position is None:
        raise InputError(
            f"{listing([name_of(each) for each in found])}: the stations must be one table of "
            "points, with x_m,y_m,z_m or lat_deg,lon_deg,h_m."
        )
    return found[0]


def _check(stations: Points, options: SimulationOptions) -> None:
    assert stations.position is not None
    count = len(stations.names)
    if count > limits.MOST_STATIONS:
        raise InputError(
            f"{stations.source.name}: at most {limits.MOST_STATIONS} stations are simulated, "
            f"not {count:,}."
        )
    if (astray := ~on_earth(stations.position)).any():
        raise InputError(
            f"{stations.source.at(stations.lines[np.argmax(astray)])}: to see satellites, "
            f"{name_some(stations.names.filter(astray), 4)} must have a position on the Earth."
        )
    if options.interval < (least := -(-count * 86_400 // limits.MOST_STATION_EPOCHS)):
        raise InputError(f"For {count} stations, --interval must be at least {least}.")


def _refuse_idle(job: Job, idle: set[str]) -> None:
    if flags := sorted(f"--{name}" for name in idle.intersection(job.given)):
        chosen = "--schedule" if "schedule" in job.given else f"--scheme {job.used['scheme']}"
        raise InputError(f"With {chosen}, there is no use for {listing(flags)}. Leave that out.")


def _own_schedule(
    stations: Points, options: SimulationOptions, job: Job
) -> tuple[Points, Schedule]:
    """The stations that the simulated days hold, and those days of the schedule."""
    given = options.schedule
    given = load(given) if isinstance(given, str | os.PathLike) else given
    whole, source = read_schedule(given, table_options(options))
    job.inputs.append({"file": source.name, "sha256": source.sha256})
    for notice in source.notices:
        notify(notice)
    if (last := whole.day.max()) > options.days:
        notify(f"{source.name}: only {options.days} of its {last} days are simulated; see --days.")
    rows = whole.day <= options.days
    used, point = np.unique(whole.point[rows], return_inverse=True)
    names, day, subnet = whole.names.take(used), whole.day[rows], whole.subnet[rows]
    own = Schedule(names, day, subnet, point, whole.reference[rows], whole.connecting[rows])
    if (lacking := (found := find_names(names, stations.names)) < 0).any():
        raise InputError(
            f"{source.name}: {stations.source.name} gives no position for "
            f"{name_some(names.filter(lacking))}. Give a table of stations that has them."
        )
    if unused := len(stations.names) - len(names):
        notify(f"{source.name} leaves out {counted(unused, 'station')} of {stations.source.name}.")
    sessions, sizes = np.unique([day, subnet], axis=1, return_counts=True)
    if sizes.min() < 2:
        when, which = sessions[:, np.argmin(sizes)]
        raise InputError(
            f"{source.name}: subnetwork {which} has one station on day {when}, and needs two."
        )
    role = (np.bincount(point, own.reference) > 0).astype(int)
    if stations.role is not None:
        role |= stations.role[found] > 0
    assert stations.position is not None
    lines, position = stations.lines[found], stations.position[found]
    return Points(stations.source, names, lines, role, position=position), own


def _as_sinex(session: NormalEquations, path: Path) -> None:
    """Free normal equations. SINEX wants an estimate beside them."""
    datum = choose_datum(session.parameters, session.given, Control(name="free"))
    estimate = solve(Tree(session), datum)
    write_sinex(sinex_from(estimate, estimate.vtpv / max(estimate.dof, 1), UNKNOWN, True), path)


def _campaign_file(suffix: str, days: int) -> str:
    return (
        'schedule = "schedule.csv"\n'
        f'sessions = "sessions/{{date}}-{{subnet}}{suffix}"\n'
        f"start = {FIRST_DAY}\n"
        f"days = {days}\n"
        'control = "control.csv"\n'
    )
