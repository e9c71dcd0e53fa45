"""What all tables of observations between two points share."""

from typing import Any

from neqstack.formats.tables.grid import quoted
from neqstack.formats.tables.headers import MJD, Field
from neqstack.formats.tables.scales import UNIT
from neqstack.formats.tables.table import Table


def _end(word: str, other: str, number: int, loose: str) -> Field:
    nouns = ("point", "station", "benchmark", "bm", "pt", "stn", "site", "id", "name")
    forms = (f"{word}_{noun} {noun}_{word} {other}_{noun} {noun}{number}" for noun in nouns)
    return Field(word, " ".join(forms), loose=f"{other} {loose}", names_point=True)


LINK_FIELDS = (
    _end("from", "start", 1, "von fra base backsight origin"),
    _end("to", "end", 2, "nach til rover foresight target"),
    Field("date", "observation_date obs_date", loose=f"datetime timestamp epoch epoch_mjd {MJD}"),
    Field("line", "line_id line_name levelling_line leveling_line"),
    Field("session", "session_id session_name"),
    Field("group", "group_id group_name"),
    UNIT,
)


def link_columns(table: Table) -> dict[str, Any]:
    """The attributes of `Links` other than the source, which is known only at the end."""
    names, (start, end) = table.names("from", "to")
    table.refuse(
        start == end,
        lambda row: (
            f"the observation goes from {quoted(names[int(start[row])])} to itself. "
            "Correct one of the names, or remove the row."
        ),
    )
    labels = {
        label: table.text(label) for label in ("line", "session", "group") if table.has(label)
    }
    if table.has("date") and (dates := table.dates("date")) is not None:
        labels["date"] = dates
    return {"names": names, "start": start, "end": end, "lines": table.lines, "labels": labels}
