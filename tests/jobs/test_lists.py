"""Bernese's CRD and VEL and the SSC tables: as control, in `compare`, and written."""

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError

XYZ = ["x_m", "y_m", "z_m"]
WTZR, STEP = np.array([4075580.0, 931854.0, 4801568.0]), np.array([100.0, -50.0, 20.0])
RATE = np.array([-0.016, 0.017, 0.010])
YEARS = 3652 / 365.25  # from 2010-01-01 to 2020-01-01


def baselines(*dates, end="NEW1"):
    columns = {"from": "WTZR", "to": end} | {f"sigma_{h}": 0.002 for h in XYZ}
    columns |= {f"d{h}": value for h, value in zip(XYZ, STEP, strict=True)}
    return {name: [value] * len(dates) for name, value in columns.items()} | {"date": list(dates)}


def bernese(path, *rows):
    moving = "V" * (path.suffix == ".VEL")
    head = "title\n-----\nLOCAL GEODETIC DATUM: IGS14" + "  EPOCH: 2010-01-01  0:00:00" * (
        not moving
    )
    lines = [f"  1  {n:<16}{x:15.5f}{y:15.5f}{z:15.5f}    {flag}" for n, (x, y, z), flag in rows]
    path.write_text("\n".join([head, "", f"NUM  STATION NAME  {moving}X (M)", "", *lines]))
    return path


def ssc(path, *windows):
    lines = ["ITRF2014 STATION POSITIONS AT EPOCH 2010.0", "DOMES NB. SITE NAME  TECH. ID.  X/Vx"]
    for number, window in enumerate(windows, 1):
        x, y, z = WTZR + 0.1 * number
        lines += [
            f"14201M010 Bad Koetzting 2  GNSS WTZR {x} {y} {z} .001 .001 .001 {number} {window}",
            "14201M010     -.01600 0.01700 0.01000 .00003 .00003 .00003",
        ]
    path.write_text("\n".join(lines))
    return path


def place(solution, name, headers=XYZ):
    row = next(each for each in solution.points.to_pylist() if each["point"] == name)
    return pytest.approx([row[each] for each in headers], abs=1e-5)


def warned(result, words):
    return any(words in each for each in result.summary["warnings"])


def test_a_crd_moves_by_its_vel_and_only_flagged_rows_are_control(tmp_path):
    rows = [("WTZR 14201M010", WTZR, "W"), ("WTZR WTZRold", WTZR + 5, ""), ("NEW1", WTZR + 90, "")]
    crd = bernese(tmp_path / "A.CRD", *rows)
    vel = bernese(tmp_path / "B.VEL", ("WTZR WTZRold", -RATE, ""), ("WTZR 14201M010", RATE, "W"))
    solution = neqstack.adjust(baselines("2020-01-01"), control=[vel, crd])
    assert place(solution, "NEW1") == WTZR + YEARS * RATE + STEP
    assert warned(solution, "NEW1 have no flag")
    rough = neqstack.adjust(baselines("2020-01-01", end="NEW2"), crd, vel)
    assert rough.summary["datum"] == "free"
    assert place(rough, "WTZR") == WTZR + YEARS * RATE
    with pytest.raises(InputError, match="holds only velocities"):
        neqstack.adjust(baselines("2020-01-01"), control=vel)
    with pytest.raises(InputError, match="line 8: WTZR is also listed in line 7"):
        neqstack.read(bernese(crd, ("WTZR", WTZR, "A"), ("WTZR", WTZR + 1, "A")))


def test_an_ssc_table_gives_the_segment_of_the_data(tmp_path):
    windows = ["00:000:00000 15:001:00000", "15:001:00000 21:001:00000"]
    table = ssc(tmp_path / "frame", *windows, "21:001:00000 00:000:00000")
    solution = neqstack.adjust(baselines("2020-01-01"), control=table)
    assert place(solution, "WTZR") == WTZR + 0.2 + YEARS * RATE
    other = {"point": ["WTZR"]} | {h: [value] for h, value in zip(XYZ, WTZR, strict=True)}
    [apart] = neqstack.compare(other, table).tables["differences"].to_pylist()
    assert np.linalg.norm(
        [apart[f"{axis}_m"] for axis in ("east", "north", "up")]
    ) == pytest.approx(0.3 * 3**0.5)
    with pytest.raises(InputError, match=r"line 7: .* overlaps that in line 5"):
        neqstack.read(ssc(table, *windows, "20:001:00000 00:000:00000"))
    assert (
        "by a week"
        in neqstack.read(ssc(table, *windows, "20:364:00000 00:000:00000")).source.notices[0]
    )


def test_compare_takes_the_monument_that_both_sides_have(tmp_path):
    rows = [("WTZR 14201M010", WTZR + 0.1, "A"), ("WTZR 14201M011", WTZR + 2, "A")]
    crd, table = bernese(tmp_path / "A.CRD", *rows), ssc(tmp_path / "frame", "")
    for sides in ((crd, table), (table, crd)):
        [apart] = neqstack.compare(*sides).tables["differences"].to_pylist()
        assert apart["up_m"] == pytest.approx(0, abs=1e-6)


def test_written_lists_read_back(tmp_path):
    crd = bernese(tmp_path / "A.CRD", ("WTZR 14201M010", WTZR, "W"))
    vel = bernese(tmp_path / "A.VEL", ("WTZR 14201M010", RATE, "W"))
    rows, out = baselines("2018-01-01", "2019-01-01", end="BM 12"), tmp_path / "out"
    neqstack.adjust(rows, control=[crd, vel], velocities=True, bernese=True, out=out, report=False)
    lines = (out / "solution.crd").read_text().splitlines()
    assert lines[2] == "LOCAL GEODETIC DATUM: IGS14             EPOCH: 2018-07-02 00:00:00"
    assert [(each[5:21].strip(), each[70]) for each in lines[6:8]] == [
        ("BM 12", "A"),
        ("WTZR", "W"),
    ]
    written = [out / "solution.crd", out / "solution.vel"]
    again = neqstack.adjust(baselines("2020-01-01", end="BM 12"), control=written)
    assert place(again, "BM 12") == WTZR + YEARS * RATE + STEP


def test_repeated_breaks_are_named(tmp_path):
    (soln := tmp_path / "soln.snx").write_text(
        "+SOLUTION/DISCONTINUITY\n"
        " WTZR  A    1 P 00:000:00000 12:001:00000 P -\n"
        " WTZR  A    2 P 11:001:00000 00:000:00000 P -\n"
        "-SOLUTION/DISCONTINUITY\n"
    )
    with pytest.raises(InputError, match="line 3: this segment overlaps that in line 2"):
        neqstack.adjust(baselines("2020-01-01"), discontinuities=soln)
    soln.write_text(soln.read_text().replace("11:001", "11:364"))
    twice = {"point": ["WTZR"] * 2, "date": ["2011-01-01"] * 2}
    for breaks, words in ((soln, "line 3: this segment overlaps"), (twice, "also in line 1")):
        assert warned(neqstack.adjust(baselines("2020-01-01"), discontinuities=breaks), words)


def test_bernese_s_own_list_matches_its_sinex(real_data, tmp_path):
    day = real_data / "sinex/bernese/DSO153100_test.SNX.Z"
    crd = real_data.parent / "cases/files/bernese-crd-names/DSO153100.CRD"
    assert neqstack.compare(day, crd).summary["points"] == 15
    (other := tmp_path / "other.CRD").write_text(crd.read_text().replace("14201M010", "14201M011"))
    assert neqstack.compare(day, other).summary["points"] == 14
    solution = neqstack.stack(day, control=other, report=False)
    assert len(set(solution.tables["datum"]["point"].to_pylist())) == 14
    assert warned(solution, "another DOMES number")
