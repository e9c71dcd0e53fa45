"""The CPC and SPPC estimators as Tokos applied them to levelling.

With N = Σλ·q·qᵀ, the correction is Σω·q·qᵀ·b and its cofactor matrix Σω²·λ·q·qᵀ, over the λ that
are not zero. Least squares has ω = 1/λ. These two trust the a priori values where λ is below 1:

    CPC:   ω = 1/λ, or 1 below 1.        SPPC:  ω = (λ − 1 + θ)/λ², or θ below 1.
"""

import numpy as np

from neqstack.arrays import Floats
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.reduce import restored
from neqstack.normals.tree import Tree
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions

MOST_BIASED = 5_000  # parameters; the eigendecomposition is dense


def require_suitable(tree: Tree, options: SolveOptions) -> None:
    """Refuse what these estimators are not defined for, or a dense eigendecomposition too large."""
    top, parameters = tree.top, len(tree.parameters)
    if top.linearisation or top.sites or options.helmert:
        raise InputError("--estimator takes levelling or baselines alone.")
    if options.datum not in (None, "free") or options.asks_for_sinex:
        raise InputError(f"--estimator {options.estimator} goes with --datum free, and no SINEX.")
    if parameters > MOST_BIASED:
        raise InputError(
            f"CPC and SPPC need a dense eigendecomposition, which is limited to {MOST_BIASED:,} "
            f"unknowns. This network has {parameters:,}. --datum free stays sparse."
        )


def biased(
    estimate: Estimate, normals: NormalEquations, options: SolveOptions, sigma_km: float
) -> Estimate:
    """CPC or SPPC in place of the free solution, whose statistics and tests stand."""
    normals = restored(normals)
    target = estimate.datum.target[estimate.parameters.find(normals.parameters)]
    given = np.where(np.isnan(target), normals.given, target)  # the job's values go first
    missing = np.isnan(given)
    if missing.any():
        notify(
            f"No approximate value is given for {normals.parameters.name_some(missing)}. Sums "
            "along a spanning tree stand in, and the biased result depends on them."
        )
    notify(
        f"{options.estimator} is biased towards the a priori values, and its sigmas leave that "
        "bias out. The residuals and tests are those of least squares."
    )
    assert options.estimator is not None
    # A piece that was built without values has its spanning tree anywhere. Bring it to the job's.
    adrift = (np.bincount(normals.piece, np.isfinite(normals.given)) == 0)[normals.piece]
    sums = normals.apriori + adrift * normals.free_shift(given - normals.apriori)
    system = normals.moved(np.where(missing, sums, given))
    unit_variance = (1e-3 * sigma_km) ** 2
    values, cofactors = _estimate(system, options.estimator, options.theta, unit_variance)
    own = normals.parameters.find(estimate.parameters)
    return estimate.reporting(values[own], cofactors[np.ix_(own, own)])


def _estimate(
    system: NormalEquations, name: str, theta: float, unit_variance: float
) -> tuple[Floats, Floats]:
    """Values and cofactors. λ is taken for weights that are 1 at the `unit_variance`."""
    defect = int(np.bitwise_count(motions.piece_bits(system.piece, system.free)).sum())
    values, vectors = np.linalg.eigh(unit_variance * triangles.to_dense(system.matrix))
    values, vectors = values[defect:], vectors[:, defect:]
    large = values.clip(1)
    gain = 1 / large if name == "cpc" else (large - 1 + theta) / large**2
    corrections = vectors @ (gain * (vectors.T @ (unit_variance * system.rhs)))
    return system.apriori + corrections, unit_variance * (vectors * gain**2 * values) @ vectors.T
