"""Slips that gave a wrong result in silence are read rightly, or named."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest

import neqstack
from neqstack.simulate.weeks import simulate_weeks

SIGMAS = {f"sigma_{axis}_mm": [1.0] * 3 for axis in "xyz"}
VECTORS = {
    "from": [*"ABC"],
    "to": [*"BCA"],
    "dx_m": [1.01234, 2.02345, -3.03611],
    "dy_m": [100.12345, -50.54321, -49.58071],
    "dz_m": [10.11111, 70.22222, -80.33362],
} | SIGMAS
DATED = VECTORS | {"date": ["2020-01-01"] * 3}
# At 0° N, 90° E, east is -x, north is z and up is y.
PLACE = {"point": ["A"], "x_m": [0.0], "y_m": [6378137.0], "z_m": [0.0], "role": ["fixed"]}
MOVING = PLACE | {"vx_m_yr": [-0.01], "vy_m_yr": [0.03], "vz_m_yr": [0.02]}
RING = {"from": [*"ABC"], "to": [*"BCA"], "length_km": [1, 1, 1]}
LEVELLED = RING | {"dh_m": [1.0012, 2.0003, -3.0021]}
SIGHTS = {
    "from": [*"AABB"],
    "to": [*"BCAC"],
    "direction_gon": [100.0001, 0.0002, 300.0001, 350.0003],
    "distance_m": [100.0003, 100.0001, 99.9998, 141.4216],
    "sigma_direction_mgon": [1] * 4,
    "sigma_distance_mm": [1] * 4,
}
SITE = {"point": [*"AB"], "east_m": [0, 100], "north_m": [0, 0], "role": ["fixed"] * 2}


def said(result):
    return "\n".join(result.summary["warnings"])


def joined(first, second):
    return {key: [*first[key], *second[key]] for key in first}


def test_fore_and_back_runs_are_checked_as_separate_rows_are():
    fore, back = [1.005, 2.0, -3.0], [-0.995, None, 3.001]
    found = neqstack.loops(RING | {"dh_m": fore, "dh_back_m": back}, fgcs="1-I")
    assert found.summary["passed"] is False
    assert found.tables["sections"]["misclosure_m"].to_pylist() == pytest.approx([0.01, 0.001])
    assert np.abs(found.tables["loops"]["misclosure_m"]) == pytest.approx([0.0005])


@pytest.mark.parametrize(
    ("control", "why"),
    [({"role": ["fixed", ""]}, "without a role"), ({"height_m": [0, None]}, "all coordinates")],
)
def test_loops_name_the_control_that_ends_no_line(control, why):
    found = neqstack.loops(LEVELLED, control={"point": [*"AB"], "height_m": [0, 5]} | control)
    assert "control of B: not used" in said(found) and why in said(found)
    assert "control is not checked" in said(found)


@pytest.mark.parametrize(
    "control",
    [
        MOVING | {"epoch (MJD)": [55197]},
        MOVING | {"mjd": [55197.0]},
        MOVING | {"date": ["2010-01-01"]},
        PLACE | {"ve_mm_yr": [10], "vn_mm_yr": [20], "vu_mm_yr": [30], "epoch": [2010.0]},
        "# ITRF2014 epoch 2010.0\npoint,X (ITRF2014 m),Y (ITRF2014),z,vx_m_yr,vy_m_yr,vz_m_yr\n"
        "A,0,6378137,0,-0.01,0.03,0.02\n",
    ],
)
def test_control_moves_for_ten_years(control, tmp_path):
    if isinstance(control, str):
        (tmp_path / "control.csv").write_text(control)
        control = tmp_path / "control.csv"
    point = neqstack.adjust(VECTORS | {"mjd": [58849] * 3}, control=control).points.to_pylist()[0]
    found = [point[f"{axis}_m"] for axis in "xyz"]
    assert found == pytest.approx([-0.1, 6378137.3, 0.2], abs=1e-4, rel=0)


@pytest.mark.parametrize(
    ("dates", "control", "words"),
    [
        ({"date": [79849] * 3}, PLACE, "Modified Julian"),
        ({"date": ["2199-01-01"] * 3}, PLACE, "lies in the future"),
        ({}, MOVING | {"epoch": [79849]}, "Modified Julian"),
        ({}, MOVING | {"vx_m_yr": [-10], "epoch": [2010]}, "more than a plate's"),
        ({}, PLACE | {"ve": [1], "vn": [1], "vu": [1]}, "each with its unit"),
    ],
)
def test_doubtful_dates_and_velocities_are_named(dates, control, words):
    assert words in said(neqstack.adjust(DATED | dates, control=control))


def test_a_date_outranks_the_mjd_beside_it_and_outlying_breaks_are_listed():
    later = VECTORS | {"date": ["2022-01-01"] * 3, "dx_m": [1.02, 2.01, -3.031]}
    breaks = {"point": [*"ABC"], "date": ["2001-01-01", "2021-01-01", "2023-01-01"], "mjd": [1] * 3}
    found = neqstack.adjust(DATED, later, control=PLACE, discontinuities=breaks)
    listed = [each["what"] for each in found.summary["unused"]]
    assert "breaks of A on 2001-01-01, C on 2023-01-01" in listed and "one side" not in said(found)


def test_a_solution_on_another_ellipsoid_is_named(tmp_path):
    neqstack.adjust(DATED, control=PLACE, ellipsoid="Bessel", out=tmp_path, report=False)
    stored, words = tmp_path / "solution.h5", "made with --ellipsoid Bessel"
    assert words in said(neqstack.adjust(DATED, control=stored))
    assert words in said(neqstack.stack(stored))
    assert words not in said(neqstack.adjust(DATED, control=stored, ellipsoid="Bessel"))


def test_copies_are_named_and_second_measurements_are_not():
    steps = ("dx_m", "dy_m", "dz_m")
    turned = VECTORS | {"from": VECTORS["to"], "to": VECTORS["from"]}
    turned |= {key: np.negative(VECTORS[key]) for key in steps}
    for inputs, control in (
        ([joined(VECTORS, turned)], PLACE),
        ([DATED, VECTORS | {key: np.round(VECTORS[key], 4) for key in steps}], PLACE),
        ([LEVELLED, LEVELLED | {"line": [7] * 3}], None),
        ([joined(SIGHTS, SIGHTS)], SITE),
    ):
        assert "a second time" in said(neqstack.adjust(*inputs, control=control))
    for inputs in (
        [LEVELLED, RING | {"dh_m": [1.0012, 2.0003, -3.0024]}],
        [DATED, DATED | {"date": ["2020-01-02"] * 3}],
    ):
        assert "a second time" not in said(neqstack.adjust(*inputs))


def test_directions_of_two_days_in_one_set_are_named():
    sights = SIGHTS | {"date": ["2024-01-01"] * 3 + ["2024-06-01"]}
    assert "their dates differ" in said(neqstack.adjust(sights, control=SITE))
    sights["date"] = ["2024-01-01 08:00", "2024-01-01 08:05", "2024-06-01", "2024-06-01"]
    assert "dates differ" not in said(neqstack.adjust(sights, control=SITE))


def test_headers_state_the_axes():
    site = {"point": [*"AB"], "X (north)": [0, 0], "Y (east, m)": [0, 100], "role": ["fixed"] * 2}
    point = neqstack.adjust(SIGHTS, control=site).points.to_pylist()[2]
    assert [point["x_m"], point["y_m"]] == pytest.approx([100, 0], abs=0.01)
    with pytest.raises(neqstack.InputError, match="has the axes ne"):
        neqstack.adjust(SIGHTS, control=site, axes="en")


def test_a_repeated_flag_adds_up_or_is_named(run):
    Path("l.csv").write_text(
        "from,to,dh,length_km,Remark\nA,B,1001,1,x\nB,C,500,1,y\nC,D,7,1,z\nC,E,7,1,z\n"
    )
    Path("c.csv").write_text("point,height_m,role\nA,100,fixed\n")
    Path("names.txt").write_text("E\n")
    lists = "--columns dh=dh_mm --columns Remark=ignore --exclude D --exclude names.txt"
    others = "--sigma-km 3 --sigma-km 2 --control c.csv --out o"
    printed = run("adjust", "l.csv", *lists.split(), *others.split())
    points = pyarrow.csv.read_csv("o/points.csv").to_pydict()
    assert points["height_m"] == pytest.approx([100, 101.001, 101.501])
    assert points["sigma_height_m"][1] == pytest.approx(0.002)
    summary = json.loads(Path("o/summary.json").read_text())
    assert "--sigma-km 3.0" in [each["what"] for each in summary["unused"]]
    assert printed.err.count("--sigma-km 3.0 has no effect") == 1


def test_lists_of_breaks_add_up_and_strays_are_counted(run):
    run("simulate", "weeks", "--stations", 8, "--weeks", 8, "--present", 1, "--out", "y")
    Path("one.csv").write_text("point,date\nAAAB,2005-01-23\n")
    Path("two.csv").write_text("point,date\nAAAD,2005-01-30\nZIMM,2005-01-30\n")
    breaks = "--discontinuities one.csv --discontinuities two.csv"
    printed = run("stack", *sorted(Path("y").glob("*.snx")), *breaks.split(), "--out", "o")
    points = pyarrow.csv.read_csv("o/points.csv").to_pydict()["point"]
    assert [name for name in sorted(set(points)) if points.count(name) == 2] == ["AAAB", "AAAD"]
    assert "1 break at stations that no input has: ZIMM" in printed.err


def test_options_for_what_a_stack_lacks_are_listed():
    weeks = simulate_weeks(8, 2, present=1)
    bare = [replace(weeks.solution(each), apriori=None, apriori_matrix=None) for each in (0, 1)]
    breaks = {"point": ["AAAB", "AAAC"], "date": ["2005-01-09"] * 2}
    options = {"keep_constraints": True, "separate_velocities": True, "exclude": "AAAC"}
    summary = neqstack.stack(bare, discontinuities=breaks, **options).summary
    why = {each["what"]: each["why"] for each in summary["unused"]}
    assert why["--keep-constraints"] == "the file states no constraints"
    assert why["--separate-velocities"] == "no velocities are estimated"
    assert "--exclude" in why["breaks of AAAC"]


@pytest.mark.parametrize(
    ("option", "text", "limit"),
    [
        ("rename", "point,new,remark,since\nB,B2,moved,2020-01-01\n", "since"),
        ("rename", "point,new,remark,filename\nB,B2,moved,a.csv\n", "filename"),
        ("datum_points", "point,remark,use\nA,old,yes\nC,new,no\n", "use"),
        ("exclude", "point,remark,start\nD,lost,2024-01-16\n", "start"),
    ],
)
def test_a_limit_beside_names_is_not_ignored_in_silence(tmp_path, option, text, limit):
    (file := tmp_path / "names.csv").write_text(text)
    rows = {"from": list("ABCC"), "to": list("BCAD"), "dh_m": [1, 2, -3.001, 1]}
    control = {"point": ["A", "C"], "height_m": [100, 103]}
    summary = neqstack.adjust(rows, control=control, weights="unit", **{option: file}).summary
    listed = {each["what"] for each in summary["unused"]}
    assert {f"column '{limit}'", "column 'remark'"} <= listed
    warnings = " ".join(summary["warnings"])
    assert f"'{limit}' was ignored" in warnings and "remark" not in warnings


@pytest.mark.parametrize(("first", "doubted"), [("dx_mm", True), ("dx_m", False), ("dx", False)])
def test_a_unit_that_is_written_once_is_doubted_for_its_siblings(first, doubted):
    row = {"from": ["A"], "to": ["B"], first: [1000.0], "dy": [2000.0], "dz": [3000.0]}
    row |= {f"sigma_{axis}_mm": [2.0] for axis in "xyz"}
    notices = " ".join(neqstack.read(row).source.notices)
    assert ("m is taken for 'dy', 'dz', though 'dx_mm' is in mm" in notices) == doubted
