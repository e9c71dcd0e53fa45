"""Stations that move: x(t) = x₀ + (t − t₀)·v."""

from typing import TYPE_CHECKING

import numpy as np

from neqstack.arrays import Mask
from neqstack.estimation.model.segments import Placed
from neqstack.geodesy.epochs import years_between
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.normals.parameters import Parameters, Quantity
from neqstack.normals.substitution import Term

if TYPE_CHECKING:
    from neqstack.estimation.model.model import Model


def velocity_terms(model: "Model", keys: Parameters, placed: Placed, shared: Mask) -> list[Term]:
    """For the `shared` positions among an input's keys."""
    if not model.velocities:
        return []

    def rate(position: Quantity, segment: int) -> Quantity:
        return Quantity(VELOCITY[POSITION.index(position.kind)], segment)

    years = np.where(shared, years_between(model.epoch, placed.epoch), 0.0)
    return [Term(keys.rekeyed(shared, rate, placed.velocity_segment), years)]
