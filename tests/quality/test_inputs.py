import numpy as np
import pytest

import neqstack
from tests.dense import columns, random_network
from tests.solutions import stations, write_solution


def test_two_levellings_of_one_section_share_their_difference():
    days = [{"from": ["A"], "to": ["B"], "dh_m": [dh], "sigma_mm": [2.0]} for dh in (1.0, 1.004)]
    residuals = neqstack.stack(neqstack.build(days)).residuals
    assert residuals["from"].to_pylist() == ["A", "B", "A", "B"]
    found = columns(residuals, "residual", "sigma", "redundancy", "w")
    signs = np.array([-1, 1, 1, -1])
    expected = [0.001 * signs, np.full(4, 0.001), np.full(4, 0.25), np.sqrt(2) * signs]
    np.testing.assert_allclose(found.T, expected)


def test_the_redundancy_of_the_inputs_is_what_stacking_adds():
    network = random_network(7, 3, fewest=12)
    systems = neqstack.build([network.table(slice(first, None, 2)) for first in range(2)])
    solution = neqstack.stack(systems, control=network.points([0]))
    alone = sum(neqstack.stack(each).summary["dof"] for each in systems)
    redundancy = solution.residuals["redundancy"].to_numpy().sum()
    assert redundancy == pytest.approx(solution.summary["dof"] - alone)


def test_inputs_of_one_station_show_their_scatter(tmp_path):
    names, truth = stations(1)
    up = truth / np.linalg.norm(truth)
    days = [
        write_solution(tmp_path / f"{day}.snx", names, truth + offset * up, 1e-6 * np.eye(3), day)
        for day, offset in enumerate([0.0, 0.01, -0.01])
    ]
    stacked = neqstack.stack(days)
    (row,) = stacked.tables["repeatability"].to_pylist()
    assert row["rms_up_m"] == pytest.approx(0.01, abs=1e-6)
    assert not any("--helmert" in each for each in stacked.summary["warnings"])
    alone = neqstack.stack(days[0]).summary["combination"][0]
    assert alone["rms_up_m"] is None


@pytest.mark.parametrize("wander", [0.0, 0.3])
def test_translations_that_no_factor_covers_get_a_warning(tmp_path, wander):
    names, truth = stations(8)
    random = np.random.default_rng(0)
    noisy = truth + random.normal(0, 0.001, (4, 8, 3)) + random.normal(0, wander, (4, 1, 3))
    days = [
        write_solution(tmp_path / f"{day}.snx", names, each, 1e-6 * np.eye(24), day)
        for day, each in enumerate(noisy)
    ]
    warnings = neqstack.stack(days, variance_components=True).summary["warnings"]
    assert any("translations scatter" in each for each in warnings) == bool(wander)
