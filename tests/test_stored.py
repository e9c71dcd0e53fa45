"""Files that a release wrote open whole, and give the values and sigmas that it gave.

The samples hold made-up data and are never edited. For each case, stored/cases.json names the
files, the options of `stack`, the table of points to expect, and the release's statistics.
"""

import csv
import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import neqstack

STORED = Path(__file__).parent / "stored"
CASES = json.loads((STORED / "cases.json").read_text())
FRAME = STORED / "1-frame"

# What only some files hold, as patterns for the ends of the datasets' paths.
OPTIONAL = r"""
    sites/point sharing/excess recipe/covariance/data linearisation/firm
    reductions/\d+/reductions/\d+/keep observed/\d+/parameters/names observed/\d+/apriori
    clusters/\d+/factor clusters/\d+/rejected_w
    fieldwork/anticlockwise fieldwork/ellipsoid fieldwork/sphere
    tables/\d+/back tables/\d+/orientation tables/\d+/instrument tables/\d+/target
    tables/\d+/constraint tables/\d+/covariance/data stations/\d+/axis_role stations/\d+/held
"""


def stacked(name):
    case = CASES[name]
    options = dict(case["options"])
    if "control" in options:
        options["control"] = STORED / "control" / options["control"]
    return neqstack.stack(*[STORED / each for each in case["inputs"]], report=False, **options)


def by_key(rows):
    return {(row["point"], str(row.get("segment") or "")): row for row in rows}


def assert_points(points, path, metres=2e-7):
    """Values are stored with 7 decimals and sigmas with 9."""
    with path.open(encoding="utf-8", newline="") as file:
        expected = by_key(csv.DictReader(file))
    found = by_key(points.to_pylist())
    assert len(points) == len(expected)
    assert found.keys() == expected.keys()
    for key, row in expected.items():
        for column, text in row.items():
            value, where = found[key][column], (key, column)
            if not text:
                assert value is None or np.isnan(value), where
            elif column.startswith("sigma_"):
                assert value == pytest.approx(float(text), rel=1e-5, abs=2e-9), where
            elif column.endswith(("_m", "_m_yr", "_gpu")):
                assert value == pytest.approx(float(text), rel=0, abs=metres), where
            elif column in ("epoch", "start", "end"):
                assert np.datetime64(value) == np.datetime64(text), where


@pytest.mark.parametrize("name", CASES)
def test_a_stored_file_gives_what_its_release_gave(name):
    case, solution = CASES[name], stacked(name)
    printed = case["inputs"][0].endswith(".snx")
    assert_points(solution.points, STORED / case["points"], 1e-6 if printed else 2e-7)
    summary = {key: solution.summary[key] for key in case["summary"]}
    assert summary == pytest.approx(case["summary"], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "tested" in case])
def test_stored_observations_are_tested_again(name):
    rows = stacked(name).tables["observation-residuals"].to_pylist()
    found = {
        "rows": len(rows),
        "rejected": sum(bool(row["rejected"]) for row in rows),
        "redundancy": sum(row["redundancy"] or 0 for row in rows),
    }
    assert found == pytest.approx(CASES[name]["tested"], abs=1e-5)


def test_eliminated_points_keep_their_names():
    system = neqstack.read(STORED / "1-built" / "east.h5")
    assert system.points.to_pylist() == ["D"]
    assert sorted(system.eliminated_points.to_pylist()) == ["E", "F", "G"]
    assert (system.observations, system.eliminated) == (5, 3)


@pytest.mark.parametrize("name", ["1-frame", "1-frame/solution.h5", "1-frame/solution.snx"])
def test_a_stored_folder_can_be_compared(name):
    differences = neqstack.compare(STORED / name, FRAME / "points.csv").tables["differences"]
    assert len(differences) == 5
    assert np.abs([differences[axis] for axis in ("east_m", "north_m", "up_m")]).max() < 1e-6


def test_a_run_replaces_the_results_in_a_stored_folder(tmp_path):
    folder = shutil.copytree(FRAME, tmp_path / "result")
    levelled = {"from": ["A", "B"], "to": ["B", "C"], "dh_m": [1.0, 2.0], "sigma_mm": [1.0, 1.0]}
    neqstack.adjust(levelled, out=folder, report=False)
    assert not (folder / "solution.snx").exists()
    assert not (folder / "repeatability.csv").exists()


def test_some_sample_holds_every_optional_dataset():
    names = []
    for path in STORED.rglob("*.h5"):
        with h5py.File(path) as file:
            file.visit(names.append)
    held = "\n".join(names)
    assert [each for each in OPTIONAL.split() if not re.search(f"{each}$", held, re.M)] == []
