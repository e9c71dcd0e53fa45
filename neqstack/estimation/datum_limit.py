"""Solve under the chosen datum, and judge the datum points."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.solve import solve
from neqstack.errors import UnsolvableError
from neqstack.network.kinds import LOCAL
from neqstack.network.measurements import Measurements
from neqstack.network.names import NO_NAMES, name_some
from neqstack.network.points import Role
from neqstack.normals.tree import Tree
from neqstack.notices import notify
from neqstack.options.values import limits_in_metres
from neqstack.quality.inputs import frames
from neqstack.results.tables import unit_of

_FAR_OFF = 0.1  # m: a geocentric datum station that misses by more gets a notice
_FOLDED = 1e6  # a variance factor: residuals of a thousand sigmas


def solve_within(tree: Tree, datum: Datum, limit: Any) -> Estimate:
    """Solve without the datum points that miss their control by more than `limit`."""
    if limit is None or datum.table is None:
        return solve(tree, datum)
    analysis = None

    def solver(each: Datum) -> Estimate:
        nonlocal analysis
        estimate = solve(tree, each, analysis)
        analysis = estimate.system.analysis
        return estimate

    datum, trial = within(solver, datum, limit)
    return solver(datum) if datum.constrained.any() else trial


def within(solver: Callable[[Datum], Estimate], datum: Datum, limit: Any) -> tuple[Datum, Estimate]:
    """Leave out datum points one by one while the worst misses its control by more than `limit`.

    They are judged under minimal constraints, because a held point has no residual. The last such
    solution comes with the datum that is left. In a network that is not linear the `solver` must
    iterate, since a gross error turns the network by more than its linearisation can undo.
    """
    role, dropped = datum.role.copy(), []
    while True:
        trial = solver(replace(datum, role=role).loosened())
        tree = trial.system.tree
        points, columns, _, residual = _misses(trial, replace(trial.datum, target=datum.target))
        score = np.abs(residual / limits_in_metres(limit, residual.shape[1], "--datum-limit"))
        score = score.max(axis=1)
        # Of two points, either may be the wrong one, and each further condition needs more.
        piece = tree.piece[columns[:, 0]]
        needed = 2 if trial.datum_defect <= 3 * len(trial.conditions.active) else 3
        spare = np.where(np.bincount(piece)[piece] > needed, score, 0.0)
        if spare.max(initial=0) <= 1:
            break
        worst = np.argmax(spare)
        role[tree.parameters.point == points[worst]] = Role.APPROXIMATE
        name = tree.parameters.names[points[worst]].as_py()
        dropped.append(f"{name} ({1e3 * np.linalg.norm(residual[worst]):.1f} mm)")
    note_folded(trial)
    if dropped:
        notify(f"Past --datum-limit, and left out of the datum: {', '.join(dropped)}.")
    if (score > 1).any():
        names = tree.parameters.name_some(columns[score > 1, 0])
        notify(f"Past --datum-limit, but too few datum points are left to blame one: {names}.")
    return replace(datum, role=role), trial


@contextmanager
def judging(datum: Datum, *flags: str) -> Iterator[None]:
    """Explain the failure of a free adjustment that only these options asked for."""
    try:
        yield
    except UnsolvableError as error:
        if not (flags and datum.constrained.any()):
            raise
        asked = " and ".join(flags)
        raise UnsolvableError(
            f"For {asked} the network is first solved with no control held, and that fails. "
            f"{error} Control that is only sighted, such as a backsight, is not determined "
            f"then, and cannot be judged. Leave out {asked}: bad control then shows in the "
            "residuals."
        ) from None


def note_folded(free: Estimate) -> None:
    """A network in a false shape is no judge of its control."""
    if free.system.top.linearisation is not None and 0 < _FOLDED * free.dof < free.vtpv:
        notify(
            "The free adjustment is grossly strained, so do not rely on what it says of the "
            "control. An observation may be wrong, or wrong given coordinates may have folded the "
            "network. Try --reject, or take doubtful points out of the point tables."
        )


def points_in(control: Sequence[Measurements]) -> pa.StringArray:
    """The points of these rows of partial control."""
    return pa.concat_arrays([NO_NAMES, *(t.names.take(t.start) for t in control)]).unique()


def note_unjudged(control: Sequence[Measurements], limit: Any) -> None:
    """Rows of partial control have no part in minimal constraints, and so no residual there."""
    if limit is not None and control:
        notify(
            "--datum-limit cannot judge control that gives only part of a geocentric position, so "
            f"this is kept untested: {name_some(points_in(control))}. `adjust --check-control` "
            "shows whether it strains the network."
        )


def note_ties(estimate: Estimate, asked: str | None) -> None:
    """Observed coordinates stay observations under any datum, and leave it less to settle."""
    tied = np.count_nonzero(estimate.conditions.tied, axis=1) > 0
    if asked in ("free", "minimal") and tied.any():
        notify(
            "Observed coordinates or heights settle part or all of the datum of "
            f"{estimate.parameters.name_some(tied)}. --datum {asked} acts only on the rest."
        )


def datum_table(estimate: Estimate, datum: Datum) -> dict[str, pa.Table]:
    """The control points of `datum`: adjusted minus given. Nothing if all of them are held."""
    if datum.table is None or (estimate.datum.role[datum.role > 0] == Role.FIXED).all():
        return {}
    points, columns, components, residual = _misses(estimate, datum)
    role = estimate.datum.acting_role[columns].max(axis=1)
    names = estimate.parameters.names.take(points)
    far = (role > 0) & (np.abs(residual).max(axis=1) > _FAR_OFF)
    if "up" in components and far.any():
        notify(
            f"These datum points miss their control by more than {_FAR_OFF} m: "
            f"{estimate.parameters.name_some(columns[far, 0])}. Check its frame and epoch, or "
            "give --datum-limit."
        )
    unit = unit_of(estimate.parameters.coordinates()[0])
    words = np.array(["left out", *(each.name.lower() for each in list(Role)[1:])])
    table = {"point": names, "role": words[role]}
    table |= {
        f"residual_{name}_{unit}": each for name, each in zip(components, residual.T, strict=True)
    }
    return {"datum": pa.table(table).take(pc.sort_indices(names))}


def _misses(estimate: Estimate, datum: Datum) -> tuple[Ints, Ints, tuple[str, ...], Floats]:
    kinds = estimate.parameters.coordinates()[0]
    points, columns = estimate.parameters.stations(kinds)
    if kinds == LOCAL:  # a point may lack its z, or its x and y
        columns = estimate.parameters.columns_by_point(kinds)
        points, lacking = np.arange(len(columns)), columns < 0
        columns = np.where(lacking, columns.max(axis=1, keepdims=True), columns)
    else:
        lacking = np.zeros(columns.shape, dtype=bool)
    used = datum.role[columns].max(axis=1) > 0
    points, columns = points[used], columns[used]
    components, axes = frames(kinds, estimate.values[columns])
    misses = np.where(datum.role[columns] > 0, estimate.values[columns] - datum.target[columns], 0)
    return points, columns, components, np.einsum("sij,sj->si", axes, misses * ~lacking[used])
