"""`--datum-limit`: judge the datum points under minimal constraints."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.errors import UnsolvableError
from neqstack.network.kinds import LOCAL
from neqstack.network.measurements import Measurements
from neqstack.network.names import NO_NAMES, name_some
from neqstack.network.points import Role
from neqstack.notices import notify
from neqstack.options.values import limits_in_metres
from neqstack.quality.inputs import frames

_FOLDED = 1e6  # a variance factor: residuals of a thousand sigmas
_UNCHECKED = 1e-5  # of an error shows in its residual: the others cannot judge that direction


def within(solver: Callable[[Datum], Estimate], datum: Datum, limit: Any) -> Datum:
    """Leave out datum points one by one while any misses the datum of the others by over `limit`.

    Of those, the one goes whose absence lets the others fit best. A remote point pulls the datum
    towards itself, so its own residual says little.

    They are judged under minimal constraints, because a held point has no residual. In a network
    that is not linear the `solver` must iterate, since a gross error turns the network by more than
    its linearisation can undo.
    """
    role, dropped = datum.role.copy(), []
    while True:
        trial = solver(replace(datum, role=role).minimal())
        tree = trial.system.tree
        points, columns, residual, gain = _left_out(
            trial, replace(trial.datum, target=datum.target)
        )
        score = np.abs(residual / limits_in_metres(limit, residual.shape[1], "--datum-limit"))
        score = score.max(axis=1)
        # Of two points, either may be the wrong one, and each further condition needs more.
        piece = tree.piece[columns[:, 0]]
        needed = 2 if trial.datum_defect <= 3 * len(trial.conditions.active) else 3
        spare = np.where(np.bincount(piece)[piece] > needed, score, 0.0)
        if spare.max(initial=0) <= 1:
            break
        worst = np.argmax(np.where(spare > 1, gain, -1.0))
        role[tree.parameters.point == points[worst]] = Role.APPROXIMATE
        name = tree.parameters.names[points[worst]].as_py()
        dropped.append(f"{name} ({1e3 * np.linalg.norm(residual[worst]):.1f} mm)")
    note_folded(trial)
    if dropped:
        notify(f"Past --datum-limit, and left out of the datum: {', '.join(dropped)}.")
    if (score > 1).any():
        names = tree.parameters.name_some(columns[score > 1, 0])
        notify(f"Past --datum-limit, but too few datum points are left to blame one: {names}.")
    return replace(datum, role=role)


def _left_out(trial: Estimate, datum: Datum) -> tuple[Ints, Ints, Floats, Floats]:
    """The datum points, their columns, their misfits to the others' datum, and each one's gain.

    With the residual r and the point's block H of the conditions' hat matrix, the misfit is
    (I − H)⁻¹·r, and without the point the sum of squares falls by r times that.
    """
    points, columns, _, residual = misses(trial, datum)
    _, axes = frames(trial.parameters.coordinates()[0], trial.values[columns])
    acting = _datum_points(trial, datum)[2]
    design = axes @ (trial.conditions.directions[columns] * acting[:, :, None])
    piece = trial.system.tree.piece[columns[:, 0]]
    normals = np.zeros((len(trial.conditions.active), design.shape[2], design.shape[2]))
    np.add.at(normals, piece, design.mT @ design)
    hat = design @ np.linalg.pinv(normals, _UNCHECKED**2, hermitian=True)[piece] @ design.mT
    share, vectors = np.linalg.eigh(np.eye(columns.shape[1]) - hat)
    along = np.einsum("sij,si->sj", vectors, residual) / np.where(share > _UNCHECKED, share, np.inf)
    misfit = np.einsum("sij,sj->si", vectors, along)
    return points, columns, misfit, (misfit * residual).sum(axis=1)


@contextmanager
def explaining_failure(datum: Datum, *flags: str) -> Iterator[None]:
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
            f"this is kept untested: {name_some(points_in(control))}. --check-control "
            "shows whether it strains the network."
        )


def misses(estimate: Estimate, datum: Datum) -> tuple[Ints, Ints, tuple[str, ...], Floats]:
    """The datum points, their columns, and adjusted minus given along named components."""
    points, columns, acting = _datum_points(estimate, datum)
    components, axes = frames(estimate.parameters.coordinates()[0], estimate.values[columns])
    miss = np.where(acting, estimate.values[columns] - datum.target[columns], 0)
    return points, columns, components, np.einsum("sij,sj->si", axes, miss)


def _datum_points(estimate: Estimate, datum: Datum) -> tuple[Ints, Ints, Mask]:
    """The points, their columns, and which of those have a part in the datum."""
    kinds = estimate.parameters.coordinates()[0]
    points, columns = estimate.parameters.stations(kinds)
    if kinds == LOCAL:  # a point may lack its z, or its x and y
        columns = estimate.parameters.columns_by_point(kinds)
        points = np.arange(len(columns))
    acting = (columns >= 0) & (datum.role[columns] > 0)
    columns = np.where(columns < 0, columns.max(axis=1, keepdims=True), columns)
    used = acting.any(axis=1)
    return points[used], columns[used], acting[used]
