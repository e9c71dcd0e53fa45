"""The CPC and SPPC estimators as Tokos applied them to levelling.

With N = Σλ·q·qᵀ, the correction is Σω·q·qᵀ·b and its cofactor matrix Σω²·λ·q·qᵀ, over the λ that
are not zero. Least squares has ω = 1/λ. These two trust the a priori values where λ is below 1:

    CPC:   ω = 1/λ, or 1 below 1.        SPPC:  ω = (λ − 1 + θ)/λ², or θ below 1.
"""

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations

MOST_BIASED = 5_000  # parameters; the eigendecomposition is dense


def require_small(parameters: int) -> None:
    """Refuse a network too large for a dense eigendecomposition."""
    if parameters > MOST_BIASED:
        raise InputError(
            f"CPC and SPPC need a dense eigendecomposition, which is limited to {MOST_BIASED:,} "
            f"unknowns. This network has {parameters:,}. --datum free stays sparse."
        )


def biased_estimate(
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
