"""Reading whatever the user gives. An input's kind is recognised from its content."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.compute.threads import side_by_side
from neqstack.errors import InputError
from neqstack.formats import tables
from neqstack.formats.content import Content, load
from neqstack.formats.dynadjust import complete, is_dna, is_dynaml, read_dna, read_dynaml
from neqstack.formats.gama import is_gama, read_gama
from neqstack.formats.hdf5.container import SIGNATURE
from neqstack.formats.hdf5.normals import read_normals
from neqstack.formats.lists import is_bernese, is_ssc, read_bernese, read_ssc
from neqstack.formats.ngl import is_ngl, read_ngl
from neqstack.formats.sinex import is_sinex, read_sinex
from neqstack.formats.sinex.content import Sinex
from neqstack.formats.tables import TableOptions
from neqstack.formats.tables.options import header_flag, pair_flag
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.frames import AXES
from neqstack.inputs.lists import with_velocities
from neqstack.network.baselines import Baselines
from neqstack.network.kinds import POSITION
from neqstack.network.levelling import Levelling
from neqstack.network.points import Points
from neqstack.network.series import Series
from neqstack.network.survey import Survey
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify, unused, unused_among
from neqstack.options.jobs import ControlOptions, ReadOptions
from neqstack.options.signature import takes
from neqstack.record import Job
from neqstack.results.output import SUMMARY
from neqstack.results.solution import Solution

Input = Levelling | Baselines | Series | Points | Sinex | Survey | NormalEquations
RESULT_POINTS = ("points.csv", "points.parquet")
_CONTROL = "control"


@takes(ReadOptions)
def read(source: Any, **options: Any) -> Input:
    """Read and check a file or a table in memory, for use in any number of jobs.

    Parameters
    ----------
    source : path or table
        Any input of `adjust`. Its kind is recognised from its content.

    Returns
    -------
    object
        `NormalEquations` for an `.h5` file, and else an object to pass to the jobs.
    """
    return read_one(source, ReadOptions.of(options))


def read_one(
    source: Any, options: ReadOptions, label: str = "table", beside: Job | None = None
) -> Input:
    """Read a path, a table in memory under this label, or nothing if it was read before.

    Control is read `beside` a job's inputs, which may include the same workbook.
    """
    if isinstance(source, Solution):
        source = source.normals
    if isinstance(source, NormalEquations):
        return source if source.name else replace(source, name=label)
    if isinstance(source, str | os.PathLike) and is_hdf5(Path(source)):
        return read_normals(Path(source))

    def read_table(content: Any, how: TableOptions) -> Input:
        others = listed(getattr(options, "control", None))
        if beside:
            others = [each["file"] for each in beside.inputs]
        twice = isinstance(content, Content) and _is_among(content.name, others)
        how = replace(how, as_control=beside is not None, read_twice=twice)
        return tables.read_table(content, how, label)

    found: Input = parsed(source, options, read_table, as_frame=beside is not None)
    if isinstance(found, Points):
        found = with_axes(found, summary_beside(Path(found.source.name)))
    return found


def _is_among(path: str, sources: list[Any]) -> bool:
    paths = (each for each in sources if isinstance(each, str | os.PathLike))
    return os.path.realpath(path) in map(os.path.realpath, paths)


def parsed(
    source: Any, options: ReadOptions, read_table: Callable[..., Any], as_frame: bool = False
) -> Any:
    """A file of a known format, or else a table, with its notices passed on."""
    if isinstance(source, str | os.PathLike):
        source = load(source)
    if isinstance(source, Content):
        if source.data.startswith(SIGNATURE):
            raise InputError(f"{source.name}: HDF5 is read only from a plain file. Unpack it.")
        if is_sinex(source):
            source = read_sinex(source, options.encoding, constraints=not as_frame)
        elif is_gama(source):
            source = read_gama(source, options.encoding)
        elif is_dynaml(source):
            source = read_dynaml(source, options.encoding)
        elif is_dna(source):
            source = read_dna(source, options.encoding)
        elif is_ngl(source):
            source = read_ngl(source, options.encoding)
        elif is_bernese(source):
            source = read_bernese(source, options.encoding)
        elif is_ssc(source):
            source = read_ssc(source, options.encoding)
    if not isinstance(source, Input):
        source = read_table(source, table_options(options))
    for notice in (*source.source.notices, *source.source.unused):
        notify(notice)
    return source


def read_all(sources: Any, options: ReadOptions, job: Job, label: str = "table") -> list[Input]:
    """Read one source or lists of them, and enter their checksums in the job's record."""
    numbered = list(enumerate(listed(sources), start=1))
    beside = job if label == _CONTROL else None
    found = side_by_side(
        lambda each: read_one(each[1], options, f"{label} {each[0]}", beside), numbered
    )
    job.inputs += [
        identity(source, each) for (_, source), each in zip(numbered, found, strict=True)
    ]
    return with_velocities(found)


def note_unmatched(options: ReadOptions, job: Job) -> None:
    """When all files are read, name the options for reading that none of them needed.

    A misspelt header in --columns would leave its unit unheeded, so that is a warning.
    """
    how = table_options(options)
    settled = {*job.notices, *(each["what"] for each in unused_among(job.notices))}
    for given, what, why in (
        (how.encoding, "--encoding", "all text is ASCII or Unicode"),
        (how.decimal, "--decimal", "no table has a comma in its numbers"),
        (how.header, header_flag(how.header), "no table lacks a header"),
    ):
        if given and what not in settled:
            notify(unused(None, what, why))
    for theirs, ours in how.renames:
        if (what := pair_flag(theirs, ours)) not in job.notices:
            why = f"no table has the header {theirs!r}"
            notify(unused(None, what, why, f"{what} has no effect: {why}."))


def identity(source: Any, found: Input) -> dict[str, str]:
    """An input's name, and the checksum of its file if it has one."""
    if not isinstance(found, NormalEquations):
        return {"file": found.source.name, "sha256": found.source.sha256}
    if not isinstance(source, str | os.PathLike):
        return {"file": found.name, "sha256": ""}
    with Path(source).open("rb") as file:
        return {"file": found.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def name_of(found: Input) -> str:
    """What messages call an input."""
    return found.name if isinstance(found, NormalEquations) else found.source.name


def names_in(found: Points | Sinex | NormalEquations) -> pa.StringArray:
    """The points of which control speaks."""
    if not isinstance(found, Sinex):
        return found.names if isinstance(found, Points) else found.points
    from neqstack.formats.sinex.equations import keys

    if found.estimate is None or not len(rows := np.flatnonzero(found.estimate.kind == "STAX")):
        return pa.array([], pa.string())
    names = keys.point_names(found, keys.take(found.estimate, rows))
    return pa.array(np.unique(names), pa.string())


def listed(sources: Any) -> list[Any]:
    """None, one source, or nested lists of them, as one list."""
    if isinstance(sources, list | tuple):
        return [source for each in sources for source in listed(each)]
    return [] if sources is None else [sources]


def summary_beside(path: Path) -> dict[str, Any]:
    """The summary in a result file's folder, or nothing."""
    if path.name not in (*RESULT_POINTS, "solution.h5"):
        return {}
    try:
        summary = json.loads(path.with_name(SUMMARY).read_bytes())
        return summary if isinstance(summary["options"]["used"], dict) else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def epoch_beside(path: Path) -> np.datetime64 | None:
    """The epoch of a result file, from its folder's summary."""
    try:
        epoch = summary_beside(path)["options"]["used"]["epoch"]
        return np.datetime64(epoch, "s") if epoch else None
    except (ValueError, LookupError, TypeError):
        return None


def with_axes(table: Any, summary: dict[str, Any]) -> Any:
    """A result's table of points, marked with the local axes that its summary records."""
    axes = summary["options"]["used"].get("axes") if summary else None
    if axes not in AXES or "axes" in dict(table.source.reading):
        return table
    reading = (*table.source.reading, ("axes", axes))
    return replace(table, source=replace(table.source, reading=reading))


def read_control(options: ControlOptions, job: Job) -> list[Points | Sinex | NormalEquations]:
    """The tables, frames and earlier solutions of `--control`."""
    found = []
    for each in _with_geoid(read_all(options.control, options, job, _CONTROL)):
        if isinstance(each, Survey) and each.points:
            each = each.points
        if not isinstance(each, Points | Sinex | NormalEquations):
            raise InputError(
                f"{name_of(each)}: --control takes points or a solution, not observations."
            )
        if _is_geocentric(each):
            note_other_ellipsoid(name_of(each), options.ellipsoid)
        undated = isinstance(each, Points) and each.epoch is None
        if undated and (epoch := epoch_beside(Path(name_of(each)))) is not None:
            assert isinstance(each, Points)
            each = replace(each, epoch=np.full(len(each.names), epoch))
        if isinstance(each, Points) and each.post_seismic is None and _is_result(each):
            each = replace(each, post_seismic=np.zeros(len(each.names), dtype=bool))
        if isinstance(each, Sinex):
            from neqstack.formats.sinex.equations.unread import note_unused_in_control

            note_unused_in_control(each)
        found.append(each)
    return found


def _is_geocentric(table: Points | Sinex | NormalEquations) -> bool:
    if isinstance(table, NormalEquations):
        return any(each.parameters.of_kind(POSITION).any() for each in table.nested())
    position = table.position if isinstance(table, Points) else None
    return position is not None and bool(on_earth(position).any())


def note_other_ellipsoid(file: str, ours: str) -> None:
    """Of a geocentric result, whose summary records the ellipsoid."""
    summary = summary_beside(Path(file))
    theirs = summary["options"]["used"].get("ellipsoid") if summary else None
    if isinstance(theirs, str) and theirs.upper() != ours.upper():
        notify(
            f"{file} was made with --ellipsoid {theirs}, and this job has {ours}. Its x, y and z "
            "are taken as they are, so latitudes and heights differ from its own. To keep those, "
            f"give --ellipsoid {theirs}."
        )


def _is_result(table: Points) -> bool:
    return table.velocity is not None and epoch_beside(Path(table.source.name)) is not None


def _with_geoid(control: list[Input]) -> list[Input]:
    """A DynAdjust station file takes N from the rest of the control."""
    tables = [each.points if isinstance(each, Survey) else each for each in control]
    points = [each for each in tables if isinstance(each, Points)]
    found: list[Input] = []
    for each in control:
        if isinstance(each, Survey) and each.pending and each.points:
            each = complete(each, points, as_control=True)
        found.append(each)
    return found


def table_options(options: ReadOptions) -> TableOptions:
    return TableOptions(
        columns=tuple(listed(options.columns)),
        encoding=options.encoding,
        decimal=options.decimal,
        date_order=options.date_order,
        ellipsoid=options.ellipsoid,
    )


def is_hdf5(path: Path) -> bool:
    """Never looks into a pipe, which can be read only once."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        return False
