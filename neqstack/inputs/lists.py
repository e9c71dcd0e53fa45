"""Bernese's VEL files, joined to the CRD files that they belong to."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import TypeVar

import numpy as np
import pyarrow as pa

from neqstack.datum.unused import note_unused
from neqstack.errors import InputError
from neqstack.network.lists import StationList, VelocityList
from neqstack.network.points import Points
from neqstack.notices import notify

_Read = TypeVar("_Read")


def with_velocities(found: Sequence[_Read]) -> list[_Read | StationList]:
    """A VEL joins the CRD of the same name, or else the only one."""
    lists = [e for e in found if isinstance(e, StationList) and _stated(e, "format") != "SSC table"]
    joined: dict[int, StationList] = {}
    for rates in (each for each in found if isinstance(each, VelocityList)):
        own = [each for each in lists if _stem(each) == _stem(rates)] or lists
        if len(own) != 1 or id(own[0]) in joined:
            raise InputError(
                f"{rates.source.name} holds only velocities. Give its CRD in the same way, as in "
                "--control A.CRD --control A.VEL. Where there are several, name each pair alike."
            )
        joined[id(own[0])] = _joined(own[0], rates)
    return [joined.get(id(each), each) for each in found if not isinstance(each, VelocityList)]


def _joined(table: StationList, rates: VelocityList) -> StationList:
    entries, file = table.entries, rates.source.name
    order = np.argsort(rates.label)
    row = order[np.searchsorted(rates.label[order], entries.label).clip(max=len(order) - 1)]
    if not (met := rates.label[row] == entries.label).any():
        raise InputError(f"{file} has none of the stations in {table.source.name}.")
    alone = pa.array(np.setdiff1d(rates.label, entries.label), pa.string())
    note_unused(file, "velocities", alone, f"{table.source.name} has no station of that name")
    if (ours := _stated(rates, "frame")).lower() != (theirs := _stated(table, "frame")).lower():
        notify(f"{file} is in {ours}, but {table.source.name} in {theirs}. None is transformed.")
    velocity = np.where(met[:, None], rates.rates[row], np.nan)
    entries = replace(entries, values=entries.values | {"velocity": velocity})
    return StationList.of(table.source, entries)


def _stated(table: Points, topic: str) -> str:
    return dict(table.source.reading).get(topic, "")


def _stem(table: Points) -> str:
    name = PurePath(table.source.name).name.lower().removesuffix(".gz").removesuffix(".z")
    return PurePath(name).stem
