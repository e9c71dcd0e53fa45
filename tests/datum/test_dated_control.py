"""Control for stations that move and jump, against the motion that made the inputs."""

from datetime import timedelta

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from tests.solutions import START, covariance_of, point_table, stations, write_solution

NAMES, PLACES = stations(6)
RATES = np.random.default_rng(1).normal(0, 0.02, (6, 3))
RATE_COLUMNS = ["vx_m_yr", "vy_m_yr", "vz_m_yr"]
FILES = ["solution.h5", "solution.snx"]


def date(day):
    return (START + timedelta(day)).isoformat()


MOVING = {"velocities": True, "discontinuities": {"point": ["S002"], "date": [date(300)]}}


def truth(day, after):
    """S002 jumps by 6 cm on day 300."""
    return PLACES + RATES * day / 365.25 + 0.06 * after * (NAMES == "S002")[:, None]


def control(day=0, rates=RATES):
    columns = dict(zip(RATE_COLUMNS, rates.T, strict=True))
    return point_table(NAMES, truth(day, day > 300), epoch=[date(day)] * 6, **columns)


def solution_of(folder, day, shift=0.0, **more):
    covariance = covariance_of(6, np.random.default_rng(day))
    positions = truth(day + 0.5, day >= 300) + shift
    return write_solution(folder / f"{day}.snx", NAMES, positions, covariance, day, **more)


def positions(solution):
    """Of each station's last segment."""
    rows = {row["point"]: row for row in solution.points.to_pylist()}
    return np.array([[rows[name][f"{axis}_m"] for axis in "xyz"] for name in NAMES])


def said(solution, words):
    return "".join(each for each in solution.summary["warnings"] if words in each)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dated")


@pytest.fixture(scope="module")
def days(folder):
    """Three before the jump and five after. Also the solutions of all, of the early, and of one."""
    files = [solution_of(folder, day) for day in range(0, 800, 100)]
    options = {"control": control(), "report": False}
    neqstack.stack(files, out=folder / "all", **options, **MOVING)
    neqstack.stack(files[:3], out=folder / "early", **options, **MOVING)
    neqstack.stack(files[0], out=folder / "one", **options)
    return files


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize(
    ("frame", "inputs", "epoch", "after"),
    [
        ("all", slice(3), 700, False),
        ("all", slice(3, None), 0, True),
        ("early", slice(None), 700, True),
    ],
)
def test_control_meets_its_own_segment_at_any_epoch(
    folder, days, file, frame, inputs, epoch, after
):
    given = folder / frame / file
    found = neqstack.stack(days[inputs], control=given, epoch=date(epoch), **MOVING)
    np.testing.assert_allclose(positions(found), truth(epoch, after), atol=1e-5, rtol=0)
    assert not said(found, "a break lies")


@pytest.mark.parametrize("file", [*FILES, None])
def test_a_break_between_control_and_data_is_named(folder, days, file):
    given = folder / "early" / file if file else control()
    assert "of S002." in said(neqstack.stack(days[3:], control=given, **MOVING), "a break lies")
    found = neqstack.stack(days[3:], control=given, datum_points="S000,S001", **MOVING)
    assert not said(found, "a break lies")


def test_a_station_without_velocity_leaves_the_others_theirs(tmp_path):
    covariance = covariance_of(6, np.random.default_rng(0))
    files = [solution_of(tmp_path, day) for day in (0, 100, 200)]
    neqstack.stack(files, control=control(), velocities=True, out=tmp_path / "a", report=False)
    # Only the positions of S005 are left in the frame.
    lines = (tmp_path / "a" / "solution.snx").read_text().splitlines()
    first, last = lines.index("+SOLUTION/ESTIMATE"), lines.index("-SOLUTION/ESTIMATE")
    rows = [each for each in lines[first + 1 : last] if each[0] == " "]
    rows = [each[6:] for each in rows if not ("VEL" in each and "S005" in each)]
    rows = [f" {number:5}{each}" for number, each in enumerate(rows, start=1)]
    head = lines[0].replace("00036", "00033")
    frame = tmp_path / "frame.snx"
    frame.write_text("\n".join([head, lines[first], *rows, lines[last], "%ENDSNX", ""]))
    neqstack.stack(frame, out=tmp_path / "b", report=False)
    day = write_solution(tmp_path / "d.snx", NAMES, truth(280.5, False), covariance, 280)
    found = neqstack.stack(day, control=tmp_path / "b" / "solution.h5", datum_points="S000,S001")
    np.testing.assert_allclose(positions(found), truth(280.5, False), atol=1e-5, rtol=0)


@pytest.mark.parametrize("file", FILES)
def test_another_monument_of_that_name_is_no_control(tmp_path, folder, days, file):
    shift = 20.0 * (NAMES == "S003")[:, None]
    day = solution_of(tmp_path, 50, shift, domes={"S003": "55555M001"})
    found = neqstack.stack(day, control=folder / "all" / file)
    np.testing.assert_allclose(positions(found), truth(50.5, False) + shift, atol=1e-5, rtol=0)
    assert "S003" in said(found, "DOMES")


def test_an_earlier_points_csv_has_its_summarys_epoch(folder, days):
    assert said(neqstack.stack(days[2], control=folder / "one" / "points.csv"), "up to 0.5 years")


def test_a_wrong_control_velocity_is_not_passed(days):
    wrong = RATES + 0.05 * (NAMES == "S000")[:, None]
    options = MOVING | {"control": control(400, wrong), "epoch": date(400)}
    assert "m/yr: S000." in said(neqstack.stack(days, datum_limit=10, **options), "velocity")
    check = neqstack.stack(days, check_control=True, **options).summary["control_check"]
    assert check["at_fault"] == ["control"]
    assert "the velocities" in check["verdict"]


def test_breaks_that_meet_no_station_are_named(days):
    breaks = {"point": ["S002", "ELSE"], "date": [date(300)] * 2}
    rename = {"point": ["S002"], "new": ["NEW2"]}
    found = neqstack.stack(days, velocities=True, discontinuities=breaks, rename=rename)
    assert {"breaks of S002", "breaks of ELSE"} <= {e["what"] for e in found.summary["unused"]}
    assert said(found, "breaks of S002") and "1 break at stations" in said(found, "ELSE")


def test_renaming_does_not_join_two_places_in_silence(tmp_path, days):
    rename = {"point": ["S004"], "new": ["S005"]}
    with pytest.raises(InputError, match="--rename joins"):
        neqstack.stack(days[0], rename=rename)
    shift = np.outer(NAMES == "S004", truth(0.5, False)[5] - truth(0.5, False)[4] + [1.6, 0, 0])
    assert said(neqstack.stack(solution_of(tmp_path, 0, shift), rename=rename), "1.6 m apart")
