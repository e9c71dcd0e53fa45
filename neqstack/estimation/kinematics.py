"""Stations that move and jump: x(t) = x₀ + (t − t₀)·v, with a new x₀ after each break.

A station's position segments count from 1. A velocity carries the number of the first position
segment that it serves, so a segment's velocity is the last one whose number is not above its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.geodesy.epochs import EPOCH, Epochs, years_between
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.sites import Sites, Texts, merge_sites
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import RATES, Motion
from neqstack.normals.parameters import Parameters, Quantity, unite


@dataclass(frozen=True, eq=False)
class Substitution:
    """Each of an input's n parameters as new[first] + factor·new[second]."""

    parameters: Parameters  # the new ones
    first: Ints
    second: Ints
    factor: Floats  # zero where there is no second term
    sites: Sites

    def values(self, new: Floats) -> Floats:
        """J times a vector, or times the rows of a matrix."""
        return new[self.first] + (self.factor * new[self.second].T).T

    def gather(self, old: Floats) -> Floats:
        """Jᵀ times a vector or a matrix."""
        new = np.zeros((len(self.parameters), *old.shape[1:]))
        np.add.at(new, self.first, old)
        np.add.at(new, self.second, (self.factor * old.T).T)
        return new

    def apply(self, system: NormalEquations) -> NormalEquations:
        """JᵀN·J and Jᵀb."""
        size = len(self.parameters)
        apriori, given = self._solved(system.apriori), self._solved(system.given)
        system = system.moved(self.values(apriori))
        # A motion's rate is free if the motion is free at every epoch.
        free = np.zeros(size, dtype=np.uint16)
        own = system.free & int(Motion.TRS)
        rates = system.free >> RATES if system.parameters.of_kind(VELOCITY).any() else own
        moving = self.parameters.of_kind(VELOCITY).any()
        free[self.second] = free[self.first] = own | ((own & rates) << RATES if moving else 0)
        return replace(
            system,
            parameters=self.parameters,
            apriori=apriori,
            given=given,
            matrix=triangles.from_entries(size, self._entries(system)),
            rhs=self.gather(system.rhs),
            overlap=system.overlap and system.overlap.through(self.gather),
            free=free,
            observed=(),
            sites=self.sites,
        )

    def _solved(self, old: Floats) -> Floats:
        """New values that give the old ones. A velocity that the input lacks is zero."""
        new = np.zeros(len(self.parameters))
        new[self.first] = old
        new[self.first] = old - self.factor * np.nan_to_num(new[self.second])
        return new

    def _entries(self, system: NormalEquations) -> list[triangles.Entries]:
        rows, columns, values = triangles.entries(system.matrix)
        # An entry stands for itself and its mirror image, so a diagonal one counts half.
        values = np.where(rows == columns, values / 2, values)
        terms = [(self.first, np.ones(len(self.first))), (self.second, self.factor)]
        parts = []
        for left, left_factor in terms:
            for right, right_factor in terms:
                i, j = left[rows], right[columns]
                products = values * left_factor[rows] * right_factor[columns]
                parts.append((i, j, np.where(i == j, 2 * products, products)))
        return parts


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The model of a combination."""

    epoch: np.datetime64  # t₀
    velocities: bool
    breaks: Breaks | None = None
    separate: bool = False  # every segment has its own velocity

    def segments(self, points: Texts, epochs: Epochs) -> tuple[Ints, Ints]:
        """The position segment and the velocity segment of stations at these epochs."""
        if self.breaks is None or not len(self.breaks.point):
            return np.ones(len(points), dtype=np.int64), np.ones(len(points), dtype=np.int64)
        names, keys = self._timeline
        point = np.searchsorted(names, points).clip(max=len(names) - 1)
        first = np.searchsorted(keys, point << 40)
        last = np.searchsorted(keys, _keys(point, epochs), side="right")
        last = np.where(names[point] == points, last, first)
        changes = self.breaks.of_velocity[self._order] | self.separate
        latest = np.maximum.accumulate(np.append(0, np.where(changes, np.arange(len(keys)) + 1, 0)))
        return 1 + last - first, 1 + (latest[last] - first).clip(0)

    def straddling(self, sites: Sites) -> Mask:
        """The stations whose data lie on both sides of a break, by more than 1% of their span."""
        known = ~(np.isnat(sites.start) | np.isnat(sites.end))
        start, end = (np.where(known, each, sites.mean) for each in (sites.start, sites.end))
        margin = (end - start) // 100
        early, late = (
            self.segments(sites.point, each)[0] for each in (start + margin, end - margin)
        )
        return np.asarray(early != late)

    def undetermined(self, tables: Sequence[Sites], measured: Sequence[bool]) -> list[Mask]:
        """In each table, the stations whose velocity nothing gives: one epoch in every segment.

        `measured` says which tables come with velocities of their own.
        """
        points = np.concatenate([sites.point for sites in tables])
        epochs = np.concatenate([sites.mean for sites in tables])
        point = np.unique(points, return_inverse=True)[1].astype(np.int64) << 32
        position, velocity = (
            np.unique(point | each, return_inverse=True)[1]
            for each in self.segments(points, epochs)
        )
        earliest = np.full(position.max() + 1, epochs.max())
        np.minimum.at(earliest, position, epochs)
        sizes = [len(sites) for sites in tables]
        telling = (epochs - earliest[position] >= np.timedelta64(12, "h")) | np.repeat(
            measured, sizes
        )
        return list(
            np.split((np.bincount(velocity, telling) == 0)[velocity], np.cumsum(sizes)[:-1])
        )

    def substitution(self, parameters: Parameters, sites: Sites) -> Substitution:
        """An input's parameters in terms of the combination's."""
        axis = parameters.axis((*POSITION, *VELOCITY))
        row = sites.rows_of(parameters.names, parameters.point, parameters.segment)
        position, velocity = self.segments(sites.point, sites.mean)
        if self.breaks is None and len(sites) > len(np.unique(sites.point)):
            position = sites.segment  # the input's own segments stand
            velocity = _own_velocity_segments(parameters, sites)
        stated = np.array([each.epoch or "NaT" for each in parameters.quantities], dtype=EPOCH)
        epochs = np.where(
            np.isnat(stated[parameters.quantity]), sites.mean[row], stated[parameters.quantity]
        )
        placed = (axis >= 0) & (axis < 3)
        moves = placed & self.velocities

        quantities = list(parameters.quantities)
        first = parameters.quantity.copy()
        second = first.copy()
        at_epoch = str(self.epoch) if self.velocities else ""
        first[placed] = _codes(quantities, POSITION, axis[placed], position[row[placed]], at_epoch)
        rated = moves | (axis >= 3)
        second[rated] = _codes(quantities, VELOCITY, axis[rated] % 3, velocity[row[rated]], "")
        first[axis >= 3] = second[axis >= 3]
        second[~moves] = first[~moves]
        lists = [
            replace(parameters, quantities=tuple(quantities), quantity=codes).take(
                np.ones(len(codes), bool)
            )
            for codes in (first, second)
        ]
        united, (first, second) = unite(lists)
        factor = np.where(moves, years_between(self.epoch, epochs), 0.0)
        return Substitution(
            united, first, second, factor, merge_sites([replace(sites, segment=position)])
        )

    @cached_property
    def _order(self) -> Ints:
        assert self.breaks is not None
        return np.lexsort([self.breaks.epoch, self.breaks.point])

    @cached_property
    def _timeline(self) -> tuple[Texts, Ints]:
        """The points with breaks, and one ascending key for each break."""
        assert self.breaks is not None
        names, point = np.unique(self.breaks.point, return_inverse=True)
        return names, _keys(point, self.breaks.epoch)[self._order]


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


def _own_velocity_segments(parameters: Parameters, sites: Sites) -> Ints:
    points, positions = parameters.stations(POSITION)
    rows = sites.rows_of(parameters.names, points, parameters.segment[positions[:, 0]])
    columns = velocity_columns(parameters, positions)[:, 0]
    segments = np.ones(len(sites), dtype=np.int64)
    segments[rows[columns >= 0]] = parameters.segment[columns[columns >= 0]]
    return segments


def _keys(point: Ints, epochs: Epochs) -> Ints:
    return point.astype(np.int64) << 40 | epochs.astype(EPOCH).astype(np.int64) + (1 << 39)


def _codes(
    quantities: list[Quantity], kinds: Sequence[str], axis: Ints, segment: Ints, epoch: str
) -> Ints:
    """Append the distinct quantities, and give each row's place among all."""
    distinct, which = np.unique(3 * segment + axis, return_inverse=True)
    first = len(quantities)
    quantities += [Quantity(kinds[code % 3], code // 3, epoch) for code in distinct.tolist()]
    return np.asarray(first + which)
