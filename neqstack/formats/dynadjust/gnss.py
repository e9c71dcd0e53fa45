"""Baselines (G), clusters of baselines (X) and clusters of positions (Y)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import coo_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import counted
from neqstack.formats.dynadjust.fields import COVARIANCES, SCALARS, STATIONS, Fields, Records
from neqstack.formats.dynadjust.rows import Rows
from neqstack.geodesy.ellipsoid import local_axes, on_earth, to_geocentric
from neqstack.geodesy.frames import Curved
from neqstack.network.measurements import Kind

TYPES = ("G", "X", "Y")


@dataclass(frozen=True, eq=False)
class Vectors:
    """The v members of the records in use, with three rows each."""

    rows: Rows
    above_geoid: Mask  # (v,) a position whose height still lacks its N
    scalars: Floats  # (v, 3) of the variances in east, north and up; not yet applied
    frames: list[str]  # each distinct one, which may be blank
    ignored: int  # records


def vectors_of(records: Records, notices: list[str]) -> Vectors:
    """From records that are all of these types."""
    heads, below = records.heads, records.below
    leader = _leaders(heads, below)
    used = heads.blank("ignore")[leader]
    ignored = int((~used & (leader == np.arange(len(heads)))).sum())
    top, later = (np.cumsum(below) - below)[used], below[used] // 3 - 1
    members, shared = heads.take(used), heads.take(leader[used])

    point = members.is_in("type", "Y")
    system = STATIONS[1]  # a Y record has its coordinate type there
    shared.refuse(
        point & ~shared.is_in(system, "", "XYZ", "LLH", "LLh"),
        "the coordinates of this cluster are not supported. Use XYZ, LLH or LLh.",
    )
    members.refuse(
        members.blank(STATIONS[0]) | (members.blank(STATIONS[1]) & ~point),
        "a station is missing. Name it.",
    )
    scalars = np.column_stack([shared.numbers(name, 1) for name in SCALARS])
    shared.refuse(scalars.min(axis=1) < 0, "a variance scalar is negative. Correct it.")
    scalars[scalars == 0] = 1
    if (twice := ~point & (scalars[:, 0] != 1) & (scalars[:, 1:] != 1).any(axis=1)).any():
        notices.append(
            "the v scalar is applied once. Beside a p, l or h scalar it is applied twice by "
            f"DynAdjust 1.2.8. That concerns {counted(int(twice.sum()), 'baseline')} from line "
            f"{shared.lines[twice][0]} on. To get DynAdjust's results, write v² in its place."
        )

    values, jacobians = _values(records.bodies, top, point & shared.is_in(system, "LLH", "LLh"))
    members.refuse(point & ~on_earth(values), "the position is not on the Earth. Check its type.")
    first, second, blocks = _blocks(records.bodies, top, later)
    members.refuse(
        (np.einsum("vii->vi", blocks[: len(top)]) < 1e-30).any(axis=1),
        "a variance of this vector is not above zero. Correct it.",
    )
    blocks = scalars[first, :1, None] * jacobians[first] @ blocks @ jacobians[second].mT
    variance, covariance = _entries(first, second, blocks, len(top))

    member = np.repeat(np.arange(len(top)), 3)
    start, end = members[STATIONS[0]], pc.if_else(point, None, members[STATIONS[1]])
    stations = start.take(member), end.take(member), pa.nulls(len(member), pa.string())
    numbers = {
        "kind": (np.where(point, Kind.X, Kind.DX)[:, None] + np.arange(3)).ravel(),
        "value": values.ravel(),
        "variance": variance,
        "lines": members.lines[member],
        "orientation": np.full(len(member), -1),
        "instrument": np.zeros(len(member)),
        "target": np.zeros(len(member)),
    }
    return Vectors(
        Rows(stations, numbers, covariance),
        point & shared.is_in(system, "LLH"),
        scalars[:, [2, 1, 3]],
        shared["frame"].unique().to_pylist(),
        ignored,
    )


def _leaders(heads: Fields, below: Ints) -> Ints:
    """Each member's first head. A member has three lines, and three more for each later one."""
    opens = np.append(True, below[:-1] <= 3)[: len(heads)]
    leader = np.maximum.accumulate(np.where(opens, np.arange(len(heads)), 0))
    count, counted = np.ones(len(heads)), opens & ~heads.is_in("type", "G")
    count[counted] = heads.take(counted).numbers("count")
    left = count[leader] - (np.arange(len(heads)) - leader)
    wrong = (below != 3 * left) | (left < 1)
    wrong |= np.array(pc.not_equal(heads["type"], heads["type"].take(leader)))
    wrong[-1:] |= left[-1:] != 1
    heads.refuse(
        wrong,
        "this GNSS record is cut short, or does not fit its count. Each member needs its vector, "
        "and its covariances with every later member.",
    )
    return leader


def _values(bodies: Fields, top: Ints, geographic: Mask) -> tuple[Floats, Floats]:
    """(v, 3) geocentric values, and their (v, 3, 3) derivatives by the values in the file."""
    values, jacobians = np.empty((len(top), 3)), np.tile(np.eye(3), (len(top), 1, 1))
    plain = (top[~geographic, None] + np.arange(3)).ravel()
    values[~geographic] = bodies.take(plain).numbers("value").reshape(-1, 3)
    if geographic.any():
        first, second, third = (bodies.take(top[geographic] + line) for line in range(3))
        latitude, longitude = first.latitudes("value"), second.packed("value")
        height = third.numbers("value")
        values[geographic] = to_geocentric(latitude, longitude, height)
        meridian, across = Curved().radii(np.sin(np.radians(latitude)))
        parallel = (across + height) * np.cos(np.radians(latitude))
        metres = np.column_stack([meridian + height, parallel, np.ones(len(height))])  # per radian
        jacobians[geographic] = local_axes(latitude, longitude)[:, [1, 0, 2]].mT * metres[:, None]
    return values, jacobians


def _blocks(bodies: Fields, top: Ints, later: Ints) -> tuple[Ints, Ints, Floats]:
    """Members i and j with Cov(i, j): first each member's own block, then those between them."""
    own = np.empty((len(top), 3, 3))
    for row in range(3):
        line = bodies.take(top + row)
        for column, name in enumerate(COVARIANCES[: row + 1]):
            own[:, row, column] = own[:, column, row] = line.numbers(name)
    each = np.arange(len(top))
    first = np.repeat(each, later)
    step = 1 + np.arange(len(first)) - (np.cumsum(later) - later)[first]
    lines = bodies.take(((top[first] + 3 * step)[:, None] + np.arange(3)).ravel())
    between = np.column_stack([lines.numbers(name) for name in COVARIANCES]).reshape(-1, 3, 3)
    return np.append(each, first), np.append(each, first + step), np.concatenate([own, between])


def _entries(first: Ints, second: Ints, blocks: Floats, count: int) -> tuple[Floats, coo_array]:
    """The diagonal, and the entries below it."""
    columns, rows = np.broadcast_arrays(
        3 * first[:, None, None] + np.arange(3)[:, None], 3 * second[:, None, None] + np.arange(3)
    )
    lower = rows > columns
    below = coo_array((blocks[lower], (rows[lower], columns[lower])), (3 * count,) * 2)
    return blocks[rows == columns], below
