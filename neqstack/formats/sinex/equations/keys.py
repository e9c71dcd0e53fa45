"""From the rows of a vector block to parameters and sites."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints, Mask
from neqstack.errors import InputError, listing
from neqstack.formats.sinex.content import Sinex, Spans, Vector
from neqstack.formats.sinex.equations.origins import fingerprint
from neqstack.geodesy.epochs import EPOCH, UNKNOWN, Epochs, mean_epoch
from neqstack.network.kinds import ORIENTATION, POSITION, VELOCITY
from neqstack.network.sites import Sites, Texts, as_texts
from neqstack.normals.parameters import Parameters, Quantity, unite
from neqstack.notices import notify

STATION = (*POSITION, *VELOCITY)
_PER_YEAR = ("m/y", "m/yr", "m/a")
_SPELLINGS = {"masd": "ma/d", "mas/d": "ma/d", "msd": "ms/d"}


@dataclass(frozen=True, eq=False)
class Keyed:
    """A vector block in the order of its parameters."""

    parameters: Parameters
    rows: Ints  # of each parameter, in the file's block
    vector: Vector
    sites: Sites

    @property
    def at_station(self) -> Mask:
        """Which parameters are positions or velocities."""
        return self.parameters.of_kind(STATION)


def keyed(sinex: Sinex, vector: Vector, left_out: Mask | None = None) -> Keyed:
    """Give each row of a block its key."""
    if left_out is not None and left_out.any():
        block = keyed(sinex, take(vector, ~left_out))
        return replace(block, rows=np.flatnonzero(~left_out)[block.rows])
    check_stations(sinex, vector)
    names = point_names(sinex, vector)
    if len(twins := np.unique(names[names == joined(vector.code, vector.point_code, by="_")])):
        notify(
            f"{sinex.source.name}: several points share one code, so the further ones are named "
            f"{listing(twins.tolist())}."
        )
    position, velocity = np.isin(vector.kind, POSITION), np.isin(vector.kind, VELOCITY)
    reference = reference_epochs(sinex, vector)
    segment = np.where(position | velocity, vector.segment, 0)
    epoch = np.where(position | velocity, UNKNOWN, vector.epoch)
    if velocity.any():
        epoch[position] = reference[position]
    else:
        own, counts = np.unique(names[vector.kind == POSITION[0]], return_counts=True)
        segment[~np.isin(names, own[counts > 1])] = 0
    # A set of directions is one file's alone, though another has one at the same station.
    owned = vector.kind == ORIENTATION
    segment[owned] = vector.segment[owned]
    owner = np.where(owned, fingerprint(sinex)[:16] if owned.any() else "", "")
    unit = np.where(position | velocity, "", _units(vector))
    iso = np.where(np.isnat(epoch), "", as_texts(epoch.astype(EPOCH)))

    _, first, quantity = np.unique(
        joined(vector.kind, segment, iso, unit), return_index=True, return_inverse=True
    )
    columns = (each[first].tolist() for each in (vector.kind, segment, iso, unit, owner))
    points = pa.array(names, pa.string()).dictionary_encode()
    as_printed = Parameters(
        points.dictionary, points.indices.to_numpy(), tuple(map(Quantity, *columns)), quantity
    )
    parameters, (place,) = unite([as_printed])
    rows = np.argsort(place, kind="stable")
    if len(parameters) < len(place):
        again = rows[1:][np.diff(place[rows]) == 0][0]
        raise InputError(f"{where(sinex, vector, again)} stands in the block twice.")
    heads = rows[vector.kind[rows] == POSITION[0]]
    stations = take(vector, heads)
    start, end, mean = spans_of(sinex, stations)
    mean = np.where(np.isnat(mean) | ~velocity.any(), reference[heads], mean)
    sites = Sites(
        point=names[heads],
        segment=segment[heads],
        code=stations.code,
        point_code=undashed(stations.point_code),
        domes=identity(sinex, stations, "domes"),
        technique=identity(sinex, stations, "technique"),
        description=identity(sinex, stations, "description"),
        start=np.where(np.isnat(start), sinex.start, start),
        end=np.where(np.isnat(end), sinex.end, end),
        mean=mean,
        count=np.ones(len(heads), dtype=np.int32),
        flagged=_flagged(sinex, stations),
    )
    return Keyed(parameters, rows, take(vector, rows), sites)


def check_stations(sinex: Sinex, vector: Vector) -> None:
    """Refuse positions and velocities that are in other units or lack a component."""
    unit, station = _units(vector), np.unique(joined(*station_key(vector)), False, True)[1]
    for kinds, units in ((POSITION, ("m",)), (VELOCITY, _PER_YEAR)):
        rows = np.flatnonzero(np.isin(vector.kind, kinds))
        if len(wrong := rows[~np.isin(unit[rows], (*units, ""))]):
            raise InputError(
                f"{where(sinex, vector, wrong[0])} is in '{vector.unit[wrong[0]]}', and SINEX "
                f"prescribes {units[0]}."
            )
        for kind in kinds:
            if len(wrong := rows[~np.isin(station[rows], station[vector.kind == kind])]):
                raise InputError(f"{where(sinex, vector, wrong[0])} comes without {kind}.")


def point_names(sinex: Sinex, vector: Vector) -> Texts:
    """The point of each row: a station's name, or else the code and the point code."""
    point_code, site = undashed(vector.point_code), joined(vector.code, vector.point_code)
    stations = np.flatnonzero(np.isin(vector.kind, STATION))
    first = stations[look_up(vector.code[stations], vector.code[stations])]
    names = np.where(
        site[stations] == site[first],
        vector.code[stations],
        joined(vector.code, vector.point_code, by="_")[stations],
    )
    own = identity(sinex, vector, "name")[stations]
    found = pick(np.where(own == "", names, own), look_up(site, site[stations]), "")
    return np.where(found == "", np.char.strip(joined(vector.code, point_code, by=" ")), found)


def reference_epochs(sinex: Sinex, vector: Vector) -> Epochs:
    """Each row's own epoch, or else the middle of its station's data, or else of the file's."""
    mean = spans_of(sinex, vector)[2]
    mean = np.where(np.isnat(mean), mean_epoch(np.array([sinex.start, sinex.end])), mean)
    return np.where(np.isnat(vector.epoch), mean, vector.epoch)


def spans_of(sinex: Sinex, vector: Vector) -> list[Epochs]:
    """The start, end and mean epoch of each row's data, where SOLUTION/EPOCHS has them."""
    if (spans := sinex.spans) is None:
        return [np.full(len(vector.kind), UNKNOWN) for _ in range(3)]
    found = look_up(joined(*station_key(vector)), joined(*station_key(spans)))
    return [pick(each, found, UNKNOWN) for each in (spans.start, spans.end, spans.mean)]


def identity(sinex: Sinex, vector: Vector | Spans, column: str) -> Texts:
    """One column of SITE/ID for each row, or empty text."""
    if (sites := sinex.identities) is None:
        return np.full(len(vector.kind), "")
    found = look_up(joined(vector.code, vector.point_code), joined(sites.code, sites.point_code))
    return np.asarray(pick(getattr(sites, column), found, ""))


def matching_rows(wanted: Vector, block: Vector) -> Ints:
    """Each wanted parameter's row in another block, or -1.

    The blocks may differ in a parameter's epoch or SOLN, where the rest tells it from all others.
    """
    names = ("kind", "code", "point_code", "segment", "epoch")
    if all(np.array_equal(getattr(wanted, each), getattr(block, each)) for each in names):
        return np.arange(len(block.kind))
    found = np.full(len(wanted.kind), -1)
    for more in (("segment", "epoch"), ("segment",), ("epoch",), ()):
        sought, keys = (
            joined(each.kind, each.code, each.point_code, *(getattr(each, name) for name in more))
            for each in (wanted, block)
        )
        rows = look_up(sought, keys)
        sure = (found < 0) & _single(sought) & pick(_single(keys), rows, False)
        found[sure] = rows[sure]
        if (found >= 0).all():
            break
    return found


def where(sinex: Sinex, vector: Vector, row: Any) -> str:
    """A row's place and parameter, to begin a message."""
    return f"{sinex.source.at(vector.lines[row])}: {label(vector, row)}"


def label(vector: Vector, row: Any) -> str:
    """A row's parameter, for a message."""
    return f"{vector.kind[row]} of {vector.code[row]}"


def station_key(block: Any) -> Sequence[Any]:
    """The columns that tell a station's segment."""
    return block.code, block.point_code, block.segment


def take(vector: Vector, rows: Ints | Mask) -> Vector:
    """Some rows of a block."""
    return Vector(*(getattr(vector, each.name)[rows] for each in fields(Vector)))


def joined(first: Any, *others: Any, by: str = "|") -> Texts:
    """Columns as one column of text."""
    text = as_texts(first)
    for column in others:
        text = np.char.add(np.char.add(text, by), as_texts(column))
    return np.asarray(text)


def look_up(wanted: Any, keys: Any) -> Ints:
    """The first place of each wanted value among the keys, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def pick(column: Any, rows: Ints, missing: Any) -> Any:
    """A column at these rows, with `missing` for -1."""
    return np.append(column, missing)[rows]


def undashed(text: Texts) -> Texts:
    """Dashes stand for nothing."""
    return np.where(np.char.strip(text, "-") == "", "", text)


def _single(keys: Texts) -> Mask:
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(counts[group] == 1)


def _units(vector: Vector) -> Texts:
    spellings, group = np.unique(vector.unit, return_inverse=True)
    unit = np.array([_SPELLINGS.get(each, each) for each in np.char.lower(spellings)], str)[group]
    return np.where((vector.kind == "LOD") & (unit == "ms/d"), "ms", unit)


def _flagged(sinex: Sinex, stations: Vector) -> Mask:
    """Under minimal constraints, code 1 marks the datum stations and no a priori has a sigma."""
    apriori = sinex.apriori
    if apriori is None:
        return np.zeros(len(stations.kind), dtype=bool)
    found = matching_rows(stations, apriori)
    bare = ~(pick(apriori.sigma, found, 0.0) > 0)
    return np.asarray((pick(apriori.constraint, found, 2) == 1) & bare)
