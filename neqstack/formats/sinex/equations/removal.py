"""Free normal equations from constrained ones.

W is the inverse of the printed covariance, N_c the constraints' weights, and d the estimate less
the a priori value. About the estimate, the observations pull just as hard as the constraints:

    N = W − N_c,    b = N_c·d.

A printed covariance Q is wrong by ε·Q, with ε its rounding, and so its inverse by about
ε·W·diag(Q)·W. Where that hides what the observations say, the constraints have to stay.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix
from neqstack.formats.sinex.equations import dense
from neqstack.formats.sinex.equations.constraints import Constraints
from neqstack.formats.sinex.equations.defect import Defect, find_defect
from neqstack.formats.sinex.equations.freedom import Trial, clean, pieces_of
from neqstack.formats.sinex.equations.keys import Keyed
from neqstack.linalg import PivotError
from neqstack.normals.memory import require_memory

MOST_DENSE = 30_000  # parameters of a full matrix, in or out
_COPIES = 4  # of it, at the height of a removal
VALUE_ROUNDING = 1e-15  # relative, of a coordinate of fifteen digits
_CLEAR = 100  # information counts where it is this many times the rounding
_HARMLESS = 1e-4  # of N's diagonal: so much stiffness may be lost in declaring a motion free
_MOST_BIAS = 0.3  # in sigmas: how far the rounding of an estimate may move the free solution
_SLACK = 1e-10  # of N's diagonal: how far below zero rounding may push an eigenvalue


@dataclass(frozen=True, eq=False)
class Weights:
    """A normal matrix, and how it was printed."""

    matrix: Floats  # dense; or (n,), a diagonal above zero, whose constraints are diagonal too
    variance: Floats  # the diagonal of the covariance that was inverted; zero for INFO
    rounding: float


@dataclass(frozen=True, eq=False)
class Freed:
    """Normal equations, clean of the motions that are exactly free."""

    matrix: Floats  # dense, or its diagonal
    rhs: Floats
    defect: Defect
    anchors: Ints  # one for each free motion
    rounding: float
    waves: Ints = field(default_factory=lambda: np.zeros(0, np.int32))  # anchors of seasonal ones

    def solution(self) -> Floats:
        """A solution of N·x = b. Raises PivotError if N is clearly indefinite."""
        if self.matrix.ndim == 1:
            return self.rhs / self.matrix
        diagonal = np.abs(self.matrix.diagonal())
        added = max(_SLACK, 10 * self.rounding) * diagonal + (diagonal == 0)
        anchors = np.append(self.anchors, self.waves)
        added[anchors] += diagonal[anchors]
        factor = self.matrix.copy()
        factor[np.diag_indices(len(factor))] += added
        dense.factorise(factor)
        step = dense.solve(factor, self.rhs)
        return step + dense.solve(factor, self.rhs - self.matrix @ step)


def on_parameters(
    printed: Matrix, keyed: Keyed, constraints: Constraints, stated: Defect | None, place: str
) -> Floats:
    """A printed matrix in the order of the parameters. A diagonal stays one where it can."""
    values, size = printed.values, len(keyed.rows)
    if values.ndim == 1:
        uncoupled = len(np.unique(constraints.group)) == size
        if stated is None and uncoupled and (values > 0).all():
            return values[keyed.rows]
    if size > MOST_DENSE:
        raise InputError(
            f"{place}: the matrix has {size:,} parameters, and the limit is {MOST_DENSE:,} unless "
            "it is a covariance of small blocks, or its diagonal is above zero and its "
            "constraints are uncorrelated. Split the solution."
        )
    require_memory((_COPIES - 1) * 8 * size**2, size)
    return dense.take(values, keyed.rows)


def as_given(
    keyed: Keyed, values: Floats, weights: Weights, rhs: Floats, stated: Defect | None = None
) -> Freed:
    """Equations from which nothing is to be removed. The matrix is cleaned in place."""
    matrix, defect = weights.matrix, stated
    if matrix.ndim == 1:  # it senses every motion
        none = Defect(np.zeros(len(rhs), np.int32), np.zeros(len(rhs), np.uint16))
        return Freed(matrix, rhs, none, np.zeros(0, np.int32), weights.rounding)
    if defect is None:
        trial = Trial.of(keyed.parameters, values, pieces_of(matrix, keyed.parameters))
        response = matrix @ trial.directions
        noise = _noise(trial, response, matrix.diagonal(), weights.variance, weights.rounding)
        defect = find_defect(keyed.parameters, values, matrix, trial, noise)
    basis, anchors = defect.basis(keyed.parameters, values)
    rhs = rhs if defect.linearisation else clean(matrix, rhs, basis, None)
    waves = defect.wave_anchors(keyed.parameters, values)
    return Freed(matrix, rhs, defect, anchors, weights.rounding, waves)


def remove(
    keyed: Keyed, weights: Weights, constraints: Constraints, stated: Defect | None
) -> tuple[Freed, Floats, Mask] | None:
    """Remove all constraints that can be removed, or return None if none can.

    Returns the equations about the estimate, their solution, and the parameters that were freed.
    """
    removable = constraints.acting & ~_drowned(keyed, weights, constraints)
    of_stations = constraints.whole_groups(keyed.at_station)
    choices = [removable]
    if (removable & of_stations).any() and (removable & ~of_stations).any():
        choices += [removable & of_stations, removable & ~of_stations]
    for chosen in choices:
        defect = stated if chosen[constraints.acting].all() else None
        freed = _without(keyed, weights, constraints, chosen, defect) if chosen.any() else None
        if freed is not None:
            try:
                return freed, freed.solution(), chosen
            except PivotError:
                continue
    return None


def _drowned(keyed: Keyed, weights: Weights, constraints: Constraints) -> Mask:
    """The parameters whose constraint is so tight that rounding hides their observations."""
    total, tight = dense.diagonal(weights.matrix), constraints.weight.diagonal()
    observed = total - tight
    noise = weights.rounding * total + constraints.rounding * tight
    force = tight * VALUE_ROUNDING * np.abs(keyed.vector.value)
    hidden = (observed < _CLEAR * noise) | (force > _MOST_BIAS * np.sqrt(observed.clip(0)))
    return constraints.whole_groups(hidden & (tight > 0) | constraints.singular)


def _without(
    keyed: Keyed, weights: Weights, constraints: Constraints, chosen: Mask, stated: Defect | None
) -> Freed | None:
    """The equations less the chosen constraints, or None if rounding hides one of the motions."""
    removed, values = constraints.on(chosen), keyed.vector.value
    rhs = removed @ np.nan_to_num(values - constraints.values)
    if weights.matrix.ndim == 1:
        return as_given(keyed, values, replace(weights, matrix=plus(weights.matrix, -removed)), rhs)
    trial = Trial.of(keyed.parameters, values, pieces_of(weights.matrix, keyed.parameters))
    total, tight = weights.matrix.diagonal(), removed.diagonal()
    response, share = weights.matrix @ trial.directions, removed @ trial.directions
    noise = _noise(trial, response, total, weights.variance, weights.rounding)
    noise += _noise(trial, share, tight, constraints.variance, constraints.rounding)
    stiffness = trial.sums(trial.directions * (response - share))
    scale = trial.on_diagonal(total - tight)
    if ((noise > _HARMLESS * scale) & (stiffness < _CLEAR * noise)).any():
        return None
    matrix = plus(weights.matrix, -removed)
    defect = stated or find_defect(keyed.parameters, values, matrix, trial, noise)
    basis, anchors = defect.basis(keyed.parameters, values)
    rhs = rhs if defect.linearisation else clean(matrix, rhs, basis, removed)
    waves = defect.wave_anchors(keyed.parameters, values)
    return Freed(matrix, rhs, defect, anchors, weights.rounding, waves)


def plus(matrix: Floats, sparse: csr_array) -> Floats:
    """The sum of a dense and a sparse matrix, as a new array."""
    return np.ascontiguousarray((sparse.diagonal() if matrix.ndim == 1 else sparse) + matrix)


def _noise(
    trial: Trial, response: Floats, weight: Floats, variance: Floats, rounding: float
) -> Floats:
    """How much of each motion's stiffness may be due to the rounding of one printed matrix."""
    return rounding * (trial.sums(response**2 * variance[:, None]) + trial.on_diagonal(weight))
