"""Points that share a name and lie far apart: the one rule, for control and for `compare`."""

import numpy as np

from neqstack.arrays import Floats, Ints, Mask

ANOTHER_PLACE = 100.0  # m: no a priori position is so rough
# m, for control that is tested. Less may be a slip, which those tests are there to show.
BEYOND_A_SLIP = 10_000.0
AGREEING = 10.0  # m, within which control bears out a survey
_MOST_LEFT_OUT = 50
_DATUM_SHIFT = 2000.0  # m: more than lies between any two geodetic datums


def far_apart(
    offsets: Floats, placed: bool = True, piece: Ints | None = None, limit: Floats | None = None
) -> Mask:
    """Which (n, k) differences between two sets of coordinates belong to no common shift.

    NaN has no say. Where both sets are `placed` on the Earth, a shift may exceed that between two
    datums only if several points share it, and none is in its place. Else each `piece` may have
    any shift, and only a minority of it can be told to lie elsewhere: see `undecided`.
    """
    size = np.linalg.norm(offsets, axis=1)
    far, known = np.zeros(len(size), dtype=bool), np.isfinite(size)
    if not known.any():
        return far
    piece = np.zeros(len(size), int) if piece is None else piece
    limit = np.full(len(size), ANOTHER_PLACE) if limit is None else limit
    offsets, size, piece, limit = (each[known] for each in (offsets, size, piece, limit))
    count = np.bincount(piece)
    middle = (np.cumsum(count) - count + (count - 1) // 2)[piece]
    if placed:
        shift = offsets[np.lexsort((size, piece))][middle]
    else:
        shift = np.column_stack([each[np.lexsort((each, piece))][middle] for each in offsets.T])
    shifted = np.linalg.norm(offsets - shift, axis=1) <= limit
    if placed:
        agreed = shifted.sum() > 1 and not (size <= limit).any()
        shifted &= agreed | (np.linalg.norm(shift, axis=1) <= _DATUM_SHIFT)
        shifted |= size <= limit
    far[known] = ~shifted
    return far


def offsets_after_turn(shape: Floats, given: Floats) -> Floats:
    """(n, k) given minus shape, once that is turned onto the points that agree with it.

    The worst point leaves the fit until the rest agree. If no majority does, all is zero.
    """
    kept = np.ones(len(shape), dtype=bool)
    while max(2, len(kept) / 2, len(kept) - _MOST_LEFT_OUT) < kept.sum():
        ours, theirs = shape - shape[kept].mean(axis=0), given - given[kept].mean(axis=0)
        left, _, right = np.linalg.svd(theirs[kept].T @ ours[kept])
        left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
        offsets = theirs - ours @ (left @ right).T
        miss = np.linalg.norm(offsets, axis=1) * kept
        if miss.max() <= AGREEING:
            return np.asarray(offsets)
        kept[np.argmax(miss)] = False
    return np.zeros_like(shape)


def undecided(far: Mask, piece: Ints) -> Mask:
    """The points of the pieces in which no majority agrees."""
    return np.asarray((2 * np.bincount(piece, far) >= np.bincount(piece))[piece])
