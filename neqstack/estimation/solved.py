"""A subnetwork that holds a solution. Its observations are its stations' positions."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from neqstack.arrays import Floats
from neqstack.caching import cached
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError
from neqstack.estimation.model.helmert import Helmert, helmert_for
from neqstack.estimation.model.post_seismic import linear_solution
from neqstack.estimation.model.segments import Segment
from neqstack.estimation.subnetwork import Prepared, Subnetwork
from neqstack.normals import triangles
from neqstack.normals.accumulate import Fetch, Summand
from neqstack.normals.equations import NormalEquations
from neqstack.normals.substitution import Substitution
from neqstack.notices import notify
from neqstack.quality.own_solution import OwnSolution


@dataclass(eq=False)
class _Ready:
    """What holds for any weight of an input, and so is found only once."""

    fetch: Fetch
    substitution: Substitution | None
    eliminated: Helmert | None
    summand: Summand | None
    own: list[OwnSolution | None]  # empty until it is first compared


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(Subnetwork):
    """Its matrices wait wherever `spool` puts them, so no more than a few are in memory."""

    fetch: Fetch
    spool: Callable[[NormalEquations], Fetch]
    is_linear: bool = True

    def normals(self) -> NormalEquations:
        return self._on_solution(*self.prepared(self.rejected)[:2])

    @property
    def summand(self) -> Summand | None:
        return self._ready.summand

    def prepared(self, rejected: Collection[Segment]) -> Prepared:
        if len(rejected) == len(self.rejected):
            ready = self._ready
            system, substitution, helmert = ready.fetch(), ready.substitution, ready.eliminated
        else:
            system, substitution, helmert = self._prepare(self.fetch(), rejected)
        weight = 1 / self.factor
        return Prepared(system.scaled(weight), substitution, helmert and helmert.scaled(weight))

    def reweighted(self, factor: float) -> Self:
        other = super().reweighted(factor)
        vars(other)["_ready"] = self._ready
        return other

    def require_within_reach(self, estimate: Estimate) -> None:
        """Linearised equations without their measurements hold only near their a priori values."""
        for system in () if self.is_linear else self.fetch().nested():
            if system.linearisation is None:
                continue
            columns = estimate.parameters.find(system.parameters)
            distance = np.where(columns >= 0, np.abs(estimate.values[columns] - system.apriori), 0)
            if (far := distance > system.linearisation.reach).any():
                raise InputError(
                    f"The solution lies up to {distance[far].max():.3f} m from the linearisation "
                    f"point of {self.name}, at {system.parameters.name_some(far)}, and that "
                    "input lacks the measurements to linearise again. Stack the files from "
                    "`build` in its place."
                )

    def _own_solution(
        self, system: NormalEquations, values: Floats, call: Callable[..., Any]
    ) -> OwnSolution | None:
        if not (known := self._ready.own):
            found = super()._own_solution(system, values, call)
            known.append(found and found.scaled(self.factor))
        return known[0] and known[0].scaled(1 / self.factor)

    @cached
    def _ready(self) -> _Ready:
        whole = self.fetch()
        system, substitution, helmert = self._prepare(whole, self.rejected)
        fetch, summand = self.fetch if system is whole else self.spool(system), None
        behind = system.reductions or system.observed or system.overlap or system.linearisation
        if triangles.is_full(system.matrix) and not behind:
            hollow = self._on_solution(system.hollow(), substitution)
            change = substitution or Substitution.identity(system.parameters)
            summand = Summand(hollow, fetch, change)
        return _Ready(fetch, substitution, helmert and helmert.hollow(), summand, [])

    def _prepare(self, whole: NormalEquations, rejected: Collection[Segment]) -> Prepared:
        if whole.reductions and (rejected or self.model.is_kinematic):
            raise InputError(
                f"{self.name} has eliminated points beside equations without observations, so it "
                "can neither lose a station nor take velocities. Stack its own inputs instead."
            )
        system = self._without(linear_solution(self.model, whole, self.outline), rejected)
        motions = None if self.outline.in_frame else self.model.helmert
        helmert = helmert_for(system, motions) if motions else None
        system = helmert.freed() if helmert else system
        substitution = self._substitution(system)
        if whole.observed and (substitution or not system.observed):
            notify(
                f"The single observations within {self.name} are not tested, because it cannot be "
                "assembled again from them alone. Stack its own inputs instead."
            )
        return Prepared(system, substitution, helmert)

    def _on_solution(
        self, system: NormalEquations, substitution: Substitution | None
    ) -> NormalEquations:
        if substitution is None:
            return system
        sites = self.model.sites(self.outline, list(self.rejected))
        return replace(substitution.apply(replace(system, observed=())), sites=sites)
