"""The solution of a tree of normal equations under a datum."""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats, Mask
from neqstack.datum.conditions import Conditions, find_conditions, impose
from neqstack.datum.definition import Datum, require_control
from neqstack.datum.estimate import Estimate, HeldSystem
from neqstack.datum.given import COMPONENTS
from neqstack.errors import InputError, UnsolvableError
from neqstack.linalg import Analysis, analyse
from neqstack.network.kinds import POSITION
from neqstack.network.points import Role
from neqstack.normals import motions, triangles
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import Motion
from neqstack.normals.observed import ObservationEquations
from neqstack.normals.tree import Tree
from neqstack.notices import notify


def solve(tree: Tree, datum: Datum, analysis: Analysis | None = None) -> Estimate:
    """Apply the datum, solve the top system, and recover the blocks.

    An `analysis` of the same pattern, from an earlier estimate, is used again.
    """
    if tree.top.linearisation is None:  # else absolute observations may stand in for control
        require_control(tree.parameters, tree.piece, datum, _placed(tree, datum))
    top = _with_control(tree, datum)
    datum, conditions = _settled(tree, top, datum)
    if datum.name == "free" and not conditions.active.any():
        datum = replace(
            datum, name="inputs", role=np.zeros_like(datum.role), conditions=Motion.NONE
        )
    fixed = datum.role == Role.FIXED
    held = fixed.copy()
    held[conditions.anchors[conditions.anchors >= 0]] = True
    if analysis is None or top.matrix.nnz != tree.top.matrix.nnz:
        analysis = analyse(top.matrix, top.parameters.nodes())
    system = HeldSystem(tree, top, held[tree.top_columns], analysis)

    fixed, target = fixed[tree.top_columns], datum.target[tree.top_columns]
    known = np.where(fixed, target - top.apriori, 0.0)
    corrections = system.solve_top(top.rhs[:, None], known[:, None])[:, 0]
    values = tree.recover(np.where(fixed, target, top.apriori + corrections))
    values += _shift_to_datum(tree, top, datum, values)
    step, added, strain, update = impose(
        tree, top, conditions, datum, corrections, values, system.solve
    )
    square_sum = top.square_sum(corrections) + added
    return Estimate(system, datum, conditions, update, values + step, square_sum, strain)


def solves_alike(estimate: Estimate, datum: Datum) -> bool:
    """Whether another datum sets the very conditions of this estimate of a linear network."""
    old, new, top = estimate.datum, datum.on(estimate.parameters), estimate.system.top
    shifts = motions.translations(estimate.parameters)
    only_shifts = (top.free == shifts).all()
    return bool(
        not (old.constrained.any() or new.constrained.any())
        and old.conditions | Motion.T == new.conditions | Motion.T
        and (old.defect_only == new.defect_only or only_shifts)
        and np.array_equal(old.role, new.role)
        and np.array_equal(old.target, new.target, equal_nan=True)
    )


def _settled(tree: Tree, top: NormalEquations, datum: Datum) -> tuple[Datum, Conditions]:
    """Where constraints leave a motion open and no datum point is named, all points serve."""
    conditions, piece = find_conditions(tree, top, datum), tree.piece
    if (placed := _on_given_values(tree, datum, conditions)) is not datum:
        datum, conditions = placed, find_conditions(tree, top, placed)
    if not conditions.unsettled.any():
        return datum, conditions
    partly = conditions.unsettled & (np.bincount(piece, datum.constrained) > 0)
    partly &= np.bincount(piece, datum.role == Role.DATUM) == 0
    chosen = partly[piece] & ~datum.constrained & tree.parameters.of_kind(tuple(COMPONENTS))
    if chosen.any():
        notify(
            "The control does not settle the whole datum. The rest is the minimum norm over "
            f"{tree.parameters.name_some(chosen)}, at their approximate coordinates."
        )
        role = np.where(chosen, Role.DATUM, datum.role)
        datum = replace(datum, name=f"{datum.name} and free", role=role)
        conditions = find_conditions(tree, top, datum)
    if conditions.unsettled.any():
        more = datum.conditions & ~Motion.T
        remedy = "Add control" + (", or ask for fewer --conditions" if more else "")
        raise UnsolvableError(
            "The control is too little to settle the datum of "
            f"{tree.parameters.name_some(conditions.unsettled[piece])}. {remedy}."
        )
    return datum, conditions


def _on_given_values(tree: Tree, datum: Datum, conditions: Conditions) -> Datum:
    """A point without a given value can share in a free translation, and in no other condition."""
    sensed = (conditions.active & ~conditions.unsensed)[
        :, : len(conditions.bits) - conditions.waves
    ]
    bends = sensed.any() or motions.turns(conditions.bits.tolist())
    if datum.defect_only or not bends:
        return datum
    lacking = (datum.role == Role.DATUM) & np.isnan(datum.target)
    if not lacking.any():
        return datum
    placed = (datum.role == Role.DATUM) & ~lacking & tree.parameters.of_kind(POSITION)
    adrift = lacking & (np.bincount(tree.piece, placed) == 0)[tree.piece]
    if adrift.any():
        notify(
            f"No value is given for {tree.parameters.name_some(adrift)}, so their orientation and "
            "scale are those of some of the observations, and depend on the order of the rows."
        )
    unplaced = lacking & ~adrift
    unplaced = (np.bincount(tree.parameters.point, unplaced) > 0)[tree.parameters.point]
    if unplaced.any():
        notify(
            f"No value is given for {tree.parameters.name_some(unplaced)}, so the free datum rests "
            "on the other points alone."
        )
    return replace(datum, role=np.where(unplaced, Role.APPROXIMATE, datum.role))


def _placed(tree: Tree, datum: Datum) -> Mask:
    """The pieces that a series or an input's constraints hold in place."""
    free = motions.piece_bits(tree.top.piece, tree.top.free)
    held = datum.name == "inputs" or any(each.has_datum for each in tree.top.nested())
    return np.asarray(((free == 0) & held) | datum.placed_pieces(tree.piece, free))


def _with_control(tree: Tree, datum: Datum) -> NormalEquations:
    """The top system, shifted to the control, with weighted control among its observations."""
    top, columns = tree.top, tree.top_columns
    constrained = datum.constrained
    if not constrained.any():
        return top
    if (lost := constrained & ~tree.spread(np.ones(len(columns), dtype=bool))).any():
        raise InputError(
            f"The control at {tree.parameters.name_some(lost)} was eliminated, so it cannot be "
            "held or weighted. Give the control to `build` too, or use --datum minimal."
        )
    move = np.where(constrained[columns], datum.target[columns] - top.apriori, np.nan)
    top = replace(top, apriori=top.apriori + top.free_shift(move))
    weighted = (datum.role == Role.WEIGHTED)[columns]
    if not weighted.any():
        return top
    assert datum.table is not None
    giver = datum.table[columns]
    if (bare := weighted & (giver < 0)).any():
        raise InputError(f"Weighted control needs a sigma at {top.parameters.name_some(bare)}.")
    clusters = []
    for index in np.unique(giver[weighted]):
        control = datum.tables[index]
        found = top.parameters.find(control.parameters)
        chosen = (found >= 0) & weighted[found] & (giver[found] == index)
        clusters += control.as_observations(chosen, found, top.parameters, top.apriori)
    if screening := datum.screening:
        clusters = [replace(c, screening=screening.take(columns[c.columns])) for c in clusters]
    more = assemble(
        ObservationEquations(top.parameters, top.apriori, tuple(clusters)), 0, top.given
    )
    if top.linearisation is None:
        _note_loose_control(top, more)
    return replace(
        top,
        matrix=triangles.plus(top.matrix, more.matrix),
        rhs=top.rhs + more.rhs,
        lpl=top.lpl + more.lpl,
        observations=top.observations + more.observations,
        observed=top.observed + more.observed,
    )


def _note_loose_control(top: NormalEquations, control: NormalEquations) -> None:
    """Rounding in N acts as a weight of its own on a translation, which control must outweigh."""
    rounding = 1e-16 * np.sqrt(np.bincount(top.piece, triangles.diagonal_of(top.matrix) ** 2))
    weight = np.bincount(top.piece, triangles.diagonal_of(control.matrix))
    if (loose := (weight > 0) & (weight < 1e6 * rounding)).any():
        points = top.parameters.name_some(loose[top.piece] & (control.matrix.diagonal() > 0))
        notify(
            f"The control at {points} is weighted so loosely that the results lose digits. "
            "--datum minimal gives the same shape exactly."
        )


def _shift_to_datum(tree: Tree, top: NormalEquations, datum: Datum, values: Floats) -> Floats:
    """The bulk of the way to the datum points, which may be 6,000 km, as an exact translation.

    A free piece without any given value is centred on zero, so no row order shows in it.
    """
    free = motions.piece_bits(tree.top.piece, top.exactly_free)
    free &= np.uint16(motions.rigid(tree.parameters))
    free[tree.piece[datum.constrained]] = 0
    if not free.any():
        return np.zeros_like(values)
    move = np.where(datum.role == Role.DATUM, datum.target - values, np.nan)
    placed = np.bincount(tree.piece, np.isfinite(move)) > 0
    move = np.where(placed[tree.piece] | tree.parameters.auxiliary(), move, -values)
    return motions.free_shift(tree.parameters, tree.piece, free[tree.piece], move)
