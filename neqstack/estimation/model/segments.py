"""Stations that jump: each break starts a segment, with a position of its own.

A station's position segments count from 1. A velocity carries the number of the first position
segment that it serves, so a segment's velocity is the last one whose number is not above its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Ints, Mask
from neqstack.caching import cached
from neqstack.geodesy.epochs import EPOCH, Epochs
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.sites import Sites, Texts
from neqstack.normals.parameters import Parameters, velocity_columns


@dataclass(frozen=True, eq=False)
class Placed:
    """Where each of an input's n parameters lies in time."""

    point: Texts
    is_position: Mask
    is_velocity: Mask
    epoch: Epochs  # to which a position refers
    position_segment: Ints
    velocity_segment: Ints


@dataclass(frozen=True, eq=False)
class Timeline:
    """The segments of all stations."""

    breaks: Breaks | None = None
    separate: bool = False  # every segment has its own velocity

    def place(self, parameters: Parameters, sites: Sites) -> Placed:
        """An input's parameters, by their own epochs or by those of their sites."""
        point = parameters.names.to_numpy(zero_copy_only=False).astype(str)[parameters.point]
        row = sites.rows_of(parameters.names, parameters.point, parameters.segment)
        stated = np.array([each.epoch or "NaT" for each in parameters.quantities], dtype=EPOCH)
        stated, mean = stated[parameters.quantity], sites.mean[row]
        epoch, is_velocity = np.where(np.isnat(stated), mean, stated), parameters.of_kind(VELOCITY)
        segments = self.segments(point, mean if is_velocity.any() else epoch)
        if self.leaves(sites):
            segments = sites.segment[row], _own_velocity_segments(parameters, sites)[row]
        return Placed(point, parameters.of_kind(POSITION), is_velocity, epoch, *segments)

    def leaves(self, sites: Sites) -> bool:
        """Whether an input's own segments stand, because it has several and no breaks are given."""
        several = sites.segment.any() and len(sites) > len(np.unique(sites.point))
        return bool(self.breaks is None and several)

    def segment_of(self, sites: Sites) -> Ints:
        """The position segment of each of an input's sites."""
        return sites.segment if self.leaves(sites) else self.segments(sites.point, sites.mean)[0]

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

    @cached
    def _order(self) -> Ints:
        assert self.breaks is not None
        return np.lexsort([self.breaks.epoch, self.breaks.point])

    @cached
    def _timeline(self) -> tuple[Texts, Ints]:
        """The points with breaks, and one ascending key for each break."""
        assert self.breaks is not None
        names, point = np.unique(self.breaks.point, return_inverse=True)
        return names, _keys(point, self.breaks.epoch)[self._order]


def _own_velocity_segments(parameters: Parameters, sites: Sites) -> Ints:
    points, positions = parameters.stations(POSITION)
    rows = sites.rows_of(parameters.names, points, parameters.segment[positions[:, 0]])
    columns = velocity_columns(parameters, positions)[:, 0]
    segments = np.ones(len(sites), dtype=np.int64)
    segments[rows[columns >= 0]] = parameters.segment[columns[columns >= 0]]
    return segments


def _keys(point: Ints, epochs: Epochs) -> Ints:
    return point.astype(np.int64) << 40 | epochs.astype(EPOCH).astype(np.int64) + (1 << 39)
