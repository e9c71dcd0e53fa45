"""From a file or a table in memory to observations, points or names."""

from typing import Any

import pyarrow as pa

from neqstack.errors import InputError
from neqstack.formats.content import Content, to_utf8
from neqstack.formats.escape import restore
from neqstack.formats.foreign import refuse_foreign
from neqstack.formats.tables import (
    baselines,
    breaks,
    levelling,
    points,
    renames,
    schedule,
    total_station,
    workbook,
)
from neqstack.formats.tables.columnar import PARQUET_MAGIC, read_memory, read_parquet
from neqstack.formats.tables.delimited import first_lines, read_delimited
from neqstack.formats.tables.grid import BLANKS, Account, Grid, quoted
from neqstack.formats.tables.layout import Layout, Split
from neqstack.formats.tables.options import TableOptions
from neqstack.formats.tables.table import Table
from neqstack.network.baselines import Baselines
from neqstack.network.breaks import Breaks
from neqstack.network.levelling import Levelling
from neqstack.network.naming import Renames
from neqstack.network.points import Points
from neqstack.network.schedule import Schedule
from neqstack.network.series import Series
from neqstack.network.source import Source
from neqstack.network.survey import Survey

# Where headers fit several kinds equally well, the earlier is taken.
KINDS = (levelling.KIND, baselines.KIND, points.KIND, total_station.KIND)
Tabled = Levelling | Baselines | Series | Points | Survey
_DEFAULTS = TableOptions()
# Besides the spellings of `point`, these may head a list of names. MARK or BM may be a station.
_TITLES = ("station", "name", "site", "benchmark", "id")


def read_table(source: Any, options: TableOptions = _DEFAULTS, name: str = "table") -> Tabled:
    """Read a `Content`, or a table in memory that `name` labels. Its columns tell its kind."""
    layout = Layout(KINDS, options)
    Layout((*KINDS, breaks.KIND, schedule.KIND), options).check_renames()
    found: Tabled = read_as(source, layout, options, name)
    return found


def read_breaks(source: Any, options: TableOptions = _DEFAULTS) -> Breaks:
    """Read a table of discontinuities, which its columns alone would not tell from points."""
    found: Breaks = read_as(source, Layout([breaks.KIND], options), options, "discontinuities")
    return found


def read_renames(source: Any, options: TableOptions = _DEFAULTS) -> Renames:
    """Read a table point,new."""
    found: Renames = read_as(source, Layout([renames.KIND], options), options, "new names")
    return found


def read_schedule(source: Any, options: TableOptions = _DEFAULTS) -> tuple[Schedule, Source]:
    """Read a table day,subnet,point,role."""
    layout = Layout([schedule.KIND], options)
    found: tuple[Schedule, Source] = read_as(source, layout, options, "schedule")
    return found


def read_as(source: Any, layout: Layout, options: TableOptions, name: str) -> Any:
    """Read a file or a table in memory as one of the layout's kinds."""
    in_file = isinstance(source, Content)
    account = Account(source.name, source.sha256) if in_file else Account(name)
    try:
        grid = _grid(source, layout, options, account) if in_file else read_memory(source, account)
        table = Table(grid, layout, options, account)
        return table.kind.build(table)
    except pa.ArrowException as error:
        raise account.error(
            None, f"a column cannot be read ({error}). Store it as plain text or numbers."
        ) from None


def read_names(content: Content, options: TableOptions = _DEFAULTS) -> tuple[list[str], Source]:
    """Read point names, each once: one to a line, or the point column of any table."""
    layout = Layout([points.KIND], options)
    account = Account(content.name, content.sha256)
    if not _is_parquet(content) and not content.data.startswith(workbook.MAGIC):
        text, _, notices = to_utf8(content, options.encoding)
        start = layout.find_start(first_lines(text), account)
        if start is None or not _heads_names(start.headers, start.header_line, text, layout):
            account.notices += notices
            return _plain_names(text, account), account.source()
    table = Table(_grid(content, layout, options, account), layout, options, account)
    names = table.names("point")[0].to_pylist()
    return names, table.source("every name counts, for all dates and inputs.")


def _is_parquet(content: Content) -> bool:
    # The magic alone could be a point called PAR1.
    return content.data.startswith(PARQUET_MAGIC) and b"\0" in content.data


def _grid(content: Content, layout: Layout, options: TableOptions, account: Account) -> Grid:
    if _is_parquet(content):
        account.found("format", "Parquet")
        return read_parquet(content.data, account)
    if content.data.startswith(workbook.MAGIC):
        account.found("format", "workbook")
        return workbook.read_workbook(content.data, layout, options, account)
    refuse_foreign(content)
    text = b""
    try:
        text, encoding, notices = to_utf8(content, options.encoding)
        account.found("format", "text")
        account.found("encoding", encoding)
        account.notices += notices
        grid = read_delimited(text, layout, account)
    except InputError:
        if not any(map(layout.is_header, first_lines(text))):
            refuse_foreign(content, no_table=True)
        raise
    if not layout.is_header(Split(0, grid.headers)):
        refuse_foreign(content, no_table=True)
    return grid


def _heads_names(headers: list[str], line: int | None, text: bytes, layout: Layout) -> bool:
    """Whether a line is a table's header, and not a name in a list such as "BM 12" or "MARK"."""
    headings = [h for header in headers if (h := layout.heading(points.KIND, header))]
    if not any(heading.field is points.POINT for heading in headings):
        return False
    if line is None or len(headings) > 1:
        return True
    *above, typed = text.split(b"\n", line)[:line]
    if typed.lstrip().startswith(b"#"):
        return False
    if any(separator in typed for separator in b",;\t|"):
        return True
    is_first = all(not row.strip() or row.lstrip().startswith(b"#") for row in above)
    return (
        is_first and len(headers) == 1 and (not headings[0].loose or headers[0].lower() in _TITLES)
    )


def _plain_names(text: bytes, account: Account) -> list[str]:
    names = []
    for number, line in enumerate(text.decode().split("\n"), 1):
        name = line.strip(BLANKS)
        if not name.strip("#") or name.lstrip("#")[0].isspace():  # "#12" is a name
            continue
        if len(name) > 2 and name[0] == name[-1] == '"' and '"' not in name[1:-1]:
            name = name[1:-1]
        elif any(separator in name for separator in ",;\t"):
            raise account.error(
                number,
                f"{quoted(name)} holds several cells. Write one name to a line, in quotes if "
                "it has a comma, or give the table a header with a column called point.",
            )
        names.append(name)
    if not names:
        raise account.error(None, "the file has no names. Write one to a line.")
    return list(dict.fromkeys(restore(pa.array(names, pa.string())).to_pylist()))
