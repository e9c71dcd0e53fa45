from collections import Counter
from math import comb
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import neqstack
from tests.solutions import point_table, stations


def network(count, references):
    roles = ["datum"] * references + [""] * (count - references)
    return point_table(*stations(count), role=roles)


def holdings(count, references, **options):
    """(day, subnet, station), from the table."""
    table = neqstack.schedule(network(count, references), **options).to_pydict()
    holds = np.zeros((options["days"], options["subnets"], count), dtype=int)
    points = [int(name[1:]) for name in table["point"]]
    np.add.at(holds, (np.array(table["day"]) - 1, np.array(table["subnet"]) - 1, points), 1)
    return holds


def test_the_papers_codod():
    holds = holdings(102, 24, scheme="codod", subnets=3, days=2)
    assert (holds.sum(axis=2) == 68).all() and (holds[..., :24].sum(axis=2) == 16).all()
    assert (holds[0] == holds[1]).all()


def test_the_papers_vacod():
    holds = holdings(102, 24, scheme="vacod", subnets=3, days=7)
    positions = stations(102)[1]
    central = np.linalg.norm(positions[:24] - positions.mean(axis=0), axis=1).argmin()
    assert (holds.sum(axis=1) == np.where(np.arange(102) == central, 3, 1)).all()
    assert set(holds[..., :24].sum(axis=2).ravel()) == {1 + 7, 1 + 8}
    assert (holds[..., 24:].sum(axis=2) == 26).all()
    assert (holds[:4] == holds[3:]).all()
    # Three orthogonal partitions bring 7/9 of the pairs together, and random ones 19/27.
    sessions = holds.reshape(-1, 102)
    assert (sessions.T @ sessions > 0).mean() >= 7 / 9


@pytest.mark.parametrize("seed", range(25))
def test_any_size_is_balanced(seed):
    random = np.random.default_rng(seed)
    subnets = int(random.integers(2, 9))
    count = int(random.integers(subnets + 1, 70))
    references, overlap = int(random.integers(1, count)), int(random.integers(2, subnets + 1))
    common = {"subnets": subnets, "days": 5, "seed": seed}
    codod = holdings(count, references, scheme="codod", overlap=overlap, **common)
    vacod = holdings(count, references, scheme="vacod", cycle=4, connector="rotate", **common)
    for holds in (codod, vacod):
        assert np.ptp(holds.sum(axis=2)) <= 1 and np.ptp(holds[..., :references].sum(axis=2)) <= 1
        assert holds.max() == 1 and connected_components(holds[4] @ holds[4].T)[0] == 1
    assert (codod.sum(axis=1) == overlap).all()
    assert max(Counter(map(bytes, codod[0].T)).values()) <= -(-count // comb(subnets, overlap)) + 1
    assert (np.sort(vacod.sum(axis=1)) == [1] * (count - 1) + [subnets]).all()
    assert len(set(vacod.sum(axis=1).argmax(axis=1))) == min(5, references)


@pytest.mark.parametrize("scheme", ["codod", "vacod"])
def test_every_subnetwork_has_references_in_every_region(scheme):
    lat = [50, *np.repeat([40, 60, 40, 60], 3) + np.arange(12) / 100]
    lon = [10, *np.repeat([0, 0, 20, 20], 3)]
    names = ["MID", *(f"{region}{number}" for region in "ABCD" for number in range(3))]
    roles = ["datum" if scheme == "vacod" else ""] + ["datum"] * 12
    points = {"point": names, "lat_deg": lat, "lon_deg": lon, "role": roles}
    rows = neqstack.schedule(points, scheme=scheme, subnets=3, days=3).to_pylist()
    shares = Counter((x["day"], x["subnet"], x["point"][0]) for x in rows if x["role"] == "datum")
    assert list(shares.values()) == [2 if scheme == "codod" else 1] * 36


def test_the_seed_decides():
    one, same, other = (
        holdings(30, 6, scheme="vacod", subnets=3, days=3, seed=seed) for seed in (1, 1, 2)
    )
    assert (one == same).all() and (one != other).any()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"scheme": "codod", "overlap": 4}, "cannot be in 4 of 3"),
        ({"scheme": "codod", "overlap": 1}, "nothing ties them"),
        ({"subnets": 8}, "8 stations cannot give"),
        ({"subnets": 1}, "at least 2"),
        ({"days": 0}, "--days must be"),
        ({"scheme": "both"}, "one of codod, vacod"),
        ({"connector": "s001"}, "Did you mean S001"),
        ({"seed": -1}, "--seed must be"),
    ],
)
def test_an_impossible_schedule_is_refused(options, reason):
    with pytest.raises(neqstack.InputError, match=reason):
        neqstack.schedule(network(8, 3), **{"scheme": "vacod", "subnets": 3, "days": 3} | options)


def test_lists_follow_the_table_and_replace_earlier_ones(run):
    Path("stations.csv").write_text("point,role\n007,datum\n=B,\nC,\nD,datum\nE,\n")
    command = ["schedule", "stations.csv", "--scheme", "vacod", "--subnets", 2, "--days"]
    run(*command, 4, "--out", "plan.csv")
    Path("plan-lists/notes.txt").write_text("mine")
    assert "007" in run(*command, 1, "--out", "plan.csv", "--connector", "007").out
    header, *rows = (line.split(",") for line in Path("plan.csv").read_text().splitlines())
    assert header == ["day", "subnet", "point", "role"] and ["1", "2", "007", "connecting"] in rows
    lists = {path.name: path.read_text().split() for path in Path("plan-lists").iterdir()}
    assert lists == {"notes.txt": ["mine"]} | {
        f"day-001-subnet-{subnet}.txt": [row[2] for row in rows if row[1] == subnet]
        for subnet in "12"
    }
    assert "replace the input" in run(*command, 3, "--out", "stations.csv", code=2).err
