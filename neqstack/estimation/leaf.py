"""One set of observation equations, and the ways in which the loop changes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.caching import cached
from neqstack.errors import InputError
from neqstack.estimation.outline import dates_in
from neqstack.geodesy.epochs import EPOCH
from neqstack.network.kinds import POSITION
from neqstack.normals import motions
from neqstack.normals.assemble import assemble, reassembled
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import ObservationEquations, Screening
from neqstack.normals.parameters import Parameters, unite
from neqstack.normals.stations import are_differences

if TYPE_CHECKING:
    from neqstack.normals.nonlinear import SurveyModel


@dataclass(frozen=True, eq=False)
class Leaf:
    """A system that was assembled from one set of equations, and nothing else."""

    system: NormalEquations
    survey: "SurveyModel | None" = None  # which linearises them again
    linearised_at: Floats | None = None  # on the parameters of `by_date`, if those differ

    @classmethod
    def within(cls, system: NormalEquations, equations: ObservationEquations) -> "Leaf | None":
        """One of a stored system's sets, less any rows of the datum that it was solved under."""
        if equations.fieldwork is None:
            if (
                equations.observations == system.observations
                and equations.apriori is system.apriori
            ):
                return cls(replace(system, datum=None))
            own = system.parameters.find(equations.parameters)
            free = system.free[own].astype(np.uint16)
            if are_differences(equations.clusters, len(own)):
                free |= np.uint16(motions.translations(equations.parameters))
            return cls(replace(assemble(equations, 0, system.given[own]), free=free))
        if (fieldwork := equations.fieldwork.without_datum()) is None:
            return None
        from neqstack.normals.nonlinear import SurveyModel

        survey = SurveyModel.of(fieldwork)
        own = system.parameters.find(survey.parameters)
        screenings = [each.screening for each in equations.clusters]
        return cls(survey.normals(system.apriori[own], system.given[own], screenings), survey)

    @property
    def equations(self) -> ObservationEquations:
        """At the present values and weights."""
        return self.system.observed[0]

    def screened(self, screenings: Sequence[Screening | None]) -> "Leaf":
        """With one screening for each batch of clusters."""
        return replace(self, system=reassembled(self.system, self.equations.screened(screenings)))

    def relinearised(self, values: Floats, dated: bool = False) -> "Leaf":
        """About values for its parameters, or with `dated` for those of `by_date`."""
        if self.survey is None:
            return self
        still, moves = values, []
        if dated:
            by_date, column = self.by_date
            still = np.empty(len(self.system.parameters))
            still[column] = values
            moves = [(values - still[column])[c.columns] for c in by_date.observed[0].clusters]
        screenings = [each.screening for each in self.equations.clusters]
        equations = self.survey.equations(still, moves).screened(screenings)
        return Leaf(reassembled(self.system, equations), self.survey, values if dated else None)

    @cached
    def by_date(self) -> tuple[NormalEquations, Ints]:
        """With a position for each point and date, and the column from which each one came."""
        system, clusters = self.system, self.equations.clusters
        parameters = system.parameters
        if undated := [each.file for each in clusters if "date" not in each.labels]:
            raise InputError(
                f"{undated[0]} has no dates, which velocities and discontinuities need. Give it "
                "a date column, before any `build`."
            )
        dates = [np.repeat(dates_in(each.labels), each.columns.shape[1]) for each in clusters]
        distinct, date = np.unique(np.concatenate(dates).astype(EPOCH), return_inverse=True)
        texts = np.datetime_as_string(distinct).tolist()
        columns = np.concatenate([each.columns.ravel() for each in clusters])
        keys = Parameters(
            parameters.names,
            parameters.point[columns],
            parameters.quantities,
            parameters.quantity[columns],
        )
        keys = keys.rekeyed(keys.of_kind(POSITION), lambda q, n: q._replace(epoch=texts[n]), date)
        dated, (place,) = unite([keys])
        column = np.empty(len(dated), dtype=np.int32)
        column[place] = columns
        places = np.split(place, np.cumsum([each.columns.size for each in clusters])[:-1])
        moved = (
            replace(each, columns=own.reshape(each.columns.shape))
            for each, own in zip(clusters, places, strict=True)
        )
        equations = ObservationEquations(dated, self.equations.apriori[column], tuple(moved))
        linearisation = system.linearisation and system.linearisation.take(column)
        found = assemble(equations, 0, system.given[column])
        return replace(found, free=system.free[column], linearisation=linearisation), column


def holds_observations(system: NormalEquations) -> bool:
    """Whether a stored system can be made again from the observations that it carries.

    What came from SINEX or was eliminated for good has left none, and an overlap would be lost.
    """
    carried = sum(each.system.observations for each in system.reductions)
    carried += sum(each.observations for each in system.observed)
    renewable = system.linearisation is None or all(
        each.fieldwork or are_differences(each.clusters, len(each.parameters))
        for each in system.observed
    )
    return (
        bool(system.observed or system.reductions)
        and carried == system.observations
        and renewable
        and system.overlap is None
        and all(holds_observations(each.system) for each in system.reductions)
    )
