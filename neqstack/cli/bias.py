"""`neqstack bias`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from neqstack.cli.arguments import Out, Stations, with_options
from neqstack.cli.progress import show
from neqstack.errors import counted, listing
from neqstack.options.bias import BiasOptions
from neqstack.results.report.wording import Summary

_RATIOS = ("formal/batch", "true/batch", "formal/true", "corrected/true", "scaled/true")


@with_options(BiasOptions)
def bias(out: Out, stations: Stations = None, **options: Any) -> None:
    """Compare batch, CODOD and VACOD on the same simulated phases.

    Example: neqstack bias stations.csv --subnets 4 --out comparison
    """
    from neqstack.jobs.bias import bias

    show(comparison(bias(stations, out, **options).summary, out))


def comparison(summary: Summary, folder: Path) -> str:
    """The schemes side by side."""
    used, counts = summary["options"]["used"], summary["counts"]
    schemes = [each["scheme"] for each in counts]

    def millimetres(table: str, scheme: str, decimals: int) -> str:
        values = [row["std_m"] for row in summary[table] if row["scheme"] == scheme]
        return " ".join(f"{1e3 * each:.{decimals}f}" for each in values if each is not None)

    rows = [
        ["", *schemes],
        ["Observations", *(f"{each['observations']:,}" for each in counts)],
        ["Unknowns", *(f"{each['unknowns']:,}" for each in counts)],
        ["Daily scatter, mm", *(millimetres("repeatability", each, 2) for each in schemes)],
        ["From batch, mm", *(millimetres("differences", each, 3) for each in schemes)],
        ["Sigma ratios"],
        *_ratios(summary, "ordinary", schemes),
    ]
    if connecting := sorted({name for each in summary["connecting"].values() for name in each}):
        rows += [[f"Connecting station {listing(connecting, 3)}"]]
        rows += _ratios(summary, "connecting", schemes)
    return (
        f"{counted(summary['stations'], 'station')}, {summary['reference_stations']} of them "
        f"reference; {counted(used['days'], 'day')} at {used['interval']} s; "
        f"{counted(used['runs'], 'Monte Carlo run')}\n\n{_aligned(rows)}\n\n"
        "Scatter is east, north, up. Ratios are the mean (least to greatest).\n"
        f"Results in {folder}: {', '.join(summary['files'])}"
    )


def _ratios(summary: Summary, stations: str, schemes: Sequence[str]) -> list[list[str]]:
    cells = {
        (row["ratio"], row["scheme"]): "{mean:.2f} ({min:.2f}-{max:.2f})".format(**row)
        for row in summary["ratios"]
        if row["stations"] == stations
    }
    labels = {each: each for each in _RATIOS} | {"monte_carlo/true": "Monte Carlo/true"}
    return [
        [f"  {label}", *(cells.get((ratio, each), "") for each in schemes)]
        for ratio, label in labels.items()
    ]


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    """A row of one cell is a heading."""
    widths = [max(map(len, each)) for each in zip(*(row for row in rows if row[1:]), strict=True)]
    return "\n".join(
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
