"""What a large solution goes through, with the limits brought down to a small one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import neqstack
from neqstack.errors import InputError
from neqstack.formats import content
from neqstack.formats.sinex import matrices, streaming, write_sinex
from neqstack.formats.sinex.content import Matrix, Strip
from neqstack.formats.sinex.equations import (
    covariance,
    normals_from,
    removal,
    sigmas,
    sinex_from,
    writing,
)
from neqstack.linalg import threads
from neqstack.notices import collect_notices
from neqstack.simulate.weeks import simulate_weeks
from tests.dense import random_network
from tests.formats.sinex.equations.made import NOON, solved, through_file

WEEKS = simulate_weeks(40, 5, present=1.0, breaks=0.3)


@pytest.fixture(autouse=True)
def small_strips(monkeypatch):
    monkeypatch.setattr(streaming, "STRIP_ROWS", 50)
    monkeypatch.setattr(streaming, "_PARALLEL", 1)
    monkeypatch.setattr(covariance, "STRIP_ROWS", 20)
    with threads(2):
        yield


@pytest.fixture(scope="module")
def frame():
    return neqstack.stack(
        [normals_from(WEEKS.solution(week)) for week in range(5)],
        control=WEEKS.control(),
        discontinuities=WEEKS.breaks(),
        velocities=True,
        helmert="TRS",
        report=False,
    )


def assert_as_inverted(estimate, folder, monkeypatch):
    found = []
    for rank in (np.inf, -1):
        monkeypatch.setattr(covariance, "MOST_RANK", rank)
        found.append(through_file(sinex_from(estimate, 1.3, NOON, False), folder))
    updated, inverted = (each.estimate_matrix.values for each in found)
    sigma = np.sqrt(inverted.diagonal())
    assert np.abs((updated - inverted) / np.outer(sigma, sigma)).max() < 1e-10
    assert_allclose(found[0].estimate.sigma, sigma, rtol=1e-5)


def test_the_updated_covariance_of_a_frame_is_the_inverse(frame, tmp_path, monkeypatch):
    estimate = frame._estimate
    assert estimate.is_dense and not estimate.parameters.auxiliary().any()
    assert_as_inverted(estimate, tmp_path, monkeypatch)


@pytest.mark.parametrize("datum", ["fixed", "weighted", "minimal"])
def test_so_is_that_of_a_sparse_network_in_blocks(datum, tmp_path, monkeypatch):
    network = random_network(3, 3, 2, fewest=6)
    chosen = network.some_in_each_piece(np.random.default_rng(0), least=3)
    control = network.points(chosen, network.truth, sigma_mm=np.full(len(chosen), 4.0))
    solution = neqstack.adjust(network.table(), control=control, blocks=3, datum=datum)
    assert_as_inverted(solution._estimate, tmp_path, monkeypatch)


def test_station_blocks_serve_as_input_and_as_control(frame, tmp_path, monkeypatch):
    estimate, path = frame._estimate, tmp_path / "written.snx"
    for module in (writing, removal, sigmas):
        monkeypatch.setattr(module, "MOST_DENSE", 100)
    monkeypatch.setattr(matrices, "LEAST_SPARSE", 100)
    monkeypatch.setattr(content, "LEAST_MAPPED", 100)
    with collect_notices(quiet=True) as notices:
        sinex = through_file(sinex_from(estimate, 2.0, NOON, False), tmp_path)
    assert "only each station's own covariance" in notices[-1]
    assert isinstance(sinex.estimate_matrix.values, csr_array)

    back = solved(normals_from(sinex))
    columns, point = back.parameters.find(estimate.parameters), estimate.parameters.point
    own = estimate.cofactors(np.arange(len(point))) * (point[:, None] == point)
    sigma = np.sqrt(own.diagonal())
    change = (back.cofactors(columns) - own) / np.outer(sigma, sigma)
    assert np.abs(change).max() < 1e-9
    assert_allclose(back.values[columns], estimate.values, rtol=0, atol=1e-8)
    assert (back.dof, back.vtpv) == (estimate.dof, pytest.approx(estimate.vtpv))

    monkeypatch.setattr(removal, "MOST_DENSE", 1000)
    week = normals_from(WEEKS.solution(2))
    sparse = neqstack.stack(week, control=path, datum="weighted", report=False).points
    monkeypatch.setattr(matrices, "LEAST_SPARSE", 1000)
    full = neqstack.stack(week, control=path, datum="weighted", report=False).points
    assert_allclose(sparse["x_m"], full["x_m"], rtol=0, atol=1e-8)
    assert_allclose(sparse["sigma_x_m"], full["sigma_x_m"], rtol=1e-9)


@pytest.mark.parametrize("datum", ["fixed", "minimal"])
def test_a_held_station_can_be_stacked_from_its_block(datum, tmp_path):
    network = random_network(0, 3, fewest=6)
    options = {"control": network.points([0]), "datum": datum, "report": False}
    first = neqstack.adjust(network.table(), sinex_matrix="blocks", out=tmp_path, **options)
    before = first.points["sigma_x_m"].to_numpy()
    after = neqstack.stack(tmp_path / "solution.snx", report=False).points["sigma_x_m"].to_numpy()
    held = before < 1e-8
    assert_allclose(after[~held], before[~held], rtol=1e-6)
    assert held.sum() == 1 and 0 < after[held][0] < 0.2 * before[~held].min()


def test_a_fault_in_the_last_strip_leaves_the_earlier_file(tmp_path):
    def strip(first, last):
        values = np.full((last - first, last), np.nan if last == 120 else 1.0)
        return Strip(first, values, np.arange(last))

    sinex, path = WEEKS.solution(0), tmp_path / "week.snx"
    write_sinex(sinex, path)
    before = path.read_bytes()
    spoilt = replace(sinex, estimate_matrix=Matrix("COVA", np.ones(120), strips=strip))
    with pytest.raises(InputError, match="not finite"):
        write_sinex(spoilt, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
