"""A series lies in the frame itself, under any datum and after any file. Against NumPy's fit."""

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from tests.jobs.test_series import (
    PLACES,
    START,
    VELOCITY,
    XYZ,
    baseline,
    check,
    fitted,
    series,
    solved,
)

A, B = series("A"), series("B", seed=1)
BOTH = pa.concat_tables([A, B])
YEARS = 20 * np.arange(40) / 365.25
WAVES = [wave(2 * np.pi * k * YEARS) for k in (1, 2) for wave in (np.cos, np.sin)]
PLACE = {"point": ["A"]} | {h: [v + 0.05] for h, v in zip(XYZ, PLACES["A"], strict=True)}
MOVING = PLACE | {h: [0.0] for h in VELOCITY} | {"epoch": [str(START)]}


def warned(solution, words):
    return any(words in each for each in solution.summary["warnings"])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The first 35 days of both stations."""
    folder = tmp_path_factory.mktemp("stored")
    solved(neqstack.adjust, A[:35], B[:35], seasonal=True, sinex=True, out=folder)
    return folder


@pytest.mark.parametrize("options", [{"control": PLACE}, {"control": MOVING}, {"datum": "free"}])
def test_conditions_leave_a_series_as_it_is(options):
    solution = solved(neqstack.adjust, BOTH, seasonal=True, **options)
    check(solution, "A", fitted(A, *WAVES))
    check(solution, "B", fitted(B, *WAVES))
    assert solution.summary["datum"] == "inputs"
    assert any("frame itself" in each["why"] for each in solution.summary["unused"])
    assert warned(solution, "--datum weighted" if "control" in options else "--datum free")


def test_loosely_weighted_control_leaves_the_seasons():
    control = PLACE | {f"sigma_{h}": [10.0] for h in XYZ}
    solution = solved(neqstack.adjust, A, seasonal=True, control=control, datum="weighted")
    check(solution, "A", fitted(A, *WAVES))


def test_control_acts_on_the_baselines_that_no_series_places():
    control = {"point": ["A", "M"]} | {h: 2 * PLACE[h] for h in XYZ}
    points = neqstack.adjust(A[:3], baseline("M", "N"), control=control).points
    mean = np.average(A["x_m"][:3], weights=1 / A["sigma_x_m"][:3].to_numpy() ** 2)
    x = PLACE["x_m"][0]
    found = dict(zip(points["point"].to_pylist(), points["x_m"].to_pylist(), strict=True))
    assert found == pytest.approx({"A": mean, "M": x, "N": x + 100}, abs=1e-7)


@pytest.mark.parametrize("file", ["solution.h5", "solution.snx"])
def test_an_extension_is_the_whole_series(stored, file):
    for options in ({}, {"helmert": "T", "control": MOVING}):
        solution = solved(neqstack.stack, stored / file, A[35:], B[35:], **options)
        check(solution, "A", fitted(A, *WAVES))
        assert not (warned(solution, "of their own") or warned(solution, "counts twice"))


def test_days_within_a_stored_span_get_a_warning(stored):
    solution = solved(neqstack.stack, stored / "solution.snx", A[35:], B[34:])
    assert warned(solution, "The data of B in") and warned(solution, "counts twice")


def test_a_lone_station_of_another_program_keeps_its_velocity(tmp_path):
    solved(neqstack.adjust, A, sinex=True, out=tmp_path)
    lines = (tmp_path / "solution.snx").read_text().splitlines(keepends=True)
    (path := tmp_path / "other.snx").write_text("".join(x for x in lines if "NEQSTACK" not in x))
    check(solved(neqstack.stack, path, control=MOVING), "A", fitted(A))
