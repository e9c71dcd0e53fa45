"""The model of a job, which gives one linear map for each input.

An input's position at t is x₀ of its segment, plus the terms in `TERMS`, plus the input's own
transformation. A segment that an input cannot share with the others is detached there: it gets
coordinates of its own, which is the same as pre-eliminating it.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints, Mask
from neqstack.datum.given import COMPONENTS
from neqstack.estimation.model.seasonal import seasonal_terms
from neqstack.estimation.model.segments import Assigned, Placed, Segment, Timeline, is_among
from neqstack.estimation.model.velocities import velocity_terms
from neqstack.estimation.outline import Outline
from neqstack.geodesy.epochs import UNKNOWN, Epochs
from neqstack.network.kinds import DETACHED
from neqstack.network.post_seismic import PostSeismic
from neqstack.network.sites import Sites, Texts, merge_sites
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import Parameters, Quantity
from neqstack.normals.substitution import Term

TERMS = (velocity_terms, seasonal_terms)


@dataclass(frozen=True, eq=False)
class Model:
    """By default every input's parameters are the solution's."""

    epoch: np.datetime64 = UNKNOWN  # t₀
    helmert: Motion | None = None  # estimated for each input
    velocities: bool = False
    timeline: Timeline = field(default_factory=Timeline)
    lone: Sites | None = None  # the segments that one epoch would have to give a velocity
    still: Sites | None = None  # the same, where a solution with velocities holds them without
    seasonal: pa.StringArray | None = None  # the stations with annual and semi-annual terms
    post_seismic: PostSeismic | None = None  # what is taken out of each input's positions

    @property
    def is_kinematic(self) -> bool:
        """Whether it matters when a station was observed."""
        return self.velocities or self.timeline.breaks is not None

    def terms(self, parameters: Parameters, outline: Outline, detached: Mask) -> list[Term]:
        """Some parameters of an input in terms of the solution's, less its transformation."""
        owner, detached = outline.owner, detached & parameters.of_kind(tuple(COMPONENTS))
        keys = parameters.rekeyed(detached, lambda q, _: _detached(q, q.epoch, owner))
        if not self.is_kinematic:
            return [Term(keys, np.ones(len(keys)))]
        placed = self._place(parameters, outline)
        lone, still = (_rows_in(each, placed) for each in (self.lone, self.still))
        if self.lone and (alone := (lone >= 0) & ~detached).any():
            dates = np.datetime_as_string(self.lone.start).tolist()
            keys = keys.rekeyed(alone, lambda q, row: _detached(q, dates[row], "", 0), lone)
        if self.still and (stays := (still >= 0) & ~detached).any():
            own = np.datetime_as_string(self.still.mean).tolist()
            numbers = self.still.segment.tolist()
            keys = keys.rekeyed(stays, lambda q, at: Quantity(q.kind, numbers[at], own[at]), still)
        shared = placed.is_position & ~detached & (lone < 0) & (still < 0)
        epoch = str(self.epoch) * self.velocities
        keys = keys.rekeyed(
            shared, lambda q, n: Quantity(q.kind, n, epoch), placed.position_segment
        )
        rates = placed.is_velocity & ~detached
        keys = keys.rekeyed(rates, lambda q, n: Quantity(q.kind, n), placed.velocity_segment)
        further = [term for each in TERMS for term in each(self, keys, placed, shared)]
        return [Term(keys, np.ones(len(keys))), *further]

    def places(self, parameters: Parameters, outline: Outline) -> tuple[Ints, Epochs]:
        """For an input's n parameters, the (n, 2) segments of position and velocity, or -1.

        Also their `epochs`.
        """
        if not self.is_kinematic:
            segments = np.column_stack([parameters.segment, np.full(len(parameters), -1)])
            return segments, self.epochs(parameters, outline)
        placed = self._place(parameters, outline)
        moves = (_rows_in(self.lone, placed) < 0) & (_rows_in(self.still, placed) < 0)
        rates = np.where(moves & self.velocities, placed.velocity_segment, -1)
        return np.column_stack([placed.position_segment, rates]), placed.epoch

    def epochs(self, parameters: Parameters, outline: Outline) -> Epochs:
        """To which each of an input's parameters refers; NaT where time does not matter."""
        if not self.is_kinematic:
            return np.full(len(parameters), UNKNOWN)
        return self._place(parameters, outline).epoch

    def lost(self, parameters: Parameters, outline: Outline, rejected: Collection[Segment]) -> Mask:
        """The parameters of the segments that are rejected from an input, or straddle a break.

        A station's other parameters, such as orientations, go with its last segment.
        """
        if not (self.is_kinematic or rejected):
            return np.zeros(len(parameters), dtype=bool)
        coordinate = parameters.of_kind(tuple(COMPONENTS))
        if self.is_kinematic:
            lost = self._place(parameters, outline, rejected).is_lost
        else:
            point = parameters.names.to_numpy(zero_copy_only=False).astype(str)[parameters.point]
            lost = coordinate & _is_rejected(point, parameters.segment, rejected)
        loses, keeps = (
            np.bincount(parameters.point, each) > 0 for each in (lost, coordinate & ~lost)
        )
        return np.asarray(lost | (loses & ~keeps)[parameters.point])

    def unshared(self, parameters: Parameters, outline: Outline) -> Mask:
        """The positions of an input that get no velocity, and that no other input has."""
        if self.lone is None:
            return np.zeros(len(parameters), dtype=bool)
        rows = _rows_in(self.lone, self._place(parameters, outline))
        return np.asarray(np.append(self.lone.count == 1, False)[rows])

    def sites(self, outline: Outline, rejected: Collection[Segment] = ()) -> Sites | None:
        """An input's sites, under the segments of the solution."""
        if not self.is_kinematic:
            own = outline.sites
            return own and own.take(~_is_rejected(own.point, own.segment, rejected))
        assigned = self.timeline.assign(outline)
        sites, absent = (
            outline.dated_sites.under(assigned.position),
            _lost(outline, assigned, rejected),
        )
        if self.post_seismic:
            sites = replace(sites, post_seismic=self.post_seismic.marks_at(sites.point, sites.last))
        if self.lone:
            absent |= is_among(sites.point, sites.segment, self.lone.point, self.lone.segment)
        return merge_sites([sites.take(~absent)]) if not absent.all() else None

    def _place(
        self, parameters: Parameters, outline: Outline, rejected: Collection[Segment] = ()
    ) -> Placed:
        assigned = self.timeline.assign(outline)
        lost = _lost(outline, assigned, rejected)
        return self.timeline.place(parameters, outline, assigned, lost)


def _lost(outline: Outline, assigned: Assigned, rejected: Collection[Segment]) -> Mask:
    points = outline.dated_sites.point
    return assigned.straddling | _is_rejected(points, assigned.position, rejected)


def _is_rejected(points: Texts, segments: Ints, rejected: Collection[Segment]) -> Mask:
    if not rejected:
        return np.zeros(len(points), dtype=bool)
    names, numbers = map(np.array, zip(*rejected, strict=True))
    return is_among(points, segments, names, numbers)


def _rows_in(sites: Sites | None, placed: Placed) -> Ints:
    """The row of each position among some segments of the solution, or -1."""
    if sites is None:
        return np.full(len(placed.point), -1)
    rows = sites.first_rows(placed.point, placed.position_segment)
    same = (sites.point[rows] == placed.point) & (sites.segment[rows] == placed.position_segment)
    return np.where(same & placed.is_position, rows, -1)


def _detached(quantity: Quantity, epoch: str, owner: str, segment: int | None = None) -> Quantity:
    segment = quantity.segment if segment is None else segment
    return Quantity(DETACHED + quantity.kind, segment, epoch, owner=owner)
