"""When Gauss-Newton has converged, and when it has failed."""

import numpy as np

from neqstack.arrays import Floats
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.errors import UnsolvableError
from neqstack.normals import triangles

MOST_ITERATIONS = 50
CONVERGED = 1e-5  # m; what such a step leaves is of the order of its square
_ROUNDING = 1e-5  # of a sigma: rounding in the misclosures moves a whole network by up to this
_ASTRAY = 1e8  # m
_UNDETERMINED = 1e13  # a variance this many times what the point's own observations give


class Iteration:
    """The steps of one run of Gauss-Newton."""

    def __init__(self) -> None:
        self.steps = 0
        self._last = ""

    def has_converged(self, estimate: Estimate, start: Floats) -> bool:
        """Judge a step. `start` is where each parameter was linearised, or NaN if it is linear."""
        parameters = estimate.parameters
        counts = parameters.of_kind(tuple(COMPONENTS)) & ~np.isnan(start)
        step = np.where(counts, np.abs(estimate.values - start), 0.0)
        self.steps += 1
        if (
            step < np.maximum(CONVERGED, _ROUNDING * np.sqrt(estimate.update.diagonal().clip(0)))
        ).all():
            require_determined(estimate)
            return True
        moving = ~(step < np.nanmax(step, initial=0) / 10)
        self._last = f"{parameters.name_some(moving)} still moved by {step.max():.3g} m"
        if not step.max() < _ASTRAY or self.steps == MOST_ITERATIONS:
            raise self._divergence()
        return False

    def blame(self, error: UnsolvableError) -> UnsolvableError:
        """A geometry that was sound at the start has been spoilt by the iteration."""
        return error if self.steps < 2 else self._divergence()

    def _divergence(self) -> UnsolvableError:
        return UnsolvableError(
            f"The iteration diverges: after {self.steps} steps {self._last}. Check their "
            "approximate coordinates, and whether their observations determine them or hold a "
            "gross error."
        )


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
