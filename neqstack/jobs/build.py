"""Subnetworks to normal equations, one task for each."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from neqstack.compute.executor import executor_for
from neqstack.compute.factors import without_factors
from neqstack.datum.partial import half_observed
from neqstack.errors import InputError
from neqstack.formats.atomic import atomic_folder
from neqstack.formats.hdf5.normals import write_normals
from neqstack.inputs.building import tables_to_build
from neqstack.inputs.observations import Table
from neqstack.inputs.remote import read_ahead
from neqstack.jobs.overwriting import protect
from neqstack.normals.equations import NormalEquations
from neqstack.normals.reduce import reduce
from neqstack.options.jobs import BuildOptions
from neqstack.options.signature import takes
from neqstack.record import running


@takes(BuildOptions)
def build(
    *inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any
) -> list[NormalEquations]:
    """Turn each table of observations into normal equations N = AᵀP·A, b = AᵀP·l, without a datum.

    Parameters
    ----------
    *inputs : paths, tables in memory, or lists of them
        One table of observations for each subnetwork. Point tables give approximate values.
    out : path, optional
        The folder in which each system is stored, as `<stem>.h5`.

    Returns
    -------
    list of NormalEquations
        One for each table of observations, to be given to `stack`.

    Examples
    --------
    >>> import neqstack
    >>> west = {"from": ["A", "B"], "to": ["B", "C"], "dh_m": [1.0, 2.0]}
    >>> east = {"from": ["C", "D"], "to": ["D", "A"], "dh_m": [1.0, -4.002]}
    >>> systems = neqstack.build(west, east, weights="unit", eliminate=True)
    >>> [each.eliminated_points.to_pylist() for each in systems]
    [['B'], ['D']]
    """
    chosen = BuildOptions.of(options)
    with running("build", options, chosen) as job, executor_for(chosen, out) as executor:
        with job.stage("read"):
            tables, keep = tables_to_build(read_ahead(inputs, chosen, executor), chosen, job)
        names = [each.origin.name for each in tables]
        files = _file_names(names) if out is not None else []
        if out is not None:
            protect(out, files, inputs, chosen)

        def subnetwork(index: int, staging: Path | None = None) -> NormalEquations:
            path, here = staging / files[index] if staging else None, executor.workers is None
            system = executor.call(_subnetwork, tables[index], keep, path, here)
            return replace(
                system, name=names[index] if out is None else str(Path(out, files[index]))
            )

        with job.stage("build"):
            if out is None:
                return executor.each(subnetwork, range(len(names)))
            with atomic_folder(Path(out)) as staging:
                staging = staging.resolve()
                if executor.workers:
                    executor.workers.require_shared(staging)
                systems = executor.each(lambda index: subnetwork(index, staging), range(len(names)))
                for stray in set(staging.iterdir()) - {staging / file for file in files}:
                    stray.unlink()  # what a killed worker had begun
    return systems


def _subnetwork(
    table: Table, keep: pa.StringArray | None, path: Path | None, with_factors: bool
) -> NormalEquations:
    """Build one table, eliminate all but the points to `keep`, and store it."""
    leaf = table.assembled()
    system = leaf.system
    if keep is not None:
        if leaf.survey:  # `stack` holds what these lack, unless another input observes it
            keep = pa.concat_arrays([keep, half_observed(leaf.survey.fieldwork)])
        system = reduce(system, system.parameters.at(keep))
    if path is not None:
        write_normals(system, path)
    return system if with_factors else without_factors(system)


def _file_names(sources: Sequence[str]) -> list[str]:
    files = []
    taken: dict[str, str] = {}
    for source in sources:
        path = Path(source)
        file = (Path(path.stem) if path.suffix.lower() in (".gz", ".z") else path).stem + ".h5"
        if file.casefold() in taken:  # some file systems ignore case
            raise InputError(
                f"{taken[file.casefold()]} and {source} would both be stored as {file}. "
                "Rename one of them."
            )
        taken[file.casefold()] = source
        files.append(file)
    return files
