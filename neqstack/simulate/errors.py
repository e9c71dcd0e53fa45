"""Errors that an adjustment gives back exactly, after Durand and others (2022).

They are (i) random and not zero, (ii) leave the estimate at the truth, (iii) give a variance
factor of 1, and (iv) pass Baarda's test. The paper draws them from a dense basis of the residuals'
space. Here random errors e are projected into it, as e − A·Q·AᵀP·e, which is one sparse solve.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.datum.definition import Control, Datum, choose_datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.solve import solve
from neqstack.errors import InputError, UnsolvableError
from neqstack.network.differences import Differences
from neqstack.network.kinds import HEIGHT, POSITION
from neqstack.network.links import Links
from neqstack.network.source import Source
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations
from neqstack.normals.linearise import linearise
from neqstack.normals.motions import translations
from neqstack.normals.tree import Tree
from neqstack.quality.reliability import CRITICAL_W, Tested, examine

EXACT_DECIMALS = 10  # of m and gon, with which a file keeps the four conditions
_PASSING_W = CRITICAL_W - 0.01  # so that no rounding tips a test
_CLIPPED_W = 3.0  # well inside, because the next projection undoes a part of each clip
_MOST_ROUNDS = 200


def exact_errors(
    normals: NormalEquations, datum: Datum, random: np.random.Generator
) -> list[Floats]:
    """(m, k) errors for each batch of clusters of equations that are linearised at the truth."""
    estimate = solve(Tree(normals), datum)
    if estimate.dof < 1:
        raise InputError("Exact errors need a network with redundancy, and this one has none.")
    batches = examine(estimate)  # the denominator of w depends on the design alone
    errors = [
        _times(
            np.linalg.cholesky(each.clusters.covariance),
            random.standard_normal(each.residual.shape),
        )
        for each in batches
    ]
    clippers = [_Clipper(each) for each in batches]
    for _ in range(_MOST_ROUNDS):
        errors = _scaled(_projected(errors, batches, estimate), batches, estimate.dof)
        clips = [clipper.clip(each) for clipper, each in zip(clippers, errors, strict=True)]
        if not any(each.any() for each in clips):
            return errors
        errors = [each - clip for each, clip in zip(errors, clips, strict=True)]
    raise UnsolvableError("No exact errors were found that pass Baarda's test. Try another seed.")


def exact_link_errors(
    names: pa.StringArray, start: Ints, end: Ints, covariance: Floats, random: np.random.Generator
) -> Floats:
    """(m, k) errors of levelled sections (k = 1) or baselines (k = 3), under a minimal datum."""
    start, end = start.astype(np.int32), end.astype(np.int32)
    links = Links(Source("simulation"), names, start, end, np.arange(len(start)), {})
    kinds, parts = (HEIGHT, ("dh",)) if covariance.shape[1] == 1 else (POSITION, ("dx", "dy", "dz"))
    # The model is linear, so a truth of zero has the same design as any other.
    zeros = np.zeros(covariance.shape[:2])
    equations = linearise([Differences(links, kinds, parts, zeros, covariance)])
    normals = assemble(equations, translations(equations.parameters), equations.apriori)
    free = choose_datum(normals.parameters, normals.given, Control(name="free"))
    return exact_errors(normals, free, random)[0]


class _Clipper:
    """Brings the rejected w of one batch back towards the region of acceptance."""

    def __init__(self, batch: Tested) -> None:
        self.weight, self.root = batch.clusters.weight, np.sqrt(batch.gradient_cofactor)
        self.gain, self.excess = np.ones(self.root.shape), np.zeros(self.root.shape)

    def clip(self, errors: Floats) -> Floats:
        """What to take from errors that are their own residuals. Zero where the test passes."""
        w = _times(self.weight, errors) / np.where(self.root > 0, self.root, np.inf)
        excess = np.where(np.abs(w) > _PASSING_W, w - np.sign(w) * _CLIPPED_W, 0.0)
        # Only the share r of a clip survives the projection, so a w that stays out is clipped
        # twice as hard. One that has swung to the other side is clipped half as hard.
        self.gain = np.where(excess == 0, 1.0, self.gain * 2.0 ** np.sign(excess * self.excess))
        self.excess = excess
        # A change of δ in component i moves (P·e)ᵢ by Pᵢᵢ·δ, with or without correlation.
        return np.asarray(self.gain * excess * self.root / np.einsum("mii->mi", self.weight))


def _projected(errors: list[Floats], batches: Sequence[Tested], estimate: Estimate) -> list[Floats]:
    """Condition (ii): less the part that the unknowns would absorb, so that AᵀP·e = 0."""
    rhs = np.zeros(len(estimate.values))
    for each, batch in zip(errors, batches, strict=True):
        clusters = batch.clusters
        terms = _times(clusters.design.transpose(0, 2, 1), _times(clusters.weight, each))
        rhs += np.bincount(batch.columns[clusters.columns].ravel(), terms.ravel(), len(rhs))
    shift = estimate.times(rhs[:, None])[:, 0]
    return [
        each - batch.clusters.apply(shift[batch.columns])
        for each, batch in zip(errors, batches, strict=True)
    ]


def _scaled(errors: list[Floats], batches: Sequence[Tested], dof: int) -> list[Floats]:
    """Condition (iii): eᵀP·e = dof."""
    square_sum = sum(
        np.vdot(each, _times(batch.clusters.weight, each))
        for each, batch in zip(errors, batches, strict=True)
    )
    return [each * np.sqrt(dof / square_sum) for each in errors]


def _times(matrices: np.ndarray, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))
