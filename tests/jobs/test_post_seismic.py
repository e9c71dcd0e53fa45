"""What tests/routes leaves of `--post-seismic`: files, control, and stored solutions."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.formats.sinex.equations.relaxation import models_from
from tests.routes.reference import east_north_up
from tests.solutions import (
    START,
    point_table,
    relaxed,
    relaxed_covariance,
    stations,
    write_models,
    write_solution,
)

NAMES, TRUTH = stations(5)
SPEED = np.array([0.01, -0.02, 0.015])
TERMS = [("LOG_E", 100, 0.2, 0.5), ("EXP_N", 100, -0.1, 0.25), ("LOG_E", 100, 0.05, 2.0)]
MODELS = {"S001": (TERMS, 0.01), "FARR": (TERMS, 0.01)}
AXES = east_north_up(TRUTH[1])
DAYS = (0, 200, 400, 600)
FRAME = point_table(NAMES, TRUTH, epoch=["2022-01-02"] * 5) | {
    f"v{axis}_m_yr": [speed] * 5 for axis, speed in zip("xyz", SPEED, strict=True)
}
LINEAR = {"velocities": True, "epoch": "2022-01-02", "sigmas": "apriori", "report": False}


def at(day):
    """Where the stations are."""
    positions = TRUTH + day / 365.25 * SPEED
    positions[1] += relaxed(TERMS, day) @ AXES
    return positions


def date_of(day):
    return str(np.datetime64(START, "s") + np.timedelta64(round(day * 86_400), "s"))


def xyz(solution, header="{}_m"):
    return np.column_stack([solution.points[header.format(axis)] for axis in "xyz"])


def assert_linear(solution):
    assert np.abs(xyz(solution)[:5] - TRUTH).max() < 1e-6
    assert np.abs(xyz(solution, "v{}_m_yr")[:5] - SPEED).max() < 1e-6


def said(result, words):
    return any(words in each for each in result.summary["warnings"])


@pytest.fixture
def weeks(run):
    write_models("psd.snx", MODELS)
    return [write_solution(f"{x}.snx", NAMES, at(x + 0.5), 1e-6 * np.eye(15), x) for x in DAYS]


def test_offsets_and_sigmas_are_those_of_itrf2020(real_data):
    models = models_from(neqstack.read(real_data / "sinex/frames/ITRF2020-psd-gnss.snx"))
    rows = list(csv.DictReader((real_data / "series/expected-psd.csv").read_text().splitlines()))
    year, day, second = np.array([row["epoch"].split(":") for row in rows], int).T
    epochs = ((year + 30) % 100).astype("M8[Y]").astype("M8[s]") + (day - 1) * 86_400 + second
    station = np.array([models.point.tolist().index(row["station"]) for row in rows])
    local, covariance = models.local(station, epochs)
    found = [
        local,
        np.sqrt(np.einsum("nii->ni", covariance)),
        models.geocentric(station, epochs)[0],
    ]
    expected = np.array([list(row.values())[4:] for row in rows], float)
    assert np.abs(1000 * np.hstack(found) - expected).max() < 0.01


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (" 2.50000000000000E-01", "-2.50000000000000E-01", "line 10: TEXP_N of S001 .* above zero"),
        (" 2.50000000000000E-01", " 0.00000000000000E+00", "line 10: TEXP_N of S001 .* above zero"),
        ("TLOG_E", "OTHERS", "line 7: ALOG_E of S001 comes without its relaxation time"),
        ("AEXP_N", "OTHERS", "line 10: TEXP_N of S001 comes without its amplitude"),
        ("AEXP_N", "AEXP_X", "line 9: AEXP_X of S001 names no component"),
    ],
)
def test_a_faulty_model_is_refused_at_its_line(weeks, old, new, complaint):
    Path("psd.snx").write_text(Path("psd.snx").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"psd.snx, {complaint}"):
        neqstack.stack(weeks, post_seismic="psd.snx", **LINEAR)


def test_results_say_what_is_excluded_and_a_namesake_gets_no_model(weeks):
    found = neqstack.stack(weeks, control=FRAME, post_seismic="psd.snx", **LINEAR)
    assert_linear(found)
    assert found.points["post_seismic"].to_pylist() == ["", "excluded", "", "", ""]
    assert found.summary["post_seismic"]["excluded"] == ["S001"]
    assert said(found, "S001 exclude their") and said(found, "1 of its 2 models")
    rows = found.tables["post-seismic"].to_pylist()
    assert [row["date"] for row in rows] == [date_of(day + 0.5) for day in DAYS[1:]]
    assert rows[0]["east_m"] == pytest.approx(relaxed(TERMS, 200.5)[0], abs=1e-9)
    for other in ({"domes": {"S001": "20001M001"}}, {"places": {"S001": (100.0, 10.0)}}):
        write_models("psd.snx", MODELS, **other)
        found = neqstack.stack(weeks, control=FRAME, post_seismic="psd.snx", **LINEAR)
        assert said(found, "another station") and not len(found.tables["post-seismic"])


def test_files_without_a_matrix_get_the_same_variance(weeks):
    full = neqstack.stack(weeks, post_seismic="psd.snx", **LINEAR)
    for path in map(Path, weeks):
        path.write_text(path.read_text().partition("+SOLUTION/MATRIX")[0] + "%ENDSNX\n")
    sparse = neqstack.stack(weeks, post_seismic="psd.snx", **LINEAR)
    assert xyz(sparse, "sigma_v{}_m_yr") == pytest.approx(xyz(full, "sigma_v{}_m_yr"), rel=1e-6)


def test_a_series_of_one_station_is_made_linear(run):
    dates = {"date": [date_of(day) for day in DAYS]}
    sigmas = {f"sigma_{axis}_m": [0.001] * 4 for axis in "xyz"}
    series = point_table(["S001"] * 4, np.array([at(day)[1] for day in DAYS]), **dates, **sigmas)
    found = neqstack.adjust(series, post_seismic=write_models("psd.snx", MODELS), **LINEAR)
    assert np.abs(xyz(found) - TRUTH[1]).max() < 1e-6
    assert np.abs(xyz(found, "v{}_m_yr") - SPEED).max() < 1e-6


def test_a_survey_is_linearised_where_the_stations_were(run):
    places = TRUTH[1] + np.array([[30, 0, 1], [0, 0, 0], [-9, 25, 20], [-9, -30, 5], [4, 5, -25]])
    rows = []
    for day in DAYS:
        now = places + (at(day) - TRUTH)
        rows += [
            (NAMES[other], "S001", np.linalg.norm(now[1] - now[other]), 0.001, date_of(day))
            for other in (0, 2, 3, 4)
        ]
    headers = ("from", "to", "slope_m", "sigma_slope_m", "date")
    table = dict(zip(headers, map(list, zip(*rows, strict=True)), strict=True))
    points = FRAME | point_table(NAMES, places, role=["fixed", "", "fixed", "fixed", "fixed"])
    found = neqstack.adjust(table, points, post_seismic=write_models("psd.snx", MODELS), **LINEAR)
    assert np.abs(xyz(found) - places).max() < 1e-6
    assert np.abs(xyz(found, "v{}_m_yr") - SPEED).max() < 1e-6


def test_control_takes_the_form_of_the_solution(weeks):
    """A week at its epoch gets δ on a frame, and a linear solution loses it from a plain point."""
    control = {name: column[1:2] for name, column in FRAME.items()} | {"role": ["weighted"]}
    control |= {f"sigma_{axis}_m": [0.002] for axis in "xyz"}
    week = neqstack.stack(weeks[2], control=control, post_seismic="psd.snx", sigmas="apriori")
    assert (
        np.abs(xyz(week) - at(400.5)).max() < 1e-6
        and "post_seismic" not in week.points.schema.names
    )
    given = 0.002**2 * np.eye(3) + AXES.T @ relaxed_covariance(TERMS, 400.5, 0.01) @ AXES
    expected = np.linalg.inv(np.linalg.inv(given) + 1e6 * np.eye(3))
    assert week.covariance("S001") == pytest.approx(expected, abs=1e-12)

    plain = point_table(NAMES, at(300), epoch=[date_of(300)] * 5)
    options = LINEAR | {"epoch": date_of(300), "control": plain, "post_seismic": "psd.snx"}
    found = neqstack.stack(weeks, helmert="T", **options)
    assert np.abs(xyz(found) - TRUTH - 300 / 365.25 * SPEED).max() < 1e-6


@pytest.fixture(scope="module")
def solutions(tmp_path_factory):
    return tmp_path_factory.mktemp("solutions")


@pytest.fixture
def stored(weeks, solutions):
    """The first three weeks in the folders `with` and `without` models, which are solved once."""
    for name, models in (("with", "psd.snx"), ("without", None)):
        if not (folder := solutions / name).exists():
            neqstack.stack(weeks[:3], post_seismic=models, control=FRAME, out=folder, **LINEAR)
        shutil.copytree(folder, name)


@pytest.mark.parametrize("file", ["solution.h5", "solution.snx"])
def test_a_stored_solution_is_extended_under_its_own_models_only(weeks, stored, file):
    options = LINEAR | {"control": FRAME}
    later = write_models("later.snx", {"S001": ([*TERMS, ("EXP_U", 700, 0.1, 1)], 0.01)})
    other = write_models("other.snx", {"S001": (TERMS[:2], 0.01)})
    assert_linear(neqstack.stack(f"with/{file}", weeks[3], post_seismic=later, **options))
    alone = neqstack.stack(f"with/{file}", **options)
    assert alone.summary["post_seismic"]["excluded"] == ["S001"]
    for folder, models, complaint in (
        ("with", None, "excludes the post-seismic deformation of S001"),
        ("with", other, "with other models"),
        ("without", "psd.snx", "without the models"),
    ):
        with pytest.raises(InputError, match=complaint):
            neqstack.stack(f"{folder}/{file}", weeks[3], post_seismic=models, **options)


@pytest.mark.parametrize("file", ["solution.h5", "solution.snx", "points.csv"])
def test_a_stored_solution_tells_control_and_compare_what_it_excludes(weeks, stored, file):
    week = neqstack.stack(weeks[3], control=f"with/{file}", post_seismic="psd.snx", report=False)
    assert np.abs(xyz(week) - at(600.5)).max() < 1e-6 and not said(week, "not applied")
    assert said(neqstack.stack(weeks[3], control=f"with/{file}"), "S001. Give --post-seismic")
    week = neqstack.stack(weeks[3], control=f"without/{file}", post_seismic="psd.snx")
    assert said(week, "made without post-seismic models") and not len(week.tables["post-seismic"])
    words = "S001 without their post-seismic"
    assert said(neqstack.compare(f"with/{file}", weeks[3]), words)
    assert not said(neqstack.compare(f"with/{file}", "with"), words)


@pytest.mark.parametrize("made", ["psd.snx", None])
def test_our_crd_as_control_is_taken_as_points_csv_is(weeks, made):
    neqstack.stack(weeks, control=FRAME, post_seismic=made, bernese=True, out="o", **LINEAR)
    for used in ("psd.snx", None):
        listed, tabled = (
            neqstack.stack(weeks[-1], control=each, post_seismic=used, datum="fixed", report=False)
            for each in (["o/solution.crd", "o/solution.vel"], "o/points.csv")
        )
        assert np.abs(xyz(listed) - xyz(tabled)).max() < 2e-5
        assert said(listed, "made without post-seismic models for S001") == bool(used and not made)
        assert said(listed, "not applied: S001") == bool(made and not used)
        if made and used:
            assert np.abs(xyz(listed) - at(DAYS[-1] + 0.5)).max() < 2e-5
