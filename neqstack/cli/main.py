"""The `neqstack` command. Each job is imported only when it runs, to keep start-up short."""

import json
import sys
from typing import Annotated, Any

import typer

from neqstack.cli import printing
from neqstack.cli.arguments import Out, application, with_options
from neqstack.cli.bias import bias
from neqstack.cli.campaign import run, schedule
from neqstack.cli.compare import compare
from neqstack.cli.demo import demo
from neqstack.cli.loops import loops
from neqstack.cli.progress import reporting, show
from neqstack.cli.simulate import app as simulate
from neqstack.compute.arithmetic import plain_warnings
from neqstack.errors import InputError, UnsolvableError
from neqstack.options.jobs import BuildOptions, ReadOptions, SolveOptions, StackOptions
from neqstack.version import __version__

app = application(
    "Sparse normal-equation stacking for large geodetic networks.\n\nExample: neqstack demo"
)
app.add_typer(simulate, name="simulate")

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Observations, approximate values, SINEX and .h5."),
]


Tables = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Tables of observations, and of approximate values."),
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"neqstack {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


app.command()(demo)


@app.command()
@with_options(SolveOptions)
def adjust(inputs: Inputs, out: Out, **options: Any) -> None:
    """Adjust observations to coordinates, sigmas and outlier tests.

    Example: neqstack adjust levelling.csv --control control.csv --datum fixed --out result
    """
    from neqstack.jobs.adjust import adjust

    show(printing.solution(adjust(inputs, out=out, **options).summary, out))


@app.command()
@with_options(BuildOptions)
def build(inputs: Tables, out: Out, **options: Any) -> None:
    """Turn each subnetwork into normal equations, as DIR/<stem>.h5.

    Example: neqstack build north.csv south.csv --eliminate --control control.csv --out normals
    """
    from neqstack.jobs.build import build

    show(printing.systems(build(inputs, out=out, **options)))


@app.command()
@with_options(StackOptions)
def stack(inputs: Inputs, out: Out, **options: Any) -> None:
    """Combine subnetworks and solutions, and compare them.

    Example: neqstack stack normals/north.h5 normals/south.h5 --control control.csv --out result
    """
    from neqstack.jobs.stack import stack

    show(printing.solution(stack(inputs, out=out, **options).summary, out))


app.command()(schedule)
app.command()(run)
app.command()(loops)
app.command()(compare)


@app.command()
@with_options(ReadOptions)
def info(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Any inputs.")],
    as_json: Annotated[bool, typer.Option("--json", help="A JSON list, for scripts.")] = False,
    **options: Any,
) -> None:
    """Say what each file holds and how it was understood.

    Example: neqstack info levelling.csv normals/north.h5
    """
    from neqstack.jobs.info import describe

    facts = [describe(file, ReadOptions.of(options)) for file in files]
    show(json.dumps(facts, indent=2) if as_json else "\n\n".join(map(printing.facts, facts)))


app.command()(bias)


def main() -> None:
    """Run a command. A failure is a few lines and an exit code, never a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show must not fail
            stream.reconfigure(errors="replace")
    try:
        with reporting(), plain_warnings():
            app(prog_name="neqstack")
    except InputError as error:
        _fail(str(error), 2)
    except UnsolvableError as error:
        _fail(str(error), 3)
    except MemoryError:
        _fail("The job does not fit in memory. Build it as subnetworks, with --eliminate.", 3)


def _fail(message: str, code: int) -> None:
    print(f"error: {printing.harmless(message)}", file=sys.stderr)
    sys.exit(code)
