"""Coordinates from whatever holds them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.datum.solve import solve
from neqstack.datum.stored import datum_of
from neqstack.errors import InputError
from neqstack.formats.fixed_rows import texts
from neqstack.formats.hdf5.normals import read_normals
from neqstack.formats.sinex.content import Sinex
from neqstack.formats.tables import TableOptions
from neqstack.formats.tables.coordinates import KIND, XYZ, Coordinates, last_segments
from neqstack.formats.tables.layout import Layout
from neqstack.formats.tables.read import read_as
from neqstack.geodesy.epochs import EPOCH, mean_epoch
from neqstack.inputs.reading import (
    RESULT_POINTS,
    epoch_beside,
    identity,
    is_hdf5,
    parsed,
    summary_beside,
    with_axes,
)
from neqstack.inputs.reference import axes_of
from neqstack.network.kinds import HEADERS, POSITION, VELOCITY
from neqstack.network.lists import Entries, StationList, VelocityList
from neqstack.network.points import Points
from neqstack.network.source import Source
from neqstack.normals.equations import NormalEquations, span_of
from neqstack.normals.tree import Tree
from neqstack.notices import notify, unused
from neqstack.options.jobs import ReadOptions
from neqstack.record import Job
from neqstack.results.solution import Solution


def read_side(source: Any, label: str, options: ReadOptions, job: Job) -> Coordinates:
    """A result folder, a file, a `Solution`, or a table in memory that `label` names."""

    def read_table(content: Any, how: TableOptions) -> Any:
        return read_as(content, Layout([KIND], how), how, label)

    epoch, summary = None, {}
    if isinstance(source, Solution):
        summary = source.summary
        source, epoch = source.points, source.summary["options"]["used"].get("epoch")
    elif isinstance(source, str | os.PathLike):
        source = _points_in(Path(source)) if Path(source).is_dir() else Path(source)
        epoch, summary = epoch_beside(source), summary_beside(source)
    if isinstance(source, NormalEquations):
        found: Any = replace(source, name=source.name or label)
    elif isinstance(source, Path) and is_hdf5(source):
        found = read_normals(source)
    else:
        found = parsed(source, options, read_table, as_frame=True)
    job.inputs.append(identity(source, found))
    side = with_axes(_coordinates(found), summary)
    if _has_velocities(found):
        notify(unused(side.source.name, "velocities", "they are not compared"))
    empty = [k for k in XYZ if np.isnan(side.columns.get(k, 0.0)).all()]  # as z in a plane
    side = replace(side, columns={k: v for k, v in side.columns.items() if k not in empty})
    if epoch and side.epochs is None:
        return replace(side, epochs=np.full(len(side.names), epoch, EPOCH))
    return side


def _has_velocities(found: Any) -> bool:
    if isinstance(found, NormalEquations):
        return bool(found.parameters.of_kind(VELOCITY).any())
    if isinstance(found, StationList):
        return found.velocity is not None
    estimate = found.estimate if isinstance(found, Sinex) else None
    return estimate is not None and VELOCITY[0] in estimate.kind


def _points_in(folder: Path) -> Path:
    """A result folder's table of points, which is the newer if it has both kinds."""
    present = [folder / name for name in RESULT_POINTS if (folder / name).is_file()]
    return max(present, key=lambda path: path.stat().st_mtime, default=folder / RESULT_POINTS[0])


def _coordinates(found: Any) -> Coordinates:
    if isinstance(found, Coordinates):
        return found
    if isinstance(found, NormalEquations):
        return _solved(found)
    if isinstance(found, Sinex):
        return _estimated(found)
    if isinstance(found, StationList):
        return _listed(found.source, found.entries)
    if isinstance(found, VelocityList):
        raise InputError(f"{found.source.name} holds only velocities. Compare its CRD.")
    if not isinstance(found, Points):
        raise InputError(f"{found.source.name} holds observations. Adjust them first.")
    named = {f"{kind}_height_m": values for kind, (values, _) in found.named_heights.items()}
    given = {"height_m": None if named else found.height, "geopotential_gpu": found.geopotential}
    columns = named | {header: values for header, values in given.items() if values is not None}
    if found.position is not None:
        columns |= dict(zip(XYZ, found.position.T, strict=True))
    return Coordinates(found.source, found.names, columns, found.epoch)


def on_same_monuments(side: Coordinates, other: Coordinates) -> Coordinates:
    """Where a list has a code under several DOMES numbers, that which the other side has."""
    if side.entries is None or other.domes is None:
        return side
    theirs = np.char.add(texts(other.names), other.domes)
    if other.entries is not None:
        theirs = np.char.add(other.entries.code, other.entries.domes)
    rows = side.entries
    same = np.isin(np.char.add(rows.code, rows.domes), theirs) & (rows.domes != "")
    return _listed(side.source, rows.preferring(same))


def _listed(source: Source, entries: Entries) -> Coordinates:
    """Each station's last segment, among the rows that were estimated if it has any."""
    rows = entries.preferring(entries.estimated)
    codes, point = np.unique(rows.code, return_inverse=True)
    columns = dict(zip(XYZ, rows.values["position"].T, strict=True))
    epochs, linear = rows.values["epoch"], rows.values.get("post_seismic")
    if linear is None and "velocity" in rows.values:  # a frame, which does not say what it excludes
        from neqstack.formats.sinex.equations import known_post_seismic

        linear = np.isin(rows.code, list(known_post_seismic()))
    side = last_segments(
        source, pa.array(codes), point, rows.number, columns, epochs, linear=linear
    )
    row = np.searchsorted(rows.lines, rows.columns()["lines"])
    return replace(side, domes=rows.domes[row], carried=~rows.estimated[row], entries=rows)


def _solved(system: NormalEquations) -> Coordinates:
    """The solution that a solution.h5 came with, solved again."""
    if system.datum is None:
        raise InputError(
            f"{system.name} holds normal equations without a datum. Give the result folder of "
            "`adjust` or `stack`."
        )
    axes = axes_of(system)
    source, tree = Source(system.name, reading=(("axes", axes),) if axes else ()), Tree(system)
    values = solve(tree, datum_of(system.datum, tree, source)).values
    parameters = tree.parameters
    kinds = parameters.coordinates()[0]
    point, places = parameters.stations(kinds)
    columns = dict(zip(HEADERS[kinds], values[places].T, strict=True))
    middle = mean_epoch(np.array(span_of(system.origins)))
    epochs = np.array([each.epoch or middle for each in parameters.quantities], EPOCH)
    head = places[:, 0]
    own = epochs[parameters.quantity[head]]
    segment, linear = parameters.segment[head], None
    if sites := system.sites:
        linear = sites.post_seismic[sites.rows_of(parameters.names, point, segment)] != ""
    return last_segments(source, parameters.names, point, segment, columns, own, linear=linear)


def _estimated(sinex: Sinex) -> Coordinates:
    from neqstack.formats.sinex.equations import keys, known_post_seismic
    from neqstack.formats.sinex.equations.frames import station_rows
    from neqstack.formats.sinex.equations.relaxation import is_ours, recorded

    estimate = sinex.estimate
    if estimate is None or not len(head := np.flatnonzero(estimate.kind == POSITION[0])):
        raise InputError(
            f"{sinex.source.name} has no station positions in SOLUTION/ESTIMATE. Give it to "
            "`stack` first."
        )
    keys.check_stations(sinex, estimate)
    stations = keys.take(estimate, head)
    names, point = np.unique(keys.point_names(sinex, stations), return_inverse=True)
    columns = dict(zip(XYZ, estimate.value[station_rows(estimate, head)[:, :3]].T, strict=True))
    epochs = keys.reference_epochs(sinex, stations)
    linear = recorded(sinex, names[point]) != ""
    if not is_ours(sinex) and VELOCITY[0] in estimate.kind:  # a frame, which does not say so
        linear |= np.isin(names[point], list(known_post_seismic()))
    segment = stations.segment
    side = last_segments(
        sinex.source, pa.array(names), point, segment, columns, epochs, linear=linear
    )
    first = np.unique(point, return_index=True)[1]
    return replace(side, domes=keys.identity(sinex, stations, "domes")[first])
