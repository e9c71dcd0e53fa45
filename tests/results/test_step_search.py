"""Steps in inputs that are put on the solution, and the series that the report draws."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.geodesy.ellipsoid import to_geocentric
from neqstack.results.report.series import worst_series
from neqstack.simulate.weeks import simulate_weeks

LOCAL = ("east", "north", "up")


def test_steps_keep_their_size_and_have_no_echo():
    weeks = simulate_weeks(10, 30, present=1.0, seed=1)
    local, steps = weeks.local.copy(), {4: (12, [0.2, -0.05, 0.1]), 7: (19, [0.0, 0.02, -0.04])}
    for station, (week, size) in steps.items():
        local[week:, station] += size
    inputs = list(map(replace(weeks, local=local).solution, range(30)))
    options = {"velocities": True, "helmert": "TRS", "control": weeks.control()}
    found = neqstack.stack(inputs, find_discontinuities=True, **options)
    rows = found.tables["discontinuities"].to_pylist()
    assert [row["point"] for row in rows] == ["AAAE", "AAAH"]
    for row, (week, size) in zip(rows, steps.values(), strict=True):
        assert row["date"] == str(weeks.starts[week])[:10]
        for axis, true in zip(LOCAL, size, strict=True):
            sigma = row[f"sigma_step_{axis}_m"]
            assert row[f"step_{axis}_m"] == pytest.approx(true, abs=3 * sigma)
            assert sigma < 0.006


def test_the_seasons_of_a_short_station_are_no_steps():
    days = np.r_[0:900:7, 0:500:7]
    xyz = np.random.default_rng(0).normal(0, 0.001, (len(days), 3))
    xyz += 0.004 * np.sin(4 * np.pi * days[:, None] / 365.25)
    xyz += to_geocentric(np.array([0.8]), np.array([0.1]), np.zeros(1))
    xyz[129:] += 100.0
    xyz[170:] += 0.02
    dates = (np.datetime64("2015-01-01") + days).astype(str)
    table = {"point": ["LONG"] * 129 + ["BRIEF"] * 72, "date": dates}
    for axis, values in zip("xyz", xyz.T, strict=True):
        table |= {f"{axis}_m": values, f"sigma_{axis}_m": np.full(len(days), 0.001)}
    found = neqstack.adjust(pa.table(table), seasonal=True, find_discontinuities=True)
    (step,) = found.tables["discontinuities"].to_pylist()
    assert (step["point"], step["first_after"]) == ("BRIEF", dates[170])
    size = np.linalg.norm([step[f"step_{axis}_m"] for axis in LOCAL])
    assert size == pytest.approx(0.02 * 3**0.5, abs=0.003)


def test_a_rejected_blunder_neither_ranks_a_station_nor_sets_its_scale():
    def drawn(blunder):
        residual = 1e-3 * np.outer(np.arange(1, 7), np.tile([1.0, -1.0], 5))
        rejected = np.zeros(residual.shape, dtype=bool)
        residual[[0, 5], 3], rejected[[0, 5], 3] = blunder, True
        table = {
            "point": np.repeat([f"SITE{each}" for each in range(6)], 10),
            "date": [f"{year}-01-01" for year in range(2010, 2020)] * 6,
            "segment": np.ones(60, dtype=int),
            "rejected": rejected.ravel(),
        }
        table |= {f"residual_{axis}_m": residual.ravel() for axis in LOCAL}
        return str(worst_series({"series": pa.table(table)}))

    assert list(dict.fromkeys(re.findall(r"SITE(\d)", drawn(0.5)))) == list("54321")
    assert drawn(0.5) == drawn(5.0)
