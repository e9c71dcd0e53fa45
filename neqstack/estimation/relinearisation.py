"""Normal equations made again from the measurements that they carry, about other values."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.given import COMPONENTS
from neqstack.errors import UnsolvableError
from neqstack.estimation.iteration import CONVERGED, MOST_ITERATIONS
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.names import NO_NAMES, name_some
from neqstack.normals import motions
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations
from neqstack.normals.nonlinear import SurveyModel
from neqstack.normals.observed import ObservationEquations
from neqstack.normals.parameters import Parameters, unite
from neqstack.normals.reduce import factor_of, reduce
from neqstack.normals.stack import stack, within_reach
from neqstack.normals.stations import are_differences


def is_renewable(system: NormalEquations) -> bool:
    """Whether it has measurements, and all else in it is linear and can be added again."""
    return _is_accounted_for(system) and any(each.fieldwork for each in _equations(system))


def fieldwork_of(system: NormalEquations) -> list[Fieldwork]:
    """All that lies in a system and in its reductions."""
    return [each.fieldwork for each in _equations(system) if each.fieldwork]


def linear_points(system: NormalEquations) -> pa.StringArray:
    """The points of a renewable system that are observed outside its fieldwork."""
    if system.linearisation is None:
        return pa.concat_arrays([system.points, system.eliminated_points])
    lists = [each.parameters.names for each in system.observed if not each.fieldwork]
    return pa.concat_arrays(
        [NO_NAMES, *lists, *(linear_points(r.system) for r in system.reductions)]
    )


def renewed(system: NormalEquations, parameters: Parameters, values: Floats) -> NormalEquations:
    """The same observations and reductions, linearised at these values, without rows of a datum.

    A parameter that is not among them keeps its a priori value.
    """
    if system.linearisation is None:
        return system
    parts = []
    for reduction in system.reductions:
        inner = renewed(reduction.system, parameters, values)
        junction = reduction.system.parameters.take(reduction.keep)
        parts.append(reduce(inner, junction.find(inner.parameters) >= 0))
    apriori = _looked_up(system.parameters, parameters, values, system.apriori)
    for equations in system.observed:
        if equations.fieldwork is None:
            given = system.given[system.parameters.find(equations.parameters)]
            parts.append(assemble(equations, motions.translations(equations.parameters), given))
        elif fieldwork := equations.fieldwork.without_datum():
            model = SurveyModel.of(fieldwork)
            own = system.parameters.find(model.parameters)
            screenings = [each.screening for each in equations.clusters]
            parts.append(model.normals(apriori[own], system.given[own], screenings))
    total = stack(parts)
    given = _looked_up(total.parameters, system.parameters, system.given, total.given)
    return replace(total, given=given, origins=system.origins, name=system.name)


def settled(system: NormalEquations, points: pa.StringArray) -> NormalEquations:
    """Linearised where its own observations put these points, with all others held as they are."""
    for _ in range(MOST_ITERATIONS):
        parameters = system.parameters
        held = ~parameters.at(points)
        step = factor_of(system, held).solve(system.rhs, np.zeros(np.count_nonzero(held)))
        if (np.abs(step[parameters.of_kind(tuple(COMPONENTS))]) < CONVERGED).all():
            return system
        system = renewed(system, parameters, system.apriori + step)
    raise UnsolvableError(
        f"The iteration diverges at {name_some(points)} in {system.name}. Check the observations "
        "there for a gross error or a wrong name."
    )


def reconciled(systems: Sequence[NormalEquations]) -> Sequence[NormalEquations]:
    """Non-linear systems about common values, if only an earlier iteration has parted them.

    A solution is linearised at its result, but remembers the approximate values that it was built
    with. Systems that disagree in those too are returned as they are, for `stack` to refuse.
    """
    if within_reach(systems):
        return systems
    if not within_reach([replace(each, apriori=_as_built(each)) for each in systems]):
        return systems
    # Outer systems first: those within a reduction take their junction from them.
    nested = [inner for each in systems for inner in _nested(each)]
    parameters, places = unite([each.parameters for each in nested])
    values = np.empty(len(parameters))
    for each, place in reversed(list(zip(nested, places, strict=True))):
        values[place] = _as_built(each)
    # What cannot be linearised again stays, so the others come to it, shifted as a whole.
    move = np.full(len(parameters), np.nan)
    for each in reversed([each for each in systems if not is_renewable(each)]):
        place = parameters.find(each.parameters)
        move[place] = each.apriori - values[place]
    known = np.isfinite(move)
    total = np.bincount(parameters.quantity, np.where(known, move, 0.0))
    mean = total / np.bincount(parameters.quantity, known).clip(1)
    values += np.where(known, move, mean[parameters.quantity])
    return [renewed(each, parameters, values) if is_renewable(each) else each for each in systems]


def _as_built(system: NormalEquations) -> Floats:
    return np.where(np.isnan(system.given), system.apriori, system.given)


def _nested(system: NormalEquations) -> Iterator[NormalEquations]:
    yield system
    for reduction in system.reductions:
        yield from _nested(reduction.system)


def _looked_up(wanted: Parameters, parameters: Parameters, values: Floats, rest: Floats) -> Floats:
    found = parameters.find(wanted)
    return np.where(found >= 0, values[found], rest)


def _equations(system: NormalEquations) -> Iterator[ObservationEquations]:
    for reduction in system.reductions:
        yield from _equations(reduction.system)
    yield from system.observed


def _is_accounted_for(system: NormalEquations) -> bool:
    """What came from SINEX, or was rescaled or eliminated for good, has left no observations."""
    if system.linearisation is None:
        return True
    count = sum(each.system.observations for each in system.reductions)
    count += sum(clusters.observations for each in system.observed for clusters in each.clusters)
    return (
        count == system.observations
        and system.overlap is None
        and all(_is_accounted_for(each.system) for each in system.reductions)
        and all(
            each.fieldwork or are_differences(each.clusters, len(each.parameters))
            for each in system.observed
        )
    )
