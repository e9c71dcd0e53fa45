"""When Gauss-Newton has converged, when it needs damping, and when it has failed."""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats
from neqstack.datum.definition import Datum
from neqstack.datum.determinacy import require_determined, weakness
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.errors import InputError, UnsolvableError
from neqstack.network.kinds import DETACHED
from neqstack.normals.parameters import Parameters
from neqstack.normals.tree import Tree

MOST_ITERATIONS = 50
CONVERGED = 1e-5  # m; what such a step leaves is of the order of its square
_ROUNDING = 1e-5  # of a sigma: rounding in the misclosures moves a whole network by up to this
_COORDINATES = [*COMPONENTS, *(DETACHED + kind for kind in COMPONENTS)]
_UNDAMPED = 3  # steps, within which a sound network converges
_LEAST_SHARE = 1e-3
_ASKEW = 0.3  # of the control's extent; a turn by this many radians is still found safely
_SUSPECT = 1.0  # m; an undetermined motion has a sigma, and so a step, of hundreds of metres
_ASTRAY = 1e8  # m


class Iteration:
    """The steps of one run of Gauss-Newton."""

    def __init__(self) -> None:
        self.steps = 0
        self._last: tuple[Estimate, Floats] | None = None  # with its steps
        # For each parameter: where it was linearised, its step before that, and the share taken.
        self._state: tuple[Parameters, Floats] | None = None

    def has_converged(self, estimate: Estimate, step: Floats) -> bool:
        """Judge how far each parameter lies from where it was linearised."""
        parameters = estimate.parameters
        counts = parameters.of_kind(_COORDINATES)
        step = np.where(counts, step, 0.0)
        self.steps += 1
        if (
            step < np.maximum(CONVERGED, _ROUNDING * np.sqrt(estimate.update.diagonal().clip(0)))
        ).all():
            require_determined(estimate)
            return True
        if self.steps == 1 and step.max() > _SUSPECT:
            # A step along an undetermined motion bends the network until it seems determined.
            require_determined(estimate)
        self._last = estimate, step
        if not step.max() < _ASTRAY or self.steps == MOST_ITERATIONS:
            raise self._divergence()
        return False

    def damped(self, estimate: Estimate) -> Estimate:
        """Where to linearise next. A point that swings to and fro takes only a share of its step.

        From its last two steps d₀ and d, Aitken's secant rule multiplies that share by
        d₀·(d₀ − d)/|d₀ − d|². Where the steps shrink well, it stays 1.
        """
        parameters, values = estimate.parameters, estimate.values
        if self.steps < _UNDAMPED:
            return estimate
        start, before, share = values, np.zeros(len(values)), np.ones(len(values))
        if self._state is not None:
            start, before, share = self._state[1][:, self._state[0].find(parameters)]
        step = values - start

        def dot(one: Floats, other: Floats) -> Floats:
            products = one * other * parameters.of_kind(_COORDINATES)
            return np.asarray(np.bincount(parameters.point, products)[parameters.point])

        swings = dot(step, before) < -dot(before, before) / 2
        change = dot(before - step, before - step)
        ratio = dot(before, before - step) / np.where(change > 0, change, np.inf)
        share = np.where(swings | (share < 1), share * np.where(ratio > 0, ratio, 2.0), 1.0)
        share = share.clip(_LEAST_SHARE, 1.0)
        values = start + share * step
        self._state = parameters, np.array([values, step, share])
        return replace(estimate, values=values)

    def blame(self, error: UnsolvableError) -> UnsolvableError:
        """A geometry that was sound at the start has been spoilt by the iteration."""
        return error if self.steps < 2 else self._divergence()

    def _divergence(self) -> UnsolvableError:
        assert self._last is not None
        estimate, step = self._last
        moving = ~(step < np.nanmax(step, initial=0) / 10)
        weak = weakness(estimate, moving) if np.isfinite(step).all() else ""
        return UnsolvableError(
            f"The iteration diverges: after {self.steps} steps "
            f"{estimate.parameters.name_some(moving)} still moved by {step.max():.3g} m. "
            f"{weak}{'. ' * bool(weak)}Check their approximate coordinates, and whether their "
            "observations determine them or hold a gross error."
        )


def refuse_askew(tree: Tree, datum: Datum) -> None:
    """From a network that is turned against its control, the iteration may end in a false shape."""
    assert tree.top.linearisation is not None
    apriori = tree.recover(tree.top.apriori, correct=False)
    bending = tree.top.piece[np.isfinite(tree.top.linearisation.reach)]
    rows = (datum.role > 0) & np.isfinite(datum.target) & np.isin(tree.piece, bending)
    piece = tree.piece[rows]
    _, group, count = np.unique(
        piece * len(tree.parameters.quantities) + tree.parameters.quantity[rows], False, True, True
    )

    def spread(values: Floats) -> Floats:
        centred = values[rows] - (np.bincount(group, values[rows]) / count)[group]
        return np.sqrt(np.bincount(piece, centred**2))

    if (askew := spread(datum.target - apriori) > _ASKEW * spread(apriori)).any():
        raise InputError(
            f"The control at {tree.parameters.name_some(np.flatnonzero(rows)[askew[piece]])} lies "
            "too differently from the approximate coordinates in the inputs. Give the control to "
            "`build` too. If one of these points is grossly wrong, leave it out with "
            "--datum-points."
        )
