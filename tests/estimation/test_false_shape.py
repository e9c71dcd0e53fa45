"""Given coordinates from which the iteration would end in a folded network."""

from itertools import permutations

import numpy as np
import pytest

import neqstack

NAMES = np.array(list("ABCDEF"))
TRUTH = np.array([[0, 0], [400, 0], [420, 380], [-30, 350], [200, 150], [150, 600]], dtype=float)


def adjusted(given, fixed, without="nothing", **options):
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
    sights = {name: each for name, each in sights.items() if without not in name}
    role = ["fixed" if name in fixed else "" for name in NAMES]
    points = {"point": NAMES, "east_m": given[:, 0], "north_m": given[:, 1], "role": role}
    result = neqstack.adjust(sights, points, **options)
    found = np.column_stack([result.points["x_m"], result.points["y_m"]])
    return np.abs(found - TRUTH).max(), " ".join(result.summary["warnings"])


def test_swapped_approximate_positions_are_derived_anew():
    error, warnings = adjusted(TRUTH[[0, 1, 5, 3, 4, 2]], "ABD")
    assert error < 1e-6
    assert "approximate position at C, F" in warnings and "false shape" not in warnings


def test_a_false_shape_gets_a_warning():
    error, warnings = adjusted(TRUTH * [1, -1], "AB")
    assert error > 100 and "false shape" in warnings


@pytest.mark.parametrize("datum", ["fixed", "minimal"])
def test_a_far_namesake_is_no_control(datum):
    given = TRUTH.copy()
    given[2] += 30_000
    error, warnings = adjusted(given, "ABCD", datum=datum)
    assert error < 1e-6 and "over 10 km" in warnings


def test_a_namesake_among_three_cannot_be_told_without_a_scale():
    given = np.where(np.arange(6)[:, None] < 3, TRUTH, np.nan)
    given[1] += 30_000
    with pytest.raises(neqstack.InputError, match="A, B, C lies over 10 km"):
        adjusted(given, "ABC", without="distance")


def test_local_control_that_misses_by_metres_gets_a_warning():
    given = TRUTH.copy()
    given[1, 0] += 9
    assert "miss their control by more than 1 m" in adjusted(given, "ABCD", datum="minimal")[1]
