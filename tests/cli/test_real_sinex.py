import json

import numpy as np
import pytest

from tests.dense import coordinates
from tests.outputs import read_csv, read_summary


@pytest.fixture
def sinex(real_data):
    return real_data / "sinex"


def estimates(path):
    """Each station's ESTIMATE values and sigmas, by a parser of the test's own."""
    data = path.read_bytes()
    if path.suffix == ".Z":
        data = pytest.importorskip("ncompress").decompress(data)
    block = data.decode("latin-1").split("SOLUTION/ESTIMATE")[1].splitlines()
    rows = sorted(
        (x[14:18], x[7:11], float(x[47:68]), float(x[69:80])) for x in block if x[7:10] == "STA"
    )
    return np.array([row[2:] for row in rows]).T.reshape(2, -1, 3)


def result(folder="result"):
    return coordinates(read_csv(f"{folder}/points.csv"))


def test_the_euref_days_give_the_official_week(run, sinex):
    days, official = (
        sorted(sinex.glob("euref-week/*.SNX")),
        sinex / "euref-week/official-weekly.csv",
    )
    assert "datum of their own" in run("stack", *days, "--control", official, "--out", "result").err
    run("stack", *days, "--control", official, "--helmert", "T", "--out", "result")
    table = read_csv(official).sort_by("point")
    expected = np.column_stack([table[name] for name in ("x_m", "y_m", "z_m")])
    assert np.abs(result()[0] - expected).max() < 0.0002
    assert read_summary("result")["warnings"] == []


@pytest.mark.parametrize("matrix", ["covariance", "normals"])
@pytest.mark.parametrize("helmert", [[], ["--helmert", "T"]])
def test_our_sinex_stacked_again_gives_the_same_solution(run, sinex, matrix, helmert):
    days = sorted(sinex.glob("euref-week/*.SNX"))
    control = ["--control", sinex / "euref-week/official-weekly.csv"]
    run("stack", *days, *control, *helmert, "--sinex-matrix", matrix, "--out", "week")
    run("stack", "week/solution.snx", *control, "--out", "result")
    np.testing.assert_allclose(result()[0], result("week")[0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(result()[1], result("week")[1], rtol=1e-5)
    assert read_summary("result")["dof"] == read_summary("week")["dof"]


@pytest.mark.parametrize("day", ["DSO120570_test.SNX.Z", "DSO120580_test.SNX.Z"])
def test_a_bernese_day_gives_its_own_estimate(run, sinex, day):
    printed = run("stack", sinex / "bernese" / day, "--datum", "minimal", "--out", "result")
    assert "datum of their own" not in printed.err
    values, sigmas = estimates(sinex / "bernese" / day)
    np.testing.assert_allclose(result()[0], values, rtol=0, atol=5e-6)
    np.testing.assert_allclose(result()[1], sigmas, rtol=0.002)


def test_auspos_with_its_constraints_gives_its_estimate(run, sinex):
    path = sinex / "covariance/STR1AUSPOS.SNX"
    run("stack", path, "--keep-constraints", "--out", "result")
    np.testing.assert_allclose(result()[0], estimates(path)[0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(result()[1], estimates(path)[1], rtol=1e-4)


def test_a_frame_places_a_day(run, sinex):
    day, frame = sinex / "bernese/DSO120570_test.SNX.Z", sinex / "frames/EPN_A_IGb08_no_COVA.SNX"
    run("stack", day, "--control", frame, "--out", "result")
    # The day and the frame are both in IGb08.
    assert np.abs(result()[0] - estimates(day)[0]).max() < 0.02


def test_datum_stations_that_need_a_post_seismic_model_are_named(run, sinex):
    day, frame = sinex / "covariance/jpl22290.snx", sinex / "frames/IGS14.ssc"
    run("stack", day, "--control", frame, "--conditions", "TR", "--out", "result")
    assert any("post-seismic" in each for each in read_summary("result")["warnings"])


def test_days_without_a_matrix_stack_on_their_sigmas(run, sinex):
    days = [sinex / f"no-matrix/igs22P2223{day}.ssc" for day in (2, 3, 4)]
    week = sinex / "no-matrix/igs22P2223.ssc"
    printed = run("stack", *days, "--control", week, "--parameters", "XPO", "--out", "result")
    assert "sigmas" in printed.err
    assert len(read_csv("result/parameters.csv")) == 3
    assert np.median(np.abs(read_csv("result/datum.csv")["residual_up_m"])) < 0.003


def test_info_reads_every_file(run, sinex):
    files = [path for path in sorted(sinex.rglob("*.*")) if path.suffix != ".csv"]
    assert {each["kind"] for each in json.loads(run("info", *files, "--json").out)} == {"SINEX"}
