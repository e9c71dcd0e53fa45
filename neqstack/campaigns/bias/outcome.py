"""One scheme's sessions, stacked by day and then over all days, as a user would stack them."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.engine import solve
from neqstack.network.names import find_names
from neqstack.notices import logger, notify
from neqstack.results.solution import Solution
from neqstack.simulate.sessions.campaign import Day


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of n stations under one scheme."""

    counts: dict[str, Any]
    position: Floats  # (n, 3)
    daily: Floats  # (days, n, 3), NaN where a day lacks the station
    covariances: dict[str, Floats]  # (n, 3, 3): formal, true, corrected, scaled and monte_carlo


def evaluate(days: Sequence[Day], names: pa.StringArray, control: pa.Table) -> Outcome:
    """Every covariance is on a priori weights, under minimal constraints on the control."""
    stations = names.to_pylist()

    def stacked(inputs: Any, **options: Any) -> Solution:
        return _quiet_stack(inputs, control=control, sigmas="apriori", **options)

    dailies = [stacked(day.sessions, correct_overlap=len(day.sessions) > 1) for day in days]
    normals = [each.normals for each in dailies]
    formal = corrected = scaled = stacked(normals)
    if formal.summary["overlap"]:
        corrected = stacked(normals, overlap_method="normals")
        scaled = stacked(normals, overlap_method="scaling")
    # Not the formal solution's notice that inputs overlap, which is the very subject here.
    for solution in (*dailies, corrected):
        for notice in solution.summary["warnings"]:
            notify(notice)

    # The estimate is Q·b, so its errors are Q times those of b.
    cofactors = formal.covariance(stations)
    shared = np.sum([day.covariance for day in days if day.covariance is not None], axis=0)
    errors = (cofactors @ np.sum([day.errors for day in days], axis=0)).reshape(len(names), 3, -1)
    covariances = {
        "formal": _blocks(cofactors),
        "true": _blocks(cofactors @ shared @ cofactors),
        "corrected": _blocks(corrected.covariance(stations)),
        "scaled": _blocks(scaled.covariance(stations)),
        "monte_carlo": errors @ errors.transpose(0, 2, 1) / errors.shape[2],
    }
    counts = {
        "sessions": sum(len(day.sessions) for day in days),
        "observations": formal.summary["observations"],
        "unknowns": formal.summary["unknowns"],
        "coordinates": len(cofactors),
        "delays": sum(day.delays for day in days),
        "clocks": sum(day.clocks for day in days),
        "variance_factor": formal.summary["variance_factor"],
    }
    daily = np.array([_positions(each, names) for each in dailies])
    return Outcome(counts, _positions(formal, names), daily, covariances)


def _quiet_stack(inputs: Any, **options: Any) -> Solution:
    """Its notices stay in its summary, so that those of many stacks can be given once."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(from_elsewhere)
    try:
        return solve("stack", inputs, options)
    finally:
        logger.removeFilter(from_elsewhere)


def _positions(solution: Solution, names: pa.StringArray) -> Floats:
    points = solution.points
    rows = find_names(names, points["point"].combine_chunks())
    values = np.column_stack([points[f"{axis}_m"] for axis in "xyz"])
    return np.where(rows[:, None] >= 0, values[rows], np.nan)


def _blocks(covariance: Floats) -> Floats:
    count = len(covariance) // 3
    return np.asarray(np.einsum("iaib->iab", covariance.reshape(count, 3, count, 3)).copy())
