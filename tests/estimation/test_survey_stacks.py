"""Stacks of networks that are not linear give what `adjust` gives for the same observations."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.network.measurements import Kind
from tests.surveys import measure, points, site, survey

POLAR = [Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE]
COUNT = 9
frames = pytest.mark.parametrize("curved", [False, True])


class Site:
    """Nine points, of which the first three are control."""

    def __init__(self, curved):
        self.truth, self.ground = site(curved, COUNT)
        self.control = points(self.truth[:3], ["fixed"] * 3)

    def rough(self, seed=0):
        return points(self.truth + np.random.default_rng(seed).normal(0, 1, self.truth.shape))

    def epoch(self, number, shift=0.0, name="P6"):
        """All sights, with P6 moved along x and perhaps called otherwise."""
        positions = self.truth.copy()
        positions[6, 0] += shift
        rows = measure(POLAR, positions, self.ground, seed=number, name=f"epoch{number}")
        names = [name if each == "P6" else each for each in rows.names.to_pylist()]
        return survey(replace(rows, names=pa.array(names)))


def assert_same(found, expected):
    assert found.summary["dof"] == expected.summary["dof"]
    assert found.summary["vtpv"] == pytest.approx(expected.summary["vtpv"], rel=1e-5)
    rows = {row["point"]: row for row in expected.points.to_pylist()}
    for row in found.points.to_pylist():
        for axis in ("x_m", "y_m", "z_m"):
            assert row[axis] == pytest.approx(rows[row["point"]][axis], rel=0, abs=1e-6)


def rejected(solution):
    rows = [row for row in solution.residuals.to_pylist() if row["rejected"]]
    return {(row["file"], row["from"]) for row in rows}, [row["residual"] for row in rows]


@pytest.mark.parametrize(("curved", "shift"), [(True, 2.0), (False, 30.0)])
def test_a_station_that_moved_far_is_rejected_alone(curved, shift):
    at = Site(curved)
    clean = [at.epoch(number) for number in range(3)]
    systems = neqstack.build(clean, at.epoch(3, shift), at.rough(), control=at.control)
    stacked = neqstack.stack(systems, control=at.control, reject=5)
    stations, offset = rejected(stacked)
    assert stations == {("epoch3", "P6")}
    assert np.linalg.norm(offset) == pytest.approx(shift, abs=0.003)
    (rejection,) = stacked.summary["warnings"]
    assert "rejected P6" in rejection
    assert len(stacked.tables["observation-residuals"]["file"].unique()) == 4
    renamed = at.epoch(3, shift, "moved")
    assert_same(stacked, neqstack.adjust(clean, renamed, at.rough(), control=at.control))


def test_variance_components_do_not_suffer_from_a_rejected_station():
    at = Site(False)
    epochs = [at.epoch(number, 2.0 * (number == 3)) for number in range(4)]
    systems = neqstack.build(epochs, at.rough(), control=at.control)
    stacked = neqstack.stack(systems, control=at.control, reject=5, variance_components=True)
    assert rejected(stacked)[0] == {("epoch3", "P6")}
    assert max(stacked.tables["inputs"]["applied_factor"].to_pylist()) < 3


@pytest.mark.parametrize(("curved", "eliminate"), [(False, False), (True, True)])
def test_a_solution_stacks_with_its_siblings(curved, eliminate, tmp_path):
    at = Site(curved)
    groups = [range(6), range(5), [0, 1, 2, 3, 4, 6, 7, 8]]
    parts = [
        survey(measure(POLAR, at.truth, at.ground, list(permutations(group, 2)), n, f"part{n}"))
        for n, group in enumerate(groups)
    ]
    systems = neqstack.build(parts, at.rough(), control=at.control, eliminate=eliminate)
    neqstack.stack(systems[:2], control=at.control, out=tmp_path)
    stacked = neqstack.stack(tmp_path / "solution.h5", systems[2], control=at.control)
    assert_same(stacked, neqstack.adjust(parts, at.rough(), control=at.control))


def test_a_solution_stacks_with_what_was_built_on_its_start_or_its_result_only():
    at = Site(False)
    first = neqstack.adjust(at.epoch(0), at.rough(), control=at.control).normals
    both = neqstack.adjust(at.epoch(0), at.epoch(1), at.rough(), control=at.control)
    for start in (at.rough(), points(at.truth)):
        second = neqstack.build(at.epoch(1), start, control=at.control)
        assert_same(neqstack.stack(second, first, control=at.control), both)
    other = neqstack.build(at.epoch(1), at.rough(1), control=at.control)
    with pytest.raises(neqstack.InputError, match="too far apart"):
        neqstack.stack(first, other, control=at.control)


def test_a_solution_with_a_rejected_station_stacks_with_its_siblings():
    at = Site(False)
    epochs = [at.epoch(number, 2.0 * (number == 0)) for number in range(4)]
    systems = neqstack.build(epochs, at.rough(), control=at.control)
    first = neqstack.stack(systems[:3], control=at.control, reject=5)
    whole = neqstack.adjust(at.epoch(0, 2.0, "moved"), epochs[1:], at.rough(), control=at.control)
    assert_same(neqstack.stack(systems[3], first.normals, control=at.control), whole)


def with_levelling(at):
    loop = [(number, (number + 1) % COUNT) for number in range(COUNT)]
    return at.epoch(0), survey(measure([Kind.DH], at.truth, at.ground, loop, 1, "levelling"))


def test_variance_components_name_the_input_without_a_solution_of_its_own():
    at = Site(True)
    systems = neqstack.build(*with_levelling(at), at.rough(), control=at.control)
    with pytest.raises(neqstack.InputError, match=r"levelling has none.*--components-by group"):
        neqstack.stack(systems, control=at.control, variance_components=True)


@pytest.mark.parametrize(("kinds", "order"), [(POLAR, 1), ([Kind.DIRECTION, Kind.DISTANCE], -1)])
def test_local_inputs_may_differ_in_their_axes(kinds, order, tmp_path):
    at = Site(False)
    parts = [survey(measure(kinds, at.truth, at.ground, seed=0)), with_levelling(at)[1]][::order]
    systems = neqstack.build(parts, at.rough(), control=at.control)
    stacked = neqstack.stack(systems, control=at.control, reject=5, out=tmp_path)
    assert_same(stacked, neqstack.adjust(parts, at.rough(), control=at.control))
    rows = [row for row in stacked.residuals.to_pylist() if row["file"] == "levelling"]
    assert {row["kind"] for row in rows if row["residual"] is not None} == {"z"}
    assert any("only heights" in each for each in stacked.summary["warnings"])


@frames
def test_build_derives_coordinates_from_all_tables_together(curved):
    at = Site(curved)
    distances = survey(measure([Kind.SLOPE], at.truth, at.ground, [(4, 5), (5, 6)], 2, "tape"))
    parts = [*with_levelling(at), distances]
    stacked = neqstack.stack(neqstack.build(parts, control=at.control), control=at.control)
    assert_same(stacked, neqstack.adjust(parts, control=at.control))
