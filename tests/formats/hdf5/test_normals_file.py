import h5py
import numpy as np
import pytest

import neqstack
from neqstack.formats.hdf5.container import read_arrays, write_arrays
from tests.dense import random_network


@pytest.fixture
def stored(tmp_path):
    network = random_network(1, 3, 2, fewest=12)
    network.names = np.char.add("Å ø", network.names)
    halves = [network.table(slice(first, None, 2)) for first in range(2)]
    solution = neqstack.stack(neqstack.build(halves, eliminate=True), out=tmp_path)
    return solution, tmp_path / "solution.h5"


def test_a_stored_stack_gives_the_same_solution(stored):
    solution, path = stored
    again = neqstack.stack(path)
    assert again.points.equals(solution.points)
    assert again.tables["observation-residuals"].equals(solution.tables["observation-residuals"])
    assert again.summary["vtpv"] == solution.summary["vtpv"]


def test_any_damage_is_refused_or_changes_nothing(stored):
    _, path = stored
    whole, arrays = path.read_bytes(), read_arrays(path)
    random = np.random.default_rng(0)
    refused = 0
    for place in random.integers(len(whole), size=80):
        broken = bytearray(whole)
        broken[place] ^= 1 << random.integers(8)
        path.write_bytes(broken[:place] if place % 8 == 0 else broken)
        try:
            neqstack.read(path)
        except neqstack.InputError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            np.testing.assert_equal(read_arrays(path), arrays)
    assert refused > 40


@pytest.mark.parametrize("name", ["matrix/indices", "matrix/indptr", "parameters/point"])
def test_indices_are_checked_even_under_a_right_checksum(stored, name):
    _, path = stored
    arrays = read_arrays(path)
    arrays[name][-1] += 10**6
    write_arrays(arrays, path)
    with pytest.raises(neqstack.InputError, match="damaged"):
        neqstack.read(path)


def test_a_claimed_size_allocates_nothing(stored):
    _, path = stored
    with h5py.File(path, "r+") as file:
        file.create_dataset("huge", shape=(10**13,), dtype=float, chunks=(1024,))
    with pytest.raises(neqstack.InputError, match="damaged"):
        neqstack.read(path)
