"""Geopotential numbers and heights, against the textbook's formulas written out one by one."""

from math import radians, sin

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import neqstack
from neqstack import InputError

NAMES = ["Valley", "Hut", "Pass", "Peak", "Lake"]
LATITUDE = [46.0, 46.1, 46.2, 46.3, 46.15]
MGAL = np.array([980_600.0, 980_390.0, 980_180.0, 979_990.0, 980_520.0])
NUMBER = np.array([400.0, 1300.0, 2200.0, 3100.0, 900.0])
FIELD = {"point": NAMES, "lat_deg": LATITUDE, "gravity_mgal": MGAL}
HELD = {"point": ["Valley"], "geopotential_gpu": [400.0], "role": ["fixed"]}
KINDS = ("normal", "orthometric", "dynamic")


def loop(mgal=MGAL):
    """Error-free levelling round the mountain. A gpu is a kGal·m."""
    dh = (np.roll(NUMBER, -1) - NUMBER) / ((mgal + np.roll(mgal, -1)) / 2e6)
    return {"from": NAMES, "to": NAMES[1:] + NAMES[:1], "dh_m": dh, "length_km": [4.0] * 5}


def gamma(latitude):
    """The series of GRS80, not the closed formula that the product uses."""
    s = sin(radians(latitude)) ** 2
    return 9.7803267715 * (
        1 + 5.2790414e-3 * s + 2.32718e-5 * s**2 + 1.262e-7 * s**3 + 7e-10 * s**4
    )


def textbook(kind, number, latitude, mgal):
    a, f, m = 6378137, 0.00335281068118, 0.00344978600308
    k = 1 + f + m - 2 * f * sin(radians(latitude)) ** 2
    mean = {
        "normal": lambda h: gamma(latitude) * (1 - k * h / a + (h / a) ** 2),
        "orthometric": lambda h: (mgal + 0.0424 * h) * 1e-5,
        "dynamic": lambda h: gamma(45),
    }[kind]
    return brentq(lambda h: mean(h) * h - 10 * number, 0, 9000, xtol=1e-12)


def heights(kind, numbers=NUMBER):
    return np.array([textbook(kind, *each) for each in zip(numbers, LATITUDE, MGAL, strict=True)])


def column(solution, name):
    values = dict(zip(*solution.points.select(["point", name]).to_pydict().values(), strict=True))
    return np.array([values[point] for point in NAMES], dtype=float)


def said(solution, words):
    return any(words in each for each in solution.summary["warnings"])


def test_mountain_loop_closes_only_in_geopotential():
    assert abs(loop()["dh_m"].sum()) > 0.05
    assert neqstack.adjust(loop()).summary["vtpv"] > 100
    solution = neqstack.adjust(loop(), FIELD, control=HELD, sigmas="apriori")
    assert solution.summary["vtpv"] < 1e-12
    assert "height_m" not in solution.points.column_names
    assert_allclose(column(solution, "geopotential_gpu"), NUMBER, rtol=0, atol=1e-9)
    variance = 4e-6 * ((MGAL + np.roll(MGAL, -1)) / 2e6) ** 2
    before = np.cumsum(variance) - variance
    sigma = np.sqrt(before * (1 - before / variance.sum()))
    assert_allclose(column(solution, "sigma_geopotential_gpu"), sigma, atol=1e-12)
    for kind in KINDS:
        assert_allclose(column(solution, f"{kind}_height_m"), heights(kind), rtol=0, atol=1e-6)
        moved = heights(kind, NUMBER + sigma) - heights(kind)
        assert_allclose(column(solution, f"sigma_{kind}_height_m"), moved, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_control_in_a_named_kind_of_height(kind):
    control = {"point": ["Peak"], f"{kind}_height_m": heights(kind)[3:4], "sigma_mm": [3.0]}
    options = {"datum": "weighted", "sigmas": "apriori"}
    solution = neqstack.adjust(loop(), control=[control, FIELD], **options)
    assert_allclose(column(solution, "geopotential_gpu"), NUMBER, rtol=0, atol=1e-6)
    assert_allclose(column(solution, f"sigma_{kind}_height_m")[3], 0.003)
    plain = neqstack.adjust(loop(), control=control, **options)
    assert_allclose(column(plain, "height_m")[3], heights(kind)[3])
    assert_allclose(column(plain, "sigma_height_m")[3], 0.003)


def test_the_data_decide():
    assert "geopotential_gpu" in neqstack.adjust(loop(), control=FIELD).points.column_names
    control = {"point": ["Valley"], "height_m": [408.0]}
    plain = neqstack.adjust(loop(), FIELD, control=control)
    assert "height_m" in plain.points.column_names and said(plain, "Gravity was not used")
    with pytest.raises(InputError, match="say what height_m holds"):
        neqstack.adjust(loop(), FIELD, control=control, geopotential=True)
    two = [{"point": [NAMES[i]], f"{KINDS[i]}_height_m": [1.0]} for i in (0, 1)]
    with pytest.raises(InputError, match="mixes kinds of height"):
        neqstack.adjust(loop(), control=two)
    with pytest.raises(InputError, match="gravity of Valley differs"):
        neqstack.adjust(loop(), FIELD, FIELD | {"gravity_mgal": MGAL + 1}, control=HELD)


def test_mixed_tables_need_gravity_only_for_height_differences():
    dh = {name: each[:2] for name, each in loop().items()}
    dc = {name: each[2:] for name, each in loop().items() if name != "dh_m"}
    dc["dc_gpu"] = [900.0, -2200.0, -500.0]
    solution = neqstack.adjust(dh, dc, {"point": NAMES[:3], "gravity_mgal": MGAL[:3]}, control=HELD)
    assert_allclose(column(solution, "geopotential_gpu"), NUMBER, rtol=0, atol=1e-9)
    assert np.isnan(column(solution, "orthometric_height_m")).tolist() == [0, 0, 0, 1, 1]
    assert said(solution, "orthometric height can be given for Lake, Peak")
    assert (
        said(solution, "No normal height") and "normal_height_m" not in solution.points.schema.names
    )


def test_normal_gravity_only_when_asked():
    mgal = MGAL.copy()
    mgal[3] = 1e5 * gamma(46.3) - 0.3085 * heights("normal")[3] + 7.2e-8 * 3160**2
    field = FIELD | {"gravity_mgal": np.where(np.arange(5) == 3, np.nan, MGAL)}
    with pytest.raises(InputError, match="missing at 1 point: Peak"):
        neqstack.adjust(loop(mgal), field, control=HELD)
    solution = neqstack.adjust(loop(mgal), field, control=HELD, normal_gravity=True)
    assert said(solution, "Normal gravity stands in for measured gravity at 1 point: Peak")
    assert_allclose(column(solution, "geopotential_gpu"), NUMBER, rtol=0, atol=5e-4)
    with pytest.raises(InputError, match="needs the height of Peak"):
        neqstack.adjust(loop(mgal), field, normal_gravity=True)
    with pytest.raises(InputError, match="needs the latitude"):
        neqstack.adjust(loop(mgal), control=HELD, normal_gravity=True)


def test_stack_agrees_and_results_read_back_as_control(run):
    noisy = loop() | {"dh_m": loop()["dh_m"] + [0.003, 0, 0, 0, 0]}
    batch = neqstack.adjust(noisy, FIELD, control=HELD, out="first")
    systems = neqstack.build(noisy, FIELD, control=HELD, eliminate=True, out="normals")
    stacked = neqstack.stack(systems, FIELD, control=HELD)
    assert stacked.points.column_names == batch.points.column_names
    for name in batch.points.column_names[1:]:
        assert_allclose(column(stacked, name), column(batch, name), rtol=0, atol=1e-9)
    for control in ("first/points.csv", "first/solution.h5"):
        again = neqstack.adjust(noisy, FIELD, control=control, datum="fixed")
        assert_allclose(*(column(x, "normal_height_m") for x in (again, batch)), rtol=0, atol=2e-7)
        assert not said(again, "ignored")
    printed = run("stack", "first/solution.h5", "--control", "first/points.csv", "--out", "second")
    assert "dynamic height  mean" in printed.out


def test_weights_by_order_and_class():
    rows = loop() | {"order": ["1", "First", "2", "2", "3"], "class": ["I", "2", "I", "II", ""]}
    assert_allclose(neqstack.adjust(rows).residuals["sigma"], [1e-3, 1.4e-3, 2e-3, 2.6e-3, 4e-3])
    control = {"point": ["Hut"], "height_m": [1.0], "length_km": [9.0], "role": ["weighted"]}
    whole = neqstack.adjust(loop() | {"sigma_mm": [9] * 5}, control=control, fgcs="1-II")
    assert_allclose(whole.residuals["sigma"], [1.4e-3] * 5 + [2.1e-3])
    assert said(neqstack.adjust(loop() | {"order": [1, 2, 3, 4, 5]}), "'order' was ignored")
    with pytest.raises(InputError, match="line 1: '1 III' is an unknown order and class"):
        neqstack.adjust(rows | {"class": ["III"] * 5})
    with pytest.raises(InputError, match="--fgcs"):
        neqstack.adjust(loop(), fgcs="3", sigma_km=5)


@pytest.mark.parametrize(
    ("header", "value", "words"),
    [
        ("gravity_mgal", 9.81, "about 981,000 mgal"),
        ("gravity_mgal", -35.0, "about 981,000 mgal"),
        ("gravity_gal", 981_000.0, "about 981 gal"),
        ("gravity", 981_000.0, "has no unit.*gravity_mgal"),
    ],
)
def test_doubtful_gravity_names_the_unit(header, value, words):
    with pytest.raises(InputError, match=words):
        neqstack.adjust(loop(), {"point": NAMES, header: [value] * 5})
