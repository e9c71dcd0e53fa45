"""Simulated networks as files."""

from pathlib import Path

import numpy as np

from neqstack.compute.threads import side_by_side
from neqstack.errors import InputError, counted
from neqstack.formats.atomic import atomic_folder
from neqstack.formats.csv_writer import write_csv
from neqstack.formats.export.dna import write_measurements, write_stations
from neqstack.formats.export.gama import write_gama
from neqstack.formats.sinex import write_sinex
from neqstack.simulate.baselines import simulate_baselines
from neqstack.simulate.levelling import simulate_levelling
from neqstack.simulate.triangle import HEIGHTS, LOCAL_FRAME, RAISED_SIDE, SIDES, simulate_triangle
from neqstack.simulate.weeks import Weeks

_SIMULATORS = {"levelling": simulate_levelling, "baselines": simulate_baselines}


def write_simulation(
    kind: str, points: int, seed: int, out: Path, exact: bool = False
) -> dict[Path, int]:
    """Write a network's observations, control and truth, and give each file's number of rows."""
    network = _SIMULATORS[kind](points, seed, exact)
    tables = {kind: network.observations, "control": network.control, "truth": network.truth}
    with atomic_folder(out) as staging:
        for name, table in tables.items():
            write_csv(table, staging / f"{name}.csv")
    return {out / f"{name}.csv": len(table) for name, table in tables.items()}


def write_weeks(weeks: Weeks, out: Path) -> dict[Path, str]:
    """Write a SINEX file for each week, and the tables. Gives what each path holds."""
    tables = {"control.csv": weeks.control(), "truth.csv": weeks.truth()}
    if len(weeks.broken):
        tables["discontinuities.csv"] = weeks.breaks()
    names = [f"week-{day}.snx" for day in np.datetime_as_string(weeks.starts, "D")]
    earlier = [each.name for each in out.glob("week-????-??-??.snx")]
    if left := sorted(set(earlier) - set(names)):
        raise InputError(
            f"{out} holds other weeks, such as {left[0]}, which would be stacked with these. "
            "Choose another --out."
        )
    with atomic_folder(out) as staging:
        side_by_side(
            lambda week: write_sinex(weeks.solution(week), staging / names[week]), range(len(names))
        )
        for name, table in tables.items():
            write_csv(table, staging / name)
    written = {out / name: counted(len(table), "row") for name, table in tables.items()}
    return {out / "week-*.snx": counted(len(names), "file")} | written


def write_triangle(
    side: float | None, height: float | None, seed: int, out: Path, exact: bool
) -> list[Path]:
    """Write one triangle as tables, as DNA and for Gama, and give the files."""
    design = RAISED_SIDE if side is None else side, height or 0.0, seed, exact
    curved, flat = simulate_triangle(*design), simulate_triangle(*design, local=True)
    with atomic_folder(out) as staging:
        write_csv(curved.observations, staging / "total-station.csv")
        write_csv(curved.control, staging / "control.csv")
        write_csv(curved.truth, staging / "truth.csv")
        write_stations(curved.control, staging / "triangle.stn")
        write_measurements(curved.observations, staging / "triangle.msr")
        write_gama(flat.observations, flat.control, LOCAL_FRAME.letters, staging / "triangle.gkf")
        write_csv(flat.truth, staging / "truth-gama.csv")
        return sorted(out / each.name for each in staging.iterdir())


def write_triangle_series(seed: int, out: Path, exact: bool) -> list[Path]:
    """Write both of the paper's series, a triangle to a folder, and give the folders."""
    designs = {out / f"side-{side}": (side, 0) for side in SIDES}
    designs |= {out / f"height-{height}": (RAISED_SIDE, height) for height in HEIGHTS}
    for folder, (side, height) in designs.items():
        write_triangle(side, height, seed, folder, exact)
    return list(designs)
