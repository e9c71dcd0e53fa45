"""Which column has which meaning."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.formats.tables import units
from neqstack.formats.tables.grid import SHEET_CELL, Account, Grid, as_text, quoted
from neqstack.formats.tables.headers import Heading, squeeze, stated_unit, states_mjd
from neqstack.formats.tables.layout import Kind, Layout, is_number

# A remark in brackets that may reverse the values: dh_m (from minus to), lon_deg (positive west).
_OF_SIGN = re.compile(
    r"(?i)[(\[][^)\]]*(from\W+(minus|s\b|south)|revers|invert|down|(anti|counter)-?clock|\bccw"
    r"|(\+|pos\w*\W+)(w|s|west|south)\b|\b(w|s|west|south)\W*(\+|pos))"
)


@dataclass(frozen=True)
class Column:
    """A column that has a meaning."""

    place: int
    heading: Heading


def match_columns(
    grid: Grid, kind: Kind, layout: Layout, account: Account
) -> tuple[Grid, dict[str, Column]]:
    """Give the rows that hold data, and the columns by meaning."""
    candidates: dict[str, list[Column]] = {}
    for place, heading in enumerate(_settled([layout.heading(kind, h) for h in grid.headers])):
        if heading:
            candidates.setdefault(heading.field.meaning, []).append(Column(place, heading))

    columns = {}
    for meaning, rivals in candidates.items():
        rivals = [column for column in rivals if not column.heading.loose] or rivals
        rivals = [each for each in rivals if not states_mjd(grid.headers[each.place])] or rivals
        if len(rivals) > 1:
            first, second = (grid.headers[column.place] for column in rivals[:2])
            raise account.error(
                grid.header_line,
                f"the columns {quoted(first)} and {quoted(second)} both mean {meaning}. "
                f'Remove or rename one, or give --columns "{second}=ignore".',
            )
        columns[meaning] = rivals[0]
        if layout.renamed(header := grid.headers[rivals[0].place]):
            _note_new_unit(header, rivals[0].heading, grid.header_line, account)
        elif rivals[0].heading.field.units and _OF_SIGN.search(header):
            account.notice(
                grid.header_line,
                f"the remark in {quoted(header)} is not applied: the values are read as {meaning} "
                "always is. If their sign or origin is another, convert them.",
            )

    grid = grid.without_empty_rows()
    if len(grid.lines) and grid.header_line and (found := _row_of_units(grid, columns, account)):
        account.found("units", f"line {grid.lines[0]}")
        columns |= found
        grid = grid.keep(np.arange(len(grid.lines)) > 0)
    if len(grid.lines) == 0 and kind.empty_with not in grid.headers:
        raise account.error(grid.header_line, "the table has no rows. Export it again.")
    return grid, columns


def _settled(headings: list[Heading | None]) -> list[Heading | None]:
    """`lat (S)` is a southern latitude, unless degrees or minutes beside it lack their seconds."""
    sure = {each.field.meaning for each in headings if each and not each.otherwise}

    def settled(heading: Heading | None) -> Heading | None:
        if not (heading and heading.otherwise):
            return heading
        name = heading.field.meaning
        is_part = name in sure or (f"{name}_min" in sure and f"{name}_sec" not in sure)
        return heading.otherwise if is_part else heading

    return list(map(settled, headings))


def _row_of_units(grid: Grid, columns: dict[str, Column], account: Account) -> dict[str, Column]:
    """The columns that get their unit from the first row, if that holds units and no numbers."""
    cells = {
        meaning: as_text(grid.columns[column.place][:1])[0].as_py()
        for meaning, column in columns.items()
        if column.heading.field.units
        and grid.columns[column.place].type in (pa.string(), SHEET_CELL)
    }
    written = {meaning: squeeze(cell) for meaning, cell in cells.items() if squeeze(cell)}
    if any(map(is_number, cells.values())) or units.ALL.isdisjoint(written.values()):
        return {}
    found = {}
    for meaning, unit in written.items():
        heading, place = columns[meaning].heading, columns[meaning].place
        factors = heading.field.units
        if heading.unit and unit in units.ALL and factors.get(unit) != factors.get(heading.unit):
            raise account.error(
                int(grid.lines[0]),
                f"the unit {quoted(cells[meaning])} contradicts the header "
                f"{quoted(grid.headers[place])}. Correct one of them.",
            )
        found[meaning] = Column(place, replace(heading, unit=heading.unit or unit))
    return found


def _note_new_unit(header: str, heading: Heading, line: int | None, account: Account) -> None:
    """--columns renames a column. It converts nothing."""
    own, factors = stated_unit(header), heading.field.units
    if factors and own and heading.unit and factors.get(own) != factors.get(heading.unit):
        account.notice(
            line,
            f"--columns has {quoted(header)} read in {heading.unit}, though the header states "
            "another unit. The values are not converted. If the header is right, keep its unit.",
        )
