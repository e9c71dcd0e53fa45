"""One input of a job, as the loop sees it.

A subnetwork gives its normal equations at the present values and weights, and tests itself against
a solution. It is immutable: a new weight, rejection or linearisation gives a new one.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.datum.estimate import Estimate
from neqstack.estimation.model.helmert import Helmert, Transformation
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.segments import Segment
from neqstack.estimation.outline import Outline
from neqstack.network.fieldwork import Fieldwork
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import RATES
from neqstack.normals.observed import ObservationEquations, Screening
from neqstack.normals.reduce import eliminate
from neqstack.normals.substitution import Substitution
from neqstack.quality.inputs import InputFit, examine_input, with_rejected

_MOST_TESTED = 40_000_000  # entries in the columns of Q that the tests of one input may need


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

    def fit(self, estimate: Estimate, compared: bool) -> tuple[InputFit, Transformation | None]:
        """How it agrees with the solution. Its stations are tested if anything is `compared`."""
        prepared = self.prepared(list(self.rejected))
        values, cofactors = _combined(prepared, estimate, compared or bool(prepared.eliminated))
        placed = bool(estimate.conditions.excess or estimate.datum.constrained.any())
        fit = examine_input(
            replace(prepared.system, name=self.name),
            values,
            cofactors if compared else None,
            solvable=self.is_solvable,
            placed=placed,
            segments=self.model.segments(prepared.system.parameters, self.outline),
            epochs=self.model.epochs(prepared.system.parameters, self.outline),
        )
        if compared and 0 < estimate.dof <= estimate.conditions.excess:
            # Conditions beyond the defect strain an input, but check none of its stations.
            nothing = 0.0 * np.abs(fit.redundancy)
            fit = replace(fit, redundancy=nothing, gradient_cofactor=nothing)
        if self.rejected:
            whole = self.prepared([])
            everywhere, _ = _combined(whole, estimate, tests=False)
            own = whole.system.parameters
            kept = ~self.model.lost(own, self.outline, self.rejected)
            values_or_own = np.where(np.isnan(everywhere), whole.system.apriori, everywhere)
            segments, epochs = (
                self.model.segments(own, self.outline),
                self.model.epochs(own, self.outline),
            )
            offsets = examine_input(
                whole.system, values_or_own, None, kept, segments=segments, epochs=epochs
            )
            fit = with_rejected(fit, offsets, self.rejected)
        helmert = prepared.eliminated
        return fit, helmert.estimates(values, cofactors) if helmert else None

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


def _combined(prepared: Prepared, estimate: Estimate, tests: bool) -> tuple[Floats, Floats | None]:
    """The solution's values for an input's own parameters, and Q if that is affordable."""
    system, substitution, _ = prepared
    columns = estimate.parameters.find((substitution or system).parameters)
    values = np.where(columns >= 0, estimate.values[columns], np.nan)
    affordable = len(columns) * len(estimate.values) <= _MOST_TESTED or estimate.is_dense
    cofactors = estimate.cofactors(columns) if tests and affordable else None
    if substitution is None:
        return values, cofactors
    if cofactors is not None:
        cofactors = substitution.values(substitution.values(cofactors).T)
    return substitution.values(values), cofactors
