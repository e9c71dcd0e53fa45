"""Full matrices added in place, and taken out again, against dense products."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neqstack.linalg import PivotError, analyse, factorise
from neqstack.network.kinds import POSITION
from neqstack.normals import accumulate, triangles
from neqstack.normals.accumulate import Accumulator, Summand
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.normals.placement import Placement
from neqstack.normals.stack import stack
from neqstack.normals.substitution import Substitution


def definite(size, random):
    root = random.normal(size=(size, size + 3))
    return root @ root.T


@given(st.integers(0, 10**6), st.booleans(), st.integers(1, 3))
def test_a_placement_is_the_product_with_its_matrix(seed, full, terms):
    random = np.random.default_rng(seed)
    own, size = random.integers(1, 12), 40
    columns = random.integers(0, size - 1, (own, terms))
    if seed % 3 == 0:
        columns[:, 0] = np.sort(random.choice(size - 1, own, replace=False))
    factors = random.normal(size=columns.shape) * (random.random(columns.shape) < 0.8)
    change = np.zeros((own, size))
    np.add.at(change, (np.arange(own)[:, None], columns), factors)
    held = np.isin(np.arange(size), columns) | full
    rows, across = np.nonzero(np.tril(np.outer(held, held)))
    total = triangles.from_entries(size, [(rows, across, np.zeros(len(rows)))])
    placement, weights = Placement.of(columns, factors), definite(own, random)
    for share in range(2):
        placement.add_to(total, placement.rows_of(triangles.from_dense(weights)), 0.5, (share, 2))
    dense = triangles.to_dense(total)
    np.testing.assert_allclose(dense, change.T @ weights @ change / 2, atol=1e-11)
    np.testing.assert_allclose(placement.taken_from(total), change @ dense @ change.T, atol=1e-9)
    assert (Placement.of(np.array([0, size - 1])).taken_from(total) is None) != full


@pytest.mark.parametrize("nearly_full", [0.0, 1.0])
def test_the_accumulated_sum_is_the_stacked_one(monkeypatch, nearly_full):
    monkeypatch.setattr(accumulate, "_NEARLY_FULL", nearly_full)
    random, systems = np.random.default_rng(3), []
    for first in range(8):
        names = pa.array(random.permutation([f"P{first + each}" for each in range(4)]))
        systems.append(
            NormalEquations(
                Parameters.at_points(names, POSITION),
                random.normal(size=12),
                triangles.from_dense(definite(12, random)),
                random.normal(size=12),
                100.0,
                20,
                np.zeros(12, np.uint16),
                np.zeros(12),
            )
        )
    weights = random.uniform(0.5, 2, 8)
    summands = [
        Summand(each.hollow(), lambda each=each: each, Substitution.identity(each.parameters))
        for each in systems
    ]
    found = Accumulator.of(summands).total(weights)
    expected = stack([each.scaled(weight) for each, weight in zip(systems, weights, strict=True)])
    assert triangles.is_full(found.matrix) == (nearly_full == 0)
    np.testing.assert_allclose(*(triangles.to_dense(each.matrix) for each in (found, expected)))
    np.testing.assert_allclose(found.rhs, expected.rhs)
    assert found.lpl == pytest.approx(expected.lpl)


@pytest.mark.parametrize("size", [48, 49, 75])
def test_a_full_matrix_is_solved_and_inverted_in_packed_form(size):
    random = np.random.default_rng(size)
    dense, rhs = definite(size, random), random.normal(size=(size, 2))
    matrix = triangles.from_dense(dense)
    factor = factorise(analyse(matrix), matrix)
    inverse = triangles.to_dense(triangles.with_values(matrix, factor.selected_inverse()))
    np.testing.assert_allclose(inverse, np.linalg.inv(dense), rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(factor.solve(rhs), np.linalg.solve(dense, rhs), rtol=1e-8)
    for twin in (5, size - 2):  # a pivot that is only rounding, in each half of the storage
        rows = np.where(np.arange(size) == twin, 1, np.arange(size))
        singular = dense[np.ix_(rows, rows)]
        singular[twin, twin] *= 1 + 1e-14
        with pytest.raises(PivotError) as error:
            factorise(analyse(matrix), triangles.from_dense(singular))
        assert error.value.columns.tolist() == [twin]
