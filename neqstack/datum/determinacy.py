"""Whether a solution that rounding has let through is really determined."""

import numpy as np

from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.errors import UnsolvableError
from neqstack.normals import triangles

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
            f"The observations do not determine {parameters.name_some(loose)}. Add "
            "observations or control there."
        )
