"""Iterative data snooping, with one solve for each removal and no new factorisation.

Removing component j is the same as giving it an unknown error of its own. With M = P·Q_v·P and its
column m = M·e_j, that takes P·v to P·v − m·(P·v)_j/m_j, and M to M − m·mᵀ/m_j. The column costs one
solve. It also gives the correlation m_i/√(M_ii·M_jj) of every other test with this one, and where
that is ±1 the two observations cannot be told apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from neqstack.arrays import Floats, Ints, Mask, for_kernel
from neqstack.background import in_background
from neqstack.datum.estimate import Estimate
from neqstack.jit import kernel
from neqstack.linalg.parallel import blas_threads
from neqstack.quality.reliability import Tested

_ALIKE = 0.9998  # a squared correlation from which two tests are one
_CLOSE, _MARGIN = 0.8, 4.0  # a rival's squared correlation, and its distance in w²
_GROSS = 20.0  # a |w| after which a network is linearised anew
LEAST_VARIANCE = 1e-8  # a variance factor below which the residuals are rounding
_MOST_REMOVALS = 300  # components in one round, which keeps a column for each
_WORTH_A_THREAD = 1_000_000  # entries of the kept columns
_MOST_ENTRIES = 80_000_000


class Components:
    """All observed components in one row, in the order of their clusters."""

    def __init__(self, tested: Sequence[Tested]) -> None:
        self.tested = tested
        self.starts = np.cumsum([0, *(each.residual.size for each in tested)])

    def joined(self, name: str) -> Floats:
        """One statistic of all components."""
        return np.concatenate([getattr(each, name).ravel() for each in self.tested])

    def split(self, values: Floats) -> list[Floats]:
        """The opposite of `joined`."""
        parts = np.split(values, self.starts[1:-1])
        return [
            part.reshape(each.residual.shape) for part, each in zip(parts, self.tested, strict=True)
        ]

    def locate(self, index: int) -> tuple[Tested, int, int]:
        """A component's batch, its cluster there, and its place in the cluster."""
        batch = int(np.searchsorted(self.starts, index, side="right")) - 1
        tested = self.tested[batch]
        row, place = divmod(int(index - self.starts[batch]), tested.residual.shape[1])
        return tested, row, place

    def whole(self, indices: Ints) -> Ints:
        """These components with the others of their vectors."""
        found = []
        for tested, first, last in zip(self.tested, self.starts, self.starts[1:], strict=False):
            vector = tested.clusters.vectors
            row, place = np.divmod(
                indices[(indices >= first) & (indices < last)] - first, len(vector)
            )
            which, other = np.nonzero(vector[place, None] == vector)
            found.append(first + row[which] * len(vector) + other)
        return np.unique(np.concatenate(found))


@dataclass
class Blunder:
    """One observation that failed the test. A baseline goes as a whole."""

    worst: int  # the component with the largest |w|
    components: Ints  # of its observation, and of all that cannot be told from it
    w: Floats  # of those components, when it was found
    alike: bool  # there are such others
    rival: int | None  # another component that explains the misclosure almost as well
    error: float = 0.0  # observed minus true, of the worst component
    size: float = 0.0  # the errors' square sum, in units of their variance
    factor: float = 1.0  # on its weight, before it was rejected
    steps: list[int] = field(default_factory=list)


def limit_of_w(estimate: Estimate, limit: float, test: str) -> float:
    """The |w| at which this test reaches its limit."""
    if test == "w":
        return limit
    factor = estimate.variance_factor
    return np.inf if factor is None else limit * max(factor, LEAST_VARIANCE) ** 0.5


def snoop(
    estimate: Estimate,
    components: Components,
    limit: float,
    eligible: Mask | None = None,
    most: int = _MOST_REMOVALS,
    studentised: bool = False,
) -> list[Blunder]:
    """Remove the worst observation while its |w| exceeds the limit, for one round.

    Only the `eligible` components are tested, and the round ends once `most` are removed.
    If `studentised`, the limit is for τ, whose variance factor falls with each removal.
    The caller applies the removals and solves anew, which also clears any rounding.
    """
    gradient, cofactor = (
        components.joined("gradient"),
        components.joined("gradient_cofactor"),
    )
    capacity = min(_MOST_REMOVALS, max(_MOST_ENTRIES // len(gradient), 6))
    earlier = np.empty((capacity, len(gradient)))  # m/√m_j of each removal
    removed: list[int] = []
    pulls: list[float] = []
    blunders: list[Blunder] = []

    def column_of(index: int) -> Floats:
        kept = earlier[: len(removed)]
        if kept.size < _WORTH_A_THREAD:
            return _influence(estimate, components, index) - kept[:, index] @ kept
        with blas_threads(1), in_background(lambda: kept[:, index] @ kept) as taken:
            column = _influence(estimate, components, index)
            column -= taken()
        return column

    def largest() -> int:
        return _largest(gradient, cofactor if eligible is None else cofactor * eligible)

    def variance() -> float:
        if not studentised:
            return 1.0
        dof, vtpv = estimate.dof - len(removed), estimate.vtpv - float(np.dot(pulls, pulls))
        return max(vtpv / dof, LEAST_VARIANCE) if dof > 0 else np.inf

    worst = largest()
    most = min(most, capacity - 2)  # a baseline takes three
    while (
        len(removed) < most
        and worst >= 0
        and gradient[worst] ** 2 > limit**2 * variance() * cofactor[worst]
    ):
        column = column_of(worst)
        blunder = _identify(components, worst, column, gradient / variance() ** 0.5, cofactor)
        blunder.w *= variance() ** 0.5
        for index in sorted(components.whole(np.array([worst])).tolist(), key=lambda i: i != worst):
            if cofactor[index] > 0:
                column = column if index == worst else column_of(index)
                root = np.sqrt(cofactor[index])
                np.divide(column, root, out=earlier[len(removed)])
                pulls.append(gradient[index] / root)
                _remove(earlier[len(removed)], pulls[-1], gradient, cofactor)
                blunder.steps.append(len(removed))
                removed.append(index)
        cofactor[blunder.components] = 0.0
        blunders.append(blunder)
        if estimate.system.top.linearisation and np.abs(blunder.w).max() > _GROSS:
            break  # it has bent the network, and the other tests with it
        worst = largest()

    if blunders:  # the kept columns are the Cholesky factor of M among the removed
        factor = earlier[: len(removed), removed]
        errors = -solve_triangular(factor, np.array(pulls))
        for blunder in blunders:
            own = factor[np.ix_(blunder.steps, blunder.steps)]
            blunder.error = float(errors[blunder.steps[0]])
            blunder.size = float(np.sum((np.triu(own) @ errors[blunder.steps]) ** 2))
    return blunders


def _identify(
    components: Components, worst: int, column: Floats, gradient: Floats, cofactor: Floats
) -> Blunder:
    near = np.flatnonzero(column**2 > _CLOSE * cofactor[worst] * cofactor)
    near = near[cofactor[near] > 0]
    alike = column[near] ** 2 > _ALIKE * cofactor[worst] * cofactor[near]
    own = components.whole(np.array([worst]))
    members = components.whole(np.append(near[alike], worst))
    rivals = np.setdiff1d(near, members)
    squares = gradient[rivals] ** 2 / cofactor[rivals]
    close = squares.max(initial=-np.inf) > gradient[worst] ** 2 / cofactor[worst] - _MARGIN
    w = gradient[members] / np.sqrt(np.where(cofactor[members] > 0, cofactor[members], np.inf))
    rival = int(rivals[np.argmax(squares)]) if close else None
    return Blunder(worst, members, w, len(members) > len(own), rival)


def _influence(estimate: Estimate, components: Components, index: int) -> Floats:
    """A column of P·Q_v·P = P − P·A·Q·Aᵀ·P."""
    tested, row, place = components.locate(index)
    clusters = tested.clusters
    weights = clusters.weight[row, place]
    force = np.zeros((len(estimate.values), 1))
    design = clusters.design[row if len(clusters.design) > 1 else 0]
    force[tested.columns[clusters.columns[row]], 0] = -weights @ design
    # A motion that nothing senses changes no residual.
    pure = np.array_equal(estimate.conditions.active, estimate.conditions.unsensed)
    pure &= estimate.system.top.linearisation is None
    move = (estimate.system.solve(force) if pure else estimate.times(force))[:, 0]
    column = np.empty(components.starts[-1])
    for each, part in zip(components.tested, components.split(column), strict=True):
        own = each.clusters
        # Gathered first, because a loop that also computes waits for each cache miss in turn.
        moves = move.take(each.columns).take(own.columns)
        _weighted_effect(for_kernel(own.design), for_kernel(own.weight), moves, part)
    column[index - place : index - place + len(weights)] += weights
    return column


@kernel
def _weighted_effect(design: Floats, weight: Floats, moves: Floats, effect: Floats) -> None:
    """P·A times the (m, p) moves of each cluster's parameters."""
    _, size, width = design.shape
    change = np.empty(size)
    for cluster in range(len(moves)):
        own = cluster if len(design) > 1 else 0
        for i in range(size):
            total = 0.0
            for j in range(width):
                total += design[own, i, j] * moves[cluster, j]
            change[i] = total
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += weight[cluster, i, j] * change[j]
            effect[cluster, i] = total


@kernel
def _largest(gradient: Floats, cofactor: Floats) -> int:
    worst, square = -1, 0.0
    for index in range(len(gradient)):
        if gradient[index] ** 2 > square * cofactor[index] and cofactor[index] > 0:
            worst, square = index, gradient[index] ** 2 / cofactor[index]
    return worst


@kernel
def _remove(column: Floats, pull: float, gradient: Floats, cofactor: Floats) -> None:
    for index in range(len(gradient)):
        gradient[index] -= pull * column[index]
        rest = cofactor[index] - column[index] ** 2
        cofactor[index] = rest if rest > 1e-6 * cofactor[index] else 0.0
