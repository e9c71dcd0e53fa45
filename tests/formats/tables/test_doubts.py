"""Tables that can be read in two ways: the right value, or a notice of the guess."""

import numpy as np
import openpyxl
import pytest

import neqstack
from neqstack import InputError

SIGHTS = "from,to,zenith_deg,sigma_zenith_arcsec,{0},sigma_{1}_mm,{2}\nS,P,80,2,50,2,{3}\n"


def warnings_of(folder, levelling, control):
    (folder / "l.csv").write_text(levelling)
    (folder / "c.csv").write_text(control)
    summary = neqstack.adjust(folder / "l.csv", control=folder / "c.csv").summary
    return " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Units: US survey feet\nfrom,to,dh\nA,B,1\n", "for 'dh', though the text"),
        ("# dh in mm\nfrom,to,dh\nA,B,1\n", "says 'mm'"),
        ("from,to,dh,sigma_ft\nA,B,1,0.01\n", "for 'dh', though the column 'sigma_ft'"),
        ("from,to,dh,length_mi\nA,B,1,1\n", "for 'dh'"),
        (SIGHTS.format("slope_ift", "slope", "HI,HT", "5.1,6"), "for 'HI', 'HT'"),
        (SIGHTS.format("distance_m", "distance", "HI,HT", "1.5,2"), "horizontal distance"),
        (SIGHTS.format("slope_m", "slope", "i", "1.52"), "'i' was ignored"),
        (SIGHTS.format("slope_m", "slope", "ppm", "20"), "'ppm' was ignored"),
        (SIGHTS.format("slope_m", "slope", "bearing", "N45-00-00E"), "'bearing' was ignored"),
        ("from,to,dh_m (from minus to)\nA,B,1\n", "is not applied"),
        ("point,lat,lon_deg (positive west)\nA,40,105\n", "is not applied"),
        ("point,height_m,type\nA,1,fixed\nB,2,new\nC,3,new\n", "'type' was ignored"),
        ("point,height_m,NAD83 West Longitude\nA,1,105\n", "Longitude' was ignored"),
        ("point,height_m,fest\nA,1,1\nB,2,0\n", "'fest' was ignored"),
        ("from,to,dh_m,note\nA,B,1,sun\nB,C,1,wind\nC,A,1,rejected\n", "'note' was ignored"),
    ],
)
def test_a_doubtful_reading_gets_a_notice(read, text, said):
    (notice,) = read(text).source.notices
    assert said in notice


@pytest.mark.parametrize(
    "text",
    [
        "First order, 0.5 mm/km\nfrom,to,dh,sigma_mm\nA,B,1,1\n",
        "Converted from feet\nfrom,to,dh_m (to minus from)\nA,B,1\n",
        "point,lat,lat ('),lon,lon ('),h\nA,10,30,5,6,100\n",
        SIGHTS.format("horizontal_distance_m", "hd", "IHt,Rod Ht", "1.5,2"),
    ],
)
def test_a_plain_reading_gets_none(read, text):
    assert not read(text).source.notices


def test_feet_in_one_table_put_the_metres_of_another_in_doubt(tmp_path):
    levelling = "from,to,dh_ft,length_km\nA,B,1,1\n"
    assert "for 'elevation'" in warnings_of(tmp_path, levelling, "point,elevation\nA,100\n")
    assert "want of a unit" not in warnings_of(tmp_path, levelling, "point,height_m\nA,100\n")


@pytest.mark.parametrize(
    ("headers", "row", "expected"),
    [
        ("lat_deg (south),lon_deg (west)", "40,105", (-40, -105)),
        ("Lat (°N),Lon (°W)", "40,105", (40, -105)),
        ("lat (deg S),lon (degrees east)", "-40,105", (-40, 105)),
        ("lat_dms (S),lon_dms (W)", "40 30 0,105 15 0", (-40.5, -105.25)),
        ("lat_dms,lon_deg (west of Greenwich)", "40 30 0,105", (40.5, -105)),
        ("lat,lon (°W)", "40,1.05E2", (40, -105)),
        ("North Latitude,West Longitude", "40,105", (40, -105)),
        ("lat (S),Longitude (W)", "40,105", (-40, -105)),
        ("S Lat (dms),LON_E", "40 30 0,-105", (-40.5, -105)),
        ("Latitude South (gon),WLON", "50,105", (-45, -105)),
        ("lat_d,lat_m,lat_s,lon", "40,29,60,105", (40.5, 105)),
        ("lat (S),lat_min,lat_sec,lon", "40,30,0,105", (-40.5, 105)),
        ("lat,s_lat,lon,e_lon", "40,1,105,1", (40, 105)),
        ("lat,lon_deg (-W)", "40,105", (40, 105)),
        ("lat,lon_deg (+W)", "40,105", (40, 105)),  # not applied, as its notice says
    ],
)
def test_a_hemisphere_in_the_header_is_applied(read, headers, row, expected):
    points = read(f"point,{headers}\nA,{row}\n")
    assert (points.latitude[0], points.longitude[0]) == expected


@pytest.mark.parametrize("header", ["Longitude (W)", "NAD83 West Longitude"])
def test_a_new_name_keeps_the_hemisphere_of_the_old(read, header):
    points = read(f"point,lat,{header}\nA,40,105\n", columns=(f"{header}=lon_deg",))
    assert points.longitude[0] == -105


@pytest.mark.parametrize("text", ["lat,lon (°W)\nA,40,105 E", "lat,NS,lon\nA,N 40,S,105"])
def test_hemispheres_that_disagree_are_refused(read, text):
    with pytest.raises(InputError, match=r"line 2.*hemisphere"):
        read(f"point,{text}\n")


def test_compare_doubts_metres_beside_feet():
    feet = {"point": ["A"], "height_ift": [100.0]}
    (warning,) = neqstack.compare(feet, {"point": ["A"], "height": [100.0]}).summary["warnings"]
    assert "metres are taken for 'height'" in warning
    same = neqstack.compare(feet, {"point": ["A"], "height_m": [30.48]})
    assert not same.summary["warnings"]
    assert same.tables["differences"]["height_m"].to_pylist() == pytest.approx([0], abs=1e-12)


def test_the_unit_of_a_row_serves_its_covariance(read):
    table = read("from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz,unit\nA,B,10,0,0,4,0,0,4,0,4,ift\n")
    assert table.covariance[0] == pytest.approx(0.6096**2 * np.eye(3))


def test_a_new_name_keeps_the_unit_of_the_old(read):
    assert read("from,to,DiffFt\nA,B,10\n", columns=("DiffFt=dh",)).difference == 3.048


def test_packed_degrees_are_noticed(read):
    def notices(angles):
        rows = "".join(f"S,P{n},{angle:.4f},2\n" for n, angle in enumerate(angles))
        return read(f"from,to,direction_deg,sigma_direction_arcsec\n{rows}").source.notices

    degrees, minutes, seconds = np.random.default_rng(1).integers(1, [359, 60, 60], (12, 3)).T
    assert "D.MMSS" in notices(degrees + minutes / 100 + seconds / 1e4)[0]
    assert not notices(degrees + minutes / 60 + seconds / 3600)
    assert not notices(degrees + 0.25)


def test_a_formula_without_its_value_is_not_an_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["point", "height_m"], ["A", 100], ["B", "=B2+1"]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    with pytest.raises(InputError, match=r"line 3: .*NOT CALCULATED"):
        neqstack.read(tmp_path / "c.xlsx")


@pytest.mark.parametrize(
    ("name", "other", "alike"),
    [
        ("BM1", "BM-1", True),
        ("bm_01", "BM1", True),
        ("P1-12", "P11-2", False),
        ("A10", "A1", False),
    ],
)
def test_names_that_differ_by_a_dash_or_zeros(tmp_path, name, other, alike):
    levelling = f"from,to,dh_m,length_km\n{name},X,1,1\nX,{other},-1,1\n"
    said = warnings_of(tmp_path, levelling, "point,height_m\nX,100\n")
    assert ("count as different points" in said) == alike


@pytest.mark.parametrize(
    ("header", "metres"), [("Elevation (NAVD88 ift)", 30.48), ("Height (m a.s.l.)", 100)]
)
def test_a_height_may_name_its_datum(read, header, metres):
    assert read(f"point,{header}\nA,100\n").height == pytest.approx([metres])


@pytest.mark.parametrize(("kind", "named"), [("L", True), ("S", False)])
def test_instrument_heights_in_dna_are_used_or_named(tmp_path, kind, named):
    record = f"{kind} {'A':20}{'B':40}{'10.0':>14}{'0.001':>23}{'1.5':>7}{'2.0':>7}"
    (tmp_path / "n.msr").write_text(f"!#=DNA 3.01 MSR\n{record}\n")
    survey = neqstack.read(tmp_path / "n.msr")
    assert survey.measurements.instrument == [0 if named else 1.5]
    assert any("target heights of 1 record" in each for each in survey.source.notices) == named


@pytest.mark.parametrize("job", [neqstack.adjust, neqstack.stack, neqstack.loops])
def test_a_pair_in_columns_that_meets_no_header_is_named(job):
    levelling = {"Von": ["A", "B"], "to": ["B", "A"], "dh_m": [1.0, -1.001], "sigma_mm": [1, 1]}
    levelling["length_km"] = [1, 1]
    control = {"Pkt": ["A"], "Height": [100.0]}
    summary = job(
        levelling, control=control, columns="von=from,Pkt=point,Heigth=height_ift"
    ).summary
    named = [each["what"] for each in summary["unused"] if each["what"].startswith("--columns")]
    assert named == ["--columns Heigth=height_ift"]
    assert any("'Heigth'" in each for each in summary["warnings"])


def test_two_meanings_for_one_header_are_refused():
    with pytest.raises(InputError, match="both dh_m and dh_ft"):
        neqstack.read({"from": ["A"], "to": ["B"], "Diff": [1.0]}, columns="Diff=dh_m,diff=dh_ft")


def test_hidden_rows_and_columns_are_read_and_counted(tmp_path):
    book = openpyxl.Workbook()
    book.active.row_dimensions[3].hidden = True  # of a sheet that is not read
    sheet = book.create_sheet()
    for row in (
        ["title"],
        ["from", "to", "dh_m", "remark"],
        *(["A", n, n, "dry"] for n in (1, 2, 3)),
    ):
        sheet.append(row)
    for line in (1, 4, 5, 9):
        sheet.row_dimensions[line].hidden = True
    sheet.column_dimensions.group("C", "D", hidden=True)
    book.save(tmp_path / "l.xlsx")
    table = neqstack.read(tmp_path / "l.xlsx")
    assert table.difference.tolist() == [1, 2, 3]
    rows, columns = table.source.notices
    assert "2 hidden rows like any other: lines 4, 5." in rows
    assert "1 hidden column like any other: 'dh_m'." in columns


@pytest.mark.parametrize("job", [neqstack.adjust, neqstack.loops])
@pytest.mark.parametrize(
    ("text", "idle"),
    [
        (
            "from;to;dh_m;length_km\nA;B;1.5;1\nB;A;-1.4;1\n",
            ["--encoding", "--decimal", "--columns"],
        ),
        ("from;to;dh_m;length_km\nA;Č;1,5;1\nČ;A;-1,4;1\n", ["--columns"]),
        ("A;B;1,5;1\nB;A;-1,4;1\n", ["--encoding"]),
    ],
)
def test_options_for_reading_that_no_file_needs_are_named(tmp_path, job, text, idle):
    (tmp_path / "l.csv").write_text(text, "cp1250")
    options = {"encoding": "cp1250", "decimal": "comma", "columns": "from,to,dh_m,length_km"}
    unused = job(tmp_path / "l.csv", **options).summary["unused"]
    assert [each["what"].split()[0] for each in unused if each["file"] is None] == idle


@pytest.mark.parametrize(
    ("dh", "height", "doubted"),
    [("dh_ift", "height", True), ("dh", "height_ift", True), ("dh_ift", "height_m", False)],
)
def test_the_doubt_about_metres_outlasts_build(tmp_path, dh, height, doubted):
    neqstack.build({"from": ["A"], "to": ["B"], dh: [1.0], "length_km": [1]}, out=tmp_path / "b")
    files = list((tmp_path / "b").glob("*.h5"))
    summary = neqstack.stack(files, control={"point": ["A"], height: [100.0]}).summary
    assert any("for want of a unit" in each for each in summary["warnings"]) == doubted
