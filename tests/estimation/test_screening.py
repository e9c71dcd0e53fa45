import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neqstack
from neqstack.simulate.levelling import simulate_levelling
from tests.dense import adjust_densely, assert_equals_dense, coordinates, random_network
from tests.outputs import read_csv, read_summary


def well_tied(seed, size, points=12):
    """Four random networks on the same points, so that every blunder can be placed."""
    network = random_network(seed, size, fewest=points, most=points + 1)
    random = np.random.default_rng(seed)
    order = np.concatenate([random.permutation(points) for _ in range(5)])
    start, end = order[order != np.roll(order, 1)], np.roll(order, 1)[order != np.roll(order, 1)]
    covariance = network.covariance[random.integers(len(network.start), size=len(start))]
    noise = (np.linalg.cholesky(covariance) @ random.normal(size=(len(start), size, 1)))[..., 0]
    observed = network.truth[end] - network.truth[start] + noise
    return replace(network, start=start, end=end, observed=observed, covariance=covariance)


def without(network, rows):
    names = ("start", "end", "observed", "covariance")
    return replace(network, **{name: np.delete(getattr(network, name), rows, 0) for name in names})


@given(st.integers(0, 1000), st.sampled_from([1, 3]), st.integers(1, 3))
def test_snooping_equals_solving_anew_after_each_removal(seed, size, blocks):
    network = well_tied(seed, size)
    network.observed[[3, 20, 41], -1] += [0.05, -0.08, 0.03]
    left, removed = list(range(len(network.start))), []
    while True:
        expected = adjust_densely(without(network, removed), network.truth, fixed=[0])
        if np.nanmax(np.abs(expected.w)) <= 4:
            break
        removed.append(left.pop(np.nanargmax(np.abs(expected.w)) // size))
    options = {"control": network.points([0]), "datum": "fixed", "sigmas": "apriori"}
    solution = neqstack.adjust(network.table(), reject=4, blocks=blocks, **options)
    assert solution.tables["rejected"]["line"].to_pylist() == [row + 1 for row in removed]
    assert_equals_dense(solution, expected)
    marked = solution.residuals.filter(solution.residuals["rejected"])["line"].to_pylist()
    assert marked == sorted([row + 1 for row in removed] * size)


def test_the_aarhus_blunder_goes_alone(run, real_data):
    folder = real_data / "aarhus"
    options = ["--control", folder / "control.csv", "--datum", "fixed", "--sigmas", "apriori"]
    said = run("adjust", folder / "levelling-raw.csv", *options, "--reject", 5, "--out", "result")
    assert re.search(r"line 121: removed .* an error of 259\d\.\d mm in dh", said.err)
    (blunder,) = read_summary("result")["rejected"]
    assert (blunder["line"], blunder["action"]) == (121, "removed")
    assert abs(blunder["error"]) == pytest.approx(2.596, abs=0.002)
    expected = coordinates(read_csv(folder / "expected-fixed.csv").sort_by("point"))
    np.testing.assert_allclose(coordinates(read_csv("result/points.csv")), expected, atol=2e-7)
    run("stack", "result/solution.h5", *options, "--out", "again")
    assert read_summary("again")["dof"] == read_summary("result")["dof"] == 100


def with_errors(table, rows, errors):
    dh = table["dh_m"].to_numpy().copy()
    dh[rows] += errors
    return table.set_column(table.column_names.index("dh_m"), "dh_m", pa.array(dh))


def test_blunders_above_the_detectable_size_are_found_or_their_lines_are():
    network = simulate_levelling(6000, 3)
    clean = neqstack.adjust(network.observations, control=network.control).residuals
    mdb, lines = clean["mdb"].to_numpy(), network.observations["line"].to_numpy()
    rows = np.random.default_rng(0).choice(np.flatnonzero(np.isfinite(mdb)), 6, replace=False)
    spoilt = with_errors(network.observations, rows, 4 * mdb[rows])
    solution = neqstack.adjust(spoilt, control=network.control, reject=4.5, sigmas="apriori")
    rejected = solution.residuals["rejected"].to_numpy()
    assert rejected[rows].all()
    assert len(solution.tables["rejected"]) == 6
    widened = [each for each in solution.summary["rejected"] if each["action"] == "widened"]
    assert widened
    for each in widened:
        assert each["line"] is None
        assert "cannot be told apart" in each["remark"]
        assert any(name in each["remark"] for name in lines[rows])
    # The points along such a line are off, and their sigmas say so.
    heights, sigmas = coordinates(solution)
    truth = network.truth.sort_by("point")["height_m"].to_numpy()
    assert np.quantile(np.abs(heights[:, 0] - truth) / sigmas[:, 0], 0.99) < 4


def test_no_section_of_a_loop_is_blamed():
    loop = {"from": list("ABCD"), "to": list("BCDA"), "dh_m": [1, 1, 1.1, -3], "sigma_mm": [1] * 4}
    solution = neqstack.adjust(loop, control={"point": ["A"], "height_m": [0]}, reject=4)
    assert solution.residuals["rejected"].to_pylist() == [True] * 4
    assert solution.summary["rejected"][0]["error"] == pytest.approx(0.1)
    heights, sigmas = coordinates(solution)
    # The middle point is 50 mm off, whichever section is wrong.
    assert (heights[2, 0], sigmas[2, 0]) == pytest.approx((1.95, 0.05))


def test_weighted_control_can_be_the_blunder():
    network = well_tied(1, 1)
    known = network.truth + 0.1 * (np.arange(12) == 2)[:, None]
    control = network.points(np.arange(5), known, sigma_mm=[2.0] * 5)
    solution = neqstack.adjust(
        network.table(), control=control, datum="weighted", reject=5, sigmas="apriori"
    )
    assert solution.tables["rejected"]["from"].to_pylist() == [network.names[2]]
    assert_equals_dense(
        solution, adjust_densely(network, known, weighted=[0, 1, 3, 4], sigma=0.002)
    )


@pytest.mark.parametrize("size", [1, 3])
def test_variance_components_recover_factors_of_one_and_four(size):
    network = well_tied(2, size, points=400)
    noisy = np.arange(len(network.start)) % 2 == 1
    network.covariance[noisy] /= 4
    table = network.table() | {"group": np.where(noisy, "old", "new")}
    solution = neqstack.adjust(table, variance_components=True)
    groups = solution.tables["groups"].to_pydict()
    assert groups["group"] == ["new", "old"]
    misses = np.subtract(groups["variance_factor"], [1, 4]) / groups["sigma_variance_factor"]
    assert np.abs(misses).max() < 3
    assert solution.summary["variance_factor"] == pytest.approx(1, abs=2e-4)


def test_the_robust_mean_solves_hubers_equation():
    values = np.array([0.0, 0.4, -0.7, 1.1, -0.2, 30.0])
    table = {"from": ["A"] * 6, "to": ["B"] * 6, "dh_m": values / 1e3, "sigma_mm": [1] * 6}
    solution = neqstack.adjust(table, control={"point": ["A"], "height_m": [0]}, robust=True)
    pull = 2 * np.sqrt(5 / 6)  # the limit, times the sigma of a residual
    assert coordinates(solution)[0][1, 0] == pytest.approx(
        (values[:5].sum() + pull) / 5e3, abs=1e-6
    )
    assert solution.summary["robust"]["lowered"] == 1
    # 0.9205 is the variance of a standard normal variable that is cut off at 2.
    square_sum = np.sum((values[:5] - (values[:5].sum() + pull) / 5) ** 2) + pull**2
    assert solution.summary["robust"]["variance_factor"] == pytest.approx(
        square_sum / 0.9205 / 5, rel=5e-3
    )


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("datum", ["fixed", "weighted"])
def test_the_control_check_equals_leaving_each_point_out(size, datum):
    network = well_tied(4, size)
    error = 0.001 * (datum == "weighted")
    known = network.truth + np.random.default_rng(0).normal(0, error, network.truth.shape)
    known[3] += 0.05
    control = network.points(np.arange(5), known, sigma_mm=[1.0] * 5)
    solution = neqstack.adjust(network.table(), control=control, datum=datum, check_control=True)
    check = solution.summary["control_check"]
    assert (check["at_fault"], check["suspect"]) == (["control"], [network.names[3]])
    rows = {row["point"]: row for row in solution.tables["control-check"].to_pylist()}
    for point in range(5):
        others = np.delete(np.arange(5), point)
        alone = adjust_densely(network, known, sigma=0.001, **{datum: others})
        place, row = (
            np.sort(network.names).tolist().index(network.names[point]),
            rows[network.names[point]],
        )
        predicted = [value for name, value in row.items() if name.startswith("predicted")]
        np.testing.assert_allclose(predicted, alone.values[place], rtol=0, atol=1e-8)
        variance = sum(value**2 for name, value in row.items() if name.startswith("sigma_misfit"))
        assert variance == pytest.approx(
            alone.variances[place].sum() + size * 1e-6 * (datum == "weighted")
        )


def test_the_verdict_tells_observations_from_control():
    network = well_tied(4, 1)
    control = network.points(np.arange(5))

    def at_fault(**options):
        solution = neqstack.adjust(network.table(), control=control, check_control=True, **options)
        assert solution.summary["datum"] == "fixed"
        return solution.summary["control_check"]["at_fault"]

    assert at_fault() == []
    network.observed[7] += 0.1
    assert at_fault() == ["observations"]
    assert at_fault(reject=5) == []


def test_of_two_control_points_neither_is_blamed():
    network = well_tied(4, 1)
    control = network.points([0, 1], network.truth + np.arange(12)[:, None] / 10)
    solution = neqstack.adjust(network.table(), control=control, check_control=True)
    assert solution.tables["control-check"]["verdict"].to_pylist() == ["doubtful"] * 2


@pytest.mark.parametrize("datum", ["fixed", "weighted"])
def test_an_earlier_solution_as_weighted_control_equals_adjusting_all_at_once(tmp_path, datum):
    network = well_tied(6, 1)
    first = np.arange(len(network.start)) < 30
    control = network.points([0, 1], sigma_mm=[3.0, 3.0])
    options = {"control": control, "datum": datum, "sigmas": "apriori"}
    neqstack.adjust(network.table(first), out=tmp_path, **options)
    later = neqstack.adjust(
        network.table(~first), control=tmp_path / "solution.h5", datum="weighted", sigmas="apriori"
    )
    np.testing.assert_allclose(
        coordinates(later), coordinates(neqstack.adjust(network.table(), **options)), atol=1e-10
    )


@pytest.mark.parametrize("estimator", ["cpc", "sppc"])
def test_biased_estimators_follow_their_formulas(estimator):
    network = random_network(3, 1, fewest=12)
    random = np.random.default_rng(0)
    lengths = random.uniform(0.5, 9, len(network.start))
    rough = network.truth + random.normal(0, 0.02, network.truth.shape)
    table = network.table() | {"length_km": lengths}
    solution = neqstack.adjust(
        table,
        network.points(slice(None), rough),
        weights="length",
        estimator=estimator,
        theta=0.3,
        sigmas="apriori",
    )
    design = np.eye(len(rough))[network.end] - np.eye(len(rough))[network.start]
    values, vectors = np.linalg.eigh(design.T / lengths @ design)
    values, vectors = values[1:], vectors[:, 1:]
    assert values.min() < 1 < values.max()
    gain = np.where(values >= 1, 1 / values, 1)
    if estimator == "sppc":
        gain = np.where(values >= 1, (values - 0.7) / values**2, 0.3)
    linear = (vectors * gain) @ vectors.T @ design.T / lengths
    order = np.argsort(network.names)
    heights, sigmas = coordinates(solution)
    np.testing.assert_allclose(
        heights, (rough + linear @ (network.observed - design @ rough))[order]
    )
    np.testing.assert_allclose(sigmas[:, 0], 1e-3 * np.sqrt(linear**2 @ lengths)[order])
    assert solution.summary["biased"]
