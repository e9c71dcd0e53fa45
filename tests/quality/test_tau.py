"""Pope's test, on weights of the wrong scale."""

from pathlib import Path

import numpy as np
import pytest

import neqstack
from neqstack.quality.tau import critical_tau
from tests.dense import adjust_densely, columns, random_network


def optimistic(seed, size):
    """A network whose sigmas are seven times too small."""
    network = random_network(seed, size, fewest=60, most=61)
    network.start, network.end = (np.tile(each, 3) for each in (network.start, network.end))
    network.covariance = np.tile(network.covariance, (3, 1, 1))
    noise = np.random.default_rng(seed).normal(size=(len(network.start), size, 1))
    noise = 7 * (np.linalg.cholesky(network.covariance) @ noise)[..., 0]
    network.observed = network.truth[network.end] - network.truth[network.start] + noise
    return network


@pytest.mark.parametrize("size", [1, 3])
def test_tau_is_w_over_the_estimated_sigma(size):
    network = optimistic(1, size)
    dense = adjust_densely(network, network.truth, datum=range(60))
    solution = neqstack.adjust(network.table())
    tau = dense.w / np.sqrt(dense.vtpv / dense.dof)
    np.testing.assert_allclose(columns(solution.residuals, "tau")[:, 0], tau, rtol=1e-5, atol=1e-7)
    outliers = solution.summary["outliers"]
    assert outliers["high_throughout"] and outliers["suspect"] > outliers["tested"] / 2
    by_tau = neqstack.adjust(network.table(), test="tau").summary["outliers"]
    assert by_tau["suspect"] == np.count_nonzero(np.abs(tau) > critical_tau(dense.dof)) < 5


def test_the_critical_value_gives_one_false_alarm_in_a_thousand():
    errors = np.random.default_rng(0).normal(size=(200_000, 6))
    tau = errors / np.sqrt((errors**2).mean(axis=1, keepdims=True))
    assert np.mean(np.abs(tau) > critical_tau(6)) == pytest.approx(0.001, rel=0.1)
    assert critical_tau(1) is None


@pytest.mark.parametrize("command", [neqstack.adjust, neqstack.stack])
def test_rejection_by_tau_takes_the_blunders_alone(command):
    network = optimistic(2, 1)
    network.observed[[5, 40], 0] += [3.0, 0.2]  # the first hides the second until it is gone
    solution = command(network.table(), reject=4.5, test="tau", reject_by="observation")
    assert [row["line"] for row in solution.summary["rejected"]] == [6, 41]


def test_rejection_by_w_warns_before_its_work(caplog):
    neqstack.adjust(optimistic(3, 1).table(), reject=4.5)
    first = next(line for line in caplog.messages if "--reject" in line or "removed" in line)
    assert "high throughout" in first and "--test tau" in first


def test_one_gross_error_is_no_high_variance_factor():
    network = optimistic(4, 1)
    network.covariance *= 49
    network.observed[7] += 50.0
    assert not neqstack.adjust(network.table()).summary["outliers"]["high_throughout"]


def test_tau_needs_redundancy():
    line = {"from": ["A", "B"], "to": ["B", "C"], "dh_m": [1.0, 2.0], "sigma_mm": [1.0, 1.0]}
    solution = neqstack.adjust(line, test="tau", reject=3)
    assert solution.residuals["tau"].null_count == 2
    assert any("can find nothing" in each for each in solution.summary["warnings"])


def test_a_limit_that_tau_must_pass_is_refused():
    with pytest.raises(neqstack.InputError, match="above 1"):
        neqstack.adjust(optimistic(3, 1).table(), test="tau", reject=0.9)


def test_the_czech_network_is_led_by_tau(real_data, run):
    folder = real_data / "czech-gnss"
    printed = run(
        "adjust", folder / "baselines.csv", "--control", folder / "control.csv", "--out", "a"
    )
    line = next(each for each in printed.out.splitlines() if each.startswith("Outliers"))
    assert "286 of 30,408 have |tau|" in line
    assert "read tau and not w" in Path("a/report.html").read_text(encoding="utf-8")
