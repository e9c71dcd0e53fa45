"""Stations that jump: each break starts a segment, with a position of its own.

A station's position segments count from 1. A velocity carries the number of the first position
segment that it serves, so a segment's velocity is the last one whose number is not above its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Ints, Mask
from neqstack.caching import cached
from neqstack.estimation.outline import Outline
from neqstack.geodesy.epochs import EPOCH, Epochs
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.sites import Sites, Texts
from neqstack.normals.parameters import Parameters

Segment = tuple[str, int]  # a station, and the number of one of its segments in the solution


class Assigned(NamedTuple):
    """The solution's segments for each of an input's sites."""

    position: Ints
    velocity: Ints
    straddling: Mask  # it lies in no one segment, or not in one of its own


@dataclass(frozen=True, eq=False)
class Placed:
    """Where each of an input's n parameters lies in time."""

    point: Texts
    is_position: Mask
    is_velocity: Mask
    epoch: Epochs  # to which a position refers
    position_segment: Ints
    velocity_segment: Ints
    is_lost: Mask  # its segment is left out; for a velocity, all segments that it serves
    has_velocity: Mask  # the input gives one for its segment


@dataclass(frozen=True, eq=False)
class Timeline:
    """The segments of all stations."""

    breaks: Breaks | None = None  # in order

    def place(
        self, parameters: Parameters, outline: Outline, assigned: Assigned, lost: Mask
    ) -> Placed:
        """An input's parameters, by their sites or by their own dates. Some sites are `lost`."""
        sites = outline.dated_sites
        point = parameters.names.to_numpy(zero_copy_only=False).astype(str)[parameters.point]
        row = sites.rows_of(parameters.names, parameters.point, parameters.segment)
        stated = np.array([each.epoch or "NaT" for each in parameters.quantities], dtype=EPOCH)
        stated, mean = stated[parameters.quantity], sites.mean[row]
        epoch, is_velocity = np.where(np.isnat(stated), mean, stated), parameters.of_kind(VELOCITY)
        if is_velocity.any():  # each goes with a segment that it serves, and that stays if any does
            groups = labels_of(sites.point, outline.velocity_segments)
            staying = np.full(groups.max() + 1, -1)
            staying[groups[~lost]] = np.flatnonzero(~lost)
            row = np.where(is_velocity & (staying[groups[row]] >= 0), staying[groups[row]], row)
        segments = assigned.position[row], assigned.velocity[row]
        is_position, is_lost = parameters.of_kind(POSITION), lost[row]
        if outline.is_by_date:
            segments = self.segments(point, epoch)
            is_lost = is_among(point, segments[0], sites.point[lost], assigned.position[lost])
        is_lost &= is_position | is_velocity
        moves = outline.velocity_segments[row] >= 0
        return Placed(point, is_position, is_velocity, epoch, *segments, is_lost, moves)

    def leaves(self, sites: Sites) -> bool:
        """Whether an input's own segments stand, because it has several and no breaks are given."""
        return self.breaks is None and sites.has_segments

    def assign(self, outline: Outline) -> Assigned:
        """Each site of an input goes to the segment in which its data lie."""
        sites = outline.dated_sites
        if self.leaves(sites):
            own = outline.velocity_segments
            return Assigned(sites.segment, np.where(own < 0, 1, own), np.zeros(len(sites), bool))
        position, velocity = self.segments(sites.point, sites.middle)
        straddling = self.straddling(sites)
        if sites.has_segments:  # those that the input does not date cannot be told apart
            same = labels_of(sites.point, position)
            straddling |= np.bincount(same, ~straddling)[same] > 1
        return Assigned(position, velocity, straddling)

    def segments(self, points: Texts, epochs: Epochs) -> tuple[Ints, Ints]:
        """The position segment and the velocity segment of stations at these epochs."""
        if self.breaks is None or not len(self.breaks.point):
            return np.ones(len(points), dtype=np.int64), np.ones(len(points), dtype=np.int64)
        first, last = self.passed(points, epochs)
        changes = self.breaks.of_velocity
        latest = np.maximum.accumulate(np.append(0, changes * (np.arange(len(changes)) + 1)))
        return 1 + last - first, 1 + (latest[last] - first).clip(0)

    def passed(self, points: Texts, epochs: Epochs) -> tuple[Ints, Ints]:
        """The range of rows that holds each station's breaks up to its epoch."""
        names, keys = self._timeline
        point = np.searchsorted(names, points).clip(max=len(names) - 1)
        first = np.searchsorted(keys, point << 40)
        last = np.searchsorted(keys, _keys(point, epochs), side="right")
        return first, np.where(names[point] == points, last, first)

    def straddling(self, sites: Sites) -> Mask:
        """The sites whose data lie on both sides of a break, by more than 1% of their span."""
        start, end = sites.spans
        margin = (end - start) // 100
        early, late = (
            self.segments(sites.point, each)[0] for each in (start + margin, end - margin)
        )
        return np.asarray(early != late)

    @cached
    def _timeline(self) -> tuple[Texts, Ints]:
        """The points with breaks, and one ascending key for each break."""
        assert self.breaks is not None
        names, point = np.unique(self.breaks.point, return_inverse=True)
        return names, _keys(point, self.breaks.epoch)


def labels_of(points: Texts | Ints, segments: Ints) -> Ints:
    """From 0, a number for each distinct pair of a station and a segment, which may be -1."""
    point = np.unique(points, return_inverse=True)[1].astype(np.int64)
    return np.unique(point << 32 | segments + 1, return_inverse=True)[1]


def is_among(points: Texts, segments: Ints, wanted_points: Texts, wanted: Ints) -> Mask:
    """Which pairs of a station and a segment are among the wanted ones."""
    labels = labels_of(np.append(points, wanted_points), np.append(segments, wanted))
    return np.isin(labels[: len(points)], labels[len(points) :])


def _keys(point: Ints, epochs: Epochs) -> Ints:
    return point.astype(np.int64) << 40 | epochs.astype(EPOCH).astype(np.int64) + (1 << 39)
