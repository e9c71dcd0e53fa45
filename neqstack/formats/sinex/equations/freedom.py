"""The motions that a printed normal matrix does not sense.

A motion h is free if hᵀN·h is no more than rounding makes of it. N and b are then cleaned with

    P = I − H·(UᵀH)⁻¹·Uᵀ,    N ← PᵀN·P,    b ← Pᵀb,

which makes N·H and Hᵀb zero. U shows where the errors lie. After constraints N_c were removed that
is N_c·H: the rounding of the printed estimates pulls on the constrained stations alone.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import RATES, Motion
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify

# Beside the diagonal of N, a stiffness below this is rounding. Weak translations have 1e-7 or more.
UNSENSED = 1e-11


@dataclass(frozen=True, eq=False)
class Trial:
    """All k motions that the pieces of a system could have."""

    piece: Ints
    bits: Ints  # (k,)
    directions: Floats  # (n, k)

    @classmethod
    def of(cls, parameters: Parameters, values: Floats, piece: Ints) -> "Trial":
        """Translation, rotation and scale of the positions, and their rates."""
        wanted = Motion.TRS * int(parameters.of_kind(POSITION).any())
        wanted |= (wanted << RATES) * int(parameters.of_kind(VELOCITY).any())
        return cls.among(parameters, values, piece, np.full(piece.max() + 1, wanted, np.uint16))

    @classmethod
    def among(
        cls, parameters: Parameters, values: Floats, piece: Ints, each: Ints, level: bool = False
    ) -> "Trial":
        """The given motions of each piece. With `level`, translations run east, north and up."""
        bits = np.array(motions.bits_of(each), dtype=np.uint16)
        return cls(piece, bits, motions.directions(parameters, values, piece, each, level))

    def sums(self, terms: Floats) -> Floats:
        """(n, k) terms summed in each piece."""
        if not self.piece.any():
            return np.asarray(terms.sum(axis=0, keepdims=True))
        sums = np.zeros((self.piece.max() + 1, len(self.bits)))
        np.add.at(sums, self.piece, terms)
        return sums

    def on_diagonal(self, diagonal: Floats) -> Floats:
        """hᵀD·h for a diagonal matrix."""
        return self.sums(self.directions**2 * diagonal[:, None])

    def flags(self, free: Mask) -> Ints:
        """(pieces, k) free motions as the bits of each parameter."""
        return np.asarray((free << self.bits).sum(axis=1)[self.piece], dtype=np.uint16)

    def basis(self, free: Mask) -> tuple[Floats, Ints]:
        """One column for each independent free motion of each piece, and an anchor for each."""
        everywhere = np.ones(len(self.piece), dtype=bool)
        columns, anchors = motions.pivot_rows(
            self.directions * free[self.piece], self.piece, len(free), everywhere
        )
        piece, motion = np.nonzero(anchors >= 0)
        return columns[:, motion] * (self.piece[:, None] == piece), anchors[piece, motion]


def with_free_motions(system: NormalEquations) -> NormalEquations:
    """Flag the further motions that a system does not sense, as after an elimination."""
    if system.linearisation is not None:  # its motions are only nearly free, and must stay so
        return system
    trial = Trial.of(system.parameters, system.apriori, system.piece)
    diagonal = triangles.diagonal_of(system.matrix)
    response = triangles.multiply(system.matrix, trial.directions)
    stiffness, scale = trial.sums(trial.directions * response), trial.on_diagonal(diagonal)
    free = (np.abs(stiffness) <= UNSENSED * scale) & (scale > 0)
    flags = trial.flags(free) | system.free
    _note_free_spin(system, flags)
    if np.array_equal(flags, system.free):
        return system
    basis = trial.basis(free)[0]
    left, right, rhs = _cleaning(
        basis, basis * diagonal[:, None], triangles.multiply(system.matrix, basis), system.rhs
    )
    matrix = system.matrix  # on a sparse pattern, half a correction would be worse than none
    if triangles.is_full(matrix):
        matrix = triangles.from_dense(triangles.to_dense(matrix) - left @ right)
    return replace(system, matrix=matrix, rhs=rhs, free=flags)


def clean(matrix: Floats, rhs: Floats, basis: Floats, removed: csr_array | None) -> Floats:
    """Clean N, in place, of the free motions in `basis`. Returns the clean b."""
    if not basis.size:
        return rhs
    errors = basis * matrix.diagonal()[:, None]
    if removed is not None:
        errors = removed @ basis + UNSENSED * errors
    left, right, rhs = _cleaning(basis, errors, matrix @ basis, rhs)
    matrix -= left @ right
    return rhs


def pieces_of(matrix: Floats, parameters: Parameters) -> Ints:
    """The pieces between which a dense matrix has only zeros."""
    first = parameters.point == 0
    if np.bincount(parameters.point, matrix[first].any(axis=0)).all():
        return np.zeros(len(matrix), dtype=np.int32)
    return triangles.pieces(csc_array(np.tril(matrix)), parameters.point)


def stored(matrix: Floats, piece: Ints, free: Ints) -> csc_array:
    """The whole triangle. Only pieces that can move freely are kept apart."""
    if not (piece.any() and free.any()):
        return triangles.from_dense(matrix)
    rows, columns = np.nonzero(np.tril(piece[:, None] == piece))
    entries = rows.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]
    return triangles.from_entries(len(piece), [entries])


def _note_free_spin(system: NormalEquations, flags: Ints) -> None:
    """A network may turn freely about the geocentre, and yet sense a turn about its own centre."""
    parameters = system.parameters
    bits = [bit for bit in (3, 4, 5) if not (flags >> bit & 1).any()]
    position = np.nan_to_num(parameters.by_point(POSITION, system.apriori))[parameters.point]
    spins = motions.similarity(parameters, position, bits)
    stiffness = (spins * triangles.multiply(system.matrix, spins)).sum(axis=0)
    if (np.abs(stiffness) < UNSENSED * (triangles.diagonal_of(system.matrix) @ spins**2)).any():
        notify(
            f"{system.name}: it does not sense a rotation about the geocentre, so its datum must "
            "settle that: --conditions TR, or held or weighted control."
        )


def _cleaning(
    basis: Floats, errors: Floats, response: Floats, rhs: Floats
) -> tuple[Floats, Floats, Floats]:
    """From H, U, N·H and b: two factors of N − PᵀN·P, and Pᵀb."""
    dual = np.linalg.solve(errors.T @ basis, errors.T).T
    half = response - dual @ (basis.T @ response) / 2
    return np.hstack([dual, half]), np.hstack([half, dual]).T, rhs - dual @ (basis.T @ rhs)
