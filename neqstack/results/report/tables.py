"""Tables for reading: words in the headers, and small quantities in thousandths."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import pyarrow as pa

from neqstack.network.kinds import small_unit
from neqstack.results.report.markup import Markup, joined, tag

Row = Mapping[str, Any]

MOST_ROWS = 15
_SHORT = 20  # rows, up to which a table is printed on one page
_LINE, _NAME, _LONG = (
    95,
    12,
    28,
)  # characters: across a page, of a cell that may wrap, and that does
_UNITS = {  # by the end of a column's name: the unit shown, and its factor
    "_m_yr": ("mm/yr", 1e3),
    "_m": ("mm", 1e3),
    "_gpu": ("mgpu", 1e3),
    **{
        f"_{unit}{rate}": (unit + rate.replace("_", "/"), 1.0)
        for unit in ("mm", "mas", "ppb")
        for rate in ("", "_yr")
    },
}
_IN_UNIT_OF_KIND = ("residual", "sigma", "mdb", "error")
_WORDS = {"rms": "RMS", "mdb": "MDB", "w": "w", "dof": "dof", "sha256": "SHA-256"}


def quantity(column: str) -> tuple[str, str, float]:
    """A column such as rms_up_m in words, with the unit shown and the factor to it."""
    end = next((each for each in _UNITS if column.endswith(each)), "")
    words = [_WORDS.get(each, each) for each in column.removesuffix(end).split("_")]
    return " ".join(words), *_UNITS.get(end, ("", 1.0))


def heading(column: str) -> str:
    """The header of a column, or the title of an axis."""
    words, unit, _ = quantity(column)
    words = words if words.split()[0] in _WORDS else words[0].upper() + words[1:]
    return f"{words} ({unit})" if unit else words


def number(value: float) -> str:
    """Two decimals, or more where that would hide a small value."""
    return f"{value:.2g}" if 1e-4 <= abs(value) < 0.1 else f"{value:z,.2f}"


def table(rows: Sequence[Row], total: int = 0, whole: str = "") -> Markup | None:
    """Rows without their empty columns. Of a longer table, `total` and `whole` tell the rest."""
    if not rows:
        return None
    columns = [name for name in rows[0] if any(_present(row[name]) for row in rows)]
    aligned = {
        name: "number"
        for name in columns
        if name in _IN_UNIT_OF_KIND or any(type(row[name]) in (int, float) for row in rows)
    }
    texts = {name: _texts(name, [row[name] for row in rows]) for name in columns}
    head = tag("tr", [tag("th", heading(name), class_=aligned.get(name)) for name in columns])
    cells = [
        [tag("td", text, class_=aligned.get(name) or _style(name, text)) for text in texts[name]]
        for name in columns
    ]
    body = [tag("tr", row) for row in zip(*cells, strict=True)]
    width = sum(max(map(len, heading(name).split() + texts[name])) + 1 for name in columns)
    style = "wide" + " short" * (len(rows) <= _SHORT) + " crowded" * (width > _LINE)
    rest = note(f"These are {len(rows):,} of {total:,}. All are in {whole}.")
    grid = tag("table", tag("thead", head), tag("tbody", body))
    return joined(tag("div", grid, class_=style), rest if total > len(rows) else None)


def first_rows(source: pa.Table, whole: str, most: int = MOST_ROWS) -> Markup | None:
    """The top of a table."""
    return table(source.slice(0, most).to_pylist(), len(source), whole)


def with_units(row: Row) -> Row:
    """An observation's row, in which the unit depends on its kind."""
    unit = small_unit(row["kind"])
    sized = (name for name in _IN_UNIT_OF_KIND if _present(row.get(name)))
    return {**row, **{name: f"{1e3 * row[name]:z,.2f} {unit}" for name in sized}}


def input_names(files: Sequence[str]) -> list[str]:
    """The files' own names, or their folders' names, if either tells them apart."""
    paths = [PurePath(each) for each in files]
    for names in ([each.name for each in paths], [each.parent.name for each in paths]):
        if len(set(names)) == len(names):
            return names
    return list(files)


def facts(rows: Iterable[tuple[str, object]]) -> Markup:
    """Labels, each with its text."""
    return tag("dl", [(tag("dt", label), tag("dd", text)) for label, text in rows if text])


def note(text: str) -> Markup:
    """A remark in small print."""
    return tag("p", text, class_="note")


def _present(value: Any) -> bool:
    return value is not None and value == value and value != ""


def _style(column: str, text: str) -> str | None:
    if column == "sha256":
        return "checksum"
    return "long" if len(text) > _LONG else "name" if len(text) > _NAME else None


def _texts(column: str, values: Sequence[Any]) -> list[str]:
    """A column, with the decimals that give its median two digits, and at least two."""
    factor = quantity(column)[2]
    sizes = sorted(abs(factor * x) for x in values if isinstance(x, float) and abs(x) > 1e-12)
    digits = 1 - math.floor(math.log10(min(sizes[len(sizes) // 2], 1))) if sizes else 0
    decimals = min(max(digits, 3 if column.endswith("factor") else 2), 6)

    def text(value: Any) -> str:
        if not _present(value):
            return ""
        if isinstance(value, float):
            return f"{factor * value:z,.{decimals}f}"
        return f"{value:,}" if isinstance(value, int) and column != "line" else str(value)

    return [text(value) for value in values]
