from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from neqstack.compute.threads import side_by_side
from neqstack.errors import InputError
from neqstack.formats.content import load
from neqstack.formats.sinex import read_sinex, write_sinex
from neqstack.formats.sinex.content import Matrix
from neqstack.simulate.weeks import simulate_weeks
from tests.formats.sinex.samples import COVARIANCE, SIGMAS, VALUES, block, read, solution, vector

SAMPLE = read(solution(), matrices=False)
NUMBERS = st.one_of(st.just(0.0), st.floats(1e-98, 1e98), st.floats(-1e98, -1e-98))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.snx"


def round_trip(sinex, path):
    write_sinex(sinex, path)
    assert max(map(len, path.read_text("ascii").splitlines())) <= 80
    again = read_sinex(load(path))
    assert again.source.notices == ()
    return again


def with_estimate(**columns):
    return replace(SAMPLE, estimate=replace(SAMPLE.estimate, **columns))


@given(values=arrays(float, 6, elements=NUMBERS), square=arrays(float, (6, 6), elements=NUMBERS))
def test_numbers_survive(path, values, square):
    square = np.tril(square) + np.tril(square, -1).T
    rhs = replace(SAMPLE.estimate, value=values)
    again = round_trip(replace(SAMPLE, rhs=rhs, normal_matrix=Matrix("INFO", square)), path)
    assert_allclose(again.rhs.value, values, rtol=5.3e-15)
    found = again.normal_matrix.values
    assert_allclose(np.diag(found) if found.ndim == 1 else found, square, rtol=5.5e-15)


def test_extreme_exponents_and_carries(path):
    values = np.array(
        [1.234567890123456e-120, -9.999999999999999e99, 1e300, 1 - 1e-16, 1e-3, 1 - 2e-15]
    )
    again = round_trip(replace(SAMPLE, estimate_matrix=Matrix("INFO", values)), path)
    assert_allclose(again.estimate_matrix.values[:3], values[:3], rtol=5e-14)
    assert_allclose(again.estimate_matrix.values[3:], values[3:], rtol=5e-16)


def test_coordinates_keep_sixteen_digits_in_standard_columns(path):
    write_sinex(with_estimate(value=4052052.971120001 * np.array([1, -1] * 3)), path)
    rows = [row for row in path.read_text().splitlines() if row[7:10] == "STA"]
    assert rows[0][:69] == "     1 STAX   ALIC  A    1 24:014:43200 m    2 4.052052971120001E+06 "
    assert rows[1][47:68] == "-4.052052971120001E+6"


@given(names=st.lists(st.text(max_size=150), min_size=2, max_size=2))
def test_any_name_survives(path, names):
    sites = replace(SAMPLE.identities, name=np.array(names), description=np.array(names))
    comments = ('POINT NAME "ALIC" " A" impostor', "Tromsø")
    again = round_trip(replace(SAMPLE, identities=sites, comments=comments), path)
    assert_array_equal(again.identities.name, sites.name)
    assert_allclose(again.identities.latitude, sites.latitude)
    assert [comment.strip() for comment in again.comments] == [comments[0], "Tromso"]


def test_apriori_is_numbered_as_the_estimate(path):
    rows = [5, 0, 1, 3]
    sinex = read(solution(extra=block("SOLUTION/APRIORI", vector(rows))))
    matrix = Matrix("COVA", COVARIANCE[np.ix_(rows, rows)])
    again = round_trip(replace(sinex, apriori_matrix=matrix), path)
    rows.sort()
    assert_array_equal(again.apriori.value, VALUES[rows])
    assert_allclose(again.apriori_matrix.values, COVARIANCE[np.ix_(rows, rows)], rtol=1e-14)


@pytest.mark.parametrize(
    ("sinex", "cause"),
    [
        (replace(SAMPLE, end=np.datetime64("2051-01-01", "s")), "1951 to 2050"),
        (replace(SAMPLE, start=np.datetime64("1950-12-31", "s")), "1951 to 2050"),
        (with_estimate(value=np.zeros(100_000)), "holds 99,999"),
        (with_estimate(value=np.full(6, np.nan)), "no valid value"),
        (with_estimate(segment=np.full(6, 10_000)), "solution number"),
        (with_estimate(code=np.full(6, "ALICE")), "site code"),
        (replace(SAMPLE, estimate_matrix=Matrix("COVA", np.full(6, np.inf))), "not finite"),
        (replace(SAMPLE, estimate_matrix=Matrix("COVA", np.ones(5))), "does not fit"),
    ],
)
def test_what_does_not_fit_is_refused(path, sinex, cause):
    with pytest.raises(InputError, match=cause):
        write_sinex(sinex, path)
    assert not path.exists()


def test_real_files_survive(real_data, path):
    tolerances = {"value": 5e-15, "values": 5e-15, "sigma": 5e-6}
    for original in sorted((real_data / "sinex").glob("*/*")):
        if original.suffix in (".csv", ".ssc"):
            continue
        before = read_sinex(load(original))
        after = round_trip(before, path)
        assert after.statistics == before.statistics
        for part in ("estimate", "apriori", "rhs", "spans", "estimate_matrix", "normal_matrix"):
            old, new = getattr(before, part), getattr(after, part)
            for name in {field.name for field in fields(old)} - {"line", "lines"} if old else ():
                if name in tolerances:
                    assert_allclose(getattr(new, name), getattr(old, name), rtol=tolerances[name])
                else:
                    assert_array_equal(getattr(new, name), getattr(old, name))


def test_geodepy_reads_the_same_solution(path):
    gnss = pytest.importorskip("geodepy.gnss")
    write_sinex(read(solution()), path)
    stations = gnss.read_sinex_estimate(str(path))
    assert [station[0] for station in stations] == ["ALIC", "QUIT"]
    assert_array_equal(np.ravel([station[3:6] for station in stations]), VALUES)
    assert_allclose(np.ravel([station[6:9] for station in stations]), SIGMAS, rtol=1e-5)
    for first, station in zip((0, 3), gnss.read_sinex_matrix(str(path)), strict=True):
        own = COVARIANCE[first : first + 3, first : first + 3]
        assert_allclose(station[2:], own[np.tril_indices(3)], rtol=1e-14)


def test_files_that_are_written_side_by_side_are_those_written_alone(tmp_path):
    """A kernel that printed from memory it had given back would meet the other threads there."""
    sinex = simulate_weeks(150, 2).solution(0)

    def written(name):
        write_sinex(sinex, tmp_path / name)
        return (tmp_path / name).read_bytes().partition(b"\n")[2]

    assert set(side_by_side(written, list("abcdefgh"))) == {written("alone")}
