"""The covariance under the constraints that a file states, from the cofactors of the solution.

M is N with the weighted control. The solution's Q holds the orthonormal directions G exactly, and
the file gives them the weights W. With E = G − Q·M·G, which is how the network follows them,

    C₁ = (M + G·W·Gᵀ)⁻¹ = Q + E·(GᵀM·E + W)⁻¹·Eᵀ.

The loose weights D act on the parameters R, and by Woodbury's identity

    C = (C₁⁻¹ + D)⁻¹ = C₁ − C₁[:, R]·(D⁻¹ + C₁[R, R])⁻¹·C₁[R, :].

Both terms are small beside Q, so neither costs a digit. Of rank r together, they take r·n numbers
and about r·n² operations. Where r nears n, as under a free datum, inverting anew takes less.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import coo_array, csr_array

from neqstack.arrays import Floats, Ints
from neqstack.datum.conditions import Update, impose, piece_combinations
from neqstack.datum.estimate import Estimate
from neqstack.errors import UnsolvableError
from neqstack.formats.sinex.equations import dense, symmetric
from neqstack.formats.sinex.equations.removable import Removable
from neqstack.formats.sinex.streaming import STRIP_ROWS
from neqstack.linalg import PivotError
from neqstack.normals import motions, triangles

MOST_RANK = 0.6  # of n: there the two ways take the same time, and the same memory


@dataclass(frozen=True, eq=False)
class Covariance:
    """B + Zᵀ·diag(sign)·Z, with the parameters in the order of `columns`."""

    columns: Ints
    base: symmetric.Gather  # B, on the parameters of the solution
    base_variances: Floats
    factor: Floats  # Z, (r, n)
    sign: Floats

    def variances(self) -> Floats:
        """The diagonal."""
        change = np.einsum("r,rn,rn->n", self.sign, self.factor, self.factor)
        return np.asarray(self.base_variances[self.columns] + change)

    def rows(self, rows: Ints, width: int) -> Floats:
        """The first elements of some rows."""
        found = self.base(self.columns[rows], self.columns[:width])
        if len(self.sign):
            found += (self.factor[:, rows].T * self.sign) @ self.factor[:, :width]
        return found


def covariance_of(estimate: Estimate, free: Removable, loose: Floats, columns: Ints) -> Covariance:
    """C under the weights of `free` and the loose ones, plus any correction for overlap."""
    rank = free.directions.shape[1] + np.count_nonzero(loose)
    way = _inverted if rank > MOST_RANK * len(columns) else _updated
    return way(estimate, free, loose, columns)


def _updated(estimate: Estimate, free: Removable, loose: Floats, columns: Ints) -> Covariance:
    chosen, hard = np.flatnonzero(loose[columns]), free.directions.shape[1]
    factor = np.empty((hard + len(chosen), len(columns)))
    softened, response = factor[:hard], factor[hard:]
    update = _exact_update(estimate)
    if hard:
        follow, stiffness = _following(estimate, update, free, columns, softened)
        directions = free.directions
        _divide(estimate, follow, stiffness, directions.indices[directions.indptr[:-1]])
    formal = _under(update, estimate, symmetric.of_formal_cofactors(estimate))
    for some in _strips(len(chosen)):
        response[some] = formal(columns[chosen[some]], columns)
        response[some] += softened[:, chosen[some]].T @ softened
    if len(chosen):
        inner = response.take(chosen, axis=1)
        inner[np.diag_indices(len(inner))] += 1 / loose[columns[chosen]]
        _divide(estimate, response, inner, columns[chosen])
    sign = np.repeat([1.0, -1.0], [hard, len(chosen)])
    base = _under(update, estimate, symmetric.of_cofactors(estimate))
    return Covariance(columns, base, estimate.variances, factor, sign)


def _exact_update(estimate: Estimate) -> Update:
    """The conditions' term of Q, with rotation and scale as N itself leaves them free.

    The solver takes those from the coordinates, which is right to about 10⁻⁷. That does for sigmas,
    but not for a covariance from which the constraints are to be removed.
    """
    system, conditions = estimate.system, estimate.conditions
    shifts = np.uint16(motions.translations(estimate.parameters)) >> conditions.bits & 1 > 0
    if system.top.linearisation is not None or not (conditions.unsensed & ~shifts).any():
        return estimate.update
    conditions = replace(conditions, unsensed=conditions.unsensed & shifts)
    solution = np.zeros(len(system.top.rhs)), estimate.values
    return impose(system.tree, system.top, conditions, estimate.datum, *solution, system.solve)[3]


def _under(update: Update, estimate: Estimate, gather: symmetric.Gather) -> symmetric.Gather:
    """The cofactors with this term in place of the estimate's own."""
    if update is estimate.update:
        return gather
    both, piece = (update, estimate.update), update.piece
    new, old = (piece_combinations(piece, each.basis, each.inverse) for each in both)
    left, right = np.hstack([new, -old]), np.hstack([each.basis for each in both])

    def changed(rows: Ints, columns: Ints) -> Floats:
        change = left[rows] @ right[columns].T
        return gather(rows, columns) + change * (piece[rows, None] == piece[columns])

    return changed


def _following(
    estimate: Estimate, update: Update, free: Removable, columns: Ints, follow: Floats
) -> tuple[Floats, Floats]:
    """Fill `follow` with Eᵀ. Gives it, and GᵀM·E + W."""
    normals, everything = symmetric.of_triangle(free.matrix), np.arange(len(columns))
    stiffness = free.firmness.toarray(order="C")
    for some in _strips(len(follow)):
        directions = csr_array(free.directions[:, some].T)
        force, involved = (directions @ free.control).toarray(), np.unique(directions.indices)
        for rows in (involved[each] for each in _strips(len(involved))):
            force += directions[:, rows].toarray() @ normals(rows, everything)
        sides = np.ascontiguousarray(force.T)
        moves = directions.toarray() - (estimate.system.solve(sides) + update.times(sides)).T
        follow[some] = moves[:, columns]
        # One triangle serves: that of the directions which are done.
        stiffness[: some.stop, some] += follow[: some.stop] @ force[:, columns].T
    return follow, stiffness


def _divide(estimate: Estimate, rows: Floats, inner: Floats, parameters: Ints) -> None:
    """Overwrite `rows` with L⁻¹·rows. L·Lᵀ is `inner`, whose upper triangle is read and lost."""
    try:
        lower = dense.factorise(inner).T
    except PivotError as error:
        raise _ill_conditioned(estimate, parameters[error.columns]) from None
    for some in _strips(len(rows)):  # as matrix products, and with no copy of all rows
        rest = rows[some] - lower[some, : some.start] @ rows[: some.start]
        rows[some] = solve_triangular(lower[some, some], rest, lower=True, check_finite=False)


def _inverted(estimate: Estimate, free: Removable, loose: Floats, columns: Ints) -> Covariance:
    size, weight = len(columns), coo_array(free.weight)
    matrix, everything = triangles.to_dense(free.matrix), np.arange(size)
    np.add.at(matrix, (weight.row, weight.col), weight.data)
    for some in _strips(size):
        matrix[some] += symmetric.product(free.root[some], free.root)
    matrix[everything, everything] += loose
    try:
        dense.invert(matrix)
    except PivotError as error:
        raise _ill_conditioned(estimate, error.columns) from None
    if estimate.corrected is not None:
        formal = symmetric.of_formal_cofactors(estimate)
        for some in _strips(size):
            matrix[some] += estimate.corrected[some] - formal(everything[some], everything)
    nothing = np.zeros((0, size)), np.zeros(0)
    return Covariance(columns, symmetric.of_square(matrix), matrix.diagonal(), *nothing)


def _strips(size: int) -> Iterator[slice]:
    return (slice(first, min(first + STRIP_ROWS, size)) for first in range(0, size, STRIP_ROWS))


def _ill_conditioned(estimate: Estimate, columns: Ints) -> UnsolvableError:
    return UnsolvableError(
        f"The covariance of {estimate.parameters.name_some(columns)} is too ill-conditioned for "
        "SINEX. Write normal equations instead."
    )
