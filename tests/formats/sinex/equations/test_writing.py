from dataclasses import replace

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix, Sinex
from neqstack.formats.sinex.equations import keys, normals_from, sinex_from, writing
from neqstack.network.points import Role
from neqstack.network.source import Source
from neqstack.normals.motions import Motion
from neqstack.notices import collect_notices
from tests.dense import adjust_densely, random_network
from tests.formats.sinex.equations.made import NOON, read, solved, through_file, vector


def assert_same(found, expected):
    columns = found.parameters.find(expected.parameters)
    assert (columns >= 0).all()
    np.testing.assert_allclose(found.values[columns], expected.values, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.variances[columns], expected.variances, 1e-5, 1e-16)
    assert found.dof == expected.dof
    assert found.vtpv == pytest.approx(expected.vtpv, rel=1e-4)


@pytest.mark.parametrize("as_normals", [False, True])
@pytest.mark.parametrize("datum", ["fixed", "weighted", "minimal", "free", "TRS"])
@pytest.mark.parametrize(("seed", "pieces", "blocks"), [(0, 1, 1), (1, 2, 1), (2, 1, 3), (3, 2, 3)])
def test_a_network_comes_back_free_of_its_datum(datum, as_normals, seed, pieces, blocks, tmp_path):
    network, random = random_network(seed, 3, pieces, fewest=6), np.random.default_rng(seed)
    known = network.truth + random.normal(0, 0.003, network.truth.shape)
    chosen = network.some_in_each_piece(random, least=4)
    control = network.points(chosen, known, sigma_mm=np.full(len(chosen), 4.0))
    options = {"datum": "minimal", "conditions": datum} if datum == "TRS" else {"datum": datum}
    estimate = neqstack.adjust(network.table(), control=control, blocks=blocks, **options)._estimate
    sinex = through_file(sinex_from(estimate, 1.7, NOON, as_normals), tmp_path)
    np.testing.assert_allclose(sinex.estimate.value, estimate.values, rtol=0, atol=1e-8)
    sigmas = np.sqrt(1.7 * estimate.variances)
    np.testing.assert_allclose(
        sinex.estimate.sigma, sigmas, atol=0.1 * np.median(sigmas[sigmas > 0])
    )

    system = normals_from(sinex)
    assert set(system.free) == {Motion.T} and not system.has_datum
    assert system.piece.max() == pieces - 1
    if datum != "weighted":
        own = estimate.datum
        assert_same(solved(system, own.role > 0, own.target, own.role, own.conditions), estimate)
    other = network.some_in_each_piece(random)
    point = np.argsort(network.names)[np.argsort(np.argsort(system.points.to_pylist()))]
    again = solved(system, np.repeat(np.isin(point, other), 3), known[point].ravel())
    expected, order = adjust_densely(network, known, datum=other), np.argsort(network.names[point])
    np.testing.assert_allclose(again.values.reshape(-1, 3)[order], expected.values, 0, 1e-6)
    np.testing.assert_allclose(
        again.variances.reshape(-1, 3)[order], expected.variances, 1e-5, 1e-16
    )
    assert (again.dof, again.vtpv) == (expected.dof, pytest.approx(expected.vtpv, rel=1e-4))


@pytest.mark.parametrize("as_normals", [False, True])
@pytest.mark.parametrize("role", [Role.DATUM, Role.FIXED])
@pytest.mark.parametrize(
    "name",
    [
        "bernese/DSO120570_test.SNX.Z",
        "covariance/STR1AUSPOS.SNX",
        "covariance/jpl22290.snx",
        "euref-week/EUR_2024015_6sta_NEQ.SNX",
    ],
)
def test_a_real_solution_comes_back(real_data, name, role, as_normals, tmp_path):
    system = normals_from(read(real_data / "sinex" / name))
    station, point = system.parameters.of_kind(keys.STATION), system.parameters.point
    chosen, other = station & (point % 2 == 0), station & (point % 3 == 1)
    estimate = solved(system, chosen, role=role)
    back = normals_from(through_file(sinex_from(estimate, 2.0, NOON, as_normals), tmp_path))
    rows = system.parameters.find(back.parameters)
    assert_same(solved(back, chosen[rows], system.given[rows], role), estimate)
    assert_same(solved(back, other[rows], system.given[rows]), solved(system, other))
    for column in ("point", "domes", "start", "end", "mean"):
        np.testing.assert_array_equal(getattr(back.sites, column), getattr(system.sites, column))


@pytest.mark.parametrize("as_normals", [False, True])
def test_the_inputs_own_datum_stays(real_data, as_normals, tmp_path):
    estimate = solved(normals_from(read(real_data / "sinex/covariance/WARK2015LT.SNX")))
    back = normals_from(through_file(sinex_from(estimate, 0.88, NOON, as_normals), tmp_path))
    assert back.has_datum
    assert_same(solved(back), estimate)


@pytest.mark.parametrize("as_normals", [False, True])
def test_a_shared_velocity_is_written_for_each_segment(as_normals, tmp_path):
    random = np.random.default_rng(0)
    values = np.hstack([random.uniform(3e6, 4e6, (4, 3)), random.normal(0, 0.02, (4, 3))])
    every = vector(["AAAA", "AAAA", "BBBB", "CCCC"], values, keys.STATION, 1, [2, 3, 1, 1])
    block = keys.take(every, np.delete(np.arange(24), [9, 10, 11]))
    root = random.normal(0, 2e-4, (21, 40))
    source = Sinex(Source("a"), estimate=block, estimate_matrix=Matrix("COVA", root @ root.T))
    system = replace(normals_from(source), has_datum=False, observations=60, lpl=40.0)
    chosen, target = system.parameters.point > 0, system.given + 0.002
    estimate = solved(system, chosen, target)
    sinex = through_file(sinex_from(estimate, 1.0, NOON, as_normals), tmp_path)
    for column in ("kind", "code", "segment", "epoch", "unit"):
        np.testing.assert_array_equal(getattr(sinex.estimate, column), getattr(every, column))
    assert_same(solved(normals_from(sinex), chosen, target), estimate)


def test_long_names_get_codes_and_come_back(tmp_path):
    network = random_network(0, 3, fewest=5, most=6)
    network.names = np.array(["Mühle 12", "PILLAR 1", "PILLAR 2", "PILL", "0001"])
    estimate = neqstack.adjust(network.table(), control=network.points([0]))._estimate
    with collect_notices(quiet=True) as notices:
        sinex = through_file(sinex_from(estimate, 1.0, NOON, False), tmp_path)
    assert len(set(sinex.identities.code)) == 5 and "Mühle 12 as MHLE" in notices[0]
    assert normals_from(sinex).points == estimate.parameters.names


def test_what_sinex_cannot_hold_is_refused(monkeypatch):
    with pytest.raises(InputError, match="has heights"):
        sinex_from(neqstack.adjust(random_network(0, 1).table())._estimate, 1.0, NOON, False)
    monkeypatch.setattr(writing, "HIGHEST_INDEX", 3)
    with pytest.raises(InputError, match="ends at 3"):
        sinex_from(neqstack.adjust(random_network(0, 3).table())._estimate, 1.0, NOON, False)
