"""Cells with meanings: gives each kind of table its columns as checked values."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.background import in_background
from neqstack.errors import InputError, listing
from neqstack.formats.escape import restore
from neqstack.formats.tables import scales, units
from neqstack.formats.tables.columns import match_columns
from neqstack.formats.tables.dates import SERIALS, BadDates, parse_dates, parse_mjd
from neqstack.formats.tables.distinct import distinct
from neqstack.formats.tables.grid import (
    SHEET_CELL,
    Account,
    Grid,
    as_array,
    as_mask,
    as_text,
    holds,
    matches,
    note_hidden_columns,
    note_hidden_rows,
    note_loose_accents,
    quoted,
    rows_at,
    text_bytes,
    trimmed,
)
from neqstack.formats.tables.headers import states_mjd
from neqstack.formats.tables.layout import Layout
from neqstack.formats.tables.leftovers import could_limit, could_matter, filled_cells, frames_named
from neqstack.formats.tables.numbers import BadCell, cast_plain, decimal_mark, parse_numbers
from neqstack.formats.tables.options import TableOptions, header_flag
from neqstack.geodesy.epochs import EPOCH, Epochs, from_years, in_future
from neqstack.network.source import Source
from neqstack.notices import Used

# Far beyond anything surveyed, yet squares and their reciprocals stay far from overflow.
LARGEST = 1e12
SMALLEST_SIGMA = 1e-12


class Table:
    """One table of a known kind. It remembers which columns were used."""

    def __init__(self, grid: Grid, layout: Layout, options: TableOptions, account: Account) -> None:
        self.account, self._layout, self._options = account, layout, options
        self.ellipsoid, self.as_control = options.ellipsoid, options.as_control
        self.kind = layout.kind(grid.headers)
        account.unused += layout.matches(grid.headers)
        if grid.header_line is None and grid.headers == layout.given_header:
            account.unused.append(Used(header_flag(grid.headers)))
        self._grid, self._columns = match_columns(grid, self.kind, layout, account)
        self.lines, self.width = self._grid.lines, len(grid.headers)
        note_hidden_rows(account, self.lines)
        self._used: dict[int, str] = {}
        self._explained: dict[int, str] = {}  # why a column is not read; empty if that was said
        self._plain: dict[str, pa.ChunkedArray | None] = {}  # numbers that were read ahead

    def has(self, *meanings: str) -> bool:
        """Whether there is a column for any of these."""
        return any(meaning in self._columns for meaning in meanings)

    def header(self, meaning: str) -> str:
        return self._grid.headers[self._columns[meaning].place]

    def unit(self, meaning: str) -> str | None:
        """The column's unit, or None if it is ambiguous."""
        heading = self._columns[meaning].heading
        return heading.unit or heading.field.bare

    def side(self, meaning: str) -> str:
        """N, S, E or W where that is part of the column's name."""
        return self._columns[meaning].heading.side

    def require(self, *meanings: str) -> None:
        fields = self.kind.vocabulary.fields
        if missing := [fields[meaning].usual for meaning in meanings if not self.has(meaning)]:
            raise self.missing(", ".join(missing), missing[0])

    def missing(self, what: str, example: str) -> InputError:
        if "sigma" in what:
            for complaint in filter(None, map(scales.confidence, self._grid.headers)):
                return self.header_error(complaint)
        headers = listing([quoted(header) for header in self._grid.headers], 20)
        return self.header_error(
            f"a table of {self.kind.name} needs a column that is missing: {what}. The columns are "
            f"{headers}. Add it, or name it with --columns theirs={example}, "
            "in the unit that its values have."
        )

    def header_error(self, message: str) -> InputError:
        return self.account.error(self._grid.header_line, message)

    def refuse(self, rows: Mask, complaint: Callable[[int], str]) -> None:
        """Stop at the first of `rows`, if there is any."""
        if rows.any():
            row, others = int(rows.argmax()), int(rows.sum()) - 1
            more = f" The same goes for {others:,} more of the rows." if others else ""
            raise self.account.error(int(self.lines[row]), complaint(row) + more)

    def refuse_cells(self, meaning: str, rows: Mask, complaint: str) -> None:
        """Stop at the first of `rows`, showing its cell."""

        def message(row: int) -> str:
            cell = as_text(self._cells(meaning)[row : row + 1])[0].as_py().strip()
            return f"{self.header(meaning)} is {quoted(cell) if cell else 'empty'}, {complaint}"

        self.refuse(rows, message)

    def set_aside(self, *meanings: str, notice: str = "", why: str = "others outrank it") -> None:
        """Leave columns unused: with a notice, or only listed."""
        for meaning in filter(self.has, meanings):
            place, what = self._columns[meaning].place, f"column {quoted(self.header(meaning))}"
            self._explained[place] = "" if notice else why
            if notice:
                warning = f"the {what} was ignored: {notice}"
                self.account.leave(what, notice, self._grid.header_line, warning)

    def pass_over(self, *meanings: str) -> None:
        """Count columns as unused again, which were read on trial."""
        for meaning in meanings:
            self._used.pop(self._columns[meaning].place, None)

    def set_aside_cells(self, meaning: str, rows: Mask, why: str) -> None:
        """List the cells that are filled in rows that have no use for them."""
        if rows.any():
            what = f"column {quoted(self.header(meaning))}"
            self.account.leave(f"{what}, {rows_at(self.lines[rows])}", why)

    def numbers(self, meaning: str, *, may_be_empty: bool = False) -> Floats:
        """Finite values in the field's own unit, with NaN where a cell may be and is empty."""
        self.require(meaning)
        factor = self._factor(meaning)
        numbers = self._parse(meaning)
        values = np.asarray(numbers.to_numpy(), dtype=np.float64)
        empty = as_mask(numbers.is_null())
        if not may_be_empty:
            self.refuse_cells(meaning, empty, "but needs a number. Fill it in, or remove the row.")
        self.refuse_cells(
            meaning, ~empty & ~np.isfinite(values), "which is not a finite number. Correct it."
        )
        self.refuse_cells(
            meaning, np.abs(values) > LARGEST / factor, "which is absurdly large. Correct it."
        )
        heading = self._columns[meaning].heading
        self.account.in_feet |= heading.unit in units.IMPERIAL
        if heading.field.units is units.METRES:
            return self._lengths(meaning, values * factor)
        # A column of units that serves no coordinate is not about their covariance either.
        idle = self.has("unit") and self._columns["unit"].place not in self._used
        if heading.field.units is units.SQUARE_METRES and not (heading.unit or idle):
            return values * self._row_units(meaning, values)[0] ** 2
        return values * factor

    def sigmas(self, meaning: str, *, may_be_empty: bool, may_be_zero: bool = False) -> Floats:
        values = self.numbers(meaning, may_be_empty=may_be_empty)
        if may_be_zero:
            self.refuse_cells(meaning, values < 0, "but a sigma cannot be negative. Correct it.")
        else:
            self.refuse_cells(meaning, values <= 0, "but a sigma must be positive. Correct it.")
        tiny = (values > 0) & (values < SMALLEST_SIGMA)
        self.refuse_cells(meaning, tiny, "which is absurdly small. Correct it.")
        return values

    def text(self, meaning: str) -> pa.StringArray:
        """Trimmed text, with null for an empty cell."""
        self._use(meaning)
        text = restore(as_array(trimmed(as_text(self._cells(meaning)))))
        return pc.if_else(pc.equal(text, ""), None, text)

    def names(self, *meanings: str) -> tuple[pa.StringArray, Ints]:
        """The distinct names in some columns, and each column's indices into them as a row."""
        self.require(*meanings)
        chunks = []
        for meaning in meanings:
            self._use(meaning)
            chunks += as_text(self._cells(meaning)).chunks
        with in_background(self._cast_plain_numbers) as plain:
            typed, indices = distinct(pa.concat_arrays(chunks))
        self._plain = plain()
        names = restore(trimmed(typed))
        if not names.equals(typed):  # " A" and "A" may have become one name
            names, merged = distinct(names)
            indices = merged[indices]
        indices = indices.reshape(len(meanings), -1)

        def refuse_names(bad: Mask, complaint: str) -> None:
            if bad.any():
                for meaning, column in zip(meanings, indices, strict=True):
                    self.refuse_cells(meaning, bad[column], complaint)

        refuse_names(
            as_mask(pc.equal(names, "")),
            "but needs a point's name. Fill it in, or remove the row if it is a total or a remark.",
        )
        if (text_bytes(names) < ord(" ")).any():
            refuse_names(
                matches(names, r"[\x00-\x08\x0a-\x1f]"),
                "which holds a line break or a control character. Remove that from the name.",
            )
        note_loose_accents(self.account, names)
        return names, indices

    def dates(self, meaning: str) -> pa.Array | None:
        """Timestamps, or None with a notice. Only a job that needs them stops for them."""
        try:
            dates, how = self._parse_dates(meaning)
        except BadDates as bad:
            self.set_aside(meaning, why="")
            self.account.leave(
                f"column {quoted(self.header(meaning))}",
                "its dates cannot be read",
                int(self.lines[bad.row]),
                f"the dates were left out, because {bad.complaint}. Write them as 2024-01-31"
                f"{bad.remedy}.",
            )
            self.account.undated = self.account.notices[-1]
            return None
        self._use(meaning)
        self.account.found("dates", how)
        return dates

    def epochs(self, meaning: str) -> Epochs:
        """Dates or decimal years that results depend on, with NaT for an empty cell."""
        self._use(meaning)
        text = trimmed(as_text(self._cells(meaning)))
        if matches(text, r"^((19|20)\d\d([.,]\d*)?)?$").all():
            years = pc.replace_substring(pc.if_else(pc.equal(text, ""), None, text), ",", ".")
            epochs = from_years(years.cast(pa.float64()).to_numpy())
            self._note_future(meaning, epochs, are_serials=False)
            return epochs
        try:
            dates, _ = self._parse_dates(meaning)
        except BadDates as bad:
            remedy = f"Write 2024-01-31 or 2024.08{bad.remedy}."
            message = f"the dates cannot be read, because {bad.complaint}. {remedy}"
            raise self.account.error(int(self.lines[bad.row]), message) from None
        return np.asarray(dates.to_numpy(zero_copy_only=False), dtype=EPOCH)

    def source(self, unlimited: str = "") -> Source:
        """Close the account, once all columns that will be used have been.

        For a table that only names stations, `unlimited` says what follows if a limit is ignored.
        """
        headers = self._grid.headers
        used = (f"{headers[place]} → {ours}" for place, ours in sorted(self._used.items()))
        self.account.found("columns", ", ".join(used))
        note_hidden_columns(self.account, {place: headers[place] for place in self._used})
        ignored = [place for place in range(len(headers)) if place not in self._used]
        if ignored:
            names = [headers[place] or f"column {place + 1}" for place in ignored]
            self.account.found("ignored columns", listing(names, 40))
        for place in ignored:
            self._leave(place, unlimited)
        own = [each for each in self._columns.values() if each.place in self._used]
        if not self.has("unit"):
            scales.doubt_siblings(self.account, {headers[each.place]: each.heading for each in own})
        scales.doubt_metres(self.account, [h for h in headers if not self._layout.dismissed(h)])
        read = (meaning for meaning, each in self._columns.items() if each.place in self._used)
        return self.account.source(tuple((meaning, self.header(meaning)) for meaning in read))

    def _leave(self, place: int, unlimited: str) -> None:
        header, cells = self._grid.headers[place], filled_cells(self._grid.columns[place])
        what = f"column {quoted(header) if header else place + 1}"
        why = self._explained.get(place)
        if self._layout.dismissed(header):
            why = "--columns leaves it out"
        else:
            named = frames_named(header, self._grid.columns[place])
            self.account.frames += [(header, each) for each in named]
        if why == "" or not (header or len(cells)):
            return
        warning = ""
        if why is None and unlimited:
            warning = f"the {what} was ignored, so {unlimited}" * could_limit(header, cells)
        elif why is None and (complaint := scales.confidence(header)):
            self.account.found("confidence", complaint)
            warning = f"{complaint} As it stands it is ignored."
        elif why is None and could_matter(header, cells, self.kind, self._columns):
            warning = (
                f"the {what} was ignored, though it looks as if it matters. Give it a known name "
                "and its own unit with --columns theirs=ours, or confirm with theirs=ignore."
            )
        why = why or f"it has no use in this table of {self.kind.name}"
        self.account.leave(what, why, self._grid.header_line, warning)

    def _lengths(self, meaning: str, values: Floats) -> Floats:
        """In m. A column of units serves the headers that have none."""
        unit, header = self._columns[meaning].heading.unit, self.header(meaning)
        plain_feet = values if unit in units.PLAIN_FEET else values[:0]
        if not unit:
            factors, plain = self._row_units(meaning, values)
            values = values * factors
            plain_feet = values[plain]
        if not (unit or self.has("unit")) and header.endswith(("'", "′", "’")):
            self.account.notice(None, f"{header} is read in m. For feet, write {meaning}_ft.")
        if (doubt := scales.between_feet(plain_feet)) > scales.NOTICEABLE:
            cause = (
                f"the column {quoted(header)} is in feet, and the international and the US survey "
                f"foot differ by {1000 * doubt:,.1f} mm in it."
            )
            remedy = "Write ift or usft in place of ft"
            remedy += f', or give --columns "{header}={meaning}_ift" or _usft.' if unit else "."
            if doubt > scales.DECISIVE:
                raise self.header_error(f"{cause} Which is it? {remedy}")
            self.account.notice(None, f"{cause} The international one is taken. {remedy}")
        return values

    def _row_units(self, meaning: str, values: Floats) -> tuple[Floats, Mask]:
        """For a header without a unit: metres to each row's, and the rows in plain feet."""
        header = self.header(meaning)
        if not self.has("unit"):
            self.account.unitless.append(header)
            return np.broadcast_to(1.0, len(values)), np.zeros(len(values), dtype=bool)
        factors, plain = scales.by_row(self.text("unit"))
        unknown = np.isnan(factors) & ~np.isnan(values)
        self.refuse_cells("unit", unknown, f"but {header} needs m, mm, ift, usft or the like.")
        self.account.in_feet |= bool(np.isin(factors, (units.FOOT, units.SURVEY_FOOT)).any())
        return factors, plain

    def _parse_dates(self, meaning: str) -> tuple[pa.Array, str]:
        if states_mjd(self.header(meaning)):
            dates, how, doubt = parse_mjd(self._cells(meaning)), "Modified Julian Dates", ""
        else:
            dates, how, doubt = parse_dates(self._cells(meaning), self._options.date_order)
        if doubt:
            self.account.notice(None, doubt)
        self._note_future(meaning, dates.to_numpy(zero_copy_only=False), how == SERIALS)
        return dates, how

    def _note_future(self, meaning: str, epochs: Epochs, are_serials: bool) -> None:
        """An epoch or the end of a span may lie ahead. What has happened may not."""
        if not (are_serials or meaning in ("date", "break")):
            return
        if (late := in_future(epochs)).any():
            header, day = self.header(meaning), np.datetime_as_string(epochs[late][0], "D")
            remedy = "Check the dates."
            if are_serials:
                remedy = (
                    "The numbers were read as a spreadsheet's serial numbers. If they are Modified "
                    f"Julian Dates, that is 41 years late: call the column '{header} (MJD)'."
                )
            where = rows_at(self.lines[late])
            self.account.notice(None, f"{header} lies in the future in {where}, as {day}. {remedy}")

    def _cells(self, meaning: str) -> pa.ChunkedArray:
        return self._grid.columns[self._columns[meaning].place]

    def _use(self, meaning: str, unit: str = "") -> None:
        self._used[self._columns[meaning].place] = f"{meaning} [{unit}]" if unit else meaning
        if (cells := self._cells(meaning)).type == SHEET_CELL:
            failed = as_mask(pc.is_inf(pc.struct_field(cells, "number")))
            self.refuse_cells(meaning, failed, "which is a spreadsheet's error. Mend the cell.")

    def _factor(self, meaning: str) -> float:
        field, unit = self.kind.vocabulary.fields[meaning], self.unit(meaning)
        if unit is not None and unit in field.units:
            self._use(meaning, unit)
            return field.units[unit]
        raise self.header_error(scales.unit_wanted(self.header(meaning), field, unit))

    @cached_property
    def _decimal(self) -> str | None:
        texts = [
            _typed_text(self._cells(meaning))
            for meaning, column in self._columns.items()
            if column.heading.field.units and _is_text(self._cells(meaning))
        ]
        mark = decimal_mark(texts, self._options.decimal)
        if self._options.decimal and any(holds(each, ",") for each in texts):
            self.account.unused.append(Used("--decimal"))
        semicolons = ("separator", "semicolon") in self.account.reading
        if mark is None and semicolons and not any(holds(each, ".") for each in texts):
            mark = "comma"
            self.account.notice(
                None,
                "between semicolons, the comma in a number such as 1,234 is taken as the decimal "
                "mark. If it marks thousands, give --decimal point.",
            )
        self.account.found("decimal mark", mark or "point")
        return mark

    def _cast_plain_numbers(self) -> dict[str, pa.ChunkedArray | None]:
        return {
            meaning: cast_plain(self._cells(meaning))
            for meaning, column in self._columns.items()
            if column.heading.field.units and self._cells(meaning).type == pa.string()
        }

    def _parse(self, meaning: str) -> pa.ChunkedArray:
        cells, plain = self._cells(meaning), self._plain.pop(meaning, None)
        if plain is not None and self._decimal != "comma":
            return plain
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            numbers = cells.cast(pa.float64(), safe=False)
            return pc.if_else(pc.is_nan(numbers), None, numbers)  # how data frames say "empty"
        try:
            if not _is_text(cells):
                return parse_numbers(as_text(cells), "point", settled=True)
            numbers = parse_numbers(_typed_text(cells), self._decimal, bool(self._options.decimal))
        except BadCell as bad:
            line = int(self.lines[bad.row])
            raise self.account.error(line, f"{self.header(meaning)} {bad.complaint}") from None
        if cells.type == SHEET_CELL:
            return pc.coalesce(pc.struct_field(cells, "number"), numbers)
        return numbers


def _is_text(cells: pa.ChunkedArray) -> bool:
    return cells.type in (pa.string(), SHEET_CELL)


def _typed_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells that were typed as text. A spreadsheet's true numbers have no decimal mark."""
    if cells.type == SHEET_CELL:
        return pc.if_else(pc.struct_field(cells, "number").is_valid(), "", as_text(cells))
    return as_text(cells)
