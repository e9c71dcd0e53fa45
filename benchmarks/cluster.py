"""Task times and junction sizes of a Helmert tree, and an estimate for a far larger one.

python -m benchmarks.cluster [STATIONS]
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import DEVNULL, run
from typing import Any
from unittest.mock import patch

import numpy as np

import neqstack
from neqstack.compute import executor
from neqstack.compute.threads import attempt, delivered
from neqstack.linalg.parallel import blas_threads

BLOCKS = 16
POINTS, WORKERS, LEAVES = 100_000_000, 64, 4096


@dataclass(frozen=True)
class TimedCrew(executor.Executor):
    """Does each task on one core, and books its time and its factor's bytes to its block."""

    seconds: Counter = field(default_factory=Counter)
    stored: Counter = field(default_factory=Counter)
    read: Counter = field(default_factory=Counter)

    def call(self, function: Any, *arguments: Any) -> Any:
        start = time.perf_counter()
        result = delivered(*attempt(function, *arguments))
        if hasattr(result, "reductions"):
            packed = result.reductions[0].factor.factor
            self.stored[packed.path] = sum(packed.sizes)
        else:
            packed = arguments[0]
            self.read[packed.path] += 1
        self.seconds[packed.path] += time.perf_counter() - start
        return result


def dgemm_rate(size: int = 2000) -> float:
    """Operations per second on one core."""
    matrix = np.ones((size, size))
    with blas_threads(1):
        start = time.perf_counter()
        matrix @ matrix
        return 2 * size**3 / (time.perf_counter() - start)


def main(stations: int) -> None:
    timed = TimedCrew()

    def booked(*arguments: Any) -> TimedCrew:
        return TimedCrew(*arguments, seconds=timed.seconds, stored=timed.stored, read=timed.read)

    with tempfile.TemporaryDirectory() as folder, patch.object(executor, "Crew", booked):
        simulate = ["simulate", "baselines", "--points", str(stations), "--out", folder]
        run([sys.executable, "-m", "neqstack", *simulate], check=True, stdout=DEVNULL)
        solution = neqstack.adjust(
            Path(folder, "baselines.csv"),
            control=Path(folder, "control.csv"),
            blocks=BLOCKS,
            memory_limit="1TB",
        )
    levels = solution._estimate.system.tree.levels[::-1]
    print("blocks  most junction stations  most unknowns  longest block, s  largest factor, MB")
    rows = []
    for level in levels:
        paths = [block.factor.factor.path for block in level]
        kept = max(int(block.keep.sum()) for block in level)
        size = max(len(block.keep) for block in level)
        seconds = max(timed.seconds[path] for path in paths)
        stored = max(timed.stored[path] for path in paths)
        rows.append((kept, size, seconds, stored))
        print(f"{len(level):6} {kept // 3:23,} {size:14,} {seconds:17.2f} {stored / 1e6:19.0f}")
    whole, tasks = sum(solution.summary["seconds"].values()), timed.seconds.total()
    print(f"tasks {tasks:.1f} s, coordinator {whole - tasks:.1f} s")
    print(f"each factor is read {max(timed.read.values())} times")
    estimate(rows, stations)


def estimate(rows: list[tuple[int, int, float, int]], stations: int) -> None:
    """Junctions grow with the root of a region's points. Upper blocks are taken as dense.

    Such a block costs the measured time for each entry, and its arithmetic at half dgemm's rate.
    """
    rate = dgemm_rate() / 2
    per_entry = max(seconds / (size**2 / 2) for _, size, seconds, _ in rows[1:])
    print(f"\n{POINTS:,} stations on {WORKERS} workers ({rate / 1e9:.0f} Gflop/s, ", end="")
    print(f"{1e9 * per_entry:.0f} ns for an entry)\nblocks  junction  matrix, GB  seconds")
    kept_in_leaf, _, seconds, stored = rows[0]
    share = POINTS / LEAVES / (stations / BLOCKS)
    total, disk, held = LEAVES / WORKERS * seconds * share, LEAVES * stored * share, 0.0
    print(f"{LEAVES:6} {kept_in_leaf * share**0.5 / 3:9,.0f} {'':11} {total:8,.0f}")
    near_top = dict(zip((2, 4, 8), rows[:0:-1], strict=False))  # where the coast bounds a region
    for count in (LEAVES >> level for level in range(1, LEAVES.bit_length() - 1)):
        kept = kept_in_leaf * (share * LEAVES / count) ** 0.5
        size = 1.25 * kept  # a region's cut is about a quarter of its border
        if count in near_top:
            kept, size = (each * (POINTS / stations) ** 0.5 for each in near_top[count][:2])
        flops = size**3 - kept**3  # a third to factorise, and two to invert
        seconds = max(count / WORKERS, 1) * (per_entry * size**2 / 2 + flops / rate)
        total += seconds
        disk += count * (4 * (size**2 - kept**2) + 12 * kept**2 + 4 * size**2)
        held += count * 10 * size**2  # N and its inverse, 20 bytes for an entry
        print(f"{count:6} {kept / 3:9,.0f} {6 * size**2 / 1e9:11.1f} {seconds:8,.0f}")
    print(f"tasks {total / 60:.0f} min, scratch {disk / 1e12:.1f} TB, ", end="")
    print(f"junction systems and their inverses {held / 1e12:.1f} TB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200_000)
