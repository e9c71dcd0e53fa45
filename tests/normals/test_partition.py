import numpy as np
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neqstack.errors import InputError
from neqstack.normals.partition import partition
from neqstack.simulate.levelling import simulate_levelling


def junctions(start, end, block):
    touches = np.unique(np.column_stack([np.r_[start, end], np.r_[block, block]]), axis=0)
    return int((np.bincount(touches[:, 0]) > 1).sum())


def assert_balanced(block, parts):
    np.testing.assert_allclose(np.bincount(block, minlength=parts), len(block) / parts, rtol=0.12)


def grid(side):
    node = np.random.default_rng(0).permutation(side * side).reshape(side, side)
    return np.r_[node[:-1].flat, node[:, :-1].flat], np.r_[node[1:].flat, node[:, 1:].flat]


@given(st.lists(st.tuples(st.integers(0, 14), st.integers(0, 14))), st.integers(1, 40))
def test_any_graph_is_split_silently_and_repeatably(capfd, edges, parts):
    start, end = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    block = partition(start, end, 15, parts)
    assert block.dtype == np.int32
    assert len(block) == len(edges)
    assert set(block) <= set(range(parts))
    assert (block == partition(start, end, 15, parts)).all()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("parts", [2, 3, 5, 16])
def test_a_grid_is_cut_about_as_well_as_into_squares(parts):
    start, end = grid(60)
    block = partition(start, end, 3600, parts)
    assert_balanced(block, parts)
    assert junctions(start, end, block) < 1.5 * 2 * 60 * (np.sqrt(parts) - 1)


def test_neighbouring_numbers_form_regions():
    start, end = grid(60)
    block = partition(start, end, 3600, 16)
    assert junctions(start, end, block >> 3) < 1.3 * 60
    assert junctions(start, end, block >> 2) < 1.3 * 120


def test_levelling_is_cut_across_few_lines():
    network = simulate_levelling(40_000)
    names = network.truth["point"]
    start, end = (pc.index_in(network.observations[s], names).to_numpy() for s in ("from", "to"))
    block = partition(start, end, 40_000, 4)
    assert_balanced(block, 4)
    assert junctions(start, end, block) < 2 * 25  # two cuts through 25 × 25 junctions


@pytest.mark.parametrize(
    ("start", "end", "most_junctions"),
    [
        pytest.param(np.arange(5000), np.arange(5000) + 1, 8, id="chain"),
        pytest.param(np.zeros(5000, int), np.arange(5000) + 1, 1, id="star"),
        pytest.param(np.arange(0, 5000, 2), np.arange(1, 5000, 2), 0, id="pieces"),
        pytest.param(*np.triu_indices(40, 1), 40, id="complete"),
    ],
)
def test_extreme_shapes_stay_balanced(start, end, most_junctions):
    block = partition(start, end, 5001, 5)
    assert_balanced(block, 5)
    assert junctions(start, end, block) <= most_junctions


def test_no_blocks_is_an_error():
    with pytest.raises(InputError, match="1 or more"):
        partition(np.array([0]), np.array([1]), 2, 0)
