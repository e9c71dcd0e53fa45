"""The model of a job, which gives one linear map for each input.

An input's position at t is x₀ of its segment, plus the terms in `TERMS`, plus the input's own
transformation. A station that an input cannot share with the others is detached there: it gets
coordinates of its own, which is the same as pre-eliminating it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints, Mask
from neqstack.datum.given import COMPONENTS
from neqstack.estimation.model.segments import Placed, Timeline
from neqstack.estimation.model.velocities import velocity_terms
from neqstack.estimation.outline import Outline
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.network.kinds import DETACHED
from neqstack.network.names import NO_NAMES, among
from neqstack.network.sites import Sites, Texts, merge_sites
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import Parameters, Quantity
from neqstack.normals.substitution import Term

TERMS = (velocity_terms,)


@dataclass(frozen=True, eq=False)
class Model:
    """By default every input's parameters are the solution's."""

    epoch: np.datetime64 = UNKNOWN  # t₀
    helmert: Motion | None = None  # estimated for each input
    velocities: bool = False
    timeline: Timeline = field(default_factory=Timeline)
    lone: Sites | None = None  # the segments that one epoch would have to give a velocity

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
        placed = self.timeline.place(parameters, outline.dated_sites)
        lone = self._lone_rows(placed)
        if (alone := (lone >= 0) & ~detached).any():
            assert self.lone is not None
            dates = np.datetime_as_string(self.lone.start).tolist()
            keys = keys.rekeyed(alone, lambda q, row: _detached(q, dates[row], "", 0), lone)
        shared, epoch = placed.is_position & ~(detached | alone), str(self.epoch) * self.velocities
        keys = keys.rekeyed(
            shared, lambda q, n: Quantity(q.kind, n, epoch), placed.position_segment
        )
        rates = placed.is_velocity & ~detached
        keys = keys.rekeyed(rates, lambda q, n: Quantity(q.kind, n), placed.velocity_segment)
        further = [term for each in TERMS for term in each(self, keys, placed, shared)]
        return [Term(keys, np.ones(len(keys))), *further]

    def unshared(self, parameters: Parameters, outline: Outline) -> Mask:
        """The parameters of an input that the model cannot take, and no other input has."""
        if not self.is_kinematic:
            return np.zeros(len(parameters), dtype=bool)
        unshared = parameters.at(self.straddling(outline))
        if self.lone is not None:
            rows = self._lone_rows(self.timeline.place(parameters, outline.dated_sites))
            unshared |= np.append(self.lone.count == 1, False)[rows]
        return unshared

    def straddling(self, outline: Outline) -> pa.StringArray:
        """The stations of an input whose data lie on both sides of a break."""
        if self.timeline.breaks is None:
            return NO_NAMES
        sites = outline.dated_sites
        return sites.take(self.timeline.straddling(sites)).names.unique()

    def sites(self, outline: Outline, rejected: Sequence[str] = ()) -> Sites | None:
        """An input's sites, under the segments of the solution."""
        if not self.is_kinematic:
            return outline.sites and outline.sites.take(~among(outline.sites.names, rejected))
        sites = outline.dated_sites
        sites = sites.under(self.timeline.segment_of(sites))
        absent = among(sites.names, rejected) | among(sites.names, self.straddling(outline))
        absent |= self._among_lone(sites.point, sites.segment) >= 0
        return merge_sites([sites.take(~absent)]) if not absent.all() else None

    def _lone_rows(self, placed: Placed) -> Ints:
        rows = self._among_lone(placed.point, placed.position_segment)
        return np.where(placed.is_position, rows, -1)

    def _among_lone(self, points: Texts, segments: Ints) -> Ints:
        if self.lone is None:
            return np.full(len(points), -1)
        rows = self.lone.first_rows(points, segments)
        return np.where(
            (self.lone.point[rows] == points) & (self.lone.segment[rows] == segments), rows, -1
        )


def _detached(quantity: Quantity, epoch: str, owner: str, segment: int | None = None) -> Quantity:
    segment = quantity.segment if segment is None else segment
    return Quantity(DETACHED + quantity.kind, segment, epoch, owner=owner)
