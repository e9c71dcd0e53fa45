import numpy as np
import pytest

import neqstack
from neqstack.simulate.weeks import flicker_noise, simulate_weeks


def test_the_weeks_stack_to_their_truth_within_their_sigmas(run, tmp_path):
    run("simulate", "weeks", "--stations", 20, "--weeks", 12, "--breaks", 0.2, "--out", "years")
    folder, truth = tmp_path / "years", simulate_weeks(20, 12, breaks=0.2)
    solution = neqstack.stack(
        sorted(folder.glob("*.snx")),
        control=folder / "control.csv",
        discontinuities=folder / "discontinuities.csv",
        velocities=True,
        helmert="T",
    )
    assert solution.summary["variance_factor"] == pytest.approx(1, abs=0.2)
    points = solution.points.to_pydict()
    rows = np.searchsorted(truth.codes, points["point"])
    errors = [
        (points[f"v{axis}_m_yr"] - truth.velocity[rows, at]) / points[f"sigma_v{axis}_m_yr"]
        for at, axis in enumerate("xyz")
    ]
    assert len(rows) > 20
    assert np.std(errors) == pytest.approx(1, abs=0.35)


def test_flicker_noise_has_the_variogram_of_the_stationary_form():
    noise = flicker_noise(64, 4000, np.random.default_rng(1))
    for lag in (1, 4, 20):
        expected = 4 / np.pi * np.sum(1 / (2 * np.arange(1, lag + 1) - 1)) * 365.25**-0.5
        assert np.mean((noise[lag:] - noise[:-lag]) ** 2) == pytest.approx(expected, rel=0.03)


def test_fewer_weeks_are_not_written_among_more(run):
    run("simulate", "weeks", "--stations", 5, "--weeks", 3, "--out", "years")
    refusal = run("simulate", "weeks", "--stations", 5, "--weeks", 2, "--out", "years", code=2)
    assert "holds other weeks" in refusal.err
