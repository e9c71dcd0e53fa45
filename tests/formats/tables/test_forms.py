"""One table in the many forms in which people save it."""

import datetime
import io
import random

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from neqstack.errors import InputError
from neqstack.formats.content import Content
from neqstack.formats.tables import TableOptions, read_names, read_table

CLEAN = "from,to,dh_m,sigma_mm\n007,NA,1.5,0.5\nNA,1E5,-0.25,2\n"
ROWS = CLEAN.partition("\n")[2]
COLUMNS = {"from": ["007", "NA"], "to": ["NA", "1E5"], "dh_m": [1.5, -0.25], "sigma_mm": [0.5, 2]}
FORMS = {
    "clean": (CLEAN, [2, 3]),
    "no last line end": (CLEAN.strip(), [2, 3]),
    "utf-16 tabs": (CLEAN.replace(",", "\t").encode("utf-16"), [2, 3]),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), [2, 3]),
    "quoted commas": ('from,to,dh,sigma_mm\n007,NA,"1,5","0,5"\nNA,1E5,"-0,25",2', [2, 3]),
    "spaces": (CLEAN.replace(",", " "), [2, 3]),
    "padded": (CLEAN.replace(",", " , "), [2, 3]),
    "padded quotes": (CLEAN.replace("NA", ' "NA"'), [2, 3]),
    "title": ("Levelling of dh from Aarhus to Vejle\n\n" + CLEAN, [4, 5]),
    "excel hint": ("sep=,\n" + CLEAN, [3, 4]),
    "comments": ("# from to dh sigma\n" + CLEAN.replace("\nNA", "\n# back\nNA"), [3, 5]),
    "header in a comment": ("# " + CLEAN.replace(",", " "), [2, 3]),
    "empty rows": (CLEAN.replace("\n", "\n\n,,,\n"), [4, 7]),
    "blank rows": (CLEAN.replace("\n", "\n  \n"), [3, 5]),
    "fenced": (f"```csv\n{CLEAN}```\n", [3, 4]),
    "row of units": ("from,to,dh,sigma\n,,[m],[mm]\n" + ROWS, [3, 4]),
    "rows end in a separator": ("from,to,dh,sigma_mm\n" + ROWS.replace("\n", ",\n"), [2, 3]),
    "typographic minus": (CLEAN.replace("-", "−").replace("1.5", "+1.5"), [2, 3]),
    "other words": ("From Point,END,Δh (m),Std. dev. [mm]\n" + ROWS, [2, 3]),
    "other units": ("SigmaCm,dH in mm,to,from\n.05,1500,NA,007\n.2,-250,1E5,NA\n", [2, 3]),
    "units after spaces": ("from to dh (m) sigma [mm]\n" + ROWS.replace(",", " "), [2, 3]),
    "remark of two lines": (
        'from,to,dh,sigma_mm,note\n007,NA,1.5,0.5,"wind\nrain"\nNA,1E5,-0.25,2,\n',
        [2, 4],
    ),
}


def ends(table):
    names = table.names.to_pylist()
    return [(names[a], names[b]) for a, b in zip(table.start, table.end, strict=True)]


def assert_clean(table, lines):
    assert ends(table) == [("007", "NA"), ("NA", "1E5")]
    assert table.difference == pytest.approx([1.5, -0.25], rel=1e-15)
    assert table.sigma == pytest.approx([0.0005, 0.002], rel=1e-15)
    assert table.lines.tolist() == lines
    assert table.source.notices == ()


def xlsx(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(read, form):
    text, lines = FORMS[form]
    assert_clean(read(text), lines)


def test_typed_forms(read):
    rows = [["Title"], [], list(COLUMNS), ["007", "NA", 1.5, "0,5"], [], ["NA", "1E5", -0.25, 2]]
    assert_clean(read(xlsx(rows)), [4, 6])
    assert_clean(read(parquet(COLUMNS)), [1, 2])
    assert_clean(read_table(COLUMNS), [1, 2])
    encoded = pa.array(COLUMNS["to"], pa.large_string()).dictionary_encode()
    assert_clean(read_table(pa.table(COLUMNS | {"to": encoded})), [1, 2])


def test_numeric_names_have_no_decimals(read):
    columns = {"from": [7.0, 1234567890123.0], "to": [8, 9], "dh": [1, 2]}
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    for table in (read_table(columns), read(parquet(columns)), read(xlsx(rows))):
        assert ends(table) == [("7", "8"), ("1234567890123", "9")]


def test_a_sheets_numbers_ignore_the_decimal_mark(read):
    day = datetime.date(2020, 3, 4)
    rows = [["from", "to", "dh", "date"], ["A", "B", 1.234, day], ["B", "C", "1,234", None]]
    table = read(xlsx(rows), decimal="comma")
    assert table.difference.tolist() == [1.234, 1.234]
    assert table.labels["date"].to_pylist() == [datetime.datetime(2020, 3, 4), None]


def test_other_sheets_are_named(read):
    table = read(xlsx([["About"]], [["from", "to", "dh"], ["A", "B", 1]]))
    assert "only the sheet 'Sheet2' was read" in table.source.notices[0]


def test_a_vast_sheet_is_refused(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(file)
    with pytest.raises(InputError, match="stray cells"):
        read(file.getvalue())


def test_aligned_columns_keep_spaces_and_empty_cells(read):
    first = "point    height_m  sigma_mm\nÅby 1        12.5\n"
    with pytest.raises(InputError, match="line 2: 'Åby 1' may be one cell or two"):
        read(first)
    table = read(first + "B 2           7.0       1.0\n")
    assert table.names.to_pylist() == ["Åby 1", "B 2"]
    assert table.height.tolist() == [12.5, 7.0]
    assert ends(read('from to dh\n"BM 1" B 1\n')) == [("BM 1", "B")]


@pytest.mark.parametrize("gap", [" ", "  "])
def test_gutters_by_chance_do_not_count(read, gap):
    table = read("point,height_m,sigma_mm\nA,1.5,2\n".replace(",", gap))
    assert (table.names.to_pylist(), table.height[0]) == (["A"], 1.5)


def test_names_are_trimmed_and_restored(read):
    table = read("from,to,dh,line\n'=1+1,Å  b ,1,'=x\n Å  b,7,2,\n")
    assert ends(table) == [("=1+1", "Å  b"), ("Å  b", "7")]
    assert len(table.names) == 3
    assert table.labels["line"].to_pylist() == ["=x", None]


@pytest.mark.parametrize("gap", [",", " "])
def test_a_hash_never_drops_a_row_silently(read, gap):
    table = read("from,to,dh\n#1,B,1\n# A,B,2\nB,#1,3\n".replace(",", gap))
    assert ends(table) == [("#1", "B"), ("B", "#1")]
    kept, dropped = table.source.notices
    assert kept.startswith("t.csv, line 2")
    assert dropped.startswith("t.csv, line 3")


def test_a_row_above_the_header_is_said(read):
    assert "line 1: this looks like a row" in read("A,B,1,1\n" + CLEAN).source.notices[0]


def test_columns_option(read):
    pairs = ("P=from,Q=to", "Diff (mm)=dh", "s=sigma_mm", "H=dh_m")
    assert_clean(read("P,Q,Diff (mm),s\n007,NA,1500,.5\nNA,1E5,-250,2", columns=pairs), [2, 3])
    plain = ("from,to,dh_m,sigma_mm",)
    assert_clean(read(ROWS, columns=plain), [1, 2])
    assert_clean(read("# remark\n" + ROWS.replace(",", "  "), columns=plain), [2, 3])
    for columns in (pairs, plain):
        assert_clean(read(CLEAN, columns=columns), [2, 3])
        assert read("point,H,a,b\nA,5,1,1", columns=columns).height.tolist() == [5]
    with pytest.raises(InputError, match="'hight' is not the name of a column"):
        read(CLEAN, columns=("a=hight",))


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [
        (["1,234", "0,5"], None, [1.234, 0.5]),
        (["1,234"], "comma", [1.234]),
        (["1,234", "0.5"], "point", [1234, 0.5]),
        (["1,234.5", "0.5"], None, [1234.5, 0.5]),
        (["1.234,5", "1 234,5"], None, [1234.5, 1234.5]),
        (["1.234", "0,5"], "comma", [1234, 0.5]),
        (["1.234"], "comma", [1.234]),
        (["1.5D-03"], None, [0.0015]),
        (["1,234"], None, [1.234]),
        (["1,234", "0.5"], None, None),
        (["1.234", "0,5"], None, None),
        (["1.5", "0,5"], None, None),
        (["0,5"], "point", None),
    ],
)
def test_decimal_marks(read, cells, decimal, values):
    text = "from;to;dh\n" + "".join(f"A;B;{cell}\n" for cell in cells)
    if values is None:
        with pytest.raises(InputError, match=r"line 2: .*--decimal"):
            read(text, decimal=decimal)
    else:
        assert read(text, decimal=decimal).difference.tolist() == values


@pytest.mark.parametrize(
    ("cell", "order", "expected"),
    [
        *[
            (cell, None, "2024-01-31")
            for cell in (
                *("2024-01-31", "2024/1/31", "20240131", "31.01.2024", "1/31/2024"),
                *("31 Jan 2024", "January 31, 2024", "45322"),
            )
        ],
        ("2024-01-31T10:00:00.5+02:00", None, "2024-01-31 08:00"),
        ("1/31/2024 12:05 AM", "dmy", "2024-01-31 00:05"),
        ("01/02/2024", "dmy", "2024-02-01"),
        ("01/02/2024", "mdy", "2024-01-02"),
        ("01/02/2024", None, None),
        ("2023-02-29", None, None),
        ("spring", None, None),
    ],
)
def test_dates(read, cell, order, expected):
    table = read(f"from;to;dh;date\nA;B;1;\nA;B;1;{cell}\n", date_order=order)
    if expected is None:
        assert "date" not in table.labels
        assert "line 3" in table.source.notices[0]
        assert "the dates were left out" in table.source.notices[0]
    else:
        assert table.labels["date"].type == pa.timestamp("s")
        assert table.labels["date"].to_pylist() == [None, datetime.datetime.fromisoformat(expected)]


@pytest.mark.parametrize(
    ("data", "names"),
    [
        ("007\n\n# a remark\nBM 12\r\n#3\nMARK\n007\n", ["007", "BM 12", "#3", "MARK"]),
        ("MARK\nPoint 5\n", ["MARK", "Point 5"]),
        ("# station\nA\n", ["A"]),
        ("point\nA 1\nB\n", ["A 1", "B"]),
        ("day,subnet,point,role\n1,1,A,own\n2,1,A,own\n", ["A"]),
        ("point height_m\nA 1\n", ["A"]),
        (xlsx([["point"], [7]]), ["7"]),
    ],
    ids=range(7),
)
def test_files_of_names(data, names):
    data = data.encode() if isinstance(data, str) else data
    assert read_names(Content("names", data, ""), TableOptions(columns=("from,to,dh",)))[0] == names


def test_a_row_of_names_is_refused():
    with pytest.raises(InputError, match="one name to a line"):
        read_names(Content("names", b"A,B,C\n", ""))


def test_mutated_files_give_a_result_or_a_clear_error():
    texts = [text for text, _ in FORMS.values()] + [
        "from,to,dh,length_m,date\nA,B,1,20,31/01/2024 10:00\nB,C,2,30,2024-02-01\n",
        "from,to,dx,dy,dz,sx_m,sy_m,sz_m,rxy,rxz,ryz\nA,B,1,2,3,1,1,1,.1,.2,.3\n",
        "point,lat,lon,h,se_m,sn_m,su_m,role\nA,50,10,5,1,1,2,fixed\nA,50,10,5,1,1,2,fixed\n",
        "point    height  sigma_mm\nA 1        12.5\nB           7.0       1.0\n",
    ]
    seeds = [text.encode() if isinstance(text, str) else text for text in texts]
    seeds += [parquet(COLUMNS), xlsx([list(COLUMNS), ["A", "B", 1, 1]])]
    pieces = [b"", b"1e999", b"nan", b"\xc2\xa0", *(bytes([c]) for c in b',;\t "\n\r#-.09e\0\xff')]
    rng = random.Random(1)
    for _ in range(1000):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(data) + 1)
            data[place : place + rng.choice([0, 0, 1, 1, 5, 40])] = rng.choice(pieces)
        for reader in (read_table, read_names):
            try:
                reader(Content("t", bytes(data), ""))
            except InputError as error:
                assert str(error).startswith(("t:", "t, line "))
