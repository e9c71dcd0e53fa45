"""Approximate coordinates from which the iteration ends in a folded network."""

from itertools import permutations

import numpy as np
import pytest

import neqstack

NAMES = np.array(list("ABCDEF"))
TRUTH = np.array([[0, 0], [400, 0], [420, 380], [-30, 350], [200, 150], [150, 600]], dtype=float)


@pytest.mark.parametrize(("order", "false"), [([0, 1, 2, 3, 4, 5], 0), ([0, 1, 5, 3, 4, 2], 1)])
def test_a_false_shape_gets_a_warning(order, false):
    start, end = np.array(list(permutations(range(6), 2))).T
    east, north = (TRUTH[end] - TRUTH[start]).T
    sights = {
        "from": NAMES[start],
        "to": NAMES[end],
        "direction_gon": np.arctan2(east, north) * 200 / np.pi % 400,
        "sigma_direction_mgon": np.full(30, 0.3),
        "distance_m": np.hypot(east, north),
        "sigma_distance_mm": np.full(30, 2.0),
    }
    points = {"point": NAMES, "east_m": TRUTH[order, 0], "north_m": TRUTH[order, 1]}
    result = neqstack.adjust(sights, points | {"role": ["fixed", "fixed", "", "fixed", "", ""]})
    found = np.column_stack([result.points["x_m"], result.points["y_m"]])
    assert (np.abs(found - TRUTH).max() > 1e-6) == false
    assert sum("false shape" in each for each in result.summary["warnings"]) == false
