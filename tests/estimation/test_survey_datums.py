"""Networks that are not linear: under every datum, and through `build` and `stack`."""

from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array

import neqstack
from neqstack.geodesy.ellipsoid import local_axes
from neqstack.network.measurements import Kind
from tests.dense import columns, coordinates
from tests.surveys import measure, points, site, survey

POLAR = [Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE]
VECTOR, PLACE = [Kind.DX, Kind.DY, Kind.DZ], [Kind.X, Kind.Y, Kind.Z]
CORE = list(permutations(range(5), 2))
TRUTH, GROUND = site(True)
ROUGH = TRUTH + np.random.default_rng(1).normal(0, 2, TRUTH.shape)

TRIANGLES = """<gama-local><network><parameters sigma-act="apriori"/><points-observations>
<point id="A" x="0" y="0" z="7" fix="xyz"/> <point id="B" x="0" y="80" fix="xy"/>
<point id="C" x="63" y="-2" adj="xy"/> <point id="far" x="900" y="900" fix="xy"/>
<obs><distance from="A" to="C" val="60" stdev="2"/><distance from="B" to="C" val="100" stdev="2"/>
<distance from="A" to="B" val="80.002" stdev="2"/></obs>
</points-observations></network></gama-local>"""


def with_spire(kinds):
    """P5 is only sighted in the plane, so its height must be held."""
    spire = measure([Kind.AZIMUTH], TRUTH, GROUND, [(0, 5), (1, 5), (2, 5)], 1, "spire")
    return [survey(measure(kinds, TRUTH, GROUND, CORE, 0, "core")), survey(spire)]


def stations(*constraints):
    """A DNA file: constrained stations are true, and the others rough."""
    lines = ["!#=DNA 3.01 STN    01.01.2020         GDA94    01.01.1994         6"]
    for number, letters in enumerate(constraints):
        position = (TRUTH if "C" in letters else ROUGH)[number]
        values = "".join(f"{each:20.4f}" for each in position)
        lines.append(f"P{number:<19}{letters} XYZ{values}")
    Path("site.stn").write_text("\n".join(lines) + "\n")
    return "site.stn"


def assert_same(found, expected):
    for key in ("observations", "unknowns", "dof", "datum", "sigmas"):
        assert found.summary[key] == expected.summary[key]
    assert found.summary["vtpv"] == pytest.approx(expected.summary["vtpv"], rel=1e-5)
    np.testing.assert_allclose(coordinates(found), coordinates(expected), rtol=0, atol=1e-6)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_loose_tie_is_felt_beside_a_held_benchmark(blocks, weighted):
    """Vectors sense no translation, so the one tie gives the place and its sigma."""
    vectors = survey(measure(VECTOR, TRUTH, GROUND, CORE))
    benchmark = measure([Kind.DH], TRUTH, GROUND, [(0, 5)], name="benchmark")
    inputs, start = [vectors, survey(benchmark)], points(ROUGH)
    if weighted:
        tie = points(TRUTH[:1], ["weighted"]) | {f"sigma_{axis}_m": [600.0] for axis in "xyz"}
        solution = neqstack.adjust(inputs, start, control=tie, blocks=blocks, sigmas="apriori")
    else:
        rows = measure(PLACE, TRUTH, GROUND, [(0, 0)], name="tie")
        inputs.append(survey(replace(rows, variance=np.full(3, 600.0**2))))
        solution = neqstack.adjust(inputs, start, blocks=blocks, sigmas="apriori")
    values, sigmas = coordinates(solution)
    np.testing.assert_allclose(values[:5], TRUTH[:5], rtol=0, atol=1e-5)
    np.testing.assert_allclose(sigmas[:5], 600.0, rtol=1e-6)


def test_a_rough_position_yields_to_conditions_that_are_asked_for_and_a_firm_one_does_not():
    vectors, start = survey(measure(VECTOR, TRUTH, GROUND, CORE)), points(TRUTH[:5])
    up = local_axes(*np.degrees(GROUND.frame.geodetic(TRUTH[:1])[0, :2]))[0, 2]
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    rows = measure(PLACE, TRUTH + 50 * east + 0.3 * up, GROUND, [(0, 0)], name="tie")
    covariance = 100.0**2 * (np.eye(3) - np.outer(up, up)) + 0.1**2 * np.outer(up, up)
    below = coo_array(np.tril(covariance, -1))
    tie = survey(replace(rows, variance=covariance.diagonal(), covariance=below))
    expected = TRUTH[:5] + 0.3 * up
    for datum in ("free", "minimal"):
        solution = neqstack.adjust(vectors, tie, start, datum=datum, out=datum)
        np.testing.assert_allclose(coordinates(solution)[0], expected, rtol=0, atol=1e-4)
        assert solution.summary["datum_defect"] == 2
        assert solution.summary["vtpv"] == pytest.approx((50 / 100) ** 2, rel=1e-4)
        assert any("acts only on the rest" in each for each in solution.summary["warnings"])
        assert_same(
            neqstack.stack(neqstack.build(vectors, tie, start), start, datum=datum), solution
        )
        again = neqstack.compare(f"{datum}/solution.h5", f"{datum}/points.csv").tables
        assert np.abs(columns(again["differences"], "east_m", "north_m")).max() < 1e-6


def test_a_plane_network_on_the_ellipsoid_follows_a_loose_tie():
    rows = survey(measure([Kind.GEODETIC_AZIMUTH, Kind.ARC], TRUTH, GROUND))
    tie = measure([Kind.LATITUDE, Kind.LONGITUDE], TRUTH, GROUND, [(0, 0)], name="tie")
    solution = neqstack.adjust(rows, survey(tie), points(ROUGH), sigmas="apriori")
    north = 6_369_620 * np.radians(0.9 * 5e-4)  # the meridian's radius at 47°, times the sigma
    np.testing.assert_allclose(solution.points["sigma_north_m"], north, rtol=2e-3)
    expected = np.degrees(GROUND.frame.geodetic(TRUTH)[:, :2])
    np.testing.assert_allclose(columns(solution.points, "lat_deg", "lon_deg"), expected, 0, 1e-8)


def test_a_free_network_names_the_stray_point_however_short_its_sight():
    truth, ground = site(False)
    truth[5] = truth[0] + [0.6, 0.8, 0]
    core = measure([Kind.DIRECTION, Kind.DISTANCE], truth, ground, CORE)
    stray = measure([Kind.AZIMUTH], truth, ground, [(0, 5), (1, 2)], name="stray")
    with pytest.raises(neqstack.UnsolvableError, match=r"do not determine P5\."):
        neqstack.adjust(survey(core), survey(stray), points(truth), datum="free")


@pytest.mark.parametrize("option", [{"check_control": True}, {"datum_limit": 500}])
def test_control_is_judged_free_of_every_constraint_and_then_applied_in_full(option):
    inputs = with_spire(POLAR), stations("CCC", "FFF", "CCC", "FCF", "CCC", "CCC")
    judged = neqstack.adjust(*inputs, **option)
    assert_same(judged, neqstack.adjust(*inputs))
    if check := judged.summary.get("control_check"):
        free = neqstack.adjust(*inputs, datum="free").summary
        assert check["free"]["dof"] == free["dof"] == 63 - 22 + 3
        assert check["free"]["vtpv"] == pytest.approx(free["vtpv"], rel=1e-4)
    else:
        assert_same(neqstack.stack(neqstack.build(*inputs), **option), judged)


@pytest.mark.parametrize("datum", [None, "free", "minimal"])
def test_a_stack_iterates_and_applies_the_constraints_of_its_files(datum):
    inputs = with_spire(POLAR), stations("CCC", "FFF", "FFF", "FCF", "FFF", "FFF")
    batch = neqstack.adjust(*inputs, datum=datum, refraction=0.13, out="batch")
    systems = neqstack.build(*inputs, eliminate=True, refraction=0.13, out="normals")
    stacked = neqstack.stack([each.name for each in systems], datum=datum, out="stacked")
    assert_same(stacked, batch)
    if datum is None:
        assert coordinates(stacked)[0][3, 1] == pytest.approx(TRUTH[3, 1], abs=1e-4)
        free = neqstack.adjust(*inputs, datum="free", refraction=0.13)
        for earlier in ("batch/solution.h5", "stacked/solution.h5"):
            assert_same(neqstack.stack(earlier), batch)
            assert_same(neqstack.stack(earlier, datum="free"), free)


def test_a_stack_holds_only_what_no_input_observes():
    levelled = survey(measure([Kind.DH], TRUTH, GROUND, [(0, 5), (1, 5)], 2, "levelled"))
    inputs, control = [*with_spire(POLAR), levelled], points(TRUTH[:2], ["fixed"] * 2)
    start = points(np.vstack([TRUTH[:2], ROUGH[2:]]))
    stacked = neqstack.stack(neqstack.build(inputs, start), control=control)
    assert_same(stacked, neqstack.adjust(inputs, start, control=control))
    np.testing.assert_allclose(coordinates(stacked)[0], TRUTH, rtol=0, atol=0.05)


def test_a_stack_takes_baselines_and_control_in_height_alone():
    vectors = dict(zip(["dx_m", "dy_m", "dz_m"], (TRUTH[[1, 5]] - TRUTH[0]).T, strict=True))
    baselines = {"from": ["P0"] * 2, "to": ["P1", "P5"], **vectors}
    baselines |= {f"sigma_{axis}_mm": [5, 5] for axis in "xyz"}
    height = GROUND.frame.geodetic(TRUTH)[2, 2] + 0.004
    known = {"point": ["P2"], "height_m": [height - 48], "geoid_m": [48.0], "role": ["fixed"]}
    control, start = [points(TRUTH[:1], ["fixed"]), known], points(ROUGH)
    polar = with_spire(POLAR)[0]
    systems = neqstack.build(baselines) + neqstack.build(polar, start)
    stacked = neqstack.stack(systems, control=control)
    assert stacked.points["h_m"][2].as_py() == pytest.approx(height, abs=1e-6)
    assert_same(stacked, neqstack.adjust(baselines, polar, start, control=control))
    assert_same(neqstack.stack(stacked, control=control), stacked)


def test_a_stack_keeps_an_earlier_rejection():
    rows = measure(POLAR, TRUTH, GROUND, seed=0)
    rows.value[40] += 0.1
    control = points(TRUTH[:2], ["fixed"] * 2)
    batch = neqstack.adjust(survey(rows), points(ROUGH), control=control, reject=4, out="batch")
    assert_same(neqstack.stack("batch/solution.h5", control=control), batch)


def test_a_gama_file_keeps_its_fixed_points_and_its_sigmas_through_a_stack():
    Path("net.gkf").write_text(TRIANGLES)
    neqstack.build("net.gkf", eliminate=True, out="normals")
    stacked = neqstack.stack("normals/net.h5")
    expected = [[0, 0], [0, 80], [60, 0], [900, 900]]
    np.testing.assert_allclose(columns(stacked.points, "x_m", "y_m"), expected, rtol=0, atol=1e-7)
    assert_same(stacked, neqstack.adjust("net.gkf"))
    assert stacked.summary["sigmas"] == "apriori"


def test_dynadjusts_urban_network_under_each_datum_and_through_a_stack(real_data):
    files = sorted((real_data / "dna/urban").glob("in.*"))
    stacked = neqstack.stack(neqstack.build(files, eliminate=True), report=False)
    assert_same(stacked, neqstack.adjust(files, report=False))
    free, minimal = (neqstack.adjust(files, datum=x, report=False) for x in ("free", "minimal"))
    assert free.summary["dof"] == minimal.summary["dof"]
    assert free.summary["vtpv"] == pytest.approx(minimal.summary["vtpv"], rel=1e-4)


def test_a_stack_refuses_what_it_cannot_make_right():
    truth, ground = site(False)
    (system,) = neqstack.build(survey(measure(POLAR, truth, ground)), points(truth))
    with pytest.raises(neqstack.InputError, match="Give the control to `build`"):
        neqstack.stack(system, control=points(truth[:2] * [-1, -1, 1], ["fixed"] * 2))
    with pytest.raises(neqstack.InputError, match="lacks the measurements"):
        neqstack.stack(replace(system, observed=()), control=points(truth + 3))
    levelled = neqstack.build(survey(measure([*POLAR, Kind.DH], TRUTH, GROUND)), points(TRUTH))
    with pytest.raises(neqstack.InputError, match="other geoid heights"):
        neqstack.stack(levelled, control=points(TRUTH) | {"geoid_m": np.arange(6.0)})


def test_a_stack_that_cannot_be_mapped_is_refused_before_it_is_summed(caplog):
    vectors = {"from": ["A"], "to": ["B"], "dx_m": [1.0], "dy_m": [2.0], "dz_m": [3.0]}
    vectors |= {f"sigma_{axis}_mm": [5] for axis in "xyz"}
    systems = neqstack.build(vectors, {"point": ["A"], "x_m": [0], "y_m": [0], "z_m": [0]})
    with caplog.at_level("INFO", "neqstack"), pytest.raises(neqstack.InputError, match="lat_deg"):
        neqstack.stack(systems, geojson=True)
    assert "stack" not in caplog.messages


@pytest.mark.parametrize("blocks", [1, 2])
def test_heights_that_are_observed_many_times_do_not_place_a_network(blocks):
    truth, ground = site(True, 8)
    sights = survey(measure(POLAR, truth, ground, seed=1))
    heights = survey(measure([Kind.HEIGHT], truth, ground, seed=2, name="heights"))
    control = points(truth[:3])
    solution = neqstack.adjust(sights, heights, points(truth), control=control, blocks=blocks)
    assert solution.summary["datum_defect"] == 3  # east, north, and the turn
    np.testing.assert_allclose(coordinates(solution)[0], truth, rtol=0, atol=0.005)
