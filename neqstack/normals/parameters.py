"""Parameters, known by their keys and never by their column numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.network.kinds import COORDINATES, DETACHED, HELMERT, LOCAL, POSITION, VELOCITY
from neqstack.network.names import among, find_names, name_some, unite_names


class Quantity(NamedTuple):
    """A parameter's key, less its point."""

    kind: str
    segment: int = 0  # counts the stretches between a station's discontinuities; 0 for all time
    epoch: str = ""  # ISO date and time; empty where the parameter does not depend on time
    unit: str = ""  # empty for coordinates and velocities, whose kinds imply theirs
    owner: str = ""  # for an unknown that belongs to one input alone, that input's fingerprint


@dataclass(frozen=True, eq=False)
class Parameters:
    """n keys as two dictionary-encoded columns. The parameters of a point stand together."""

    names: pa.StringArray  # each point once
    point: Ints  # (n,) index into names, ascending
    quantities: tuple[Quantity, ...]
    quantity: Ints  # (n,) index into quantities

    @classmethod
    def at_points(cls, names: pa.StringArray, kinds: Sequence[str]) -> "Parameters":
        """The same kinds at every point."""
        point = np.repeat(np.arange(len(names), dtype=np.int32), len(kinds))
        quantity = np.tile(np.arange(len(kinds), dtype=np.int32), len(names))
        return cls(names, point, tuple(Quantity(kind) for kind in kinds), quantity)

    def __len__(self) -> int:
        return len(self.point)

    @property
    def segment(self) -> Ints:
        """The segment of each parameter."""
        return np.array([each.segment for each in self.quantities], dtype=np.int64)[self.quantity]

    def take(self, chosen: Mask) -> "Parameters":
        """The chosen parameters, with only the names and quantities that they use."""
        points, point = _renumber(self.point[chosen], len(self.names))
        used, quantity = _renumber(self.quantity[chosen], len(self.quantities))
        quantities = tuple(self.quantities[index] for index in used)
        return Parameters(self.names.take(points), point, quantities, quantity)

    def axis(self, kinds: Sequence[str]) -> Ints:
        """The place of each parameter's kind in `kinds`, or -1."""
        places = [kinds.index(each.kind) if each.kind in kinds else -1 for each in self.quantities]
        return np.array(places, dtype=np.int8)[self.quantity]

    def of_kind(self, kinds: Sequence[str]) -> Mask:
        """Which parameters are of one of these kinds."""
        return self.axis(kinds) >= 0

    def auxiliary(self) -> Mask:
        """Which parameters only serve the model: transformations, and detached stations."""
        kinds = [each.kind for each in self.quantities if each.kind.startswith(DETACHED)]
        return self.of_kind([*kinds, *HELMERT])

    def rekeyed(
        self, rows: Mask, change: Callable[[Quantity, int], Quantity], label: Ints | int = 0
    ) -> "Parameters":
        """The same rows under other keys, which may repeat. `change` is given each row's label."""
        count = len(self.quantities)
        codes = (np.asarray(label, dtype=np.int64) * count + self.quantity)[rows]
        distinct, which = np.unique(codes, return_inverse=True)
        new = [change(self.quantities[code % count], code // count) for code in distinct.tolist()]
        quantity = self.quantity.copy()
        quantity[rows] = count + which
        used, quantity = _renumber(quantity, count + len(new))
        quantities = (*self.quantities, *new)
        return Parameters(self.names, self.point, tuple(quantities[at] for at in used), quantity)

    def at(self, names: pa.StringArray | Sequence[str]) -> Mask:
        """Which parameters belong to one of these points."""
        return among(self.names, names)[self.point]

    def coordinates(self) -> list[tuple[str, ...]]:
        """The kinds of coordinate that occur: heights, positions and so on."""
        present = {each.kind for each in self.quantities}
        found = [kinds for kinds in COORDINATES if present.issuperset(kinds)]
        return [
            kinds for kinds in found if LOCAL not in found or kinds not in (LOCAL[:2], LOCAL[2:])
        ]

    def is_kinematic(self) -> bool:
        """Whether positions have segments or a reference epoch."""
        return any(
            each.kind in POSITION and (each.segment or each.epoch) for each in self.quantities
        )

    def bodies(self) -> Ints:
        """Numbers for what moves as one: a point, less a local z and its places on other dates."""
        pairs = zip(self.quantities, self._dates(), strict=True)
        apart = [date or "z" * _is_local_z(each) for each, date in pairs]
        if not any(apart):
            return self.point
        labels, label = np.unique(apart, return_inverse=True)
        return np.unique(_keys(self.point, label[self.quantity], len(labels)), False, True)[1]

    def _dates(self) -> list[str]:
        """For each quantity, the date of a position that no velocity ties to other dates."""
        dated = not any(each.kind in VELOCITY for each in self.quantities)
        return [each.epoch if dated and each.kind in POSITION else "" for each in self.quantities]

    def columns_by_point(self, kinds: Sequence[str]) -> Ints:
        """The columns of these kinds as (points, kinds), -1 where a point has none."""
        return np.nan_to_num(
            self.by_point(kinds, np.arange(len(self), dtype=float)), nan=-1
        ).astype(np.int32)

    def by_point(self, kinds: Sequence[str], values: Floats) -> Floats:
        """The values of these kinds as (points, kinds), NaN where a point has none."""
        axis = self.axis(kinds)
        table = np.full((len(self.names), len(kinds)), np.nan)
        table[self.point[axis >= 0], axis[axis >= 0]] = values[axis >= 0]
        return table

    def stations(self, kinds: Sequence[str]) -> tuple[Ints, Ints]:
        """The point and the (s, kinds) columns of each whole set of these kinds.

        A point with several segments has several sets. The kinds of a set stand in a row.
        """
        axis = np.append(self.axis(kinds), np.full(len(kinds), -1))
        columns = np.add.outer(np.flatnonzero(axis == 0), np.arange(len(kinds))).astype(np.int32)
        columns = columns[(axis[columns] == np.arange(len(kinds))).all(axis=1)]
        return self.point[columns[:, 0]], columns

    def nodes(self, keep: Mask | None = None) -> Ints:
        """Where each point's parameters begin. It is split by date, and if partly kept."""
        changes = np.diff(self.point) != 0
        if any(dates := self._dates()):
            changes |= np.diff(np.unique(dates, return_inverse=True)[1][self.quantity]) != 0
        if keep is not None:
            changes |= np.diff(keep)
        return np.flatnonzero(np.concatenate([[len(self) > 0], changes, [True]]))

    def points_of(self, chosen: Mask | Ints) -> pa.StringArray:
        """The names of the points behind some parameters."""
        return self.names.take(np.unique(self.point[chosen]))

    def name_some(self, chosen: Mask | Ints) -> str:
        """The points behind some parameters, for a message. A transformation is no point."""
        columns = np.arange(len(self))[chosen]
        real = columns[~self.of_kind(HELMERT)[columns]]
        if len(columns) and not len(real):
            return "an input's transformation"
        return name_some(self.points_of(real))

    def find(self, wanted: "Parameters") -> Ints:
        """The column of each wanted parameter, or -1."""
        if wanted is self:
            return np.arange(len(self), dtype=np.int32)
        codes = {each: code for code, each in enumerate(self.quantities)}
        point = find_names(wanted.names, self.names)[wanted.point]
        quantity = np.array([codes.get(each, -1) for each in wanted.quantities], dtype=np.int32)
        quantity = quantity[wanted.quantity]
        keys = _keys(self.point, self.quantity, len(codes))
        sought = _keys(point, quantity, len(codes))
        order = np.argsort(keys, kind="stable")
        found = order[np.searchsorted(keys, sought, sorter=order).clip(max=len(keys) - 1)]
        return np.where((keys[found] == sought) & (quantity >= 0), found, -1).astype(np.int32)


def unite(lists: Sequence[Parameters]) -> tuple[Parameters, list[Ints]]:
    """Each key of all lists once, and the column to which each list's parameters went.

    Equal keys within one list become one parameter too.
    """
    names, places = unite_names([each.names for each in lists])
    distinct = {quantity for each in lists for quantity in each.quantities}
    quantities = sorted(
        distinct, key=lambda each: (each.segment, each.epoch, each.kind, each.owner)
    )
    codes = {each: code for code, each in enumerate(quantities)}
    keys = []
    for each, place in zip(lists, places, strict=True):
        code = np.array([codes[quantity] for quantity in each.quantities], dtype=np.int32)
        keys.append(_keys(place[each.point], code[each.quantity], len(codes)))
    united, columns = np.unique(np.concatenate(keys), return_inverse=True)
    point, quantity = (part.astype(np.int32) for part in np.divmod(united, len(codes)))
    ends = np.cumsum([len(each) for each in lists])
    parameters = Parameters(names, point, tuple(quantities), quantity)
    return parameters, list(np.split(columns.astype(np.int32), ends[:-1]))


def _is_local_z(quantity: Quantity) -> bool:
    return quantity.kind.removeprefix(DETACHED) == LOCAL[2]


def _keys(point: Ints, quantity: Ints, quantities: int) -> Ints:
    return point.astype(np.int64) * quantities + quantity


def _renumber(codes: Ints, size: int) -> tuple[Ints, Ints]:
    """The codes in use, and each code's place among them."""
    used = np.zeros(size, dtype=bool)
    used[codes] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[codes]


def velocity_columns(parameters: Parameters, positions: Ints) -> Ints:
    """The (s, 3) columns of the velocities that serve (s, 3) columns of positions; -1 for none."""
    points, columns = parameters.stations(VELOCITY)
    if not len(points):
        return np.full_like(positions, -1)
    segment = parameters.segment
    keys = points.astype(np.int64) << 32 | segment[columns[:, 0]]
    point = parameters.point[positions[:, 0]]
    found = (
        np.searchsorted(keys, point.astype(np.int64) << 32 | segment[positions[:, 0]], "right") - 1
    )
    return np.where(((found >= 0) & (points[found] == point))[:, None], columns[found], -1)
