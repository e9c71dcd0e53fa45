"""`neqstack simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from neqstack.cli.arguments import Out, Seed, Stations, application, with_options
from neqstack.cli.progress import show
from neqstack.errors import InputError, counted
from neqstack.options.bias import SessionsOptions

app = application(
    "Make seeded test networks with their truth.\n\nExample: neqstack simulate levelling --out net"
)
Points = Annotated[int, typer.Option(metavar="N", help="The number of points.")]


class ErrorKind(StrEnum):
    RANDOM = "random"
    EXACT = "exact"


Errors = Annotated[
    ErrorKind,
    typer.Option(
        help="Gaussian errors, or such that an adjustment gives exactly the truth and a variance "
        "factor of 1, and rejects nothing."
    ),
]
Side = Annotated[
    float | None, typer.Option(metavar="METRES", help="The length of a side. Default: 500.")
]
Height = Annotated[
    float | None, typer.Option(metavar="METRES", help="How far M is raised. Default: 0.")
]
Series = Annotated[
    bool,
    typer.Option(
        "--series", help="Sides from 30 m to 10 km and heights from 30 m to 2.5 km, in 16 folders."
    ),
]


@app.command()
def levelling(
    out: Out, points: Points = 10_000, seed: Seed = 0, errors: Errors = ErrorKind.RANDOM
) -> None:
    """A national levelling network: levelling.csv, control.csv and truth.csv.

    Example: neqstack simulate levelling --points 100000 --out net
    """
    _write("levelling", points, seed, out, errors)


@app.command()
def baselines(
    out: Out, points: Points = 1_000, seed: Seed = 0, errors: Errors = ErrorKind.RANDOM
) -> None:
    """A network of GNSS baselines: baselines.csv, control.csv and truth.csv.

    Example: neqstack simulate baselines --points 5000 --out net
    """
    _write("baselines", points, seed, out, errors)


@app.command()
def triangle(
    out: Out,
    side: Side = None,
    height: Height = None,
    series: Series = False,
    seed: Seed = 0,
    errors: Errors = ErrorKind.EXACT,
) -> None:
    """A total-station triangle that tests adjustment programs: as tables, DNA and Gama XML.

    Example: neqstack simulate triangle --side 5000 --out triangle
    """
    if series and (side, height) != (None, None):
        raise InputError("--series has its own sides and heights. Leave out --side and --height.")
    from neqstack.jobs.simulate import write_triangle, write_triangle_series

    exact = errors is ErrorKind.EXACT
    if series:
        print(*write_triangle_series(seed, out, exact), sep="\n")
    else:
        print(*write_triangle(side, height, seed, out, exact), sep="\n")


@app.command()
@with_options(SessionsOptions)
def sessions(out: Out, stations: Stations = None, **options: Any) -> None:
    """Daily GNSS subnetwork sessions from carrier phases, with a campaign.toml for `run`.

    Example: neqstack simulate sessions --scheme vacod --out week
    """
    from neqstack.campaigns.simulation import write_sessions

    written = write_sessions(stations, out=out, **options)
    show("\n".join(f"{path}: {content}" for path, content in written.items()))


@app.command()
def weeks(
    out: Out,
    stations: Annotated[int, typer.Option(metavar="N", help="The number of stations.")] = 100,
    weeks: Annotated[int, typer.Option(metavar="N", help="The number of weeks.")] = 104,
    present: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of the stations in each week.")
    ] = 0.8,
    breaks: Annotated[
        float, typer.Option(metavar="MEAN", help="The mean number of jumps at a station.")
    ] = 0.0,
    seasons: Annotated[
        bool, typer.Option("--seasons", help="Add annual and semi-annual motion.")
    ] = False,
    flicker: Annotated[bool, typer.Option("--flicker", help="Add flicker noise.")] = False,
    seed: Seed = 0,
) -> None:
    """Weekly SINEX solutions of moving stations, with control.csv and truth.csv.

    Example: neqstack simulate weeks --weeks 260 --breaks 0.5 --seasons --flicker --out years
    """
    from neqstack.jobs.simulate import write_weeks
    from neqstack.simulate.weeks import simulate_weeks

    truth = simulate_weeks(stations, weeks, present, breaks, seasons, flicker, seed)
    show("\n".join(f"{path}: {content}" for path, content in write_weeks(truth, out).items()))


def _write(kind: str, points: int, seed: int, out: Path, errors: ErrorKind) -> None:
    from neqstack.jobs.simulate import write_simulation

    for path, rows in write_simulation(kind, points, seed, out, errors is ErrorKind.EXACT).items():
        print(f"{path}: {counted(rows, 'row')}")
