"""One-line measurements and sets of directions."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.formats.dynadjust.fields import HEIGHTS, SIGMA, STATIONS, Fields
from neqstack.formats.dynadjust.rows import Rows
from neqstack.network.measurements import LAST_ANGLE, Kind
from neqstack.network.models import SPATIAL

# Each type's kind, and the number of its stations.
TYPES = {
    "A": (Kind.ANGLE, 3),
    "B": (Kind.GEODETIC_AZIMUTH, 2),
    "C": (Kind.CHORD, 2),
    "D": (Kind.DIRECTION, 2),
    "E": (Kind.ARC, 2),
    "H": (Kind.HEIGHT, 1),
    "I": (Kind.ASTRONOMIC_LATITUDE, 1),
    "J": (Kind.ASTRONOMIC_LONGITUDE, 1),
    "K": (Kind.AZIMUTH, 2),
    "L": (Kind.DH, 2),
    "M": (Kind.SEA_LEVEL_ARC, 2),
    "P": (Kind.LATITUDE, 1),
    "Q": (Kind.LONGITUDE, 1),
    "R": (Kind.ELLIPSOIDAL_HEIGHT, 1),
    "S": (Kind.SLOPE, 2),
    "V": (Kind.ZENITH, 2),
    "Z": (Kind.VERTICAL_ANGLE, 2),
}
_GON = 400 / 360  # in a degree


def terrestrial_rows(heads: Fields) -> tuple[Rows, int]:
    """The rows in use, and the number of records and directions that are marked as ignored."""
    heads, orientation, ignored = _in_use(heads)
    index = pc.index_in(heads["type"], value_set=pa.array(list(TYPES))).to_numpy()
    kind, stations = np.array(list(TYPES.values()))[index].T
    first, second, third = (heads[name] for name in STATIONS)
    for place, name in enumerate(STATIONS):
        heads.refuse(heads.blank(name) & (stations > place), f"the {name} is missing. Name it.")
    end = pc.if_else(stations == 3, third, pc.if_else(stations == 2, second, None))
    back = pc.if_else(stations == 3, second, None)

    sigma = heads.numbers(SIGMA)
    heads.refuse(sigma < 1e-12, "is not above zero. Correct it.", SIGMA)
    sigma = np.where(kind <= LAST_ANGLE, sigma * _GON / 3600, sigma)
    raised, heights = np.isin(kind, SPATIAL), np.zeros((2, len(heads)))
    heights[:, raised] = [heads.take(raised).numbers(name, 0) for name in HEIGHTS]
    numbers = {
        "kind": kind,
        "value": _values(heads, kind, stations),
        "variance": sigma**2,
        "lines": heads.lines,
        "orientation": orientation,
        "instrument": heights[0],
        "target": heights[1],
    }
    return Rows((first, end, back), numbers), ignored


def idle_heights(heads: Fields) -> Ints:
    """The lines with an instrument or target height that their type has no use for."""
    flat = heads.is_in("type", *(name for name, (kind, _) in TYPES.items() if kind not in SPATIAL))
    given = [np.array(pc.match_substring_regex(heads[name], "[1-9]")) for name in HEIGHTS]
    return heads.lines[flat & np.any(given, axis=0)]


def _in_use(heads: Fields) -> tuple[Fields, Ints, int]:
    """Give each further direction its station. Also gives each row's set, or -1."""
    first, second, third = STATIONS
    direction = heads.is_in("type", "D")
    further = direction & heads.blank(first)
    leader = np.maximum.accumulate(np.where(further, 0, np.arange(len(heads))))
    opens = direction & ~further
    heads.refuse(further & ~opens[leader], "this direction belongs to no set. Check those above.")
    sets, size = heads.take(opens), np.bincount(leader, minlength=len(heads))
    sets.refuse(
        sets.numbers("count") != size[opens] - 1,
        "is not the number of further directions that follow. Correct it.",
        "count",
    )
    marked = ~heads.blank("ignore")
    used = ~(marked | marked[leader])
    alone: Mask = opens & (np.bincount(leader, used, len(heads)) == 1)
    heads.refuse(alone, "this set has only one direction in use. Mark the whole set as ignored.")
    heads = heads.having(second, pc.if_else(further, heads[third], heads[second]))
    heads = heads.having(first, heads[first].take(leader))
    orientation = np.where(direction, np.cumsum(opens & used) - 1, -1)
    return heads.take(used), orientation[used], int((marked & ~(further & marked[leader])).sum())


def _values(heads: Fields, kind: Ints, stations: Ints) -> Floats:
    """In gon or m."""
    angle, values = kind <= LAST_ANGLE, np.empty(len(heads))
    values[~angle] = heads.take(~angle).numbers("value")
    length = ~angle & (kind < Kind.DH)
    heads.refuse(length & (np.where(length, values, 1) <= 0), "is no distance.", "value")
    # DNA spells out the angles between stations. All others are packed.
    spelt = angle & (stations > 1) & ("degrees" in heads.columns)
    values[angle & ~spelt] = heads.take(angle & ~spelt).packed("value") * _GON
    if spelt.any():
        own = heads.take(spelt)
        parts = (own.numbers(name) for name in ("degrees", "minutes", "seconds"))
        values[spelt] = own.sexagesimal("degrees", *parts) * _GON
    return values
