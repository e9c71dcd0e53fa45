"""The motions of a whole piece that a datum can settle: translation, rotation and scale."""

from collections.abc import Iterable
from enum import IntFlag

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.geodesy.ellipsoid import local_axes, to_geodetic
from neqstack.network.kinds import (
    DETACHED,
    GEOPOTENTIAL,
    HEIGHT,
    HELMERT,
    LOCAL,
    POSITION,
    VELOCITY,
)
from neqstack.normals import triangles
from neqstack.normals.parameters import Parameters


class Motion(IntFlag):
    """Seven motions, and seven bits higher their rates. Heights move along Z."""

    NONE = 0
    TX, TY, TZ, RX, RY, RZ, SCALE = (1 << bit for bit in range(7))
    T = TX | TY | TZ
    TR = T | RX | RY | RZ
    TRS = TR | SCALE
    TURN = 1 << 14  # about the vertical, for a network whose observations are levelled
    TURN_RATE = 1 << 15


RATES = 7
_TURN = 2 * RATES
_BITS = _TURN + 2
_KINDS = (*POSITION, *VELOCITY, *HEIGHT, *GEOPOTENTIAL, *LOCAL)
# The bit of the translation that moves each of those kinds. Other kinds take one past the last.
_TRANSLATION = np.array([0, 1, 2, RATES, RATES + 1, RATES + 2, 2, 2, 0, 1, 2, _BITS], dtype=np.int8)
# Directions are of the order of one, so what elimination leaves below this is rounding.
NEGLIGIBLE = 1e-7
_CONSTRAINED = 1e11  # m⁻², a weight that no measurement has


def translations(parameters: Parameters) -> int:
    """The translations that move these parameters."""
    kinds = {each.kind.removeprefix(DETACHED) for each in parameters.quantities} & set(_KINDS)
    return sum({1 << int(_TRANSLATION[_KINDS.index(kind)]) for kind in kinds})


def rigid(parameters: Parameters) -> int:
    """The motions whose whole effect `directions` gives. In the others, some unknowns must follow.

    A transformation turns against the network, and a detached station has no velocity. Under
    a rate, positions of different epochs move by different amounts.
    """
    kinds = [each.kind for each in parameters.quantities]
    epochs = {each.epoch for each in parameters.quantities if each.kind in POSITION}
    uneven = len(epochs) > 1 and VELOCITY[0] in kinds
    if uneven or any(kind.startswith(DETACHED) for kind in kinds):
        return int(Motion.T)
    return int(Motion.T) | int(Motion.T) << RATES if set(kinds) & set(HELMERT) else 0xFFFF


def _translation_bits(parameters: Parameters) -> Ints:
    kinds = [each.kind.removeprefix(DETACHED) for each in parameters.quantities]
    places = [_KINDS.index(kind) if kind in _KINDS else -1 for kind in kinds]
    return np.asarray(_TRANSLATION[places][parameters.quantity])


def shift_groups(parameters: Parameters, piece: Ints, free: Ints) -> Ints:
    """From 1, number the sets of parameters that can shift freely together. The others get 0."""
    bit = _translation_bits(parameters)
    stride = int(bit.max(initial=0)) + 1
    return np.where(free >> bit & 1, piece * stride + bit + 1, 0)


def free_shift(parameters: Parameters, piece: Ints, free: Ints, move: Floats) -> Floats:
    """The free translations that come nearest to a move. NaN in `move` has no say."""
    group = shift_groups(parameters, piece, free)
    known = np.isfinite(move) & (group > 0)
    groups = int(group.max(initial=0)) + 1
    count = np.bincount(group[known], minlength=groups)
    return np.asarray((np.bincount(group[known], move[known], groups) / count.clip(1))[group])


def piece_bits(piece: Ints, free: Ints) -> Ints:
    """For each piece, the motions that are free at every one of its parameters."""
    common = np.full(piece.max(initial=-1) + 1, 0xFFFF, dtype=np.uint16)
    np.bitwise_and.at(common, piece, free)
    return common


def bits_of(motions: Ints) -> list[int]:
    """The bits that are set anywhere, from translation to scale."""
    union = int(np.bitwise_or.reduce(motions, initial=0))
    return [bit for bit in range(_BITS) if union >> bit & 1]


def turns(bits: Iterable[int]) -> bool:
    """Whether any of the motions is more than a translation."""
    return any(bit % RATES >= 3 or bit >= _TURN for bit in bits)


def letters(bits: Iterable[int]) -> str:
    """T, TR, TRS and so on."""
    found = {"R" if bit >= _TURN else "TTTRRRS"[bit % RATES] for bit in bits}
    return "".join(letter for letter in "TRS" if letter in found)


def directions(
    parameters: Parameters, values: Floats, piece: Ints, motions: Ints, level: bool = False
) -> Floats:
    """One column for each of `bits_of(motions)`: how it moves the parameters of the pieces.

    `motions` holds each piece's own. Rotation and scale act about a piece's centre and are
    divided by its size, which keeps the columns alike and does not change their span. With `level`,
    geocentric translations run east, north and up.
    """
    bits = bits_of(motions)
    plain = [bit for bit in bits if bit < _TURN]
    if not (turns(bits) or level):
        columns = similarity(parameters, None, bits)
    else:
        lever, centre = _levers(parameters, values, piece, len(motions))
        columns, upright = similarity(parameters, lever, plain), bits[len(plain) :]
        horizon = np.tile(np.eye(3), (len(motions), 1, 1))
        if (level or upright) and parameters.of_kind(POSITION).any():
            horizon = local_axes(*to_geodetic(centre)[:2])
        if level and plain[:3] == [0, 1, 2]:
            columns[:, :3] = np.einsum("nij,nj->ni", horizon[piece], columns[:, :3])
        for bit in upright:
            axis = parameters.axis(POSITION + LOCAL if bit == _TURN else VELOCITY)
            turn = np.cross(horizon[piece, 2], lever)[np.arange(len(axis)), axis % 3]
            columns = np.column_stack([columns, np.where(axis >= 0, turn, 0.0)])
    for column, bit in enumerate(bits):
        columns[:, column] *= (motions >> bit & 1)[piece]
    return columns


def similarity(parameters: Parameters, lever: Floats | None, bits: list[int]) -> Floats:
    """The displacement t + r × p + s·p for a unit of each motion, with p the (n, 3) levers."""
    translation = _translation_bits(parameters)
    columns = np.zeros((len(parameters), len(bits)))
    for column, bit in enumerate(bits):
        first, motion = bit - bit % RATES, bit % RATES
        if motion < 3:
            columns[:, column] = translation == bit
            continue
        assert lever is not None
        rows = np.flatnonzero((translation >= first) & (translation < first + 3))
        shift = lever[rows] if motion == 6 else np.cross(np.eye(3)[motion - 3], lever[rows])
        columns[rows, column] = shift[np.arange(len(rows)), translation[rows] - first]
    return columns


def _levers(
    parameters: Parameters, values: Floats, piece: Ints, pieces: int
) -> tuple[Floats, Floats]:
    """Each parameter's point as seen from the centre of its piece, and the centres."""
    kinds = POSITION if parameters.of_kind(POSITION).any() else LOCAL
    position = parameters.by_point(kinds, values)[parameters.point]
    known = np.isfinite(position)
    count = np.array([np.bincount(piece, each, pieces) for each in known.T]).T.clip(1)
    centre = (
        np.array([np.bincount(piece, each, pieces) for each in np.nan_to_num(position).T]).T / count
    )
    lever = np.nan_to_num(position - centre[piece])
    radius = np.sqrt(np.bincount(piece, (lever**2).sum(axis=1), pieces) / count.max(axis=1))
    return lever / radius.clip(1.0)[piece, None], centre


def pivot_rows(
    columns: Floats, piece: Ints, pieces: int, rows: Mask, merit: Floats | None = None
) -> tuple[Floats, Ints]:
    """Gaussian elimination in every piece at once, with pivots from `rows` alone.

    Returns the columns, each less multiples of earlier ones, and their (pieces, columns) pivot
    rows. A column has no pivot, shown as -1, if it then vanishes on all those rows: they cannot
    sense it. The pivot rows are a minimal set that senses the rest, of high `merit` by choice.
    """
    columns = columns.copy()
    pivots = np.full((pieces, columns.shape[1]), -1)
    candidates = np.flatnonzero(rows)
    owner = piece[candidates]
    for index in range(columns.shape[1]):
        score = np.abs(columns[candidates, index])
        score[score < NEGLIGIBLE] = 0.0
        if merit is not None:
            score *= merit[candidates]
        best = np.zeros(pieces)
        np.maximum.at(best, owner, score)
        winners = np.flatnonzero((score == best[owner]) & (score > 0))[::-1]
        pivots[owner[winners], index] = candidates[winners]
        found = pivots[:, index] >= 0
        at_pivot = columns[pivots[found, index]]
        ratio = np.zeros((pieces, columns.shape[1] - index - 1))
        ratio[found] = at_pivot[:, index + 1 :] / at_pivot[:, index, None]
        if ratio.any():
            columns[:, index + 1 :] -= columns[:, index, None] * ratio[piece]
    return columns, pivots


def firmness(diagonal: Floats) -> Floats:
    """The merit of a parameter as an anchor: holding a loosely tied one would cost digits."""
    return np.sqrt(diagonal.clip(1e-6))


def anchor_merit(parameters: Parameters, matrix: csc_array) -> Floats:
    """Firmness in a point's weakest direction.

    From an anchor that its observations do not determine, the sound points would seem to be the
    loose ones. A point with a constraint on it comes last of all: it cannot be moved.
    """
    columns = parameters.columns_by_point(POSITION if parameters.of_kind(POSITION).any() else LOCAL)
    present = (columns >= 0)[:, :, None] & (columns >= 0)[:, None]
    blocks = np.nan_to_num(triangles.blocks_at(matrix, columns.clip(0))) * present
    greatest = blocks.max(axis=(1, 2))
    absent = np.eye(3) * ~present * greatest[:, None, None]
    least = np.linalg.eigvalsh(blocks + absent)[:, 0].clip(1e-10 * greatest)
    return np.where(greatest > _CONSTRAINED, 1e-3, firmness(least))[parameters.point]
