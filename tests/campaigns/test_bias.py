"""`bias` and `simulate sessions`. Ratios hardly depend on the sampling, so it is coarse."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.simulate.sessions.europe import european_stations

COARSE = ("--interval", 1800)


def ratio(result, scheme, name, stations="ordinary"):
    """The mean, the least and the greatest over east, north, up, x, y and z."""
    rows = [
        row
        for row in result.tables["ratios"].to_pylist()
        if (row["scheme"], row["ratio"], row["stations"]) == (scheme, name, stations)
    ]
    means, least, greatest = ([row[key] for row in rows] for key in ("mean", "min", "max"))
    return np.mean(means), min(least), max(greatest)


def few_stations(count=12):
    europe = european_stations()
    xyz = dict(zip(("x_m", "y_m", "z_m"), europe.position[:count].T, strict=True))
    role = ["datum" if at % 3 == 0 else "" for at in range(count)]
    return pa.table({"point": europe.names[:count], **xyz, "role": role})


def write(name, table):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows([table.column_names, *map(dict.values, table.to_pylist())])


@pytest.fixture(scope="module")
def cycle():
    return neqstack.bias(days=3, interval=1800, runs=10)


def test_the_papers_ratios_and_counts(cycle):
    assert ratio(cycle, "codod", "formal/batch")[0] == pytest.approx(0.71, abs=0.02)
    assert ratio(cycle, "vacod", "formal/batch")[0] == pytest.approx(1.0, abs=0.04)
    assert ratio(cycle, "vacod", "formal/batch", "connecting")[0] == pytest.approx(0.61, abs=0.03)
    batch, codod, vacod = cycle.summary["counts"]
    assert codod["observations"] == 2 * batch["observations"]
    assert vacod["observations"] / batch["observations"] == pytest.approx(104 / 102, abs=0.002)
    assert batch["unknowns"] == 306 + batch["clocks"] + 102 * 12 * 3
    assert batch["variance_factor"] == pytest.approx(1, abs=0.02)
    assert cycle.summary["warnings"] == []


def test_corrected_sigmas_are_true(cycle):
    assert ratio(cycle, "batch", "formal/true") == pytest.approx((1, 1, 1), abs=1e-8)
    for group in (("codod", "ordinary"), ("vacod", "ordinary"), ("vacod", "connecting")):
        found = ratio(cycle, group[0], "corrected/true", group[1])
        assert found == pytest.approx((1, 1, 1), abs=0.05)


def test_daily_scatter_is_what_the_sigmas_promise(cycle):
    sigmas = cycle.tables["sigmas"].slice(0, 102)
    for row in cycle.summary["repeatability"]:
        final = sigmas[f"sigma_true_{row['component']}_m"].to_numpy()
        assert row["std_m"] == pytest.approx(np.sqrt(3 * np.mean(final**2)), rel=0.2)


def test_threefold_overlap():
    result = neqstack.bias(subnets=4, overlap=3, days=1, cycle=1, interval=1800, runs=1)
    assert ratio(result, "codod", "formal/batch")[0] == pytest.approx(3**-0.5, abs=0.02)
    batch, codod, _ = result.summary["counts"]
    assert codod["observations"] == 3 * batch["observations"]


def test_uneven_overlap_of_one_to_four_of_five():
    random = np.random.default_rng(1)
    rows = [
        {"day": 1, "subnet": int(subnet) + 1, "point": name}
        for at, name in enumerate(european_stations().names.to_pylist())
        for subnet in random.permutation(5)[: 1 + at % 4]
    ]
    result = neqstack.bias(schedule=pa.Table.from_pylist(rows), days=2, interval=1800, runs=1)
    assert ratio(result, "own", "formal/true")[1:] == pytest.approx((0.5, 1.0), abs=0.03)
    assert ratio(result, "own", "corrected/true") == pytest.approx((1, 1, 1), abs=0.05)


def test_monte_carlo_confirms_the_propagation():
    result = neqstack.bias(few_stations(), days=1, cycle=1, interval=1800, runs=2000)
    for scheme in ("batch", "codod", "vacod"):
        found = ratio(result, scheme, "monte_carlo/true")
        assert found == pytest.approx((1, 1, 1), abs=4 / np.sqrt(2 * 2000))


def test_command_prints_and_writes(run):
    write("stations.csv", few_stations())
    printed = run("bias", "stations.csv", *COARSE, "--days", 3, "--runs", 5, "--out", "result")
    summary = json.loads(Path("result/summary.json").read_text(encoding="utf-8"))
    assert f"Connecting station {summary['connecting']['vacod'][0]}" in printed.out
    assert "warning" not in printed.err
    assert sorted(summary["files"]) == sorted(each.name for each in Path("result").iterdir())
    assert len(Path("result/sigmas.csv").read_text().splitlines()) == 1 + 3 * 12


def test_sinex_and_hdf5_sessions_give_the_truth(run):
    write("stations.csv", few_stations())
    solutions = []
    for kind in ("sinex", "hdf5"):
        options = "--days", 2, "--format", kind, "--out", kind
        run("simulate", "sessions", "stations.csv", *COARSE, *options)
        campaign = tomllib.loads(Path(kind, "campaign.toml").read_text())
        files = [
            Path(kind, campaign["sessions"].format(date=date, subnet=subnet))
            for date in (campaign["start"], "2024-01-15")
            for subnet in (1, 2, 3)
        ]
        control = Path(kind, campaign["control"])
        solutions.append(neqstack.stack(files, control=control, correct_overlap=True))
    sinex, hdf5 = solutions
    for key in ("observations", "unknowns", "vtpv"):
        assert sinex.summary[key] == pytest.approx(hdf5.summary[key], rel=1e-6)
    truth = few_stations().sort_by("point")
    for axis in "xyz":
        found = sinex.points[f"{axis}_m"].to_numpy()
        assert np.abs(found - hdf5.points[f"{axis}_m"]).max() < 1e-7
        assert np.abs((found - truth[f"{axis}_m"]) / sinex.points[f"sigma_{axis}_m"]).max() < 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": {"point": ["A"], "height_m": [1.0]}}, "x_m,y_m,z_m"),
        ({"stations": {"point": ["A"], "x_m": [1.0], "y_m": [1.0], "z_m": [1.0]}}, "on the Earth"),
        ({"interval": 1}, "at least 6"),
        ({"seed": -1}, "--seed"),
        ({"schedule": {"day": [1], "subnet": [1], "point": ["WTZR"]}}, "one station"),
        ({"schedule": {"day": [1], "subnet": [1], "point": ["NONE"]}}, "no position for NONE"),
        ({"schedule": "any.csv", "overlap": 3}, "no use for --overlap"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(neqstack.InputError, match=message):
        neqstack.bias(**options)
