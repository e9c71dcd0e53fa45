"""A stack of overlapping sessions gives the same through SINEX as from the sessions."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.formats.sinex import write_sinex
from neqstack.formats.sinex.equations import normals_from, sinex_from
from tests.dense import coordinates
from tests.formats.sinex.equations.made import NOON, read, through_file
from tests.solutions import covariance_of, noisy, point_table, stations, write_solution

NAMES, TRUTH = stations(8)
CONTROL = point_table(NAMES[::2], TRUTH[::2], sigma_mm=[2.0] * 4)
DATUMS = ["minimal", "fixed", "weighted", "free"]


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder, random, files = tmp_path_factory.mktemp("sessions"), np.random.default_rng(0), []
    for number, chosen in enumerate([slice(0, 6), slice(2, 8)]):
        covariance = covariance_of(6, random)
        positions = noisy(TRUTH[chosen], covariance, random)
        files.append(write_solution(folder / f"{number}.snx", NAMES[chosen], positions, covariance))
    return files


def stacked(inputs, datum, **options):
    control = {} if datum == "free" else {"control": CONTROL}
    return neqstack.stack(inputs, datum=datum, helmert="T", report=False, **control, **options)


def assert_same(found, expected):
    assert found.summary["dof"] == expected.summary["dof"]
    assert found.summary["overlap"] == pytest.approx(expected.summary["overlap"])
    np.testing.assert_allclose(coordinates(found)[0], coordinates(expected)[0], rtol=0, atol=1e-7)
    np.testing.assert_allclose(coordinates(found)[1], coordinates(expected)[1], 1e-5, 1e-9)


@pytest.mark.parametrize("matrix", ["covariance", "normals"])
@pytest.mark.parametrize("first", DATUMS)
def test_a_corrected_stack_comes_back_corrected(sessions, first, matrix, tmp_path):
    stacked(sessions, first, correct_overlap=True, sinex_matrix=matrix, out=tmp_path)
    for datum in DATUMS:
        expected = stacked(sessions, datum, correct_overlap=True)
        assert_same(stacked(tmp_path / "solution.snx", datum), expected)


@pytest.mark.parametrize("matrix", ["covariance", "normals"])
@pytest.mark.parametrize("method", [None, "normals", "scaling"])
def test_an_uncorrected_stack_can_be_corrected_later(sessions, method, matrix, tmp_path):
    stacked(sessions, "fixed", sinex_matrix=matrix, out=tmp_path)
    found = stacked(tmp_path / "solution.snx", "minimal", overlap_method=method)
    assert_same(found, stacked(sessions, "minimal", overlap_method=method))


def test_the_correction_lasts_through_further_files(sessions, tmp_path):
    stacked(sessions, "fixed", correct_overlap=True, out=tmp_path / "first")
    stacked(tmp_path / "first/solution.snx", "weighted", out=tmp_path)
    expected = stacked(sessions, "minimal", correct_overlap=True)
    for name in ("solution.snx", "solution.h5"):
        assert_same(stacked(tmp_path / name, "minimal"), expected)


def test_other_readers_get_the_corrected_covariance(sessions, tmp_path):
    solution = stacked(sessions, "weighted", correct_overlap=True, out=tmp_path)
    path = tmp_path / "solution.snx"
    sinex = read(path)
    reported = solution.covariance(sinex.estimate.code[::3])
    np.testing.assert_allclose(sinex.estimate_matrix.values, reported, rtol=0, atol=1e-14)
    assert max(map(len, path.read_text().splitlines())) <= 80
    kept = neqstack.stack(path, keep_constraints=True, report=False)
    np.testing.assert_allclose(coordinates(kept)[1], coordinates(solution)[1], rtol=1e-6)


def test_a_lost_block_is_noticed(sessions, tmp_path):
    stacked(sessions, "weighted", correct_overlap=True, out=tmp_path)
    path = tmp_path / "solution.snx"
    sinex = read(path)
    write_sinex(replace(sinex, excess_matrix=None), path)
    assert "cannot be corrected" in stacked(path, "minimal").summary["warnings"][0]
    with pytest.raises(InputError, match="has lost the normal equations"):
        normals_from(replace(sinex, rhs=None, normal_matrix=None))


def test_a_long_name_keeps_its_count_of_sessions(sessions, tmp_path):
    estimate = stacked(sessions, "minimal")._estimate
    overlap = estimate.system.tree.top.overlap
    names = pa.array([f"Mühle {number} " * 20 for number in range(8)])
    vars(overlap)["points"] = names
    back = normals_from(through_file(sinex_from(estimate, 1.0, NOON, False), tmp_path)).overlap
    assert back.points == names and back.uses.tolist() == overlap.uses.tolist()
