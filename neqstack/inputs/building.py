"""What `build` needs of its inputs: tables that are ready to assemble, and the points to keep."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.datum.given import GivenValues
from neqstack.datum.heights import vertical_control
from neqstack.errors import InputError, UnsolvableError
from neqstack.estimation.outline import epochs_of
from neqstack.geodesy.epochs import mean_epoch
from neqstack.inputs.control import Known, Network, as_control
from neqstack.inputs.naming import Matched, named_tables, read_naming, require_some
from neqstack.inputs.observations import Observations, Table, observations_among
from neqstack.inputs.option_files import point_list
from neqstack.inputs.reading import note_unmatched, read_all, read_control
from neqstack.inputs.series import settle_series
from neqstack.inputs.subjects import subjects_of
from neqstack.network.kinds import POSITION
from neqstack.network.names import among, name_some, shared_names
from neqstack.network.points import Points
from neqstack.notices import notify, unused
from neqstack.options.jobs import BuildOptions
from neqstack.record import Job


def tables_to_build(
    inputs: Any, options: BuildOptions, job: Job
) -> tuple[list[Table], pa.StringArray | None]:
    """The names are None if nothing is to be eliminated."""
    found, known = read_all(inputs, options, job), read_control(options, job)
    naming, matched = read_naming(options, job), Matched()
    found = named_tables(settle_series(found), naming, matched)
    naming.note_unused(matched)
    require_some(found, naming)
    observed = observations_among(found, known, options, job)
    outlines, setting = observed.outlines, observed.setting
    names, epoch = [each.points for each in outlines], mean_epoch(epochs_of(outlines))
    network = Network(outlines[0].kinds, names, epoch, sigma_km=options.sigma_km)
    job.note_idle(options, subjects_of([*found, *known], observed, network.kinds, options))
    known, points = vertical_control(known, observed.points, network.kinds)
    control, approximate = (as_control(each, network, needed=False) for each in (known, points))
    carried = [each.source for each, _ in setting.stations] if setting else []
    for each in approximate:
        if each.role.any() and each.source not in carried:
            file, why = each.source.name, "`build` applies no roles"
            notify(unused(file, "roles", why, f"{file}: {why}. Give it to `stack --control`."))
    keep = _kept(observed, known, control, approximate, options)
    note_unmatched(options, job)
    return _started(observed, control, approximate), keep if options.eliminate else None


def _started(
    observed: Observations, control: Sequence[GivenValues], approximate: Sequence[GivenValues]
) -> list[Table]:
    try:
        return observed.started(control, approximate)
    except UnsolvableError:  # each table may still find a frame of its own, or says what it lacks
        if len(observed.tables) == 1:
            raise
    pairs = zip(observed.tables, observed.outlines, strict=True)
    alone = (replace(observed, tables=[table], outlines=[outline]) for table, outline in pairs)
    return [each.started(control, approximate)[0] for each in alone]


def _kept(
    observed: Observations,
    known: Sequence[Known],
    control: Sequence[GivenValues],
    approximate: Sequence[GivenValues],
    options: BuildOptions,
) -> pa.StringArray:
    """The points that are shared, control, or asked for."""
    names = [each.points for each in observed.outlines]
    lists = [shared_names(names)]
    for each in control:  # which may list further points only for their gravity
        meant = np.isfinite(each.values) | (each.role > 0)
        lists.append(each.parameters.points_of(meant) if meant.any() else each.parameters.names)
    lists += [each.parameters.points_of(each.role > 0) for each in approximate]
    for table in (*known, *observed.points):  # control in one or two coordinates
        if not isinstance(table, Points) or observed.outlines[0].kinds != POSITION:
            continue
        if table.held is not None:
            lists.append(table.names.filter((table.held >= 0).any(axis=1)))
        for values in (table.height, table.longitude):
            if values is not None and any(table is each for each in known):
                lists.append(table.names.filter(np.isfinite(values)))
    if (asked := point_list(options.keep, options)) is not None:
        if not among(asked, pa.concat_arrays(names)).any():
            if asked.to_pylist() == [options.keep]:
                raise InputError(f"--keep {options.keep} is neither a file nor an observed point.")
            notify(f"No input observes any of the points in --keep: {name_some(asked)}.")
        lists.append(asked)
    return pa.concat_arrays(lists)
