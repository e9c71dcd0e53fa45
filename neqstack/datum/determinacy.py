"""Whether a solution that rounding has let through is really determined."""

import numpy as np

from neqstack.arrays import Mask
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.errors import UnsolvableError
from neqstack.geodesy.ellipsoid import local_axes, to_geodetic
from neqstack.geodesy.frames import plane_axes
from neqstack.network.kinds import LOCAL, POSITION
from neqstack.normals import triangles

_MOST_NAMED = 3
_COMPASS = ("north-south", "north-east to south-west", "east-west", "north-west to south-east")
_UNDETERMINED = 1e13  # a variance this many times what the point's own observations give


def require_determined(estimate: Estimate) -> None:
    """Rounding can let a pivot pass that should be zero. Its variance then gives it away."""
    parameters, tree = estimate.parameters, estimate.system.tree
    coordinates = parameters.of_kind(tuple(COMPONENTS))
    diagonal = tree.spread(triangles.diagonal_of(tree.top.matrix))
    for block in tree.blocks:
        own = triangles.diagonal_of(block.system.matrix)
        diagonal[block.columns] = np.maximum(diagonal[block.columns], own)
    weight = np.zeros(len(parameters.names))
    np.maximum.at(weight, parameters.point, coordinates * diagonal)
    anchored = estimate.variances - estimate.update.diagonal()
    loose = coordinates & (anchored * weight[parameters.point].clip(max=1e8) > _UNDETERMINED)
    if loose.any():
        raise UnsolvableError(
            f"The observations do not determine {parameters.name_some(loose)}: "
            f"{weakness(estimate, loose)}. Add observations or control there."
        )


def weakness(estimate: Estimate, chosen: Mask) -> str:
    """The weakest of these parameters' points, each with its largest sigma and its direction."""
    parameters, linearisation = estimate.parameters, estimate.system.top.linearisation
    kinds = POSITION if parameters.of_kind(POSITION).any() else LOCAL
    largest = np.zeros(len(parameters.names))
    np.maximum.at(
        largest, parameters.point, estimate.variances * (chosen & parameters.of_kind(kinds))
    )
    found, by_point = [], parameters.columns_by_point(kinds)
    for point in np.argsort(-largest)[: min(np.count_nonzero(largest), _MOST_NAMED)]:
        columns = by_point[point]
        variances, vectors = np.linalg.eigh(estimate.cofactors(columns[columns >= 0]))
        if kinds == POSITION:
            axes = local_axes(*to_geodetic(estimate.values[columns][None])[:2])[0]
        else:
            axes = plane_axes(linearisation.frame if linearisation else "en")
        east, north, up = axes[:, columns >= 0] @ vectors[:, -1]
        azimuth = round(np.degrees(np.arctan2(east, north))) % 180
        along = f"along the azimuth {azimuth}° ({_COMPASS[round(azimuth / 45) % 4]})"
        direction = "in height" if abs(up) > np.hypot(east, north) else along
        name = parameters.names[point].as_py()
        found.append(f"{name} is weak {direction}, with a sigma of {variances[-1] ** 0.5:.3g} m")
    return "; ".join(found)
