"""What the solution says of one input's own parameters: J·y, and J·Q·Jᵀ."""

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.datum.estimate import Estimate
from neqstack.estimation.model.helmert import MOST_DENSE
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.placement import Placement
from neqstack.normals.substitution import Substitution
from neqstack.quality.own_solution import is_by_station

_MOST_SOLVED = 40_000_000  # entries in the columns of Q that are solved for one input
_STATIONS_AT_ONCE = 20_000


def combined_values(
    system: NormalEquations, substitution: Substitution | None, estimate: Estimate
) -> Floats:
    """NaN where the solution lacks a parameter."""
    columns = estimate.parameters.find((substitution or system).parameters)
    values = np.where(columns >= 0, estimate.values[columns], np.nan)
    return substitution.values(values) if substitution else values


def combined_cofactors(
    system: NormalEquations, substitution: Substitution | None, estimate: Estimate
) -> Floats | None:
    """Whole, or each position's block where nothing ties them. None if that costs too much.

    A full input was added into N, so the selected inverse holds all that it needs.
    """
    change = substitution or Substitution.identity(system.parameters)
    columns = estimate.parameters.find(change.parameters) % len(estimate.values)
    if not (is_full := triangles.is_full(system.matrix)):
        if is_by_station(system):
            return _by_station(system, columns[change.columns], change.factors, estimate)
        if len(system.parameters) > MOST_DENSE:
            return None
    if is_full or estimate.is_dense:
        found = estimate.on_pattern(Placement.of(columns[change.columns], change.factors))
        if found is not None:
            return found
    if len(columns) * len(estimate.values) > _MOST_SOLVED and estimate.corrected is None:
        return None
    return np.ascontiguousarray(change.values(change.values(estimate.cofactors(columns)).T))


def _by_station(
    system: NormalEquations, columns: Ints, factors: Floats, estimate: Estimate
) -> Floats:
    own = system.parameters.stations(system.parameters.coordinates()[0])[1]
    blocks = []
    for rows in np.split(own, range(_STATIONS_AT_ONCE, len(own), _STATIONS_AT_ONCE)):
        whole = estimate.near_cofactors(columns[rows].reshape(len(rows), -1))
        whole = whole.reshape(len(rows), *factors[rows].shape[1:] * 2)
        blocks.append(np.einsum("sia,siajb,sjb->sij", factors[rows], whole, factors[rows]))
    return np.concatenate(blocks)
