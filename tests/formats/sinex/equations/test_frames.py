from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix, Sinex, Spans
from neqstack.formats.sinex.equations import (
    breaks_from,
    control_from_frame,
    keys,
    known_post_seismic,
    normals_from,
    post_seismic,
)
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.notices import collect_notices
from tests.formats.sinex.equations.made import NOON, read, vector

YEAR = np.timedelta64(31_557_600, "s")
VALUES = np.random.default_rng(0).normal(size=(3, 6))
ROOT = np.random.default_rng(1).normal(size=(18, 30))


def frame():
    """AAAA has two segments with a gap between them, and BBBB one."""
    codes, segments = np.array(["AAAA", "AAAA", "BBBB"]), np.array([1, 2, 1])
    start, end = NOON + YEAR * np.array([[-9, -2, -9], [-5, 0, 0]])
    blank = np.full(3, "")
    return Sinex(
        Source("frame.snx"),
        spans=Spans(codes, np.full(3, "A"), segments, blank, start, end, end, blank, blank),
        estimate=vector(codes, VALUES, keys.STATION, 0.5, segments),
        estimate_matrix=Matrix("COVA", ROOT @ ROOT.T),
    )


def control(sinex, epoch, names=("BBBB", "CCCC", "AAAA"), sites=None, **options):
    with collect_notices(quiet=True) as notices:
        found = control_from_frame(sinex, sites, pa.array(names), epoch, **options)
    return found, " ".join(notices)


@pytest.mark.parametrize(("years", "segment"), [(-7, 0), (-4, 0), (-3, 1), (-1, 1), (3, 1)])
@pytest.mark.parametrize("form", ["COVA", "INFO", None])
def test_the_nearest_segment_is_moved_with_its_covariance(years, segment, form):
    covariance = ROOT @ ROOT.T if form else np.eye(18) / 4
    printed = np.linalg.inv(covariance) if form == "INFO" else covariance
    sinex = replace(frame(), estimate_matrix=form and Matrix(form, printed))
    found, notices = control(sinex, NOON + years * YEAR)
    move = np.kron(np.eye(3)[[2, segment]], np.eye(6) + years * np.eye(6, k=3))
    assert found.parameters.names.to_pylist() == ["BBBB", "AAAA"]
    np.testing.assert_allclose(found.values, move @ VALUES.ravel())
    np.testing.assert_allclose(triangles.to_dense(found.covariance), move @ covariance @ move.T)
    assert ("outside the span" in notices) == (years == 3)
    assert found.lines[0] == 22


def test_other_epochs_and_none():
    found, _ = control(frame(), NOON - 7 * YEAR, ["AAAA"], at=NOON)
    np.testing.assert_array_equal(found.values, VALUES[0])
    found, notices = control(frame(), UNKNOWN, ["AAAA"])
    np.testing.assert_array_equal(found.values, VALUES[1])
    assert "not applied" in notices
    assert not len(control(frame(), NOON, ["CCCC"])[0].values)
    with pytest.raises(InputError, match=r"frame\.snx"):
        control(replace(frame(), estimate=None), NOON)


def test_a_segment_without_a_velocity_takes_the_one_before():
    rows = np.delete(np.arange(18), [9, 10, 11])
    sinex = replace(frame(), estimate=keys.take(frame().estimate, rows), estimate_matrix=None)
    found, _ = control(sinex, NOON + YEAR, ["AAAA"])
    np.testing.assert_allclose(found.values[:3], VALUES[1, :3] + VALUES[0, 3:])


def test_a_real_frame_meets_a_real_day(real_data):
    day = normals_from(read(real_data / "sinex/bernese/DSO120570_test.SNX.Z"))
    sinex = read(real_data / "sinex/frames/IGb08_noCov.snx")
    names, sites = day.points.to_pylist(), day.sites
    found, _ = control(sinex, sites.mean[0], names, sites)
    columns = day.parameters.find(found.parameters)
    assert (columns >= 0).sum() >= 9
    assert np.abs(found.values - day.apriori[columns])[columns >= 0].max() < 0.03
    others = replace(sites, domes=np.where(sites.point == "ANKR", "99999M001", sites.domes))
    fewer, notices = control(sinex, sites.mean[0], names, others)
    assert len(fewer.values) == len(found.values) - 6 and "ANKR are other" in notices


def test_breaks_of_a_frame_and_of_a_list(real_data):
    breaks = breaks_from(frame())
    assert (breaks.point.tolist(), breaks.of_velocity.tolist()) == (["AAAA"], [True])
    assert breaks.epoch[0] == NOON - 2 * YEAR
    breaks = breaks_from(read(real_data / "sinex/frames/soln.snx"))
    assert breaks.of_velocity[breaks.point == "AB01"].tolist() == [False, True, False, False, False]
    assert breaks.epoch[breaks.point == "00NA"] == np.datetime64("2016-10-28")


def test_the_table_of_earthquakes_is_that_of_itrf2020(real_data):
    found = post_seismic(read(real_data / "sinex/frames/ITRF2020-psd-gnss.snx"))
    assert {code: date.astype("M8[D]") for code, date in found.items()} == known_post_seismic()
    assert post_seismic(frame()) == {}
