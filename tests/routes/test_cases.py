"""The networks in ../shared/cases/routes, for which two routes once gave two answers."""

from pathlib import Path

import numpy as np
import pytest

import neqstack
from tests.dense import columns, coordinates
from tests.outputs import read_csv

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "cases" / "routes"
XYZ, VELOCITY = ("x_m", "y_m", "z_m"), ("vx_m_yr", "vy_m_yr", "vz_m_yr")

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="../shared/cases/routes is absent")


def files(case, *patterns):
    found = [str(path) for each in patterns for path in sorted((FOLDER / case).glob(each))]
    assert len(found) >= len(patterns)
    return found


def assert_same_points(one, other, atol=1e-7):
    for found, expected in zip(coordinates(one), coordinates(other), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def says(solution, *words):
    return any(all(word in notice for word in words) for notice in solution.summary["warnings"])


def test_sinex_keeps_the_epoch_of_the_data(tmp_path):
    early, late, control = files("adjust-epoch-sinex", "b2019.csv", "b2025.csv", "control.csv")
    for name, table, epoch in [("a", early, "2021.0"), ("b", late, "2023.0")]:
        options = {"epoch": epoch, "sinex": True, "report": False, "out": tmp_path / name}
        assert says(neqstack.adjust(table, control=control, **options), "--epoch")
    velocities = []
    for file in ("solution.h5", "solution.snx"):
        inputs = [tmp_path / name / file for name in "ab"]
        stacked = neqstack.stack(inputs, control=control, velocities=True)
        velocities.append(columns(stacked.points, *VELOCITY))
    np.testing.assert_allclose(*velocities, rtol=0, atol=1e-6)
    assert velocities[1][-1, 0] == pytest.approx(-0.0047, abs=1e-4)  # EEEE; the truth is -0.0050


@pytest.mark.parametrize("weights", [{"fgcs": "3"}, {"sigma_km": 2.0}])
def test_control_is_weighted_as_the_levelling_was_built(weights, tmp_path):
    levelling, control = files("control-length-weights", "lev.csv", "control.csv")
    options = {"control": control, "datum": "weighted"}
    adjusted = neqstack.adjust(levelling, **options, **weights)
    neqstack.build(levelling, control=control, out=tmp_path, **weights)
    stacked = neqstack.stack(tmp_path / "lev.h5", **options)
    assert_same_points(stacked, adjusted, atol=1e-10)
    # All five observations have 4 mm. A to C is levelled as 2.002 m with 2/3 of that variance,
    # and so misses the control by 8 mm, of which each control point takes 3/8.
    heights, sigmas = coordinates(stacked)
    assert heights[0, 0] == pytest.approx(100.003, abs=1e-9)
    assert sigmas[0, 0] == pytest.approx(0.0029, abs=5e-5)


def test_mixed_dates_give_one_epoch_and_a_notice():
    whole, control, *parts = files(
        "epoch-of-mixed-dates", "all.csv", "control.csv", "old.csv", "new?.csv"
    )
    adjusted = neqstack.adjust(whole, control=control)
    stacked = neqstack.stack(neqstack.build(parts), control=control)
    assert_same_points(stacked, adjusted)
    for solution in (adjusted, stacked):
        # The mean of 2015-01-01, 2025-01-01 and 2025-01-03.
        assert solution.summary["options"]["used"]["epoch"] == "2021-09-02T00:00:00"
        assert says(solution, "span 10.0 years")


def test_a_built_table_keeps_the_date_of_each_row():
    old, new, control = files("adjust-epoch-sinex", "b2019.csv", "b2025.csv", "control.csv")
    rows = [read_csv(path).to_pydict() for path in (old, new)]
    joined = {name: rows[0][name] + rows[1][name] for name in rows[0]}
    options = {"control": control, "velocities": True}
    apart = neqstack.stack(neqstack.build(old, new), **options)
    together = neqstack.stack(neqstack.build(joined), **options)
    assert_same_points(together, apart)
    np.testing.assert_allclose(
        *(columns(s.points, *VELOCITY) for s in (together, apart)), atol=1e-8
    )


@pytest.mark.parametrize("rows", ["rows.csv", "reversed.csv"])
@pytest.mark.parametrize("conditions", ["TR", "TRS"])
def test_conditions_on_rotation_need_given_values(rows, conditions):
    table, control = files("free-conditions-row-order", rows, "control.csv")
    with pytest.raises(neqstack.InputError, match="--conditions"):
        neqstack.adjust(table, control=control, datum="free", conditions=conditions)


def test_strain_from_the_conditions_rejects_no_baseline():
    inputs = files("free-conditions-row-order", "spur.csv", "approx.csv")
    kept = neqstack.adjust(inputs, datum="free", conditions="TRS")
    screened = neqstack.adjust(inputs, datum="free", conditions="TRS", reject=4)
    assert np.nanmax(np.abs(columns(kept.residuals, "w"))) > 4
    assert not columns(screened.residuals, "rejected").any()
    assert_same_points(screened, kept)


def test_a_free_datum_rests_on_the_earliest_input():
    first, second = files("free-datum-input-order", "d?.snx")
    forwards = neqstack.stack(first, second, helmert="T")
    backwards = neqstack.stack(second, first, helmert="T")
    assert_same_points(backwards, forwards)
    # A solution that carries its own datum gives its estimates as a priori values.
    block = Path(first).read_text().split("SOLUTION/ESTIMATE")[1].splitlines()
    apriori = np.array([float(line.split()[8]) for line in block if " STA" in line])
    mean = columns(backwards.points, *XYZ).mean(axis=0)
    np.testing.assert_allclose(mean, apriori.reshape(-1, 3).mean(axis=0), rtol=0, atol=1e-7)


@pytest.mark.parametrize("command", ["adjust", "stack"])
def test_a_local_solution_serves_as_control(command, tmp_path):
    *inputs, control = files("local-solution-as-control", "obs.csv", "approx.csv", "control.csv")
    first = neqstack.adjust(inputs, control=control, datum="fixed", report=False, out=tmp_path)
    held = getattr(neqstack, command)(inputs, control=tmp_path / "solution.h5", datum="fixed")
    plane = [columns(each.points, "x_m", "y_m") for each in (held, first)]
    np.testing.assert_allclose(*plane, rtol=0, atol=1e-7)
    assert not columns(held.points, "sigma_x_m", "sigma_y_m").any()
    assert held.summary["vtpv"] == pytest.approx(first.summary["vtpv"], rel=1e-5)


def test_a_second_delivery_leaves_the_transformations_sigmas():
    case = "overlap-helmert-sigmas"
    options = {"helmert": "TRS", "velocities": True, "sigmas": "apriori"}
    options["control"] = files(case, "control.csv")
    once = neqstack.stack(files(case, "a?.snx"), **options)
    twice = neqstack.stack(files(case, "a?.snx", "b?.snx"), correct_overlap=True, **options)
    np.testing.assert_allclose(coordinates(twice)[1], coordinates(once)[1], rtol=1e-5)
    names = [name for name in once.tables["inputs"].column_names if name.startswith("sigma_")]
    expected = {row["file"]: row for row in once.tables["inputs"].to_pylist()}
    for row in twice.tables["inputs"].to_pylist():
        path = Path(row["file"])
        single = expected[str(path.with_name("a" + path.name[1:]))]
        assert [row[n] for n in names] == pytest.approx([single[n] for n in names], rel=1e-4)
    assert once.tables["inputs"]["sigma_rx_mas"][0].as_py() == pytest.approx(0.713, abs=5e-4)


@pytest.mark.parametrize("helmert", [None, "T"])
def test_an_inputs_own_variance_factor_is_what_it_states(helmert):
    control, *days = files("own-variance-factor", "control.csv", "d?.snx")
    inputs = neqstack.stack(days, control=control, helmert=helmert).tables["inputs"]
    np.testing.assert_allclose(columns(inputs, "own_variance_factor"), 1.0, rtol=1e-6)


def test_a_file_without_statistics_has_no_own_variance_factor():
    control, *days = files("stack-variance-components-bias", "control.csv", "d?.snx")
    inputs = neqstack.stack(days, control=control).tables["inputs"]
    assert np.isnan(columns(inputs, "own_variance_factor")).all()


@pytest.mark.parametrize("placed", [False, True])
def test_variance_components_bring_the_variance_factor_to_one(placed):
    """Four inputs of 15 coordinates repeat 45. Translations take 12 of them, and give 3 back."""
    control, *days = files("stack-variance-components-bias", "control.csv", "d?.snx")
    options = {"control": control if placed else None, "variance_components": True}
    both = [neqstack.stack(days, helmert=each, **options) for each in (None, "T")]
    for each in both:
        assert each.summary["dof"] == 36
        assert each.summary["variance_factor"] == pytest.approx(1, abs=2e-3)
    factors = [columns(each.tables["inputs"], "applied_factor") for each in both]
    np.testing.assert_allclose(*factors, rtol=5e-3)
