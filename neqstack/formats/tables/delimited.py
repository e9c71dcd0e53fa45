"""Cells from text with commas, semicolons, tabs, bars or spaces between them."""

import csv
import io
import re
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from neqstack.arrays import Ints
from neqstack.formats.content import MOST_LINE_BYTES
from neqstack.formats.tables import aligned
from neqstack.formats.tables.grid import (
    BLANKS,
    Account,
    Grid,
    as_mask,
    holds,
    matches,
    note_comments,
    quoted,
    trimmed,
)
from neqstack.formats.tables.layout import MOST_TITLE_LINES, Layout, Split, Start

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "spaces"}
_MOST_COMMENT_LINES = 5000
_LONGEST_HEADER = 1 << 15
_MOST_COPIED = 16 << 20  # bytes
_MOST_WRAPS = 100  # line breaks within a header
_COMMENT = re.compile(rb"^ *#", re.MULTILINE)
# Code fences, and the rules under a printed header.
_DECORATION = r"^(```\w*|[-=+|: ]*(---|===)[-=+|: ]*)$"


def first_lines(text: bytes) -> list[Split]:
    """Every way to cut the lines among which the header may be."""
    splits: list[Split] = []
    titles = 0
    stream = io.BytesIO(text)
    for number, raw in enumerate(stream, 1):
        if titles > MOST_TITLE_LINES or number > _MOST_COMMENT_LINES:
            break
        line = raw[:_LONGEST_HEADER].decode(errors="ignore").rstrip("\n")
        if not line.strip(BLANKS) or line.startswith("```"):
            continue
        comment = line.lstrip().startswith("#")
        titles += not comment
        if comment:
            line = line.lstrip("# ")
        for separator in SEPARATORS:
            if separator == " ":
                splits += [Split(number, c, " ", comment) for c in aligned.split_line(line)]
            elif separator in line or line.startswith('"'):
                if not comment and re.search(rf'(^|[{separator}]) *"[^"]*$', line):
                    splits += _wrapped(number, line, text, stream.tell(), separator)
                if separator not in line:
                    continue
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                splits.append(Split(number, [cell.strip() for cell in cells], separator, comment))
    return splits


def _wrapped(number: int, line: str, text: bytes, offset: int, separator: str) -> list[Split]:
    """A header whose quoted cells hold line breaks, as spreadsheets save wrapped text."""
    below = text[offset : offset + _LONGEST_HEADER].decode(errors="ignore")
    for further, more in enumerate(islice(io.StringIO(below), _MOST_WRAPS), 1):
        line += " " + more.rstrip("\n")
        if line.count('"') % 2 == 0:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            return [Split(number, [cell.strip() for cell in cells], separator, False, further)]
    return []


def read_delimited(text: bytes, layout: Layout, account: Account) -> Grid:
    """Read UTF-8 text with LF line ends."""
    splits = first_lines(text)
    if all(split.comment for split in splits) and not any(map(layout.is_header, splits)):
        beyond = islice(io.BytesIO(text), _MOST_COMMENT_LINES, None)
        if any(line.strip() for line in beyond):
            raise account.error(
                None,
                f"no header stands within the limit of {_MOST_COMMENT_LINES:,} lines, comments "
                "and empty lines included. Remove some of those above it.",
            )
    start = layout.find_start(splits, account)
    if start is None:
        raise layout.no_header(splits, account)
    account.found("separator", SEPARATORS[start.separator])
    stream = io.BytesIO(text)
    header = b""
    for _ in range(start.first_line - 1):
        header = stream.readline()
    offset = stream.tell()
    body = pa.py_buffer(text)[offset:]
    has_quotes = text.find(b'"', offset) >= 0

    width = len(start.headers)
    has_comments = text.find(b"#", offset) >= 0 and _COMMENT.search(text, offset)
    spaced_quotes = has_quotes and text.find(b' "', offset) >= 0
    if start.separator != " " and not has_comments and not spaced_quotes:
        try:
            columns = _parse(body, start.separator, width, has_quotes)
        except pa.ArrowInvalid:
            pass  # The careful way below either reads it, or finds the line at fault.
        else:
            count = text.count(b"\n", offset) + 1 if has_quotes else len(columns[0])
            lines: Ints = np.arange(start.first_line, start.first_line + count)
            return _grid(start, columns, lines, has_quotes, account)

    rows, lines = _rows(body, start, layout, account)
    if len(rows) == 0:
        return Grid(start.headers, [], lines, start.header_line)
    if start.separator == " ":
        columns = aligned.split_rows(rows, lines, header.decode(), start, account)
        return Grid(start.headers, columns, lines, start.header_line)
    columns = _parse_rows(rows, lines, start, has_quotes, account)
    return _grid(start, columns, lines, has_quotes, account)


def _parse(
    body: pa.Buffer, separator: str, width: int, has_quotes: bool, ragged: list | None = None
) -> list[pa.ChunkedArray]:
    """Cut into text columns. An empty line gives a row of empty cells, so rows keep their lines."""

    def remember(row: pyarrow.csv.InvalidRow) -> str:
        if ragged is not None:
            ragged.append(row)
        return "error"

    if body.size <= _MOST_COPIED:
        # Arrow's threads may let go of the text late. If it is Python's, they need the interpreter
        # for that, and abort a process that is already ending with an error.
        copy = pa.allocate_buffer(body.size)
        pa.FixedSizeBufferWriter(copy).write(body)
        body = copy
    names = [str(place) for place in range(width)]
    return pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(
            column_names=names, block_size=4 * MOST_LINE_BYTES, use_threads=ragged is None
        ),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=has_quotes,
            ignore_empty_lines=False,
            invalid_row_handler=None if ragged is None else remember,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), check_utf8=False
        ),
    ).columns


def split_lines(body: pa.Buffer) -> pa.LargeStringArray:
    """The lines of a text, without their ends."""
    offsets = pa.py_buffer(np.array([0, body.size], dtype=np.int64))
    whole = pa.LargeStringArray.from_buffers(1, offsets, body)
    return pc.split_pattern(whole, "\n").flatten()


def _rows(body: pa.Buffer, start: Start, layout: Layout, account: Account) -> tuple[pa.Array, Ints]:
    """The lines that are rows, and their numbers."""
    rows = split_lines(body)
    lines = np.arange(start.first_line, start.first_line + len(rows))
    bare = pc.utf8_trim(rows, BLANKS + start.separator)
    blank = as_mask(pc.equal(bare, "")) | matches(bare, _DECORATION)
    comment = as_mask(pc.starts_with(pc.utf8_ltrim(rows, " "), "#"))
    if comment.any() and layout.starts_with_name(start.headers):
        # "#12,B,0.5" is a row from the point #12, whereas "# 12,B,0.5" is a comment.
        gap = r"\s+" if start.separator == " " else re.escape(start.separator)
        cell = r"\S+" if start.separator == " " else ".*"
        enough = rf"^ *#+[^\s#].*({gap}{cell}){{{min(len(start.headers) - 1, 20)}}}"
        named = comment & matches(rows, enough) & matches(rows, r"\d")
        comment &= ~named
        if named.any():
            account.notice(
                int(lines[named][0]),
                f"{int(named.sum()):,} of the rows start with #, which was read as part of the "
                "point's name. To make such a line a comment, put a space after the #.",
            )
    note_comments(account, rows.filter(pa.array(comment)), lines[comment])
    keep = ~(blank | comment)
    return rows.filter(pa.array(keep)), lines[keep]


def _parse_rows(
    rows: pa.Array, lines: Ints, start: Start, has_quotes: bool, account: Account
) -> list[pa.ChunkedArray]:
    separator, width = start.separator, len(start.headers)
    gap = re.escape(separator)
    if has_quotes:
        rows = pc.replace_substring_regex(rows, rf'(^|{gap}) +"', r'\1"')
    # Some programs end every row with a separator, but not the header.
    counts = pc.count_substring(rows, separator).to_numpy()
    if (counts >= width).all() and matches(rows, gap + " *$").all():
        rows = pc.replace_substring_regex(rows, gap + " *$", "")
    # Others end only the header so.
    if spare := width - len("".join("x" if each else " " for each in start.headers).rstrip()):
        unquoted = pc.replace_substring_regex(rows, '"[^"]*"', "")
        lacking = width - 1 - pc.count_substring(unquoted, separator).to_numpy()
        lacking[(lacking < 0) | (lacking > spare)] = 0
        ends = pc.binary_repeat(separator, pa.array(lacking)).cast(rows.type)
        rows = pc.binary_join_element_wise(rows, ends, pa.scalar("", rows.type))
    whole = pa.LargeListArray.from_arrays([0, len(rows)], rows)
    body = pc.binary_join(whole, pa.scalar("\n", pa.large_string()))[0].as_buffer()
    ragged: list[pyarrow.csv.InvalidRow] = []
    try:
        return _parse(pa.py_buffer(body.to_pybytes() + b"\n"), separator, width, has_quotes, ragged)
    except pa.ArrowInvalid:
        if not ragged:
            raise account.error(None, 'a quote (") is never closed. Close or remove it.') from None
    row = ragged[0]
    first = row.text.split("\n")[0]
    line = int(lines[max(0, pc.index(rows, first).as_py())])
    remedy = "Give every row a cell for each column, even an empty one."
    if first.count('"') % 2:
        remedy = 'Close or remove the quote (").'
    elif separator == "," and row.actual_columns > width:
        remedy = "Put names and numbers that hold a comma in quotes, or separate with semicolons."
    raise account.error(
        line, f"expected {width} cells but found {row.actual_columns} in {quoted(first)}. {remedy}"
    )


def _grid(
    start: Start, columns: list[pa.ChunkedArray], lines: Ints, has_quotes: bool, account: Account
) -> Grid:
    """Give each row the line on which it starts: a quoted cell may run over several."""
    broken = [column for column in columns if has_quotes and holds(column, "\n")]
    if broken:
        breaks = np.sum([pc.count_substring(column, "\n").to_numpy() for column in broken], axis=0)
        lines = lines[np.arange(len(breaks)) + np.cumsum(breaks) - breaks]
    for column in broken:
        # A stray quote in a remark would swallow the rows after it without any other trace.
        cells = min(len(columns) - 1, 20)
        swallowed = matches(trimmed(column), rf"\n(.*{re.escape(start.separator)}){{{cells}}}")
        if swallowed.any():
            raise account.error(
                int(lines[swallowed.argmax()]),
                'a quote (") opens here and runs over the next rows. Close or remove it.',
            )
    return Grid(start.headers, columns, lines[: len(columns[0])], start.header_line)
