"""One input of a job, as the loop sees it.

A subnetwork gives its normal equations at the present values and weights, and tests itself against
a solution. It is immutable: a new weight, rejection or linearisation gives a new one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.datum.estimate import Estimate
from neqstack.estimation.combined import combined_cofactors, combined_values
from neqstack.estimation.model.helmert import Helmert, Transformation
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.segments import Segment
from neqstack.estimation.outline import Outline
from neqstack.network.fieldwork import Fieldwork
from neqstack.normals.accumulate import Summand
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import RATES
from neqstack.normals.observed import ObservationEquations, Screening
from neqstack.normals.reduce import eliminate
from neqstack.normals.substitution import Substitution
from neqstack.quality.inputs import Compared, InputFit, Share, with_rejected
from neqstack.quality.own_solution import OwnSolution, bare, note_unsolvable


class Prepared(NamedTuple):
    """An input on its own parameters: weighted, less the stations that it does not share."""

    system: NormalEquations
    substitution: Substitution | None  # to the solution's parameters, if those are others
    eliminated: Helmert | None  # the transformation of which it has been freed


@dataclass(frozen=True, eq=False, kw_only=True)
class Subnetwork(ABC):
    """What the two kinds share: `Observed` holds observations, and `Solved` a solution."""

    outline: Outline
    model: Model = field(default_factory=Model)
    factor: float = 1.0  # by which its variances are multiplied
    rejected: Mapping[Segment, Floats] = field(default_factory=dict)  # with their w then
    is_tested: bool = True  # else it gets residuals, and nothing that needs its inverse

    @property
    def name(self) -> str:
        """What messages and results call it."""
        return self.outline.name

    @abstractmethod
    def normals(self) -> NormalEquations:
        """Its part of the sum, on the solution's parameters."""

    @abstractmethod
    def prepared(self, rejected: Collection[Segment]) -> Prepared:
        """What is compared with the solution, less these segments."""

    @property
    def summand(self) -> Summand | None:
        """The same as `normals` at unit weight, if that can be added in place."""
        return None

    @property
    def equations(self) -> Sequence[ObservationEquations]:
        """Those in `normals` whose observations can be rejected or reweighted one by one."""
        return ()

    @property
    def fieldwork(self) -> Sequence[Fieldwork]:
        """The measurements from which it is linearised again."""
        return ()

    @property
    def linear_points(self) -> pa.StringArray:
        """The points that something else than its fieldwork determines."""
        return self.outline.all_points

    @property
    def is_solvable(self) -> bool:
        """False if it leaves the height or the place of some point unobserved."""
        return True

    def screened(self, screenings: Sequence[Screening]) -> Self:
        """With one screening for each batch of clusters in `equations`."""
        return self

    def relinearised(self, estimate: Estimate) -> Self:
        """About this solution."""
        return self

    def add_steps(self, estimate: Estimate, steps: Floats) -> None:  # noqa: B027
        """Raise `steps` to how far each parameter lies from where it was linearised here."""

    def reweighted(self, factor: float) -> Self:
        """With this factor on its variances."""
        return replace(self, factor=factor)

    def share(self, estimate: Estimate, call: Callable[..., Any]) -> Share:
        """Its part in vᵀPv and in the redundancy. `call` has the heavy steps done."""
        return self._compared(self.prepared(self.rejected), estimate, True, call).share()

    def fit(
        self, estimate: Estimate, tested: bool, call: Callable[..., Any]
    ) -> tuple[InputFit, Transformation | None]:
        """How it agrees with the solution. Without being `tested`, it gets residuals alone."""
        prepared = self.prepared(self.rejected)
        tested, helmert = tested and self.is_tested, prepared.eliminated
        compared = self._compared(prepared, estimate, tested or bool(helmert), call)
        system, cofactors = compared.system, compared.cofactors
        if not tested:
            compared = replace(compared, cofactors=None)
        fit = call(Compared.fit, compared, *self.model.places(system.parameters, self.outline))
        if tested and 0 < estimate.dof <= estimate.conditions.excess:
            # Conditions beyond the defect strain an input, but check none of its stations.
            nothing = 0.0 * np.abs(fit.redundancy)
            fit = replace(fit, redundancy=nothing, gradient_cofactor=nothing)
        return fit, helmert.estimates(system.apriori, cofactors) if helmert else None

    def with_offsets(self, fit: InputFit, estimate: Estimate) -> InputFit:
        """Its fit, with rows for how far the rejected segments lie from the solution."""
        if not self.rejected:
            return fit
        system, substitution, _ = self.prepared([])
        values = combined_values(system, substitution, estimate)
        values = np.where(np.isnan(values), system.apriori, values)
        kept = ~self.model.lost(system.parameters, self.outline, self.rejected)
        own = OwnSolution.of(system, values, kept, with_cofactors=True)
        offsets = Compared(system.moved(values), own, None, True).fit(
            *self.model.places(system.parameters, self.outline)
        )
        return with_rejected(fit, offsets, self.rejected)

    def _compared(
        self, prepared: Prepared, estimate: Estimate, with_cofactors: bool, call: Callable[..., Any]
    ) -> Compared:
        system, substitution, _ = prepared
        values = combined_values(system, substitution, estimate)
        cofactors = combined_cofactors(system, substitution, estimate) if with_cofactors else None
        system = replace(bare(system), name=self.name).moved(values)
        placed = bool(estimate.conditions.excess or estimate.datum.constrained.any())
        return Compared(system, self._own_solution(system, values, call), cofactors, placed)

    def _own_solution(
        self, system: NormalEquations, values: Floats, call: Callable[..., Any]
    ) -> OwnSolution | None:
        if not self.is_solvable:
            note_unsolvable(self.name)
            return None
        own: OwnSolution | None = call(OwnSolution.of, system, values, True, self.is_tested)
        return own

    def _without(self, system: NormalEquations, rejected: Collection[Segment]) -> NormalEquations:
        """Pre-eliminate these segments, and what the model cannot take."""
        absent = self.model.unshared(system.parameters, self.outline)
        return eliminate(
            system, ~(absent | self.model.lost(system.parameters, self.outline, rejected))
        )

    def _substitution(
        self, part: NormalEquations, detached: Mask | None = None, helmert: Helmert | None = None
    ) -> Substitution | None:
        """The model's map for any part of this input. None where that changes nothing."""
        detached = np.zeros(len(part.parameters), dtype=bool) if detached is None else detached
        if not (self.model.is_kinematic or detached.any() or helmert):
            return None
        terms = self.model.terms(part.parameters, self.outline, detached)
        if helmert is None:
            return Substitution.of(terms)
        return Substitution.of(
            terms + helmert.terms(part, self.outline.owner), self._frees(helmert)
        )

    def _frees(self, helmert: Helmert) -> int:
        """Against data of a single epoch, a transformation also takes up the rate of a motion."""
        once = self.model.velocities and len(np.unique(self.outline.dated_sites.mean)) == 1
        rates = helmert.motions << RATES if once and not self.outline.reference_epoch else 0
        return helmert.motions | rates
