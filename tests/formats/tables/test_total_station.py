import math
import random
import re
from contextlib import suppress

import numpy as np
import pytest

import neqstack
from neqstack.errors import InputError
from neqstack.formats.content import Content
from neqstack.formats.tables import TableOptions, read_table
from neqstack.network.measurements import Kind

TABLE = """\
from,to,back,set,direction_gon,sigma_direction_cc,zenith_deg,sigma_zenith_arcsec,\
slope_m,sigma_slope_mm,angle_gon,sigma_angle_mgon,instrument_height_m,target_height_m
A,B,,1,10.5,3,89-06-00,3.24,100.25,2,,,1.5,1.25
A,B,,1,210.5,3,270-54-00,3.24,,,,,1.5,1.25
A,C,,2,50.5,3,,,,,,,,
B,C,D,,,,,,,,70.25,1,,
"""
TRUTH = {"A": (0, 0, 10), "B": (200, 10, 14), "C": (90, 160, 3), "D": (-40, 120, 22)}


def read(text, **options):
    return read_table(Content("t.csv", text.encode(), ""), TableOptions(**options))


def test_readings_sets_and_face_two():
    survey = read(TABLE)
    rows = survey.measurements
    assert (survey.format, survey.axes) == ("total station", None)
    assert rows.value == pytest.approx([10.5, 99, 100.25, 10.5, 99, 50.5, 70.25])
    assert np.sqrt(rows.variance) == pytest.approx([3e-4, 1e-3, 2e-3, 3e-4, 1e-3, 3e-4, 1e-3])
    assert rows.orientation.tolist() == [0, -1, -1, 0, -1, 1, -1]
    assert (rows.kind[-1], rows.names[rows.back[-1]].as_py()) == (Kind.ANGLE, "D")
    (notice,) = survey.source.notices
    assert "line 3" in notice and "face two" in notice


@pytest.mark.parametrize(
    "cell", ["-0-54-00", "-0 54 0.0", "−0°54′00″", "-0:54:00", "-0.9", "-0°54′", "-0d54m0s"]
)
def test_spellings_of_degrees(cell):
    survey = read(f"from,to,azimuth_deg,sigma_azimuth_deg\nA,B,{cell},0.001")
    assert survey.measurements.value == pytest.approx([-1])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (",direction_gon", ",direction", "has no unit.*direction_gon"),
        ("sigma_slope_mm", "remark", "missing: sigma_slope_mm"),
        ("100.25,2", "100.25,", "line 2: sigma_slope_mm is empty"),
        ("89-06-00", "89.0600", "line 2: .* degrees, minutes and seconds"),
        ("89-06-00", "89-66-00", "line 2: .* end at 60"),
        ("210.5", "10.5", "line 3: .* half a turn"),
        ("B,C,D", "B,C,", "line 5: back is empty"),
        ("2,,,1.5", "2,,,", "line 2: instrument_height_m is empty"),
    ],
)
def test_errors(old, new, said):
    with pytest.raises(InputError, match=said):
        read(TABLE.replace(old, new))


def test_levelling_may_have_a_direction_and_a_distance():
    assert read("from,to,dh_m,distance_km,direction,set\nA,B,1,2,forward,1").difference == [1]


def test_a_mutated_table_gives_a_result_or_an_input_error():
    chance, parts = random.Random(2), re.split(r"([,\n])", TABLE)
    spare = [*parts, "0", "-1", "1e999", "nan", "400", "1-2", '"', "zenith_dms", "dh_m"]
    for _ in range(400):
        mutated = list(parts)
        for _ in range(chance.randint(1, 2)):
            mutated[chance.randrange(0, len(parts), 2)] = chance.choice(spare)
        with suppress(InputError):
            rows = read("".join(mutated)).measurements
            assert np.isfinite(rows.value).all() and (rows.variance > 0).all()


def test_geoid_deflection_and_ellipsoid():
    points = read(
        "point,lat,lon,h,geoid_m,xi_arcsec,eta_arcsec\nA,0,0,0,40,3.6,0", ellipsoid="intl"
    )
    assert points.position[0] == pytest.approx([6378388, 0, 0], abs=1e-6)
    assert points.geoid == [40]
    assert points.deflection[0] == pytest.approx([math.radians(0.001), 0])


def write_network(folder, spatial, header="x_m,y_m"):
    rows = ["from,to,hz_gon,sigma_hz_mgon,za_gon,sigma_za_mgon,slope_m,sigma_slope_mm,hd,sd_hd_mm"]
    for turn, (start, here) in enumerate(TRUTH.items()):
        for end in sorted(TRUTH.keys() - {start}):
            east, north, up = np.subtract(TRUTH[end], here)
            level, gon = math.hypot(east, north), 200 / math.pi
            raised = f"{gon * math.atan2(level, up)},1,{math.hypot(level, up)},2,,"
            direction = (gon * math.atan2(east, north) - 70 * turn) % 400
            rows.append(f"{start},{end},{direction},1," + (raised if spatial else f",,,,{level},2"))
    (folder / "sights.csv").write_text("\n".join(rows))
    (folder / "known.csv").write_text(
        f"point,{header},height_m,role\nA,0,0,10,fixed\nB,200,10,14,fixed\n"
        "C,90.3,160.2,3.1,\nD,-40.2,120.1,21.8,"
    )
    return folder / "sights.csv", folder / "known.csv"


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("header", ["x_m,y_m", "east_m,north_m"])
def test_a_local_network_is_recovered_and_its_points_read_back(tmp_path, spatial, header):
    sights, known = write_network(tmp_path, spatial, header)
    neqstack.adjust(sights, control=known, sigmas="apriori", out=tmp_path / "out")
    points = neqstack.read(tmp_path / "out" / "points.csv")
    expected = np.array(list(TRUTH.values())) * [1, 1, 1 if spatial else np.nan]
    assert points.position == pytest.approx(expected, abs=1e-5, nan_ok=True)
    assert not points.source.notices


def test_east_and_north_are_refused_in_other_axes(tmp_path):
    sights, known = write_network(tmp_path, False, "east_m,north_m")
    with pytest.raises(InputError, match="gives east and north"):
        neqstack.adjust(sights, control=known, axes="ne")
