"""Inputs and control that disagree in time or datum are named, by `adjust` and `loops` alike."""

import pytest

import neqstack

RING = {"from": [*"ABC"], "to": [*"BCA"]}
LEVELLED = RING | {"dh_m": [1.0, 2.0, -3.015], "length_km": [1.0] * 3}
VECTORS = RING | {f"d{axis}_m": [100.001, 200.002, -300.0] for axis in "xyz"}
VECTORS |= {f"sigma_{axis}_mm": [3.0] * 3 for axis in "xyz"}
A = {"point": ["A"], "x_m": [4e6], "y_m": [7e5], "z_m": [4.9e6], "epoch": [2020.0]}
B = {"point": ["B"], "x_m": [4000100.0], "y_m": [700100.0], "z_m": [4900100.0], "epoch": [2010.0]}
BOTH = {key: A[key] + B[key] for key in A}
either = pytest.mark.parametrize("job", [neqstack.adjust, neqstack.loops])


def said(result):
    return "\n".join(result.summary["warnings"])


def unused(result):
    return [each["what"] for each in result.summary["unused"]]


@either
@pytest.mark.parametrize("control", [BOTH, BOTH | {"role": ["fixed"] * 2}, [A, B]])
def test_control_of_two_epochs_beside_undated_baselines(job, control):
    assert "epochs differ by up to 10.0 years" in said(job(VECTORS, control=control))


def test_a_held_height_counts_among_the_epochs():
    height = {"point": ["B"], "height_m": [500.0], "epoch": [2010.0], "role": ["fixed"]}
    found = neqstack.adjust(VECTORS, control=[A | {"role": ["fixed"]}, height])
    assert "epochs differ by up to 10.0 years" in said(found)


@either
def test_one_epoch_beside_undated_baselines_is_only_listed(job):
    found = job(VECTORS, control=A)
    assert "epoch of A" in unused(found)
    assert "epoch" not in said(found)


@either
def test_stale_control_and_a_span_of_years(job):
    found = job(VECTORS | {"date": ["2019-01-01", "2020-01-01", "2021-01-01"]}, control=BOTH)
    assert "no velocities for B," in said(found)
    assert "span 2.0 years" in said(found)


@either
def test_two_vertical_datums(job):
    first = {"point": ["A"], "Elevation (NAVD88 m)": [100.0]}
    second = {"point": ["C"], "Elevation (NGVD29 m)": [103.0]}
    assert "different vertical datums" in said(job(LEVELLED, control=[first, second]))


@either
def test_empty_dates(job):
    found = job(VECTORS | {"date": ["2020-01-01", None, None]}, control=A)
    assert "the date is empty in 2 rows" in said(found)


def test_loops_names_a_point_table_without_roles():
    found = neqstack.loops(LEVELLED, {"point": [*"AC"], "height_m": [100.0, 103.5]})
    assert "coordinates of A, C" in unused(found)
    assert "are not checked" in said(found)


def test_loops_says_that_fgcs_sets_the_tolerance():
    found = neqstack.loops(LEVELLED | {"order": ["1-I"] * 3}, fgcs="3")
    assert found.tables["loops"]["tolerance_m"].to_pylist() == pytest.approx([0.012 * 3**0.5])
    assert "--fgcs sets the tolerances" in said(found)
    assert "outrank" not in said(found)
