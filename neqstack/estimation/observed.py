"""A subnetwork that holds observations, some of them perhaps behind eliminated points."""

import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.caching import cached
from neqstack.datum.estimate import Estimate
from neqstack.datum.partial import half_observed
from neqstack.estimation.leaf import Leaf
from neqstack.estimation.model.helmert import Helmert, Transformation, helmert_for
from neqstack.estimation.model.post_seismic import deformation, linear_leaf
from neqstack.estimation.model.segments import Segment
from neqstack.estimation.subnetwork import Prepared, Subnetwork
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.names import NO_NAMES
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import ObservationEquations, Screening
from neqstack.normals.parameters import Parameters
from neqstack.normals.reduce import reduce, without_unobserved
from neqstack.normals.stack import stack
from neqstack.normals.substitution import Substitution
from neqstack.quality.inputs import InputFit, Share

_MOST_FREED = 3000  # parameters; a larger input is compared after its transformation is applied


class Block(NamedTuple):
    """How leaves make a system: some are added as they are, and others are reduced first."""

    leaves: Sequence[int]
    below: Sequence["Block"] = ()
    eliminated: pa.StringArray = NO_NAMES

    def normals(self, parts: Sequence[NormalEquations]) -> NormalEquations:
        """From one part for each leaf."""
        reduced = [each.normals(parts) for each in self.below]
        total = stack(reduced + [parts[index] for index in self.leaves])
        if not len(self.eliminated):
            return total
        return reduce(total, ~total.parameters.at(self.eliminated))


_ONE_LEAF = Block([0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed(Subnetwork):
    """The model acts on its observation equations, so each observation stays tested."""

    leaves: Sequence[Leaf]
    root: Block = _ONE_LEAF
    unchanged: NormalEquations | None = None  # what the leaves give, with its factors
    about: tuple[Parameters, Floats] | None = None  # the solution at which it was linearised
    store: Callable[[NormalEquations], NormalEquations] | None = None  # puts factors away

    def normals(self) -> NormalEquations:
        return self._normals

    def prepared(self, rejected: Collection[Segment]) -> Prepared:
        system = self._without(self._own, rejected)
        if self._by_date:  # a rejected observation may have been all of a station's day
            system = without_unobserved(system)
        if self._helmert and len(system.parameters) <= _MOST_FREED and not system.piece.any():
            assert self.model.helmert is not None
            freed = helmert_for(system, self.model.helmert)
            return Prepared(freed.freed() if freed else system, self._substitution(system), freed)
        return Prepared(system, self._substitution(system, helmert=self._helmert), None)

    @property
    def equations(self) -> Sequence[ObservationEquations]:
        return [each.observed[0] for each in self._parts]

    @property
    def fieldwork(self) -> Sequence[Fieldwork]:
        return [each.survey.fieldwork for each in self.leaves if each.survey]

    @property
    def linear_points(self) -> pa.StringArray:
        linear = [each.system.points for each in self.leaves if not each.survey]
        return pa.concat_arrays([NO_NAMES, *linear])

    @property
    def is_solvable(self) -> bool:
        return not any(len(half_observed(each)) for each in self.fieldwork)

    def screened(self, screenings: Sequence[Screening]) -> Self:
        waiting = iter(screenings)
        leaves = [
            each.screened(list(islice(waiting, len(each.equations.clusters))))
            for each in self.leaves
        ]
        return replace(self, leaves=leaves, unchanged=None)

    def relinearised(self, estimate: Estimate) -> Self:
        if not self.fieldwork:
            return self
        leaves = [
            leaf.relinearised(self._values(index, estimate)[1], self._by_date)
            if leaf.survey
            else leaf
            for index, leaf in enumerate(self.leaves)
        ]
        return replace(self, leaves=leaves, about=(estimate.parameters, estimate.values))

    def moved_to(self, parameters: Parameters, values: Floats) -> Self:
        """Linearised at any values for its own parameters, before the model applies."""
        leaves = [
            each.relinearised(values[parameters.find(each.system.parameters)])
            for each in self.leaves
        ]
        return replace(self, leaves=leaves)

    def add_steps(self, estimate: Estimate, steps: Floats) -> None:
        for index, leaf in enumerate(self.leaves):
            if leaf.survey:
                columns, values = self._values(index, estimate)
                start = leaf.linearised_at
                start = self._own_parts[index].apriori if start is None else start
                np.maximum.at(steps, columns, np.abs(values - start))

    def share(self, estimate: Estimate, call: Callable[..., Any]) -> Share:
        return super().share(estimate, operator.call)

    def fit(
        self, estimate: Estimate, tested: bool, call: Callable[..., Any]
    ) -> tuple[InputFit, Transformation | None]:
        # Its equations carry their observations, which are not worth sending to a worker.
        fit, _ = super().fit(estimate, tested, operator.call)
        if self._helmert is None:
            return fit, None
        columns = estimate.parameters.find(self._helmert.keys(self.outline.owner))
        found = estimate.values[columns], estimate.cofactors(columns)
        return fit, self._helmert.about_geocentre(*found)

    @property
    def _by_date(self) -> bool:
        return self.model.is_kinematic and self.outline.is_by_date

    @cached
    def _own_parts(self) -> list[NormalEquations]:
        """The leaves on the input's own parameters, with its weight."""
        systems = [each.by_date[0] if self._by_date else each.system for each in self.leaves]
        systems = [linear_leaf(self.model, each, self.outline) for each in systems]
        return [each.scaled(1 / self.factor) for each in systems]

    @cached
    def _own(self) -> NormalEquations:
        """Eliminated points stay so, unless the model gives them further terms."""
        if self.model.is_kinematic or self.model.helmert:
            return replace(stack(self._own_parts), name=self.name)
        return self.root.normals(self._own_parts) if self.rejected else self._normals

    @cached
    def _helmert(self) -> Helmert | None:
        """A series lies in the frame itself."""
        motions = None if self.outline.in_frame else self.model.helmert
        return helmert_for(self._own, motions) if motions else None

    @cached
    def _substitutions(self) -> list[Substitution | None]:
        return [
            self._substitution(each, lost, self._helmert)
            for each in self._own_parts
            for lost in [self.model.lost(each.parameters, self.outline, self.rejected)]
        ]

    @cached
    def _parts(self) -> list[NormalEquations]:
        """The leaves on the solution's parameters."""
        pairs = zip(self._own_parts, self._substitutions, strict=True)
        return [self._centred(change.apply(own)) if change else own for own, change in pairs]

    @cached
    def _normals(self) -> NormalEquations:
        if self.unchanged and self.factor == 1 and not any(self._substitutions):
            return self.unchanged
        total = self.root.normals(self._parts)
        total = replace(total, has_datum=True) if self.outline.is_series else total
        total = self.store(total) if self.store else total
        sites = self.model.sites(self.outline, list(self.rejected))
        return total.described(self.name, self.outline.origins, sites)

    def _centred(self, part: NormalEquations) -> NormalEquations:
        """Linearised parts are added about the one solution, wherever the model puts their own."""
        if self.about is None or part.linearisation is None:
            return part
        parameters, values = self.about
        columns = parameters.find(part.parameters)
        return part.moved(np.where(columns >= 0, values[columns], part.apriori))

    def _values(self, index: int, estimate: Estimate) -> tuple[Ints, Floats]:
        """For a leaf's own parameters: the column that each one mainly is, and their values."""
        change = self._substitutions[index]
        columns = estimate.parameters.find((change or self._own_parts[index]).parameters)
        if change is None:
            return columns, estimate.values[columns]
        offset = deformation(self.model, self._own_parts[index].parameters, self.outline)
        return columns[change.columns[:, 0]], change.values(estimate.values[columns]) + offset


def leaves_of(system: NormalEquations) -> tuple[list[Leaf], Block]:
    """Take a stored system apart. It must hold its observations."""
    leaves: list[Leaf] = []

    def block(own: NormalEquations, eliminated: pa.StringArray) -> Block:
        below = [block(each.system, each.eliminated_points) for each in own.reductions]
        found = [leaf for each in own.observed if (leaf := Leaf.within(own, each))]
        leaves.extend(found)
        return Block(range(len(leaves) - len(found), len(leaves)), below, eliminated)

    return leaves, block(system, NO_NAMES)
