"""Feet, split angles, double runs and workbooks, and what is refused by name or at a limit."""

from datetime import timedelta

import openpyxl
import pytest

import neqstack
from neqstack import InputError
from neqstack.formats.content import Content
from neqstack.formats.dynadjust import dna

LATITUDE, LONGITUDE = 10 + 30 / 60 + 36 / 3600, -(0 + 6 / 60 + 18 / 3600)


@pytest.mark.parametrize(
    ("header", "row", "metres"),
    [
        ("dh_ft", "10", 3.048),
        ("dh (')", "10", 3.048),
        ("dh,unit", "10,ft", 3.048),
        ("dh,Units", "10,mm", 0.01),
        ("dh_ift", "5000", 1524),
        ("dh [US survey feet]", "3937", 1200),
        ("dh_m,dh_back_m", "1.000,-1.004", 1.002),
        ("dh_fore_m,dh_back_mm", "1.000,", 1.0),
    ],
)
def test_units_and_runs(read, header, row, metres):
    table = read(f"from,to,{header}\nA,B,{row}\n")
    assert table.difference == pytest.approx([metres], rel=1e-12)
    assert not table.source.notices and not table.source.unused


def test_the_kind_of_foot_is_asked_for_where_it_matters(read):
    text = "point,x_ft,y_m\nA,3937000,1\n"
    with pytest.raises(InputError, match=r"US survey foot.*x_ft=x_ift"):
        read(text)
    assert read(text, columns=("x_ft=x_usft",)).position[0, 0] == pytest.approx(1.2e6, abs=1e-6)


def test_a_rename_that_changes_the_unit_is_noticed(read):
    (notice,) = read("from,to,Rise (ft)\nA,B,10\n", columns=("Rise (ft)=dh_m",)).source.notices
    assert "not converted" in notice
    assert read("from,to,Rise (ft)\nA,B,10\n", columns=("Rise (ft)=dh",)).difference == 3.048


def test_a_back_run_with_a_slipped_sign_is_refused(read):
    with pytest.raises(InputError, match=r"line 3: .*sign"):
        read("from,to,dh_m,dh_back_m\nA,B,5,-5\nB,C,1,1\n")


@pytest.mark.parametrize(
    "text",
    [
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec\nA,10,30,36,-0,6,18",
        "lat_d,lat_m,lat_s,NS,lon_d,lon_m,lon_s,EW\nA,10,30,36,N,0,6,18,W",
        "lat,lat ('),lon,lon (')\nA,10,30.6,0,-6.3",
        "lat,lon,hemisphere\nA,10.51,0.105,West",
        "lat,lon\nA,10°30'36\"N,W 0 06 18",
        "lat,lon\nA,10.51 N,0.105°W",
        "lat,lon\nA,N 10°30.6',W 0°6.3'",
    ],
)
def test_latitudes_and_longitudes(read, text):
    table = read(f"point,{text}\n")
    assert [*table.latitude, *table.longitude] == pytest.approx([LATITUDE, LONGITUDE], abs=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lat_min\nA,10.5,30", "whole"),
        ("lat,lat_sec\nA,10,30", "lat_min"),
        ("lat,NS\nA,-10,N", "hemisphere"),
        ("lat\nA,10 30 36 E", "N or S"),
        ("lat\nA,10 30 36s", "Write it as"),
    ],
)
def test_parts_that_disagree(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(f"point,{text}\n")


def test_split_directions(read):
    rows = read("from,to,hz_deg,hz_min,hz_sec,sigma_hz_cc\nA,B,90,32,24,5\n").measurements
    assert rows.value == pytest.approx([100.6])


@pytest.mark.parametrize(
    "text",
    [
        'from,to,"dh\n(mm)","length\n(km)"\nA,B,1500,2\n',
        "from,to,dh_m,length_km,\nA,B,1.5,2\n",
        "from;to;dh_m;length_km\nA;B;1,500;2\n",
    ],
)
def test_ordinary_forms(read, text):
    table = read(text)
    assert (*table.difference, *table.length_km) == (1.5, 2)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("from,to,dh_m" + ",c" * 1998 + "\n", "2,000 columns"),
        ("# remark\n" * 5001 + "from,to,dh_m\nA,B,1\n", "5,000 lines"),
        ("Survey\n" * 201 + "from,to,dh_m\nA,B,1\n", "200 lines"),
    ],
    ids=["columns", "comments", "titles"],
)
def test_limits_are_named(read, text, limit):
    with pytest.raises(InputError, match=f"limit.*{limit}"):
        read(text)


def test_the_limit_of_dna(monkeypatch):
    monkeypatch.setattr(dna, "MOST_BYTES", 10)
    with pytest.raises(InputError, match="limit of 2 GiB"):
        dna.read_dna(Content("big.msr", b"!#=DNA 3.01 MSR\n", ""))


@pytest.mark.parametrize(
    ("name", "data", "format"),
    [
        ("a.xml", b'<?xml version="1.0"?>\n<GVX VERSION="1.0"><POINT/></GVX>', "GVX"),
        ("a.dat", b"C 1 1000.0 2000.0 ! !\nD 1-2 12.5\n", r"STAR\*NET"),
        ("hsurva.24031", b"  GAMIT H-file Version 2.0\n", "h-file"),
        ("a", b"    6 PARAMETERS ON 24JAN31.\n", "stacov"),
        ("A.NQ0", b"\4\0\0\0\7\1\0\0", "NQ0"),
    ],
)
def test_formats_are_refused_by_name(tmp_path, name, data, format):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"this is .*{format}"):
        neqstack.read(tmp_path / name)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Old" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_observations_and_control(tmp_path):
    header = ["from", "to", "dh_m", "length_km"]
    path = workbook(
        tmp_path / "job.xlsx",
        Old=[header, ["A", "B", 9, 1]],
        Control=[["point", "height_m"], ["A", 100]],
        Obs=[header, ["A", "B", 2, 1]],
    )
    solution = neqstack.adjust(path, control=path)
    assert solution.points["height_m"].to_pylist() == pytest.approx([100, 102])
    assert [each["what"] for each in solution.summary["unused"]] == ["sheet 'Old'"]


def test_an_angle_that_a_spreadsheet_took_for_a_time(tmp_path):
    angle = timedelta(hours=270, minutes=32, seconds=24)
    rows = [["from", "to", "direction_dms", "sigma_direction_cc"], ["A", "B", angle, 5]]
    survey = neqstack.read(workbook(tmp_path / "a.xlsx", Obs=rows))
    assert survey.measurements.value == pytest.approx([300.6])


def test_a_stray_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["Z1000000"] = "from"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="limit"):
        neqstack.read(tmp_path / "a.xlsx")


def test_reported_files(real_data):
    cases = real_data.parent / "cases" / "files"
    for path in (cases / "gama-empty").glob("*.gkf"):
        assert neqstack.adjust(path).summary["observations"] == 5
    stations = neqstack.read(cases / "dynadjust-newer" / "sa-gnss-stn.xml")
    assert "0.009 m" in stations.source.notices[0]
