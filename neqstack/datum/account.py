"""An account of the control: what the final datum does not use, and what is out of date."""

from collections.abc import Sequence

import numpy as np

from neqstack.arrays import Ints, Mask
from neqstack.datum.definition import Control, Datum
from neqstack.datum.epochs import STILL, Dated, note_stale, note_unmoved
from neqstack.datum.given import COMPONENTS, GivenValues, with_roles
from neqstack.datum.unused import first_reasons, note_unused
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import find_names
from neqstack.network.points import Role
from neqstack.normals.parameters import Parameters

_UNEQUAL, _ROUGH = 10.0, 0.01  # sigmas this many times the least, and over this many m, matter


def account_for(control: Control, parameters: Parameters, datum: Datum, tested: bool) -> None:
    """Name each given value that `datum` passes over. Control that is `tested` needs its sigmas.

    Points that nothing observes have been named before the solution, which they may have foiled.
    """
    acting = []
    for index, table in enumerate((*control.control, *control.inputs)):
        own = with_roles(table) if index < len(control.control) else table.role
        found, point = parameters.find(table.parameters), table.parameters.point
        given = np.isfinite(table.values) & (np.bincount(point, found >= 0) > 0)[point]
        role = np.where(found >= 0, datum.role[found], 0) * (datum.table is not None)
        if datum.table is not None:
            role *= datum.table[found] == index
        meant = given & ((own > 0) | (index < len(control.control)))
        _note_values(table, meant & (role == 0), own, found, control, datum)
        _note_roles(table, given & (role > 0), role, control.name)
        if not tested:
            _note_sigmas(table, given & (role > 0) & (role != Role.WEIGHTED))
        acting.append((table, given & (role > 0)))
    note_epochs(acting, control.epoch, _dated_in_part(control))


def note_epochs(
    acting: Sequence[tuple[GivenValues, Mask]], epoch: np.datetime64, others: Sequence[Dated] = ()
) -> None:
    """Name the control that is not at the job's `epoch`. A mask marks the values in use."""
    dated = list(others)
    for table, used in acting:
        _note_age(table, used)
        if table.epochs is not None:
            own = table.parameters
            points = np.unique(own.point[used & own.of_kind(POSITION)])
            dated.append(Dated(table.source, own.names.take(points), table.epochs[points]))
    if np.isnat(epoch):
        note_unmoved(dated)


def _dated_in_part(control: Control) -> list[Dated]:
    """The heights that are held in a geocentric network without a position."""
    return [
        Dated(table.source, rows.names, table.epoch[find_names(rows.names, table.names)])
        for rows in control.partial
        for table in control.described
        if table.source is rows.source and table.epoch is not None
    ]


def _note_values(
    table: GivenValues, idle: Mask, own: Ints, found: Ints, control: Control, datum: Datum
) -> None:
    file, parameters = table.source.name, table.parameters
    rates = parameters.of_kind(VELOCITY) & (found < 0)
    moved = rates & (False if table.age is None else np.abs(table.age[parameters.point]) > 0)
    why = "none is estimated, and no position is moved"
    note_unused(file, "velocity", parameters.points_of(idle & rates & ~moved), why)
    absent = parameters.take(idle & (found < 0) & ~rates)
    for kind in dict.fromkeys(each.kind for each in absent.quantities):
        names = absent.points_of(absent.of_kind([kind]))
        note_unused(file, COMPONENTS[kind], names, "nothing observes that coordinate")
    idle = idle & (found >= 0)
    unchosen = control.points is not None and ~parameters.at(control.points)
    reasons: dict[str, Mask | bool] = {
        "a free datum takes control only as approximate values": datum.table is None,
        "--datum-points does not name it": unchosen,
        "without a role it is only an approximate value": own == 0,
        "another file's value is used": datum.role[found] > 0,
        "it is left out of the datum": datum.table is not None and datum.table[found] >= 0,
    }
    for why, rows in zip(reasons, first_reasons(idle, [*reasons.values()]), strict=True):
        note_unused(file, "control", parameters.points_of(rows), why)


def _note_roles(table: GivenValues, acting: Mask, role: Ints, asked: str | None) -> None:
    overruled = acting & (table.role > 0) & (table.role != role) & (asked is not None)
    names = table.parameters.points_of(overruled)
    note_unused(table.source.name, "role", names, f"--datum {asked} goes first")


def _note_sigmas(table: GivenValues, unweighted: Mask) -> None:
    sigmas = np.sqrt(table.variances.clip(0))
    rows = unweighted & (sigmas > 0)
    coordinates = rows & ~table.parameters.of_kind(VELOCITY)
    limit = max(_ROUGH, _UNEQUAL * sigmas[coordinates].min(initial=np.inf))
    rough = table.parameters.points_of(coordinates & (sigmas > limit))
    file, why = table.source.name, "only weighted control uses sigmas"
    note_unused(file, "sigmas", table.parameters.points_of(rows & ~table.parameters.at(rough)), why)
    warning = "the sigmas of {} are far above the others', and only --datum weighted heeds that."
    note_unused(file, "sigmas", rough, why, warning)


def _note_age(table: GivenValues, acting: Mask) -> None:
    if table.age is None:
        return
    parameters = table.parameters
    moving = np.isfinite(parameters.by_point(VELOCITY, table.values)).all(axis=1)
    stale = acting & parameters.of_kind(POSITION)
    stale &= (~moving & (np.abs(table.age) > STILL))[parameters.point]
    note_stale(table.source.name, parameters.points_of(stale), table.age[parameters.point[stale]])
