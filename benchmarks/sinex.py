"""Time a week of daily SINEX files, from the files to the weekly solution, beside a plain script.

Each runs several times as a process of its own, and the shortest time counts. The run fails if
their coordinates differ.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.process import Cost, measure

Floats = NDArray[np.float64]

AGREEMENT = 1e-6  # m
LOOSE = 1.0  # m, the sigma of the a priori constraints
CONTROL_SPACING = 10  # every tenth station is a datum station


def make_days(folder: Path, stations: int, days: int) -> list[Path]:
    """Write a regional network that is weak in translation, as real ones are, and its control."""
    # Imported here, so that the plain script does not pay for them.
    from neqstack.formats.sinex import write_sinex
    from neqstack.formats.sinex.content import Identities, Matrix, Sinex, Spans, Vector
    from neqstack.network.source import Source

    random, size = np.random.default_rng(1), 3 * stations
    east, north = random.uniform(0.0, 0.5, stations), random.uniform(0.6, 1.1, stations)
    radius = 6_378_137 / np.sqrt(1 - 0.00669438 * np.sin(north) ** 2)
    directions = (np.cos(east), np.sin(east), (1 - 0.00669438) * np.tan(north))
    truth = (np.column_stack(directions) * (radius * np.cos(north))[:, None]).ravel()
    apriori = np.round(truth + random.normal(0, 0.02, size), 3)
    codes = np.array(
        [f"{np.base_repr(number, 36):S>4}" for number in range(36**2, 36**2 + stations)]
    )

    common = np.hstack(
        [random.normal(0, 3e-4, (size, 20)), np.tile(0.1 * np.eye(3), (stations, 1))]
    )
    scatter = common @ common.T + np.diag(random.uniform(1e-3, 3e-3, size) ** 2)
    normals, root = np.linalg.inv(scatter), np.linalg.cholesky(scatter)
    covariance = np.linalg.inv(normals + np.eye(size) / LOOSE**2)

    def each(value: object) -> NDArray:
        return np.full(stations, value)

    def vector(epoch: np.datetime64, value: Floats, sigma: Floats) -> Vector:
        columns = (codes, each("A"), each(1), each(epoch), each("m"), each(2))
        kinds = np.tile(["STAX", "STAY", "STAZ"], stations)
        code, point, segment, dates, unit, loose = (np.repeat(column, 3) for column in columns)
        return Vector(
            kinds, code, point, segment, dates, unit, loose, value, sigma, np.arange(size)
        )

    blank, point, technique = each(""), each("A"), each("P")
    place = (np.degrees(east), np.degrees(north), each(0.0))
    sites = Identities(codes, point, blank, technique, codes, blank, *place)
    paths = [folder / f"day{day + 1:02}.snx" for day in range(days)]
    for day, path in enumerate(paths):
        start = np.datetime64("2024-01-14", "s") + np.timedelta64(day, "D")
        noon, end = start + np.timedelta64(12, "h"), start + np.timedelta64(86_370, "s")
        observed = truth + root @ random.normal(size=size)
        estimate = apriori + covariance @ (normals @ (observed - apriori))
        span = (each(start), each(end), each(noon))
        sinex = Sinex(
            Source(path.name),
            agency="SIM",
            start=start,
            end=end,
            statistics={
                "NUMBER OF OBSERVATIONS": 1_000 * size,
                "NUMBER OF UNKNOWNS": 10 * size,
                "NUMBER OF DEGREES OF FREEDOM": 990 * size,
                "VARIANCE FACTOR": 1.0,
            },
            identities=sites,
            spans=Spans(codes, point, each(1), technique, *span, blank, blank),
            estimate=vector(noon, estimate, np.sqrt(covariance.diagonal())),
            apriori=vector(noon, apriori, np.full(size, LOOSE)),
            estimate_matrix=Matrix("COVA", covariance),
            apriori_matrix=Matrix("COVA", np.full(size, LOOSE**2)),
        )
        write_sinex(sinex, path)

    control = list(zip(codes, truth.reshape(-1, 3), strict=True))[::CONTROL_SPACING]
    rows = (f"{code},{x:.4f},{y:.4f},{z:.4f}\n" for code, (x, y, z) in control)
    (folder / "control.csv").write_text("point,x,y,z\n" + "".join(rows))
    return paths


def plain_read(path: Path) -> tuple[dict[str, list[str]], dict[str, Floats]]:
    """The lines of the small blocks, and the matrices."""
    blocks: dict[str, list[str]] = {}
    matrices: dict[str, Floats] = {}
    with path.open(encoding="latin-1") as file:
        for line in file:
            if line.startswith("+SOLUTION/MATRIX"):
                size = len(blocks["SOLUTION/ESTIMATE"])
                lower = [[0.0] * size for _ in range(size)]
                for entry in file:
                    if entry[0] == " ":
                        row, column, *values = entry.split()
                        first = int(column) - 1
                        lower[int(row) - 1][first : first + len(values)] = map(float, values)
                    elif entry[0] == "-":
                        break
                matrix = np.array(lower)
                matrices[line[1:].split()[0]] = matrix + np.tril(matrix, -1).T
            elif line[0] == "+":
                rows = blocks[line[1:].strip()] = []
            elif line[0] == " ":
                rows.append(line)
    return blocks, matrices


def plain_values(rows: list[str]) -> dict[tuple[str, str], float]:
    return {(row[14:18], row[7:13].strip()): float(row[47:68]) for row in rows}


def plain_stack(days: list[Path], control: Path, out: Path) -> None:
    """What a geodesist would write with NumPy. Every day must have the first day's stations."""
    for day in days:
        blocks, matrices = plain_read(day)
        estimate = plain_values(blocks["SOLUTION/ESTIMATE"])
        apriori = plain_values(blocks["SOLUTION/APRIORI"])
        if day == days[0]:
            origin, week = apriori, blocks
            index = {key: place for place, key in enumerate(origin)}
            normals, rhs = np.zeros((len(index), len(index))), np.zeros(len(index))
        weights = np.linalg.inv(matrices["SOLUTION/MATRIX_ESTIMATE"])
        free = weights - np.diag(1 / matrices["SOLUTION/MATRIX_APRIORI"].diagonal())
        rows = [index[key] for key in estimate]
        normals[np.ix_(rows, rows)] += free
        rhs[rows] += weights @ [estimate[key] - apriori[key] for key in estimate]
        rhs[rows] -= free @ [origin[key] - apriori[key] for key in estimate]

    # No net translation of the control stations.
    conditions, misclosure = np.zeros((3, len(index))), np.zeros(3)
    for line in control.read_text().splitlines()[1:]:
        code, *position = line.split(",")
        for axis, kind in enumerate(("STAX", "STAY", "STAZ")):
            conditions[axis, index[code, kind]] = 1
            misclosure[axis] += float(position[axis]) - origin[code, kind]
    inverse = np.linalg.inv(np.block([[normals, conditions.T], [conditions, np.zeros((3, 3))]]))
    solution = list(origin.values()) + (inverse @ np.r_[rhs, misclosure])[:-3]
    plain_write(out, week, solution, inverse[:-3, :-3])


def plain_write(
    out: Path, week: dict[str, list[str]], solution: Floats, covariance: Floats
) -> None:
    week["SOLUTION/ESTIMATE"] = [
        f"{row[:47]}{value:21.14E} {variance**0.5:11.5E}\n"
        for row, value, variance in zip(
            week["SOLUTION/APRIORI"], solution, covariance.diagonal(), strict=True
        )
    ]
    header = f"%=SNX 2.02 SIM 24:021:00000 SIM 24:014:00000 24:020:86370 P {len(solution):05} 1 S"
    layouts = [" %5d %5d" + " %21.14E" * count + "\n" for count in range(4)]
    with out.open("w") as file:
        print(header, file=file)
        for title, rows in week.items():
            file.writelines([f"+{title}\n", *rows, f"-{title}\n"])
        file.write("+SOLUTION/MATRIX_ESTIMATE L COVA\n")
        for row in range(len(solution)):
            values = covariance[row, : row + 1].tolist()
            for first in range(0, row + 1, 3):
                three = values[first : first + 3]
                file.write(layouts[len(three)] % (row + 1, first + 1, *three))
        file.write("-SOLUTION/MATRIX_ESTIMATE L COVA\n%ENDSNX\n")


def compare(folder: Path, stations: int, repeats: int, many_days: int) -> None:
    # A process starts with its parent's peak memory, so this one must stay small.
    with ProcessPoolExecutor(1) as maker:
        days = maker.submit(make_days, folder, stations, max(7, many_days)).result()
    control, script = folder / "control.csv", folder / "plain.snx"

    def ours(count: int, out: str) -> Cost:
        return measure(
            "neqstack", "stack", *days[:count], "--control", control, "--out", folder / out
        )

    ours(2, "warm")  # compiles every kernel, or loads it from the cache
    runs = [
        (measure("benchmarks.sinex", "--plain", *days[:7], control, script), ours(7, f"week{run}"))
        for run in range(repeats)
    ]
    plain, week = map(min, zip(*runs, strict=True))
    month = ours(many_days, "month") if many_days else None

    expected, found = (
        plain_values(plain_read(path)[0]["SOLUTION/ESTIMATE"])
        for path in (script, folder / "week0" / "solution.snx")
    )
    difference = max(abs(found[key] - value) for key, value in expected.items())
    print(f"{stations} stations, {days[0].stat().st_size / 1e6:.0f} MB a day")
    for name, cost in (
        ("plain script, 7 days", plain),
        ("neqstack, 7 days", week),
        (f"neqstack, {many_days} days", month),
    ):
        if cost:
            print(f"  {name:<24}{cost.seconds:7.2f} s{cost.megabytes:8,.0f} MB")
    print(f"  ratio {week.seconds / plain.seconds:.2f}; coordinates differ by {difference:.0e} m")
    if not difference < AGREEMENT:
        sys.exit("the solutions differ")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sinex", description=__doc__)
    parser.add_argument("--stations", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--many-days", type=int, default=28, help="to check memory; 0 skips it")
    parser.add_argument("--plain", nargs="+", type=Path, help="run the script: DAYS CONTROL OUT")
    options = parser.parse_args()
    if options.stations < 1 or options.repeats < 1 or options.many_days < 0:
        parser.error("--stations and --repeats must be positive, and --many-days not negative")
    if options.plain:
        *days, control, out = options.plain
        plain_stack(days, control, out)
        return
    with tempfile.TemporaryDirectory() as folder:
        compare(Path(folder), options.stations, options.repeats, options.many_days)


if __name__ == "__main__":
    main()
