import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import pytest

import neqstack
from neqstack.cli import progress
from neqstack.notices import logger
from tests.outputs import contents, read_csv, read_summary

HEADER = "from,to,dh_m,sigma_mm\n"
WEST = HEADER + "A,B,1.000,1\nB,C,2.000,1\nC,A,-3.003,1\n"
EAST = HEADER + "C,D,1.000,1\nD,E,1.000,1\nE,C,-2.000,1\n"


@pytest.fixture
def files(run):
    Path("west.csv").write_text(WEST)
    Path("east.csv").write_text(EAST)
    Path("control.csv").write_text("point,height_m\nA,10\n")


def test_a_triangle_gives_the_values_worked_by_hand(run, files):
    printed = run("adjust", "west.csv", "--control", "control.csv", "--out", "result")
    assert Path("result/points.csv").read_text().splitlines() == [
        "point,height_m,sigma_height_m",
        "A,10.0000000,0.000000000",
        "B,11.0010000,0.001414214",
        "C,13.0020000,0.001414214",
    ]
    assert Path("result/residuals.csv").read_text().splitlines()[:2] == [
        "file,line,kind,from,to,residual,sigma,redundancy,w,mdb,rejected,tau",
        "west.csv,2,dh,A,B,0.001000000,0.001000000,0.3333333333,1.732051,0.0071571,false,1.000000",
    ]
    summary = read_summary("result")
    assert summary["vtpv"] == pytest.approx(3)
    assert summary["global_test"]["upper"] == pytest.approx(5.024, abs=5e-4)  # the χ² table
    assert summary["options"]["given"] == {"control": ["control.csv"]}
    assert summary["options"]["used"]["datum"] == "minimal"
    assert "passed" in printed.out
    assert len(printed.out.splitlines()) < 24


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("from,to,sigma_mm\nA,B,1\n", "bad.csv"),
        ("from,to,dh_m\nA,B,1\n", "bad.csv, line 1"),
        (WEST + "A,C,three,1\n", "bad.csv, line 5"),
        (WEST + "A,C,NaN,1\n", "bad.csv, line 5"),
        (WEST + "A,C,3,0\n", "bad.csv, line 5"),
        (WEST + "A,C,3,\n", "bad.csv, line 5"),
        (WEST + "A,A,0,1\n", "bad.csv, line 5"),
        ("from,to,dh_m,length_km\nA,B,1,1\nB,C,1,-2\n", "bad.csv, line 3"),
    ],
)
def test_bad_input_names_its_line_and_leaves_earlier_results(run, files, text, place):
    run("adjust", "west.csv", "--out", "result")
    before = contents("result")
    Path("bad.csv").write_text(text)
    assert place in run("adjust", "bad.csv", "--out", "result", code=2).err
    assert contents("result") == before


def test_only_a_stack_replaces_the_solution_that_it_read(run, files):
    run("adjust", "west.csv", "--control", "control.csv", "--out", "result")
    before, earlier = contents("result"), "result/solution.h5"
    for command in (["adjust", "east.csv", "--control", earlier], ["compare", earlier, earlier]):
        assert "replace the input" in run(*command, "--out", "result", code=2).err
        assert contents("result") == before
    run("build", "east.csv", "--out", "normals")
    Path("result/datum.csv").write_text("point\nA\n")
    Path("solution.csv").write_text(Path("east.csv").read_text())
    before = contents("result")
    for command in (
        ["stack", "normals/east.h5", "--control", earlier],
        ["stack", earlier, "--control", earlier],
        ["build", "solution.csv", "--control", earlier],
        ["adjust", "absent.csv", "--datum-points", "result/datum.csv"],
    ):
        assert "replace the input" in run(*command, "--out", "result", code=2).err
        assert contents("result") == before
    with pytest.raises(neqstack.InputError, match="replace the input"):
        neqstack.stack("normals/east.h5", control=earlier).write("result")
    run("stack", earlier, "normals/east.h5", "--out", "result")
    assert read_summary("result")["points"] == 5


def test_control_that_conflicts_between_files_names_both(run, files):
    Path("other.csv").write_text("point,height_m\nB,11\nA,10.2\n")
    control = ["--control", "control.csv", "--control", "other.csv"]
    error = run("adjust", "west.csv", *control, "--out", "result", code=2).err
    assert "other.csv, line 3 (A)" in error
    assert "control.csv, line 2 (A)" in error


def test_weighted_control_needs_a_sigma(run, files):
    arguments = ["--control", "control.csv", "--datum", "weighted", "--out", "result"]
    assert "control.csv, line 2" in run("adjust", "west.csv", *arguments, code=2).err


def test_a_piece_without_control_is_named(run, files):
    Path("apart.csv").write_text(WEST + "X,Y,1,1\n")
    error = run("adjust", "apart.csv", "--control", "control.csv", "--out", "result", code=3).err
    assert "X, Y" in error
    assert not Path("result").exists()


def test_the_same_input_is_refused_under_any_name_and_inside_a_stack(run, files):
    Path("copy.csv").write_text(WEST.replace(",", ";"), encoding="utf-16")
    assert "twice" in run("adjust", "west.csv", "copy.csv", "--out", "result", code=2).err
    run("build", "west.csv", "east.csv", "--out", "neq")
    run("stack", "neq/west.h5", "neq/east.h5", "--out", "both")
    shutil.copy("neq/west.h5", "renamed.h5")
    error = run("stack", "both/solution.h5", "renamed.h5", "--out", "result", code=2).err
    assert "west.csv (in both/solution.h5)" in error
    assert "renamed.h5" in error


def test_a_point_that_one_input_eliminated_and_another_observes_is_refused(run, files):
    run("build", "west.csv", "--eliminate", "--control", "control.csv", "--out", "neq")
    run("build", "east.csv", "--out", "neq")
    error = run("stack", "neq/west.h5", "neq/east.h5", "--out", "result", code=2).err
    assert "neq/west.h5 has eliminated C, which neq/east.h5" in error
    Path("keep.txt").write_text("C\n")
    run("build", "west.csv", "--eliminate", "--keep", "keep.txt", "--out", "neq")
    run("stack", "neq/west.h5", "neq/east.h5", "--control", "control.csv", "--out", "result")
    heights = read_csv("result/points.csv")["height_m"].to_pylist()
    assert heights == [10, 11.001, 13.002, 14.002, 15.002]
    held = ["--control", "control.csv", "--datum", "fixed", "--out", "result"]
    assert "at A was eliminated" in run("stack", "neq/west.h5", "neq/east.h5", *held, code=2).err


def test_a_newer_file_is_refused(run, files):
    run("build", "west.csv", "--out", "neq")
    with h5py.File("neq/west.h5", "r+") as file:
        file.attrs["version"] = 99
    assert "newer" in run("stack", "neq/west.h5", "--out", "result", code=2).err


def test_results_never_replace_an_input(run, files):
    shutil.copy("control.csv", "points.csv")
    assert "replace" in run("adjust", "west.csv", "points.csv", "--out", ".", code=2).err
    assert Path("points.csv").read_text() == Path("control.csv").read_text()


def test_files_of_an_earlier_run_do_not_outlive_it(run, files):
    run("build", "west.csv", "--out", "neq")
    run("stack", "neq/west.h5", "--out", "result")
    Path("result/notes.txt").write_text("mine")
    run("adjust", "east.csv", "--out", "result")
    assert set(contents("result")) == {*read_summary("result")["files"], "notes.txt"}


def test_info_tells_each_kind_of_file(run, files):
    run("build", "west.csv", "east.csv", "--eliminate", "--out", "neq")
    facts = json.loads(run("info", "west.csv", "control.csv", "neq/west.h5", "--json").out)
    assert [each["kind"] for each in facts] == ["levelling", "points", "normal equations"]
    assert (facts[2]["points"], facts[2]["eliminated_points"]) == (1, 2)
    assert "levelling" in run("info", "west.csv").out


@pytest.mark.parametrize("kind", ["levelling", "baselines"])
def test_simulated_networks_adjust_to_a_variance_factor_of_one(run, kind):
    run("simulate", kind, "--points", 3000, "--out", "net")
    run("adjust", f"net/{kind}.csv", "--control", "net/control.csv", "--out", "result")
    summary = read_summary("result")
    assert summary["points"] == 3000
    assert abs(summary["variance_factor"] - 1) < 4 * (2 / summary["dof"]) ** 0.5


def test_the_demo_solves_its_networks(run):
    printed = run("demo", "--out", "tour").out
    assert all(title in printed for title in ("CODOD", "VACOD", "Helmert blocks", "Monte Carlo"))
    assert read_summary("tour/levelling/results")["blocks"] == [4]


def test_help_loads_no_numerical_library():
    script = "import sys, neqstack.cli.main; print({'numba', 'scipy', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_log_names_a_long_stage_that_began_at_once(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.05)
    with progress.reporting():
        logger.info("simulate")
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join()
    assert capsys.readouterr().err.count("s: simulate\n") == 1
