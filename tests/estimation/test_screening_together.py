"""Rejection, variance components and doubtful control do not undo each other."""

import numpy as np
import pytest

import neqstack
from tests.dense import adjust_densely, assert_equals_dense, coordinates
from tests.estimation.test_screening import well_tied, without
from tests.jobs.test_stack import NAMES, TRUTH, week
from tests.solutions import point_table, write_solution


def with_bad_control(size):
    network = well_tied(1, size)
    known = network.truth + 0.2 * (np.arange(12) == 2)[:, None]
    sigmas = ["sigma_mm"] if size == 1 else [f"sigma_{axis}_mm" for axis in "xyz"]
    return network, known, network.points(np.arange(5), known, **dict.fromkeys(sigmas, [2.0] * 5))


@pytest.mark.parametrize("size", [1, 3])
def test_control_past_its_limit_costs_no_observation(size):
    network, known, control = with_bad_control(size)
    network.observed[7] += 0.3
    options = {"control": control, "datum": "fixed", "datum_limit": 30, "sigmas": "apriori"}
    solution = neqstack.adjust(network.table(), reject=5, **options)
    assert solution.tables["rejected"]["line"].to_pylist() == [8]
    assert_equals_dense(solution, adjust_densely(without(network, [7]), known, fixed=[0, 1, 3, 4]))


def test_control_past_its_limit_changes_no_weight():
    network, _, control = with_bad_control(1)
    options = {"control": control, "datum": "fixed", "datum_limit": 30}
    for option, entry in (("variance_components", "groups"), ("robust", "robust")):
        found, free = (
            neqstack.adjust(network.table(), **{option: True}, **each).summary[entry]
            for each in (options, {})
        )
        if option == "robust":
            assert found["lowered"] == free["lowered"]
        else:
            assert found[0]["variance_factor"] == pytest.approx(free[0]["variance_factor"])


@pytest.mark.parametrize("blocks", [1, 2])
def test_the_check_lets_weighted_control_be_rejected(blocks):
    network, known, control = with_bad_control(1)
    options = {"control": control, "check_control": True, "reject": 5, "sigmas": "apriori"}
    solution = neqstack.adjust(network.table(), blocks=blocks, **options)
    assert [each["from"] for each in solution.summary["rejected"]] == [network.names[2]]
    assert solution.summary["datum_residuals"]["left_out"] == [network.names[2]]
    expected = adjust_densely(network, known, weighted=[0, 1, 3, 4], sigma=0.002)
    assert_equals_dense(solution, expected)

    held = neqstack.adjust(network.table(), datum="fixed", blocks=blocks, **options).summary
    assert not held["rejected"] and any("control strains" in each for each in held["warnings"])


def test_the_check_keeps_the_role_datum():
    network = well_tied(1, 1)
    control = network.points(np.arange(5), role=["datum"] * 5)
    plain, checked = (
        neqstack.adjust(network.table(), control=control, check_control=each)
        for each in (False, True)
    )
    assert checked.summary["datum"] == "minimal"
    np.testing.assert_allclose(coordinates(checked), coordinates(plain), rtol=1e-9)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_blunders_do_not_hide_in_the_variance_of_a_small_group(seed, size):
    network = well_tied(seed, size, points=8)
    network.covariance[:] /= 25  # so that plain rejection would take good observations too
    group = np.where(np.arange(len(network.start)) % 4, "many", "few")
    options = {"variance_components": True, "reject": 4}
    assert not neqstack.adjust(network.table() | {"group": group}, **options).summary["rejected"]

    clean = without(network, [0, 8]).table() | {"group": np.delete(group, [0, 8])}
    expected = neqstack.adjust(clean, variance_components=True)
    network.observed[[0, 8], -1] += [0.5, -0.4]
    solution = neqstack.adjust(network.table() | {"group": group}, **options)
    assert sorted(each["line"] for each in solution.summary["rejected"]) == [1, 9]
    factors = [each.tables["groups"]["variance_factor"] for each in (solution, expected)]
    np.testing.assert_allclose(*factors, rtol=2e-3)  # each has settled to 1e-4 for a step


def rejected_stations(solution):
    rows = solution.residuals.filter(solution.residuals["rejected"]).to_pylist()
    return sorted({(row["file"][-8:], row["from"]) for row in rows})


def test_stations_do_not_hide_in_the_variance_of_their_input(tmp_path):
    jump = 0.1 * np.isin(np.arange(12), [3, 7])[:, None]
    files, _ = week(tmp_path, lambda day, positions: positions + jump * (day == 2), days=5)
    solution = neqstack.stack(files, helmert="T", reject=4, variance_components=True)
    assert rejected_stations(solution) == [("day2.snx", "S003"), ("day2.snx", "S007")]
    assert max(solution.tables["inputs"]["applied_factor"].to_pylist()) < 3


def test_a_bad_held_point_costs_no_station_and_no_weight(tmp_path):
    files, _ = week(tmp_path, days=5)
    control = point_table(NAMES[:6], TRUTH[:6] + 0.1 * (np.arange(6) == 2)[:, None])
    options = {"control": control, "datum": "fixed", "helmert": "T"}
    solution = neqstack.stack(files, reject=5, **options)
    assert not rejected_stations(solution)
    assert any("datum strains" in each and "S002" in each for each in solution.summary["warnings"])
    np.testing.assert_array_equal(
        coordinates(solution), coordinates(neqstack.stack(files, **options))
    )
    factors = [
        neqstack.stack(files, variance_components=True, **each).tables["inputs"]["applied_factor"]
        for each in (options, {"helmert": "T"})
    ]
    np.testing.assert_allclose(*factors, rtol=1e-6)


@pytest.mark.parametrize("conditions", ["T", "TRS"])
def test_conditions_on_sensed_motions_cost_no_station(tmp_path, conditions):
    random, files = np.random.default_rng(0), []
    for day in range(5):  # as from point positioning, which senses every motion
        positions = TRUTH + random.normal(0, 1e-3, TRUTH.shape)
        positions[7] += 0.02 * (day == 3)
        path = tmp_path / f"day{day}.snx"
        files.append(write_solution(path, NAMES, positions, 1e-6 * np.eye(36), day))
    control = point_table(NAMES[:6], TRUTH[:6] + 0.1 * (np.arange(6) == 2)[:, None])
    options = {"control": control, "conditions": conditions, "variance_components": True}
    solution = neqstack.stack(files, reject=5, **options)
    assert rejected_stations(solution) == [("day3.snx", "S007")]
    assert max(solution.tables["inputs"]["applied_factor"].to_pylist()) < 2.5
    assert any("datum strains" in each for each in solution.summary["warnings"])


def test_conditions_on_bad_control_cost_no_baseline():
    network, _, control = with_bad_control(3)
    options = {"control": control, "conditions": "TRS", "datum_limit": 30}
    expected = neqstack.adjust(network.table(), **options)
    solution = neqstack.adjust(network.table(), reject=5, **options)
    assert not solution.summary["rejected"]
    np.testing.assert_allclose(coordinates(solution), coordinates(expected), rtol=1e-9)


def test_observations_stay_tested_under_the_factor_of_their_input():
    network = well_tied(3, 1)
    tables = [network.table(slice(at, None, 2)) for at in range(2)]
    stacked = neqstack.stack(neqstack.build(tables), variance_components=True)
    factors = stacked.tables["inputs"]["applied_factor"].to_pylist()
    scaled = [t | {"sigma_m": t["sigma_m"] * f**0.5} for t, f in zip(tables, factors, strict=True)]
    found, expected = stacked.tables["observation-residuals"], neqstack.adjust(scaled).residuals
    np.testing.assert_allclose(found["w"], expected["w"], rtol=1e-7)


def test_a_second_blunder_does_not_hide_in_a_group_that_the_trial_starves(real_data):
    table = real_data.parent / "cases/statistics/reject-vc-hides-second/obs.csv"
    options = {"weights": "unit", "sigma_km": 1.3, "reject": 4, "variance_components": True}
    assert [row["line"] for row in neqstack.adjust(table, **options).summary["rejected"]] == [
        14,
        15,
    ]
