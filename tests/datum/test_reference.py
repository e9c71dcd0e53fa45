"""Control and compared sides that differ in epoch, axes, datum or origin from what they meet."""

import numpy as np
import pytest
from pyproj import Transformer

import neqstack
from neqstack import InputError

CART = Transformer.from_pipeline("+proj=cart +ellps=GRS80")
VELOCITY = np.array([-0.015, 0.017, 0.030])
LOOP = {"from": [*"ABCDA"], "to": [*"BCDAC"], "dh_m": [1, 2, 1, -4, 3.0], "length_km": [1.0] * 5}
HELD = {"point": ["A"], "height_m": [100.0], "role": ["fixed"]}
SITE = np.array([[1000, 2000, 10], [1200, 2030, 14], [1230, 2240, 20], [980, 2190, 8.0]])


def xyz(lat, lon, h):
    return np.array(CART.transform(lon, lat, h))


def columns(values, prefix="", unit="m"):
    return {f"{prefix}{a}_{unit}": v for a, v in zip("xyz", np.transpose(values), strict=True)}


def table(values):
    return {"point": [*"ABCD"][: len(values)]} | columns(values)


def positions(found):
    return np.column_stack([found.points[f"{axis}_m"] for axis in "xyz"])


def warned(found):
    return " ".join(found.summary["warnings"])


def baseline(vector):
    sigmas = columns([[0.01] * 3], "sigma_")
    return {"from": ["A"], "to": ["B"], "date": ["2020-01-01"]} | columns([vector], "d") | sigmas


def sights(rows=slice(None)):
    pairs = np.array([(a, b) for a in range(4) for b in range(4) if a != b])[rows]
    east, north, up = (SITE[pairs[:, 1]] - SITE[pairs[:, 0]]).T
    level, ones = np.hypot(east, north), np.ones(len(pairs))
    return {
        "from": ["ABCD"[each] for each in pairs[:, 0]],
        "to": ["ABCD"[each] for each in pairs[:, 1]],
        "direction_deg": np.degrees(np.arctan2(east, north)) % 360,
        "zenith_deg": np.degrees(np.arctan2(level, up)),
        "slope_m": np.hypot(level, up),
    } | {f"sigma_{each}": ones for each in ("direction_mgon", "zenith_mgon", "slope_mm")}


@pytest.mark.parametrize(
    "given", [(50.5, 11.0, None), (None, None, 300.0), (50.5, 11.0, 300.0)], ids=str
)
def test_partial_control_moves_to_the_epoch(given):
    now = np.array([xyz(50, 10, 100), xyz(50.5, 11, 300)]) + 10 * VELOCITY
    control = {
        "point": ["A", "B"],
        "lat_deg": [50, given[0]],
        "lon_deg": [10, given[1]],
        "h_m": [100.0, None],
        "height_m": [None, given[2]],
        "epoch": ["2010.0"] * 2,
        "role": ["fixed"] * 2,
    }
    moving = control | columns([VELOCITY] * 2, "v", "m_yr")
    found = neqstack.adjust(baseline(now[1] - now[0]), control=moving)
    assert positions(found) == pytest.approx(now, abs=1e-4, rel=0)
    control["epoch"] = ["2020.0", "2010.0"]
    found = neqstack.adjust(baseline(now[1] - now[0]), control=control)
    assert "no velocities for B" in warned(found)


@pytest.mark.parametrize("name", ["solution.h5", "points.csv"])
def test_a_result_brings_its_axes(name, tmp_path):
    swapped = SITE[:, [1, 0, 2]]
    neqstack.adjust(sights(), control=table(swapped), axes="ne", out=tmp_path)
    control = {"control": tmp_path / name, "datum": "fixed", "datum_points": "A,B"}
    assert positions(neqstack.adjust(sights(), **control)) == pytest.approx(swapped, abs=1e-5)
    with pytest.raises(InputError, match="has the axes ne"):
        neqstack.adjust(sights(), **control, axes="en")
    with pytest.raises(InputError, match="has the axes ne"):
        neqstack.stack(neqstack.adjust(sights(), control=table(SITE)), **control)
    named = dict(zip(("east_m", "north_m", "height_m"), SITE.T, strict=True))
    found = neqstack.compare({"point": [*"ABCD"]} | named, tmp_path / name).summary
    assert [each["rms"] for each in found["statistics"].values()] == pytest.approx(
        [0] * 3, abs=1e-5
    )


def test_rows_that_an_earlier_solution_holds_are_named():
    earlier = neqstack.adjust(LOOP, control=HELD)
    grown = {key: [*LOOP[key], new] for key, new in zip(LOOP, ("C", "E", 1, 1), strict=True)}
    assert "5 duplicate rows" in warned(neqstack.adjust(grown, earlier, control=HELD))
    assert "5 duplicate rows" in warned(neqstack.adjust(grown, earlier, control=HELD, sigma_km=2))
    again = LOOP | {"dh_m": np.add(LOOP["dh_m"], 0.001)}
    assert "duplicate" not in warned(neqstack.adjust(again, earlier, control=HELD))
    earlier = neqstack.adjust(sights(slice(9)), control=table(SITE))
    assert "9 duplicate rows" in warned(neqstack.adjust(sights(), earlier, control=table(SITE)))


@pytest.mark.parametrize("name", ["solution.h5", "solution.snx", "points.csv"])
def test_weighted_control_from_the_same_observations_is_noticed(name, run):
    run("simulate", "baselines", "--points", 8, "--out", "net")
    options = {"datum": "weighted", "sinex": True, "epoch": "2024.0", "out": "old"}
    neqstack.adjust("net/baselines.csv", control="net/control.csv", **options)
    again = neqstack.adjust("net/baselines.csv", control=f"old/{name}", datum="weighted")
    assert "counts them double" in warned(again)


@pytest.mark.parametrize(
    ("latitude", "h", "said"), [(50.00001, 100, ""), (50.01, 100, "latitude"), (50, 145, "h_m")]
)
def test_geodetic_coordinates_that_contradict_the_position_are_named(latitude, h, said):
    place = xyz(50.000012, 10, 100)
    control = table([place]) | {"lat_deg": [latitude], "lon_deg": [10], "h_m": [h]}
    found = neqstack.adjust(baseline([1.0, 2, 3]), control=control)
    assert positions(found)[0] == pytest.approx(place, abs=1e-6, rel=0)
    assert (f"m from {said}" in warned(found)) == bool(said)


def test_different_vertical_datums_are_named():
    one = {"point": ["A"], "Elevation (NAVD88 m)": [100.0]}
    other = {"point": ["A", "C"], "Elevation (NGVD29 m)": [100.0, 103.0]}
    for found in (neqstack.adjust(LOOP, control=[one, other]), neqstack.compare(one, other)):
        assert "NAVD88" in warned(found) and "NGVD29" in warned(found)
    assert not warned(neqstack.compare(one, {"point": ["A"], "Elevation (NAVD 1988 m)": [1.0]}))


def test_compare_uses_latitude_and_longitude_without_h():
    a = {"point": [*"ABC"], "lat_deg": [0, 1, 2], "lon_deg": [9, 9, 9], "height_m": [1, 2, 3]}
    found = neqstack.compare(a, a | {"lat_deg": [1e-4, 1, 30], "sigma_m": [1.0] * 3})
    rows = found.tables["differences"].to_pydict()
    assert rows["point"] == ["A", "B"] and found.summary["only_in_a"]["count"] == 0
    assert rows["north_m"] == pytest.approx([6_335_439.327 * np.radians(1e-4), 0], abs=1e-5)
    assert {each["what"] for each in found.summary["unused"]} == {
        "position of C",
        "column 'sigma_m'",
    }


def test_compare_doubts_map_coordinates_and_far_heights():
    grid = table(SITE + np.array([3_500_000, 5_320_000, 0]))
    assert "map coordinates" in warned(neqstack.compare(grid, grid))
    a = {"point": [*"ABCD"], "height_m": [1, 2, 3, 4]}
    found = neqstack.compare(a, a | {"height_m": [2, 3, 4, 404]}, helmert="T")
    assert found.summary["transformation"][0]["value"] == pytest.approx(1)


def test_a_namesake_stays_out_of_a_minimal_datum():
    found = neqstack.adjust(LOOP, control={"point": [*"ABC"], "height_m": [100, 101, 503]})
    assert found.points["height_m"].to_pylist() == pytest.approx([100, 101, 103, 104])
    given = SITE.copy()
    given[3, 0] += 3000
    for rows in (slice(None), [0, 1, 2, 3, 4, 6, 7]):  # D is sighted from all, or only once
        found = neqstack.adjust(sights(rows), control=table(given))
        assert positions(found) == pytest.approx(SITE, abs=1e-5)
        assert "control of D" in warned(found)


@pytest.mark.parametrize("more", [{}, {"x_m": [1.0], "y_m": [2.0]}])
def test_a_local_z_is_a_height(more):
    found = neqstack.adjust(LOOP, control={"point": ["A"], "z_m": [7.0], "role": ["fixed"]} | more)
    assert found.points["height_m"].to_pylist() == pytest.approx([7, 8, 10, 11])


def test_doubtful_columns_and_breaks_are_named():
    more = {"dh_m": [4.0], "sigma_dh_mm": [1.0], "hi_m": [1.5], "ht_m": [1.8]}
    assert "mark to mark" in " ".join(neqstack.read(sights(slice(1)) | more).source.notices)
    for header in ("sigma_mm (95%)", "sigma (mm, 2σ)"):
        with pytest.raises(InputError, match="level of confidence"):
            neqstack.adjust({"from": ["A"], "to": ["B"], "dh_m": [1.0], header: [2.0]})
    rows = baseline([1.0, 2, 3]) | {"to": ["WTZR"]}
    breaks = {"point": ["WTZR00DEU", "POTS00DEU"], "date": ["2019-01-01"] * 2}
    found = neqstack.adjust(rows, control=table([xyz(50, 10, 0)]), discontinuities=breaks)
    assert "breaks of WTZR00DEU: not used, because no input has this name" in warned(found)
    assert "no input has: POTS00DEU." in warned(found)
