"""Stations that are unfit for the datum: badly determined ones, and namesakes far away."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.datum.definition import Datum
from neqstack.datum.namesakes import (
    AGREEING,
    ANOTHER_PLACE,
    BEYOND_A_SLIP,
    far_apart,
    offsets_after_turn,
    undecided,
)
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError, UnsolvableError
from neqstack.estimation.adjustment import Adjustment
from neqstack.network.kinds import LOCAL, POSITION, VELOCITY
from neqstack.network.points import Role
from neqstack.normals import motions, triangles
from neqstack.normals.parameters import velocity_columns
from neqstack.normals.tree import Tree
from neqstack.notices import collect_notices, notify

_WEAK = 10.0  # times the sigma of the better datum stations
# m and m/yr. A smaller sigma is never called weak: ordinary national networks reach 13 mm.
_HARMLESS = (0.03, 0.002)
_SHORT = ", as by a short span of data"
_GROSS = 5.0  # m or gon: a misclosure that rough approximate values do not give


def well_determined(tree: Tree, datum: Datum, chosen: bool) -> Datum:
    """Without the stations whose errors, under conditions, would pass into all others.

    Those `chosen` by name stay, with a warning, as do those of a free datum.
    """
    parameters, datum = tree.parameters, datum.on(tree.parameters)
    if tree.top.linearisation or not parameters.of_kind(POSITION).any():
        return datum
    if datum.table is None and not parameters.of_kind(VELOCITY).any():
        return datum
    keeper = "--datum-points" if chosen else "--datum free" if datum.name == "free" else None
    positions = parameters.stations(POSITION)[1]
    positions = positions[(datum.role[positions] == Role.DATUM).all(axis=1)]
    if len(positions) < 2:
        return datum
    rates = velocity_columns(parameters, positions)
    groups = [positions, rates] if rates.min() >= 0 else [positions]
    free = motions.bits_of(motions.piece_bits(tree.top.piece, tree.top.free))
    turns = motions.turns([*free, *motions.bits_of(np.array([int(datum.conditions)]))])
    weights, role = _own_weights(tree, np.hstack(groups)), datum.role.copy()
    for index, columns in enumerate(groups):
        sigma = _sigmas(weights, 3 * index, turns)
        acting = (datum.role[columns] == Role.DATUM).any(axis=1)
        better = _better(np.where(acting, sigma, np.inf), tree.piece[columns[:, 0]], turns)
        weak = acting & (sigma > np.maximum(_WEAK * better, _HARMLESS[index]))
        if weak.any():
            what, unit, cause = (("position", "mm", ""), ("velocity", "mm/yr", _SHORT))[index]
            fate = f"{keeper} keeps them in" if keeper else "They are left out of"
            notify(
                f"The {what} of {parameters.name_some(columns[weak, 0])} is badly determined"
                f"{cause}: sigma {1e3 * sigma[weak].min():.0f} {unit} or more, against "
                f"{1e3 * better[weak].max():.2g} at other stations. {fate} the datum."
            )
            role[columns[weak]] = Role.APPROXIMATE
    return datum if keeper or np.array_equal(role, datum.role) else replace(datum, role=role)


def _own_weights(tree: Tree, columns: Ints) -> Floats:
    """N among each row of columns, which no datum has touched."""
    weights = np.zeros((*columns.shape, columns.shape[1]))
    systems = [(tree.top, tree.top_columns), *((b.system, b.columns) for b in tree.blocks)]
    for system, own in reversed(systems):  # a junction station counts where it is complete
        local = np.full(len(tree.parameters), -1)
        local[own] = np.arange(len(own))
        rows = (local[columns] >= 0).all(axis=1)
        weights[rows] = np.nan_to_num(triangles.blocks_at(system.matrix, local[columns[rows]]))
    return weights


def _sigmas(weights: Floats, first: int, turns: bool) -> Floats:
    """Of each station's position or velocity in its weakest direction, were all others known.

    Where the network `turns`, few stations cannot check each other in every direction, and the
    mean weight serves.
    """
    own, rest = slice(first, first + 3), slice(3 - first, 6 - first)
    reduced = weights[:, own, own]
    if weights.shape[1] > 3:
        inverse = np.linalg.pinv(weights[:, rest, rest], hermitian=True)
        reduced = reduced - weights[:, own, rest] @ inverse @ weights[:, rest, own]
    values = np.linalg.eigvalsh(reduced)
    return np.asarray((values.mean(axis=1) if turns else values[:, 0]).clip(1e-12) ** -0.5)


def _better(sigma: Floats, piece: Ints, turns: bool) -> Floats:
    """The lower quartile in each station's piece. Three stations stay where the network turns."""
    count = np.bincount(piece)
    rank = np.minimum(np.maximum((count - 1) // 4, 2 * turns), count - 1)
    return np.asarray(sigma[np.lexsort((sigma, piece))][(np.cumsum(count) - count + rank)[piece]])


def without_namesakes(adjustment: Adjustment, datum: Datum, tested: bool) -> Datum:
    """Observations give no place, but their shape shows control that is elsewhere.

    Residuals test held and weighted control. That of a minimal datum is `tested` only on request.
    """
    tree = adjustment.tree
    datum = datum.on(tree.parameters)
    if datum.table is None:
        return datum
    acting = (datum.role > 0) & (datum.table >= 0)
    if adjustment.is_linear:
        columns = tree.parameters.stations(tree.parameters.coordinates()[0])[1]
        columns = columns[acting[columns].all(axis=1)]
    else:  # a point may be control in the plane or in height alone
        kinds = POSITION if tree.parameters.of_kind(POSITION).any() else LOCAL
        columns = tree.parameters.columns_by_point(kinds)
        columns = np.where((columns >= 0) & acting[columns], columns, -1)
        columns = columns[(columns >= 0).any(axis=1)]
    if len(columns) < 2:
        return datum
    head = columns.max(axis=1)
    piece = tree.piece[head] if adjustment.is_linear else np.zeros(len(head), int)
    held = np.bincount(piece, datum.constrained[head])[piece] > 0
    limit = np.where(held | tested, BEYOND_A_SLIP, ANOTHER_PLACE)

    def offsets_from(values: Floats) -> Floats:
        return np.where(columns >= 0, (datum.target - values)[columns], 0.0)

    offsets = offsets_from(tree.recover(tree.top.apriori, correct=False))
    if not (adjustment.is_linear or held.any() or tested) and np.abs(offsets).max() <= AGREEING:
        offsets = _from_shape(adjustment, datum, columns)
    if not (far := far_apart(offsets, False, piece, limit)).any():
        return datum
    if adjustment.is_linear:
        free = None
        with suppress(UnsolvableError), collect_notices(quiet=True):
            free = copy(adjustment).minimally(datum.on_defect())
        # So large a blunder in the observations shows in vᵀPv, and the control is not to blame.
        gross = far_apart(offsets, False, piece, np.full(len(head), BEYOND_A_SLIP)).any()
        if free is None or free.vtpv > (BEYOND_A_SLIP if gross else 10 * ANOTHER_PLACE) ** 2:
            return datum
        offsets = offsets_from(free.values)
        far = far_apart(offsets, False, piece, limit)
        doubt = undecided(far, piece)
    else:  # most control must lie at the start, which does not grow from a namesake
        moved = np.abs(offsets).max(axis=1) > AGREEING
        if undecided(moved, piece).any():
            return datum
        # Any two points fit a network without a scale, so they do not bear each other out.
        unscaled = (~moved).sum() < 3 and (tree.top.free & motions.Motion.SCALE).any()
        doubt = np.full(len(head), bool(unscaled))
    gross_rows = far_apart(offsets, False, piece, np.full(len(head), BEYOND_A_SLIP))
    if (doubt & gross_rows).any():
        raise InputError(
            f"The control at {tree.parameters.name_some(head[doubt])} lies over "
            f"{_spelt(BEYOND_A_SLIP)} from where the observations put these points against each "
            "other. If one is another station of the same name, leave it out with --datum-points."
        )
    datum = _without(datum, tree, head[gross_rows], BEYOND_A_SLIP)
    return _without(datum, tree, head[far & ~doubt & ~gross_rows], ANOTHER_PLACE)


def _from_shape(adjustment: Adjustment, datum: Datum, columns: Ints) -> Floats:
    """Where a survey's start may have grown from a namesake, its solved shape gives the offsets."""
    tree, offsets = adjustment.tree, np.zeros(columns.shape)
    size = 3 if tree.parameters.of_kind(POSITION).any() else 2
    rows = (columns[:, :size] >= 0).all(axis=1)
    batches = (c for s in adjustment.subnetworks for each in s.equations for c in each.clusters)
    if rows.sum() < 4 or (tree.top.free & motions.Motion.SCALE).any():
        return offsets
    if not any((np.abs(each.misclosure) > _GROSS).any() for each in batches):
        return offsets
    with suppress(UnsolvableError), collect_notices(quiet=True):
        free = copy(adjustment).minimally(datum.on_defect())
        if free.vtpv <= (10 * ANOTHER_PLACE) ** 2:
            own = columns[rows, :size]
            values = free.values[free.parameters.find(tree.parameters)]
            offsets[rows, :size] = offsets_after_turn(values[own], datum.target[own])
    return offsets


def _without(datum: Datum, tree: Tree, columns: Ints, limit: float) -> Datum:
    """Take the control from the points of these columns, and say so."""
    assert datum.table is not None
    if not len(columns):
        return datum
    for index in np.unique(datum.table[columns]):
        own = columns[datum.table[columns] == index]
        why = f"it lies over {_spelt(limit)} from the network's point of that name"
        file = datum.tables[index].source.name
        note_unused(file, "control", tree.parameters.points_of(own), why, warning=True)
    lost = np.isin(tree.parameters.point, tree.parameters.point[columns])
    role, table = np.where(lost, Role.APPROXIMATE, datum.role), np.where(lost, -1, datum.table)
    return replace(datum, role=role, table=table)


def _spelt(metres: float) -> str:
    return f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
