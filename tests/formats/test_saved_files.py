"""Files as people save them, through the commands."""

import contextlib
import random
from datetime import datetime
from pathlib import Path

import ncompress
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import neqstack
from neqstack.campaigns.runs.file import read_campaign
from neqstack.errors import InputError
from neqstack.formats.content import load
from neqstack.formats.tables import read_breaks, read_schedule
from neqstack.record import Job

LEVELLING = "from,to,dh_m,sigma_mm\nPlzeň,B,1.25,1\nB,C,2.25,1\n"
SCHEDULE = "day,subnet,point,role\n1,1,A,datum\n1,1,B,\n1,2,B,connecting\n1,2,C,\n"
CAMPAIGN = """schedule = "schedule.csv"
sessions = "sessions/{date}-{subnet}.*"
start = 2022-01-02
days = 3
[options]
helmert = "T"
datum_points = ["A", "B"]
reject = 4.0
[weekly]
datum = "free"
"""


def save(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def dated(text, **options):
    table = {"from": ["A"], "to": ["B"], "dh_m": [1.0], "date": [text]}
    return neqstack.read(table, **options)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        *((text, None) for text in ("2024-060", "2024060", "24:060:00000", "2024 060")),
        *((text, None) for text in ("29-Feb-24", "Feb 29, 24", "2/29/24")),
        *(("29.02.24", "dmy"), ("24-02-29", "ymd"), ("02/29/24 00:00", "mdy")),
    ],
)
def test_short_years_and_days_of_the_year(text, order):
    assert dated(text, date_order=order).labels["date"][0].as_py() == datetime(2024, 2, 29)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("01/02/2024", "--date-order dmy or mdy"),
        ("24-02-29", "--date-order dmy, mdy or ymd"),
        ("2023-366", "not a readable date"),
        ("1 Jan 49", "1951 to 2050"),
        ("24060", "serial numbers"),
    ],
)
def test_doubtful_dates_are_named(text, said):
    assert said in dated(text).source.notices[0]


def test_unread_dates_stop_the_jobs_that_need_them(run):
    save("b.csv", "from,to,dx,dy,dz,sx_mm,sy_mm,sz_mm,date\nA,B,1,2,3,1,1,1,01/07/2024\n")
    save("c.csv", "point,x,y,z,vx_m_yr,vy_m_yr,vz_m_yr,epoch\nA,6378137,0,0,0,0.02,0,2020.0\n")
    moving = ("adjust", "b.csv", "--control", "c.csv", "--out", "out")
    for job in (moving, ("build", "b.csv", "--out", "normals")):
        assert "--date-order dmy or mdy" in run(*job, code=2).err
        run(*job, "--date-order", "dmy")
    assert neqstack.read("out/points.csv").position[0, 1] == pytest.approx(0.09, abs=1e-4)
    run(*moving, "--epoch", "2024.5")
    run("build", "b.csv", "--columns", "date=ignore", "--out", "normals")
    run("adjust", "b.csv", "--out", "out")


@pytest.mark.parametrize("column", range(4))
def test_a_failed_formula_is_not_an_empty_cell(run, column):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Control")
    row = ["A", 1.0, 2.0, "remark"]
    row[column] = "#DIV/0!"
    for cells in (["point", "height_m", "sigma_mm", "note"], ["B", 2.0, 1.0], row):
        sheet.append(cells)
    book.save("control.xlsx")
    printed = run("info", "control.xlsx", code=2 if column < 3 else 0)
    assert column == 3 or ("line 3" in printed.err and "#DIV/0!" in printed.err)


def test_names_that_only_look_alike_are_noticed():
    table = neqstack.read({"from": ["\u00c5by"], "to": ["A\u030aby"], "dh_m": [1.0]})
    assert len(table.names) == 2 and "accents" in table.source.notices[0]


def test_whole_numbers_of_a_schedule_may_have_a_point(run):
    schedule, _ = read_schedule(load(save("s.csv", "day,subnet,point\n1.0,10.0,A\n1,10,B\n")))
    assert schedule.day.tolist() == [1, 1] and schedule.subnet.tolist() == [10, 10]


def test_a_coordinate_that_only_a_fixed_point_has(run):
    save("points.csv", "point,x,y,z,role\nA,0,0,,fixed\nB,6,0,5,fixed\nC,3,4,,\n")
    save("sights.csv", "from,to,distance_m,sigma_distance_mm\nA,C,5,1\nB,C,5,1\n")
    summary = neqstack.adjust("sights.csv", "points.csv", out="out").summary
    assert summary["point_sigmas"]["sigma_z_m"]["point"] == "B"


def test_a_vanishing_sight_orients_nothing(run):
    save("points.csv", "point,x,y,role\nA,0,0,fixed\nB,1e-300,0,fixed\n")
    header = "from,to,direction_gon,sigma_direction_mgon,distance_m,sigma_distance_mm"
    save("sights.csv", f"{header}\nA,B,0,1,,\nA,C,50,1,707,5\nB,C,,,500,5\n")
    with pytest.raises((InputError, neqstack.UnsolvableError)):
        neqstack.adjust("sights.csv", "points.csv")


def test_a_cut_archive_is_noticed(run):
    Path("cut.Z").write_bytes(ncompress.compress(b"from,to,dh_m\nA,B,1.2345678\n")[:-3])
    assert "cut short" in neqstack.read("cut.Z").source.notices[0]


def test_repeated_text_in_parquet_counts_towards_the_limit(run):
    names = pa.DictionaryArray.from_arrays([0] * 10_000, ["x" * 100_000])
    pq.write_table(pa.table({"point": names}), "large.parquet", store_schema=False)
    assert "more than 64 MiB" in run("info", "large.parquet", code=2).err


def test_a_list_of_names_tells_its_guessed_code_page(run):
    save("levelling.csv", LEVELLING)
    save("control.csv", "point,height_m\nPlzeň,1\nB,2\n")
    save("names.txt", "Plzeň\nB\n", "cp1250")
    job = ("adjust", "levelling.csv", "--control", "control.csv", "--datum-points", "names.txt")
    assert "cp1250 gives 'Plzeň'" in run(*job, "--out", "out").err
    assert "Plze" not in run(*job, "--encoding", "cp1250", "--out", "out").err


def test_run_takes_the_options_that_its_messages_name(run):
    save("plán-ň.csv", SCHEDULE.replace("subnet", "Netz"))
    save(
        "c.toml",
        'schedule = "plán-ň.csv"\nsessions = "{subnet}.csv"\nstart = 2022-01-02\n',
        "cp1250",
    )
    for subnet, pair in enumerate(("A,B", "B,C"), 1):
        save(f"{subnet}.csv", f"from;to;dh_m;sigma_mm\n{pair.replace(',', ';')};1,234;1\n")
    run("run", "c.toml", "--encoding", "cp1250", "--columns", "Netz=subnet", "--decimal", "comma")
    heights = neqstack.read("results/days/2022-01-02/points.csv").height
    assert heights[2] - heights[0] == pytest.approx(2.468)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        (CAMPAIGN, lambda path: read_campaign(path, {}, Job("run", {}, {}, []))),
        (SCHEDULE, lambda path: read_schedule(load(path))),
        ("point,date,kind\nA,2022-01-03,p\nB,22:004,v\n", lambda path: read_breaks(load(path))),
    ],
    ids=["campaign", "schedule", "discontinuities"],
)
def test_mutations_give_a_result_or_an_input_error(run, text, read):
    save("schedule.csv", SCHEDULE)
    read(save("mutated", text))
    chance = random.Random(3)
    for _ in range(150):
        parts = text.splitlines(keepends=True) if chance.random() < 0.3 else list(text)
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(parts))
            parts[place] = chance.choice(["", 2 * parts[place], *"\"'[]{}=,.:-09é\n", "1e999"])
        with contextlib.suppress(InputError):
            read(save("mutated", "".join(parts)))
