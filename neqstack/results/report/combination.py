"""How the inputs of a stack agree: repeatabilities, and residuals by input or day."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Mark, Plot, figure, room_for, sample
from neqstack.results.report.markup import Markup, joined
from neqstack.results.report.page import subsection
from neqstack.results.report.tables import MOST_ROWS, Row, heading, input_names, quantity, table

_MOST_STATIONS, _MOST_INPUTS, _MOST_RESIDUALS = 1000, 50, 6000
_RANKED = "Stations, from the worst to the best"
_HELMERT = ("_mm", "_mas", "_ppb", "_yr")


def repeatability(stations: pa.Table | None) -> Markup | None:
    """The stations from the worst to the best, and a table of the worst."""
    if stations is None:
        return None
    columns = [name for name in stations.column_names if name.startswith("rms_")]
    rms = np.column_stack([stations[name].to_numpy() for name in columns])
    repeated = np.flatnonzero(np.isfinite(rms).any(axis=1))
    if not len(repeated):
        return None
    order = repeated[np.argsort(-np.nansum(rms[repeated] ** 2, axis=1), kind="stable")]
    ranks = sample(len(order), _MOST_STATIONS)
    _, unit, factor = quantity(columns[0])
    x = Axis(f"{_RANKED} (rank)", 0, len(order) + 1)
    if len(order) <= 14:
        names = _short(stations["point"].take(order).to_pylist(), 9)
        if len(names) <= room_for(names):
            x = Axis(_RANKED, 0.5, len(order) + 0.5, list(enumerate(names, 1)))
    plot = Plot(x, Axis.around(f"RMS ({unit})", factor * rms[order]))
    legend = _series(plot, ranks + 1, factor * rms[order[ranks]], columns)
    files = [each for each in stations["worst_file"].unique().to_pylist() if each]
    short = dict(zip(files, input_names(files), strict=True))
    worst = stations.take(order[:MOST_ROWS]).to_pylist()
    worst = [row | {"worst_file": short.get(row["worst_file"])} for row in worst]
    return joined(
        figure(plot.svg(), legend, "Each station's scatter about the combination."),
        subsection("The worst stations", table(worst, len(stations), "the table repeatability")),
    )


def by_input(inputs: Sequence[Row], residuals: pa.Table | None = None) -> Markup | None:
    """Each input's RMS, the residuals behind it if given, and the inputs as a table."""
    columns = [name for name in inputs[0] if name.startswith("rms_")] if inputs else []
    if len(inputs) < 2 or not columns:
        return None
    days = [(each["epoch"] or "")[:10] for each in inputs]
    files = [each["file"] for each in inputs]
    order = np.argsort(days, kind="stable")
    if all(days) and len(set(days)) == len(days):
        x = Axis.of_names("Day", sorted(days))
    else:
        x = Axis.of_names("Input", np.array(_short(input_names(files), 16))[order].tolist())
    _, unit, factor = quantity(columns[0])
    rms = factor * np.array([[each.get(name) for name in columns] for each in inputs], float)
    plot = Plot(x, Axis.around(f"RMS ({unit})", rms), height=220)
    legend = _series(plot, np.arange(len(inputs)), rms[order], columns)
    figures = [figure(plot.svg(), legend, "The RMS of each input's residuals at its stations.")]
    if residuals is not None:
        figures.append(_strips(residuals, x, [files[at] for at in order], columns))
    named = zip(inputs[:_MOST_INPUTS], input_names(files), days, strict=False)
    shown = [{**row, "file": name, "epoch": day} for row, name, day in named]
    fits = [{k: v for k, v in row.items() if not k.endswith(_HELMERT)} for row in shown]
    moves = [
        {k: v for k, v in row.items() if k == "file" or (k.endswith(_HELMERT) and "sigma" not in k)}
        for row in shown
    ]
    return joined(
        figures,
        subsection("How each fits", table(fits, len(inputs), "the table inputs")),
        subsection("Transformations", table(moves)) if len(moves[0]) > 1 else None,
    )


def _strips(residuals: pa.Table, x: Axis, files: list[str], columns: Sequence[str]) -> Markup:
    """The stations' residuals, in a strip for each input and component."""
    size = np.nan_to_num(np.abs(residuals["residual"].to_numpy()))
    rows = sample(len(size), _MOST_RESIDUALS)
    shown = residuals.take(np.union1d(rows, np.argsort(size)[-100:]))
    place = {name: at for at, name in enumerate(files)}
    at = np.array([place.get(name, np.nan) for name in shown["file"].cast(pa.string()).to_pylist()])
    at = at + (np.arange(len(at)) * 0.618 % 1 - 0.5) * 0.14
    kinds = np.array(shown["kind"].cast(pa.string()).to_pylist())
    _, unit, factor = quantity(columns[0])
    values, rejected = factor * shown["residual"].to_numpy(), shown["rejected"].to_numpy()
    plot, legend = Plot(x, Axis.around(f"Residual ({unit})", values)), []
    for series, column in enumerate(columns):
        own = kinds == column.split("_")[1]
        at[own] += 0.24 * (series - (len(columns) - 1) / 2)
        plot.marks(at[own & ~rejected], values[own & ~rejected], Mark.of_series(series, 1.7))
        legend.append((Mark.of_series(series), _component(column)))
    if rejected.any():
        legend.append((Mark(fig.VERMILION, "cross", 4), "Rejected"))
        plot.marks(at[rejected], values[rejected], legend[-1][0])
    caption = "The combination minus each input, station by station."
    if len(shown) < len(residuals):
        caption += f" These are a sample and the largest: {len(shown):,} of {len(residuals):,}."
    return figure(plot.svg(), legend, caption)


def _series(
    plot: Plot, x: np.ndarray, values: np.ndarray, columns: Sequence[str]
) -> list[tuple[Mark, str]]:
    for series, each in enumerate(values.T):
        plot.marks(x, each, Mark.of_series(series, 4 if len(x) < 40 else 2.4))
    return [(Mark.of_series(series), _component(name)) for series, name in enumerate(columns)]


def _component(column: str) -> str:
    return heading(column.split("_")[1])


def _short(names: Sequence[str], most: int) -> list[str]:
    return [each if len(each) <= most else f"…{each[1 - most :]}" for each in names]
