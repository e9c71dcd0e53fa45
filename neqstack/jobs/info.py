"""What a file holds and how it was understood."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from neqstack.formats.hdf5.container import VERSION
from neqstack.formats.sinex import describe_sinex
from neqstack.formats.sinex.content import Sinex
from neqstack.inputs.reading import identity, read_one
from neqstack.network.baselines import Baselines
from neqstack.network.kinds import WAVES
from neqstack.network.levelling import Levelling
from neqstack.network.measurements import Kind
from neqstack.network.points import Points, Role
from neqstack.network.series import Series
from neqstack.network.survey import Survey
from neqstack.normals.equations import NormalEquations, span_of
from neqstack.normals.motions import piece_bits
from neqstack.normals.seasons import free_waves, has_seasons
from neqstack.notices import collect_notices, unused_among, warnings_among
from neqstack.options.jobs import ReadOptions
from neqstack.results.tables import iso_dates


def describe(path: str, options: ReadOptions) -> dict[str, Any]:
    """Facts about one file, as JSON values."""
    with collect_notices() as notices:
        found = read_one(path, options)
    if isinstance(found, NormalEquations):
        facts = _normals(found)
    elif isinstance(found, Survey):
        facts = _survey(found)
    elif isinstance(found, Sinex):
        facts = describe_sinex(found)
    elif isinstance(found, Series):
        rows = len(found.start)
        facts = {"kind": "series", "rows": rows, "observations": 3 * rows}
        facts |= {"points": len(found.names), **_span(*found.span())}
        facts["reading"] = dict(found.source.reading)
    else:
        facts = _points(found) if isinstance(found, Points) else _links(found)
        facts["reading"] = dict(found.source.reading)
    said = {"warnings": warnings_among(notices), "unused": unused_among(notices)}
    return {"file": path} | facts | identity(path, found) | said


def _links(table: Levelling | Baselines) -> dict[str, Any]:
    size, rows = len(table.names), len(table.start)
    graph = coo_array((np.ones(rows), (table.start, table.end)), shape=(size, size))
    facts: dict[str, Any] = {
        "kind": "levelling" if isinstance(table, Levelling) else "baselines",
        "rows": rows,
        "observations": rows if isinstance(table, Levelling) else 3 * rows,
        "points": size,
        "pieces": int(connected_components(graph, directed=False)[0]),
    }
    if isinstance(table, Levelling):
        facts["differences"] = "geopotential" if table.geopotential else "height"
        unweighted = table.sigma is None and table.length_km is None
        facts["weights"] = None if unweighted else table.default_weights()
        if table.length_km is not None:
            facts["length_km"] = round(float(np.nansum(table.length_km)), 3)
    return facts | _span(*table.span())


def _points(table: Points) -> dict[str, Any]:
    values = {
        name: int(np.isfinite(column.reshape(len(column), -1)).all(axis=1).sum())
        for name, column in vars(table).items()
        if isinstance(column, np.ndarray) and column.dtype.kind == "f"
    }
    counts = [] if table.role is None else np.bincount(table.role).tolist()
    roles = {Role(role).name.lower(): count for role, count in enumerate(counts) if count}
    return {"kind": "points", "points": len(table.names), "values": values, "roles": roles}


def _survey(survey: Survey) -> dict[str, Any]:
    facts: dict[str, Any] = _points(survey.points) if survey.points else {}
    if rows := survey.measurements:
        counts = np.bincount(rows.kind[~rows.column("constraint")]).tolist()
        kinds = {Kind(kind).name.lower(): count for kind, count in enumerate(counts) if count}
        facts |= {"observations": sum(counts), "kinds": kinds, "observed_points": len(rows.names)}
        facts.setdefault("points", len(rows.names))
    frames = {"axes": survey.axes, "reference_frames": list(survey.reference_frames)}
    return (
        {"kind": ""}
        | facts
        | frames
        | {"kind": survey.format, "reading": dict(survey.source.reading)}
    )


def _normals(system: NormalEquations) -> dict[str, Any]:
    free = piece_bits(system.piece, system.free)
    defect = int(np.bitwise_count(free).sum())
    if has_seasons(system.parameters):
        waves = free_waves(system.parameters, system.piece, free)
        defect += len(WAVES) * int(np.bitwise_count(waves).sum())
    return {
        "kind": "normal equations",
        "format_version": VERSION,
        "observations": system.observations,
        "points": len(system.points),
        "parameters": len(system.parameters),
        "parameter_kinds": sorted({each.kind for each in system.parameters.quantities}),
        "eliminated_points": len(system.eliminated_points),
        "eliminated_parameters": system.eliminated,
        "pieces": len(free),
        "datum_defect": defect,
        "matrix_entries": int(system.matrix.nnz),
        "lpl": system.lpl,
        "sources": [origin.name for origin in system.origins],
        **_span(*iso_dates(np.array(span_of(system.origins))).tolist()),
    }


def _span(start: str, end: str) -> dict[str, str]:
    return {"start": start, "end": end} if start else {}
