"""`--robust`: Huber's estimate."""

import numpy as np
from scipy.special import chdtr, chdtrc

from neqstack.arrays import Floats, Mask
from neqstack.datum.estimate import Estimate, Residuals
from neqstack.estimation.adjustment import Adjustment
from neqstack.notices import notify
from neqstack.quality.reliability import Tested
from neqstack.quality.snooping import Components

MOST_STEPS = 200
_SETTLED = 1e-3


def huber(adjustment: Adjustment, limit: float, eligible: Mask | None = None) -> Floats:
    """Reweight until the weight of each observation past the limit is limit/|w| of its own.

    w is the present residual over its sigma in least squares. Against the observation's own
    sigma, a blunder in a line of little redundancy would never be noticed.
    Gives the shares that are left to the observations with less weight.
    """
    first = adjustment.tested
    start = Components(first).joined("factor")
    share = np.ones(len(start))
    for _ in range(MOST_STEPS):
        sizes = [_size(each, now) for each, now in zip(first, adjustment.residuals, strict=True)]
        wanted = limit / np.concatenate(sizes).clip(limit)
        wanted = wanted if eligible is None else np.where(eligible, wanted, 1.0)
        if np.abs(wanted / share - 1).max() < _SETTLED:
            break
        share = wanted
        adjustment.reweight(start * share)
    else:
        notify(f"The robust weights have not settled in {MOST_STEPS} steps.")
    return share[share < 1]


def robust_variance_factor(estimate: Estimate, limit: float) -> float:
    """From residuals cut off at the limit, so that a blunder's size does not enter the sigmas.

    The divisor is what cutting off leaves of a standard normal variance. What a solution among the
    inputs adds to vᵀPv counts in full.
    """
    whole = sum(np.vdot(each.residual, each.gradient) for each in estimate.residuals)
    cut = sum(
        np.vdot(each.clusters.factor * each.residual, each.gradient) for each in estimate.residuals
    )
    left = chdtr(3, limit**2) + limit**2 * chdtrc(1, limit**2)
    return float((cut / left + estimate.vtpv - whole) / estimate.dof)


def _size(tested: Tested, now: Residuals) -> Floats:
    """The largest |w| of each component's vector, on the weights of `tested`."""
    gradient = np.einsum("mij,mj->mi", tested.clusters.weight, now.residual)
    size = np.abs(gradient) / np.sqrt(
        np.where(tested.gradient_cofactor > 0, tested.gradient_cofactor, np.inf)
    )
    vector = tested.clusters.vectors
    firsts = np.flatnonzero(np.diff(vector, prepend=-1))
    return np.asarray(np.maximum.reduceat(size, firsts, axis=1)[:, vector].ravel())
