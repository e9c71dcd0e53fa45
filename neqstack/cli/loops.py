"""`neqstack loops`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from neqstack.cli.arguments import OptionalOut, with_options
from neqstack.cli.printing import THOUSANDTHS, labelled, results
from neqstack.cli.progress import show
from neqstack.errors import counted
from neqstack.options.loops import LoopOptions
from neqstack.results.report.wording import Summary

_TITLES = {"sections": "Fore/back", "loops": "Loops", "control-lines": "Control lines"}


@with_options(LoopOptions)
def loops(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...", help="Observations.")],
    out: OptionalOut = None,
    **options: Any,
) -> None:
    """Check loops and fore/back differences before adjusting.

    Example: neqstack loops levelling.csv --control control.csv --tolerance 4 --out closures
    """
    from neqstack.jobs.loops import loops

    show(_verdict(loops(inputs, out=out, **options).summary, out))


def _verdict(summary: Summary, folder: Path | None) -> str:
    unit, tolerance = summary["unit"], summary["options"]["used"]["tolerance"]
    sizes = ("point", "section", "observation", "piece")
    limit = "from the sigmas, at 0.1%"
    if tolerance:
        limit = f"{tolerance:g} {THOUSANDTHS[unit]}/√km"
    if (per_section := summary["options"]["used"]["section_tolerance"]) != tolerance:
        limit += f", and {per_section:g} between fore and back"
    rows = [
        ("Network", ", ".join(counted(summary[f"{each}s"], each) for each in sizes)),
        ("Tolerance", limit),
    ]
    failing = sum(check["exceeding"] > 0 for check in summary["checks"].values())
    for name, check in summary["checks"].items():
        count, exceeding = check["count"], check["exceeding"]
        text = f"{exceeding:,} of {count:,} beyond the tolerance" if count else "none"
        rows.append((_TITLES[name], text))
        for row in check["worst"][: min(max(exceeding, 1), 3 if failing == 1 else 2)]:
            rows += [("", each) for each in _misclosure(row, unit)]
    total = sum(check["exceeding"] for check in summary["checks"].values())
    verdicts = {
        True: "passed",
        False: f"FAILED: {counted(total, 'misclosure')} beyond the tolerance",
        None: "nothing can be checked: no section is repeated, and no loop closes",
    }
    return labelled([*rows, ("Verdict", verdicts[summary["passed"]]), results(summary, folder)])


def _misclosure(row: Summary, unit: str) -> list[str]:
    value = row[f"misclosure_{unit}"]
    text = f"{value:.3f} {unit}" if abs(value) >= 1 else f"{1e3 * value:.2f} {THOUSANDTHS[unit]}"
    if row["length_km"]:
        text += f" in {row['length_km']:,.2f} km"
    if row.get("ppm") is not None:
        text += f" ({row['ppm']:,.1f} ppm)"
    worst = f" (worst: {row['worst_line']})" if row.get("worst_line") else ""
    return [
        f"{text}, {row['ratio']:,.2f} times the tolerance; lines {row['lines']}{worst}",
        f"  {row['points']}",
    ]
