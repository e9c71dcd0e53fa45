"""Time whole commands beside an earlier revision of neqstack.

Both run in turn as processes of their own, and the shortest time counts. A job on 100 points gives
what each needs to start, which is reported apart.
"""

import argparse
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.commands import SIZES, inputs, simulate
from benchmarks.process import Cost, measure, measure_python
from benchmarks.sinex import make_days

RELEASE = "95d4429"
ROOT = Path(__file__).resolve().parents[1]


def unpacked(revision: str, folder: Path) -> Path:
    """The package as it was at this revision."""
    command = ["git", "-C", ROOT, "archive", revision, "neqstack"]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run(package: Path, arguments: Sequence[object]) -> Cost:
    """One command of the package in this folder, into a new folder of results."""
    with tempfile.TemporaryDirectory() as out:
        command = ("-P", "-m", "neqstack", *arguments, "--out", out)
        return measure_python(*command, settings={"PYTHONPATH": str(package)})


def race(earlier: Path, arguments: Sequence[object], repeats: int) -> tuple[Cost, Cost]:
    """Ours, and the earlier package's. The shortest run is not one that compiled."""
    runs = [(run(ROOT, arguments), run(earlier, arguments)) for _ in range(repeats)]
    ours, theirs = map(min, zip(*runs, strict=True))
    return ours, theirs


def jobs(folder: Path, points: dict[str, int]) -> dict[str, list[object]]:
    """The commands that are compared, on networks of these sizes."""
    found: dict[str, list[object]] = {}
    for kind, count in points.items():
        observations, control = inputs(simulate(kind, count, folder / kind))
        found[f"{kind}: adjust"] = ["adjust", observations, "--control", control]
    found["baselines: adjust --reject 5.5"] = [*found["baselines: adjust"], "--reject", 5.5]
    found["baselines: adjust --blocks 8"] = [*found["baselines: adjust"], "--blocks", 8]
    days = 7 if min(points.values()) > 100 else 1
    measure("neqstack", "simulate", "sessions", "--days", days, "--out", folder)
    sessions = sorted((folder / "sessions").iterdir())
    found["sessions: stack"] = ["stack", *sessions, "--control", folder / "control.csv"]
    return found


def sinex_jobs(folder: Path) -> dict[str, list[object]]:
    """Days of 300 stations with full covariance."""
    folder.mkdir()
    days = make_days(folder, 300, 28)
    control = ["--control", folder / "control.csv"]
    return {
        "7 SINEX: stack": ["stack", *days[:7], *control],
        "28 SINEX: stack --velocities": ["stack", *days, *control, "--velocities", "--helmert=T"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("--revision", default=RELEASE)
    parser.add_argument("--package", type=Path, help="a folder that holds it, already compiled")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        earlier = options.package or unpacked(options.revision, folder / "earlier")
        small = jobs(folder / "small", dict.fromkeys(SIZES, 100))["levelling: adjust"]
        starts = [each.seconds for each in race(earlier, small, options.repeats + 1)]
        print(f"start: {starts[0]:.2f} s against {starts[1]:.2f} s", flush=True)
        large = jobs(folder / "large", SIZES) | sinex_jobs(folder / "sinex")
        for label, arguments in large.items():
            costs = race(earlier, arguments, options.repeats)
            ours, theirs = (cost.seconds - s for cost, s in zip(costs, starts, strict=True))
            print(f"{label}: {ours:.2f} s against {theirs:.2f} s, less the start", flush=True)


if __name__ == "__main__":
    main()
