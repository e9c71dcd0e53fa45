"""Stations that relax after an earthquake: x(t) = x₀ + (t − t₀)·v + δ(t), with δ given.

It adds no unknown, so it is taken out of an input's own equations before the other terms apply.
"""

from typing import TYPE_CHECKING

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.estimation.outline import Outline
from neqstack.network.kinds import POSITION
from neqstack.network.post_seismic import Offsets
from neqstack.normals.equations import NormalEquations
from neqstack.normals.offsets import observed_less, solved_less, spread
from neqstack.normals.parameters import Parameters

if TYPE_CHECKING:
    from neqstack.estimation.model.model import Model


def is_linear(outline: Outline) -> Mask:
    """Which of an input's sites are no position at an instant, so that δ is not in them."""
    return np.asarray((outline.velocity_segments >= 0) | (outline.dated_sites.post_seismic != ""))


def linear_solution(model: "Model", system: NormalEquations, outline: Outline) -> NormalEquations:
    """A solution without the deformation, and with its variance."""
    found = _offsets(model, system.parameters, outline)
    return solved_less(system, *found) if found else system


def linear_leaf(model: "Model", system: NormalEquations, outline: Outline) -> NormalEquations:
    """The same for one set of observations."""
    found = _offsets(model, system.parameters, outline)
    return observed_less(system, *found) if found else system


def deformation(model: "Model", parameters: Parameters, outline: Outline) -> Floats | float:
    """δ on some parameters of an input."""
    found = _offsets(model, parameters, outline)
    return spread(len(parameters), *found) if found else 0.0


def _offsets(
    model: "Model", parameters: Parameters, outline: Outline
) -> tuple[Ints, Offsets] | None:
    if (models := model.post_seismic) is None:
        return None
    sites = outline.dated_sites
    if not len(models.acting(sites.point, sites.last)[0]):
        return None
    points, columns = parameters.stations(POSITION)
    site = sites.rows_of(parameters.names, points, parameters.segment[columns[:, 0]])
    instant = ~is_linear(outline)[site]
    site, columns = site[instant], columns[instant]
    epochs = model.epochs(parameters, outline)[columns[:, 0]]
    rows, station = models.acting(sites.point[site], epochs)
    return (columns[rows], models.geocentric(station, epochs[rows])) if len(rows) else None
