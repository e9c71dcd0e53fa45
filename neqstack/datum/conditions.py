"""Datum conditions Gᵀ·x = c, applied without filling the matrix.

A minimal set of anchors is held, which gives x₀ and Q₀. The solution is then x = y + H·t, where y
is zero at the anchors and H shows how the network follows them. With multipliers λ,

    y = x₀ − Q₀·G·λ,    ⎡ HᵀN·H     HᵀG    ⎤ ⎡t⎤   ⎡ Hᵀ(b − N·x₀) ⎤
                        ⎣  GᵀH    −GᵀQ₀·G  ⎦ ⎣λ⎦ = ⎣   c − Gᵀx₀   ⎦.

Call that small matrix S, and U = [H, −Q₀·G]. Then x = x₀ + U·(t, λ) and Q = Q₀ + U·S⁻¹·Uᵀ.

For a motion that nothing senses, H is the motion itself and N·H = 0: this is the S-transformation.
For a motion that is only weak, as translation in regional GNSS or on a curved Earth, the same
formulas give a real constraint. Pieces do not touch, so all share the same few columns and each has
its own S.

A motion that observed coordinates or weighted control settle, however loosely, is anchored in the
same way in a linearised network. It has no condition, so its t follows from HᵀN·H alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import Datum
from neqstack.datum.seasons import seasonal_conditions
from neqstack.datum.stiffness import from_observations
from neqstack.geodesy.ellipsoid import SEMI_MAJOR_M
from neqstack.jit import kernel
from neqstack.network.kinds import LOCAL, POSITION
from neqstack.network.points import Role
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.seasons import has_seasons, is_seasonal
from neqstack.normals.tree import Tree


@dataclass(frozen=True, eq=False)
class Conditions:
    """The k motions that conditions settle in each of the pieces."""

    directions: Floats  # (n, k), zero in a piece where the motion is not active
    active: Mask  # (pieces, k)
    unsensed: Mask  # (pieces, k): active, and a defect of the observations
    tied: Floats  # (n, j) further motions, which ties settle and which need no condition
    anchors: Ints  # (pieces, k + j) columns of the tree, or -1
    bits: Ints  # (k,) the motions; for a seasonal one, its rate
    unsettled: Mask  # (pieces,): the datum points there cannot sense all active motions
    rows: Mask  # (n,) the parameters over which the conditions sum
    waves: int = 0  # how many of the motions, the last ones, are seasonal

    @property
    def excess(self) -> int:
        """The number of conditions beyond the defect, which bend the network."""
        return int(self.active.sum() - self.unsensed.sum())

    @property
    def name(self) -> str | None:
        """T, TR, TRS and so on."""
        return motions.letters(self.bits.tolist()) or None


@dataclass(frozen=True, eq=False)
class Update:
    """The term U·S⁻¹·Uᵀ that takes Q₀ to Q."""

    piece: Ints
    basis: Floats  # U, (n, 2k)
    inverse: Floats  # S⁻¹, (pieces, 2k, 2k)

    def times(self, vectors: Floats) -> Floats:
        """The term times (n, c) vectors."""
        products = piece_products(self.piece, len(self.inverse), self.basis, vectors)
        return piece_combinations(self.piece, self.basis, self.inverse @ products)

    def diagonal(self) -> Floats:
        """What the term adds to each variance."""
        weighted = piece_combinations(self.piece, self.basis, self.inverse)
        return np.asarray((weighted * self.basis).sum(axis=1))

    def among(self, columns: Ints) -> Floats:
        """The term among some columns, dense."""
        piece, basis = self.piece[columns], self.basis[columns]
        term = piece_combinations(piece, basis, self.inverse) @ basis.T
        return term if len(self.inverse) == 1 else term * (piece[:, None] == piece)

    def added_to(self, cofactors: csc_array, columns: Ints) -> csc_array:
        """A block's selected inverse, with the term added in place."""
        if self.basis.size:
            piece, basis = self.piece[columns], self.basis[columns]
            triangles.add_products(cofactors, basis, piece_combinations(piece, basis, self.inverse))
        return cofactors


def find_conditions(tree: Tree, top: NormalEquations, datum: Datum) -> Conditions:
    """The motions that held and weighted control leave open, and anchors to hold them by."""
    parameters, piece = tree.parameters, tree.piece
    free = motions.piece_bits(tree.top.piece, top.free)
    pieces = len(free)
    curved = top.linearisation is not None
    asked = shifts = 0 if datum.defect_only else motions.translations(parameters)
    more = int(datum.conditions & ~motions.Motion.T)
    asked |= more | (more << motions.RATES if asked >> motions.RATES else 0)
    needy = ~datum.placed_pieces(piece, free)
    by_conditions = needy & (np.bincount(piece, datum.constrained) == 0)
    by_conditions &= np.bincount(piece, datum.role == Role.DATUM) > 0
    wanted = np.where(by_conditions, free | np.uint16(asked), free)
    bits = np.array(motions.bits_of(wanted), dtype=np.uint16)
    placed = curved or motions.turns(bits.tolist())
    apriori = tree.recover(top.apriori, correct=False) if placed else tree.given
    columns = motions.directions(parameters, apriori, piece, wanted, level=curved)

    held = datum.role == Role.FIXED if curved else datum.constrained
    columns, pinned = motions.pivot_rows(columns, piece, pieces, held)
    active = (wanted[:, None] >> bits & 1 > 0) & (pinned < 0)
    tied = np.empty((len(piece), 0))
    if curved:
        movable, unheld = columns, active
        insists = by_conditions & bool(datum.conditions)
        columns, active = _beside_ties(tree, top, datum, insists, columns * active[piece], active)
        loose = unheld & ~active & ~_joined(tree, top)[:, None]
        tied = (movable * loose[piece])[:, loose.any(axis=0)]
    if placed:  # a piece of two points cannot turn about the line through them
        everywhere = np.ones(len(piece), dtype=bool)
        active &= motions.pivot_rows(columns * active[piece], piece, pieces, everywhere)[1] >= 0
    used = active.any(axis=0)
    columns, active, bits = (columns * active[piece])[:, used], active[:, used], bits[used]

    rows, waves = datum.role == Role.DATUM, 0
    _, sensed = motions.pivot_rows(columns, piece, pieces, rows)
    unsettled = (active & (sensed < 0)).sum(axis=1) > 0
    unsensed = active & (free[:, None] >> bits & 1 > 0)
    if has_seasons(parameters):  # whose translation follows held and weighted stations too
        wanted |= np.uint16(shifts) * (needy & (np.bincount(piece, datum.constrained) > 0))
        seasons = seasonal_conditions(tree, datum, apriori, wanted, free)
        columns, bits = np.hstack([columns, seasons.directions]), np.append(bits, seasons.bits)
        active = np.hstack([active, seasons.active])
        unsensed = np.hstack([unsensed, seasons.unsensed])
        rows, waves = rows | seasons.rows, len(seasons.bits)
    merit = tree.spread(
        motions.anchor_merit(top.parameters, top.matrix)
        if curved
        else motions.firmness(triangles.diagonal_of(top.matrix))
    )
    anchored = np.hstack([columns, tied]) if tied.size else columns
    _, anchors = motions.pivot_rows(anchored, piece, pieces, merit > 0, merit)
    columns = np.ascontiguousarray(columns)
    return Conditions(columns, active, unsensed, tied, anchors, bits, unsettled, rows, waves)


def _joined(tree: Tree, top: NormalEquations) -> Mask:
    """The pieces that weighted control joins, as one point's x, y and z join plane and levelling.

    Their ties act on one another, so no S of a single piece can stand for them.
    """
    first = np.unique(tree.top.piece, return_index=True)[1]
    return np.asarray(np.bincount(top.piece[first])[top.piece[first]] > 1)


def _beside_ties(
    tree: Tree, top: NormalEquations, datum: Datum, insists: Mask, columns: Floats, active: Mask
) -> tuple[Floats, Mask]:
    """The motions that weighted control and observed coordinates and heights leave open.

    In the pieces where the user `insists` on conditions, a rough position settles nothing.
    """
    assert top.linearisation is not None
    weighted = datum.role == Role.WEIGHTED
    columns, pinned = motions.pivot_rows(columns, tree.piece, len(active), weighted)
    active = active & (pinned < 0)
    columns *= active[tree.piece]
    rows = np.flatnonzero(top.linearisation.tied.any(axis=1))
    if not len(rows):
        return columns, active
    geocentric = top.linearisation.frame == "geocentric"
    own = top.parameters.columns_by_point(POSITION if geocentric else LOCAL)[
        top.parameters.point[rows]
    ]
    along = np.where(insists[tree.top.piece, None], top.linearisation.firm, top.linearisation.tied)
    # A tie that is observed again settles no further motion.
    size = np.sqrt(np.bincount(top.parameters.point, (along**2).sum(axis=1))).clip(1)
    along = along / size[top.parameters.point, None]
    ties = np.einsum("ta,tak->tk", along[rows], columns[tree.top_columns[own]])
    if geocentric:
        # Verticals converge, so two heights would seem to tell where a network lies. They do not.
        extent = np.linalg.norm(np.ptp(top.apriori[own], axis=0))
        extent = max(
            extent, np.linalg.norm(np.ptp(top.parameters.by_point(POSITION, top.apriori), axis=0))
        )
        ties *= motions.NEGLIGIBLE / np.clip(3 * extent / SEMI_MAJOR_M, 1e-5, 0.1)
    piece = np.concatenate([tree.piece, tree.top.piece[rows]])
    added = np.arange(len(piece)) >= len(columns)
    both, pinned = motions.pivot_rows(np.vstack([columns, ties]), piece, len(active), added)
    return both[~added], active & (pinned < 0)


def impose(
    tree: Tree,
    top: NormalEquations,
    conditions: Conditions,
    datum: Datum,
    corrections: Floats,
    values: Floats,
    solve_held: Callable[[Floats, Floats | None], Floats],
) -> tuple[Floats, float, float, Update]:
    """The step from x₀ to x, what it adds to vᵀPv, the conditions' strain, and the update of Q₀.

    `corrections` are x₀ in the top system, and `values` are what x₀ gives everywhere.
    `solve_held(rhs, values)` solves with the anchors held at `values`.
    """
    piece, (pieces, count) = tree.piece, conditions.anchors.shape
    if not count:
        return (
            np.zeros(len(piece)),
            0.0,
            0.0,
            Update(piece, np.empty((len(piece), 0)), np.empty((pieces, 0, 0))),
        )
    directions, active, unsensed = conditions.directions, conditions.active, conditions.unsensed
    sums = directions * conditions.rows[:, None]  # G
    if tied := conditions.tied.shape[1]:
        directions = np.hstack([directions, conditions.tied])
        sums = np.pad(sums, ((0, 0), (0, tied)))
        active, unsensed = (np.pad(x, ((0, 0), (0, tied))) for x in (active, unsensed))
    response = solve_held(sums, None)  # Q₀·G
    anchored = conditions.anchors >= 0
    exact = unsensed.copy()
    rigid = motions.rigid(tree.parameters) if top.linearisation is None else 0
    exact[:, : len(conditions.bits)] &= np.uint16(rigid) >> conditions.bits & 1 > 0
    exact[:, len(conditions.bits) - conditions.waves : len(conditions.bits)] = False
    weak = anchored & ~exact
    follow = directions * exact[piece]  # H
    stiffness, pull = np.zeros((pieces, count, count)), np.zeros((pieces, count, 1))
    if weak.any():
        followed = solve_held(np.zeros_like(sums), directions * weak[piece])
        precise = from_observations(tree, top, followed, values) if tied else None
        stiffness, pull = precise or _from_normals(
            top, tree.top.piece, followed[tree.top_columns], corrections
        )
        follow += followed
    overlap = piece_products(piece, pieces, sums, follow)
    spread = piece_products(piece, pieces, sums, response)
    system = np.block([[stiffness, overlap.transpose(0, 2, 1)], [overlap, -spread]])

    # Weights and variances stand side by side in S, so scale both to about one.
    sigma = 1 / np.mean(motions.firmness(triangles.diagonal_of(top.matrix)))
    scale = np.outer(*2 * [np.repeat([sigma, 1 / sigma], count)])
    idle = np.eye(2 * count) * ~np.hstack([anchored, active])[:, None, :]
    inverse = (np.linalg.inv(system * scale + idle) - idle) * scale

    target = datum.target
    if conditions.waves:
        target = np.where(is_seasonal(tree.parameters), np.nan_to_num(target), target)
    gap = piece_products(piece, pieces, sums, np.nan_to_num(target - values)[:, None])
    found = inverse @ np.concatenate([pull, gap], axis=1)
    shift, multiplier = found[:, :count], found[:, count:]
    added = (shift * (stiffness @ shift - 2 * pull)).sum() + (
        multiplier * (spread @ multiplier)
    ).sum()
    strain = 0.0
    if (sensed := active & ~unsensed).any():  # without their conditions, vᵀPv would fall this far
        own = np.linalg.pinv(stiffness * sensed[:, :, None] * sensed[:, None], hermitian=True)
        strain = float(added + (pull * (own @ pull)).sum())
    update = Update(piece, np.hstack([follow, -response]), inverse)
    return piece_combinations(piece, update.basis, found)[:, 0], float(added), strain, update


def _from_normals(
    top: NormalEquations, piece: Ints, follow: Floats, corrections: Floats
) -> tuple[Floats, Floats]:
    """HᵀN·H and Hᵀ(b − N·x₀) of each piece."""
    pieces = int(piece.max()) + 1
    force = top.rhs - triangles.multiply(top.matrix, corrections)
    return (
        piece_products(piece, pieces, follow, triangles.multiply(top.matrix, follow)),
        piece_products(piece, pieces, follow, force[:, None]),
    )


def piece_products(piece: Ints, pieces: int, left: Floats, right: Floats) -> Floats:
    """leftᵀ·right over the rows of each piece."""
    if pieces == 1:
        return (left.T @ right)[None]
    products = np.zeros((pieces, left.shape[1], right.shape[1]))
    _piece_products(piece, np.ascontiguousarray(left), np.ascontiguousarray(right), products)
    return products


def piece_combinations(piece: Ints, rows: Floats, factors: Floats) -> Floats:
    """Each row times the (k, c) factors of its piece."""
    if len(factors) == 1:
        return rows @ factors[0]
    result = np.zeros((len(rows), factors.shape[2]))
    _piece_combinations(piece, np.ascontiguousarray(rows), np.ascontiguousarray(factors), result)
    return result


@kernel
def _piece_products(piece: Ints, left: Floats, right: Floats, products: Floats) -> None:
    for row in range(len(piece)):
        for i in range(left.shape[1]):
            for j in range(right.shape[1]):
                products[piece[row], i, j] += left[row, i] * right[row, j]


@kernel
def _piece_combinations(piece: Ints, rows: Floats, factors: Floats, result: Floats) -> None:
    for row in range(len(piece)):
        for i in range(rows.shape[1]):
            for j in range(result.shape[1]):
                result[row, j] += rows[row, i] * factors[piece[row], i, j]
