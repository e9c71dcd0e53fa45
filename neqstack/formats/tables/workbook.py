"""Cells from a spreadsheet."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.errors import InputError
from neqstack.formats.content import too_large, unpacked_limit
from neqstack.formats.tables.grid import SHEET_CELL, Account, Grid, note_comments
from neqstack.formats.tables.layout import MOST_TITLE_LINES, Layout, Split
from neqstack.formats.tables.options import TableOptions

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_CELLS = 50_000_000  # a sheet is held as a full rectangle, however few cells are filled
MOST_SPARSE_CELLS, SPARSE = 2_000_000, 100  # the limit where under one cell in so many is filled

Rows = list[list[Any]]
Folded = tuple[list[int], list[range]]  # a sheet's hidden lines, and the places of hidden columns
_HIDDEN = re.compile(rb' hidden="(?:1|true)"| (?:ht|width)="0(?:\.0*)?"')
_ERROR_CELL = re.compile(
    rb'<(?:\w+:)?c(?=[^<>]* t="e")[^<>]* r="([A-Z]+)(\d+)"[^<>/]*>'
    rb"(?:<(?:\w+:)?f\b[^<>]*>(?:[^<>]*</(?:\w+:)?f>)?)?(?:<(?:\w+:)?v>([^<>]*))?"
)
# A formula that a script wrote, and that no spreadsheet has calculated yet.
_UNCALCULATED = re.compile(
    rb'<c(?![^<>]* t="str")[^<>]* r="([A-Z]+)(\d+)"[^<>/]*><f>[^<>]*</f>(?:<v ?/>|<v></v>)?()</c>'
)


class _Failed(str):
    """A cell whose formula failed, such as #DIV/0!."""


def read_workbook(data: bytes, layout: Layout, options: TableOptions, account: Account) -> Grid:
    """Read one sheet, and name the others."""
    sheets, hidden, folded = _sheets(data, account)
    splits = {name: found for name, rows in sheets.items() if (found := _first_rows(rows))}
    if not splits:
        raise account.error(None, "the workbook is empty. Export it again.")
    chosen = _choose(splits, hidden, layout, options, account)
    account.found("sheet", chosen)
    account.hidden_rows, account.hidden_columns = folded.get(chosen, ([], []))
    start = layout.find_start(splits[chosen], account)
    if start is None:
        raise layout.no_header(splits[chosen], account)

    rows = sheets[chosen][start.first_line - 1 :]
    lines = np.arange(start.first_line, start.first_line + len(rows))
    columns = [_column(cells) for cells in zip(*rows, strict=True)]
    # A comment fills one cell. A fuller row that starts with # is data.
    comment = np.array([_is_comment(row) for row in rows], dtype=bool)
    texts = pa.array([rows[row][0] for row in np.flatnonzero(comment)], pa.string())
    note_comments(account, texts, lines[comment])
    return Grid(start.headers, columns, lines, start.header_line).keep(~comment)


def _choose(
    splits: dict[str, list[Split]],
    hidden: set[str],
    layout: Layout,
    options: TableOptions,
    account: Account,
) -> str:
    """The first visible sheet with a table. Control takes the first with points."""
    names = sorted(splits, key=hidden.__contains__)
    headers = {name: next(filter(layout.is_header, splits[name]), None) for name in names}
    kinds = {name: layout.kind(each.cells).name for name, each in headers.items() if each}
    tables = [name for name in kinds if name not in hidden] or list(kinds) or names
    points = [name for name in tables if kinds.get(name) == "points"]
    control = (points or tables)[0]
    observed = [name for name in tables if name not in points or not options.read_twice]
    chosen = control if options.as_control else (observed or tables)[0]
    if chosen in hidden:
        account.notice(None, f"the sheet {chosen!r} was read, though it is hidden.")
    if options.read_twice and options.as_control:
        return chosen  # the others were named when it was read as an input
    for name in names:
        if name == chosen or (options.read_twice and name == control):
            continue
        remedy = "Save each sheet that you need as a file of its own."
        if name in points[:1]:
            remedy = "To use its points, give the workbook to --control too."
        state = "the hidden sheet " * (name in hidden)
        warning = f"only the sheet {chosen!r} was read, not {state}{name!r}. {remedy}"
        why = "it is hidden" if state else f"the sheet {chosen!r} is read"
        account.leave(f"sheet {name!r}", why, None, warning)
    return chosen


def _sheets(data: bytes, account: Account) -> tuple[dict[str, Rows], set[str], dict[str, Folded]]:
    """All sheets, the names of the hidden ones, and what each hides."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(MAGIC[0]):
            _check_size(data, account)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets: dict[str, Rows] = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
        folded = {}
        for name, markup in zip(sheets, _markup(data), strict=False):
            _mark_failures(markup, sheets[name])
            folded[name] = _folded(markup)
        shown = SheetVisibleEnum.Visible
        return sheets, {each.name for each in book.sheets_metadata if each.visible != shown}, folded
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic inside calamine is not an Exception.
        raise account.error(
            None,
            f"this is not a readable workbook ({error}). "
            "Unpack it if it is a zip archive, or save it again as xlsx or CSV.",
        ) from None


def _check_size(data: bytes, account: Account) -> None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    limit = unpacked_limit(len(data))
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise too_large(account.name, limit)
    for member in archive.namelist():
        if "worksheets/" not in member:
            continue
        sheet = archive.read(member)
        # Only cells with content count: those that are merely formatted end in "/>".
        cell = rb' r="%s"[^>/]*>'
        letters = set(re.findall(cell % rb"([A-Z]+)\d+", sheet))
        width = max(map(_column_number, letters), default=0)
        lines = re.findall(cell % rb"[A-Z]+(\d+)", sheet)
        extent = width * max(map(int, lines), default=0)
        if extent > min(MOST_CELLS, max(MOST_SPARSE_CELLS, SPARSE * len(lines))):
            raise account.error(
                None,
                f"a sheet spans more than the limit of {MOST_CELLS:,} cells, or of "
                f"{MOST_SPARSE_CELLS:,} where under one in {SPARSE} is filled. "
                "Delete stray cells far from the table, or save it as CSV.",
            )


def _markup(data: bytes) -> Iterator[bytes]:
    """The XML of each sheet of an xlsx, for what calamine does not tell."""
    if not data.startswith(MAGIC[0]):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        return
    links = re.findall(
        rb"<(?:\w+:)?Relationship [^<>]*>", archive.read("xl/_rels/workbook.xml.rels")
    )
    keys = re.findall(rb'<(?:\w+:)?sheet [^<>]*:id=("[^"]*")', archive.read("xl/workbook.xml"))
    for key in keys:
        link = next((each for each in links if b" Id=" + key in each), b"")
        target = re.search(rb'Target="/?(?:xl/)?([^"]*)"', link)
        yield archive.read(f"xl/{target[1].decode()}") if target else b""


def _mark_failures(sheet: bytes, rows: Rows) -> None:
    """Put back the error cells, which calamine gives as empty."""
    failed = _ERROR_CELL.findall(sheet) if b' t="e"' in sheet else []
    failed += _UNCALCULATED.findall(sheet) if b"<f>" in sheet else []
    for letters, line, text in failed:
        row, column = int(line) - 1, _column_number(letters) - 1
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = _Failed(text.decode() or "#NOT CALCULATED")


def _folded(sheet: bytes) -> Folded:
    """The rows and columns that are hidden, filtered out, or have no extent."""
    if not _HIDDEN.search(sheet):
        return [], []
    rows, columns = (
        [dict(re.findall(rb' (r|min|max)="(\d+)"', tag)) for tag in filter(_HIDDEN.search, tags)]
        for tags in (
            re.findall(rb"<(?:\w+:)?%b [^<>]*>" % name, sheet) for name in (b"row", b"col")
        )
    )
    return (
        [int(each[b"r"]) for each in rows if b"r" in each],
        [range(int(each.get(b"min", 1)) - 1, int(each.get(b"max", 0))) for each in columns],
    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _first_rows(rows: Rows) -> list[Split]:
    return [
        Split(number, [_text(cell).strip() for cell in row], comment=_is_comment(row))
        for number, row in enumerate(rows[: MOST_TITLE_LINES + 1], 1)
        if any(cell != "" for cell in row)
    ]


def _is_comment(row: list[Any]) -> bool:
    marked = len(row) > 1 and type(row[0]) is str and row[0].startswith("#")
    return marked and all(cell == "" for cell in row[1:])


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):  # an angle that was typed as 255:57:52.2
        minutes, seconds = divmod(abs(cell), timedelta(minutes=1))
        sign = "-" * (cell < timedelta())
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds.total_seconds():09.6f}"
    whole = isinstance(cell, float) and cell.is_integer()
    return str(int(cell) if whole else cell)


def _number(cell: Any) -> float | None:
    if isinstance(cell, _Failed):
        return math.inf
    return float(cell) if type(cell) in (int, float) else None


def _column(cells: tuple[Any, ...]) -> pa.ChunkedArray:
    texts = pa.array([_text(cell) for cell in cells], pa.string())
    both = [texts, pa.array([_number(cell) for cell in cells], pa.float64())]
    return pa.chunked_array([pa.StructArray.from_arrays(both, fields=list(SHEET_CELL))])
