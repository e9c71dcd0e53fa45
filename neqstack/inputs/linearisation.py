"""Stored surveys, checked against the job and brought to one linearisation point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.estimation.observed import Observed
from neqstack.estimation.solved import Solved
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.network.ground import gathered, on_geoid
from neqstack.network.names import name_some
from neqstack.network.points import Points
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import unite
from neqstack.normals.stack import within_reach

_SAME_GEOID, _SAME_DEFLECTION = 1e-5, 1e-8  # m and radians


def reconciled(subnetworks: Sequence[Subnetwork]) -> list[Subnetwork]:
    """About common values, if only an earlier iteration has parted them.

    A solution is linearised at its result, but remembers the approximate values that it was built
    with. Inputs that disagree in those too are returned as they are, for the sum to refuse.
    """
    fixed = [each for each in subnetworks if isinstance(each, Solved) and not each.is_linear]
    surveys = [each for each in subnetworks if each.fieldwork]
    if not surveys or len(fixed + surveys) < 2:
        return list(subnetworks)
    systems = [each.normals() for each in (*surveys, *fixed)]
    if within_reach(systems) or not within_reach(
        [replace(s, apriori=_as_built(s)) for s in systems]
    ):
        return list(subnetworks)
    # Outer systems first: those within a reduction take their junction from them.
    nested = [inner for each in systems for inner in each.nested()]
    parameters, places = unite([each.parameters for each in nested])
    values = np.empty(len(parameters))
    for system, place in reversed(list(zip(nested, places, strict=True))):
        values[place] = _as_built(system)
    # What cannot be linearised again stays, so the others come to it, shifted as a whole.
    move = np.full(len(parameters), np.nan)
    for system in reversed(systems[len(surveys) :]):
        place = parameters.find(system.parameters)
        move[place] = system.apriori - values[place]
    known = np.isfinite(move)
    total = np.bincount(parameters.quantity, np.where(known, move, 0.0))
    mean = total / np.bincount(parameters.quantity, known).clip(1)
    values += np.where(known, move, mean[parameters.quantity])
    return [
        each.moved_to(parameters, values) if isinstance(each, Observed) and each.fieldwork else each
        for each in subnetworks
    ]


def _as_built(system: NormalEquations) -> Floats:
    return np.where(np.isnan(system.given), system.apriori, system.given)


def refuse_other_geoid(subnetwork: Subnetwork, tables: Sequence[Points]) -> None:
    """The geoid and the deflections are part of the observations' model, which `build` settles."""
    for each in subnetwork.fieldwork:
        names, ground = each.names, each.ground
        differs = np.abs(gathered(tables, names, "geoid") - ground.geoid) > _SAME_GEOID
        differs &= on_geoid(each.tables, len(names))
        tilt = gathered(tables, names, "deflection", 2) - ground.deflection
        differs |= (np.abs(tilt) > _SAME_DEFLECTION).any(axis=1)
        if differs.any():
            raise InputError(
                f"{subnetwork.name} was built with other geoid heights or deflections at "
                f"{name_some(names.filter(differs))} than are given now. Give their table to "
                "`build` too."
            )
