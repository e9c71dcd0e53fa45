"""Series of positions as inputs, against weighted least squares in NumPy."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from pyproj import Transformer

import neqstack
from neqstack.errors import InputError, UnsolvableError

PLACES = {"A": [3800689.0, 882077.0, 5028791.0], "B": [4075580.0, 931854.0, 4801568.0]}
RATE = np.array([-0.016, 0.017, 0.010])
START = np.datetime64("2020-01-01")
XYZ = ["x_m", "y_m", "z_m"]
VELOCITY = [f"v{axis}_m_yr" for axis in "xyz"]


def series(name, days=40, seed=0):
    random, day = np.random.default_rng(seed), 20 * np.arange(days)
    sigma = random.uniform(0.001, 0.003, (days, 3))
    xyz = PLACES[name] + np.outer(day / 365.25, RATE) + sigma * random.normal(size=(days, 3))
    columns = {"point": [name] * days, "date": (START + day).astype(str)}
    columns |= dict(zip(XYZ, xyz.T, strict=True))
    return pa.table(columns | {f"sigma_{h}": s for h, s in zip(XYZ, sigma.T, strict=True)})


def shifted(table, rows, metres):
    x = table["x_m"].to_numpy().copy()
    x[rows] += metres
    return table.set_column(2, "x_m", pa.array(x))


def fitted(table, *steps):
    """Position at START and velocity as (2, 3), and their a priori sigmas."""
    years = (np.array(table["date"].to_pylist(), "datetime64[D]") - START).astype(int) / 365.25
    design = np.column_stack([np.ones(len(years)), years, *steps])
    values, sigmas = [], []
    for header in XYZ:
        x, sigma = table[header].to_numpy(), table[f"sigma_{header}"].to_numpy()
        inverse = np.linalg.pinv(design / sigma[:, None])
        values.append((inverse @ ((x - x[0]) / sigma))[:2] + np.array([x[0], 0]))
        sigmas.append(np.linalg.norm(inverse, axis=1)[:2])
    return np.transpose(values), np.transpose(sigmas)


def solved(job, *inputs, **options):
    fixed = {"velocities": True, "epoch": str(START), "sigmas": "apriori", "report": False}
    return job(*inputs, **fixed | options)


def check(solution, name, expected):
    row = next(each for each in solution.points.to_pylist() if each["point"] == name)
    for prefix, values in zip(("", "sigma_"), expected, strict=True):
        found = [[row[prefix + header] for header in headers] for headers in (XYZ, VELOCITY)]
        np.testing.assert_allclose(found, values, rtol=0, atol=2e-8)


def saved(table, path):
    pyarrow.csv.write_csv(table, path)
    return path


def test_every_route_gives_the_weighted_line(tmp_path):
    a, b = series("A"), series("B", seed=1)
    both = pa.concat_tables([a, b])
    neqstack.build(saved(both, tmp_path / "both.csv"), out=tmp_path / "built")
    for solution in (
        solved(neqstack.adjust, both, blocks=2),
        solved(neqstack.stack, a, b, helmert="T"),
        solved(neqstack.stack, *(tmp_path / "built").glob("*.h5")),
    ):
        check(solution, "A", fitted(a))
        check(solution, "B", fitted(b))
    renamed = solved(neqstack.adjust, both, exclude="A", rename={"point": ["B"], "new": ["C"]})
    assert renamed.points["point"].to_pylist() == ["C"]
    check(renamed, "C", fitted(b))


def test_one_station_with_a_break():
    table = shifted(series("A"), slice(25, None), 0.05)
    breaks = {"point": ["A"], "date": [str(START + 490)]}
    solution = solved(neqstack.adjust, table, discontinuities=breaks)
    check(solution, "A", fitted(table, np.arange(40) >= 25))


@pytest.mark.parametrize("job", [neqstack.adjust, neqstack.stack])
def test_rejection_takes_single_days(job):
    table = shifted(series("A"), [7], 0.05)
    solution = solved(job, table, series("B", seed=1), reject=5)
    assert solution.tables["rejected"]["line"].to_pylist() == [8]
    check(solution, "A", fitted(table.filter(np.arange(40) != 7)))
    by_station = solution.tables["residuals" if job is neqstack.stack else "station-residuals"]
    assert np.isfinite(by_station["w"].to_numpy()).sum() == 3 * 79


def baseline(start, end, **more):
    vector = {"dx_m": [100.0], "dy_m": [-50.0], "dz_m": [20.0]}
    return {"from": [start], "to": [end]} | vector | {f"sigma_{h}": [0.002] for h in XYZ} | more


def test_a_series_places_baselines_and_needs_no_control():
    a, b = series("A", 3), series("B", 3)
    weight = 1 / a["sigma_x_m"].to_numpy() ** 2
    control = {"point": ["B"]} | {h: [v] for h, v in zip(XYZ, PLACES["B"], strict=True)}
    for options in ({}, {"control": control}):
        points = neqstack.adjust(a, b, baseline("A", "N"), sigmas="apriori", **options).points
        row = next(each for each in points.to_pylist() if each["point"] == "N")
        assert row["x_m"] == pytest.approx(np.average(a["x_m"], weights=weight) + 100, abs=1e-7)
        assert row["sigma_x_m"] == pytest.approx((1 / weight.sum() + 0.002**2) ** 0.5)
    with pytest.raises(UnsolvableError, match=r"No control lies in 1 piece.*M, N"):
        neqstack.adjust(a, baseline("M", "N"))


def test_one_row_for_each_point_is_approximate_beside_other_observations():
    once = series("A", 1)
    rough = neqstack.adjust(once, baseline("A", "N"))
    assert rough.summary["observations"] == 3
    assert any("role with 'observed'" in each for each in rough.summary["warnings"])
    told = once.append_column("role", [["observed"]])
    assert neqstack.adjust(told, baseline("A", "N")).summary["observations"] == 6
    held = neqstack.adjust(baseline("A", "N"), control=once)
    assert held.summary["observations"] == 3
    days = series("A", 3)
    check(solved(neqstack.stack, *(days.slice(row, 1) for row in range(3))), "A", fitted(days))


def txyz2(day="20JAN01 2020.0014", correlations="0.5 0.3 0.7"):
    return f"A {day} 0.3800689E+07 882077.0 5028791.0 0.002 0.001 0.003 {correlations} 0.046\n"


def test_a_date_given_twice(tmp_path):
    table = series("A", 4)
    first = saved(table, tmp_path / "first.csv")
    twice = saved(pa.concat_tables([table, shifted(table, [2], 0.01)[2:3]]), tmp_path / "twice.csv")
    with pytest.raises(InputError, match=r"twice.csv, line 6: A on 2020-02-10 .* in line 4"):
        neqstack.adjust(twice)
    (daily := tmp_path / "A.txyz2").write_text(txyz2())
    neqstack.build(first, out=tmp_path / "built")
    for earlier in (first, *(tmp_path / "built").glob("*.h5")):
        with pytest.raises(InputError, match=r"A.txyz2, line 1: .*first.csv, line 2"):
            neqstack.stack(earlier, daily)


def test_txyz2_has_its_correlations_in_the_order_xy_yz_xz(tmp_path):
    (path := tmp_path / "any").write_text(txyz2())
    found = neqstack.read(path)
    assert found.span()[0] == "2020-01-01T12:00:00"
    expected = [[4.0, 1.0, 4.2], [1.0, 1.0, 0.9], [4.2, 0.9, 9.0]]
    np.testing.assert_allclose(found.covariance[0] * 1e6, expected)
    for row, complaint in (
        (txyz2("20FEB30 2020.1640"), "no such day"),
        (txyz2("20JAN02 2020.5000"), "disagree"),
        (txyz2(correlations="0.9 -0.9 0.9"), "positive definite"),
        (txyz2(correlations="0.5 x 0.1"), "corr_yz is 'x'"),
        (txyz2()[:40], "not a whole row"),
    ):
        path.write_text(txyz2() + row)
        with pytest.raises(InputError, match=f"line 2: .*{complaint}"):
            neqstack.read(path)


def test_tenv3_gives_back_its_own_latitude_and_longitude(tmp_path):
    """The row is NGL's, for JNAV."""
    row = (
        "JNAV 14JAN07 2014.0178 56664 1774 2 105.8 4569 0.103556 2323584 0.545521 34 0.755651 0.0 "
        "0.000935 0.000799 0.003806 -0.032156 0.034535 -0.043603"
    )
    geodetic = " 21.0045853503 -254.1560524624 34.75565"
    place = Transformer.from_crs(4979, 4978).transform(21.0045853503, 105.8439475376, 34.75565)
    path = tmp_path / "JNAV.tenv3"
    for text in (row, row + geodetic):
        path.write_text(text)
        solution = neqstack.adjust(path, sigmas="apriori")
        [point] = solution.points.to_pylist()
        np.testing.assert_allclose([point[h] for h in XYZ], place, rtol=0, atol=2e-4)
        sigmas = [point[f"sigma_{axis}_m"] for axis in ("east", "north", "up")]
        np.testing.assert_allclose(sigmas, [0.000935, 0.000799, 0.003806], rtol=1e-6)
        assert not any("plate" in each for each in solution.summary["warnings"])
    path.write_text(row.replace("0.103556", "0.303556") + geodetic)
    assert "fixed to a plate" in neqstack.read(path).source.notices[0]
