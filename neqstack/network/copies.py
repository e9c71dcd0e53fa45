"""Notices of observations that were entered again: reversed, rounded, or under other labels.

Two sound measurements may agree by chance, but not nearly all that a file repeats. A sample of each
file's rows shows that, so a million rows cost a few passes and no sort.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.network.differences import Differences
from neqstack.network.links import Links
from neqstack.network.measurements import Measurements
from neqstack.notices import notify

_PROBES, _FEWEST_PROBES = 4000, 30  # rows of all files, and of each
_FEWEST, _SHARE = 3, 0.9  # the copies among a file's repeated rows that chance does not explain
_STEPS = (1e-6, 1e-5, 1e-4, 1e-3)  # m or gon, to which an export rounds
_EQUAL = 1e-9
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SLOT_BITS = 22


class _Rows(NamedTuple):
    key: Ints  # of the points and the kind
    values: Floats  # (m, 3); differences in one direction
    date: Ints  # 0 where unknown
    line: Ints
    is_probe: Mask
    file: Ints


def note_copies(
    tables: Sequence[Differences | Measurements], hashes: Sequence[Ints], told: Collection[int] = ()
) -> None:
    """`hashes` are of each table's names. The tables numbered in `told` have a notice already."""
    rows = _sample(tables, hashes)
    repeated = rows.key[1:] == rows.key[:-1]
    repeated &= (rows.date[1:] == rows.date[:-1]) | (rows.date[1:] == 0) | (rows.date[:-1] == 0)
    gap, step = np.abs(np.diff(rows.values, axis=0)).max(axis=1), _step(rows.values)
    twin = repeated & (gap <= np.maximum(step[1:], step[:-1]) / 2 + _EQUAL)
    files = np.column_stack([rows.file[:-1], rows.file[1:]])

    def probes(pairs: Mask) -> Ints:
        either = np.append(pairs, False) | np.append(False, pairs)
        return np.bincount(rows.file[either & rows.is_probe], minlength=len(tables))

    copies, done = probes(twin), set(told)
    for file in np.flatnonzero((copies >= _FEWEST) & (copies >= _SHARE * probes(repeated)))[::-1]:
        own = np.flatnonzero(twin & (files == file).any(axis=1))
        if file in done or len(own) < _FEWEST:
            continue
        done |= set(files[own].ravel().tolist())
        between = (files[own, 0] != files[own, 1]) & (gap[own] <= _EQUAL)
        if between.all() and isinstance(tables[file], Measurements):
            continue  # these are counted one by one, with those of stored solutions
        pair = own[np.argmin(rows.line[own])]
        (first, early), (second, late) = sorted(
            (rows.file[each], rows.line[each]) for each in (pair, pair + 1)
        )
        name, other = (_links(tables[each]).source.name for each in (second, first))
        notify(
            f"{name} seems to hold observations a second time: the rows that repeat one have its "
            f"values too, but for direction or rounding. For example, line {late} repeats line "
            f"{early}{f' of {other}' * int(first != second)}. Each counts as an observation of "
            "its own, so the sigmas are too small if they are copies."
        )


def _links(table: Differences | Measurements) -> Links | Measurements:
    return table.links if isinstance(table, Differences) else table


def _sample(tables: Sequence[Differences | Measurements], hashes: Sequence[Ints]) -> _Rows:
    """Some rows of each table with all that repeat them, in the order of key and value."""
    links, most = list(map(_links, tables)), max(_PROBES // len(tables), _FEWEST_PROBES)
    strides = [len(each.start) // most + 1 for each in links]
    slots = [_slot(each) for each in hashes]
    wanted = np.zeros(1 << _SLOT_BITS, dtype=bool)
    for each, slot, stride in zip(links, slots, strides, strict=True):
        wanted[slot[each.start[::stride]]] = wanted[slot[each.end[::stride]]] = True
    dated = all("date" in each.labels for each in links)
    parts = []
    for file, (each, slot, stride) in enumerate(zip(links, slots, strides, strict=True)):
        near = np.append(wanted[slot], True)
        chosen = np.flatnonzero(near[each.start] & near[each.end])
        key, values = _keyed(tables[file], np.append(hashes[file], np.uint64(0)), chosen)
        date = np.zeros(len(chosen), np.int64)
        if "date" in each.labels:
            date = each.labels["date"].take(chosen).cast("int64").fill_null(0).to_numpy()
        key = _mixed(key, date) if dated else key
        own = each.lines[chosen], chosen % stride == 0, np.full(len(chosen), file)
        parts.append((key, values, date, *own))
    rows = _Rows(*map(np.concatenate, zip(*parts, strict=True)))
    wanted[:] = False
    wanted[_slot(rows.key[rows.is_probe])] = True
    kept = np.flatnonzero(wanted[_slot(rows.key)])
    kept = kept[np.lexsort((rows.values[kept, 0], rows.key[kept]))]
    return _Rows._make(each[kept] for each in rows)


def _keyed(table: Differences | Measurements, hashes: Ints, rows: Ints) -> tuple[Ints, Floats]:
    links, values = _links(table), np.zeros((len(rows), 3))
    start, end = hashes[links.start[rows]], hashes[links.end[rows]]
    if isinstance(table, Measurements):
        values[:, 0] = table.value[rows]
        return _mixed(start, end, hashes[table.column("back")[rows]], table.kind[rows]), values
    size = table.values.shape[1]
    values[:, :size] = table.values[rows] * np.where(start < end, 1.0, -1.0)[:, None]
    return _mixed(np.minimum(start, end), np.maximum(start, end), np.full(len(rows), size)), values


def _mixed(key: Ints, *others: Ints) -> Ints:
    for each in others:
        key = ((key ^ key >> np.uint64(29)) * _MIXER ^ each.astype(np.uint64)) * _MIXER
    return key


def _slot(hashes: Ints) -> Ints:
    return (hashes >> np.uint64(64 - _SLOT_BITS)).view(np.int64)


def _step(values: Floats) -> Floats:
    """The coarsest step to which each row may have been rounded."""
    found = np.zeros(len(values))
    for step in _STEPS:
        found[(np.abs(values - np.rint(values / step) * step) < _EQUAL).all(axis=1)] = step
    return found
