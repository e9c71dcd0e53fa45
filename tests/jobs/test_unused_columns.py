"""Whatever a table gives is used or named."""

import copy

import pytest

import neqstack
from neqstack.jobs.info import describe
from neqstack.options.jobs import ReadOptions


def table(text):
    header, *rows = (line.split(",") for line in text.split())
    return {name: [row[place] for row in rows] for place, name in enumerate(header)}


LEVELLING = table("""
    from,to,dh_m,dh_back_m,sigma_mm,length_km,line,session,group,temperature,hi
    A,B,1.001,-1.002,1,1.1,1,1,1,12,1.5
    B,C,2.002,-2.001,2,1.2,1,2,2,13,1.6
    C,A,-3.007,3.006,3,1.3,2,2,1,14,1.4
""")
HEIGHTS = table("point,height_m,geoid_m,xi_arcsec,eta_arcsec A,100,40,1,2")
BASELINES = table("""
    from,to,dx_m,dy_m,dz_m,sigma_x_mm,sigma_y_mm,sigma_z_mm,sigma_up_mm,antenna_m,session
    A,B,100.001,0.002,-80.001,2,3,4,5,1.8,1
    B,C,-100.003,90.001,30.002,3,4,2,5,1.9,1
    C,A,0.001,-90.002,50.004,4,2,3,5,1.7,2
""")
PLACES = table("""
    point,lat_deg,lat_min,lat_sec,lon_deg,lon_min,h_m,gravity_mgal,geoid_m,length_km
    A,49,10,20.5,18,5.5,300,981000,40,1
""")
SIGHTS = table("""
    from,to,hz_deg,hz_min,sigma_hz_cc,slope_m,sigma_slope_mm,zenith_gon,sigma_zenith_cc,hi,ht,code
    A,B,0,0.1,9,,2,,9,1.5,1.6,1
    A,C,90,0.2,8,100.002,2,100.001,8,1.5,1.5,2
    B,A,10,0.1,7,100.001,3,100.002,7,1.4,1.4,3
    B,C,-35,0.3,9,141.423,2,100.003,9,1.4,1.4,4
""")
MARKS = table("point,x_m,y_m,z_m,role,gravity_mgal A,0,0,0,fixed,981000 B,0,100,0,fixed,981000")
JOBS = {
    "by sigma": (LEVELLING, HEIGHTS, {}),
    "by length": (LEVELLING, HEIGHTS, {"weights": "length"}),
    "baselines": (BASELINES, PLACES, {}),
    "total station": (SIGHTS, MARKS, {}),
}


@pytest.mark.parametrize("job", JOBS)
def test_any_cell_changes_the_result_or_is_named(job):
    *tables, options = JOBS[job]

    def adjusted(rows, control):
        return neqstack.adjust(rows, control=control, report=False, **options)

    def result(solution):
        return solution.points.to_pydict(), solution.summary["vtpv"]

    first = adjusted(*tables)
    named = {(each["file"], each["what"]) for each in first.summary["unused"]}
    for place, file in enumerate(["table 1", "control 1"]):
        for header, cells in tables[place].items():
            for row, cell in enumerate(cells):
                if not cell[-1:].isdigit():
                    continue
                changed = copy.deepcopy(tables)
                changed[place][header][row] = str(float(cell) + (0.01 if "." in cell else 1))
                is_named = any(
                    (file, f"column {header!r}{where}") in named
                    for where in ("", f", line {row + 1}")
                )
                assert is_named == (result(adjusted(*changed)) == result(first)), (header, row)


@pytest.mark.parametrize(
    ("header", "cell", "warns"),
    [
        ("rod_mm", "2", True),
        ("Antenna", "1.8", True),
        ("minutes", "12", True),
        ("state", "rejected", True),
        ("remark", "windy", False),
        ("page", "12", False),
    ],
)
def test_what_could_have_mattered_is_a_warning(tmp_path, header, cell, warns):
    path = tmp_path / "a.csv"
    path.write_text(f"from,to,dh_m,length_km,{header}\nA,B,1,1,{cell}\nA,B,1.001,1,{cell}\n")
    for said in (describe(str(path), ReadOptions()), neqstack.loops(path).summary):
        assert [each["what"] for each in said["unused"]] == [f"column {header!r}"]
        assert any(header in each for each in said["warnings"]) == warns


def test_results_read_back_without_a_warning(tmp_path):
    neqstack.adjust(BASELINES, control=PLACES, out=tmp_path, report=False)
    assert not neqstack.read(tmp_path / "points.csv").source.notices


def test_compare_names_what_one_side_lacks():
    summary = neqstack.compare(table("point,x_m,y_m,height_m A,1,2,3"), HEIGHTS).summary
    assert {"column 'x_m'", "column 'geoid_m'"} <= {each["what"] for each in summary["unused"]}


@pytest.mark.parametrize(("one", "other"), [("102", "102.0"), ("007", "7"), ("Top", "TOP")])
@pytest.mark.parametrize("route", ["levelling", "total station", "stored", "compare"])
def test_lookalikes(route, one, other):
    rows = table(f"from,to,dh_m,sigma_mm A,{one},1,1")
    control = table(f"point,height_m A,0 {other},1")
    if route == "total station":
        rows = SIGHTS | {"to": ["B", one, "A", one]}
        control = table(f"point,x_m,y_m,z_m,role A,0,0,0,fixed B,0,100,0,fixed {other},100,0,0,")
    if route == "compare":
        found = neqstack.compare(table(f"point,height_m A,0 {one},1"), control)
    else:
        found = neqstack.adjust(
            neqstack.build(rows) if route == "stored" else rows, control=control
        )
    assert any(f"{one!r} / {other!r}" in each for each in found.summary["warnings"])


def test_lookalikes_beside_sinex(tmp_path):
    def renamed(name):
        return BASELINES | {"from": ["A", name, "C"], "to": [name, "C", "A"]}

    neqstack.adjust(
        renamed("Mill"), control=PLACES, out=tmp_path, report=False, sinex=True, epoch="2024-01-01"
    )
    for name, differs in (("Mill", False), ("MILL", True)):
        summary = neqstack.adjust(renamed(name), control=tmp_path / "solution.snx").summary
        assert any("differ only by case" in each for each in summary["warnings"]) == differs
