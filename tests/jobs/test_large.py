"""The ways that only large networks take, against those of small ones."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import neqstack
from neqstack.network import packed
from neqstack.normals import assemble, linearise


def network(size, seed):
    """Two pieces, with a hub, repeated links and both directions."""
    random = np.random.default_rng(seed)
    start = np.concatenate([np.arange(1, 40), random.integers(0, 40, 80), np.zeros(30, int)])
    end = np.concatenate([np.arange(39), random.integers(0, 40, 110)])
    start, end = (np.concatenate([e, e + 40])[np.tile(start != end, 2)] for e in (start, end))
    rows, names = random.permutation(len(start)), random.permutation(80).astype(str)
    table = {"from": names[start[rows]], "to": names[end[rows]]}
    if size == 1:
        values, sigmas = random.normal(size=len(rows)), random.uniform(1, 3, len(rows))
        return pa.table(table | {"dh_m": values, "sigma_mm": sigmas})
    root = np.eye(3) + 0.2 * random.normal(size=(len(rows), 3, 3))
    covariance = 1e-6 * root @ root.transpose(0, 2, 1)
    for i, a in enumerate("xyz"):
        table[f"d{a}_m"] = random.normal(size=len(rows))
        table |= {f"cov_{a}{b}": covariance[:, i, j] for j, b in enumerate("xyz") if j >= i}
    return pa.table(table)


@pytest.mark.parametrize("size", [1, 3])
def test_renumbering_and_station_blocks_change_no_result(size, monkeypatch):
    tables = network(size, 0), network(size, 1)
    with monkeypatch.context() as patch:
        patch.setattr(assemble, "are_differences", lambda *_: False)
        plain = neqstack.adjust(*tables)
    monkeypatch.setattr(linearise, "MANY_POINTS", 0)
    monkeypatch.setattr(packed, "_MANY", 0)
    quick = neqstack.adjust(*tables)
    assert not quick.normals.points.equals(plain.normals.points)
    for name, expected in plain.tables.items():
        for column in expected.column_names:
            found, wanted = (each[column].to_pylist() for each in (quick.tables[name], expected))
            if pa.types.is_floating(expected[column].type):
                wanted = pytest.approx(wanted, rel=1e-9, abs=1e-9)
            assert found == wanted


@pytest.mark.parametrize("prefix", ["", "Bjørn "])
def test_many_names_are_sorted_and_taken_as_arrow_does(prefix):
    random = np.random.default_rng(0)
    parts = np.array(["", "a", "å", "æ", "B", "long stem", "7"])[random.integers(0, 7, (30_000, 6))]
    names = pa.array([prefix + "".join(row) for row in parts])[5:]
    order = packed.name_order(names)
    assert np.array_equal(order, pc.sort_indices(names))
    assert packed.take_names(names, order).equals(names.take(order))
