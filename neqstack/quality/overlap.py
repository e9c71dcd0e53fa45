"""The covariance of a stack whose inputs share stations over the same time.

Stacking takes the inputs for independent, but a shared station brings the same errors to each.
Let its error over that time be z, with unit covariance once scaled by its weight W. Then input k
has the right-hand side R_k·z, with

    R_k = W^½·(W^-½·N_k·W^-½)^½,  so that  R_k·R_kᵀ = N_k.

The sum of simultaneous inputs has the covariance R·Rᵀ with R = ΣR_k, which exceeds their N by
X = R·Rᵀ − ΣN_k. The solution's true covariance is Q + Q·X·Q, and vᵀPv expects dof − tr(Q·X).

A station's W is the mean of the inputs' diagonal blocks, each divided by 1 − 1/n_k for the share
that differencing among n_k stations takes. For an ideal GNSS session R_k is N_k·W^-½, and the
covariance is Q·N·W⁻¹·N·Q. The root keeps each input's own covariance exact where it is not ideal.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints
from neqstack.geodesy.epochs import Epochs
from neqstack.network.names import find_names
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.overlap import Overlap
from neqstack.normals.parameters import Parameters, unite


def simultaneous(start: Epochs, end: Epochs) -> Ints:
    """Number the groups of spans that share more than half of the shorter one's time.

    So the days of a week stay apart, also where their arcs reach some hours into each other.
    """
    group = np.empty(len(start), dtype=np.int64)
    number, first, last = -1, start.min(), start.min()
    for index in np.lexsort([-(end - start), start]):
        shared = min(last, end[index]) - start[index]
        if number < 0 or 2 * shared <= min(last - first, end[index] - start[index]):
            number, first, last = number + 1, start[index], end[index]
        elif end[index] - start[index] > last - first:
            first, last = start[index], end[index]
        group[index] = number
    return group


def error_responses(systems: Sequence[NormalEquations]) -> list[tuple[Floats, Ints]]:
    """Each simultaneous system's R_k, and which of the group's errors z its columns stand for."""
    parameters, places = unite([each.parameters for each in systems])
    _, columns = parameters.stations(parameters.coordinates()[0])
    blocks = np.zeros((*columns.shape, columns.shape[1]))
    diagonal, uses = np.zeros((2, len(parameters)))
    station = np.zeros(len(parameters), dtype=np.int64)
    station[columns[:, 0]] = np.arange(len(columns))
    for system, place in zip(systems, places, strict=True):
        _, own = system.parameters.stations(parameters.coordinates()[0])
        count = np.bincount(system.piece[own[:, 0]])[system.piece[own[:, 0]]].clip(2)
        found = np.nan_to_num(triangles.blocks_at(system.matrix, own))
        blocks[station[place[own[:, 0]]]] += found / (1 - 1 / count)[:, None, None]
        diagonal[place] += triangles.diagonal_of(system.matrix)
        uses[place] += 1
    blocks /= uses[columns[:, 0], None, None]
    root, inverse_root = (_power(blocks, columns, diagonal / uses, p) for p in (0.5, -0.5))
    responses = []
    for system, place in zip(systems, places, strict=True):
        whiten = inverse_root[place][:, place]
        values, vectors = np.linalg.eigh(whiten @ (whiten @ triangles.to_dense(system.matrix)).T)
        # The root of a rounding error is no longer negligible.
        values[values < 1e-13 * values[-1]] = 0.0
        responses.append((root[place][:, place] @ ((vectors * np.sqrt(values)) @ vectors.T), place))
    return responses


def true_cofactors(formal: Floats, excess: Floats) -> Floats:
    """Q + Q·X·Q."""
    true = formal + formal @ excess @ formal
    return (true + true.T) / 2


def scaled_cofactors(formal: Floats, parameters: Parameters, overlap: Overlap) -> Floats:
    """Biagi and Caldera's Λ·Q·Λ, with Λ the root of how often a station is used at one time."""
    found = find_names(parameters.names, overlap.points)
    scale = np.sqrt(np.append(overlap.uses / overlap.occasions, 1.0))[found][parameters.point]
    return np.asarray(formal * np.outer(scale, scale))


def _power(blocks: Floats, columns: Ints, diagonal: Floats, exponent: float) -> csr_array:
    """W to a power: the stations' blocks, and the diagonal for any other parameter."""
    values, vectors = np.linalg.eigh(blocks)
    values = values.clip(1e-12 * values.max() + 1e-300) ** exponent
    powers = (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
    others = np.setdiff1d(np.arange(len(diagonal)), columns)
    rows = np.broadcast_to(columns[:, :, None], powers.shape)
    places = np.append(rows, others), np.append(rows.transpose(0, 2, 1), others)
    entries = np.append(powers, diagonal[others].clip(1e-300) ** exponent)
    return csr_array((entries, places), shape=(len(diagonal),) * 2)
