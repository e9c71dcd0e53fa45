"""series.csv, --noise flicker and --find-discontinuities, through the jobs."""

import csv
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.geodesy.ellipsoid import local_axes, to_geocentric, to_geodetic
from neqstack.simulate.weeks import simulate_weeks

LOCAL, WEEKS = ("east", "north", "up"), 26


def columns(table, form, axes=LOCAL):
    return np.column_stack([table[form.format(axis)].to_numpy() for axis in axes])


def series_table(name, dates, local, place):
    xyz = to_geocentric(*place, np.zeros(1)) + local @ local_axes(*place)[0]
    table = {"point": [name] * len(xyz), "date": dates.astype(str)}
    for axis, values in zip("xyz", xyz.T, strict=True):
        table |= {f"{axis}_m": values, f"sigma_{axis}_m": np.full(len(xyz), 0.002)}
    return pa.table(table)


def warns(solution, *words):
    return any(all(word in each for word in words) for each in solution.summary["warnings"])


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    """Six stations, of which AAAB jumps by 4 cm in week 12, and AAAD comes late."""
    weeks = simulate_weeks(6, WEEKS, present=1.0, flicker=True, seed=2)
    local, present = weeks.local.copy(), weeks.present.copy()
    local[12:, 1, 0] += 0.04
    present[:16, 3] = False
    weeks, out = replace(weeks, local=local, present=present), tmp_path_factory.mktemp("years")
    inputs = [weeks.solution(week) for week in range(WEEKS)]
    options = {"velocities": True, "helmert": "T", "control": weeks.control(), "noise": "flicker"}
    found = neqstack.stack(inputs, find_discontinuities=True, out=out, **options)
    return weeks, inputs, options, found, out


def test_a_proposal_goes_back_as_it_is_and_is_then_repeated(years):
    weeks, inputs, options, found, out = years
    (step,) = found.tables["discontinuities"].to_pylist()
    assert (step["point"], step["date"]) == ("AAAB", str(weeks.starts[12])[:10])
    assert step["step_east_m"] == pytest.approx(0.04, abs=3 * step["sigma_step_east_m"])
    assert len(found.points) == 6
    assert warns(found, "Too few epochs", "AAAD")
    more = {"discontinuities": out / "discontinuities.csv", "datum": "fixed"}
    again = neqstack.stack(inputs, find_discontinuities=True, **options, **more)
    assert not warns(again, "discontinuities.csv")
    assert not warns(again, "break falls")
    assert again.tables["discontinuities"]["origin"].to_pylist() == ["given"]
    series = again.tables["series"].to_pylist()
    assert [row["segment"] for row in series if row["point"] == "AAAB"] == [1] * 12 + [2] * 14
    held = np.isin(again.points["point"].to_pylist(), weeks.control()["point"].to_pylist())
    sigmas = columns(again.points, "sigma_v{}_m_yr")
    assert (sigmas[held] == 0).all()
    assert (sigmas[~held] > 0.001).all()
    given = columns(weeks.control(), "v{}_m_yr", "xyz")
    assert columns(again.points, "v{}_m_yr", "xyz")[held] == pytest.approx(given, abs=1e-12)


def test_the_conditions_hold_for_values_and_covariances(years):
    weeks, _, _, found, _ = years
    errors = columns(found.points, "v{}_m_yr", "xyz") - weeks.velocity
    assert errors[::2].sum(axis=0) == pytest.approx(0, abs=1e-9)
    covariance = found.covariance(weeks.codes[::2])
    assert covariance.reshape(3, 3, 9).sum(axis=0) == pytest.approx(0, abs=1e-14)
    sigmas = columns(found.points, "sigma_{}_m", "xyz")[::2].ravel()
    assert np.sqrt(covariance.diagonal()) == pytest.approx(sigmas)


def test_stored_solutions_are_white_and_say_so(years):
    _, inputs, options, found, out = years
    assert "assumes white noise" in (out / "solution.snx").read_text()
    assert found.summary["noise"]["stored_solution"] == "white"
    assert found.tables["noise"]["amplitudes"].to_pylist().count("network") == 1
    assert warns(found, "network's noise", "AAAD")
    assert "AAAB east" in (out / "report.html").read_text(encoding="utf-8")
    stored = neqstack.stack(out / "solution.h5", control=options["control"], noise="flicker")
    assert warns(stored, "--noise flicker has no effect", "Stack its own inputs")
    form = "sigma_v{}_m_yr"
    assert (columns(found.points, form) >= columns(stored.points, form) * (1 - 1e-6)).all()
    assert warns(neqstack.stack(inputs[:2], noise="flicker"), "no velocities are estimated")


def test_the_series_is_each_input_about_the_first(years):
    weeks, inputs, _, found, _ = years
    series, axes = found.tables["series"], local_axes(*to_geodetic(weeks.position)[:2])
    moved = [
        columns(series.filter(pa.array(np.array(series["point"]) == name)), "{}_m") @ axes[at]
        for at, name in enumerate(weeks.codes[:2])
    ]
    given = np.array([np.diff(each.estimate.value[:6].reshape(2, 3), axis=0)[0] for each in inputs])
    # The files' loose constraints pull by a few µm.
    assert moved[1] - moved[0] == pytest.approx(given - given[0], abs=2e-5)


def test_one_station_keeps_its_rejected_days_in_the_series(tmp_path):
    local = np.random.default_rng(5).normal(0, 0.002, (60, 3))
    local[30, 2] += 0.05
    place, dates = (np.array([47.0]), np.array([8.0])), np.datetime64("2020-01-01") + np.arange(60)
    table = series_table("ZIMM", dates, local, place)
    neqstack.adjust(table, velocities=True, find_discontinuities=True, out=tmp_path)
    none = tmp_path / "discontinuities.csv"
    assert len(none.read_text().splitlines()) == 1
    found = neqstack.adjust(table, velocities=True, reject=5, noise="flicker", discontinuities=none)
    assert not warns(found, none.name)
    series = found.tables["series"]
    assert columns(series, "{}_m") == pytest.approx(local - local[0], abs=1e-7)
    assert np.flatnonzero(series["rejected"]).tolist() == [30]
    assert found.tables["noise"]["white_up_mm"][0].as_py() == pytest.approx(2, abs=0.6)


def test_real_series_have_the_expected_velocities_and_sigmas(real_data):
    with (real_data / "series/expected-noise.csv").open() as file:
        expected = list(csv.DictReader(file))
    place, origin = (np.array([47.0]), np.array([8.0])), np.datetime64("1858-11-17")
    tables, breaks = [], []
    for row in expected[::3]:
        name = row["station"]
        given = np.loadtxt(real_data / f"series/{name}-2009-2016.csv", delimiter=",", skiprows=1)
        dates = origin + given[:, 0].astype(int)
        tables.append(series_table(name, dates, 1e-3 * given[:, 1:], place))
        days = row["steps_from_mjd"].split()
        breaks += [{"point": name, "date": str(origin + int(day))} for day in days]
    options = {"seasonal": True, "discontinuities": pa.Table.from_pylist(breaks)}
    found = neqstack.adjust(pa.concat_tables(tables), noise="flicker", **options)
    points = {row["point"]: row for row in found.points.to_pylist()}
    noise = {row["point"]: row for row in found.tables["noise"].to_pylist()}
    for row, axis in zip(expected, LOCAL * 4, strict=True):
        point, sigma = points[row["station"]], 1e-3 * float(row["sigma_mm_y"])
        velocity = 1e-3 * float(row["velocity_mm_y"])
        assert point[f"v{axis}_m_yr"] == pytest.approx(velocity, abs=0.05 * sigma)
        assert point[f"sigma_v{axis}_m_yr"] == pytest.approx(sigma, rel=0.02)
        flicker = noise[row["station"]][f"flicker_{axis}_mm_yr025"]
        assert flicker == pytest.approx(float(row["flicker_mm_y025"]), rel=0.02)
