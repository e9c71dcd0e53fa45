"""Misclosures as tables: judged, worst first, with their points and file lines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.errors import printable
from neqstack.network.links import Links
from neqstack.quality.loops.graph import Routes
from neqstack.quality.loops.sections import Sections, Sums

# √χ² that chance exceeds once in a thousand, by the number of components.
CRITICAL = {1: 3.2905, 3: 4.0331}
BETWEEN_POINTS, BETWEEN_LINES, _BETWEEN_RUNS = " > ", "; ", "+"
_TEXT = pa.large_string()


def judged(
    sums: Sums, unit: str, tolerance: float | None, control: Floats | None = None
) -> dict[str, Any]:
    """Columns that hold misclosures against mm/√km, or else against their covariance.

    `control` is the covariance of the known difference that has been taken from each.
    """
    if control is not None:
        sums = sums._replace(covariance=sums.covariance + control)
    critical, single = CRITICAL[sums.values.shape[1]], sums.values.shape[1] == 1
    size, w = np.linalg.norm(sums.values, axis=1), sums.standardised()
    length = np.where(sums.length_km > 0, sums.length_km, np.nan)
    allowed = 1e-3 * (tolerance or np.nan) * np.sqrt(length)
    if control is not None:
        allowed = np.hypot(allowed, critical * np.sqrt(np.einsum("nii->n", control)))
    by_length = np.isfinite(allowed)
    ratio = np.where(by_length, size / allowed, w / critical)
    if single:
        sigma = np.sqrt(sums.covariance[:, 0, 0])
        allowed = np.where(by_length, allowed, critical * sigma)
        columns = {f"misclosure_{unit}": sums.values[:, 0], f"sigma_{unit}": sigma}
    else:
        columns = {"misclosure_m": size, "ppm": 1e3 * size / length}
        columns |= {f"d{axis}_m": each for axis, each in zip("xyz", sums.values.T, strict=True)}
    return columns | {
        "length_km": sums.length_km,
        "per_root_km": 1e3 * size / np.sqrt(length),
        "w": w,
        f"tolerance_{unit}": allowed,
        "ratio": ratio,
        "exceeds": ratio > 1 + 1e-9,  # a misclosure right at the tolerance passes
    }


def worst_first(columns: dict[str, Any]) -> pa.Table:
    """The table in order of falling ratio, with null for NaN."""
    arrays = {
        name: pa.array(each, from_pandas=True) if isinstance(each, np.ndarray) else each
        for name, each in columns.items()
    }
    return pa.table(arrays).take(np.argsort(-columns["ratio"], kind="stable"))


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """Names the points and the file lines of routes."""

    names: pa.StringArray
    files: Sequence[Links]
    sections: Sections

    @cached_property
    def lines(self) -> pa.Array:
        """Each observation's line; as file:line where there are several files."""
        parts = [pa.array(each.lines).cast(_TEXT) for each in self.files]
        if len(parts) > 1:
            parts = [
                pc.binary_join_element_wise(_text(printable(file.source.name)), part, _text(":"))
                for file, part in zip(self.files, parts, strict=True)
            ]
        return pa.concat_arrays(parts)

    def of(self, routes: Routes, between_runs: str = _BETWEEN_RUNS) -> dict[str, Any]:
        """The columns for routes over sections. A loop's last point is its first."""
        graph = self.sections.graph
        runs = Routes(np.arange(len(routes.steps) + 1), routes.links).through(self.sections.runs)
        lines = _joined(self.lines.take(runs.links), runs.first, between_runs)
        last = graph.tails(~routes.steps[routes.first[1:] - 1])
        points = np.insert(graph.tails(routes.steps), routes.first[1:], last)
        first = routes.first + np.arange(len(routes) + 1)
        return {
            "sections": np.diff(routes.first),
            "points": _joined(self.names.cast(_TEXT).take(points), first, BETWEEN_POINTS),
            "lines": _joined(lines, routes.first, BETWEEN_LINES),
        }

    def of_repeats(self) -> dict[str, Any]:
        """The columns for the repeated sections. Of two runs, neither is the suspect."""
        repeated = self.sections.repeated
        where = self.of(Routes(np.arange(len(repeated) + 1), repeated), BETWEEN_LINES)
        runs = np.diff(self.sections.runs.first)[repeated]
        suspect = self.lines.take(pa.array(self.sections.worst, mask=runs == 2))
        del where["sections"]
        return {"runs": runs, **where, "worst_line": suspect}


def _joined(words: pa.Array, first: Ints, separator: str) -> pa.Array:
    lists = pa.LargeListArray.from_arrays(first.astype(np.int64), words)
    return pc.binary_join(lists, _text(separator))


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, _TEXT)
