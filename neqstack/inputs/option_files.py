"""The files that options name: breaks, post-seismic models and lists of points."""

import os
from functools import reduce
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa

from neqstack.errors import InputError, listing
from neqstack.formats import tables
from neqstack.formats.content import load
from neqstack.formats.sinex.content import Sinex
from neqstack.formats.tables import TableOptions, read_names
from neqstack.geodesy.epochs import in_future
from neqstack.inputs.reading import listed, name_of, parsed, read_one, table_options
from neqstack.network.breaks import Breaks
from neqstack.network.points import Points
from neqstack.network.post_seismic import PostSeismic
from neqstack.notices import notify, unused
from neqstack.options.jobs import ReadOptions, SolveOptions
from neqstack.options.values import Repeated
from neqstack.record import Job

_LIST_SUFFIXES = (".txt", ".csv", ".tsv", ".xlsx", ".parquet")


def read_breaks(options: SolveOptions, job: Job) -> Breaks | None:
    """The files of `--discontinuities`, as one list."""
    lists = [_breaks_in(each, options, job) for each in listed(options.discontinuities)]
    return reduce(Breaks.joined, lists) if lists else None


def _breaks_in(source: Any, options: SolveOptions, job: Job) -> Breaks:
    found = parsed(source, options, tables.read_breaks)
    job.inputs.append({"file": found.source.name, "sha256": found.source.sha256})
    if isinstance(found, Breaks):
        return found
    from neqstack.formats.sinex.equations import breaks_from

    breaks = breaks_from(found)
    if not len(breaks.point):
        notify(f"{found.source.name} holds no discontinuity.")
    if len(late := np.unique(breaks.point[in_future(breaks.epoch)])):
        notify(f"{found.source.name}: a break of {listing(late.tolist())} lies in the future.")
    return breaks


def read_post_seismic(options: SolveOptions, job: Job) -> PostSeismic | None:
    """The file of `--post-seismic`."""
    if (source := options.post_seismic) is None:
        return None

    def refuse(content: Any, _: TableOptions | None = None) -> NoReturn:
        name = getattr(getattr(content, "source", content), "name", "A table in memory")
        raise InputError(f"{name} is not SINEX, from which --post-seismic takes its models.")

    found = parsed(source, options, refuse)
    if not isinstance(found, Sinex):
        refuse(found)
    job.inputs.append({"file": found.source.name, "sha256": found.source.sha256})
    from neqstack.formats.sinex.equations.relaxation import models_from

    return models_from(found)


def point_list(names: Any, options: ReadOptions) -> pa.StringArray | None:
    """The names in a list, in a file, or in text such as A,B,C."""
    if names is None:
        return None
    if isinstance(names, Repeated):
        return pa.concat_arrays([point_list(each, options) for each in names]).unique()
    if isinstance(names, os.PathLike) or (isinstance(names, str) and _looks_like_file(names)):
        names, source = read_names(load(names), table_options(options))
        for notice in (*source.notices, *source.unused):
            notify(notice)
    elif isinstance(names, str):
        names = names.split(",")
    elif isinstance(names, pa.Array | pa.ChunkedArray):
        names = names.to_pylist()
    elif not isinstance(names, list | tuple | set | np.ndarray):
        table = read_one(names, options)
        if not isinstance(table, Points):
            raise InputError(f"{name_of(table)}: a list or a table of points is needed here.")
        if table.role is not None:
            warning = f"{name_of(table)}: the roles were ignored, so every name counts."
            notify(unused(name_of(table), "roles", "it serves as a list of names", warning))
        return table.names
    stripped = (str(name).strip() for name in names)
    return pa.array([name for name in dict.fromkeys(stripped) if name], pa.string())


def _looks_like_file(text: str) -> bool:
    return os.path.isfile(text) or text.lower().endswith(_LIST_SUFFIXES)  # noqa: PTH113
