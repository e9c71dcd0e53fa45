"""Control means the same however it arrives, and what is not used is named."""

import numpy as np
import pytest

import neqstack
from neqstack.compute.threads import side_by_side
from neqstack.errors import InputError
from neqstack.geodesy.ellipsoid import to_geocentric
from neqstack.notices import collect_notices, notify
from tests.solutions import covariance_of, noisy, point_table, stations, write_solution

NAMES = list("ABCD")
LAT, LON = np.array([47.0, 47.01, 47.02, 47.005]), np.array([8.0, 8.02, 8.0, 7.98])
H, N = np.array([500.0, 520.0, 480.0, 610.0]), np.array([48.0, 48.1, 48.2, 48.3])
XYZ = to_geocentric(LAT, LON, H)
GEOID = {"point": NAMES, "geoid_m": N}


def baselines():
    start, end = np.triu_indices(4, 1)
    vectors = XYZ[end] - XYZ[start] + np.random.default_rng(1).normal(0, 0.005, (6, 3))
    table = {"from": [NAMES[at] for at in start], "to": [NAMES[at] for at in end]}
    for axis, values in zip("xyz", vectors.T, strict=True):
        table |= {f"d{axis}_m": values, f"sigma_{axis}_mm": np.full(6, 5.0)}
    return table


def positions(solution):
    return np.column_stack([solution.points[f"{axis}_m"] for axis in "xyz"])


def named(result):
    return " ".join(each["what"] for each in result.summary["unused"])


def warned(result):
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize("built", [False, True])
def test_a_fixed_point_is_held_in_any_mix_of_position_and_height(built):
    control = {
        "point": NAMES,
        "lat_deg": [LAT[0], LAT[1], None, LAT[3]],
        "lon_deg": [LON[0], LON[1], None, LON[3]],
        "h_m": [H[0], None, None, None],
        "height_m": [None, H[1] - N[1], H[2] - N[2], None],
    }
    inputs = neqstack.build(baselines(), control=control, eliminate=True) if built else baselines()
    found = neqstack.adjust(inputs, GEOID, control=control, datum="fixed")
    assert found.summary["dof"] == 18 - 3
    assert found.points["h_m"].to_numpy()[:3] == pytest.approx(H[:3], abs=1e-6)
    for column, given in (("lat_deg", LAT), ("lon_deg", LON)):
        assert found.points[column].to_numpy()[[0, 1, 3]] == pytest.approx(
            given[[0, 1, 3]], abs=1e-10
        )


def test_a_fixed_benchmark_gives_no_role_to_approximate_positions():
    control = point_table(NAMES[:3], XYZ[:3] + np.c_[[0, 0.5, np.nan]], role=["fixed", "", "fixed"])
    control["height_m"] = [None, None, H[2] - N[2]]
    found = neqstack.adjust(baselines(), GEOID, control=control)
    assert positions(found) == pytest.approx(XYZ, abs=0.02)
    assert named(found) == "control of B"
    alone = neqstack.adjust(baselines(), GEOID, control=control, datum_points="A")
    assert alone.summary["dof"] == 9 and "height of C" in named(alone)


@pytest.fixture
def series(tmp_path):
    """Three years of six stations, of which the last is seen on two days only."""
    names, start = stations(6)
    random = np.random.default_rng(2)
    velocity, files = random.normal(0, 0.02, (6, 3)), []
    for day in (0, 1, 365, 730):
        count = 6 if day < 2 else 5
        covariance = covariance_of(count, random)
        true = (start + velocity * day / 365.25)[:count]
        path = tmp_path / f"{day}.snx"
        files.append(
            write_solution(path, names[:count], noisy(true, covariance, random), covariance, day)
        )
    rates = {f"v{axis}_m_yr": each for axis, each in zip("xyz", velocity.T, strict=True)}
    return files, point_table(names, start, epoch=["2022-01-02 12:00"] * 6, **rates), velocity


def test_neither_an_unknown_nor_a_weak_velocity_defines_the_datum(series):
    files, control, velocity = series
    control["role"] = ["datum"] * 6
    for axis in "xyz":
        control[f"v{axis}_m_yr"] = [None, *control[f"v{axis}_m_yr"][1:]]
    found = neqstack.stack(files, control=control, velocities=True, epoch="2022-01-02")
    rates = np.column_stack([found.points[f"v{axis}_m_yr"] for axis in "xyz"])
    assert rates[1:5].mean(axis=0) == pytest.approx(velocity[1:5].mean(axis=0), abs=1e-9)
    assert "velocity of S005 is badly determined" in warned(found)


def test_a_free_datum_says_that_it_rests_on_a_weak_velocity(series):
    found = neqstack.stack(series[0], velocities=True, datum="free")
    assert "velocity of S005 is badly determined" in warned(found)
    assert found.summary["datum_points"] == 6


def test_control_is_the_same_as_table_sinex_and_stored_solution(series, tmp_path):
    files, control, _ = series
    neqstack.stack(files, control=control, velocities=True, out=tmp_path / "frame")
    frames = [tmp_path / "frame" / name for name in ("points.csv", "solution.snx", "solution.h5")]
    found = [positions(neqstack.stack(files[3], control=each, datum="fixed")) for each in frames]
    assert found[0] == pytest.approx(found[1], abs=1e-5)
    assert found[2] == pytest.approx(found[1], abs=1e-6)


def test_old_control_and_far_namesakes_are_noticed_in_every_form(series, tmp_path):
    files, control, _ = series
    names, start = stations(5)[0], stations(6)[1][:5].copy()
    start[0] = start[0, [1, 0, 2]]
    frame = write_solution(tmp_path / "frame.snx", names, start, 1e-6 * np.eye(15))
    neqstack.stack(frame, out=tmp_path / "frame")
    table = point_table(names, start, epoch=control["epoch"][:5])
    for each in (table, frame, tmp_path / "frame" / "solution.h5"):
        found = neqstack.stack(files[3], control=each, helmert="T")
        assert positions(found)[1:].mean(axis=0) == pytest.approx(start[1:].mean(axis=0), abs=1e-6)
        assert "control of S000: not used" in warned(found) and "2.0 years" in warned(found)
        compared = neqstack.compare(files[3], each)
        assert compared.summary["points"] == 4 and "S000" in named(compared)


def test_the_shape_of_baselines_shows_a_namesake():
    control = point_table(NAMES[:3], np.vstack([XYZ[:2], XYZ[2, [1, 0, 2]]]))
    found = neqstack.adjust(baselines(), control=control, datum="fixed")
    assert positions(found) == pytest.approx(XYZ, abs=0.02) and named(found) == "control of C"
    with pytest.raises(InputError, match="another station of the same name"):
        neqstack.adjust(baselines(), control=control, datum_points="A,C")


def test_the_datum_limit_finds_a_remote_point_that_pulls_the_datum(tmp_path):
    true = to_geocentric(
        np.array([38, 48, 50, 51, 47.0]), np.array([-5, 8, 14, 9, 13.0]), np.zeros(5)
    )
    names, given = stations(5)[0], true.copy()
    given[0] *= 1 + 0.15 / np.linalg.norm(given[0])
    day = write_solution(tmp_path / "day.snx", names, true, 1e-6 * np.eye(15))
    found = neqstack.stack(day, control=point_table(names, given), helmert="TRS", datum_limit=10)
    assert found.tables["datum"]["role"].to_pylist() == ["left out", *["datum"] * 4]
    assert positions(found) == pytest.approx(true, abs=1e-5) and "150.0 mm" in warned(found)


def test_rejected_control_leaves_the_others_their_variance(tmp_path):
    def levelled(pairs, values):
        start, end = zip(*pairs.split(), strict=True)
        return {"from": start, "to": end, "dh_m": values, "sigma_mm": [1.0] * len(values)}

    options = {"datum": "weighted", "sigmas": "apriori"}
    benchmark = {"point": ["O"], "height_m": [0.0], "sigma_mm": [10.0]}
    neqstack.adjust(levelled("OA OB OC", [1, 2, 3]), control=benchmark, out=tmp_path, **options)
    second = neqstack.adjust(
        levelled("AB BC CA", [1.0, 1.05, -2.05]),
        control=tmp_path / "solution.h5",
        reject=4,
        out=tmp_path / "second",
        **options,
    )
    control = tmp_path / "second" / "solution.h5"
    third = neqstack.adjust(levelled("AX", [1.0]), control=control, **options)
    sigmas = [each.points["sigma_height_m"][0].as_py() for each in (second, third)]
    assert sigmas[1] == pytest.approx(sigmas[0]) and sigmas[1] > 0.01


def test_the_place_of_a_benchmark_has_no_sigma():
    loop = {"from": list("ABC"), "to": list("BCA"), "dh_m": [20.002, -39.999, 20.005]}
    rough = point_table(NAMES[:3], XYZ[:3], role=["fixed", "", ""])
    found = neqstack.adjust(loop | {"sigma_mm": [2.0] * 3}, rough, _one_baseline(), GEOID)
    assert found.summary["dof"] == 1
    assert found.summary["variance_factor"] == pytest.approx(8**2 / 12, rel=1e-5)
    assert found.points["sigma_east_m"].to_pylist()[1:3] == [None, None]


def _one_baseline():
    return {name: values[2:3] for name, values in baselines().items()}


def test_notices_of_all_threads_survive_an_error():
    def task(number):
        notify(f"task {number}")
        raise MemoryError

    with collect_notices(quiet=True) as notices, pytest.raises(MemoryError):
        side_by_side(task, [0, 1])
    assert notices == ["task 0", "task 1"]


@pytest.mark.parametrize(
    "options",
    [{}, {"datum": "free"}, {"datum": "weighted"}, {"datum": "minimal", "datum_points": "A"}],
)
def test_each_control_value_changes_the_result_or_is_named(options):
    control = point_table(
        ["A", "B", "C", "Q"],
        np.vstack([XYZ[:2], np.full(3, np.nan), XYZ[3] + 50]),
        role=["fixed", "weighted", "fixed", "fixed"],
        height_m=H - N,
        sigma_mm=np.full(4, 3.0),
        **{f"v{axis}_m_yr": np.array([0.01, 0.01, np.nan, 0.01]) for axis in "xyz"},
    )
    words = {"x_m": ["control"], "height_m": ["height"], "sigma_mm": ["sigmas", "height"]}
    first = neqstack.adjust(baselines(), GEOID, control=control, **options)
    entries = [each["what"].partition(" of ")[::2] for each in first.summary["unused"]]
    for column in ("x_m", "height_m", "sigma_mm", "vx_m_yr"):
        for row in np.flatnonzero(np.isfinite(control[column])):
            accepted = [*words.get(column, ["velocity"]), *["control"] * (column != "height_m")]
            if any(what in accepted and control["point"][row] in at for what, at in entries):
                continue
            changed = control | {column: control[column] + 0.5 * (np.arange(4) == row)}
            other = neqstack.adjust(baselines(), GEOID, control=changed, **options)
            assert np.abs(positions(other) - positions(first)).max() > 1e-6, (column, row)


@pytest.mark.parametrize(
    "options",
    [
        {"distance_ppm": 2, "distance_sigma": "propagated", "refraction": 0.13, "radius": 6.4e6},
        {"refraction_formula": "bomford", "earth": "sphere", "axes": "ne", "date_order": "mdy"},
        {"reject_by": "station", "components_by": "input", "keep_constraints": True},
        {"sigma_km": 3, "weights": "unit", "epoch": "2020-01-01", "correct_overlap": True},
        {"datum_limit": 5, "parameters": "XPO", "sigmas": "apriori", "ellipsoid": "WGS84"},
    ],
)
def test_each_option_changes_the_result_or_is_named(options):
    levelling = {"from": list("ABC"), "to": list("BCA"), "dh_m": [1, 2, -3.004]}
    levelling["length_km"] = [1, 2, 3]
    for inputs in ([baselines(), point_table(NAMES, XYZ)], [levelling]):
        first = neqstack.adjust(*inputs, sigmas="aposteriori")
        for name, value in options.items():
            other = neqstack.adjust(*inputs, **{name: value})
            flag = "--" + name.replace("_", "-")
            same = other.points.equals(first.points)
            same &= other.summary["variance_factor"] == first.summary["variance_factor"]
            assert same == (flag in named(other)), flag
