"""A solution's datum as constraints that SINEX can state, and a reader can remove again.

At the estimate the observations still pull, with a force b that only the datum resists. Held
points and conditions resist along orthonormal directions G, so there b = G·λ. They become weights
w, and the a priori values are set back from the estimate by d, just far enough to pull as hard:

    N_c = G·diag(w)·Gᵀ,    d = G·(λ / w).

The constrained solution is then the estimate, however small w is. Coordinates are printed to 10 nm,
which is coarse beside d, so d is rounded first and w adjusted to give the same force.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack

from neqstack.arrays import Floats, Ints
from neqstack.datum.conditions import piece_combinations, piece_products
from neqstack.datum.estimate import Estimate
from neqstack.formats.sinex.equations.conditions import by_groups
from neqstack.network.kinds import POSITION, SEASONAL, VELOCITY
from neqstack.network.points import Role
from neqstack.normals import triangles
from neqstack.normals.tree import Tree

_DECIMALS = 8  # of a geocentric coordinate with fifteen digits
_TIGHT = 1e3  # times the weight of a well-determined coordinate: 3% of its sigma
_TIGHTEST = 8e6  # times the root of N's diagonal: beyond it the last digit shows in the force
_UNOBSERVED = 1e-6  # m⁻²: a weight below this is what rounding leaves of none
_MILLIMETRE = 1e-3  # stands in for the sigma of such a parameter
_NEIGHBOURS = 30  # the most constraints that are coupled to one another
_LEEWAY = 16  # the factor by which a weight may be lessened to suit the printed digits


@dataclass(frozen=True, eq=False)
class Removable:
    """Free normal equations about an estimate, and constraints under which it solves them."""

    values: Floats  # the estimate, as it will be printed
    apriori: Floats
    matrix: csc_array  # N, as its lower triangle
    rhs: Floats
    lpl: float
    weight: csr_array  # N_c of held and weighted parameters
    root: csr_array  # F, with N_c = F·Fᵀ for conditions
    variance: Floats  # the estimate's, or for a held parameter the least of its kind
    control: csr_array  # the part of `weight` that the solution has too
    directions: csc_array  # G
    firmness: csr_array  # the weights along G


def removable(estimate: Estimate) -> Removable:
    """The equations of all parameters, eliminated ones too, and the datum as weights."""
    matrix, rhs = _whole_system(estimate.system.tree, estimate.values)
    diagonal = triangles.diagonal_of(matrix)
    position = estimate.parameters.of_kind(POSITION)

    def printed(values: Floats) -> Floats:
        return np.where(position, values.round(_DECIMALS), values)

    control = _control_weights(estimate)
    misfit = np.where(control.diagonal() > 0, estimate.values - estimate.datum.target, 0.0)
    # What is left to correct is below the last bit of a coordinate, yet it shows in the force.
    rest = estimate.times((rhs - control @ misfit)[:, None])[:, 0]
    rhs = rhs - triangles.multiply(matrix, rest)
    misfit = np.where(control.diagonal() > 0, misfit + rest, 0.0)
    directions = _hard_directions(estimate)
    force, squares = directions.T @ rhs, directions.power(2)
    stiffness = squares.T @ diagonal
    averaged = 1 / squares.power(2).sum(axis=0)  # the points whose mean a condition holds
    small = _small_variance(estimate, diagonal)
    weight = _TIGHT / (squares.T @ small * averaged)
    rounded = (squares.T @ position > 0) & (stiffness > _UNOBSERVED)
    weight[rounded] = np.minimum(weight, _TIGHTEST * np.sqrt(stiffness.clip(0)) * averaged)[rounded]
    one_digit = np.abs(force) / np.sqrt(averaged) * 10**_DECIMALS  # the weight at which d is that
    weight = np.where(rounded & (one_digit > weight / _LEEWAY), one_digit.clip(max=weight), weight)

    values = printed(estimate.values)
    apriori = printed(values - misfit - directions @ (force / weight))
    piece = estimate.system.tree.piece[directions.indices[directions.indptr[:-1]]].astype(np.int64)
    held = np.arange(len(force)) < np.sum(estimate.datum.role == Role.FIXED)
    fitted = _fitted(weight, directions.T @ (values - apriori), force, 2 * piece + held)
    holding, conditions = directions[:, held], directions[:, ~held]
    return Removable(
        values,
        apriori,
        matrix,
        directions @ force + control @ misfit,
        max(estimate.vtpv - float(misfit @ (control @ misfit)), 0.0),
        csr_array(holding @ fitted[held][:, held] @ holding.T + control),
        csr_array(conditions @ by_groups(fitted[~held][:, ~held], np.linalg.cholesky)),
        np.maximum(estimate.variances, small),
        control,
        directions,
        fitted,
    )


def _whole_system(tree: Tree, values: Floats) -> tuple[csc_array, Floats]:
    """N, and b about these values. Each block puts back what its reduction took."""
    top = tree.top.moved(values[tree.top_columns])
    rhs = tree.spread(top.rhs)
    if not tree.levels:
        return top.matrix, rhs
    parts = [triangles.entries(top.matrix, tree.top_columns)]
    for block in tree.blocks:
        own = block.system.moved(values[block.columns]).rhs
        rhs[block.columns] += own
        rhs[block.junction] -= block.factor.reduce(own)[0]
        parts.append(triangles.entries(block.system.matrix, block.columns))
        parts.append(triangles.entries(-block.factor.schur, block.junction))
    return triangles.from_entries(len(values), parts), rhs


def _small_variance(estimate: Estimate, diagonal: Floats) -> Floats:
    """For each position the least variance of any that is not held, and so for velocities."""
    small = 1 / np.where(diagonal > _UNOBSERVED, diagonal, _MILLIMETRE**-2)
    for kinds in (POSITION, VELOCITY, SEASONAL):
        alike = estimate.parameters.of_kind(kinds)
        if (loose := alike & (estimate.variances > small / 10)).any():
            small[alike] = estimate.variances[loose].min()
    return small


def _fitted(weight: Floats, offset: Floats, force: Floats, piece: Ints) -> csr_array:
    """Weights near the given ones that turn the rounded offsets into just these forces.

    Each is scaled for itself where it can be. A force whose offset was rounded away is then
    coupled to its neighbours' offsets, by the update of BFGS, which keeps weights definite.
    """
    ratio = np.divide(force, weight * offset, out=np.ones(len(force)), where=offset != 0)
    weight = weight * np.where((ratio > 1 / 3) & (ratio < 3), ratio, 1.0)
    pull, rows = weight * offset, np.arange(len(force))
    group = np.unique(piece * len(rows) + rows // _NEIGHBOURS, return_inverse=True)[1]
    work, wanted = np.bincount(group, pull * offset), np.bincount(group, force * offset)
    missing = np.bincount(group, (force - pull) ** 2 / weight)
    rows = rows[((missing > 1e-12 * work) & (missing < work / 2))[group]]

    def outer(vector: Floats, divisor: np.ndarray) -> csr_array:
        values = vector[rows] / np.sqrt(divisor[group[rows]])
        columns = csr_array((values, (rows, group[rows])), shape=(len(force), len(work)))
        return csr_array(columns @ columns.T)

    return csr_array(diags_array(weight) - outer(pull, work) + outer(force, wanted))


def _control_weights(estimate: Estimate) -> csr_array:
    """The weights of weighted control, which are the last observations of the solved system."""
    tree, size = estimate.system.tree, len(estimate.values)
    weight = csr_array((size, size))
    for equations in estimate.system.top.observed[len(tree.top.observed) :]:
        for clusters in equations.clusters:
            columns: Ints = tree.top_columns[clusters.columns]
            width = columns.shape[1]
            places = np.repeat(columns, width, axis=1).ravel(), np.tile(columns, width).ravel()
            weight += csr_array((clusters.weight.ravel(), places), shape=(size, size))
    return weight


def _hard_directions(estimate: Estimate) -> csc_array:
    """G: a column for each held parameter, and for each condition of each piece."""
    role, piece, active = (
        estimate.datum.role,
        estimate.system.tree.piece,
        estimate.conditions.active,
    )
    held = eye_array(len(role), format="csc")[:, role == Role.FIXED]
    if not active.any():
        return csc_array(held)
    sums = estimate.conditions.directions * estimate.conditions.rows[:, None]
    gram = piece_products(piece, len(active), sums, sums) + np.eye(len(active.T)) * ~active[:, None]
    sums = piece_combinations(
        piece, sums, np.triu(np.linalg.inv(np.linalg.cholesky(gram).swapaxes(1, 2)))
    )
    rows, motion = np.nonzero(sums * active[piece])
    column = (np.cumsum(active) - 1).reshape(active.shape)[piece[rows], motion]
    conditions = csc_array((sums[rows, motion], (rows, column)), shape=(len(role), active.sum()))
    return csc_array(hstack([held, conditions]))
