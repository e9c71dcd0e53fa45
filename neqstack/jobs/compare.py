"""The differences between two sets of coordinates."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.formats.tables.coordinates import XYZ, Coordinates
from neqstack.geodesy.epochs import mean_epoch, years_between
from neqstack.inputs.compared import on_same_monuments, read_side
from neqstack.inputs.consumption import note_units
from neqstack.inputs.matching import (
    HORIZON,
    common_kinds,
    common_points,
    differences_of,
    in_place,
    lone_footpoints,
    note_uncompared,
    values_at,
    with_places,
)
from neqstack.inputs.pairing import paired
from neqstack.inputs.reading import note_unmatched
from neqstack.inputs.reference import axes_of, note_frame_columns
from neqstack.network.lookalikes import note_lookalikes
from neqstack.network.names import among, name_some
from neqstack.notices import notify
from neqstack.options.compare import CompareOptions
from neqstack.options.signature import takes
from neqstack.quality.comparison import Similarity
from neqstack.record import running
from neqstack.results.findings import Findings
from neqstack.results.reporting import of_comparison, report_writer

_MAS = 3.6e6 * 180 / np.pi
_UNITS = {"rx": ("mas", _MAS), "ry": ("mas", _MAS), "rz": ("mas", _MAS), "scale": ("ppb", 1e9)}
_WORST = 5
_MOST_NAMED = 1000  # unmatched points in the summary
_SAME_EPOCH = 1 / 365.25  # years


@takes(CompareOptions)
def compare(a: Any, b: Any, out: str | os.PathLike[str] | None = None, **options: Any) -> Findings:
    """Give B minus A at their common points, for each kind of coordinate that both have.

    Geocentric differences are turned to east, north and up at B. Nothing is moved in time. With
    `helmert`, B = A + T + D·A + R × A is fitted with equal weights, and the differences are what
    it leaves.

    Parameters
    ----------
    a, b : path, Solution or table in memory
        Each a result folder, a point table, SINEX or a solution.h5. Points match by name.
    out : path, optional
        A folder for the result files. Without it nothing is written.

    Returns
    -------
    Findings
        `tables["differences"]` has a row for each common point, in m (gpu for geopotential
        numbers). `summary` has their "statistics", and the "transformation" in m, mas and ppb.

    Examples
    --------
    >>> import neqstack
    >>> old = {"point": ["A", "B"], "height_m": [10.0, 20.0]}
    >>> new = {"point": ["A", "B"], "height_m": [10.25, 20.75]}
    >>> neqstack.compare(old, new).tables["differences"].to_pydict()
    {'point': ['A', 'B'], 'height_m': [0.25, 0.75]}
    """
    chosen = CompareOptions.of(options)
    with running("compare", options, chosen) as job:
        with job.stage("read"):
            first, second = read_side(a, "A", chosen, job), read_side(b, "B", chosen, job)
        with job.stage("compare"):
            first = on_same_monuments(first, second)
            second = on_same_monuments(second, first)
            note_unmatched(chosen, job)
            note_units([first, second])
            note_frame_columns([first.source, second.source])
            note_lookalikes([], [first.names, second.names])
            first, second = paired(first, second)
            common = common_points(first, second)
            feet = lone_footpoints(first, second, *common, chosen.ellipsoid)
            kinds = common_kinds(first, second, bool(np.isfinite(feet[0] - feet[1]).any()))
            near = in_place(first, second, *common, kinds, feet, chosen.helmert)
            in_a, in_b = (each[near] for each in common)
            names = first.names.take(in_a)
            _note_post_seismic(first, second, names)
            columns: dict[str, Floats] = {}
            transformation = []
            for headers in kinds:
                old, new = values_at(first, headers, in_a), values_at(second, headers, in_b)
                local = bool(axes_of(second))
                found, fit = differences_of(headers, old, new, chosen.helmert, local)
                columns |= found
                transformation += list(_parameters(fit, headers)) if fit else []
            columns = with_places(columns, feet[0][near], feet[1][near], chosen.helmert)
            note_uncompared(first, second, in_a, in_b, kinds, columns)
            if not columns:
                raise InputError("No common point has a value in both. Check the empty cells.")
            arrays = {name: pa.array(each, from_pandas=True) for name, each in columns.items()}
            table = pa.table({"point": names} | arrays)
            summary = {
                "points": len(names),
                "statistics": {name: _statistics(each) for name, each in columns.items()},
                "worst": _worst(table, list(columns.values())),
                "transformation": transformation,
                "only_in_a": _unmatched(first.names, common[0]),
                "only_in_b": _unmatched(second.names, common[1]),
                "epochs": _epochs(first, second, in_a, in_b),
            }
    summary |= job.record()
    positions = None
    if HORIZON[2] in columns:
        positions = np.where(np.isnan(feet[1][near]), values_at(second, XYZ, in_b), feet[1][near])
    files = report_writer(chosen.report, of_comparison, summary, table, positions)
    return Findings({"differences": table}, summary, files).written_to(out)


def _note_post_seismic(a: Coordinates, b: Coordinates, common: pa.StringArray) -> None:
    """A linear position misses a station's true one by its whole deformation."""
    for side, other in ((a, b), (b, a)):
        alone = among(common, side.linear or []) & ~among(common, other.linear or [])
        if alone.any():
            notify(
                f"{side.source.name} gives {name_some(common.filter(alone))} without their "
                f"post-seismic deformation. Unless {other.source.name} does too, the differences "
                "hold it."
            )


def _parameters(fit: Similarity, headers: Sequence[str]) -> Iterator[dict[str, Any]]:
    quantity, own_unit = headers[0].rsplit("_", 1)
    for name, value, sigma in zip(fit.names, fit.values, fit.sigmas, strict=True):
        unit, factor = _UNITS.get(name, (own_unit, 1.0))
        yield {
            "parameter": f"{quantity}_shift" if name == "shift" else name,
            "unit": unit,
            "value": float(factor * value),
            "sigma": None if np.isnan(sigma) else float(factor * sigma),
        }


def _statistics(differences: Floats) -> dict[str, Any]:
    values = differences[~np.isnan(differences)]
    return {
        "count": len(values),
        "min": float(values.min()),
        "max": float(values.max()),
        "mean": float(values.mean()),
        "std": float(values.std(ddof=1)) if len(values) > 1 else None,
        "rms": float(np.sqrt(np.mean(values**2))),
    }


def _worst(table: pa.Table, columns: Sequence[Floats]) -> list[dict[str, Any]]:
    size = np.nansum(np.square(columns), axis=0)
    return list(table.take(np.argsort(-size, kind="stable")[:_WORST]).to_pylist())


def _unmatched(names: pa.StringArray, common: Ints) -> dict[str, Any]:
    alone = names.take(np.delete(np.arange(len(names)), common))
    first = alone.take(pc.sort_indices(alone)[:_MOST_NAMED])
    return {"count": len(alone), "points": first.to_pylist()}


def _epochs(a: Coordinates, b: Coordinates, in_a: Ints, in_b: Ints) -> dict[str, str | None]:
    """The mean epoch of each side, with a notice where they differ at any point."""
    old, new = (
        np.full(len(rows), "NaT", "datetime64[s]") if side.epochs is None else side.epochs[rows]
        for side, rows in ((a, in_a), (b, in_b))
    )
    means = {"a": mean_epoch(old), "b": mean_epoch(new)}
    if (gap := np.nan_to_num(np.abs(years_between(old, new))).max()) >= _SAME_EPOCH:
        notify(
            f"The epochs differ by up to {gap:.3f} years: A is at {str(means['a'])[:10]} and B at "
            f"{str(means['b'])[:10]}. No velocity is applied, so the differences hold any motion."
        )
    return {side: None if np.isnat(mean) else str(mean) for side, mean in means.items()}
