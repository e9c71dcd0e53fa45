"""Simulated networks as files."""

from pathlib import Path

from neqstack.formats.atomic import atomic_folder
from neqstack.formats.csv_writer import write_csv
from neqstack.formats.export.dna import write_measurements, write_stations
from neqstack.formats.export.gama import write_gama
from neqstack.simulate.baselines import simulate_baselines
from neqstack.simulate.levelling import simulate_levelling
from neqstack.simulate.triangle import HEIGHTS, LOCAL_FRAME, RAISED_SIDE, SIDES, simulate_triangle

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
