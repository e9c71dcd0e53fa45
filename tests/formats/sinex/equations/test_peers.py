"""solution.snx as another program reads it: by the format's formulas, without our comments."""

from pathlib import Path

import numpy as np
import pytest

import neqstack
from tests.formats.sinex.equations.made import read
from tests.solutions import covariance_of, noisy, point_table, sinex_epoch, stations, write_solution

NAMES, PLACES = stations(5)
BREAKS = {"point": ["S001", "S001", "S003"], "date": ["2022-06-01", "2023-01-01", "2022-06-01"]}
STILL = dict.fromkeys(("vx_m_yr", "vy_m_yr", "vz_m_yr"), np.zeros(4))
CONTROL = point_table(NAMES[:4], PLACES[:4], **STILL, epoch=["2022-01-05"] * 4)


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("days"), np.random.default_rng(0)
    covariance = covariance_of(5, random)
    return [
        write_solution(
            folder / f"{day}.snx", NAMES, noisy(PLACES, covariance, random), covariance, day
        )
        for day in (0, 100, 200, 300, 400, 500, 600)
    ]


def stacked(*inputs, **options):
    return neqstack.stack(*inputs, report=False, **options)


def assert_same_points(found, expected):
    assert found.summary["dof"] == expected.summary["dof"]
    for name in expected.points.column_names:
        if name.endswith(("_m", "_m_yr")):
            margin = (1e-5, 1e-9) if name.startswith("sigma") else (0, 1e-6)
            np.testing.assert_allclose(found.points[name], expected.points[name], *margin)


@pytest.mark.parametrize(
    ("datum", "matrix"),
    [("minimal", "covariance"), ("fixed", "covariance"), ("minimal", "normals")],
)
def test_tied_velocities_come_back_as_one(days, datum, matrix, tmp_path):
    options = {"velocities": True, "discontinuities": BREAKS, "control": CONTROL, "datum": datum}
    stacked(*days[:-1], **options, sinex_matrix=matrix, out=tmp_path)
    sinex = read(tmp_path / "solution.snx")
    assert sinex.estimate.kind.tolist() == ["STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ"] * 8
    assert sinex.apriori_matrix.form == "COVA"
    rates = sinex.estimate.value.reshape(8, 6)[:, 3:]
    np.testing.assert_array_equal(rates[[2, 3, 6]], rates[[1, 1, 5]])
    for more in ([], days[-1:]):
        both = (stacked(tmp_path / f"solution.{end}", *more, **options) for end in ("snx", "h5"))
        assert_same_points(*both)


def test_a_peer_removes_the_ties_and_the_conditions(days, tmp_path):
    options = {"velocities": True, "discontinuities": BREAKS, "datum": "minimal"}
    solution = stacked(*days, **options, control=CONTROL, out=tmp_path)
    sinex = read(tmp_path / "solution.snx")
    prior, factor = sinex.apriori_matrix.values, sinex.statistics["VARIANCE FACTOR"]
    np.testing.assert_allclose(sinex.apriori.sigma**2, prior.diagonal(), rtol=2e-5)
    reported = np.transpose([solution.points[f"sigma_{axis}_m"] for axis in "xyz"])
    np.testing.assert_allclose(sinex.estimate.sigma.reshape(8, 6)[:, :3], reported, rtol=2e-3)

    weight, some = np.linalg.inv(sinex.estimate_matrix.values), np.ix_(*[prior.diagonal() > 0] * 2)
    rhs = weight @ (sinex.estimate.value - sinex.apriori.value)
    weight[some] -= np.linalg.inv(prior[some])
    # Tie the velocities again, and hold the last station in place of the file's datum.
    column = np.arange(48).reshape(8, 6)
    column[[2, 3, 6], 3:] = column[[1, 1, 5], 3:]
    tie = np.eye(48)[column.ravel()][:, np.unique(column)[:-6]]
    known = np.append(PLACES[4], np.zeros(3))
    step = np.append(np.zeros(42), known - sinex.apriori.value[42:])
    cofactors = tie @ np.linalg.inv(factor * tie.T @ weight @ tie) @ tie.T
    values = sinex.apriori.value + step + factor * cofactors @ (rhs - weight @ step)

    last = point_table(NAMES[4:], PLACES[4:], **{name: [0.0] for name in STILL})
    expected = stacked(*days, **options | {"datum": "fixed"}, control=last).points
    columns = ["x_m", "y_m", "z_m", *STILL]
    np.testing.assert_allclose(
        values.reshape(8, 6), np.transpose([expected[c] for c in columns]), 0, 1e-6
    )


def test_geodepy_finds_a_velocity_for_each_segment(days, tmp_path):
    gnss = pytest.importorskip("geodepy.gnss")
    points = stacked(*days, velocities=True, discontinuities=BREAKS, out=tmp_path).points
    rows = gnss.read_sinex_estimate(str(tmp_path / "solution.snx"))
    assert [row[0] for row in rows] == points["point"].to_pylist()
    np.testing.assert_allclose([row[3] for row in rows], points["x_m"], 0, 1e-7)
    np.testing.assert_allclose([row[9] for row in rows], points["vx_m_yr"], 0, 1e-9)


def equipped(source, path, receiver, more=""):
    zeros = "S000  A ---- P 00:000:00000 00:000:00000"
    blocks = {
        "SITE/RECEIVER": f" {zeros} {receiver}\n{more}",
        "SITE/ANTENNA": f" {zeros} DISH            NONE 12345\n",
        "SITE/GPS_PHASE_CENTER": "".join(
            f" {kind:<15} NONE ----- 0.0918 0.0007 -.0005 0.1204 -.0003 -.0007 MODEL\n"
            for kind in ("DISH", "OTHER")
        ),
        "SITE/ECCENTRICITY": f" {zeros} UNE   0.0500   0.0000   0.0000\n",
        "SATELLITE/ID": " G001 32 1992-079A P 92:327:00000 08:290:86399 BLOCK IIA\n",
    }
    text = "".join(f"+{title}\n{rows}-{title}\n" for title, rows in blocks.items())
    path.write_text(Path(source).read_text().replace("%ENDSNX", text + "%ENDSNX"))
    return path


@pytest.mark.parametrize("end", ["h5", "snx"])
def test_equipment_passes_through_a_stack_of_stacks(days, end, tmp_path):
    files = [
        equipped(day, tmp_path / f"{at}.snx", receiver)
        for at, (day, receiver) in enumerate(zip(days, ["OLD", "OLD", "NEW", "OLD"], strict=False))
    ]
    summary = stacked(*files[:2], out=tmp_path / "a").summary
    assert [each["what"] for each in summary["unused"]] == ["SATELLITE/ID"] * 2
    assert "SATELLITE" not in str(summary["warnings"])
    stacked(tmp_path / f"a/solution.{end}", *files[2:], out=tmp_path / "b")

    def row(first, last, text):
        return f"S000  A ---- P {sinex_epoch(first)} {sinex_epoch(last)} {text}"

    assert read(tmp_path / "b/solution.snx").equipment == {
        "SITE/RECEIVER": [row(0, 101, "OLD"), row(200, 201, "NEW"), row(300, 301, "OLD")],
        "SITE/ANTENNA": [row(0, 301, "DISH            NONE 12345")],
        "SITE/GPS_PHASE_CENTER": [read(files[0]).equipment["SITE/GPS_PHASE_CENTER"][0]],
        "SITE/ECCENTRICITY": [row(0, 301, "UNE   0.0500   0.0000   0.0000")],
    }


def test_malformed_equipment_is_named_and_stops_nothing(days, tmp_path):
    summary = stacked(equipped(days[0], tmp_path / "a.snx", "OLD", " S001 what\n")).summary
    assert "1 row of SITE/RECEIVER" in [each["what"] for each in summary["unused"]]


def test_an_epoch_of_the_estimate_alone_is_written_everywhere(days, tmp_path):
    text = Path(days[0]).read_text()
    for day in (0, 1):
        text = text.replace(sinex_epoch(day), "00:000:00000")
    (tmp_path / "a.snx").write_text(text)
    stacked(tmp_path / "a.snx", out=tmp_path / "out")
    assert "00:000:00000" not in (tmp_path / "out/solution.snx").read_text()


def test_counts_without_a_square_sum_test_nothing(days, tmp_path):
    counts = f" {'NUMBER OF OBSERVATIONS':30} 9000\n {'NUMBER OF UNKNOWNS':30} 100\n"
    block = f"+SOLUTION/STATISTICS\n{counts}-SOLUTION/STATISTICS\n%ENDSNX"
    (tmp_path / "a.snx").write_text(Path(days[0]).read_text().replace("%ENDSNX", block))
    summary = stacked(tmp_path / "a.snx", out=tmp_path / "out").summary
    assert summary["dof"] == 0 and "neither a variance factor" in str(summary["warnings"])
    assert "VARIANCE FACTOR" not in read(tmp_path / "out/solution.snx").statistics


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_station_that_its_transformations_absorb_is_written(tmp_path):
    random = np.random.default_rng(1)
    files = [
        write_solution(
            tmp_path / f"{day}.snx",
            NAMES[:1],
            PLACES[:1] + day / 100,
            covariance_of(1, random),
            day,
        )
        for day in range(3)
    ]
    stacked(*files, helmert="T", out=tmp_path / "out")
    np.testing.assert_allclose(
        read(tmp_path / "out/solution.snx").estimate.value, PLACES[0], 0, 0.03
    )
