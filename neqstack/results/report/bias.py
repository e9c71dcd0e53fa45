"""The report of `bias`: what each schedule does to the sigmas."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.errors import counted
from neqstack.network.schedule import Schedule
from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Mark, Plot, figure, panels
from neqstack.results.report.markup import Markup, joined, tag
from neqstack.results.report.page import attention, page, section, subsection, verdict
from neqstack.results.report.schedules import schedule_picture, subnetwork_map
from neqstack.results.report.tables import facts, note, table
from neqstack.results.report.wording import Summary

_KINDS = {
    "true": Mark(fig.BLUE, "circle", 3.2, hollow=True),
    "formal": Mark(fig.ORANGE, "square", 2.2),
    "corrected": Mark(fig.BLACK, "circle", 1.2),
}
_MEANINGS = joined(
    "Each is the mean over stations and components, with the least and the greatest. Formal sigmas "
    "are what a plain stack reports. True ones allow for the phases that sessions share. Corrected "
    "ones come from ",
    tag("span", "--correct-overlap", class_="option"),
    ", and scaled ones from ",
    tag("span", "--overlap-method scaling", class_="option"),
    ".",
)


def bias_report(
    summary: Summary, sigmas: pa.Table, schedules: Mapping[str, Schedule], places: Floats
) -> bytes:
    """`places` are the stations' longitudes and latitudes."""
    used = summary["options"]["used"]
    rows = [
        ("Datum", f"minimal constraints on {counted(summary['reference_stations'], 'station')}"),
        ("Network", f"{counted(summary['stations'], 'station')}, {counted(used['days'], 'day')}"),
        ("Simulation", f"every {used['interval']} s; {counted(used['runs'], 'Monte Carlo run')}"),
        ("Global test", "none, since all sigmas are a priori"),
    ]
    schemes = [
        section(
            _name(scheme),
            _sigmas(sigmas, scheme),
            subsection("Schedule", schedule_picture(schedule)),
            subsection(f"{_name(scheme)} on the first day", subnetwork_map(schedule, places)),
        )
        for scheme, schedule in schedules.items()
    ]
    return page(
        "Bias of split networks",
        summary,
        _verdict(summary, list(schedules)),
        facts(rows),
        attention(summary),
        section("Ratios of sigmas", _ratios(summary), note(_MEANINGS)),
        schemes,
        section(
            "Coordinates",
            subsection("Daily scatter", table(summary["repeatability"])),
            subsection("Final coordinates minus those of the batch", table(summary["differences"])),
            subsection("Size of the problem", table(summary["counts"])),
        ),
    )


def _name(scheme: str) -> str:
    return scheme.upper() if scheme in ("codod", "vacod") else scheme.capitalize()


def _verdict(summary: Summary, schemes: list[str]) -> Markup:
    rows = [row for row in summary["ratios"] if row["stations"] == "ordinary"]
    means = {(row["scheme"], row["ratio"]): row["mean"] for row in rows}

    def ratios(ratio: str) -> str:
        found = [each for each in schemes if (each, ratio) in means]
        return " and ".join(f"{means[each, ratio]:.2f} under {_name(each)}" for each in found)

    if not ratios("formal/true"):
        return verdict(None, "Every station is a connecting one", "Their ratios are below.")
    return verdict(
        None,
        f"Formal over true sigma is {ratios('formal/true')}",
        f"Below 1, a plain stack is too optimistic. Corrected, it is {ratios('corrected/true')}. "
        f"Against one batch of all stations, the true sigmas are {ratios('true/batch')}. "
        "These are means without the connecting stations.",
    )


def _ratios(summary: Summary) -> Markup | None:
    schemes = [_name(each["scheme"]) for each in summary["counts"]]
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for each in summary["ratios"]:
        ratio = each["ratio"].replace("_", " ").replace("monte carlo", "Monte Carlo")
        key = {"stations": each["stations"], "ratio": ratio}
        row = rows.setdefault((each["stations"], each["ratio"]), key | dict.fromkeys(schemes, ""))
        row[_name(each["scheme"])] = "{mean:.2f} ({min:.2f} to {max:.2f})".format(**each)
    return table(list(rows.values()))


def _sigmas(sigmas: pa.Table, scheme: str) -> Markup:
    own, batch = (sigmas.filter(pc.equal(sigmas["scheme"], each)) for each in (scheme, "batch"))
    plots = []
    for axis in ("east", "north", "up"):
        # The same axes for every scheme, so that the pictures can be compared.
        every = [1e3 * sigmas[f"sigma_{kind}_{axis}_m"].to_numpy() for kind in _KINDS]
        reference = 1e3 * batch[f"sigma_formal_{axis}_m"].to_numpy()
        order, rank = np.argsort(reference), np.arange(1, len(own) + 1)
        x, y = Axis("Stations (rank)", 0, len(own) + 1), Axis.around("Sigma (mm)", np.hstack(every))
        plot = Plot(x, y, fig.WIDTH // 3, 280, axis.capitalize())
        plot.curve(rank, reference[order], fig.GREY)
        for kind, mark in _KINDS.items():
            plot.marks(rank, 1e3 * own[f"sigma_{kind}_{axis}_m"].to_numpy()[order], mark)
        plots.append(plot)
    legend = [(mark, kind.capitalize()) for kind, mark in _KINDS.items()]
    legend.append((Mark(fig.GREY, "dash", 7), "Batch"))
    return figure(
        panels(plots), legend, "Each station's sigma, in the order of its sigma in the batch."
    )
