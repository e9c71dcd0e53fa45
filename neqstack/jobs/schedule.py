"""Stations to a schedule, and to one list for each session."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.campaigns.planning import plan
from neqstack.campaigns.schedule_table import schedule_table
from neqstack.errors import InputError
from neqstack.formats.atomic import atomic_file, atomic_folder
from neqstack.formats.csv_writer import write_csv
from neqstack.formats.escape import protect
from neqstack.inputs.reading import name_of, read_one
from neqstack.network.points import Points
from neqstack.network.schedule import Schedule
from neqstack.notices import notify
from neqstack.options.schedule import ScheduleOptions
from neqstack.options.signature import takes

_LIST = re.compile(r"day-\d+-subnet-\d+\.txt")
_OWNERS = {"overlap": "codod", "cycle": "vacod", "connector": "vacod"}


@takes(ScheduleOptions)
def schedule(
    stations: Any,
    *,
    scheme: str,
    subnets: int,
    days: int,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    **options: Any,
) -> pa.Table:
    """Say which subnetwork processes which station on which day.

    CODOD keeps the same subnetworks every day, with each station in `overlap` of them. VACOD puts
    one connecting station in all and each other station in one, and mixes them from day to day.
    Subnetworks differ by at most one station, and by at most one reference station.

    Parameters
    ----------
    stations : path or table in memory
        Points. The role datum marks reference stations, and positions help to spread them.
    scheme : {'codod', 'vacod'}
        How the network is split.
    subnets : int
        The number of subnetworks.
    days : int
        The number of days.
    out : path, optional
        A CSV file for the table. Each session's station list goes to `<stem>-lists` beside it.
    seed : int, default 0
        The same seed gives the same schedule.

    Returns
    -------
    pyarrow.Table
        The columns day, subnet, point and role. Days and subnetworks count from 1.

    Examples
    --------
    >>> import neqstack
    >>> stations = {"point": list("ABCDEF"), "role": ["datum"] * 3 + [""] * 3}
    >>> table = neqstack.schedule(stations, scheme="codod", subnets=3, days=1)
    >>> table["subnet"].to_pylist()
    [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3]
    """
    chosen = ScheduleOptions.of(options)
    found = read_one(stations, chosen, "stations")
    if not isinstance(found, Points):
        raise InputError(f"{name_of(found)}: a schedule needs a table of points. This is none.")
    tuning = {name: getattr(chosen, name) for name in _OWNERS}
    planned = plan(found, scheme, subnets, days, seed=seed, **tuning)
    for name, owner in _OWNERS.items():
        if options.get(name) is not None and scheme.lower() != owner:
            notify(f"--{name} belongs to --scheme {owner}, and has no effect here.")
    table = schedule_table(planned)
    if out is not None:
        _check_target(Path(out), found)
        with atomic_file(Path(out)) as temporary:
            write_csv(table, temporary)
            _write_lists(planned, lists_beside(Path(out)))
    return table


def lists_beside(file: Path) -> Path:
    """The folder of a schedule's station lists."""
    return file.with_name(f"{file.stem}-lists")


def _check_target(file: Path, stations: Points) -> None:
    if file.suffix.lower() in (".xlsx", ".parquet", ".gz"):
        raise InputError(f"A schedule is written as CSV. Call it {file.stem}.csv.")
    if stations.source.sha256 and file.exists() and file.samefile(stations.source.name):
        raise InputError(f"The schedule would replace the input {file}. Choose another --out.")


def _write_lists(planned: Schedule, folder: Path) -> None:
    """One name to a line, as `--keep` and `--datum-points` read them."""
    names = protect(planned.names)
    quoted = pc.binary_join_element_wise('"', names, '"', "")
    names = pc.if_else(pc.match_substring_regex(names, r"[,;\t]|^#+(\s|$)"), quoted, names)
    lines = names.to_numpy(zero_copy_only=False)[planned.point]
    starts = np.flatnonzero(np.diff(planned.day, prepend=0) | np.diff(planned.subnet, prepend=0))

    def stale() -> list[str]:
        return [path.name for path in folder.glob("day-*") if _LIST.fullmatch(path.name)]

    with atomic_folder(folder, stale) as staging:
        for row, session in zip(starts, np.split(lines, starts[1:]), strict=True):
            file = staging / f"day-{planned.day[row]:03}-subnet-{planned.subnet[row]}.txt"
            file.write_bytes("\n".join([*session, ""]).encode())
