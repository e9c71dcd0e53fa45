"""Gauss-Newton where its plain steps would swing for ever."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import neqstack
from tests.dense import columns

FIXED = np.array([[0.0, 0.0], [100.0, 0.0], [250.0, 1.0]])


def pegs(misclosures, lengths=None):
    """Each lies nearly in line with three fixed points, and its distances are too short."""
    names = [f"P{number}" for number in range(len(misclosures))]
    lengths = lengths or [[50 - miss, 50 - miss, 200.001] for miss in misclosures]
    rows = {"from": ["A", "B", "C"] * len(names), "to": np.repeat(names, 3)}
    rows |= {"distance_m": np.ravel(lengths), "sigma_distance_mm": [10] * 3 * len(names)}
    east, north = np.vstack([FIXED, np.tile([50, 0.3], (len(names), 1))]).T
    roles = ["fixed"] * 3 + [None] * len(names)
    start = {"point": ["A", "B", "C", *names], "east_m": east, "north_m": north, "role": roles}
    return rows, start, lengths


@pytest.mark.parametrize("blocks", [1, 2])
def test_swinging_points_reach_the_minimum(blocks):
    rows, start, lengths = pegs([0.002, 0.005, 0.02])
    found = columns(neqstack.adjust(rows, start, blocks=blocks).points, "x_m", "y_m")[3:]
    for place, own in zip(found, lengths, strict=True):
        best = least_squares(
            lambda p, own=own: np.linalg.norm(FIXED - p, axis=1) - own,
            [50, 0.3],
            method="lm",
            xtol=1e-15,
            ftol=1e-15,
        )
        np.testing.assert_allclose(place, best.x, rtol=0, atol=2e-5)


def test_a_failure_names_the_weak_direction():
    rows, start, _ = pegs([0.0], [[40.0, 40.0, 200.0]])
    rows = {name: column[:2] for name, column in rows.items()}
    with pytest.raises(neqstack.UnsolvableError, match=r"P0 is weak along the azimuth 0° \(north"):
        neqstack.adjust(rows, start)
