"""Segments as the unit of rejection, of velocities, and of extending a solution."""

from datetime import timedelta

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.formats.sinex.equations import normals_from
from tests.solutions import START, covariance_of, noisy, point_table, stations, write_solution

NAMES, PLACES = stations(6)
DAYS = np.arange(10) * 100
CONTROL = point_table(NAMES[:4], PLACES[:4])
MOVING = {"velocities": True, "epoch": "2023.0", "control": CONTROL, "helmert": "T"}
COLUMNS = ["x_m", "y_m", "z_m", "vx_m_yr", "vy_m_yr", "vz_m_yr"]


def breaks(*days, kind="position"):
    dates = [(START + timedelta(day)).isoformat() for day in days]
    return {"point": ["S005"] * len(days), "date": dates, "kind": [kind] * len(days)}


def series(folder, days=DAYS, errors=(), seed=0):
    """S005 jumps by 3 m on day 450. `errors` are (input, station, metres)."""
    random, files = np.random.default_rng(seed), []
    for number, day in enumerate(days):
        covariance, positions = covariance_of(6, random), PLACES.copy()
        positions[5] += 3.0 * (day > 450)
        for _, station, size in (each for each in errors if each[0] == number):
            positions[station] += size
        path, positions = folder / f"{number}.snx", noisy(positions, covariance, random)
        files.append(write_solution(path, NAMES, positions, covariance, int(day)))
    return files


def values(solution, point="S005", columns=COLUMNS):
    rows = [row for row in solution.points.to_pylist() if row["point"] == point]
    return np.array([[row[name] for name in columns] for row in rows], dtype=float)


def said(solution, words):
    return [each for each in solution.summary["warnings"] if words in each]


@pytest.mark.parametrize("file", ["solution.h5", "solution.snx"])
@pytest.mark.parametrize(
    ("made", "extended", "notice"),
    [
        ({}, {}, None),
        ({"separate_velocities": True}, {"separate_velocities": True}, None),
        ({"separate_velocities": True}, {}, "stay separate"),
        ({}, {"separate_velocities": True}, "stays shared"),
        ({}, {"discontinuities": breaks(450, kind="velocity")}, "stays shared"),
        ({}, {"discontinuities": breaks(2000)}, "They are kept"),
    ],
)
def test_extending_keeps_the_segments_of_the_input(tmp_path, file, made, extended, notice):
    files, options = series(tmp_path), MOVING | {"discontinuities": breaks(450)}
    neqstack.stack(files[:8], out=tmp_path / "first", report=False, **options | made)
    found = neqstack.stack(tmp_path / "first" / file, files[8:], **options | extended)
    at_once = neqstack.stack(files, **options | made)
    np.testing.assert_allclose(values(found), values(at_once), atol=1e-6, rtol=0)
    assert said(found, notice) if notice else not said(found, "S005")


def test_only_the_segment_that_straddles_a_break_is_lost(tmp_path):
    files = series(tmp_path)
    options = MOVING | {"discontinuities": breaks(450), "separate_velocities": True}
    first = neqstack.stack(files[:8], **options)
    found = neqstack.stack(first, files[8:], **options | {"discontinuities": breaks(150, 450)})
    assert said(found, "S005 segment 1, pre-eliminated")
    assert values(found, columns=["segment"]).tolist() == [[3]]
    at_once = values(neqstack.stack(files, **options))
    np.testing.assert_allclose(values(found), at_once[1:], atol=1e-6, rtol=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("velocities", [False, True])
def test_a_segment_in_two_inputs_is_not_rejected_and_costs_no_other(tmp_path, seed, velocities):
    errors = [(5, 5, 0.08), (1, 5, 0.03), (3, 2, 0.02)]
    files = series(tmp_path, DAYS[:7], errors, seed)
    found = neqstack.stack(
        files, control=CONTROL, discontinuities=breaks(450), reject=5, velocities=velocities
    )
    assert [each.split("/")[-1] for each in said(found, ": rejected")] == [
        "1.snx: rejected S005, by pre-elimination.",
        "3.snx: rejected S002, by pre-elimination.",
    ]
    assert "S005" in said(found, "not rejected")[0]


def test_a_solution_loses_only_its_wrong_segment(tmp_path):
    files = series(tmp_path, errors=[(9, 5, 0.05)])
    options = {"control": CONTROL, "discontinuities": breaks(450)}
    both = neqstack.stack(files[0], files[9], **options)
    found = neqstack.stack(both, files[1:9], reject=5, **options)
    assert said(found, "rejected S005 segment 2,")
    assert values(found, columns=["segment"]).ravel().tolist() == [1, 2]
    assert found.tables["repeatability"]["inputs"].to_pylist() == [9] * 6
    truth = PLACES[5] + [[0], [3]]
    np.testing.assert_allclose(values(found, columns=COLUMNS[:3]), truth, atol=2e-3, rtol=0)


def test_stations_without_velocities_stay_at_their_epoch(tmp_path):
    files = series(tmp_path, DAYS[:4])
    neqstack.stack(files, out=tmp_path / "all", report=False, **MOVING)
    lines = (tmp_path / "all" / "solution.snx").read_text().splitlines()
    rows = lines[lines.index("+SOLUTION/ESTIMATE") : lines.index("-SOLUTION/ESTIMATE") + 1]
    rows = [row for row in rows if not ("VEL" in row and "S005" in row)]
    (tmp_path / "mixed.snx").write_text("\n".join([lines[0], *rows, "%ENDSNX", ""]))
    printed = [float(row[47:68]) for row in rows if "S005" in row]
    for options in ({}, {"epoch": "2030.0", "control": point_table(NAMES, PLACES)}):
        found = neqstack.stack(tmp_path / "mixed.snx", **options)
        assert np.isnan(values(found)[0, 3:]).all() and np.isfinite(values(found, "S004")).all()
        assert found.points["epoch"][5].as_py() == "2023-01-01T00:00:00"
        if options:
            assert said(found, "S005 are not used as control")
        else:
            np.testing.assert_allclose(values(found)[0, :3], printed, atol=1e-8, rtol=0)


def test_another_domes_number_needs_another_place(tmp_path):
    covariance = covariance_of(6, np.random.default_rng(0))
    first = write_solution(tmp_path / "a.snx", NAMES, PLACES, covariance)

    def stacked(metres):
        positions = PLACES + metres * (NAMES == "S005")[:, None]
        domes = {"S005": "12345M001"}
        other = write_solution(tmp_path / "b.snx", NAMES, positions, covariance, 700, domes=domes)
        return neqstack.stack(first, other, velocities=True)

    assert "S005 (10005M001" in said(stacked(0.05), "renumbered")[0]
    with pytest.raises(InputError, match=r"S005 is two different .*a.snx.*b.snx"):
        stacked(2.0)


@pytest.mark.parametrize("velocities", [True, False])
def test_points_with_segments_serve_as_control(tmp_path, velocities):
    files, folder = series(tmp_path, DAYS[2:8]), tmp_path / "frame"
    options = MOVING if velocities else {"control": CONTROL}
    frame = neqstack.stack(files, discontinuities=breaks(450), out=folder, report=False, **options)
    for file, jump in ((files[0], 0.0), (files[-1], 3.0)):
        table, stored = (
            neqstack.stack(file, control=folder / name, datum="fixed")
            for name in ("points.csv", "solution.h5")
        )
        found = values(table, columns=COLUMNS[:3])
        np.testing.assert_allclose(found, values(stored, columns=COLUMNS[:3]), atol=2e-6, rtol=0)
        np.testing.assert_allclose(found, PLACES[5:] + jump, atol=0.02, rtol=0)
    # The later segment is the fuller, while the table's epoch lies in the earlier.
    again = neqstack.stack(files[1:], discontinuities=breaks(450), control=frame.points)
    found = values(again, columns=COLUMNS[:3])
    np.testing.assert_allclose(found, PLACES[5] + [[0.0], [3.0]], atol=0.02, rtol=0)


def test_no_advice_to_rename_what_was_renamed(tmp_path):
    covariance = covariance_of(6, np.random.default_rng(0))
    first = write_solution(tmp_path / "a.snx", NAMES, PLACES, covariance)

    def stacked(name, new, metres=0.01):
        names, positions = [*NAMES[:5], name], PLACES + metres * (NAMES == "S005")[:, None]
        domes = {name: "12345M001"}
        other = write_solution(tmp_path / "b.snx", names, positions, covariance, 1, domes=domes)
        return neqstack.stack(first, other, rename={"point": [name], "new": [new], "file": [other]})

    assert not said(stacked("S005", "S006"), "DOMES")
    (warning,) = said(stacked("S006", "S005"), "DOMES")
    assert "S005" in warning and "Give" not in warning
    with pytest.raises(InputError, match="one name by --rename"):
        stacked("S006", "S005", 2.0)


def test_a_frame_is_extended_under_a_later_list(real_data):
    frames, day = real_data / "sinex/frames", "sinex/no-matrix/igs18P19821_all_CoordOnly.snx"
    frame = frames / "IGS14.ssc"
    systems = [normals_from(neqstack.read(each)) for each in (frame, real_data / day)]
    found = neqstack.stack(systems, discontinuities=frames / "soln.snx")
    rows = [line for line in frame.read_text("latin-1").splitlines() if " STAX   OSN1 " in line]
    printed = [[float(row[47:68])] for row in rows]
    np.testing.assert_allclose(values(found, "OSN1", ["x_m"]), printed, atol=1e-6, rtol=0)
    assert said(found, "a break falls within")
