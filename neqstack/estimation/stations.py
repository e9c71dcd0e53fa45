"""What a round of a stack changes for the next: the inputs' weights, and rejected stations."""

from collections.abc import Sequence

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError
from neqstack.inputs.stored import Member, far_apart
from neqstack.network.names import among, name_some
from neqstack.notices import notify
from neqstack.options.jobs import StackOptions
from neqstack.options.values import limits_in_metres
from neqstack.quality.inputs import InputFit
from neqstack.quality.repeatability import Scatter

_SETTLED = 1e-3  # variance factors that are this near to 1
_FEWEST_DOF = 1.0
_LEAST_FACTOR = 1e-6  # an input that sets the combination alone would go on to zero
_FEWEST_STATIONS = 3  # that an input keeps
_METRES_APART = 1.0


def refuse_far_apart(members: Sequence[Member], scatter: Scatter) -> None:
    """Refuse a station that the own solutions of two SINEX inputs put metres apart."""
    known = np.array([each.sites is not None for each in members])[scatter.member]
    if not known.any():
        return
    size = np.where(known, np.linalg.norm(scatter.residual, axis=1), -1.0)
    one = int(np.argmax(size))
    rows = np.flatnonzero(known & (scatter.point == scatter.point[one]))
    apart = np.linalg.norm(scatter.residual[rows] - scatter.residual[one], axis=1)
    other = rows[np.argmax(apart)]
    if apart.max() > max(_METRES_APART, 10 * float(np.linalg.norm(scatter.sigma[[one, other]]))):
        pair = sorted([scatter.member[one], scatter.member[other]])
        name = scatter.names[scatter.point[one]].as_py()
        raise far_apart(name, apart.max(), members[pair[0]], members[pair[1]])


def refuse_beyond_reach(members: Sequence[Member], estimate: Estimate) -> None:
    """A member that cannot be linearised again holds only near its a priori values."""
    for member in members:
        systems = [] if member.is_linear or member.fieldwork else [member.fetch()]
        while systems:
            system = systems.pop()
            systems += [each.system for each in system.reductions]
            if system.linearisation is None:
                continue
            columns = estimate.parameters.find(system.parameters)
            distance = np.where(columns >= 0, np.abs(estimate.values[columns] - system.apriori), 0)
            if (far := distance > system.linearisation.reach).any():
                raise InputError(
                    f"The solution lies up to {distance[far].max():.3f} m from the linearisation "
                    f"point of {member.name}, at {system.parameters.name_some(far)}, and that "
                    "input lacks the measurements to linearise again. Stack the files from "
                    "`build` in its place."
                )


def reweight(members: Sequence[Member], fits: Sequence[InputFit]) -> bool:
    """One step of Förstner's variance component estimation. Says whether another is needed."""
    for member, fit in zip(members, fits, strict=True):
        if np.isnan(fit.dof):
            raise InputError(
                f"--variance-components cannot weight {member.name}. It needs several inputs, "
                "each small enough for its full covariance."
            )
    pairs = zip(members, fits, strict=True)
    factors = np.array([1.0 if _is_weak(each, fit) else fit.variance_factor for each, fit in pairs])
    if np.abs(factors - 1).max() < _SETTLED:
        return False
    for member, factor in zip(members, factors, strict=True):
        member.factor *= float(factor)
    return True


def note_weak(members: Sequence[Member], fits: Sequence[InputFit]) -> None:
    """Name the members whose variance factor was left as it stood."""
    for member, fit in zip(members, fits, strict=True):
        if _is_weak(member, fit):
            notify(f"{member.name} has too little redundancy for a reliable variance factor.")


def _is_weak(member: Member, fit: InputFit) -> bool:
    return not (fit.dof >= _FEWEST_DOF and member.factor * fit.variance_factor > _LEAST_FACTOR)


def reject(
    members: Sequence[Member], scatter: Scatter, fitted: Ints, options: StackOptions
) -> bool:
    """Reject the stations that stand out, each from its input. Says whether there were any.

    `fitted` counts each point's parameters along one axis. With only one input more than that,
    all its residuals are alike, and none can be blamed.
    """
    score = _scores(scatter, options)
    left = np.bincount(scatter.member, minlength=len(members))
    spare = left[scatter.member] > _FEWEST_STATIONS
    rows = scatter.standing_out(np.where(spare, score, 0.0), scatter.counts > fitted + 1)
    for row in rows:
        name = scatter.names[scatter.point[row]].as_py()
        members[scatter.member[row]].rejected[name] = scatter.w[row]
    return bool(len(rows))


def report(
    members: Sequence[Member], judged: Scatter, final: Scatter, options: StackOptions
) -> None:
    """Say what was rejected, and why the rest was not. `judged` is free of the control's strain."""
    for member in members:
        if member.rejected:
            names = member.points.filter(among(member.points, list(member.rejected)))
            notify(f"{member.name}: rejected {name_some(names)}, by pre-elimination.")
    past, score = _scores(judged, options) > 1, _scores(final, options)
    if past.any():
        names = judged.names.take(np.unique(judged.point[past]))
        notify(
            f"Past the limit but not rejected: {name_some(names)}. Too few inputs hold them to "
            "tell which is wrong, or their inputs have too few stations left."
        )
    if (strained := (score > 1) & ~past).any():
        worst = final.names[final.point[np.argmax(score * strained)]].as_py()
        notify(
            f"The datum strains the inputs past the limit, most at {worst}. They agree among "
            "themselves there, and are kept. Check the control, or give --datum-limit or --helmert."
        )


def _scores(scatter: Scatter, options: StackOptions) -> Floats:
    """How far each row goes towards the nearest limit, which is at 1."""
    score = np.zeros(len(scatter.point))
    if options.reject:
        score = np.abs(np.nan_to_num(scatter.w)).max(axis=1) / options.reject
    if options.reject_mm:
        limits = limits_in_metres(options.reject_mm, scatter.residual.shape[1], "--reject-mm")
        score = np.maximum(score, np.abs(scatter.residual / limits).max(axis=1))
    return score
