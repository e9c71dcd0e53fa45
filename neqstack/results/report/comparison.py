"""The report of `compare`."""

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.errors import counted, listing
from neqstack.geodesy.ellipsoid import to_geodetic
from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Plot, figure, panels, sample
from neqstack.results.report.maps import Sketch, shift_map
from neqstack.results.report.markup import Markup
from neqstack.results.report.page import attention, page, section, verdict
from neqstack.results.report.tables import MOST_ROWS, facts, heading, number, quantity, table
from neqstack.results.report.wording import Summary

_MOST_MAPPED = 400
_LOCAL = ("east_m", "north_m", "up_m")


def comparison_report(summary: Summary, differences: pa.Table, positions: Floats | None) -> bytes:
    """`positions` are geocentric, with a row for each difference, if those are in the horizon."""
    statistics, (a, b) = summary["statistics"], (each["file"] for each in summary["inputs"])
    size = np.nansum([differences[name].to_numpy() ** 2 for name in statistics], axis=0)
    worst = np.argpartition(-size, min(MOST_ROWS, len(size)) - 1)[:MOST_ROWS]
    worst = worst[np.argsort(-size[worst], kind="stable")]
    rms = ", ".join(
        "{0} {x} {1}".format(*quantity(name), x=number(1e3 * each["rms"]))
        for name, each in statistics.items()
    )
    fitted = summary["options"]["used"]["helmert"]
    alone = [
        f"Only in {side.upper()}: {listing(found['points'], 12, found['count'])}."
        for side in "ab"
        if (found := summary[f"only_in_{side}"])["count"]
    ]
    rows = [
        {"component": heading(name), "points": each["count"]}
        | {key: each[key] and 1e3 * each[key] for key in ("min", "max", "mean", "std", "rms")}
        for name, each in statistics.items()
    ]
    return page(
        "Comparison",
        summary,
        verdict(None, f"RMS difference: {rms}", f"B minus A, at {counted(len(size), 'point')}."),
        facts(
            [
                ("A", a),
                ("B", b),
                ("Datum", f"A is fitted to B ({fitted})" if fitted else "each side keeps its own"),
                *((f"Epoch of {side.upper()}", each) for side, each in summary["epochs"].items()),
            ]
        ),
        attention(summary, alone),
        section("Differences", table(rows), _histograms(differences, list(statistics))),
        section("Map", None if positions is None else _map(differences, positions, worst)),
        section("The largest", table(differences.take(worst).to_pylist())),
        section("Transformation", table([_parameter(each) for each in summary["transformation"]])),
    )


def _histograms(differences: pa.Table, columns: list[str]) -> Markup:
    plots = []
    for name in columns:
        values = 1e3 * differences[name].drop_null().to_numpy()
        low, high = values.min(), values.max()
        margin = max(0.03 * (high - low), 1e-3)
        bins = int(np.clip(np.sqrt(len(values)), 7, 40))
        counts, edges = np.histogram(values, bins, (low - margin, high + margin))
        x = Axis(heading(name), edges[0], edges[-1])
        y = Axis.around("Points", np.append(counts, 5))
        plot, gap = Plot(x, y, fig.WIDTH // min(len(columns), 3), 230), (x.high - x.low) / bins / 25
        plot.boxes((edges[:-1] + gap, 0), (edges[1:] - gap, counts), fig.SKY)
        plots.append(plot)
    return figure(panels(plots), [], "B minus A.")


def _map(differences: pa.Table, positions: Floats, worst: np.ndarray) -> Markup | None:
    rows = np.union1d(sample(len(differences), _MOST_MAPPED), worst)
    shown, nothing = differences.take(rows), np.zeros(len(rows), np.int64)
    places = np.column_stack(to_geodetic(positions[rows])[1::-1])
    if not np.isfinite(places).any():
        return None
    names = shown["point"].to_pylist()
    sketch = Sketch(names, places, "geographic", len(differences), nothing > 0, nothing)
    return shift_map(sketch, *(shown[name].to_numpy() for name in _LOCAL))


def _parameter(row: Summary) -> Summary:
    _, unit, factor = quantity(f"parameter_{row['unit']}")
    value, sigma = (row[key] and factor * row[key] for key in ("value", "sigma"))
    name = row["parameter"].replace("_", " ")
    return {"parameter": name, "value": value, "sigma": sigma, "unit": unit}
