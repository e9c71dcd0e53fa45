"""Which of a job's tables are series of positions, and that none repeats a date."""

from collections.abc import Sequence

import numpy as np

from neqstack.errors import InputError
from neqstack.estimation.outline import DatedRows, Outline, dates_in
from neqstack.inputs.reading import Input
from neqstack.network.names import unite_names
from neqstack.network.points import Points
from neqstack.network.series import DatedPoints, Series
from neqstack.notices import notify, unused

_DAY = 86_400  # s


def settle_series(found: Sequence[Input], stored: Sequence[Outline] = ()) -> list[Input]:
    """A table with one dated position for each point is a series too.

    Beside observations of other kinds alone it gives approximate values, as any point table does.
    """
    sure = any(isinstance(each, Series) for each in found) or any(s.is_series for s in stored)
    observed = sure or not (stored or any(not isinstance(each, Points) for each in found))
    settled: list[Input] = []
    for each in found:
        if isinstance(each, DatedPoints) and observed:
            if isinstance(each.series, str):
                raise InputError(each.series)
            settled.append(each.series)
            if sure and (stored or any(not isinstance(f, Points | Series) for f in found)):
                notify(
                    f"{each.source.name} is taken as observed positions, since the job has other "
                    "series. For approximate values, give it a column role with 'approximate'."
                )
            continue
        if isinstance(each, DatedPoints) and not isinstance(each.series, str):
            file, why = each.source.name, "the table gives approximate values"
            warning = (
                f"{file} has one position for each point, and gives only approximate values here. "
                "If they are observed positions, give it a column role with 'observed'."
            )
            notify(unused(file, "dates and sigmas", why, warning))
        settled.append(each)
    return settled


def refuse_repeated_dates(found: Sequence[Input], stored: Sequence[Outline]) -> None:
    """Two daily series share a day, though one may count it at midnight and the other at noon."""
    tables = [rows for each in stored for rows in each.rows if rows.is_series]
    tables += [
        DatedRows(s.source.name, s.lines, s.names, s.start[:, None], dates_in(s.labels))
        for s in found
        if isinstance(s, Series)
    ]
    if not tables:
        return
    names, places = unite_names([each.names for each in tables])
    point = np.concatenate([p[t.points[:, 0]] for p, t in zip(places, tables, strict=True)])
    times = [each.dates.astype(np.int64) for each in tables]
    time = np.concatenate([t - _DAY // 2 * (t % _DAY == _DAY // 2).all() for t in times])
    key = point.astype(np.int64) * (np.ptp(time) + 1) + (time - time.min())
    order = np.argsort(key, kind="stable")
    if not len(again := np.flatnonzero(np.diff(key[order]) == 0)):
        return
    pair = order[again[np.argmin(order[again + 1])] :][:2]
    owner = np.repeat(np.arange(len(tables)), [len(each) for each in times])[pair]
    lines = np.concatenate([each.lines for each in tables])[pair]
    first = "" if owner[0] == owner[1] else f"{tables[owner[0]].file}, "
    date = str(np.datetime64(int(time[pair[0]]), "s")).removesuffix("T00:00:00")
    more = f" The same goes for {len(again) - 1:,} more of the rows." if len(again) > 1 else ""
    raise InputError(
        f"{tables[owner[1]].file}, line {lines[1]}: {names[int(point[pair[0]])].as_py()} on {date} "
        f"is given twice, first in {first}line {lines[0]}. Keep one of the rows.{more}"
    )
