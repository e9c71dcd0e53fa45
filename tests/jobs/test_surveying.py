from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

import neqstack
from neqstack.network.measurements import Kind
from neqstack.network.models import compute, wrapped
from tests.dense import columns, coordinates
from tests.surveys import measure, points, site, survey

POLAR = [Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE]
FIXED = ["fixed", "fixed"]
frames = pytest.mark.parametrize("curved", [False, True], ids=["flat", "ellipsoid"])


def rough(positions, error, exact=0):
    moved = positions + np.random.default_rng(1).normal(0, error, positions.shape)
    return np.vstack([positions[:exact], moved[exact:]])


@frames
@pytest.mark.parametrize("blocks", [1, 3])
def test_gauss_newton_finds_the_minimum_that_a_general_optimiser_finds(curved, blocks):
    truth, ground = site(curved)
    rows = measure([*POLAR, Kind.DH, Kind.ANGLE], truth, ground, seed=0)

    def residuals(unknowns):
        positions = truth + np.vstack([np.zeros((2, 3)), unknowns[:12].reshape(4, 3)])
        turned = (61.0 * np.arange(6) + unknowns[12:])[rows.start] * (rows.kind == Kind.DIRECTION)
        misses = wrapped(compute(rows, positions, ground)[0] - turned - rows.value, rows.kind)
        return misses / np.sqrt(rows.variance)

    def slopes(unknowns):
        return np.column_stack(
            [(residuals(unknowns + h) - residuals(unknowns - h)) / 0.02 for h in 0.01 * np.eye(18)]
        )

    best = least_squares(residuals, np.zeros(18), slopes, method="lm")
    solution = neqstack.adjust(
        survey(rows), points(rough(truth, 3, 2), FIXED), blocks=blocks, sigmas="apriori"
    )
    values, sigmas = coordinates(solution)
    np.testing.assert_allclose((values - truth)[2:].ravel(), best.x[:12], rtol=0, atol=1e-7)
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_allclose(sigmas[2:].ravel(), np.sqrt(covariance.diagonal()[:12]), rtol=1e-5)
    assert solution.summary["vtpv"] == pytest.approx(2 * best.cost, rel=1e-5)
    assert solution.residuals["redundancy"].to_numpy().sum() == pytest.approx(len(rows) - 18)
    if not curved:
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        expected = [*np.sqrt(variances[::-1]), np.degrees(np.arctan2(*axes[:, 1])) % 180]
        found = columns(
            solution.points, "ellipse_major_m", "ellipse_minor_m", "ellipse_azimuth_deg"
        )
        np.testing.assert_allclose(found[2], expected, rtol=1e-4)


@frames
@pytest.mark.parametrize(
    ("kinds", "absolute", "roles", "defect"),
    [
        (POLAR, [], [], 4),
        ([Kind.SLOPE], [], [], 6),
        ([Kind.DIRECTION, Kind.ZENITH], [], [], 5),
        ([*POLAR, Kind.AZIMUTH], [], [], 3),
        (POLAR, [], ["fixed", "datum", "datum"], 1),
        (POLAR, [Kind.HEIGHT], [], 3),
        (POLAR, [Kind.X, Kind.Y, Kind.Z], [], 0),
    ],
)
def test_the_datum_defect_follows_from_the_observations(curved, kinds, absolute, roles, defect):
    truth, ground = site(curved)
    inputs = [survey(measure(kinds, truth, ground))]
    if absolute:
        inputs.append(survey(measure(absolute, truth, ground, [(0, 0), (3, 3)], name="known")))
    solution = neqstack.adjust(inputs, points(rough(truth, 0.02), roles), sigmas="apriori")
    assert solution.summary["datum_defect"] == defect
    assert solution.summary["vtpv"] < 1e-3
    assert solution.residuals["redundancy"].to_numpy().sum() == pytest.approx(
        solution.summary["dof"], abs=1e-4
    )
    assert np.abs(coordinates(solution)[0] - truth).max() < 0.1


@frames
def test_a_point_on_one_direction_is_named(curved):
    truth, ground = site(curved)
    core = measure(POLAR, truth, ground, [(a, b) for a in range(5) for b in range(5) if a != b])
    stray = measure([Kind.AZIMUTH, Kind.ZENITH], truth, ground, [(0, 5)], name="stray")
    with pytest.raises(neqstack.UnsolvableError, match="do not determine P5"):
        neqstack.adjust(survey(core), survey(stray), points(truth, FIXED))


def test_distances_that_cannot_meet_diverge():
    truth, ground = np.array([[0, 0, 0], [100, 0, 0], [50, 30, 0.0]]), site(False, 3)[1]
    rows = measure([Kind.DISTANCE], truth, ground, [(0, 2), (1, 2)])
    with pytest.raises(neqstack.UnsolvableError, match="P2"):
        neqstack.adjust(survey(replace(rows, value=np.full(2, 40.0))), points(truth, FIXED))


@frames
def test_subnetworks_stack_if_they_are_linearised_alike(curved, tmp_path):
    truth, ground = site(curved, 8)
    groups = [range(5), range(3, 8)]
    links = [[(a, b) for a in group for b in group if a != b] for group in groups]
    parts = [
        survey(measure(POLAR, truth, ground, each, at, f"part{at}"))
        for at, each in enumerate(links)
    ]
    start, control = points(rough(truth, 0.005)), points(truth[:2], FIXED)
    systems = neqstack.build(parts, start, control=control, eliminate=True, out=tmp_path)
    stacked = neqstack.stack([each.name for each in systems], control=control)
    batch = neqstack.adjust(parts, start, control=control)
    np.testing.assert_allclose(coordinates(stacked), coordinates(batch), rtol=0, atol=2e-6)
    assert stacked.summary["dof"] == batch.summary["dof"]
    assert stacked.summary["warnings"] == []

    apart = [
        neqstack.build(part, points(rough(truth, error)))
        for part, error in zip(parts, (0, 3), strict=True)
    ]
    with pytest.raises(neqstack.InputError, match=r"part1 and part0 are too far apart at P3, P4"):
        neqstack.stack(apart)


@frames
def test_a_blunder_in_a_zenith_angle_is_removed(curved):
    truth, ground = site(curved)
    rows = measure(POLAR, truth, ground, seed=0)
    rows.value[40] += 0.1
    (blunder,) = neqstack.adjust(survey(rows), points(truth, FIXED), reject=4).summary["rejected"]
    assert (blunder["line"], blunder["kind"]) == (41, "zenith")
    assert blunder["error"] == pytest.approx(0.1, abs=0.002)


@pytest.mark.parametrize(
    ("law", "sigma"), [("additive", 0.0035), ("propagated", np.hypot(1e-3, 25e-4))]
)
def test_a_distance_sigma_grows_by_its_law(law, sigma):
    truth = np.array([[0, 0, 0], [300, 400, 0.0]])
    rows = measure([Kind.DISTANCE], truth, site(False, 2)[1])
    solution = neqstack.adjust(survey(rows), points(truth), distance_ppm=5, distance_sigma=law)
    np.testing.assert_allclose(solution.residuals["sigma"].to_numpy(), sigma)
    assert solution.summary["options"]["used"]["distance_sigma"] == law


def test_levelling_joins_baselines_through_the_geoid():
    truth, ground = site(True, 4)
    geoid = np.array([48.0, 48.1, 47.9, 48.05])
    names, height = (
        [f"P{number}" for number in range(4)],
        ground.frame.geodetic(truth)[:, 2] - geoid,
    )
    vectors = dict(zip(["dx_m", "dy_m", "dz_m"], (truth[1:3] - truth[0]).T, strict=True))
    baselines = {"from": ["P0"] * 2, "to": names[1:3], **vectors}
    baselines |= {f"sigma_{axis}_mm": [5, 5] for axis in "xyz"}
    levelling = {"from": names[:3], "to": names[1:], "dh_m": np.diff(height), "sigma_mm": [0.5] * 3}
    known = points(rough(truth, 0.2, 1), ["fixed"]) | {"geoid_m": geoid}
    solution = neqstack.adjust(baselines, levelling, known, sigmas="apriori")
    np.testing.assert_allclose(solution.points["h_m"].to_numpy() - geoid, height, rtol=0, atol=1e-6)
    assert solution.summary["dof"] == 2
    assert any(
        "latitude and longitude" in each and "P3" in each for each in solution.summary["warnings"]
    )
    assert solution.points["sigma_up_m"][1].as_py() < 0.0005


@pytest.mark.parametrize("kinds", [[Kind.DISTANCE], [Kind.DH]], ids=["plane", "benchmark"])
def test_a_coordinate_that_is_held_for_want_of_observations_does_not_tie_the_datum(kinds):
    truth, ground = site(True)
    core = measure(POLAR, truth, ground, [(a, b) for a in range(5) for b in range(5) if a != b])
    stray = measure(kinds, truth, ground, [(0, 5), (1, 5), (2, 5)], name="stray")
    start = truth.copy()
    start[5] += 0.5
    solution = neqstack.adjust(survey(core), survey(stray), points(start, ["datum"] * 4))
    assert solution.summary["datum_defect"] == 4
    np.testing.assert_allclose(coordinates(solution)[0][:5], truth[:5], rtol=0, atol=1e-4)


def test_a_free_plane_network_on_the_ellipsoid_has_a_defect_of_three():
    truth, ground = site(True)
    rows = measure([Kind.DIRECTION, Kind.DISTANCE], truth, ground)
    solution = neqstack.adjust(survey(rows), points(truth))
    assert (solution.summary["datum_defect"], solution.summary["dof"]) == (3, 60 - 18 + 3)


@frames
def test_one_fixed_point_leaves_the_turn_to_all_the_others(curved):
    truth, ground = site(curved)
    rows, start = survey(measure(POLAR, truth, ground, seed=0)), rough(truth, 0.05)
    solution = neqstack.adjust(rows, points(start, ["fixed"]))
    expected = neqstack.adjust(rows, points(start, ["fixed", *["datum"] * 5]))
    assert solution.summary["datum_defect"] == 1
    np.testing.assert_allclose(coordinates(solution), coordinates(expected), rtol=0, atol=1e-8)


@pytest.mark.parametrize(("row", "error"), [(7, 200.0), (40, 10.0), (70, 100.0)])
def test_a_gross_error_takes_no_sound_observation_with_it(row, error):
    truth, ground = site(False)
    rows = measure(POLAR, truth, ground, seed=0)
    rows.value[row] += error
    solution = neqstack.adjust(survey(rows), points(truth, FIXED), reject=4)
    assert [each["line"] for each in solution.summary["rejected"]] == [row + 1]


def test_the_control_of_a_plane_network_can_be_checked():
    truth, ground = site(False)
    rows = measure([Kind.DIRECTION, Kind.DISTANCE], truth, ground, seed=0)
    known = truth + 0.1 * (np.arange(6) == 2)[:, None]
    solution = neqstack.adjust(survey(rows), points(known, ["fixed"] * 5), check_control=True)
    assert solution.summary["control_check"]["suspect"] == ["P2"]
