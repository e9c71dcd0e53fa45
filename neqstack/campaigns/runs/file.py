"""The campaign file, read and checked before any work starts."""

import os
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from neqstack.campaigns.runs.calendar import Pattern, weeks_of
from neqstack.campaigns.runs.receipts import checksum
from neqstack.campaigns.runs.settings import Settings
from neqstack.errors import InputError
from neqstack.formats.content import load
from neqstack.formats.tables import read_schedule
from neqstack.formats.tables.options import header_flag, pair_flag
from neqstack.inputs.naming import read_naming
from neqstack.inputs.option_files import point_list, read_breaks, read_post_seismic
from neqstack.inputs.reading import listed, read_control, table_options
from neqstack.network.names import among
from neqstack.network.naming import Naming
from neqstack.network.schedule import Schedule
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import (
    BuildOptions,
    ClusterOptions,
    ControlOptions,
    ObservationOptions,
    StackOptions,
)
from neqstack.options.run import MOST_SESSIONS
from neqstack.options.values import words
from neqstack.record import Job

_KEYS = ("schedule", "sessions", "start", "days", "end", "gps_week", "period", "control", "out")
_TABLES = ("options", "daily", "weekly", "cumulative")
_NAMING = ("exclude", "rename")
_WHERE = {each.name for each in fields(ClusterOptions)}  # for the run, not for each of its stacks
# Tables become equations in the sessions, whose files then carry their weights.
_OF_TABLES = {each.name for each in fields(ObservationOptions)} - {
    each.name for each in fields(ControlOptions)
}
_STACK = [each.name for each in fields(StackOptions) if each.name not in _WHERE | _OF_TABLES]
_USAGE = {
    each.name: each.metadata["usage"]
    for each in fields(StackOptions) + fields(BuildOptions)
    if each.name not in _WHERE
}
_FILES = [
    x for x, usage in _USAGE.items() if usage.metavar == "FILE" and x not in ("control", "keep")
]
# Control is not among these, so a new frame leaves the sessions as they are.
_SESSION = {each.name for each in fields(ObservationOptions)} - {"control"} | {"keep_constraints"}


@dataclass(frozen=True)
class Level:
    """The options of the daily stacks, the weekly ones, or the cumulative one."""

    options: dict[str, Any]
    content: dict[str, Any]  # the same, with what their files hold in place of the paths
    asked: StackOptions  # with the options for reading that only the sessions may need


@dataclass(frozen=True, eq=False)
class Campaign:
    """All that a run needs to know."""

    schedule: Schedule
    pattern: Pattern
    weeks: dict[str, list[date]]
    out: Path
    session: dict[str, Any]  # how a delivered file becomes normal equations
    naming: Naming  # and under which names
    daily: Level
    weekly: Level
    cumulative: Level | None = None  # the stack of the weeks, if the file asks for it

    @property
    def levels(self) -> dict[str, Level]:
        """By the names of their tables."""
        levels = {"daily": self.daily, "weekly": self.weekly, "cumulative": self.cumulative}
        return {name: level for name, level in levels.items() if level}

    @property
    def dates(self) -> list[date]:
        """Every day."""
        return [day for days in self.weeks.values() for day in days]

    def expected(self, day: date) -> tuple[dict[int, list[str]], list[str]]:
        """The stations of each of a day's subnetworks, and its connecting stations."""
        plan = self.schedule
        rows = np.flatnonzero(plan.day == (day - self.pattern.start).days % plan.day.max() + 1)
        rows = rows[~among(plan.names, self.naming.excluded)[plan.point[rows]]]
        subnet, point = plan.subnet[rows], plan.point[rows]
        stations = {
            int(each): plan.names.take(point[subnet == each]).to_pylist()
            for each in np.unique(subnet)
        }
        return stations, plan.names.take(np.unique(point[plan.connecting[rows]])).to_pylist()


def read_campaign(path: str | os.PathLike[str], flags: dict[str, Any], job: Job) -> Campaign:
    """Read the file with its schedule and control. `flags` outrank its options."""
    top, folder = Settings.read(path, flags.get("encoding")), Path(path).parent
    top.allow(_KEYS + _TABLES, list(_USAGE), "under [options]")
    common = _paths(top, folder) | _options(top.table("options"), folder)
    if "control" in top.values and "control" in top.table("options").values:
        raise top.error("control", "control is also given under [options]. Keep one.")
    daily = common | _options(top.table("daily"), folder) | flags
    weekly, cumulative = (
        _for_solutions(common) | _options(top.table(name), folder) | flags for name in _TABLES[2:]
    )
    daily["report"] = "report" in top.table("daily").values and daily["report"]  # only if asked
    for table, names in (("weekly", ("weights", *_NAMING)), ("cumulative", _USAGE.keys() - _STACK)):
        for name in (each for each in top.table(table).values if each in names):
            raise top.table(table).error(name, f"{name} belongs under [options] or [daily].")
    pattern, out = top.text("sessions"), folder / top.text("out", "results")

    reading = table_options(
        StackOptions.of({x: y for x, y in (common | flags).items() if x in _STACK})
    )
    schedule, source = read_schedule(load(folder / top.text("schedule")), reading)
    for notice in (*source.notices, *source.unused):
        notify(notice)
    job.inputs += [{"file": each.name, "sha256": each.sha256} for each in (top.source, source)]
    weeks = weeks_of(top, int(schedule.day.max()))
    session = {name: value for name, value in daily.items() if name in _SESSION}
    campaign = Campaign(
        schedule,
        Pattern(pattern, folder, next(iter(weeks.values()))[0]),
        weeks,
        out,
        {name: value for name, value in session.items() if name not in _NAMING},
        read_naming(
            ObservationOptions.of({x: y for x, y in session.items() if x != "keep_constraints"}),
            job,
        ),
        _level(daily, job),
        _level(weekly, job),
        _level(cumulative, job) if "cumulative" in top.values else None,
    )
    _check_pattern(campaign, top)
    return campaign


def _for_solutions(options: dict[str, Any]) -> dict[str, Any]:
    """Without what acts on single observations. The days have done that, and are solutions."""
    done = {"robust", "robust_limit"}
    if options.get("reject_by") == "observation":
        done |= {"reject", "reject_by"}
    if options.get("components_by") == "group":
        done |= {"variance_components", "components_by"}
    return {name: value for name, value in options.items() if name not in done}


def _options(table: Settings, folder: Path) -> dict[str, Any]:
    table.allow(list(_USAGE), _KEYS, "at the top, above the first [table]")
    options = {}
    for name, value in table.values.items():
        try:
            options[name] = _USAGE[name].checked(name, value)
        except InputError as error:
            flag = "--" + name.replace("_", "-")
            raise table.error(name, str(error).replace(flag, name, 1)) from None
        if any(isinstance(each, dict) for each in listed(value)):
            raise table.error(name, f"{name} takes a value or a list, not a table.")
        if name in ("columns", "encoding") and not all(isinstance(x, str) for x in listed(value)):
            raise table.error(name, f"{name} takes text in quotes, not {value!r}.")
        if name in ("eliminate", "keep") and value:
            cause = "a campaign eliminates no station, because the other days observe it too."
            raise table.error(name, f"{cause} Remove {name}.")
    return options | _paths(table, folder)


def _paths(table: Settings, folder: Path) -> dict[str, Any]:
    """The options that name files, which lie relative to the campaign file."""
    found: dict[str, Any] = {}
    if "control" in table.values:
        names = listed(table.values["control"])
        if not all(isinstance(name, str) and name and "\0" not in name for name in names):
            raise table.error("control", "control must be a path in quotes, or a list of them.")
        found["control"] = [folder / name for name in names]
    for name in _FILES:
        if name in table.values:
            found[name] = folder / table.text(name)
    for name in ("datum_points", "exclude"):
        if name in table.values and not isinstance(table.values[name], list):
            text = str(table.values[name])
            is_file = os.path.isfile(folder / text) or text.lower().endswith((".txt", ".csv"))  # noqa: PTH113
            found[name] = folder / text if is_file else words(text)
    return found


def _level(given: dict[str, Any], job: Job) -> Level:
    """Read the files once here, so that a fault in them stops the run and not each of its days."""
    options = {name: value for name, value in given.items() if name in _STACK}
    chosen, files = StackOptions.of(options), Job("", {}, {}, [])
    with collect_notices() as heard:
        read_control(chosen, files)
        read_breaks(chosen, files)
        read_post_seismic(chosen, files)
        points = point_list(chosen.datum_points, chosen)
    job.notices += [each for each in heard if each not in job.notices]
    # What these files do not need is for the sessions, and a stack would call it unused.
    for name in ("encoding", "decimal"):
        if f"--{name}" not in heard:
            options.pop(name, None)
    if chosen.columns:
        how = table_options(chosen)
        met = ["=".join(pair) for pair in how.renames if pair_flag(*pair) in heard]
        options["columns"] = [*how.header * (header_flag(how.header) in heard), *met]
    content = chosen.record() | {
        "control": [each["sha256"] for each in files.inputs],
        **{name: checksum(options[name]) for name in _FILES if name in options},
        "datum_points": None if points is None else points.to_pylist(),
        "sinex": options.get("sinex"),  # if it is not given, the sessions decide
    }
    job.inputs += [each for each in files.inputs if each not in job.inputs]
    return Level(options, content, chosen)


def _check_pattern(campaign: Campaign, top: Settings) -> None:
    seen: dict[str, str] = {}
    for day in campaign.dates:
        for subnet in campaign.expected(day)[0]:
            try:
                name = campaign.pattern.name(day, subnet)
            except InputError as error:
                raise top.error("sessions", str(error)) from None
            session = f"subnetwork {subnet} of {day}"
            if seen.setdefault(name, session) != session:
                cause = f"sessions gives {name} for both {seen[name]} and {session}."
                raise top.error("sessions", f"{cause} Put {{date}} and {{subnet}} in it.")
        if len(seen) > MOST_SESSIONS:
            raise top.error("days", f"a campaign has at most {MOST_SESSIONS:,} sessions. Split it.")
