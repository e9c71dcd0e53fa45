"""Pieces that lie in the frame by their own data. They have no defect, and take no condition.

A condition on a series would put the control in the place of what was observed. So would one on a
lone station, which has no shape to keep.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Mask
from neqstack.datum.definition import Datum
from neqstack.datum.unused import note_unused
from neqstack.network.kinds import POSITION
from neqstack.network.points import Role
from neqstack.normals.motions import Motion, piece_bits
from neqstack.normals.tree import Tree
from neqstack.notices import notify, unused

_WHY = "the inputs give these positions in the frame itself, so they need no datum"


def self_placed(tree: Tree, series: Sequence[pa.StringArray]) -> Mask | None:
    """The parameters of the pieces with points of a `series`, or of one station that is sensed."""
    parameters, piece = tree.parameters, tree.piece
    sensed = piece_bits(tree.top.piece, tree.top.free) == 0
    if not sensed.any():
        return None
    placed = np.zeros(len(sensed), dtype=bool)
    if tree.top.linearisation is None:
        heads = np.flatnonzero(parameters.of_kind(POSITION[:1]))
        first, last = np.full(len(sensed), len(piece)), np.full(len(sensed), -1)
        np.minimum.at(first, piece[heads], parameters.point[heads])
        np.maximum.at(last, piece[heads], parameters.point[heads])
        placed = first == last
    if series:
        placed[piece[parameters.at(pa.concat_arrays(series))]] = True
    placed &= sensed
    return placed[piece] if placed.any() else None


def without_idle_points(tree: Tree, datum: Datum, asked: str | None) -> Datum | None:
    """Less the datum points of such pieces, which the user hears of. None if it has none."""
    if datum.placed is None:
        return None
    parameters, datum = tree.parameters, datum.on(tree.parameters)
    placed = datum.placed_pieces(tree.piece, piece_bits(tree.top.piece, tree.top.free))
    idle = placed[tree.piece] & (datum.role == Role.DATUM)
    if not idle.any():
        return None
    warning = (
        f"the control at {{}} is not used, because {_WHY}. Give --datum weighted or --datum fixed "
        "to let it act."
    )
    for index, table in enumerate(datum.tables):
        names = parameters.points_of(idle & (datum.table == index))
        note_unused(table.source.name, "control", names, _WHY, warning)
    if asked == "free":
        names = parameters.name_some(idle)
        warning = f"--datum free does not act on {names}, because {_WHY}."
        notify(unused(None, f"--datum free at {names}", _WHY, warning))
    role = np.where(idle, Role.APPROXIMATE, datum.role).astype(datum.role.dtype)
    if role.any():
        return replace(datum, role=role)
    if datum.conditions & ~Motion.T:
        notify(unused(None, "--conditions", _WHY, f"--conditions does not act, because {_WHY}."))
    return replace(datum, name="inputs", role=role, conditions=Motion.NONE, tables=(), table=None)
