"""The statistics in `summary.json`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Mask
from neqstack.datum.estimate import Estimate
from neqstack.network.measurements import HELD_FILE, LAST_ANGLE, Kind
from neqstack.normals import triangles
from neqstack.notices import notify
from neqstack.quality.global_test import global_test
from neqstack.quality.reliability import CRITICAL_W
from neqstack.quality.tau import critical_tau, is_high_throughout
from neqstack.record import Job

_WORST = 5
_SIGHTS = ["slope", "distance", *(kind.name.lower() for kind in Kind if kind <= LAST_ANGLE)]
_FOLDED = 3.0  # gon or m; no instrument errs by so much
_WITNESSES = 3  # such residuals; fewer come from a bad observation


def variance_scale(estimate: Estimate, job: Job) -> float:
    """What multiplies the cofactors to give the reported covariances."""
    factor = estimate.variance_factor
    if job.used["sigmas"] == "aposteriori" and factor is not None:
        if not estimate.closes_exactly:
            return factor
        cause = (
            "The observations close exactly, as they do by chance or once they are adjusted. That "
            "is no evidence of their precision"
        )
        if "sigmas" in job.given or "sigmas" in job.stated:
            notify(f"{cause}, though the sigmas that were asked for are 0. Give --sigmas apriori.")
            return factor
        notify(f"{cause}, so the sigmas are a priori.")
    if factor is None:
        why = " The degrees of freedom are those of the datum's conditions."
        why *= 0 < estimate.dof <= estimate.conditions.excess
        notify(f"The observations have no redundancy, so the sigmas are a priori.{why}")
    job.used["sigmas"] = "apriori"
    return 1.0


def summarise(
    estimate: Estimate,
    tables: Mapping[str, pa.Table],
    residuals: pa.Table,
    epoch: np.datetime64,
    job: Job,
) -> dict[str, Any]:
    """Counts, the global test, and what needs attention."""
    datum, tree, conditions = estimate.datum, estimate.system.tree, estimate.conditions
    points = tables["points"]
    if datum.name == "free" and not job.given.keys() & {"datum", "estimator"}:
        notify("No control was given, so the datum is free: minimum norm over all points.")
    job.used |= {"datum": datum.name, "conditions": conditions.name}
    job.used["epoch"] = None if np.isnat(epoch) else str(epoch)
    test = None
    if estimate.variance_factor is not None:
        test = global_test(estimate.vtpv, estimate.effective_dof, estimate.repeats)
    # A row that holds one coordinate is no observation, and that coordinate is no unknown.
    held = sum(e.clusters.observations for e in estimate.residuals if e.clusters.file == HELD_FILE)
    return {
        "observations": estimate.observations - held,
        "unknowns": estimate.unknowns - held,
        "datum_defect": estimate.datum_defect,
        "dof": estimate.dof,
        "vtpv": estimate.vtpv,
        "variance_factor": estimate.variance_factor,
        "sigmas": job.used["sigmas"],
        "global_test": asdict(test) if test else None,
        "datum": datum.name,
        "datum_points": len(estimate.parameters.points_of(datum.acting_role > 0)),
        "datum_residuals": _datum_residuals(tables.get("datum")),
        "rank_defect": int(conditions.unsensed.sum()),
        "points": len(points["point"].unique())
        if "segment" in points.column_names
        else len(points),
        "pieces": _pieces(estimate),
        "blocks": [len(level) for level in tree.levels],
        "junction_points": len(tree.top.points) if tree.levels else 0,
        "point_sigmas": _sigma_ranges(points),
        "outliers": _outliers(residuals, estimate, job.used["test"]),
    }


def _pieces(estimate: Estimate) -> int:
    """As users count them: neither a held point that a file merely lists, nor a point's z apart."""
    tree = estimate.system.tree
    if tree.top.linearisation is None:
        return len(estimate.conditions.active)
    listed = tree.spread(triangles.diagonal_of(tree.top.matrix) == 0) & estimate.datum.constrained
    firsts = np.unique(tree.parameters.point[~listed], return_index=True)[1]
    return len(np.unique(tree.piece[~listed][firsts]))


def _datum_residuals(table: pa.Table | None) -> dict[str, Any] | None:
    if table is None or not len(table):
        return None
    used = pc.not_equal(table["role"], "left out")
    if not np.any(used):  # a series needs no datum point
        return None
    names = table.column_names[2:]
    residuals = np.column_stack([table[name].filter(used).to_numpy() for name in names])
    rms = np.sqrt(np.mean(residuals**2, axis=0))
    return {
        "rms": {
            name.replace("residual", "rms"): float(x) for name, x in zip(names, rms, strict=True)
        },
        "worst": table["point"].filter(used)[int(np.argmax((residuals**2).sum(axis=1)))].as_py(),
        "left_out": table["point"].filter(pc.invert(used)).to_pylist(),
    }


def _sigma_ranges(points: pa.Table) -> dict[str, Any]:
    ranges = {}
    for name in points.column_names:
        if name.startswith("sigma_") and np.isfinite(sigmas := points[name].to_numpy()).any():
            weakest = int(np.nanargmax(sigmas))
            ranges[name] = {
                "mean": float(np.nanmean(sigmas)),
                "largest": float(sigmas[weakest]),
                "point": points["point"][weakest].as_py(),
            }
    return ranges


def _gross_sights(residuals: pa.Table, suspect: Mask) -> int:
    """From a poor start the iteration may stand still in a folded network. These betray it."""
    rows = np.flatnonzero(suspect)
    rows = rows[np.abs(residuals["residual"].take(rows).to_numpy()) > _FOLDED]
    kinds = residuals["kind"].take(rows).cast(pa.string())
    return int(pc.sum(pc.is_in(kinds, pa.array(_SIGHTS)), min_count=0).as_py())


def _outliers(residuals: pa.Table, estimate: Estimate, test: str) -> dict[str, Any]:
    size = np.abs(residuals["w"].to_numpy())
    rejected = residuals["rejected"].to_numpy()
    size[rejected] = np.nan
    tested = np.flatnonzero(np.isfinite(size))
    worst = tested
    if len(tested) > _WORST:
        worst = tested[np.argpartition(-size[tested], _WORST - 1)[:_WORST]]
    worst = worst[np.lexsort([worst, -size[worst]])]
    factor = None if estimate.closes_exactly else estimate.variance_factor
    dof = estimate.effective_dof
    critical = critical_tau(dof) if factor else None
    by_w = int(np.count_nonzero(size > CRITICAL_W))
    by_tau = int(np.count_nonzero(size > critical * factor**0.5)) if critical and factor else None
    if test == "tau" and by_tau is None:
        why = "no residuals" if estimate.closes_exactly else "fewer than 2 degrees of freedom"
        notify(f"With {why} tau tests nothing, so outliers are counted by w.")
        test = "w"
    high = is_high_throughout(size, estimate.vtpv, dof)
    if (gross := _gross_sights(residuals, size > CRITICAL_W)) >= _WITNESSES:
        notify(
            f"{gross} angles or distances have residuals of over {_FOLDED:g} gon or m, so do not "
            "use these coordinates. Either an observation or the control is grossly wrong, or the "
            "iteration has ended in a false shape. Check the approximate coordinates for swapped "
            "names or axes, or leave them out."
        )
    elif high:
        notify(
            f"The variance factor of {factor:.3g} is high throughout, and not for a few blunders: "
            "the a priori sigmas are too small. Judge single observations by tau, not by w."
        )
    shown = ["file", "line", "kind", "from", "to", "residual", "w", "tau"]
    return {
        "test": test,
        "critical_w": CRITICAL_W,
        "critical_tau": critical,
        "tested": len(tested),
        "suspect": by_tau if test == "tau" else by_w,
        "suspect_by_w": by_w,
        "suspect_by_tau": by_tau,
        "high_throughout": high,
        "unchecked": int(np.count_nonzero((residuals["redundancy"].to_numpy() == 0) & ~rejected)),
        "rejected": int(rejected.sum()),
        "worst": residuals.select(shown).take(worst).to_pylist(),
    }


def records(table: pa.Table) -> list[dict[str, Any]]:
    """A small table's rows as JSON can hold them."""
    return [{k: None if v != v else v for k, v in row.items()} for row in table.to_pylist()]
