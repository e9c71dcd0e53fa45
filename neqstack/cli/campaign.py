"""The commands that plan and process a network in subnetworks."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from neqstack.cli import printing
from neqstack.cli.arguments import Seed, with_options
from neqstack.cli.progress import show
from neqstack.errors import counted, listing
from neqstack.options.run import RunOptions
from neqstack.options.schedule import SCHEMES, ScheduleOptions
from neqstack.results.report.wording import Summary

_MOST_WEEKS = 6  # that the terminal lists


@with_options(ScheduleOptions)
def schedule(
    stations: Annotated[
        str,
        typer.Argument(metavar="STATIONS", help="Points. Role datum marks reference stations."),
    ],
    scheme: Annotated[
        str,
        typer.Option(
            metavar="|".join(SCHEMES),
            help="Fixed subnetworks that overlap, or changing ones with one connecting station.",
        ),
    ],
    subnets: Annotated[int, typer.Option(metavar="K", help="The number of subnetworks.")],
    days: Annotated[int, typer.Option(metavar="D", help="The number of days.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The table. Station lists go beside it.")
    ],
    seed: Seed = 0,
    **options: Any,
) -> None:
    """Say which subnetwork processes which station on which day.

    Example: neqstack schedule stations.csv --scheme vacod --subnets 3 --days 7 --out schedule.csv
    """
    from neqstack.jobs.schedule import lists_beside, schedule

    table = schedule(
        stations, scheme=scheme, subnets=subnets, days=days, out=out, seed=seed, **options
    )
    sessions = ["day", "subnet"]
    sizes = table.group_by(sessions).aggregate([([], "count_all")])["count_all"].to_pylist()
    roles = table.group_by([*sessions, "role"]).aggregate([([], "count_all")]).to_pylist()
    references = [each["count_all"] for each in roles if each["role"] == "datum"]
    references += [0] * (len(sizes) - len(references))
    points = table.select(["point", "role"]).group_by(["point", "role"], use_threads=False)
    connecting = [x["point"] for x in points.aggregate([]).to_pylist() if x["role"] == "connecting"]
    count = counted(len(table["point"].unique()), "station")
    rows = [
        ("Schedule", f"{scheme.upper()}: {count}, {subnets} subnetworks, {counted(days, 'day')}"),
        ("Each session", f"{_range(sizes)} stations, {_range(references)} with the role datum"),
        *([("Connecting", listing(connecting, 7))] if connecting else []),
        ("Results", f"{out}, and {counted(len(sizes), 'station list')} in {lists_beside(out)}"),
    ]
    show(printing.labelled(rows))


@with_options(RunOptions)
def run(
    campaign: Annotated[
        str, typer.Argument(metavar="CAMPAIGN.toml", help="Schedule, dates, files and options.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder, in place of the campaign's.")
    ] = None,
    **options: Any,
) -> None:
    """Stack subnetwork sessions to days and weeks. Resumes where it stopped.

    Example: neqstack run campaign.toml --correct-overlap
    """
    from neqstack.jobs.run import run

    show(verdict(run(campaign, out=out, **options)))


def verdict(summary: Summary) -> str:
    """A campaign on one screen."""
    days, weeks = summary["days"], summary["weeks"]
    sessions = sum(each["kind"] == "session" for each in summary["tasks"])
    deliveries = dict(summary["deliveries"])
    delivered = f"{deliveries.pop('delivered', 0):,} of {sessions:,} delivered"
    amiss = "".join(f"; {status}: {count:,}" for status, count in deliveries.items())
    rows = [("Sessions", delivered + amiss), ("Days", _solved(days)), ("Weeks", _solved(weeks))]
    solved = [week for week in weeks if week["solved"]]
    rows += [(f"  {week['name']}", _stack(week, "day")) for week in solved[:_MOST_WEEKS]]
    if len(solved) > _MOST_WEEKS:
        rows.append(("", f"and {len(solved) - _MOST_WEEKS:,} more"))
    folders = "days, weeks"
    if whole := summary.get("cumulative"):
        rows.append(("Cumulative", _stack(whole, "week") if whole["solved"] else "not solved"))
        folders += ", cumulative" * whole["solved"]
    if medians := summary["repeatability"]:
        rows.append(("Repeatability", f"median {printing.components(medians)}"))
    tasks = Counter(each["status"] for each in summary["tasks"])
    rows.append(("Tasks", f"{tasks['done']:,} done, {tasks['reused']:,} reused"))
    if summary["warnings"]:
        rows.append(("Warnings", f"{len(summary['warnings'])}, also listed in summary.json"))
    rows.append(("Results", f"{summary['out']}: {folders}, {', '.join(summary['files'])}"))
    return printing.labelled(rows)


def _solved(stacks: list[Summary]) -> str:
    failed = [each["name"] for each in stacks if not each["solved"]]
    split = [each["name"] for each in stacks if each.get("pieces", 1) > 1]
    text = f"{len(stacks) - len(failed):,} of {len(stacks):,} solved"
    text += f"; not {listing(failed, 3)}" if failed else ""
    return text + (f"; in pieces {listing(split, 3)}" if split else "")


def _stack(stack: Summary, part: str) -> str:
    text = f"{counted(stack[f'{part}s'], part)}, {counted(stack['points'], 'point')}"
    if stack["variance_factor"] is not None:
        text += f", variance factor {stack['variance_factor']:.3g}"
    if overlap := stack["overlap"]:
        ratio = f"sigmas {overlap['mean_ratio']:.2f} of the true ones"
        text += ", corrected for overlap" if overlap["correction"] else f", {ratio}"
    return text


def _range(counts: list[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
