from dataclasses import replace

import numpy as np
import pytest

from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix, Sinex
from neqstack.formats.sinex.equations import keys, normals_from, with_free_motions
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import Quantity, unite
from neqstack.notices import collect_notices
from tests.formats.sinex.equations.made import NOON, Day, read, solved, through_file, vector


def converted(sinex, **options):
    with collect_notices(quiet=True) as notices:
        return normals_from(sinex, **options), " ".join(notices)


@pytest.mark.parametrize("day", ["570", "580"])
@pytest.mark.parametrize("move", [0.0, 0.03])
def test_a_bernese_day_gives_its_own_estimate(real_data, day, move):
    sinex = read(real_data / f"sinex/bernese/DSO120{day}_test.SNX.Z")
    system = normals_from(sinex)
    assert not system.free.any() and not system.has_datum
    noise = np.random.default_rng(0).normal(0, move, len(system.rhs))
    estimate = solved(system.moved(system.apriori + noise), np.repeat(system.sites.flagged, 3))
    np.testing.assert_allclose(estimate.values, sinex.estimate.value, rtol=0, atol=5e-6)
    sigmas = np.sqrt(estimate.variances * estimate.vtpv / estimate.dof)
    np.testing.assert_allclose(sigmas, sinex.estimate.sigma, rtol=2e-3)
    assert estimate.dof == sinex.statistics["NUMBER OF DEGREES OF FREEDOM"] + 3


def test_auspos_with_its_constraints_put_back_or_kept(real_data):
    sinex = read(real_data / "sinex/covariance/STR1AUSPOS.SNX")
    factor, dof = (sinex.statistics[k] for k in ("VARIANCE FACTOR", "NUMBER OF DEGREES OF FREEDOM"))
    free = normals_from(sinex).moved(sinex.apriori.value)
    assert not free.free.any() and not free.has_datum
    total = triangles.to_dense(free.matrix) + factor * np.linalg.inv(sinex.apriori_matrix.values)
    step = np.linalg.solve(total, free.rhs)
    np.testing.assert_allclose(free.apriori + step, sinex.estimate.value, rtol=0, atol=1e-8)
    assert free.lpl - step @ free.rhs == pytest.approx(factor * dof)

    kept = normals_from(sinex, keep_constraints=True)
    estimate = solved(kept)
    assert kept.has_datum and estimate.dof == dof
    assert estimate.vtpv == pytest.approx(factor * dof)
    np.testing.assert_allclose(estimate.values, sinex.estimate.value, rtol=0, atol=1e-8)
    np.testing.assert_allclose((factor * estimate.variances) ** 0.5, sinex.estimate.sigma, 1e-5)


def test_lower_and_upper_copies_are_one_input(real_data):
    lower, upper = (
        normals_from(read(real_data / f"sinex/covariance/testsnx{each}.in.snx")) for each in "12"
    )
    np.testing.assert_array_equal(lower.matrix.data, upper.matrix.data)
    np.testing.assert_array_equal(lower.rhs, upper.rhs)
    assert lower.origins[0].fingerprint == upper.origins[0].fingerprint


def test_constraints_that_cannot_be_removed_stay(real_data):
    system, notices = converted(read(real_data / "sinex/covariance/LNZ_test.snx"))
    assert system.has_datum and "KAIK" in notices and not system.free.any()
    system, notices = converted(read(real_data / "sinex/covariance/jpl22290.snx"))
    assert not system.has_datum and "97 parameters (SATA_X, SATA_Y, SATA_Z, UT)" in notices
    assert {"----", "AB11"} <= set(system.points.to_pylist())
    units = {each.kind: each.unit for each in system.parameters.quantities}
    assert (units["XPOR"], units["LOD"]) == ("ma/d", "ms")


def test_every_real_file_converts_or_is_refused_by_name(real_data):
    refused = []
    for path in sorted((real_data / "sinex").glob("*/*")):
        if path.suffix == ".csv":
            continue
        try:
            system = converted(read(path))[0]
        except InputError as error:
            assert path.name in str(error)
            refused.append(path.name)
            continue
        assert not system.piece.any()
        assert (np.diff(unite([system.parameters])[1][0]) == 1).all()
    assert refused == ["ITRF2020-psd-gnss.snx", "soln.snx"]


@pytest.mark.parametrize("free", ["", "T", "TR"])
@pytest.mark.parametrize("sigma", [1e-3, 1.0])
@pytest.mark.parametrize("forms", [("COVA", "COVA"), ("INFO", "INFO"), ("COVA", "sigmas")])
def test_removal_gives_back_the_free_equations(free, sigma, forms, tmp_path):
    day = Day(free)
    weight = np.diag(np.repeat([sigma**-2, 0.0], [12, 6]))
    system = normals_from(through_file(day.constrained(weight, *forms), tmp_path))
    assert set(system.free) == {Motion[free or "NONE"]} and not system.has_datum
    assert (system.observations, system.eliminated) == (day.observations, 0)
    np.testing.assert_array_equal(system.given, day.apriori)
    system = system.moved(day.apriori)
    size = day.matrix.max()
    np.testing.assert_allclose(triangles.to_dense(system.matrix), day.matrix, atol=1e-5 * size)
    np.testing.assert_allclose(system.rhs, day.rhs, atol=1e-7 * size)
    assert system.lpl == pytest.approx(day.lpl, rel=1e-5)


def test_singular_constraints_and_shuffled_blocks():
    day = Day("T")
    sums = np.tile(np.eye(3), 6)
    sinex = day.constrained(1e7 * sums.T @ sums, apriori_form="INFO")
    one, two = (np.random.default_rng(seed).permutation(18) for seed in (1, 2))
    shuffled = replace(
        sinex,
        estimate=keys.take(sinex.estimate, one),
        estimate_matrix=Matrix("COVA", sinex.estimate_matrix.values[np.ix_(one, one)]),
        apriori=keys.take(sinex.apriori, two),
        apriori_matrix=Matrix("INFO", sinex.apriori_matrix.values[np.ix_(two, two)]),
    )
    system = normals_from(shuffled)
    columns = system.parameters.find(normals_from(sinex).parameters)
    found = triangles.to_dense(system.matrix)[np.ix_(columns, columns)]
    np.testing.assert_allclose(found, day.matrix, atol=1e-4)
    assert set(system.free) == {Motion.T}


def test_a_constraint_tighter_than_the_printed_estimate_stays_alone():
    weight = np.diag(np.repeat([1e14, 1e4], [3, 15]))
    system, notices = converted(Day().constrained(weight, apriori_form="INFO"))
    assert system.has_datum and "stations S000 cannot" in notices
    np.testing.assert_allclose(system.matrix.diagonal()[3:], Day().matrix.diagonal()[3:])


def normal_equations(day, **blocks):
    statistics = {"NUMBER OF DEGREES OF FREEDOM": 36, "WEIGHTED SQUARE SUM OF O-C": day.lpl}
    blocks = {
        "statistics": statistics,
        "apriori": vector(day.codes, day.apriori, sigma=0.002),
        "rhs": vector(day.codes, day.rhs),
        "normal_matrix": Matrix("INFO", day.matrix, 7),
    } | blocks
    return Sinex(Source("day.snx"), **blocks)


def test_normal_equations_take_their_constraints_on_request():
    day = Day("T")
    estimate = solved(normals_from(normal_equations(day), keep_constraints=True))
    step = np.linalg.solve(day.matrix + np.eye(18) / 0.002**2, day.rhs)
    np.testing.assert_allclose(estimate.values, day.apriori + step, rtol=0, atol=1e-8)
    assert (estimate.dof, estimate.vtpv) == (36, pytest.approx(day.lpl - step @ day.rhs))


def test_without_statistics_there_is_no_redundancy():
    system = normals_from(normal_equations(Day("T"), statistics={}))
    estimate = solved(system, np.ones(18, dtype=bool))
    assert (estimate.dof, estimate.vtpv) == (0, pytest.approx(0, abs=1e-6))


def test_free_motions_are_found_again():
    system = normals_from(normal_equations(Day("TR")))
    assert set(with_free_motions(replace(system, free=system.free * 0)).free) == {Motion.TR}


def test_a_free_spin_about_the_geocentre_is_not_taken_for_one_about_the_network():
    day = Day("R", radius=4e6, centre=(0, 0, 0))
    with collect_notices(quiet=True) as notices:
        system = with_free_motions(normals_from(normal_equations(day)))
    assert system.free.any() or "--conditions TR" in notices[0]
    estimate = solved(system, np.ones(18, dtype=bool), conditions=Motion.TR)
    turns = [np.cross(axis, day.apriori.reshape(-1, 3) / 1e6).ravel() for axis in np.eye(3)]
    border = 1e6 * np.vstack([np.tile(np.eye(3), 6), turns])
    whole = np.block([[day.matrix, border.T], [border, np.zeros((6, 6))]])
    step = np.linalg.solve(whole, np.append(day.rhs, np.zeros(6)))[:18]
    np.testing.assert_allclose(estimate.values, day.apriori + step, rtol=0, atol=1e-8)


def test_a_free_rotation_about_an_oblique_axis_is_named():
    day = Day("T")
    position = day.apriori.reshape(-1, 3)
    force = day.matrix @ (turn := np.cross([1, -2, 0.5], position - position.mean(axis=0)).ravel())
    day.rhs = day.rhs - force * (turn @ day.rhs) / (turn @ force)
    day.matrix = day.matrix - np.outer(force, force) / (turn @ force)
    system, notices = converted(normal_equations(day))
    assert set(system.free) == {Motion.T} and "oblique axis" in notices


def test_keys_of_twins_and_segments():
    codes, point_codes = ["AAAA", "AAAA", "BBBB", "BBBB"], ["A", "B", "A", "A"]
    block = vector(codes, np.ones(12), sigma=1, segments=[3, 1, 1, 2], point_codes=point_codes)
    system, notices = converted(Sinex(Source("day.snx"), estimate=block))
    assert system.sites.point.tolist() == ["AAAA", "AAAA_B", "BBBB", "BBBB"]
    assert system.sites.segment.tolist() == [0, 0, 1, 2] and (system.sites.mean == NOON).all()
    assert "AAAA_B" in notices and "sigmas alone" in notices
    assert Quantity("STAX") in system.parameters.quantities


def test_bad_content_is_refused_with_its_place():
    day = Day()
    sinex = day.constrained(np.eye(18))
    estimate, spoilt = sinex.estimate, sinex.estimate_matrix.values.copy()
    spoilt[4, 4] *= -1
    indefinite = Matrix("INFO", day.matrix - np.diag(np.arange(18) == 17) * 1e8, 7)
    cases = {
        "line 7: the covariance .* STAY of S001": {"estimate_matrix": Matrix("COVA", spoilt, 7)},
        "cut off": {"estimate_matrix": Matrix("COVA", spoilt, 7, "cut off")},
        "line 10: STAX of S000 is in 'mm'": {"estimate": replace(estimate, unit=np.full(18, "mm"))},
        "line 25: .* without STAZ": {"estimate": keys.take(estimate, np.arange(17))},
        "line 10: .* no sigma": {"estimate": vector(["A"], [1, 2, 3]), "estimate_matrix": None},
    }
    for message, changes in cases.items():
        with pytest.raises(InputError, match=message):
            normals_from(replace(sinex, **changes))
    with pytest.raises(InputError, match=r"line 7: the normal matrix .* STAZ of S005"):
        normals_from(normal_equations(day, normal_matrix=indefinite))
    with pytest.raises(InputError, match="no a priori value"):
        normals_from(normal_equations(day, apriori=None))
