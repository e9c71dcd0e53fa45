"""A file's datum defect: as it is stated, or else as its normal matrix shows it.

A levelled instrument senses tilt but no turn about the vertical, which its orientation unknowns
follow. On the curved Earth that turn and the translations are only nearly free. So such a system
counts as linearised: it is not cleaned of them, and the solver finds how the network follows.
"""

from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.formats.sinex.equations.freedom import UNSENSED, Trial
from neqstack.geodesy.ellipsoid import SEMI_MAJOR_M
from neqstack.geodesy.frames import Curved
from neqstack.network.kinds import ORIENTATION, POSITION
from neqstack.normals import motions
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import Parameters
from neqstack.normals.seasons import has_seasons, is_seasonal, wave_directions

_ROTATIONS = Motion.RX | Motion.RY | Motion.RZ
_ASPHERICITY = 0.01  # of the ellipsoid: by this share its curvature varies with the azimuth
_LOCAL = 0.02  # Earth radii: no survey with sights between its points is larger


@dataclass(frozen=True, eq=False)
class Defect:
    """The motions that the observations of n parameters do not settle."""

    piece: Ints
    free: Ints  # the bits of each parameter
    linearisation: Linearisation | None = None  # with one, the motions are only nearly free
    oblique: bool = False  # a further rotation is free, about an axis for which there is no bit

    def basis(self, parameters: Parameters, values: Floats) -> tuple[Floats, Ints]:
        """One column for each independent motion of each piece, and an anchor for each."""
        each = motions.piece_bits(self.piece, self.free)
        trial = Trial.among(parameters, values, self.piece, each, self.linearisation is not None)
        return trial.basis(each[:, None] >> trial.bits & 1 > 0)

    def wave_anchors(self, parameters: Parameters, values: Floats) -> Ints:
        """One for each seasonal motion whose rate is free. It is free too, or barely sensed."""
        if not has_seasons(parameters):
            return np.zeros(0, np.int32)
        each = motions.piece_bits(self.piece, self.free)
        columns = wave_directions(parameters, values, self.piece, each)[0]
        anchors = motions.pivot_rows(columns, self.piece, len(each), is_seasonal(parameters))[1]
        return np.asarray(anchors[anchors >= 0])


def find_defect(
    parameters: Parameters, values: Floats, matrix: Floats, trial: Trial, noise: Floats
) -> Defect:
    """From N, and from how much of the stiffness of each trial motion may be rounding."""
    if not parameters.of_kind(POSITION).any():
        return Defect(trial.piece, np.zeros(len(parameters), dtype=np.uint16))
    stiffness, scale = _stiffness(trial, parameters, matrix)
    free = (np.abs(stiffness.diagonal(0, 1, 2)) <= noise + UNSENSED * scale) & (scale > 0)
    rounding = UNSENSED + (noise / np.where(scale > 0, scale, np.inf)).max(axis=1)
    spins = (1 << trial.bits) & _ROTATIONS > 0
    oblique = _has_free_blend(stiffness, scale, spins & ~free, rounding)

    angle, oriented = (
        _radius(parameters, values, trial.piece) / SEMI_MAJOR_M,
        parameters.of_kind([ORIENTATION]).any(),
    )
    plain = Defect(trial.piece, trial.flags(free), oblique=bool(oblique.any()))
    if not oriented and (angle >= _LOCAL).all():
        return plain
    level, nearly = _nearly_free(parameters, values, matrix, trial.piece, rounding, angle)
    nearly[:, -1] &= ~free[:, spins].all(axis=1)  # three free rotations include the turn
    turns = nearly[:, -1]
    if not (turns.any() or oriented):
        return plain
    # The level motions stand in for those along the axes.
    free &= ~(spins & turns[:, None]) & ((1 << trial.bits) & Motion.T == 0)
    size = len(parameters)
    unbounded = Linearisation(Curved.name, np.full(size, np.inf), *np.zeros((2, size, 3)))
    flags = trial.flags(free) | level.flags(nearly)
    return Defect(trial.piece, flags, unbounded, bool((oblique & ~turns).any()))


def _nearly_free(
    parameters: Parameters,
    values: Floats,
    matrix: Floats,
    piece: Ints,
    rounding: Floats,
    angle: Floats,
) -> tuple[Trial, Mask]:
    """East, north, up and the turn, and which of them only the Earth's curvature resists."""
    wanted = np.full(len(angle), Motion.T | Motion.TURN, dtype=np.uint16)
    level = Trial.among(parameters, values, piece, wanted, level=True)
    stiffness, scale = _stiffness(level, parameters, matrix)
    curvature = np.outer(3 * angle * (angle < _LOCAL), [1, 1, 1, _ASPHERICITY]) ** 2
    nearly = np.abs(stiffness.diagonal(0, 1, 2)) < (rounding[:, None] + curvature) * scale
    nearly[:, -1] &= angle < _LOCAL
    return level, nearly


def _stiffness(trial: Trial, parameters: Parameters, matrix: Floats) -> tuple[Floats, Floats]:
    """Each piece's HᵀN·H with the orientations following, and the diagonal of Hᵀdiag(N)·H."""
    directions, turning = trial.directions.copy(), parameters.of_kind([ORIENTATION])
    if turning.any():
        inverse = np.linalg.pinv(matrix[np.ix_(turning, turning)], hermitian=True)
        directions[turning] = -inverse @ (matrix[turning] @ directions)
    response = matrix @ directions
    stiffness = np.stack([trial.sums(each[:, None] * response) for each in directions.T], axis=1)
    return stiffness, trial.on_diagonal(matrix.diagonal())


def _has_free_blend(stiffness: Floats, scale: Floats, chosen: Mask, rounding: Floats) -> Mask:
    """The pieces in which some combination of the chosen motions is free."""
    chosen = chosen & (scale > 0)
    unit = chosen / np.sqrt(np.where(chosen, scale, 1.0))
    relative = stiffness * unit[:, :, None] * unit[:, None] + np.eye(len(unit.T)) * ~chosen[:, None]
    return np.asarray(np.abs(np.linalg.eigvalsh(relative)).min(axis=1) <= rounding)


def _radius(parameters: Parameters, values: Floats, piece: Ints) -> Floats:
    """The RMS distance of each piece's stations from their centre."""
    columns = parameters.stations(POSITION)[1]
    own, pieces = piece[columns[:, 0]], piece.max() + 1
    count = np.bincount(own, minlength=pieces).clip(1)
    centre = np.column_stack([np.bincount(own, each, pieces) / count for each in values[columns].T])
    squares = ((values[columns] - centre[own]) ** 2).sum(axis=1)
    return np.asarray(np.sqrt(np.bincount(own, squares, pieces) / count))
