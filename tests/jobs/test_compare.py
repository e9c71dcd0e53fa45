"""Comparisons against planted differences and a dense least-squares fit."""

import numpy as np
import pytest

import neqstack
from neqstack.geodesy.ellipsoid import to_geocentric

MAS = np.radians(1 / 3.6e6)


def table(values, **more):
    columns = {f"{axis}_m": each for axis, each in zip("xyz", np.transpose(values), strict=False)}
    return {"point": [f"P{at}" for at in range(len(values))], **columns, **more}


def test_east_north_up_and_epochs():
    a = to_geocentric([0, 0], [0, 90], [0, 0])
    b = a + np.array([0.001, 0.002, 0.003])
    found = neqstack.compare(table(a, epoch=["2020-01-01"] * 2), table(b, epoch=["2022-01-01"] * 2))
    rows = [list(row.values())[1:] for row in found.tables["differences"].to_pylist()]
    np.testing.assert_allclose(rows, [[0.002, 0.003, 0.001], [-0.001, 0.003, 0.002]], atol=1e-8)
    assert "epochs differ" in found.summary["warnings"][0]


def test_seven_parameters_and_sigmas_in_the_iers_convention():
    random = np.random.default_rng(0)
    a = to_geocentric(random.uniform(35, 70, 30), random.uniform(-10, 30, 30), np.zeros(30))
    design = np.vstack(
        [
            np.hstack([np.eye(3), MAS * np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]]), 1e-9 * p])
            for (x, y, z), p in zip(a, a[:, :, None], strict=True)
        ]
    )
    moves = design @ [0.1, -0.2, 0.3, 1, -2, 3, 4] + random.normal(0, 0.002, 90)
    values, (square,), *_ = np.linalg.lstsq(design, moves)
    sigmas = np.sqrt(square / 83 * np.diag(np.linalg.inv(design.T @ design)))
    found = neqstack.compare(table(a), table(a + moves.reshape(-1, 3)), helmert="TRS").summary
    np.testing.assert_allclose([e["value"] for e in found["transformation"]], values, atol=1e-5)
    np.testing.assert_allclose([e["sigma"] for e in found["transformation"]], sigmas, rtol=1e-5)


def test_a_plane_may_be_turned_any_way():
    a = np.array([[0.0, 0], [10, 0], [3, 7]])
    found = neqstack.compare(table(a), table(a @ [[0, 1], [-1, 0]] + 5), helmert="TR").summary
    assert [each["value"] for each in found["transformation"]] == pytest.approx(
        [5, 5, np.pi / 2 / MAS]
    )
    assert found["statistics"]["x_m"]["rms"] < 1e-12
    with pytest.raises(neqstack.InputError, match="rotation"):
        neqstack.compare(table(np.eye(3)[:2]), table(np.eye(3)[:2]), helmert="TR")


def test_kinds_of_height_stay_apart():
    a = {"point": list("ABCD"), "normal_height_m": [1, 2, 3, 4], "dynamic_height_m": [1, 2, 3, 4]}
    b = {"point": list("ECBA"), "normal_height_m": [0, 3.6, 2.2, 1.1]}
    found = neqstack.compare(a, b).summary
    expected = {"count": 3, "min": 0.1, "max": 0.6, "mean": 0.3, "std": 0.07**0.5}
    assert found["statistics"] == {
        "normal_height_m": pytest.approx(expected | {"rms": (0.41 / 3) ** 0.5})
    }
    assert (found["only_in_a"]["points"], found["only_in_b"]["points"]) == (["D"], ["E"])
    assert found["worst"][0]["point"] == "C"
    (shift,) = neqstack.compare(a, b, helmert="T").summary["transformation"]
    assert (shift["value"], shift["sigma"]) == pytest.approx((0.3, (0.07 / 3) ** 0.5))
    plain = {"point": ["A"], "height_m": [1.0]}
    with pytest.raises(neqstack.InputError, match="No kind"):
        neqstack.compare(a, plain)
    assert neqstack.compare(a, plain, columns="normal_height_m=height_m").summary["points"] == 1


def test_segments_give_their_last_and_conflicts_are_refused():
    a = {"point": ["A", "A"], "height_m": [2.0, 1.0]}
    b = {"point": ["A"], "height_m": [2.5]}
    found = neqstack.compare(a | {"segment": [2, 1]}, b).summary
    assert found["worst"][0]["height_m"] == 0.5 and "last segment" in found["warnings"][0]
    with pytest.raises(neqstack.InputError, match="also listed"):
        neqstack.compare(a, b)


def test_every_form_of_a_solution_is_the_same(run):
    run("simulate", "baselines", "--points", 20, "--out", "net")
    solution = neqstack.adjust(
        "net/baselines.csv", control="net/control.csv", sinex=True, epoch="2024.0", out="result"
    )
    for form in ("", "/points.csv", "/solution.h5", "/solution.snx"):
        found = neqstack.compare(solution, f"result{form}").summary
        assert found["points"] == 20 and not found["warnings"]
        assert max(each["rms"] for each in found["statistics"].values()) < 2e-7
    assert "ppb" in run("compare", "result", "net/truth.csv", "--helmert", "TRS", "--out", "d").out


@pytest.mark.parametrize("axes", [("x_m", "y_m"), ("east_m", "north_m")])
def test_a_far_namesake_in_the_plane_is_left_out(axes):
    first = {"point": list("ABCD"), axes[0]: [0.0, 400, 420, -30], axes[1]: [0.0, 0, 380, 350]}
    second = first | {axes[0]: [1.0, 401, 30_420, -29]}
    found = neqstack.compare(first, second, helmert="T")
    (table, *_) = found.tables.values()
    assert table["point"].to_pylist() == list("ABD")
    assert any(" C" in each and "km" in each for each in found.summary["warnings"])
