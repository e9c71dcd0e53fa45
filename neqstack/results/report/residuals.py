"""The tests of the observations: the distribution of w, the worst, and the least checked."""

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Mark, Plot, figure, round_up
from neqstack.results.report.markup import Markup, joined
from neqstack.results.report.page import subsection
from neqstack.results.report.tables import MOST_ROWS, input_names, note, table, with_units
from neqstack.results.report.wording import Summary, leading_test

_MOST_MAPPED, _WEAKEST, _UNCHECKED = 200, 10, 5
_REACH = 6  # of the histogram, unless more than one |w| in five is larger
_SHOWN = ["file", "line", "kind", "from", "to", "residual", "sigma", "w", "redundancy", "mdb"]


class Residuals:
    """A table of residuals, less the rejected ones."""

    def __init__(self, source: pa.Table, outliers: Summary) -> None:
        self.test = leading_test(outliers)
        self.critical = outliers[f"critical_{self.test}"]
        self.source, self.kept = source, ~source["rejected"].to_numpy()
        self.w = source[self.test].to_numpy()
        self.size = np.abs(self.w)
        self.size[~self.kept] = np.nan
        # The sections of a levelling line share one |w|, and would fill the list between them.
        rows = _largest(self.size, 500)
        _, first, alike = np.unique(-self.size[rows].round(5), True, return_counts=True)
        self.worst, self.alike = rows[first], alike

    def suspects(self) -> tuple[Ints, str]:
        """The rows that a map marks, and a remark if those are not all."""
        rows = np.flatnonzero(self.size > self.critical)
        if len(rows) <= _MOST_MAPPED:
            return rows, ""
        worst = self.worst[self.size[self.worst] > self.critical][:_MOST_MAPPED]
        return worst, f"Of {len(rows):,} suspects, {len(worst)} of the worst are marked."

    def parts(self) -> Markup:
        """The figure and the tables."""
        worst = self._rows(self.worst[:MOST_ROWS])
        for row, alike in zip(worst, self.alike, strict=False):
            row["alike"] = int(alike) - 1 or None
        remark = "Residuals are adjusted minus observed."
        if any(row["alike"] for row in worst):
            remark += " Alike counts further observations with the same |w|, as in one line."
        redundancy = np.where(self.kept, self.source["redundancy"].to_numpy(), np.nan)
        unchecked = np.flatnonzero(redundancy == 0)
        redundancy[unchecked] = np.nan
        weakest = _largest(np.negative(redundancy, out=redundancy), _WEAKEST)
        weakest = weakest[np.argsort(-redundancy[weakest], kind="stable")[:_WEAKEST]]
        return joined(
            self._distribution(),
            subsection("The worst", table(worst), remark),
            subsection(
                "The weakest redundancy",
                table(self._rows(weakest)),
                "Redundancy is the share of an error that shows in its residual. "
                "MDB is the smallest blunder that the test is likely to find.",
            ),
            subsection(
                "Not checked at all",
                table(self._rows(unchecked[:_UNCHECKED]), len(unchecked), "the table of residuals"),
            ),
        )

    def _rows(self, rows: Ints) -> list[dict]:
        files = self.source["file"].chunk(0).dictionary.to_pylist()
        short = dict(zip(files, input_names(files), strict=True))
        found = (
            self.source.select([self.test if x == "w" else x for x in _SHOWN])
            .take(rows)
            .to_pylist()
        )
        return [{**with_units(row), "file": short[row["file"]]} for row in found]

    def _distribution(self) -> Markup:
        w = self.w[np.isfinite(self.size)]
        if not len(w):
            return note("No observation has a test.")
        some = np.sort(np.abs(w[:: max(1, len(w) // 5000)]))
        usual = some[int(0.8 * (len(some) - 1))]
        reach = _REACH if usual <= _REACH else round_up(min(usual, 100))
        step = reach / (12 if len(w) < 500 else 24 if len(w) < 100_000 else 48)
        edges = np.arange(-reach, reach + step / 2, step)
        np.clip(w, -reach, reach - step / 2, out=w)
        w += reach
        w /= step
        density = np.bincount(w.astype(np.intp), minlength=len(edges) - 1) / len(w) / step
        x = np.linspace(-6, 6, 121)
        normal = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        share = Axis.around(f"Share per unit of {self.test}", np.append(density, normal))
        plot = Plot(Axis(f"Normalised residual {self.test} (sigmas)", -reach, reach), share)
        plot.boxes((edges[:-1] + step / 25, 0), (edges[1:] - step / 25, density), fig.SKY)
        plot.curve(x, normal, fig.BLACK)
        limits = [-self.critical, self.critical]
        plot.segments((limits, 0), (limits, share.high), fig.VERMILION, 1.5)
        legend = [
            (Mark(fig.SKY, "square", 5), f"{len(w):,} tested"),
            (Mark(fig.BLACK, "dash", 7), "Standard normal curve"),
            (Mark(fig.VERMILION, "dash", 7), f"Limit ±{self.critical:.2f}"),
        ]
        caption = "A spread wider than the curve's means that the a priori sigmas are too small."
        if self.test == "tau":
            caption = "tau is w over the root of the variance factor, so the sigmas' scale cancels."
        if beyond := np.count_nonzero(self.size > reach):
            caption += f" The outermost bars also hold the {beyond:,} beyond ±{reach:g}."
        return figure(plot.svg(), legend, caption)


def _largest(values: Floats, least: int) -> Ints:
    """The rows of at least so many of the largest values. A sample gives the bound for them."""
    some = values[:: max(1, len(values) // 50_000)]
    some = np.sort(some[~np.isnan(some)])
    return np.flatnonzero(values >= (some[-least] - 1e-9 if len(some) > least else -np.inf))
