"""Read SOLUTION/ESTIMATE, SOLUTION/APRIORI and SOLUTION/NORMAL_EQUATION_VECTOR."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.formats.sinex import fields
from neqstack.formats.sinex.blocks import COPY_AGAIN, Block
from neqstack.formats.sinex.content import Vector
from neqstack.network.sites import Texts

Key = tuple[str, str, str, int, int]

# Any of the four names may be blank in standard columns. Elsewhere blanks part them.
_ROW = re.compile(
    r"\s*([0-9]{1,9})"
    r"(?: (\S.{5}) (.{4}) (.{2}) (.{4}) |\s+(\S{1,20})\s+(\S{1,20})\s+(\S{1,4})\s+(\S{1,9})\s+)"
    rf"({fields.EPOCH_FIELD})(?:\s+(\S{{1,12}}))??\s+([0-9])(?:\s+|(?=-))"
    r"(\S{1,60})(?:\s+(\S{1,60}))?"
)
_EXPECTED = "index, type, code, point, solution, epoch, unit, constraint (0 to 2), value and sigma"
_WHOLE_EXPONENT = re.compile(r"[-+EeDd]\d{2,3}$")
# A post-seismic model may have two terms of one type for one earthquake.
_REPEATABLE = ("AEXP", "TEXP", "ALOG", "TLOG")


class Numbered(NamedTuple):
    """A vector block, and the indices by which matrices refer to its rows."""

    vector: Vector
    indices: Ints  # ascending


def read_vector(block: Block | None, highest_index: int) -> Numbered | None:
    """Read a block. Its indices may skip some, up to `highest_index`."""
    if block is None or not block.rows:
        return None
    index, *names, epoch, unit, constraint, value, sigma = fields.split_rows(block, _ROW, _EXPECTED)
    kind, code, point_code, segment = map(np.char.add, names[:4], names[4:])
    indices = np.array(index.tolist(), dtype=np.int64)
    codes = constraint.view(np.uint32).astype(np.int64) - ord("0")
    for row in np.flatnonzero(codes > 2)[:1]:
        raise block.error(
            row, f"the constraint code {codes[row]} is malformed. It should be 0, 1 or 2."
        )
    order = np.argsort(indices, kind="stable")
    _check_indices(block, indices, order, max(highest_index, len(indices)))
    vector = Vector(
        kind=fields.texts(kind)[order],
        code=fields.texts(code)[order],
        point_code=fields.texts(point_code)[order],
        segment=fields.segments(segment, block.error)[order],
        epoch=fields.epochs(epoch, block.error)[order],
        unit=fields.texts(unit, upper=False)[order],
        constraint=codes[order],
        value=fields.numbers(value, block.error)[order],
        sigma=_sigmas(block, sigma)[order],
        lines=block.lines[order],
    )
    _check_not_cut(block, value if (sigma == "").all() else sigma)
    _check_distinct(block, vector, order)
    return Numbered(vector, indices[order])


def keys(vector: Vector) -> list[Key]:
    """What identifies each parameter. The epoch comes last."""
    columns = (vector.kind, vector.code, vector.point_code, vector.segment)
    seconds = vector.epoch.astype(np.int64)
    return list(zip(*(column.tolist() for column in (*columns, seconds)), strict=True))


def indices_in(estimate: Numbered, apriori: Vector) -> Ints:
    """The index that each a priori row has in ESTIMATE, or 0.

    The epochs may differ, where each block has only one row of that name.
    """
    wanted, offered = keys(apriori), keys(estimate.vector)
    if wanted == offered:
        return estimate.indices
    dated = dict(zip(offered, estimate.indices.tolist(), strict=True))
    uses = Counter(key[:-1] for key in wanted) | Counter(key[:-1] for key in offered)
    undated = {key[:-1]: index for key, index in dated.items() if uses[key[:-1]] == 1}
    return np.array([dated.pop(key, 0) or undated.get(key[:-1], 0) for key in wanted])


def _sigmas(block: Block, column: Texts) -> Floats:
    if (blank := column == "").all():
        return np.full(len(column), np.nan)
    if blank.any():
        raise block.error(int(blank.argmax()), f"the row is cut short of its sigma. {COPY_AGAIN}")
    sigma = fields.numbers(column, block.error)
    for row in np.flatnonzero(sigma < 0)[:1]:
        raise block.error(row, f"the sigma {column[row]} is negative. Correct it.")
    return sigma


def _check_not_cut(block: Block, last: Texts) -> None:
    """A number that has lost its exponent still reads as a number, but ends before the others."""
    whole = fields.each_shape(last, _WHOLE_EXPONENT.search)
    if whole.all() or not whole.any():
        return
    ends = np.array(list(map(len, block.rows)))
    widths = np.array([len(text.lstrip("+-")) for text in last])
    if np.ptp(ends[whole]) == 0 or (np.ptp(widths[whole]) == 0 and widths[whole][0] >= 10):
        short = ~whole & (ends < ends[whole].max()) & (widths < widths[whole].max())
        for row in np.flatnonzero(short)[:1]:
            raise block.error(row, f"the value {last[row]} is cut short. {COPY_AGAIN}")


def _check_indices(block: Block, indices: Ints, order: Ints, highest: int) -> None:
    for row in np.flatnonzero((indices < 1) | (indices > highest))[:1]:
        raise block.error(
            row,
            f"the index {indices[row]} is out of the range 1 to {highest}. Correct it, or restore "
            "the rows that are missing.",
        )
    for place in np.flatnonzero(np.diff(indices[order]) == 0)[:1]:
        first, second = order[place : place + 2]
        raise block.error(
            second,
            f"the index {indices[second]} already came at line {block.lines[first]}. "
            "Give each parameter an index of its own.",
        )


def _check_distinct(block: Block, vector: Vector, order: Ints) -> None:
    first_places: dict[Key, int] = {}
    every = keys(vector)
    for place, key in enumerate(every if len(set(every)) < len(every) else ()):
        first = first_places.setdefault(key, place)
        if first != place and not key[0].startswith(_REPEATABLE):
            raise block.error(
                order[place],
                f"the parameter {' '.join(key[:3])} already came at line {vector.lines[first]}, "
                "with the same solution number and epoch. Rename or remove one of the two.",
            )
