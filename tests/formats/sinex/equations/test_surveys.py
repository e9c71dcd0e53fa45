"""A survey that went through SINEX gives what Gauss-Newton on its observations gives."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.formats.sinex import write_sinex
from neqstack.formats.sinex.equations import normals_from
from neqstack.network.kinds import ORIENTATION
from neqstack.network.measurements import Kind
from neqstack.normals.motions import Motion
from tests.dense import coordinates
from tests.formats.sinex.equations.made import read
from tests.surveys import measure, points, site, survey

POLAR = [Kind.DIRECTION, Kind.ZENITH, Kind.SLOPE]
NETWORKS = {
    "polar": POLAR,
    "angles": [Kind.ANGLE, Kind.ZENITH, Kind.SLOPE],
    "azimuths": [*POLAR, Kind.AZIMUTH],
    "baselines": [*POLAR, Kind.DX, Kind.DY, Kind.DZ],
    "levelling": [Kind.DIRECTION, Kind.SLOPE, Kind.DH],
    "heights": [*POLAR, Kind.HEIGHT],
    "no scale": [Kind.DIRECTION, Kind.ZENITH],
    "plane": [Kind.DIRECTION, Kind.DISTANCE],
}
DATUMS = ["minimal", "fixed", "weighted", "free"]
TRUTH, GROUND = site(curved=True, count=7)
NOISE = np.random.default_rng(0).normal(0, 0.002, (2, *TRUTH.shape))
CONTROL = points((TRUTH + NOISE[0])[:4]) | {"sigma_mm": [2.0] * 4}
# The control comes before approximate values, so a free datum is the same with it and without.
APPROXIMATE = points(np.vstack([(TRUTH + NOISE[0])[:4], (TRUTH + NOISE[1])[4:]]))
both_kinds = pytest.mark.parametrize("matrix", ["covariance", "normals"])


def observed(network, seed=0):
    return survey(measure(NETWORKS[network], TRUTH, GROUND, seed=seed, name=f"survey{seed}"))


def under(datum):
    return {"datum": datum, "report": False} | ({} if datum == "free" else {"control": CONTROL})


@cache
def adjusted(network, datum):
    return neqstack.adjust(observed(network), APPROXIMATE, **under(datum))


def written(folder, surveys, datum="minimal", matrix="covariance", **options):
    neqstack.adjust(
        surveys, APPROXIMATE, out=folder, sinex_matrix=matrix, sinex=True, **under(datum), **options
    )
    return folder / "solution.snx"


def assert_same(found, expected):
    assert found.summary["dof"] == expected.summary["dof"]
    np.testing.assert_allclose(coordinates(found)[0], coordinates(expected)[0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(coordinates(found)[1], coordinates(expected)[1], 1e-4, 1e-9)


@both_kinds
@pytest.mark.parametrize(
    ("network", "first"),
    [("polar", each) for each in DATUMS]
    + list(zip(list(NETWORKS)[1:-1], 2 * DATUMS, strict=False)),
)
def test_a_survey_comes_back_under_any_datum(network, first, matrix, tmp_path):
    path = written(tmp_path, observed(network), first, matrix)
    for datum in DATUMS:
        assert_same(neqstack.stack(path, **under(datum)), adjusted(network, datum))
    limited = neqstack.stack(path, datum_limit=30, **under("weighted"))
    assert_same(limited, adjusted(network, "weighted"))


def test_blocks_and_a_second_file_lose_nothing(tmp_path):
    path = written(tmp_path / "first", observed("polar"), "fixed", blocks=2)
    neqstack.stack(path, out=tmp_path, **under("weighted"))
    for datum in DATUMS:
        found = neqstack.stack(tmp_path / "solution.snx", **under(datum))
        assert_same(found, adjusted("polar", datum))


@both_kinds
def test_each_set_of_directions_keeps_its_own_orientation(matrix, tmp_path):
    surveys = [observed("polar", seed) for seed in range(3)]
    files = [
        written(tmp_path / "two", surveys[:2], matrix=matrix),
        written(tmp_path / "one", surveys[2], matrix=matrix),
    ]
    found = neqstack.stack(files, **under("minimal"))
    assert found.normals.parameters.of_kind([ORIENTATION]).sum() == 3 * len(TRUTH)
    assert_same(found, neqstack.adjust(surveys, APPROXIMATE, **under("minimal")))


@both_kinds
@pytest.mark.parametrize("network", ["polar", "angles", "levelling"])
def test_the_turn_is_found_in_a_file_that_does_not_state_it(network, matrix, tmp_path):
    path = written(tmp_path, observed(network), matrix=matrix)
    bare = replace(read(path), comments=())
    write_sinex(bare if matrix == "normals" else replace(bare, rhs=None, normal_matrix=None), path)
    assert set(normals_from(read(path)).free) == {Motion.T | Motion.TURN}
    for datum in DATUMS[:3]:
        found = neqstack.stack(path, **under(datum))
        assert_same(found, adjusted(network, datum))
        assert "states neither its datum defect" in found.summary["warnings"][0]


def test_kept_constraints_give_the_solution_itself(tmp_path):
    path = written(tmp_path, observed("polar"), "weighted")
    found = neqstack.stack(path, keep_constraints=True, report=False)
    assert_same(found, adjusted("polar", "weighted"))


@pytest.mark.parametrize("change", ["estimate", "comments"])
def test_statements_are_not_trusted_in_a_changed_file(change, tmp_path):
    path = written(tmp_path, observed("polar"))
    sinex = read(path)
    changed = {
        "estimate": replace(sinex.estimate, value=sinex.estimate.value + 1e-4),
        "comments": tuple(each for each in sinex.comments if "DEFECT" not in each),
    }
    write_sinex(replace(sinex, **{change: changed[change]}), path)
    found = neqstack.stack(path, **under("minimal"))
    assert "changed after neqstack wrote it" in found.summary["warnings"][0]
    assert_same(found, adjusted("polar", "minimal"))


def test_control_beyond_the_linearisation_is_refused(tmp_path):
    path = written(tmp_path, observed("polar"))
    with pytest.raises(InputError, match="from the linearisation point"):
        neqstack.stack(path, control=points(TRUTH[:4] + 5), datum="minimal")


def test_heights_that_were_held_are_said_to_stay(tmp_path):
    found = neqstack.stack(written(tmp_path, observed("plane")), **under("minimal"))
    assert "stay so under any datum, at P0" in found.summary["warnings"][0]
    expected = adjusted("plane", "minimal")
    assert found.summary["dof"] == expected.summary["dof"]
    np.testing.assert_allclose(coordinates(found)[0], coordinates(expected)[0], rtol=0, atol=1e-6)
    for name in ("sigma_east_m", "sigma_north_m"):  # the others are empty in `expected`
        np.testing.assert_allclose(found.points[name], expected.points[name], 1e-4, 1e-9)
