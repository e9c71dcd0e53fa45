"""The tables that tell the quality of a combination."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints
from neqstack.errors import printable
from neqstack.estimation.combination import Comparison
from neqstack.estimation.model.helmert import Transformation
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.normals.motions import RATES
from neqstack.quality.inputs import InputFit
from neqstack.quality.repeatability import Scatter
from neqstack.results.summary import records
from neqstack.results.tables import iso_dates

_MAS = np.degrees(1.0) * 3.6e6
_HELMERT = (
    *((f"t{axis}_mm", 1e3) for axis in "xyz"),
    *((f"r{axis}_mas", _MAS) for axis in "xyz"),
    ("scale_ppb", 1e9),
)


def repeatability_table(
    scatter: Scatter, fitted: Ints, fits: Sequence[InputFit], unit: str
) -> pa.Table:
    """Each station's scatter about the combination, and its worst residuals."""
    components = fits[0].components
    table: dict[str, Any] = {"point": scatter.names, "inputs": scatter.counts}
    for name, rms in zip(components, scatter.rms(fitted).T, strict=True):
        table[f"rms_{name}_{unit}"] = rms
    for name, residual in zip(components, scatter.residual.T, strict=True):
        table[f"worst_{name}_{unit}"] = np.append(residual, np.nan)[
            scatter.greatest(np.abs(residual))
        ]
    worst = np.append(scatter.subnetwork, -1)[scatter.greatest((scatter.residual**2).sum(axis=1))]
    table["worst_file"] = np.array([*(printable(fit.name) for fit in fits), ""])[worst]
    return pa.table(table).take(pc.sort_indices(scatter.names))


def input_table(
    subnetworks: Sequence[Subnetwork],
    comparison: Comparison,
    scale: float,
    unit: str,
) -> pa.Table:
    """One row for each input: its scatter, its variance factors and its transformation."""
    rows = []
    for own, fit, transformation in zip(
        subnetworks, comparison.fits, comparison.transformations, strict=True
    ):
        rms = np.sqrt(np.mean(fit.residual[~fit.rejected] ** 2, axis=0))
        if len(subnetworks) == 1 and np.isnan(
            fit.share.dof
        ):  # it is compared with nothing but itself
            rms[:] = np.nan
        row: dict[str, Any] = {
            "file": printable(own.name),
            "epoch": iso_dates(np.array([own.outline.epoch]))[0],
            "stations": int(np.count_nonzero(~fit.rejected)),
            "rejected": len(own.rejected),
            **{f"rms_{name}_{unit}": each for name, each in zip(fit.components, rms, strict=True)},
            "variance_factor": own.factor * fit.share.variance_factor,
            "redundancy": fit.share.dof,
            "own_variance_factor": own.factor * fit.share.own_vtpv / fit.share.own_dof
            if fit.share.own_dof > 0
            else np.nan,
            "applied_factor": own.factor,
        }
        rows.append(row | (_helmert(transformation, scale) if transformation else {}))
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: [row.get(name, np.nan) for row in rows] for name in names})


def combination_summary(inputs: pa.Table, repeatability: pa.Table | None) -> dict[str, Any]:
    """The inputs, and the median repeatability."""
    medians = {}
    for name in repeatability.column_names if repeatability else []:
        assert repeatability is not None
        if name.startswith("rms_") and np.isfinite(rms := repeatability[name].to_numpy()).any():
            medians[name] = float(np.nanmedian(rms))
    return {"combination": records(inputs), "repeatability": medians}


def _helmert(transformation: Transformation, scale: float) -> dict[str, float]:
    columns: dict[str, float] = {}
    sigmas = np.sqrt(scale * transformation.variances.clip(0))
    for bit, value, sigma in zip(transformation.bits, transformation.values, sigmas, strict=True):
        name, factor = _HELMERT[bit % RATES]
        name += "_yr" if bit >= RATES else ""
        columns |= {name: factor * value, f"sigma_{name}": factor * sigma}
    return columns
