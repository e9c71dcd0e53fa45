"""`neqstack compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from neqstack.cli.arguments import OptionalOut, with_options
from neqstack.cli.printing import THOUSANDTHS, labelled, results
from neqstack.cli.progress import show
from neqstack.errors import counted, listing
from neqstack.options.compare import CompareOptions
from neqstack.results.report.wording import Summary

_STATISTICS = {"min": "Minimum", "max": "Maximum", "mean": "Mean", "std": "Spread", "rms": "RMS"}


@with_options(CompareOptions)
def compare(
    a: Annotated[
        str, typer.Argument(metavar="A", help="A result folder, points, SINEX or solution.h5.")
    ],
    b: Annotated[str, typer.Argument(metavar="B", help="Another, from which A is subtracted.")],
    out: OptionalOut = None,
    **options: Any,
) -> None:
    """Differences between two solutions or point tables, B minus A.

    Example: neqstack compare result published.csv --helmert T --out differences
    """
    from neqstack.jobs.compare import compare

    show(_differences(compare(a, b, out, **options).summary, out))


def _differences(summary: Summary, folder: Path | None) -> str:
    a, b = (each["file"] for each in summary["inputs"])
    rows = [("Compared", f"{b} minus {a}, at {counted(summary['points'], 'point')}")]
    for side in "AB":
        if (alone := summary[f"only_in_{side.lower()}"])["count"]:
            rows.append((f"Only in {side}", listing(alone["points"], 5, alone["count"])))
    rows += [_parameter(each) for each in summary["transformation"]]
    statistics = summary["statistics"]
    titles = [
        f"{name} {THOUSANDTHS[unit]}" for name, unit in (h.rsplit("_", 1) for h in statistics)
    ]

    def aligned(cells: Sequence[str]) -> str:
        return "  ".join(map(str.rjust, cells, (max(len(each), 10) for each in titles)))

    def numbers(values: Sequence[float | None]) -> str:
        return aligned(["" if each is None else f"{1e3 * each:z.3f}" for each in values])

    rows.append(("After the fit" if summary["transformation"] else "", aligned(titles)))
    for key, label in _STATISTICS.items():
        rows.append((label, numbers([each[key] for each in statistics.values()])))
    for rank, row in enumerate(summary["worst"]):
        cells = numbers([row[header] for header in statistics])
        rows.append(("" if rank else "Worst", f"{cells}  {row['point']}"))
    return labelled([*rows, results(summary, folder)])


def _parameter(row: Summary) -> tuple[str, str]:
    factor = 1e3 if row["unit"] in THOUSANDTHS else 1
    sigma = "" if row["sigma"] is None else f" ± {factor * row['sigma']:.3f}"
    unit = THOUSANDTHS.get(row["unit"], row["unit"])
    return row["parameter"], f"{factor * row['value']:z.3f}{sigma} {unit}"
