"""Time years of weekly solutions, from their files to all results, beside the last release."""

import argparse
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

from benchmarks.process import Cost, measure
from benchmarks.release import RELEASE, ROOT, run, unpacked
from benchmarks.table import Row, at_most, markdown, ratio

_MODEL = ("--velocities", "--helmert", "T")
_FURTHER = {"--reject 4 --variance-components": 3, "--noise flicker": 1.5}  # and their targets


class Frame(NamedTuple):
    """What `simulate weeks` is asked for."""

    weeks: int
    stations: int
    present: float
    breaks: float = 0.0

    def scaled(self, scale: float) -> "Frame":
        return self._replace(stations=max(round(self.stations * scale), round(20 / self.present)))

    @property
    def label(self) -> str:
        return f"{self.weeks} weeks of {self.stations:,} stations, {self.present:.0%} present"

    def simulated(self, folder: Path) -> list[object]:
        """Write the files, and give the command that stacks them."""
        flags = (f"--{name}={value}" for name, value in self._asdict().items())
        measure("neqstack", "simulate", "weeks", *flags, "--out", folder)
        breaks = ["--discontinuities", folder / "discontinuities.csv"] * bool(self.breaks)
        files = sorted(folder.glob("*.snx"))
        return ["stack", "--control", folder / "control.csv", *_MODEL, *breaks, *files]

    def inversions(self, unknowns: int) -> list[int]:
        """The orders of what has to be inverted once."""
        return [3 * round(self.present * self.stations)] * self.weeks + [unknowns]


REGIONAL, WIDE = Frame(104, 300, 0.8), Frame(24, 2200, 0.2)
GLOBAL = Frame(520, 3000, 400 / 3000, breaks=0.8)


def lapack_seconds(orders: list[int]) -> float:
    """On all cores. The best of five runs stands for each week.

    The storage is packed, since OpenBLAS's dpotrf crashes on two threads at the order of the whole.
    """
    import numpy as np
    from scipy.linalg import lapack

    def once(order: int) -> float:
        matrix = np.full((order, order), 1e-3, order="F")
        np.fill_diagonal(matrix, 1.0)
        matrix = lapack.dtrttf(matrix, uplo="L")[0]
        start = perf_counter()
        factor = lapack.dpftrf(order, matrix, uplo="L", overwrite_a=True)[0]
        lapack.dpftri(order, factor, uplo="L", overwrite_a=True)
        return perf_counter() - start

    *weeks, whole = orders
    return len(weeks) * min(once(weeks[0]) for _ in range(5)) + once(whole)


def _dgemm_rate() -> float:
    from benchmarks.solver import dgemm_rate  # only in the process that measures it

    return dgemm_rate()


def _unknowns(folder: Path, frame: Frame) -> int:
    """Six for each station and three for each break, of which few have no data."""
    breaks = folder / "discontinuities.csv"
    return 6 * frame.stations + 3 * (
        len(breaks.read_text().splitlines()) - 1 if frame.breaks else 0
    )


def _share(frame: Frame, folder: Path, cost: Cost, rate: float) -> Row:
    """Of the n³ operations that inverting each week and the whole takes."""
    work = sum(order**3 for order in frame.inversions(_unknowns(folder, frame)))
    share = f"{work / cost.seconds / rate:.0%} of the dgemm rate"
    return Row(f"{frame.label}: inversions", f"{cost.megabytes / 1000:.1f} GB", "", share)


def regional_rows(
    folder: Path, release: Path, scale: float, repeats: int, rate: float
) -> Iterator[Row]:
    frame = REGIONAL.scaled(scale)
    command = frame.simulated(folder)
    jobs = [(ROOT, command), (release, command)]
    jobs += [(ROOT, [*command, *flags.split()]) for flags in _FURTHER]
    rounds = [[run(*each) for each in jobs] for _ in range(repeats + 1)]  # the first may compile
    plain, theirs, *further = map(min, zip(*rounds, strict=True))
    yield ratio(
        f"{frame.label}: `stack`", plain.seconds, f"release {RELEASE}", theirs.seconds, 0.25
    )
    yield _share(frame, folder, plain, rate)
    for (flags, most), cost in zip(_FURTHER.items(), further, strict=True):
        yield ratio(f"The same with `{flags}`", cost.seconds, "without", plain.seconds, most)
    shutil.rmtree(folder)


def large_rows(
    folder: Path, release: Path, scale: float, rate: float, apart: Callable[..., float]
) -> Iterator[Row]:
    frame = WIDE.scaled(scale)
    command = frame.simulated(folder)
    ours, theirs = min(run(ROOT, command) for _ in range(2)), run(release, command)
    yield ratio(f"{frame.label}: `stack`", ours.seconds, f"release {RELEASE}", theirs.seconds, 0.25)
    yield _share(frame, folder, ours, rate)
    shutil.rmtree(folder)

    frame = GLOBAL.scaled(scale)
    ours = run(ROOT, frame.simulated(folder))
    least = apart(lapack_seconds, frame.inversions(_unknowns(folder, frame)))
    yield ratio(
        f"{frame.label}, with breaks: `stack`", ours.seconds, "LAPACK's inversions", least, 3
    )
    yield at_most("The same: peak memory", ours.megabytes / 1000, 16, "GB")
    yield _share(frame, folder, ours, rate)._replace(ours="")
    shutil.rmtree(folder)


def rows(
    folder: Path,
    scale: float,
    repeats: int,
    large: bool,
    apart: Callable[..., float],
    release: Path | None = None,
) -> Iterator[Row]:
    """`apart` runs a function in a process of its own."""
    release, rate = release or unpacked(RELEASE, folder / "release"), apart(_dgemm_rate)
    yield from regional_rows(folder / "weeks", release, scale, repeats, rate)
    if large:
        yield from large_rows(folder / "weeks", release, scale, rate, apart)


def main() -> None:
    from benchmarks.targets import apart

    parser = argparse.ArgumentParser(prog="python -m benchmarks.weeks", description=__doc__)
    parser.add_argument("--package", type=Path, help="a folder that holds the release, compiled")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the stations")
    parser.add_argument("--large", action="store_true", help="add the large frames")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        asked = options.scale, options.repeats, options.large
        print(markdown(list(rows(Path(name), *asked, apart, options.package))))


if __name__ == "__main__":
    main()
