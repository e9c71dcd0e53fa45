"""The differences between two sets of coordinates."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.datum.namesakes import ANOTHER_PLACE, far_apart
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError, listing
from neqstack.formats.tables.coordinates import XYZ, Coordinates
from neqstack.geodesy.ellipsoid import local_axes, on_earth, to_geodetic
from neqstack.geodesy.epochs import mean_epoch, years_between
from neqstack.inputs.compared import read_side
from neqstack.inputs.consumption import note_units
from neqstack.inputs.reading import note_unmatched
from neqstack.network.lookalikes import note_lookalikes
from neqstack.network.names import among, find_names, name_some
from neqstack.notices import notify, unused
from neqstack.options.compare import CompareOptions
from neqstack.options.signature import takes
from neqstack.quality.comparison import Similarity, fit_similarity
from neqstack.record import running
from neqstack.results.findings import Findings
from neqstack.results.reporting import of_comparison, report_writer

_LOCAL = ("east_m", "north_m", "up_m")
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
            note_unmatched(chosen, job)
            note_units([first, second])
            note_lookalikes([], [first.names, second.names])
            in_a, in_b = _in_place(first, second, *_common_points(first, second), chosen.helmert)
            columns: dict[str, Floats] = {}
            transformation = []
            kinds = list(_common_kinds(first, second))
            for side in (first, second):
                for header in sorted(side.columns.keys() - {h for each in kinds for h in each}):
                    notify(
                        unused(side.source.name, f"column {header!r}", "the other side lacks it")
                    )
            for headers in kinds:
                old = np.column_stack([first.columns[each][in_a] for each in headers])
                new = np.column_stack([second.columns[each][in_b] for each in headers])
                found, fit = _differences(headers, old, new, chosen.helmert)
                columns |= found
                transformation += list(_parameters(fit, headers)) if fit else []
            if not columns:
                raise InputError("No common point has a value in both. Check the empty cells.")
            names = first.names.take(in_a)
            arrays = {name: pa.array(each, from_pandas=True) for name, each in columns.items()}
            table = pa.table({"point": names} | arrays)
            summary = {
                "points": len(names),
                "statistics": {name: _statistics(each) for name, each in columns.items()},
                "worst": _worst(table, list(columns.values())),
                "transformation": transformation,
                "only_in_a": _unmatched(first.names, in_a),
                "only_in_b": _unmatched(second.names, in_b),
                "epochs": _epochs(first, second, in_a, in_b),
            }
    summary |= job.record()
    positions = None
    if _LOCAL[0] in columns:
        positions = np.column_stack([second.columns[each][in_b] for each in XYZ])
    files = report_writer(chosen.report, of_comparison, summary, table, positions)
    return Findings({"differences": table}, summary, files).written_to(out)


def _common_points(a: Coordinates, b: Coordinates) -> tuple[Ints, Ints]:
    """Their rows on each side, in order of name."""
    in_b = find_names(a.names, b.names)
    in_a = np.flatnonzero(in_b >= 0)
    if not len(in_a):
        raise InputError(
            f"No point is common. {a.source.name} has {name_some(a.names, 3)}, and "
            f"{b.source.name} has {name_some(b.names, 3)}. Names must match exactly."
        )
    names = a.names.take(in_a)
    for side in (a, b):
        if side.segmented and len(broken := names.filter(among(names, side.segmented))):
            notify(f"{side.source.name}: the last segment is used for {name_some(broken)}.")
    in_a = in_a[pc.sort_indices(names).to_numpy()]
    return in_a, in_b[in_a]


def _in_place(
    a: Coordinates, b: Coordinates, in_a: Ints, in_b: Ints, helmert: str | None
) -> tuple[Ints, Ints]:
    """Less the stations that only share a name."""
    axes = [header for header in XYZ if header in a.columns and header in b.columns]
    if not axes:
        return in_a, in_b
    old, new = np.zeros((2, len(in_a), 3))
    for axis, header in enumerate(axes):
        old[:, axis], new[:, axis] = a.columns[header][in_a], b.columns[header][in_b]
    placed = on_earth(old) & on_earth(new)
    if placed.any():  # both are geocentric, so a point off the Earth in one is another point
        placed = (on_earth(old) | on_earth(new)) & np.isfinite(new - old).all(axis=1)
    far = far_apart(np.where(placed[:, None], new - old, np.nan))
    if not placed.any() and helmert in (None, "T"):  # local frames need not agree at all
        far = far_apart(new - old)
        far &= 2 * far.sum() < len(far)
    if far.any() and helmert in ("TR", "TRS") and placed.sum() > 2:  # B may be turned any way
        far &= (
            np.abs(fit_similarity(old[placed], new[placed], helmert).residuals).max()
            > ANOTHER_PLACE
        )
    if far.any():
        distance = np.linalg.norm((new - old)[far], axis=1).min() / 1000
        why = f"it lies {distance:,.1f} km or more from that of the same name in {a.source.name}"
        note_unused(b.source.name, "position", b.names.take(in_b[far]), why, warning=True)
    if far.all():
        raise InputError("No point is common: those of the same name lie far apart.")
    return in_a[~far], in_b[~far]


def _common_kinds(a: Coordinates, b: Coordinates) -> list[list[str]]:
    """The headers that both have, with those of the position together."""
    common = [header for header in a.columns if header in b.columns]
    if not common:
        has = [f"{s.source.name} has {listing(list(s.columns)) or 'none'}" for s in (a, b)]
        raise InputError(
            f"No kind of coordinate is common: {has[0]}, and {has[1]}. If two columns do mean "
            "the same, say so with --columns, as in normal_height_m=height_m."
        )
    for side in (a, b):
        if others := [header for header in side.columns if header not in common]:
            file, what = side.source.name, listing(others)
            warning = f"Only {file} has {what}, so that is not compared."
            notify(unused(file, what, "the other side lacks it", warning))
    position = [header for header in XYZ if header in common]
    return [position] * bool(position) + [[header] for header in common if header not in XYZ]


def _differences(
    headers: Sequence[str], a: Floats, b: Floats, helmert: str | None
) -> tuple[dict[str, Floats], Similarity | None]:
    differences, fit = b - a, None
    both = np.isfinite(differences).all(axis=1)
    differences[~both] = np.nan
    if not both.all():
        notify(f"{(~both).sum():,} of the common points lack {listing(headers)} on one side.")
    if not both.any():
        return {}, None
    if helmert:
        fit = fit_similarity(a[both], b[both], helmert)
        differences[both] = fit.residuals
        if len(headers) == 1 and helmert != "T":
            notify(f"Only a shift is fitted to {headers[0]}.")
    if len(headers) == 3 and (axes := _horizons(a[both], b[both], fit is not None)) is not None:
        differences[both], headers = np.einsum("nij,nj->ni", axes, differences[both]), _LOCAL
    return dict(zip(headers, differences.T, strict=True)), fit


def _horizons(a: Floats, b: Floats, fitted: bool) -> Floats | None:
    """East, north and up at B's points, in whose frame a fit's residuals are; or None."""
    if on_earth(b).all():
        if not (fitted or on_earth(a).all()):
            notify(
                "B is on the Earth's surface, and not all of A is. --helmert T takes out a shift."
            )
        return local_axes(*to_geodetic(b)[:2])
    if on_earth(a).any() or on_earth(b).any():
        notify("Not all of B is on the Earth's surface, so the differences are in x, y and z.")
    return None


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
