"""A table's cells before they have a meaning."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints, Mask
from neqstack.errors import InputError, counted, listing
from neqstack.network.source import Source
from neqstack.notices import unused

# Spaces of every kind, and the invisible marks that copying leaves behind.
BLANKS = " \t\n\r\v\f\u00a0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"


@dataclass
class Account:
    """Collects how a table was read, to become its `Source`."""

    name: str
    sha256: str = ""
    notices: list[str] = field(default_factory=list)
    reading: list[tuple[str, str]] = field(default_factory=list)
    undated: str = ""
    unused: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)  # the text above the header
    in_feet: bool = False
    unitless: list[str] = field(default_factory=list)
    frames: list[tuple[str, str]] = field(default_factory=list)
    hidden_rows: Sequence[int] = ()  # the lines that a sheet does not show
    hidden_columns: Sequence[range] = ()  # and its places

    def found(self, topic: str, finding: str) -> None:
        self.reading.append((topic, finding))

    def notice(self, line: int | None, message: str) -> None:
        self.notices.append(f"{self._place(line)}: {message}")

    def leave(self, what: str, why: str, line: int | None = None, warning: str = "") -> None:
        """Name a column, a sheet or some rows that have no effect."""
        if warning:
            self.notices.append(unused(self.name, what, why, f"{self._place(line)}: {warning}"))
        else:
            self.unused.append(unused(self.name, what, why))

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self._place(line)}: {message}")

    def source(self, columns: tuple[tuple[str, str], ...] = ()) -> Source:
        return Source(
            self.name,
            self.sha256,
            tuple(self.notices),
            tuple(self.reading),
            self.undated,
            tuple(self.unused),
            columns,
            self.in_feet,
            tuple(self.unitless),
            tuple(self.frames),
        )

    def _place(self, line: int | None) -> str:
        return self.name if line is None else Source(self.name).at(line)


@dataclass(frozen=True)
class Grid:
    """Columns of cells under their headers.

    A column is text, or has the type that its file gave it. A spreadsheet's column mixes types, so
    it is a struct of every cell's `text` and, where the cell is numeric, its `number`. That is
    infinite where a formula failed.
    """

    headers: list[str]
    columns: list[pa.ChunkedArray]
    lines: Ints
    header_line: int | None = None

    def keep(self, rows: Mask) -> "Grid":
        columns = [column.filter(pa.array(rows)) for column in self.columns]
        return Grid(self.headers, columns, self.lines[rows], self.header_line)

    def without_empty_rows(self) -> "Grid":
        empty = np.ones(len(self.lines), dtype=bool)
        for column in self.columns:
            if pa.types.is_string(column.type) or column.type == SHEET_CELL:
                empty &= as_mask(pc.equal(trimmed(as_text(column)), ""))
            else:
                empty &= as_mask(pc.is_null(column, nan_is_null=True))
            if not empty.any():
                return self
        return self.keep(~empty)


SHEET_CELL = pa.struct([("text", pa.string()), ("number", pa.float64())])


def as_mask(flags: pa.Array | pa.ChunkedArray) -> Mask:
    return np.asarray(pc.fill_null(flags, False).to_numpy(zero_copy_only=False), dtype=bool)


def as_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cells as text, with "" for an empty one and "7" for the number 7.0."""
    if column.type == SHEET_CELL:
        column = pc.struct_field(column, "text")
    elif pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**53))
        integers = pc.if_else(whole, column, None).cast(pa.int64())
        column = pc.coalesce(integers.cast(pa.string()), column.cast(pa.string()))
    column = column.cast(pa.string())
    return pc.fill_null(column, "") if column.null_count else column


def trimmed(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    return pc.utf8_trim(text, BLANKS)


def matches(text: pa.Array | pa.ChunkedArray, pattern: str) -> Mask:
    return as_mask(pc.match_substring_regex(text, pattern))


def text_bytes(text: pa.StringArray) -> Ints:
    """The bytes of all cells in a row, which is far quicker to search than cell after cell."""
    if len(text) == 0 or text.buffers()[2] is None:
        return np.empty(0, dtype=np.uint8)
    offsets = np.frombuffer(text.buffers()[1], dtype=np.int32, count=text.offset + len(text) + 1)
    return np.frombuffer(text.buffers()[2], dtype=np.uint8)[offsets[text.offset] : offsets[-1]]


def holds(text: pa.ChunkedArray, character: str) -> bool:
    """Whether any cell has this ASCII character."""
    return any((text_bytes(chunk) == ord(character)).any() for chunk in text.chunks)


def quoted(cell: object) -> str:
    """A cell for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:60] + "…")


def rows_at(lines: Ints) -> str:
    """Some rows, for the list of what was not used."""
    return f"line{'s' * (len(lines) > 1)} {listing(lines[:12].tolist(), total=len(lines))}"


def note_loose_accents(account: Account, names: pa.StringArray) -> None:
    """Unicode can write "é" as one character or as two, which look the same and are not."""
    if text_bytes(names).max(initial=0) < 0xCC:  # the first byte of a combining accent
        return
    marked = names.filter(pa.array(matches(names, r"\p{Mn}")))[:1000].to_pylist()
    if loose := [name for name in marked if not unicodedata.is_normalized("NFC", name)]:
        account.notice(
            None,
            f"{quoted(loose[0])} has its accents as characters of their own, so it is another "
            "point than the same name typed as usual. Spell it alike everywhere.",
        )


def note_hidden_rows(account: Account, lines: Ints) -> None:
    """A filter hides rows that count, and a user hides those that should not. Both are read."""
    if account.hidden_rows and len(hidden := lines[np.isin(lines, account.hidden_rows)]):
        account.notice(
            None,
            f"read {counted(len(hidden), 'hidden row')} like any other: {rows_at(hidden)}. "
            "Delete what should not count.",
        )


def note_hidden_columns(account: Account, used: dict[int, str]) -> None:
    """`used` are the headers by their places."""
    spans = account.hidden_columns
    if hidden := [quoted(used[at]) for at in sorted(used) if any(at in span for span in spans)]:
        account.notice(
            None,
            f"read {counted(len(hidden), 'hidden column')} like any other: {listing(hidden)}. "
            "Leave out what should not count with --columns theirs=ignore.",
        )


def note_comments(account: Account, comments: pa.Array, lines: Ints) -> None:
    """Say which lines among the rows were left out. One with a digit may have been a row."""
    if len(lines):
        account.found("comment lines", listing(lines[:12].tolist(), total=len(lines)))
    doubtful = lines[matches(comments, r"\d")]
    if len(doubtful):
        account.leave(
            rows_at(doubtful),
            "a line that starts with # is a comment",
            int(doubtful[0]),
            f"left out {counted(len(doubtful), 'comment line')} starting with #. "
            'If one is a row, remove the #, or put a name that starts with it in "quotes".',
        )
