"""What each job's report.html holds. All is imported and drawn only when results are written."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.estimate import Estimate
from neqstack.network.schedule import Schedule
from neqstack.results.output import SUMMARY, Writer
from neqstack.results.report.wording import Summary

REPORT = "report.html"


def report_writer(wanted: bool, content: Callable[..., bytes], *sources: Any) -> dict[str, Writer]:
    """The entry for `write_results`, or none. `content` is one of the functions below."""

    def write(path: Path) -> None:
        path.write_bytes(content(*sources))

    return {REPORT: write} if wanted else {}


def of_solution(
    summary: Summary,
    tables: Mapping[str, pa.Table],
    tested: pa.Table,
    estimate: Estimate,
    given: Sequence[Any],
) -> bytes:
    """For `adjust` and `stack`. `tested` holds the residuals that the summary judges."""
    from neqstack.results.map_sampling import sketch_of
    from neqstack.results.report.residuals import Residuals
    from neqstack.results.report.solution import solution_report

    residuals = Residuals(tested, summary["outliers"])
    weakest = [each["point"] for each in summary["point_sigmas"].values()]
    sketch = sketch_of(estimate, tables["points"], tested, residuals.suspects()[0], weakest, given)
    return solution_report(summary, tables, residuals, *sketch)


def of_campaign(summary: Summary, tables: Mapping[str, pa.Table], schedule: Schedule) -> bytes:
    """For `run`. A week may be from an earlier run, so its results are read from its folder."""
    from neqstack.results.report.campaign import campaign_report

    solved = [week["name"] for week in summary["weeks"] if week["solved"]]
    folders = {name: Path(summary["out"], "weeks", name) for name in solved}
    weeks = {name: json.loads((each / SUMMARY).read_bytes()) for name, each in folders.items()}
    places = np.full((len(schedule.names), 2), np.nan)
    if solved:
        places = _places(folders[solved[0]], weeks[solved[0]]["files"], schedule.names)
    whole = None
    if summary.get("cumulative", {}).get("solved"):
        whole = json.loads(Path(summary["out"], "cumulative", SUMMARY).read_bytes())
    return campaign_report(summary, tables, weeks, schedule, places, whole)


def of_bias(
    summary: Summary, sigmas: pa.Table, schedules: Mapping[str, Schedule], axes: Floats
) -> bytes:
    """For `bias`. `axes` holds each station's east, north and up."""
    from neqstack.results.report.bias import bias_report

    x, y, z = axes[:, 2].T
    places = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    return bias_report(summary, sigmas, schedules, places)


def of_comparison(summary: Summary, differences: pa.Table, positions: Floats | None) -> bytes:
    """For `compare`."""
    from neqstack.results.report.comparison import comparison_report

    return comparison_report(summary, differences, positions)


def _places(folder: Path, files: Sequence[str], names: pa.StringArray) -> Floats:
    """The longitudes and latitudes of these points in a folder of results, or NaN."""
    import pyarrow.compute as pc

    from neqstack.formats.escape import restore

    if "points.csv" in files:
        from pyarrow.csv import ConvertOptions, read_csv

        with (folder / "points.csv").open("rb") as file:
            typed = ConvertOptions(column_types={"point": pa.string()})
            points = read_csv(file, convert_options=typed)
        known = restore(points["point"].combine_chunks())
    else:
        from pyarrow.parquet import ParquetFile

        with (folder / "points.parquet").open("rb") as file:
            points = ParquetFile(file).read()
        known = points["point"].combine_chunks()
    if "lon_deg" not in points.column_names:
        return np.full((len(names), 2), np.nan)
    points = points.take(pc.index_in(names, value_set=known))
    return np.column_stack([points[name].to_numpy() for name in ("lon_deg", "lat_deg")])
