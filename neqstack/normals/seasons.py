"""The seasonal terms among some parameters, and the motions of their four fields.

A motion that is free at every epoch can follow any course in time. So the bit that says that its
rate is free stands for its four waves too, and they need no bits of their own.
"""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.network.kinds import PHASE_EPOCH, POSITION, SEASONAL, VELOCITY, WAVES
from neqstack.normals import motions
from neqstack.normals.motions import RATES, Motion
from neqstack.normals.parameters import Parameters

_ALL_RATES = int(Motion.TRS) << RATES | int(Motion.TURN_RATE)


def has_seasons(parameters: Parameters) -> bool:
    """Whether any may be a seasonal term. This does not look at each parameter."""
    return any(q.kind in SEASONAL and q.epoch == PHASE_EPOCH for q in parameters.quantities)


def seasonal_sets(parameters: Parameters) -> tuple[Ints, Ints]:
    """The point and the (s, 12) columns of each whole set, in a solution with velocities."""
    if not (has_seasons(parameters) and parameters.of_kind(VELOCITY).any()):
        return np.empty(0, np.int32), np.empty((0, len(SEASONAL)), np.int32)
    points, columns = parameters.stations(SEASONAL)
    in_phase = np.array([each.epoch == PHASE_EPOCH for each in parameters.quantities])
    chosen = in_phase[parameters.quantity[columns]].all(axis=1)
    return points[chosen], columns[chosen]


def is_seasonal(parameters: Parameters) -> Mask:
    """Which parameters are in those sets."""
    chosen = np.zeros(len(parameters), dtype=bool)
    chosen[seasonal_sets(parameters)[1]] = True
    return chosen


def free_waves(parameters: Parameters, piece: Ints, free: Ints) -> Ints:
    """The `free` rates of each piece whose waves are free too. A bare station senses them."""
    bare = parameters.of_kind(POSITION) & ~np.isin(parameters.point, seasonal_sets(parameters)[0])
    return np.where(np.bincount(piece, bare, len(free)) > 0, 0, free & np.uint16(_ALL_RATES))


def wave_directions(
    parameters: Parameters, values: Floats, piece: Ints, each: Ints
) -> tuple[Floats, Ints]:
    """For each wave, a column for each rate among the pieces' motions; and that rate's bit."""
    rates, columns = each & np.uint16(_ALL_RATES), []
    for wave in WAVES:
        names = dict.fromkeys(VELOCITY, "") | dict(zip(wave, VELOCITY, strict=True))
        as_rates = tuple(q._replace(kind=names.get(q.kind, q.kind)) for q in parameters.quantities)
        columns.append(
            motions.directions(replace(parameters, quantities=as_rates), values, piece, rates)
        )
    return np.hstack(columns), np.array(motions.bits_of(rates) * len(WAVES), dtype=np.uint16)
