"""Measure every target for speed, and print one Markdown table. Progress goes to standard error."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import commands, scaling, startup, weeks
from benchmarks.table import Row, at_most, markdown, ratio

LABELS = {"levelling": "Levelling", "baselines": "GNSS"}
# Greatest ratios to the best peer, without and with variances.
SOLVER_TARGETS = {
    "levelling": (0.25, 0.5),
    "baselines": (0.6, 1.25),
    "grid": (1.25, None),
    "hubs": (1.25, None),
    "dense": (1.25, None),
}
COMMAND_TARGETS = {"levelling": 0.6, "baselines": 1.0}


class Solvers(NamedTuple):
    rows: list[Row]
    facts: list[str]


def say(message: str) -> None:
    print(f"{message} ...", file=sys.stderr, flush=True)


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Work in a new process, as the commands that we measure inherit this one's peak memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def blas_kernel() -> str | None:
    from benchmarks.machine import newest_kernel

    return newest_kernel()


def measure_solvers(scale: float, repeats: int) -> Solvers:
    from benchmarks import machine, solver

    rate, rows, rates, difference = solver.dgemm_rate(), [], [], 0.0
    for shape, (plain, with_variances) in SOLVER_TARGETS.items():
        say(f"Solvers: {shape}")
        found = solver.compare(shape, scale, repeats)
        peer = found.best, found.trials.get(found.best)
        rows.append(ratio(f"{found.name}: solve", found.ours.solution, *peer, plain))
        if with_variances:
            label = f"{found.name}: solve with variances"
            rows.append(
                ratio(label, found.with_variances, "the same solve", peer[1], with_variances)
            )
        share, gain = (
            found.flops / found.factorise / rate,
            found.factorise_serially / found.factorise,
        )
        ours = f"{found.factorise:.2f} s, {share:.0%} of the dgemm rate"
        serial = f"{found.factorise_serially:.2f} s, one thread"
        rates.append(Row(f"{found.name}: factorise", ours, serial, f"gain {gain:.1f}"))
        difference = max(difference, found.difference)
    facts = machine.describe_machine(rate)
    if difference:
        facts.append(f"The solvers agree to {difference:.0e} of the largest unknown.")
    return Solvers(rows + rates, facts)


def start_rows(folder: Path, repeats: int) -> Iterator[Row]:
    say("Start-up")
    loaded = ", ".join(sorted(startup.imported_by_help())) or "none"
    yield Row("`--help`: imports of numba, SciPy, dask", "", "", loaded, "none", loaded == "none")
    for kind, label in LABELS.items():
        small = commands.simulate(kind, 100, folder / f"small-{kind}")
        ours, imports = startup.small_job(small, 2 * repeats)
        yield ratio(f"{label}, 100 points: `adjust`", ours, "importing the libraries", imports, 3)
    say("First compilation")
    first = startup.first_run(folder / "small-levelling")
    if "Compiling" not in first.printed:
        sys.exit("The first run did not say that it was compiling.")
    yield at_most("Levelling, 100 points: first `adjust`, which compiles", first.seconds, 60, "s")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.targets", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--scale", type=float, default=1.0, help="multiplies every size, for a trial"
    )
    parser.add_argument("--large", type=Path, metavar="SVG", help="add the long runs, plotted here")
    options = parser.parse_args()
    if options.repeats < 1 or options.scale <= 0:
        parser.error("--repeats and --scale must be positive")
    if kernel := apart(blas_kernel):
        os.environ.setdefault("OPENBLAS_CORETYPE", kernel)  # the same for every OpenBLAS

    rows, facts = apart(measure_solvers, options.scale, options.repeats)
    with tempfile.TemporaryDirectory() as name:
        folder, differences = Path(name), []
        for kind, target in COMMAND_TARGETS.items():
            say(f"Commands: {kind}")
            points = max(100, round(commands.SIZES[kind] * options.scale))
            network = commands.simulate(kind, points, folder / kind)
            ours, script, difference = apart(commands.race, network, options.repeats)
            label = f"{LABELS[kind]}, {points:,} {scaling.POINTS[kind]}: `adjust`"
            peer = "pandas and CHOLMOD script", script and script.seconds
            rows.append(ratio(label, ours.seconds, *peer, target))
            differences += [] if difference is None else [difference]
        if differences:
            facts.append(f"The script's coordinates agree with ours to {max(differences):.0e} m.")
        rows += start_rows(folder, options.repeats)
        say("Years of weeks")
        rows += weeks.rows(folder, options.scale, options.repeats, bool(options.large), apart)
        if options.large:
            rows += scaling.large_rows(folder, options.scale, options.large, say)
        else:
            facts.append("`make bench-large` adds the targets for scale.")
    if options.scale != 1:
        facts.append("This is a trial. The targets are meant for the full sizes.")
    print(markdown(rows), "", *(f"- {fact}" for fact in facts), sep="\n")


if __name__ == "__main__":
    main()
