import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neqstack
from neqstack.normals import blocking
from tests.dense import adjust_densely, assert_equals_dense, columns, coordinates, random_network

seeds, sizes = st.integers(0, 10**6), st.sampled_from([1, 3])
datums = st.sampled_from(["fixed", "weighted", "minimal", "free"])


def case(seed, size, pieces, datum):
    """A network, the options for one datum, and the dense solution."""
    network = random_network(seed, size, pieces)
    random = np.random.default_rng(seed)
    known = network.truth + random.normal(0, 0.003, network.truth.shape)
    chosen = network.some_in_each_piece(random)
    if datum == "free":
        chosen = np.arange(len(known))
    part = {"fixed": "fixed", "weighted": "weighted"}.get(datum, "datum")
    expected = adjust_densely(network, known, sigma=0.004, **{part: chosen})
    control = network.points(chosen, known, sigma_mm=np.full(len(chosen), 4.0))
    return network, {"control": control, "datum": datum, "sigmas": "apriori"}, expected


def assert_same_tests(residuals, expected):
    for name, tolerance in (("residual", 1e-8), ("redundancy", 1e-7), ("w", 1e-4), ("mdb", 1e-7)):
        found = residuals[name].to_numpy()
        np.testing.assert_allclose(found, getattr(expected, name), rtol=1e-6, atol=tolerance)


@given(seeds, sizes, st.integers(1, 3), datums, st.integers(1, 6))
def test_any_datum_in_any_number_of_blocks_equals_the_dense_solution(
    seed, size, pieces, datum, blocks
):
    network, options, expected = case(seed, size, pieces, datum)
    solution = neqstack.adjust(network.table(), blocks=blocks, **options)
    assert_equals_dense(solution, expected)
    assert_same_tests(solution.residuals, expected)
    assert solution.residuals["redundancy"].to_numpy().sum() == pytest.approx(expected.dof)
    covariance = solution.covariance(network.names)
    np.testing.assert_allclose(covariance, expected.cofactors, rtol=1e-6, atol=1e-14)


@given(seeds, sizes, st.integers(1, 3), datums, st.integers(2, 5), st.booleans())
def test_any_partition_and_stacking_order_gives_the_batch_result(
    seed, size, pieces, datum, parts, eliminate
):
    network, options, expected = case(seed, size, pieces, datum)
    random = np.random.default_rng(seed)
    part = random.integers(parts, size=len(network.start))
    tables = [network.table(part == each) for each in np.unique(part)]
    kept = options["control"] if datum in ("fixed", "weighted") else None
    systems = neqstack.build(tables, eliminate=eliminate, control=kept)
    systems = [systems[index] for index in random.permutation(len(systems))]
    while len(systems) > 2:
        systems = [*systems[2:], neqstack.stack(systems[:2]).normals]
    solution = neqstack.stack(systems, **options)
    assert_equals_dense(solution, expected)
    redundancy = solution.tables["observation-residuals"]["redundancy"].to_numpy()
    assert redundancy.sum() == pytest.approx(expected.dof)


@given(seeds, sizes)
def test_subnetworks_with_unlike_or_no_approximate_values_stack_exactly(seed, size):
    network, options, expected = case(seed, size, 1, "minimal")
    random = np.random.default_rng(seed)
    everywhere = np.arange(len(network.names))
    part = np.arange(len(network.start)) % 3
    rough = [
        network.points(everywhere, network.truth + random.normal(0, error, network.truth.shape))
        for error in (0.1, 3000.0)
    ]
    systems = [
        neqstack.build(network.table(part == index), values)
        for index, values in enumerate([None, *rough])
        if (part == index).any()
    ]
    assert_equals_dense(neqstack.stack(systems, **options), expected)


@given(seeds, st.integers(1, 2), st.sampled_from(["TR", "TRS"]), st.integers(1, 3))
def test_conditions_beyond_the_defect_are_real_constraints(seed, pieces, conditions, blocks):
    network = random_network(seed, 3, pieces, fewest=5)
    random = np.random.default_rng(seed)
    known = network.truth + random.normal(0, 0.003, network.truth.shape)
    chosen = network.some_in_each_piece(random, least=4)
    solution = neqstack.adjust(
        network.table(),
        control=network.points(chosen, known),
        conditions=conditions,
        blocks=blocks,
        sigmas="apriori",
    )
    expected = adjust_densely(network, known, datum=chosen, conditions=conditions)
    values, sigmas = coordinates(solution)
    np.testing.assert_allclose(values, expected.values, rtol=0, atol=1e-7)
    # The conditions are linearised at values some millimetres from the truth.
    np.testing.assert_allclose(sigmas**2, expected.variances, rtol=1e-4)
    assert solution.summary["dof"] == expected.dof
    assert solution.summary["vtpv"] == pytest.approx(expected.vtpv, rel=1e-4)


@pytest.mark.parametrize("size", [1, 3])
def test_a_large_junction_is_reduced_on_several_levels(size, monkeypatch):
    monkeypatch.setattr(blocking, "LARGE_JUNCTION", 5)
    network = random_network(3, size, 2, fewest=60, most=70)
    chosen = network.some_in_each_piece(np.random.default_rng(0))
    solution = neqstack.adjust(
        network.table(), control=network.points(chosen), datum="fixed", blocks=9, sigmas="apriori"
    )
    expected = adjust_densely(network, network.truth, fixed=chosen)
    assert len(solution.summary["blocks"]) > 2
    assert_equals_dense(solution, expected)
    assert_same_tests(solution.residuals, expected)


def test_roles_decide_the_datum_of_each_piece():
    network = random_network(5, 1, 3, fewest=6)
    known = network.truth + np.random.default_rng(1).normal(0, 0.01, network.truth.shape)
    first, second, third = (np.flatnonzero(network.piece == each) for each in range(3))
    chosen = [*first[:4], *second[:2], *third[:3]]
    roles = ["fixed", "weighted", "datum", None, "weighted", "weighted", "datum", "datum", None]
    points = network.points(chosen, known, role=roles, sigma_mm=[4.0] * 9)
    expected = adjust_densely(
        network, known, first[:1], [first[1], *second[:2]], 0.004, datum=third[:2]
    )
    for solution in (
        neqstack.adjust(network.table(), control=points, sigmas="apriori"),
        neqstack.adjust(network.table(), points, sigmas="apriori"),
    ):
        assert_equals_dense(solution, expected)


def test_datum_points_pick_a_subset_of_the_control():
    network = random_network(8, 3, fewest=8)
    known = network.truth + np.random.default_rng(1).normal(0, 0.01, network.truth.shape)
    solution = neqstack.adjust(
        network.table(),
        control=network.points([0, 1, 2, 3], known),
        datum_points=",".join(network.names[[1, 3]]),
        sigmas="apriori",
    )
    assert_equals_dense(solution, adjust_densely(network, known, datum=[1, 3]))


def test_a_free_network_is_centred_on_zero_or_on_its_known_points():
    network = random_network(2, 1, fewest=9)
    alone = neqstack.adjust(network.table())
    placed = neqstack.adjust(network.table(), control=network.points([2, 5]), datum="free")
    assert "datum is free" in alone.summary["warnings"][0]
    (heights, sigmas), (shifted, same_sigmas) = coordinates(alone), coordinates(placed)
    assert heights.mean() == pytest.approx(0, abs=1e-10)
    known = np.isin(placed.points["point"].to_numpy(), network.names[[2, 5]])
    assert shifted[known].mean() == pytest.approx(network.truth[[2, 5]].mean(), abs=1e-10)
    assert np.ptp(shifted - heights) < 1e-10
    np.testing.assert_allclose(same_sigmas, sigmas)


def test_sigmas_are_scaled_by_the_variance_factor_unless_there_is_none():
    table = random_network(4, 1, fewest=9).table()
    scaled, plain = neqstack.adjust(table), neqstack.adjust(table, sigmas="apriori")
    factor = scaled.summary["variance_factor"]
    np.testing.assert_allclose(coordinates(scaled)[1], np.sqrt(factor) * coordinates(plain)[1])
    bare = neqstack.adjust({"from": ["A"], "to": ["B"], "dh_m": [1.0], "sigma_mm": [2.0]})
    assert (bare.summary["sigmas"], bare.summary["variance_factor"]) == ("apriori", None)
    np.testing.assert_allclose(coordinates(bare)[1], 0.001)
    assert bare.residuals["w"].to_pylist() == [None]


@pytest.mark.parametrize(
    ("options", "variances"),
    [
        ({}, [1.0, 9.0]),
        ({"weights": "length", "sigma_km": 2}, [16.0, 4.0]),
        ({"weights": "unit"}, [1.0, 1.0]),
    ],
)
def test_weights_give_the_weighted_mean(options, variances):
    table = {"from": ["A", "A"], "to": ["B", "B"], "dh_m": [1.0, 1.01]}
    table |= {"sigma_mm": [1, 3], "length_km": [4, 1]}
    control = {"point": ["A"], "height_m": [0.0]}
    solution = neqstack.adjust(table, control=control, sigmas="apriori", **options)
    weights = 1 / np.array(variances)
    heights, sigmas = coordinates(solution)
    assert heights[1, 0] == pytest.approx(np.average([1.0, 1.01], weights=weights), abs=1e-12)
    assert sigmas[1, 0] == pytest.approx(1e-3 / np.sqrt(weights.sum()))


def test_local_sigmas_are_the_geocentric_ones_turned():
    # On the equator at 90° east, east is -x, north is z and up is y.
    table = {"from": ["A"], "to": ["B"], "dx_m": [0.0], "dy_m": [10.0], "dz_m": [0.0]}
    table |= {"sigma_x_mm": [1], "sigma_y_mm": [2], "sigma_z_mm": [3]}
    control = {"point": ["A"], "x_m": [0.0], "y_m": [6378137.0], "z_m": [0.0]}
    points = neqstack.adjust(table, control=control, datum="fixed").points
    found = columns(points, "lon_deg", "h_m", "sigma_east_m", "sigma_north_m", "sigma_up_m")
    np.testing.assert_allclose(found[1], [90, 10, 0.001, 0.003, 0.002], atol=1e-8)


def test_a_misspelt_option_is_refused():
    with pytest.raises(neqstack.InputError, match="Did you mean datum"):
        neqstack.adjust(random_network(0, 1).table(), datun="free")


TRIANGLE = {"from": list("ABC"), "to": list("BCA"), "dh_m": [1, 2, -3.003], "sigma_mm": [1, 1, 1]}


def test_vtpv_keeps_its_digits_beside_a_huge_blunder_of_no_weight():
    blunder = {"from": ["A"], "to": ["C"], "dh_m": [1e5 + 3.002], "sigma_m": [1e5]}
    for solution in (
        neqstack.adjust(blunder, TRIANGLE),
        neqstack.stack(neqstack.build(blunder, TRIANGLE)),
    ):
        assert solution.summary["vtpv"] == pytest.approx(3 + 1, rel=1e-7)


def test_a_fixed_point_is_never_held_at_an_approximate_value():
    control = {"point": ["A", "B"], "height_m": [10, None], "role": ["fixed", "fixed"]}
    with pytest.raises(neqstack.InputError, match=r"\(B\).*no value"):
        neqstack.adjust(TRIANGLE, {"point": ["B"], "height_m": [12]}, control=control)


def test_unlike_sigmas_conflict_where_they_are_used():
    control = [{"point": ["A"], "height_m": [10], "sigma_mm": [sigma]} for sigma in (1, 100)]
    assert neqstack.adjust(TRIANGLE, control=control).summary["datum"] == "minimal"
    with pytest.raises(neqstack.InputError, match="conflicts"):
        neqstack.adjust(TRIANGLE, control=control, datum="weighted")


def test_control_without_values_does_not_become_a_free_datum():
    with pytest.raises(neqstack.UnsolvableError):
        neqstack.adjust(TRIANGLE, control={"point": ["A", "Z"], "height_m": [None, None]})


def test_doubtful_input_gets_a_notice():
    backwards = {name: column[::-1] for name, column in TRIANGLE.items()}
    assert "count double" in neqstack.adjust(TRIANGLE, backwards).summary["warnings"][0]
    loose = {"point": ["A"], "height_m": [10], "sigma_m": [300], "role": ["weighted"]}
    assert "lose digits" in neqstack.adjust(TRIANGLE, loose).summary["warnings"][0]


def test_points_to_keep_can_be_a_table():
    (system,) = neqstack.build(TRIANGLE, eliminate=True, keep={"point": ["A", "B"]})
    assert system.eliminated_points.to_pylist() == ["C"]
