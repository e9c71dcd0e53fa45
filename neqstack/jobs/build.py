"""Subnetworks to normal equations, one task for each."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.compute.executor import executor_for
from neqstack.compute.factors import without_factors
from neqstack.datum.definition import given_values
from neqstack.datum.given import GivenValues
from neqstack.errors import InputError, UnsolvableError
from neqstack.formats.atomic import atomic_folder
from neqstack.formats.hdf5.normals import write_normals
from neqstack.inputs.observations import Observations, read_observations
from neqstack.inputs.reading import point_list
from neqstack.inputs.remote import read_ahead
from neqstack.jobs.overwriting import protect
from neqstack.network.names import among, name_some, shared_names, unite_names
from neqstack.network.source import Source
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.normals.reduce import reduce
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import BuildOptions
from neqstack.record import running


def build(
    *inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any
) -> list[NormalEquations]:
    """Turn each table of observations into normal equations without a datum.

    The options are those of `neqstack build`: `eliminate`, `control`, `keep` and so on. Point
    tables among the inputs give approximate values. With `out`, each system is stored there as
    `<stem>.h5`.
    """
    chosen = BuildOptions.of(options)
    with running("build", options, chosen) as job, executor_for(chosen, out) as executor:
        with job.stage("read"):
            observed = read_observations(read_ahead(inputs, chosen, executor), chosen, job)
            origins, approximate = observed.origins, observed.approximate
            keep = _kept(observed, chosen)
        carried = [each.source for each, _ in observed.setting.stations] if observed.setting else []
        for each in approximate:
            if each.role.any() and each.source not in carried:
                notify(
                    f"{each.source.name}: `build` applies no roles. Give it to `stack --control`."
                )
        names = [origin.name for origin in origins]
        files = _file_names(names) if out is not None else []
        if out is not None:
            protect(out, files, inputs, chosen)

        def subnetwork(index: int, staging: Path | None = None) -> NormalEquations:
            own = slice(index, index + 1)
            alone = replace(observed, tables=observed.tables[own], origins=origins[own])
            alone = replace(alone, network=replace(observed.network, names=[]), known=(), points=())
            path = staging / files[index] if staging else None
            kept = keep if chosen.eliminate else None
            system = executor.call(_subnetwork, alone, kept, path, executor.workers is None)
            name = names[index] if out is None else str(Path(out, files[index]))
            return replace(system, name=name)

        with job.stage("build"):
            if observed.setting and len(names) > 1:
                observed = replace(observed, approximate=[*approximate, *_derived(observed)])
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
    observed: Observations, keep: pa.StringArray | None, path: Path | None, with_factors: bool
) -> NormalEquations:
    """Build one table, eliminate all but the points to `keep`, and store it."""
    system, model = observed.normals(slice(None))
    if keep is not None:
        if model:  # `stack` holds what these lack, unless another input observes it
            from neqstack.datum.partial import half_observed

            keep = pa.concat_arrays([keep, half_observed(model.fieldwork)])
        system = reduce(system, system.parameters.at(keep))
    if path is not None:
        write_normals(system, path)
    return system if with_factors else without_factors(system)


def _derived(observed: Observations) -> list[GivenValues]:
    """The approximate coordinates that all tables give together, if any are lacking.

    A table alone may not place its points, or may place them otherwise than its neighbours do.
    """
    from neqstack.network.models import involved

    setting, names = observed.setting, unite_names(observed.network.names)[0]
    everywhere = Parameters.at_points(names, setting.kinds)
    given = given_values(everywhere, [*observed.control, *observed.approximate]).reshape(-1, 3)
    axes = np.any([involved(each, setting.frame).any(axis=0) for each in observed.tables], axis=0)
    if np.isfinite(given[:, axes]).all():
        return []
    try:
        with collect_notices(quiet=True):  # each table gives its own
            whole, _ = observed.normals(slice(None))
    except UnsolvableError:  # each table may still find a frame of its own, or says what it lacks
        return []
    none = np.zeros(len(whole.given), dtype=np.int8)
    return [GivenValues(Source("derived coordinates"), whole.parameters, whole.given, none, none)]


def _kept(observed: Observations, options: BuildOptions) -> pa.StringArray:
    """The points that are shared, control, or asked for."""
    lists = [shared_names(observed.network.names)]
    for each in observed.control:  # which may list further points only for their gravity
        meant = np.isfinite(each.values) | (each.role > 0)
        lists.append(each.parameters.points_of(meant) if meant.any() else each.parameters.names)
    lists += [each.parameters.points_of(each.role > 0) for each in observed.approximate]
    for table in observed.setting.points if observed.setting else []:  # control in one coordinate
        if table.held is not None:
            lists.append(table.names.filter((table.held >= 0).any(axis=1)))
        if table.height is not None and any(table is each for each in observed.known):
            lists.append(table.names.filter(np.isfinite(table.height)))
    if (asked := point_list(options.keep, options)) is not None:
        if not among(asked, pa.concat_arrays(observed.network.names)).any():
            if asked.to_pylist() == [options.keep]:
                raise InputError(f"--keep {options.keep} is neither a file nor an observed point.")
            notify(f"No input observes any of the points in --keep: {name_some(asked)}.")
        lists.append(asked)
    return pa.concat_arrays(lists)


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
