"""The columns of each version of DNA, as slices. They are those that DynAdjust 1.2.8 reads."""

from collections.abc import Sequence
from itertools import pairwise

from neqstack.formats.dynadjust.fields import (
    COORDINATES,
    COVARIANCES,
    HEIGHTS,
    SCALARS,
    SIGMA,
    STATIONS,
)

Layout = dict[str, tuple[int, int]]


def _touching(names: Sequence[str], *edges: int) -> Layout:
    return dict(zip(names, pairwise(edges), strict=True))


def _station(name: int, width: int) -> Layout:
    edges = (name + 7 + width * place for place in range(4))
    return _touching(("name", "constraint"), 0, name, name + 3) | _touching(
        ("coordinate type", *COORDINATES, "zone"), name + 4, *edges, name + 10 + 3 * width
    )


def _head(name: int, angles: Sequence[int], scalars: Sequence[int]) -> Layout:
    ends = [2 + name * place for place in range(4)]
    layout = _touching(("type", "ignore", *STATIONS), 0, 1, *ends)
    layout |= _touching(("degrees", "minutes", "seconds", SIGMA, *HEIGHTS), *angles)
    layout |= _touching((*SCALARS, "frame"), *scalars)
    return layout | {
        "count": layout[STATIONS[2]],
        # A plain value that runs into the empty columns of the angle is not cut off.
        "value": (ends[-1], layout[SIGMA][0]),
        "heights": (layout[SIGMA][1], angles[-1] + 3),
    }


_ANGLES = (76, 80, 82, 90, 99, 106, 113)
STATION = {"1.00": _station(10, 14), "3.00": _station(20, 14), "3.01": _station(20, 20)}
HEAD = {
    "1.00": _head(10, (46, 50, 54, 60, 69, 76, 83), (32, 46, 57, 68, 79, 89)),
    "3.00": _head(20, _ANGLES, (62, 69, 76, 83, 90, 104)),
    "3.01": _head(20, _ANGLES, (62, 72, 82, 92, 102, 122)),
}
BODY = {
    "1.00": _touching(("value", *COVARIANCES), 32, 46, 57, 68, 79),
    "3.00": _touching(("value", *COVARIANCES), 62, 76, 90, 104, 118),
    "3.01": _touching(("value", *COVARIANCES), 62, 82, 102, 122, 142),
}
for _layouts in (STATION, HEAD, BODY):  # 3.02 only appends an epoch to each observation
    _layouts["3.02"] = _layouts["3.01"]
GEOID = _touching(
    ("name", "geoid height", "north deflection", "east deflection"), 0, 40, 50, 69, 200
)
