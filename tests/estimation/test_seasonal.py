"""Who gets seasonal terms, and what becomes of them. tests/routes checks their values."""

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.jobs.info import describe
from neqstack.options.jobs import ReadOptions
from neqstack.simulate.weeks import simulate_weeks
from tests.routes.reference import YEAR, east_north_up, waves

WEEKS = simulate_weeks(5, 120, present=1.0, seasons=True)
SOLUTIONS = [WEEKS.solution(week) for week in range(0, 120, 8)]
PLACE = np.array([4331297.0, 567556.0, 4633134.0])


def said(solution):
    return " ".join(solution.summary["warnings"])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("seasonal")
    options = {"helmert": "T", "control": WEEKS.control(), "report": False}
    return out, neqstack.stack(SOLUTIONS, seasonal=True, out=out, **options)


def test_a_station_needs_a_long_span_and_well_spread_epochs():
    days = {
        "GOOD": np.arange(0, 900, 40),
        "SHRT": np.arange(0, 500, 20),
        "FEW0": np.arange(0, 800, 80),
        "QRTR": np.rint(np.arange(16) * 365.25 / 4).astype(int),
        "SUMR": np.add.outer(365 * np.arange(4), np.arange(0, 120, 15)).ravel(),
    }
    point = np.repeat(list(days), [len(each) for each in days.values()])
    dates = np.datetime64("2018-03-01") + np.concatenate(list(days.values()))
    design = np.column_stack([np.ones(len(dates)), (dates - dates[0]) / YEAR, waves(dates).T])
    random = np.random.default_rng(0)
    moves = design @ random.normal(0, 0.004, (6, 3)) + random.normal(0, 0.001, (len(dates), 3))
    table = {"point": point, "date": dates.astype(str)}
    for axis, values in zip("xyz", (PLACE + moves).T, strict=True):
        table |= {f"{axis}_m": values, f"sigma_{axis}_m": np.full(len(dates), 0.001)}
    solution = neqstack.stack(table, seasonal=True, report=False)

    assert "less than 1.5 years: SHRT." in said(solution)
    assert "too little of a year: FEW0, QRTR, SUMR." in said(solution)
    (row,) = solution.tables["seasonal"].to_pylist()
    own = point == "GOOD"
    up = np.linalg.lstsq(design[own], moves[own] @ east_north_up(PLACE)[2])[0]
    assert row["semiannual_sin_up_m"] == pytest.approx(up[5], abs=1e-8)
    assert row["annual_amplitude_up_m"] == pytest.approx(np.hypot(*up[2:4]), abs=1e-8)
    assert solution.summary["dof"] == 3 * (len(dates) - 2 * len(days) - 4)


def test_the_repeatability_counts_the_waves(stored):
    solution = stored[1]
    rows = solution.residuals.to_pylist()
    up = [row["residual"] for row in rows if (row["from"], row["kind"]) == ("AAAB", "up")]
    found = solution.tables["repeatability"]["rms_up_m"][1].as_py()
    assert found == pytest.approx(np.sqrt(np.sum(np.square(up)) / (len(SOLUTIONS) - 6)))
    assert "parameters" not in solution.tables
    assert describe(str(stored[0] / "solution.h5"), ReadOptions())["datum_defect"] == 18


@pytest.mark.parametrize("name", ["solution.snx", "solution.h5"])
def test_a_stored_solution_gives_its_positions_without_the_seasons(stored, name):
    (out, solution), epoch = stored, stored[1].points["epoch"][0].as_py()
    options = {"control": out / name, "datum": "fixed", "report": False, "epoch": epoch}
    held = neqstack.stack(SOLUTIONS[::7], velocities=True, **options)
    assert "seasonal terms of AAAA" in said(held)
    for column in ("x_m", "vz_m_yr"):
        np.testing.assert_allclose(held.points[column], solution.points[column], rtol=0, atol=1e-7)


def test_the_seasonal_conditions_come_off_the_sinex_file_again(stored):
    options = {"control": WEEKS.truth().slice(1, 3), "report": False}
    direct = neqstack.stack(SOLUTIONS, seasonal=True, helmert="T", **options)
    again = neqstack.stack(stored[0] / "solution.snx", **options)
    assert again.summary["dof"] == direct.summary["dof"]
    for column in direct.tables["seasonal"].column_names[1:]:
        found, expected = (each.tables["seasonal"][column] for each in (again, direct))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


def test_what_a_stored_solution_no_longer_holds_is_refused(stored):
    with pytest.raises(InputError, match="has seasonal terms, and senses these motions"):
        neqstack.stack(stored[0] / "solution.h5", WEEKS.solution(119), helmert="TRS")
    linear = neqstack.stack(SOLUTIONS[:2], seasonal=True, report=False)
    assert not len(linear.tables["seasonal"])
    with pytest.raises(InputError, match="velocities but no seasonal terms"):
        neqstack.stack(linear.normals, SOLUTIONS[2], seasonal=True)
