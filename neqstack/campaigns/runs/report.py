"""The results at the top of a campaign's folder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from neqstack.campaigns.runs.receipts import CUMULATIVE, Outcome
from neqstack.errors import listing
from neqstack.formats.escape import restore
from neqstack.notices import notify, unused
from neqstack.results.combination import combination_summary

_TEXTS = ("point", "worst_file")


def announce(outcomes: Sequence[Outcome]) -> None:
    """Give each notice once, with the tasks that it concerns."""
    concerned: dict[tuple[str, str], list[str]] = {}
    for each in outcomes:
        # A session's error is among the notices of its day.
        failure = [f"Not solved. {each.error}"] if each.error and each.kind != "session" else []
        for entry in each.unused:  # any warning about it is among the notices
            notify(unused(**entry))
        for notice in each.notices + failure:
            concerned.setdefault((each.kind, notice), []).append(each.name)
    for (kind, notice), names in concerned.items():
        notify(f"{kind.title()}{'s' * (len(names) > 1)} {listing(names, 7)}: {notice}")


def repeatability(weeks: Sequence[Outcome], out: Path) -> dict[str, pa.Table]:
    """The tables of all weeks as one, if any week has two days."""
    tables = []
    for week in weeks:
        for suffix, read in (("csv", _read_csv), ("parquet", _read_parquet)):
            if (file := f"weeks/{week.name}/repeatability.{suffix}") in week.files:
                table = read(out / file)
                tables.append(table.add_column(0, "week", pa.repeat(week.name, len(table))))
    return {"repeatability": pa.concat_tables(tables, promote_options="default")} if tables else {}


def _read_csv(path: Path) -> pa.Table:
    with path.open("rb") as lines:
        header = lines.readline().decode().strip().split(",")
        types = dict.fromkeys(header, pa.float64()) | {"inputs": pa.int64()}
        types |= dict.fromkeys(_TEXTS, pa.string())
        lines.seek(0)
        typed = pyarrow.csv.ConvertOptions(column_types=types)
        table = pyarrow.csv.read_csv(lines, convert_options=typed)
    columns = {name: table[name].combine_chunks() for name in header}
    return pa.table(columns | {name: restore(columns[name]) for name in _TEXTS})


def _read_parquet(path: Path) -> pa.Table:
    from pyarrow.parquet import ParquetFile

    with path.open("rb") as file:
        return ParquetFile(file).read()


def summary_of(outcomes: Sequence[Outcome], tables: dict[str, pa.Table]) -> dict[str, Any]:
    """What was delivered, what was solved, and what each task did."""
    deliveries = Counter(tables["deliveries"]["status"].to_pylist())
    medians = combination_summary(pa.table({}), tables.get("repeatability"))["repeatability"]
    solved: dict[str, Any] = {
        f"{kind}s": [
            {"name": each.name, "solved": each.succeeded, **each.facts}
            for each in outcomes
            if each.kind == kind
        ]
        for kind in ("day", "week")
    }
    for each in (each for each in outcomes if each.kind == CUMULATIVE):
        solved[CUMULATIVE] = {"solved": each.succeeded, "error": each.error or None, **each.facts}
    tasks = [
        {"kind": each.kind, "name": each.name, "status": each.status, "seconds": each.seconds}
        | ({"error": each.error} if each.error else {})
        for each in outcomes
    ]
    return {"deliveries": dict(deliveries), "repeatability": medians, **solved, "tasks": tasks}
