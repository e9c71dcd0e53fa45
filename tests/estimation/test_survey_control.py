"""Control in networks that are not linear: weighted, partial, and grossly wrong."""

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.geodesy.ellipsoid import local_axes, to_geocentric, to_geodetic

GON = 200 / np.pi
CONTROL = [0, 3, 5, 6, 8, 11]
_RANDOM = np.random.default_rng(1)
TRUE = np.column_stack(
    [
        1000 + 170 * (np.arange(12) % 4 + _RANDOM.uniform(-0.3, 0.3, 12)),
        5000 + 170 * (np.arange(12) // 4 + _RANDOM.uniform(-0.3, 0.3, 12)),
        _RANDOM.uniform(0, 30, 12),
    ]
)
NAMES = np.array([f"P{index:02}" for index in range(12)])
SIGMAS = {"direction_gon": 5e-4, "zenith_gon": 5e-4, "distance_m": 1e-3, "dh_m": 1e-3}
PLANE = ("direction_gon", "distance_m")


def sights(*columns):
    """From each point to its six nearest, with the same noise in a column whatever the others."""
    start = np.repeat(np.arange(12), 6)
    end = np.argsort(np.linalg.norm(TRUE[:, None] - TRUE, axis=2))[:, 1:7].ravel()
    east, north, up = (TRUE[end] - TRUE[start]).T
    exact = {
        "direction_gon": (GON * np.arctan2(east, north) - 31.0 * start) % 400,
        "zenith_gon": GON * np.arctan2(np.hypot(east, north), up),
        "distance_m": np.hypot(east, north),
        "dh_m": up,
    }
    random, table = np.random.default_rng(2), {"from": NAMES[start], "to": NAMES[end]}
    for name, sigma in SIGMAS.items():
        values = exact[name] + random.normal(0, sigma, len(start))
        if name in columns:
            table[name] = values
            table[f"sigma_{name.replace('_', '_m')}"] = np.full(len(start), 1e3 * sigma)
    return pa.table(table)


def control(values, points=CONTROL, **more):
    table = {"point": NAMES[points]}
    for name, each in zip(("x_m", "y_m", "z_m"), values[points].T, strict=False):
        table[name] = pa.array(each, from_pandas=True)
    return pa.table(table | {name: [each] * len(points) for name, each in more.items()})


def columns(solution, *names):
    points = solution.points.sort_by("point")
    return np.column_stack([points[name].to_numpy() for name in names])


@pytest.mark.parametrize("points", [CONTROL, [5]])
def test_weighted_control_on_plane_and_levelling_gives_each_as_if_alone(points):
    options = {"datum": "weighted", "sigmas": "apriori"}
    given, rough = control(TRUE, points, sigma_mm=3.0), control(TRUE, list(range(12)))
    both = neqstack.adjust(sights(*PLANE, "dh_m"), rough, control=given, **options)
    plane = neqstack.adjust(sights(*PLANE), rough, control=given, **options)
    heights = given.select(["point", "z_m", "sigma_mm"])
    heights = heights.rename_columns(["point", "height_m", "sigma_mm"])
    levelling = sights("dh_m").rename_columns(["from", "to", "dh_m", "sigma_mm"])
    levelled = neqstack.adjust(levelling, control=heights, **options)

    names = "x_m", "y_m", "sigma_x_m", "sigma_y_m"
    assert columns(both, *names) == pytest.approx(columns(plane, *names), abs=1e-6, rel=0)
    assert columns(both, "z_m", "sigma_z_m") == pytest.approx(
        columns(levelled, "height_m", "sigma_height_m"), abs=1e-6, rel=0
    )
    assert both.summary["vtpv"] == pytest.approx(plane.summary["vtpv"] + levelled.summary["vtpv"])
    assert both.summary["dof"] == plane.summary["dof"] + levelled.summary["dof"]


def verdicts(solution):
    rows = solution.tables["control-check"].to_pylist()
    return {row["point"]: row["verdict"] for row in rows if row["verdict"] != "sound"}


@pytest.mark.parametrize("vertical", ["zenith_gon", "dh_m"])
@pytest.mark.parametrize(("lacking", "wrong"), [([0, 1], 2), ([2], 0)])
def test_local_control_is_tested_in_the_coordinates_that_it_gives(vertical, lacking, wrong):
    values = TRUE.copy()
    values[5, lacking] = np.nan
    values[5, wrong] += 0.1
    given = control(values, role="fixed")
    solution = neqstack.adjust(sights(*PLANE, vertical), control=given, check_control=True)
    assert verdicts(solution) == {"P05": "suspect"}
    row = solution.tables["control-check"].to_pylist()[CONTROL.index(5)]
    assert row[f"predicted_{'xyz'[wrong]}_m"] == pytest.approx(TRUE[5, wrong], abs=0.003)
    assert np.isnan(row[f"w_{'xyz'[lacking[0]]}"])


@pytest.mark.parametrize("error", [0.0, 0.1])
def test_a_geocentric_height_is_named_as_untested_and_shows_in_the_strain(error, tmp_path):
    place = np.array([47.0]), np.array([8.0])
    true = to_geocentric(*place, np.zeros(1)) + TRUE @ local_axes(*place)[0]
    height = to_geodetic(true)[2]
    start, end = np.triu_indices(12, 1)
    vectors = true[end] - true[start] + np.random.default_rng(3).normal(0, 0.002, (66, 3))
    baselines = {"from": NAMES[start], "to": NAMES[end]}
    for axis, each in zip("xyz", vectors.T, strict=True):
        baselines |= {f"d{axis}_m": each, f"sigma_{axis}_mm": np.full(66, 2.0)}
    levelling = {"from": NAMES[:-1], "to": NAMES[1:], "dh_m": np.diff(height), "sigma_mm": [1] * 11}
    inputs = pa.table(baselines), pa.table(levelling)
    benchmark = pa.table({"point": ["P07"], "height_m": [height[7] + error], "role": ["fixed"]})
    given = [control(true, role="fixed"), benchmark]

    checked = neqstack.adjust(*inputs, control=given, check_control=True, out=tmp_path)
    check = checked.summary["control_check"]
    assert verdicts(checked) == {"P07": "untested"}
    assert check["at_fault"] == (["control"] if error else [])
    assert "P07" in check["verdict"] and "The control agrees" not in check["verdict"]
    limited = neqstack.adjust(*inputs, control=given, datum_limit=20)
    assert any("kept untested: P07" in each for each in limited.summary["warnings"])


def shifted(errors):
    values = TRUE[:, :2].copy()
    for point, error in errors.items():
        values[point, 1] += error
    return control(values, sigma_mm=2.0)


def assert_as_without(solution, errors):
    rest = [each for each in CONTROL if each not in errors]
    clean = neqstack.adjust(sights(*PLANE), control=control(TRUE[:, :2], rest))
    assert solution.summary["vtpv"] == pytest.approx(clean.summary["vtpv"], rel=1e-4)
    assert columns(solution, "x_m", "y_m") == pytest.approx(
        columns(clean, "x_m", "y_m"), abs=1e-5, rel=0
    )


@pytest.mark.parametrize("errors", [{3: 30.0}, {3: 60.0, 8: -20.0}])
def test_gross_control_casts_no_doubt_on_the_rest(errors):
    observed, given = sights(*PLANE), shifted(errors)
    checked = neqstack.adjust(observed, control=given, check_control=True, datum="minimal")
    assert verdicts(checked) == {NAMES[each]: "suspect" for each in errors}
    assert_as_without(neqstack.adjust(observed, control=given, datum_limit=15), errors)
    built = neqstack.build(observed, control=shifted({}))
    assert_as_without(neqstack.stack(built, control=given, datum_limit=15), errors)


@pytest.mark.parametrize("errors", [{3: 1000.0}, {0: -1e5}, {5: 700.0, 11: -2000.0}])
def test_gross_control_does_not_fold_the_network(errors):
    observed, given = sights(*PLANE), shifted(errors)
    limited = neqstack.adjust(observed, control=given, datum_limit=15)
    assert_as_without(limited, errors)
    assert any("does not start from it" in each for each in limited.summary["warnings"])
    rest = [NAMES[each] for each in CONTROL if each not in errors]
    assert_as_without(neqstack.adjust(observed, control=given, datum_points=rest), errors)
    checked = neqstack.adjust(observed, control=given, datum_limit=15, check_control=True)
    assert verdicts(checked) == {NAMES[each]: "suspect" for each in errors}


@pytest.mark.parametrize(
    ("option", "flag"),
    [({"datum_limit": 50}, "--datum-limit"), ({"check_control": True}, "--check-control")],
)
def test_a_fixed_backsight_is_refused_in_the_name_of_the_option(option, flag):
    observed = sights(*PLANE).to_pylist()
    observed = [row for row in observed if "P11" not in (row["from"], row["to"])] + [
        row | {"distance_m": None} for row in observed if (row["from"], row["to"]) == ("P10", "P11")
    ]
    observed, given = pa.Table.from_pylist(observed), control(TRUE[:, :2], role="fixed")
    assert neqstack.adjust(observed, control=given).summary["variance_factor"] < 2
    with pytest.raises(neqstack.UnsolvableError, match=f"P11.*backsight.*Leave out {flag}"):
        neqstack.adjust(observed, control=given, **option)


def test_a_free_datum_rests_on_derived_coordinates_too():
    observed, given = sights(*PLANE), shifted({3: 0.01})
    parts = observed.slice(0, 36), observed.slice(36)
    rough = control(TRUE[:, :2] + 0.02, [each for each in range(12) if each not in CONTROL])

    def both(*more):
        options = {"control": given, "datum": "free"}
        stacked = neqstack.stack(neqstack.build(*parts, *more, control=given), **options)
        adjusted = neqstack.adjust(*parts, *more, **options)
        return (columns(each, "x_m", "y_m") @ [1, 1j] for each in (stacked, adjusted))

    stacked, adjusted = both()  # one shape, though in two places
    assert abs(stacked[:, None] - stacked) == pytest.approx(
        abs(adjusted[:, None] - adjusted), abs=1e-6
    )
    stacked, adjusted = both(rough)
    assert abs(stacked - adjusted).max() < 1e-6
    assert abs((adjusted - TRUE[:, :2] @ [1, 1j]).sum() - (0.12 + 0.13j)) < 1e-6
