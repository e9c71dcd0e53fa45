"""Points that share a name and lie far apart."""

import numpy as np

from neqstack.arrays import Floats, Mask

ANOTHER_PLACE = 100.0  # m: no a priori position is so rough
_DATUM_SHIFT = 2000.0  # m: more than lies between any two geodetic datums


def far_apart(offsets: Floats) -> Mask:
    """Which (n, 3) differences between two sets of positions belong to no common shift.

    NaN has no say. A shift may exceed that between two datums only if several points share it,
    and none is in its place.
    """
    size = np.linalg.norm(offsets, axis=1)
    if not (count := int(np.isfinite(size).sum())):
        return np.zeros(len(size), dtype=bool)
    middle = np.argsort(size)[(count - 1) // 2]
    shifted = np.linalg.norm(offsets - offsets[middle], axis=1) <= ANOTHER_PLACE
    agreed = shifted.sum() > 1 and not (size <= ANOTHER_PLACE).any()
    shifted &= agreed or size[middle] <= _DATUM_SHIFT
    return np.asarray((size > ANOTHER_PLACE) & ~shifted)
