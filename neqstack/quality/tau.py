"""Pope's test, for weights whose scale is not to be trusted: τ = w/σ̂, with σ̂² = vᵀPv/dof."""

import numpy as np
from scipy.special import ndtr, stdtrit

from neqstack.arrays import Floats
from neqstack.quality.reliability import CRITICAL_W

_MEDIAN_W = 0.6745  # of |w| where the sigmas are right
_TOO_SMALL = 1.5  # sigmas that are this many times too small give 28 times the false alarms
_FEWEST_DOF = 20


def critical_tau(dof: float) -> float | None:
    """At the significance of w. It follows from Student's t, and never exceeds √dof."""
    if dof < 2:
        return None
    t = -float(stdtrit(dof - 1, ndtr(-CRITICAL_W)))
    return float(t * np.sqrt(dof / (dof - 1 + t**2)))


def is_high_throughout(w: Floats, vtpv: float, dof: float) -> bool:
    """Whether the bulk of the residuals outgrows its sigmas, and no single blunder is the cause."""
    if dof < _FEWEST_DOF or vtpv < _TOO_SMALL**2 * dof:
        return False
    size = np.abs(w[np.isfinite(w)])
    if not len(size) or size.max() ** 2 > vtpv / 2:
        return False
    return bool(np.median(size) > _TOO_SMALL * _MEDIAN_W)
