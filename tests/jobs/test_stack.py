from datetime import timedelta

import numpy as np
import pytest
import scipy.linalg

import neqstack
from neqstack.compute import spool
from neqstack.geodesy.ellipsoid import local_axes, to_geodetic
from tests.dense import columns, coordinates
from tests.solutions import START, covariance_of, noisy, point_table, stations, write_solution

NAMES, TRUTH = stations(12)
CONTROL = point_table(NAMES[:5], TRUTH[:5])
VELOCITIES = ["vx_m_yr", "vy_m_yr", "vz_m_yr"]
MAS = np.radians(1 / 3.6e6)


def similarity(positions):
    """For translations in mm, rotations in mas and scale in ppb."""
    shifts = [np.tile(1e-3 * axis, len(positions)) for axis in np.eye(3)]
    turns = [MAS * np.cross(axis, positions).ravel() for axis in np.eye(3)]
    return np.column_stack([*shifts, *turns, 1e-9 * positions.ravel()])


def week(folder, change=lambda day, positions: positions, days=7, noise=None, names=NAMES):
    """The files, and each day's positions and covariance."""
    random = np.random.default_rng(1)
    truth = stations(len(names))[1]
    files, solutions = [], []
    for day in range(days):
        covariance = covariance_of(len(names), random)
        positions = change(day, noisy(truth, (noise or {}).get(day, 1) * covariance, random))
        files.append(write_solution(folder / f"day{day}.snx", names, positions, covariance, day))
        solutions.append((positions, covariance))
    return files, solutions


def combine_densely(solutions, motions, conditions):
    """Coordinates and each input's transformation as explicit unknowns."""
    size, count = TRUTH.size, len(solutions)
    own = scipy.linalg.block_diag(*[similarity(TRUTH)[:, :motions]] * count)
    design = np.hstack([np.tile(np.eye(size), (count, 1)), own])
    weight = scipy.linalg.block_diag(*(np.linalg.inv(each) for _, each in solutions))
    misclosure = np.concatenate([(each - TRUTH).ravel() for each, _ in solutions])
    border = np.zeros((conditions, design.shape[1]))
    border[:, :15] = 1e9 * similarity(TRUTH[:5])[:, :conditions].T
    normals = np.block(
        [[design.T @ weight @ design, border.T], [border, np.zeros((conditions,) * 2)]]
    )
    cofactors = np.linalg.inv(normals)[:-conditions, :-conditions]
    found = cofactors @ design.T @ weight @ misclosure
    residual = design @ found - misclosure
    axes = scipy.linalg.block_diag(*[*local_axes(*to_geodetic(TRUTH)[:2])] * count)
    spread = weight - weight @ design @ cofactors @ design.T @ weight
    w = axes @ weight @ residual / np.sqrt(np.diag(axes @ spread @ axes.T))
    dof = len(misclosure) - len(found) + conditions
    return found, np.sqrt(np.diag(cofactors)), residual @ weight @ residual, dof, w


@pytest.mark.parametrize(("helmert", "motions"), [(None, 0), ("T", 3), ("TR", 6), ("TRS", 7)])
def test_a_week_equals_the_dense_combination(tmp_path, helmert, motions):
    def transformed(day, positions):
        amounts = np.random.default_rng(day).normal(0, 5, motions)
        return np.round(positions + (similarity(TRUTH)[:, :motions] @ amounts).reshape(-1, 3), 7)

    files, solutions = week(tmp_path, transformed)
    solution = neqstack.stack(files, control=CONTROL, helmert=helmert, sigmas="apriori")
    found, sigmas, vtpv, dof, w = combine_densely(solutions, motions, max(motions, 3))
    values, own_sigmas = coordinates(solution)
    np.testing.assert_allclose((values - TRUTH).ravel(), found[:36], rtol=0, atol=1e-7)
    np.testing.assert_allclose(own_sigmas.ravel(), sigmas[:36], rtol=1e-5)
    assert solution.summary["dof"] == dof
    assert solution.summary["vtpv"] == pytest.approx(vtpv, rel=1e-5)
    np.testing.assert_allclose(solution.residuals["w"].to_numpy(), w, atol=1e-3)
    headers = ["tx_mm", "ty_mm", "tz_mm", "rx_mas", "ry_mas", "rz_mas", "scale_ppb"][:motions]
    if headers:
        inputs = solution.tables["inputs"]
        np.testing.assert_allclose(columns(inputs, *headers).ravel(), found[36:], atol=1e-3)
        own_sigmas = columns(inputs, *(f"sigma_{each}" for each in headers)).ravel()
        np.testing.assert_allclose(own_sigmas, sigmas[36:], rtol=1e-4)
        assert solution.residuals["redundancy"].to_numpy().sum() == pytest.approx(dof)


def test_repeatability_is_the_scatter_of_the_residuals(tmp_path):
    solution = neqstack.stack(week(tmp_path)[0], control=CONTROL, helmert="T")
    residual = solution.residuals["residual"].to_numpy().reshape(7, 12, 3)
    table = solution.tables["repeatability"]
    rms = columns(table, "rms_east_m", "rms_north_m", "rms_up_m")
    np.testing.assert_allclose(rms, np.sqrt((residual**2).sum(axis=0) / 6))
    worst = columns(table, "worst_east_m", "worst_north_m", "worst_up_m")
    np.testing.assert_allclose(np.abs(worst), np.abs(residual).max(axis=0))
    assert 0.0008 < rms.mean() < 0.0012


def test_inputs_that_wait_on_disk_give_the_same(tmp_path, monkeypatch):
    files, _ = week(tmp_path)
    kept = neqstack.stack(files, control=CONTROL, helmert="T")
    monkeypatch.setattr(spool, "IN_MEMORY", 0)
    spilled = neqstack.stack(files, control=CONTROL, helmert="T")
    assert spilled.points.equals(kept.points)
    assert spilled.residuals.equals(kept.residuals)


@pytest.mark.parametrize("options", [{"reject": 5}, {"reject_mm": "10,10,20"}])
def test_a_rejected_station_is_pre_eliminated_from_its_input(tmp_path, options):
    def blunder(day, positions):
        positions[7] *= 1 + (day == 2) * 0.05 / 6.366e6
        return positions

    files, solutions = week(tmp_path, blunder)
    solution = neqstack.stack(files, control=CONTROL, helmert="T", **options)
    rejected = solution.residuals.filter(solution.residuals["rejected"]).to_pylist()
    assert {(row["file"], row["from"]) for row in rejected} == {(files[2], "S007")}
    assert rejected[2]["residual"] == pytest.approx(-0.05, abs=0.004)

    # Pre-elimination takes the station out of the covariance, not out of the weights.
    positions, covariance = solutions[2]
    rows = np.repeat(NAMES != "S007", 3)
    write_solution(
        files[2], np.delete(NAMES, 7), np.delete(positions, 7, 0), covariance[rows][:, rows], 2
    )
    expected = neqstack.stack(files, control=CONTROL, helmert="T")
    np.testing.assert_allclose(coordinates(solution), coordinates(expected), rtol=0, atol=2e-8)
    assert solution.summary["dof"] == expected.summary["dof"]


def test_neither_of_two_inputs_is_blamed(tmp_path):
    files, _ = week(tmp_path, lambda day, p: p + 0.05 * day * (np.arange(12) == 7)[:, None], days=2)
    solution = neqstack.stack(files, control=CONTROL, reject=5)
    assert solution.summary["outliers"]["rejected"] == 0
    assert any("not rejected" in each and "S007" in each for each in solution.summary["warnings"])


def test_variance_components_find_the_noisy_day(tmp_path):
    files, _ = week(tmp_path, noise={3: 9}, names=stations(60)[0])
    solution = neqstack.stack(files, helmert="T", variance_components=True)
    factors = solution.tables["inputs"]["applied_factor"].to_numpy()
    np.testing.assert_allclose(factors, [1, 1, 1, 9, 1, 1, 1], rtol=0.35)  # 3 sigma at 150 dof
    assert solution.summary["variance_factor"] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("metres", [4, 4000])
def test_one_station_in_two_places_names_both_files(tmp_path, metres):
    files, _ = week(
        tmp_path, lambda day, p: p + metres * (day == 4) * (np.arange(12) == 7)[:, None]
    )
    with pytest.raises(neqstack.InputError, match=r"S007 lies .* apart in .*day.*day") as error:
        neqstack.stack(files)
    assert "day4.snx" in str(error.value)


@pytest.mark.parametrize("datum", ["minimal", "fixed"])
def test_a_datum_station_past_the_limit_is_left_out(tmp_path, datum):
    files, _ = week(tmp_path)
    wrong = point_table(NAMES[:5], TRUTH[:5] + 0.04 * (np.arange(5) == 1)[:, None])
    solution = neqstack.stack(files, control=wrong, datum=datum, datum_limit=10)
    expected = neqstack.stack(files, control=wrong, datum=datum, datum_points=NAMES[[0, 2, 3, 4]])
    np.testing.assert_allclose(coordinates(solution), coordinates(expected), rtol=0, atol=1e-9)
    assert any("left out of the datum: S001" in each for each in solution.summary["warnings"])
    assert solution.summary["datum_residuals"]["left_out"] == ["S001"]


@pytest.fixture(scope="module")
def two_years(tmp_path_factory):
    """104 weeks. S008 jumps at the start of week 40, and S011 is seen once."""
    folder, random = tmp_path_factory.mktemp("weeks"), np.random.default_rng(5)
    velocity = np.array([-0.014, 0.018, 0.010]) + random.normal(0, 0.003, TRUTH.shape)
    files = []
    for number in range(104):
        count = 12 if number == 9 else 11
        positions = TRUTH + velocity * (7 * number + 3.5) / 365.25
        positions[8] += (number >= 40) * np.array([0.03, -0.02, 0.04])
        covariance = covariance_of(count, random)
        positions = noisy(positions[:count], covariance, random)
        path = folder / f"week{number}.snx"
        files.append(write_solution(path, NAMES[:count], positions, covariance, 7 * number, 7))
    control = CONTROL | dict(zip(VELOCITIES, velocity[:5].T, strict=True))
    options = {
        "control": control | {"epoch": [START.date().isoformat()] * 5},
        "discontinuities": {"point": ["S008"], "date": [(START + timedelta(280)).isoformat()]},
        "velocities": True,
        "helmert": "T",
        "epoch": "2023-01-02",
    }
    return files, velocity, options


def test_two_years_with_a_break_give_the_true_velocities(two_years):
    files, velocity, options = two_years
    solution = neqstack.stack(files, **options)
    points = solution.points
    rows = [*range(9), 8, 9, 10]
    assert points["point"].to_pylist() == NAMES[rows].tolist()
    assert any("S011" in each for each in solution.summary["warnings"])
    found = columns(points, *VELOCITIES)
    misses = (found - velocity[rows]) / columns(points, *(f"sigma_{v}" for v in VELOCITIES))
    assert np.abs(misses).max() < 3
    assert 0.6 < misses.std() < 1.4
    values, sigmas = coordinates(solution)
    expected = TRUTH[rows] + velocity[rows] * 365 / 365.25
    expected[9] += [0.03, -0.02, 0.04]
    assert (np.abs(values - expected) < 3.5 * sigmas).all()
    np.testing.assert_array_equal(found[8], found[9])
    assert solution.summary["dof"] == 104 * (33 - 3) - 3 * (12 + 11) + 6
    assert solution.summary["global_test"]["passed"]

    apart = neqstack.stack(files, **options, separate_velocities=True)
    assert apart.summary["dof"] == solution.summary["dof"] - 3


@pytest.mark.parametrize("file", ["solution.h5", "solution.snx"])
def test_a_velocity_solution_can_be_extended_at_another_epoch(two_years, tmp_path, file):
    files, _, options = two_years
    files = files[20:60]
    whole = neqstack.stack(files, **options)
    neqstack.stack(files[:30], **(options | {"epoch": 2022.5}), out=tmp_path)
    extended = neqstack.stack(tmp_path / file, files[30:], **options)
    np.testing.assert_allclose(coordinates(extended), coordinates(whole), rtol=0, atol=1e-6)
    found, expected = (columns(each.points, *VELOCITIES) for each in (extended, whole))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
    assert extended.summary["dof"] == whole.summary["dof"]


def test_a_week_with_a_break_inside_does_not_count_for_that_station(two_years):
    files, _, options = two_years
    breaks = {"point": ["S008"], "date": [(START + timedelta(283)).isoformat()]}
    solution = neqstack.stack(files[35:45], **(options | {"discontinuities": breaks}))
    assert any("week40.snx: a break" in each for each in solution.summary["warnings"])
    assert solution.tables["repeatability"]["inputs"].to_pylist()[8] == 9


def test_a_break_finds_its_station_in_any_case(two_years):
    files, _, options = two_years
    breaks = options["discontinuities"] | {"point": ["s008"]}
    solution = neqstack.stack(files[35:45], **(options | {"discontinuities": breaks}))
    assert solution.points.equals(neqstack.stack(files[35:45], **options).points)
    assert any("another case" in each for each in solution.summary["warnings"])


def test_a_break_within_an_earlier_velocity_solution_takes_its_station_out(two_years):
    files, velocity, options = two_years
    earlier = neqstack.stack(files[10:60], **(options | {"discontinuities": None}))
    solution = neqstack.stack(earlier, files[60:], **options)
    assert any("a break falls within the data of S008" in x for x in solution.summary["warnings"])
    np.testing.assert_allclose(columns(solution.points, *VELOCITIES)[8], velocity[8], atol=0.002)


def test_the_epoch_does_not_change_which_segment_of_a_frame_applies(two_years, tmp_path):
    files, _, options = two_years
    neqstack.stack(files[20:60], **options, out=tmp_path)
    frame = options | {"control": tmp_path / "solution.snx"}
    early, late = (neqstack.stack(files[20:35], **(frame | {"epoch": x})) for x in (2022.0, 2024.0))
    moved = coordinates(early)[0] + columns(early.points, *VELOCITIES) * 730 / 365.25
    np.testing.assert_allclose(coordinates(late)[0], moved, rtol=0, atol=1e-7)


def test_days_are_refused_beside_their_own_week(tmp_path):
    files, _ = week(tmp_path, days=2)
    neqstack.stack(files, out=tmp_path / "week")
    with pytest.raises(neqstack.InputError, match="twice"):
        neqstack.stack(files[0], tmp_path / "week/solution.snx")
