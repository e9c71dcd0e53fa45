"""The series of the stations that fit worst, their noise, and the proposed steps."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.geodesy.epochs import EPOCH, years_between
from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Mark, Plot, figure, panels, sample
from neqstack.results.report.markup import Markup, joined, tag
from neqstack.results.report.page import subsection
from neqstack.results.report.tables import first_rows, heading

_WORST, _MOST_EPOCHS = 5, 500
_KEPT, _REJECTED = Mark(fig.BLUE, "circle", 1.5), Mark(fig.VERMILION, "cross", 3)
_LEGEND = [
    (Mark(fig.BLUE), "An input"),
    (_REJECTED, "Rejected"),
    (Mark(fig.GREY, "dash", 6), "Given break"),
    (Mark(fig.ORANGE, "dash", 6), "Proposed step"),
]


def worst_series(tables: Mapping[str, pa.Table]) -> Markup | None:
    """Three panels for each of the stations with the largest RMS of what is not rejected."""
    if (series := tables.get("series")) is None:
        return None
    columns = [name for name in series.column_names if name.startswith("residual_")]
    residual = np.column_stack([series[name].to_numpy() for name in columns])
    coded = series["point"].combine_chunks().dictionary_encode()
    station, kept = coded.indices.to_numpy(), ~series["rejected"].to_numpy()
    counts = np.bincount(station, kept).clip(1)
    squares = np.bincount(station, kept * (residual**2).sum(axis=1)) / counts
    proposed = tables.get("discontinuities")
    if proposed is not None:
        proposed = proposed.filter(pc.equal(proposed["origin"], "proposed"))
    rows = []
    for each in np.argsort(-squares, kind="stable")[:_WORST]:
        name, steps = coded.dictionary[each], np.empty(0)
        if proposed is not None:
            steps = _years(proposed.filter(pc.equal(proposed["point"], name)))
        rows.append(panels(_plots(series.filter(station == each), columns, steps)))
    caption = (
        "The stations with the largest RMS: each input minus the fitted trajectory. "
        "Rejected epochs do not count, and those beyond the scale lie on its edge. "
        f"A long series shows {_MOST_EPOCHS} of its epochs, and the farthest."
    )
    legend = _LEGEND[: 3 + (proposed is not None)]
    return joined(figure(rows, legend, caption), _proposals(proposed))


def _plots(own: pa.Table, columns: list[str], steps: Floats) -> list[Plot]:
    years, rejected, plots = _years(own), own["rejected"].to_numpy(), []
    breaks = (years[1:] + years[:-1])[np.diff(own["segment"].to_numpy()) != 0] / 2
    margin = max(0.03 * np.ptp(years), 0.01)
    x = Axis("Year", years[0] - margin, years[-1] + margin)
    ticks = [(at, text.replace(",", "")) for at, text in x.ticks(4)]
    for column in columns:
        values = -1e3 * own[column].to_numpy()
        title = f"{own['point'][0].as_py()[:20]} {heading(column.split('_')[1]).lower()}"
        y = Axis.around("mm", values if rejected.all() else values[~rejected])
        y = Axis(y.title, y.low, y.high, y.ticks(6))
        plot = Plot(Axis(x.title, x.low, x.high, ticks), y, fig.WIDTH / 3, 170, title)
        for at, colour in ((breaks, fig.GREY), (steps, fig.ORANGE)):
            plot.segments((at, y.low), (at, y.high), colour, 1.5)
        shown = np.union1d(sample(len(years), _MOST_EPOCHS), np.argsort(np.abs(values))[-20:])
        for chosen, mark in ((shown[~rejected[shown]], _KEPT), (shown[rejected[shown]], _REJECTED)):
            plot.marks(years[chosen], values[chosen].clip(y.low, y.high), mark)
        plots.append(plot)
    return plots


def _proposals(proposed: pa.Table | None) -> Markup | None:
    if proposed is None:
        return None
    if not len(proposed):
        return tag("p", "No step is proposed.")
    shown = [x for x in proposed.column_names if x.startswith(("point", "date", "step", "stat"))]
    strongest = proposed.select(shown).sort_by([("statistic", "descending")])
    return subsection("Proposed steps", first_rows(strongest, "the table discontinuities"))


def _years(table: pa.Table) -> Floats:
    epochs = np.array(table["date"].to_pylist(), dtype=EPOCH)
    return np.asarray(2000 + years_between(np.datetime64("2000-01-01"), epochs))
