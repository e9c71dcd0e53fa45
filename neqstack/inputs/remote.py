"""Files that a worker reads by their absolute paths, under the names that the user gave."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from neqstack.compute.executor import Executor
from neqstack.errors import InputError
from neqstack.formats.content import load
from neqstack.formats.hdf5.normals import read_normals
from neqstack.inputs.reading import Input, identity, is_hdf5, listed, read_one
from neqstack.options.jobs import ReadOptions


@dataclass(frozen=True)
class SharedFile:
    """A path that means the same in every working directory."""

    name: str
    path: Path


def shared(source: Any, executor: Executor) -> SharedFile | None:
    """The source as a file for workers. A pipe or a table in memory stays with this process."""
    if executor.workers and isinstance(source, str | os.PathLike) and os.path.isfile(source):  # noqa: PTH113
        return SharedFile(os.fspath(source), Path(source).resolve())
    return None


def read_identified(source: Any, options: ReadOptions, label: str) -> tuple[Input, dict[str, str]]:
    """Any input, and its entry in the job's record."""
    if not isinstance(source, SharedFile):
        found = read_one(source, options, label)
        return found, identity(source, found)
    if not source.path.exists():
        raise InputError(f"A worker cannot see {source.path}. Put it in the shared folder.")
    if is_hdf5(source.path):
        found = replace(read_normals(source.path), name=str(Path(source.name)))
    else:
        found = read_one(replace(load(source.path), name=source.name), options)
    return found, identity(source.path, found)


def read_ahead(inputs: Any, options: ReadOptions, executor: Executor) -> list[Any]:
    """The inputs, with each file replaced by what a worker has read from it."""

    def read(source: Any) -> Any:
        file = shared(source, executor)
        return executor.call(read_identified, file, options, "")[0] if file else source

    return executor.each(read, listed(inputs)) if executor.workers else listed(inputs)
