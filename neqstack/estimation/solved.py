"""A subnetwork that holds a solution. Its observations are its stations' positions."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError
from neqstack.estimation.model.helmert import helmert_for
from neqstack.estimation.model.segments import Segment
from neqstack.estimation.subnetwork import Prepared, Subnetwork
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved(Subnetwork):
    """Its equations may wait on disk, so nothing that is made from them is kept."""

    fetch: Callable[[], NormalEquations]
    is_linear: bool = True

    def normals(self) -> NormalEquations:
        system, substitution, _ = self.prepared(list(self.rejected))
        if substitution is None:
            return system
        sites = self.model.sites(self.outline, list(self.rejected))
        return replace(substitution.apply(replace(system, observed=())), sites=sites)

    def prepared(self, rejected: Collection[Segment]) -> Prepared:
        whole = self.fetch().scaled(1 / self.factor)
        if whole.reductions and (rejected or self.model.is_kinematic):
            raise InputError(
                f"{self.name} has eliminated points beside equations without observations, so it "
                "can neither lose a station nor take velocities. Stack its own inputs instead."
            )
        system = self._without(whole, rejected)
        helmert = helmert_for(system, self.model.helmert) if self.model.helmert else None
        system = helmert.freed() if helmert else system
        substitution = self._substitution(system)
        if whole.observed and (substitution or not system.observed):
            notify(
                f"The single observations within {self.name} are not tested, because it cannot be "
                "assembled again from them alone. Stack its own inputs instead."
            )
        return Prepared(system, substitution, helmert)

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
