"""Where a table's header is, and which kind of table it announces."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from neqstack.errors import InputError, listing
from neqstack.formats.tables.grid import Account, quoted
from neqstack.formats.tables.headers import Heading, Vocabulary, squeeze, stated_unit
from neqstack.formats.tables.options import TableOptions, pair_flag
from neqstack.notices import Used

MOST_TITLE_LINES = 200  # not counting empty lines and comments
MOST_COLUMNS = 2000
_IGNORE = ("", "ignore", "skip")
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,]*([eEdD][-+]?\d+)?\s*")


@dataclass(frozen=True)
class Kind:
    """One kind of table."""

    name: str
    vocabulary: Vocabulary
    keys: tuple[str, ...]  # the meanings that name points
    values: tuple[tuple[str, ...], ...]  # any of these sets of meanings marks the kind
    build: Callable[[Any], Any]  # from a `Table`
    empty_with: str | None = None  # a header of our own results, which may have no rows


@dataclass(frozen=True)
class Split:
    """One way to cut one of a file's first lines into cells."""

    line: int
    cells: list[str]
    separator: str = ""
    comment: bool = False
    further: int = 0  # lines over which a quoted cell runs on


@dataclass(frozen=True)
class Start:
    """Where the rows begin, and what their columns are called."""

    headers: list[str]
    header_line: int | None
    first_line: int
    separator: str


class Layout:
    """Understands headers as one of several kinds of table, with the user's `--columns`."""

    def __init__(self, kinds: Sequence[Kind], options: TableOptions) -> None:
        self.kinds = kinds
        self.given_header, self._pairs = options.header, options.renames
        self.renames = {squeeze(theirs) or theirs: ours for theirs, ours in options.renames}

    def check_renames(self) -> None:
        for theirs, ours in self._pairs:
            if (other := self.renamed(theirs)) != ours:
                raise InputError(f"--columns makes {theirs!r} both {ours} and {other}. Keep one.")
        for ours in self.renames.values():
            known = any(kind.vocabulary.recognise(ours) for kind in self.kinds)
            if not known and squeeze(ours) not in _IGNORE:
                raise InputError(
                    f"--columns: {ours!r} is not the name of a column. Write theirs=ours, "
                    "as in Diff=dh_m, or theirs=ignore."
                )

    def dismissed(self, header: str) -> bool:
        """Whether the user asked to leave this column out."""
        ours = self.renamed(header)
        return ours is not None and squeeze(ours) in _IGNORE

    def heading(self, kind: Kind, header: str) -> Heading | None:
        """What a header means. A new name that this kind does not know is for another file."""
        if self.dismissed(header):
            return None
        ours = self.renamed(header)
        if ours and (renamed := kind.vocabulary.recognise(ours)):
            own = kind.vocabulary.recognise(header)
            unit = renamed.unit or (own.unit if own else "") or _unit_of(kind, ours, header)
            if not unit and stated_unit(header) in renamed.field.units:
                unit = stated_unit(header)
            side = renamed.side or (own.side if own and own.field is renamed.field else "")
            return Heading(renamed.field, unit, False, side, renamed.otherwise)
        return kind.vocabulary.recognise(header)

    def renamed(self, header: str) -> str | None:
        """The name that --columns gives it."""
        return self.renames.get(squeeze(header) or header) if self.renames else None

    def matches(self, headers: list[str]) -> list[str]:
        """Word of each pair in --columns that meets one of these."""
        present = {squeeze(header) or header for header in headers} if self._pairs else set()
        return [
            Used(pair_flag(theirs, ours))
            for theirs, ours in self._pairs
            if (squeeze(theirs) or theirs) in present
        ]

    def kind(self, headers: list[str]) -> Kind:
        return max(self.kinds, key=lambda kind: self._fit(kind, headers))

    def starts_with_name(self, headers: list[str]) -> bool:
        first = self.heading(self.kind(headers), headers[0])
        return first is not None and first.field.names_point

    def _fit(self, kind: Kind, headers: list[str]) -> tuple[bool, int]:
        """Whether the headers make a table of this kind, and how many meanings they have."""
        headings = (self.heading(kind, header) for header in headers)
        found = {each.field.meaning for each in headings if each and each.field.tells_kind}
        whole = found.issuperset(kind.keys) and any(map(found.issuperset, kind.values))
        return whole, len(found)

    def _rank(self, split: Split) -> tuple[bool, bool, int]:
        whole, known = max(self._fit(kind, split.cells) for kind in self.kinds)
        # A title such as "dh from the campaign to the north" is mostly other words.
        prose = (split.separator == " " or split.comment) and 2 * known < len(split.cells)
        return whole, whole and not prose and not split.comment, known

    def is_header(self, split: Split) -> bool:
        return self._rank(split)[0]

    def find_start(self, splits: Sequence[Split], account: Account) -> Start | None:
        """Find the header among the first lines, or else the first row under `--columns`."""
        best, best_rank = None, (False, False, 0)
        for split in splits:
            if best is not None and best_rank[1] and split.line > best.line:
                break
            if len(split.cells) <= MOST_COLUMNS and (rank := self._rank(split)) > best_rank:
                best, best_rank = split, rank
        if not best_rank[0] and (start := self._start_without_header(splits, account)):
            return start
        if not best_rank[0] and (wide := [s for s in splits if len(s.cells) > MOST_COLUMNS]):
            raise account.error(
                wide[0].line,
                f"the line has more cells than the limit of {MOST_COLUMNS:,} columns. "
                "Remove the columns that are not needed.",
            )
        if best is None:
            return None
        above = [s for s in splits if s.line < best.line and s.separator == best.separator]
        rows = [s for s in above if not s.comment and _like_row(s.cells, len(best.cells))]
        if rows and not best_rank[0]:
            return None  # a row that happens to hold a word such as "name"
        if rows:
            account.leave(
                f"line {rows[0].line}",
                "it stands above the header",
                rows[0].line,
                f"this looks like a row, but was left out because it stands above the header "
                f"in line {best.line}. If it is a row, move it below.",
            )
        account.titles = [" ".join(s.cells) for s in splits if s.line < best.line]
        account.found("header", f"line {best.line}")
        return Start(best.cells, best.line, best.line + best.further + 1, best.separator)

    def _start_without_header(self, splits: Sequence[Split], account: Account) -> Start | None:
        headers = self.given_header
        if not headers:
            return None
        kind = self.kind(headers)
        numeric = [(h := self.heading(kind, name)) and h.field.units for name in headers]
        for split in splits:
            # Comments are left to the reader of the rows, which tells them from names with a #.
            if len(split.cells) != len(headers) or split.comment:
                continue
            numbers = [cell for cell, wanted in zip(split.cells, numeric, strict=True) if wanted]
            if numbers and not any(map(is_number, numbers)):
                continue
            above = [s.line for s in splits if s.line < split.line and not s.comment]
            if above:
                account.leave(
                    f"the text above line {split.line}",
                    "it is taken as a title",
                    above[0],
                    f"the text above line {split.line} was left out as a title, because it is "
                    "not a row of the columns in --columns.",
                )
            account.titles = [" ".join(s.cells) for s in splits if s.line < split.line]
            account.found("header", "none; named by --columns")
            return Start(headers, None, max(above, default=0) + 1, split.separator)
        return None

    def no_header(self, splits: Sequence[Split], account: Account) -> InputError:
        shown = [split for split in splits if not split.comment] or splits
        if not shown:
            return account.error(None, "the file is empty but for blanks. Export it again.")
        first = max((s for s in shown if s.line == shown[0].line), key=lambda s: len(s.cells))
        misfit = (
            f"--columns names {len(self.given_header)} columns, which fit no row. "
            if self.given_header
            else ""
        )
        if len({split.line for split in shown}) > MOST_TITLE_LINES:
            misfit += f"The limit for text above a header is {MOST_TITLE_LINES} lines. "
        return account.error(
            first.line,
            f"no header was found, such as from,to,dh_m,sigma_mm or point,height_m. The table "
            f"starts with {listing([quoted(cell) for cell in first.cells], 8)}. {misfit}"
            "Add a header, map yours with --columns theirs=ours, or list the columns of a file "
            "without one, as in --columns from,to,dh_m,length_km.",
        )


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _like_row(cells: list[str], width: int) -> bool:
    return len(cells) == width and all(cells[:3]) and any(map(is_number, cells))


def _unit_of(kind: Kind, ours: str, theirs: str) -> str:
    """The unit that ends a foreign header, so that `Diff (mm)=dh` stays in mm."""
    tail = re.search(r"[(\[].*|[\s_][^\s_]+$", theirs)
    heading = kind.vocabulary.recognise(f"{ours} {tail[0]}") if tail else None
    return heading.unit if heading else ""
