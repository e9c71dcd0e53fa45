"""Stations that sway with the seasons: x(t) gains aₖ·cos 2πkt + bₖ·sin 2πkt, for k = 1 and 2.

A station has one set of these across all its breaks.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from neqstack.arrays import Floats, Mask
from neqstack.estimation.model.segments import Placed
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.network.kinds import PHASE_EPOCH, POSITION, WAVES
from neqstack.normals.parameters import Parameters, Quantity
from neqstack.normals.substitution import Term

if TYPE_CHECKING:
    from neqstack.estimation.model.model import Model


def waves_at(epochs: Epochs) -> Floats:
    """The (n, 4) factors of `WAVES` at n epochs."""
    phase = 2 * np.pi * years_between(np.datetime64(PHASE_EPOCH), epochs)
    return np.column_stack([wave(k * phase) for k in (1, 2) for wave in (np.cos, np.sin)])


def seasonal_terms(model: "Model", keys: Parameters, placed: Placed, shared: Mask) -> list[Term]:
    """For the `shared` positions among an input's keys. One with a velocity is free of seasons."""
    if model.seasonal is None:
        return []
    chosen = shared & ~placed.has_velocity & keys.at(model.seasonal)
    if not chosen.any():
        return []
    factors = np.where(chosen[:, None], waves_at(placed.epoch), 0.0)
    return [
        Term(keys.rekeyed(chosen, partial(_coefficient, wave)), factor)
        for wave, factor in zip(WAVES, factors.T, strict=True)
    ]


def _coefficient(wave: tuple[str, ...], position: Quantity, _: int) -> Quantity:
    return Quantity(wave[POSITION.index(position.kind)], 0, PHASE_EPOCH, "m")
