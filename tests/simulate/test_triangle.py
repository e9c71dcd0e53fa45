"""The paper's triangles, their three exports, and the study that rests on them."""

import runpy
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pyarrow.csv import read_csv

import neqstack
from neqstack.formats.export.dna import write_measurements
from neqstack.geodesy.ellipsoid import to_geodetic
from neqstack.jobs.simulate import write_triangle_series
from neqstack.simulate.triangle import HEIGHTS, SIDES, simulate_triangle

ROOT = Path(__file__).resolve().parents[2]
STUDY = runpy.run_path(str(ROOT / "examples" / "software_effect.py"))
EXPORTS = {
    "tables": (["total-station.csv", "control.csv"], "truth.csv"),
    "dna": (["triangle.stn", "triangle.msr"], "truth.csv"),
    "gama": (["triangle.gkf"], "truth-gama.csv"),
}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    write_triangle_series(1, folder, exact=True)
    return folder


def positions(table):
    return np.column_stack([table.sort_by("point")[f"{axis}_m"] for axis in "xyz"])


def test_the_design_is_the_papers():
    level, raised = (positions(simulate_triangle(500, height).truth) for height in (0, 2500))
    assert_allclose(level.mean(axis=0), [4395400.3638, 465785.0567, 4583458.2260], 0, 1e-4)
    latitude, longitude, height = to_geodetic(level)
    assert_allclose(height, [433.6658, 443.6658, 423.6658], 0, 1e-4)
    assert latitude.argmax() == 0 and longitude.argmax() == 1
    assert_allclose(to_geodetic(raised)[2] - height, [2500, 0, 0], 0, 1e-5)


def test_the_local_sights_follow_plane_trigonometry():
    sights = simulate_triangle(1000, 0, local=True).observations.to_pydict()
    directions = np.array(sights["direction_gon"])
    assert_allclose(np.diff(directions)[::2] % 400, [200 / 3, 400 - 200 / 3], 0, 1e-3)
    assert_allclose(sights["zenith_gon"][1::2], [100.6366, 99.3634], 0, 6e-4)
    assert_allclose(sights["slope_m"][1::2], np.hypot(1000, 10), 0, 0.01)


@pytest.mark.parametrize("export", EXPORTS)
def test_every_triangle_gives_m_back(series, export):
    inputs, truth = EXPORTS[export]
    folders = sorted(series.iterdir())
    assert len(folders) == len(SIDES) + len(HEIGHTS)
    for folder in folders:
        solution = neqstack.adjust([folder / name for name in inputs])
        assert_allclose(positions(solution.points), positions(read_csv(folder / truth)), 0, 1e-6)
        summary = solution.summary
        assert (summary["iterations"], summary["dof"]) == (1, 3)
        # DNA rounds an observation by up to 10⁻⁵ of its sigma.
        assert_allclose(summary["variance_factor"], 1, atol=2e-5 if export == "dna" else 1e-6)
        assert np.nanmax(np.abs(solution.residuals["w"].to_numpy())) < 3.29


def test_seconds_carry_in_dna(tmp_path):
    sight = {"from": "A", "to": "B", "zenith_gon": 100 - 1e-10, "sigma_zenith_mgon": 0.3}
    table = pa.Table.from_pylist([sight | {"direction_gon": None, "slope_m": None}])
    write_measurements(table, tmp_path / "one.msr")
    line = (tmp_path / "one.msr").read_text().splitlines()[1]
    assert (line[76:80], line[80:82], line[82:90], line[90:99]) == (
        ("  90", "00", "00.00000", "   0.9720")
    )


def test_the_seed_and_the_kind_of_errors_count(run):
    found = []
    for flags in ([], [], ["--seed", 1], ["--errors", "random"]):
        run("simulate", "triangle", "--out", "net", *flags)
        found.append(Path("net/total-station.csv").read_text())
    assert found[0] == found[1] and len(set(found)) == 3
    assert 1e-3 < STUDY["effect"](Path("net"), {})[1] < 20


@pytest.mark.parametrize(
    "flags",
    ["--side 0", "--side nan", "--height 1e6", "--seed -1", "--series --side 30", "--errors none"],
)
def test_bad_requests_write_nothing(run, flags):
    assert run("simulate", "triangle", "--out", "net", *flags.split(), code=2).err
    assert not Path("net").exists()


def test_the_spheres_height_error_grows_with_the_square_of_the_side(series):
    sides = np.array([1000, 2000, 5000, 10_000])
    errors = np.abs([STUDY["effect"](series / f"side-{d}", {"earth": "sphere"})[2] for d in sides])
    assert_allclose(errors[2:], [2.3, 10], rtol=0.15)  # the paper's, for LGC
    assert_allclose(np.polyfit(np.log(sides), np.log(errors), 1)[0], 2, atol=0.02)


def test_the_page_shows_what_the_study_prints(capsys):
    STUDY["main"]()
    printed = capsys.readouterr().out
    assert printed and printed in (ROOT / "docs" / "software-effect.md").read_text(encoding="utf-8")
