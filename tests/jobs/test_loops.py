"""Loops against dense ranks, the faces of planar networks, and sums made by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

import neqstack
from neqstack.quality.loops.basis import _along_tree
from neqstack.quality.loops.forest import grow
from neqstack.quality.loops.graph import Graph


def levelling(pairs, dh, length=1.0):
    start, end = np.transpose(pairs).astype(str)
    return {"from": start, "to": end, "dh_m": dh, "length_km": np.ones(len(dh)) * length}


def steps(row):
    points = [int(each) for each in row["points"].split(" > ")]
    return list(zip(points, points[1:], strict=False))  # noqa: RUF007


@pytest.mark.parametrize("seed", range(12))
def test_any_network_gets_a_basis_with_the_right_sums(seed):
    random = np.random.default_rng(seed)
    pairs = random.integers(0, 60, (random.integers(5, 200), 2))
    if seed % 3 == 0:
        pairs[::2, 0] = random.integers(0, 2, len(pairs[::2]))  # hubs
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    pairs = random.permuted(pairs, axis=1)
    dh, length = random.normal(size=len(pairs)), random.uniform(0.1, 3, len(pairs))
    known = {int(each): random.normal() for each in np.unique(pairs)[::7]}
    control = {"point": list(map(str, known)), "height_m": list(known.values())}
    found = neqstack.loops(levelling(pairs, dh, length), control=control)

    unit = np.eye(len(pairs))
    signed = {(a, b): unit[at] for at, (a, b) in enumerate(pairs)}
    signed |= {(b, a): -row for (a, b), row in signed.items()}
    rows = found.tables["loops"].to_pylist()
    matrix = np.reshape([sum(map(signed.get, steps(row))) for row in rows], (-1, len(pairs)))
    pieces = connected_components(coo_array((length, pairs.T), (60, 60)), directed=False)[0]
    assert len(rows) == len(pairs) - 60 + pieces
    assert not rows or np.linalg.matrix_rank(matrix) == len(rows)
    for row, loop in zip(rows, matrix, strict=True):
        assert steps(row)[0][0] == steps(row)[-1][1]
        assert row["misclosure_m"] == pytest.approx(loop @ dh)
        assert row["ratio"] == pytest.approx(abs(loop @ dh) / 5e-3 / np.sqrt(abs(loop) @ length))
        assert sorted(map(int, row["lines"].split("; "))) == list(np.flatnonzero(loop) + 1)
    assert (np.diff([row["ratio"] for row in rows]) <= 0).all()
    for row in found.tables["control-lines"].to_pylist():
        way = steps(row)
        expected = sum(map(signed.get, way)) @ dh - known[way[-1][1]] + known[way[0][0]]
        assert row["misclosure_m"] == pytest.approx(expected)


def test_a_grid_gives_its_squares_and_a_ring_itself():
    node = np.arange(900).reshape(30, 30)
    pairs = [np.column_stack([each[:-1].ravel(), each[1:].ravel()]) for each in (node, node.T)]
    pairs = np.vstack([*pairs, [[1000, 1001], [1001, 1002], [1002, 1003], [1003, 1000]]])
    found = neqstack.loops(levelling(pairs, np.zeros(len(pairs))))
    assert found.tables["loops"]["sections"].to_pylist() == [4] * (29 * 29 + 1)
    assert found.summary["pieces"] == 2 and found.summary["passed"]


def test_loops_are_as_short_as_the_faces_of_a_triangulation():
    plane = np.random.default_rng(1).random((2000, 2))
    faces = Delaunay(plane).simplices
    sides = np.sort(np.vstack([faces[:, [0, 1]], faces[:, [1, 2]], faces[:, [2, 0]]]))
    pairs, uses = np.unique(sides, axis=0, return_counts=True)
    length = np.linalg.norm(plane[pairs[:, 0]] - plane[pairs[:, 1]], axis=1)
    table = neqstack.loops(levelling(pairs, 0 * length, length)).tables["loops"]
    assert np.sum(table["length_km"]) < 1.02 * uses @ length
    assert np.mean(np.array(table["sections"]) == 3) > 0.95


def test_a_search_that_runs_out_can_follow_the_tree():
    start, end = np.array([[0, 1, 3, 3], [1, 2, 0, 4]], np.int32)
    forest = grow(Graph(5, start, end, np.ones(4)), np.array([0]))
    path = np.empty(11, np.int32)
    size = _along_tree(forest[2:], (2, 4), path)
    assert list(path[:size]) == [~1, ~0, ~2, 3]


def test_repeats_are_compared_and_enter_by_their_weighted_mean():
    pairs = [(1, 2), (2, 1), (2, 3), (3, 2), (2, 3), (3, 1)]
    table = levelling(pairs, [1.0, -1.004, 2.0, -2.03, 2.0, -3.0], [1, 3, 1, 1, 1, 1])
    found = neqstack.loops(table, tolerance=2)
    thrice, twice = found.tables["sections"].to_pylist()
    assert (thrice["misclosure_m"], thrice["worst_line"]) == (pytest.approx(0.03), "4")
    assert (twice["misclosure_m"], twice["worst_line"]) == (pytest.approx(-0.004), None)
    assert twice["tolerance_m"] == pytest.approx(0.002 * np.sqrt(2))
    assert abs(found.tables["loops"]["misclosure_m"][0].as_py()) == pytest.approx(0.011)
    first_order = neqstack.loops(table, fgcs="1-I").tables
    assert first_order["sections"]["tolerance_m"][0].as_py() == pytest.approx(0.003)
    assert first_order["loops"]["tolerance_m"][0].as_py() == pytest.approx(0.004 * np.sqrt(4))
    mixed = neqstack.loops(table | {"order": ["1-I"] * 5 + ["3"]})
    assert mixed.tables["loops"]["tolerance_m"][0].as_py() == pytest.approx(0.012 * np.sqrt(4))
    assert any("held to the lowest, 3" in each for each in mixed.summary["warnings"])


def test_a_mountain_loop_closes_only_in_geopotential():
    gravity = np.array([9.81, 9.80, 9.803])
    dh = 10 * np.array([1000, -400, -600]) / ((gravity + np.roll(gravity, -1)) / 2)
    table = levelling([(0, 1), (1, 2), (2, 0)], dh)
    assert not neqstack.loops(table).summary["passed"]
    found = neqstack.loops(table, {"point": list("012"), "gravity_ms2": gravity}, geopotential=True)
    assert abs(found.tables["loops"]["misclosure_gpu"][0].as_py()) < 1e-9


def test_sigmas_judge_without_lengths_and_files_are_named():
    one = {"from": ["A", "B"], "to": ["B", "C"], "dc_gpu": [1, 1], "sigma_gpu": [0.001, 0.002]}
    two = {"from": ["C"], "to": ["A"], "dc_gpu": [-2.012], "sigma_gpu": [0.002]}
    (row,) = neqstack.loops(one, two).tables["loops"].to_pylist()
    assert row["w"] == pytest.approx(4) and row["exceeds"] and "table 2:1" in row["lines"]
    assert neqstack.loops(one).summary["passed"] is None


def test_baselines_close_as_vectors():
    table = {"from": list("ABC"), "to": list("BCA"), "dx_m": [3000, 0, -3000.03]}
    table |= {"dy_m": [0, 4000, -4000], "dz_m": [0, 0, 0.04]}
    table |= {f"sigma_{axis}_m": [0.01] * 3 for axis in "xyz"}
    (row,) = neqstack.loops(table).tables["loops"].to_pylist()
    assert row["misclosure_m"] == pytest.approx(0.05)
    assert row["ppm"] == pytest.approx(50 / 12, rel=1e-5)
    assert row["w"] == pytest.approx(5 / np.sqrt(3)) and not row["exceeds"]
    assert not neqstack.loops(table, tolerance=10).summary["passed"]


def test_the_real_blunder_shows(run, real_data):
    folder = real_data / "aarhus"
    control = "--control", folder / "control.csv"
    printed = run("loops", folder / "levelling-raw.csv", *control, "--out", "closed").out
    worst = json.loads(Path("closed/summary.json").read_bytes())["checks"]["loops"]["worst"][0]
    assert abs(worst["misclosure_m"]) == pytest.approx(2.596, abs=0.001)
    assert "2.596 m" in printed and "; 121" in printed and "TA07" in printed
