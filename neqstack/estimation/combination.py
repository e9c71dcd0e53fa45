"""One round of a stack: add the members up, and see how each fits the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.compute.spool import size_of
from neqstack.compute.threads import side_by_side
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError, listing
from neqstack.estimation.helmert import Helmert, helmert_for
from neqstack.estimation.kinematics import Kinematics, Substitution
from neqstack.estimation.relinearisation import settled
from neqstack.geodesy.epochs import mean_epoch, years_between
from neqstack.inputs.stored import Member
from neqstack.linalg.parallel import thread_count
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION
from neqstack.network.names import among, name_some
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import Motion
from neqstack.normals.reduce import eliminate
from neqstack.normals.stack import stack
from neqstack.notices import notify
from neqstack.options.jobs import StackOptions
from neqstack.options.values import parse_epoch
from neqstack.quality.inputs import InputFit, examine_input, on_all_axes, with_rejected

_MOST_TESTED = 40_000_000  # entries in the columns of Q that the tests of one input may need
_WAITING = 32 << 20  # bytes of matrices that may wait to be added
_DAY = np.timedelta64(1, "D")
_STILL = 0.25  # years, within which stations are taken to stand still without a notice


@dataclass(frozen=True, eq=False)
class Transformation:
    """From the combination to one input, in m, radians and a ratio, and those per year."""

    bits: list[int]
    values: Floats
    variances: Floats


class Combination:
    """The members of a stack under one model."""

    def __init__(self, members: Sequence[Member], options: StackOptions, breaks: Breaks | None):
        self.members, self._reweights = members, options.variance_components
        self.helmert = Motion[options.helmert] if options.helmert else None
        epochs = np.array([each.epoch for each in members])
        velocities = options.velocities or any(each.has_velocities for each in members)
        self.epoch = parse_epoch(options.epoch) if options.epoch else mean_epoch(epochs)
        self.model = None
        if velocities or breaks is not None:
            require_whole(members, "Velocities and discontinuities")
            if velocities and not options.epoch:
                self.epoch = _stated_epoch(members, self.epoch)
            self.model = Kinematics(self.epoch, velocities, breaks, options.separate_velocities)
            self._leave_out(self.model)
        if not velocities:
            _check_standing(epochs[~np.isnat(epochs)], self.epoch)
        elif options.separate_velocities and any(each.has_velocities for each in members):
            raise InputError("--separate-velocities needs inputs without velocities of their own.")

    def normals(self) -> NormalEquations:
        """The sum of all members, of which only a few are in memory at a time."""
        total: list[NormalEquations] = []
        waiting: list[NormalEquations] = []
        step = 2 * thread_count()
        for first in range(0, len(self.members), step):
            waiting += side_by_side(self._contribution, self.members[first : first + step])
            if sum(map(size_of, waiting)) > max([_WAITING, *map(size_of, total)]):
                total, waiting = [stack(total + waiting)], []
        return replace(stack(total + waiting), name="")

    def fits(self, estimate: Estimate) -> list[tuple[InputFit, Transformation | None]]:
        """How each member agrees with the solution."""
        estimate.parts  # noqa: B018  once, before the tasks share it
        fitted = side_by_side(lambda member: self._fit(member, estimate), self.members)
        if len({len(fit.components) for fit, _ in fitted}) == 1:
            return fitted
        partial = [fit.name for fit, _ in fitted if len(fit.components) < len(POSITION)]
        notify(
            "These inputs give only the plane or only heights, so they have no part in the "
            f"repeatability, and none of their stations is rejected: {listing(partial, 3)}."
        )
        return [(on_all_axes(fit), transformation) for fit, transformation in fitted]

    def prepared(self, member: Member) -> NormalEquations:
        """A member as it enters the sum, but on its own parameters."""
        return self._prepared(member, list(member.rejected))[0]

    def _contribution(self, member: Member) -> NormalEquations:
        system = self.prepared(member)
        substitution = self.substitution(member, system)
        return substitution.apply(system) if substitution else system

    def _prepared(
        self, member: Member, rejected: Sequence[str]
    ) -> tuple[NormalEquations, Helmert | None]:
        """A member on its own parameters: weighted, less some stations, and freed of its datum."""
        system = member.fetch()
        if member.rejected and member.fieldwork:  # the combination has those stations elsewhere
            system = settled(system, pa.array(list(member.rejected), pa.string()))
        if member.factor != 1:
            system = system.scaled(1 / member.factor)
        absent = pa.concat_arrays([member.left_out, pa.array(rejected, pa.string())])
        if len(absent):
            system = eliminate(system, ~system.parameters.at(absent))
        helmert = helmert_for(system, self.helmert) if self.helmert else None
        return (helmert.freed() if helmert else system), helmert

    def substitution(self, member: Member, system: NormalEquations) -> Substitution | None:
        """A member's parameters in terms of the combination's, if they are not the same."""
        if self.model is None:
            return None
        sites = member.dated_sites()
        return self.model.substitution(
            system.parameters, sites.take(among(sites.names, system.points))
        )

    def _combined(
        self, member: Member, system: NormalEquations, estimate: Estimate, tests: bool
    ) -> tuple[Floats, Floats | None]:
        """The solution's values for a member's own parameters, and Q if that is affordable."""
        substitution = self.substitution(member, system)
        columns = estimate.parameters.find((substitution or system).parameters)
        values = np.where(columns >= 0, estimate.values[columns], np.nan)
        affordable = len(columns) * len(estimate.values) <= _MOST_TESTED or estimate.is_dense
        cofactors = estimate.cofactors(columns) if tests and affordable else None
        if substitution is None:
            return values, cofactors
        if cofactors is not None:
            cofactors = substitution.values(substitution.values(cofactors).T)
        return substitution.values(values), cofactors

    def _fit(self, member: Member, estimate: Estimate) -> tuple[InputFit, Transformation | None]:
        system, helmert = self._prepared(member, list(member.rejected))
        compared = len(self.members) > 1 or bool(estimate.datum.constrained.any())
        values, cofactors = self._combined(member, system, estimate, compared or bool(helmert))
        fit = examine_input(
            system, values, cofactors if compared else None, solvable=not member.needs_holding
        )
        if self._reweights and np.isnan(fit.own_vtpv):
            raise InputError(
                "--variance-components compares each input's own solution with the others, but "
                f"{member.name} has none: alone it leaves coordinates undetermined, as levelling "
                "does in a 3D network. Leave the option out, or give the observations to "
                "`adjust --variance-components`."
            )
        if member.rejected:
            whole, _ = self._prepared(member, [])
            everywhere, _ = self._combined(member, whole, estimate, tests=False)
            fit = with_rejected(fit, whole, everywhere, member.rejected)
        if helmert is None:
            return fit, None
        return fit, Transformation(helmert.bits, *helmert.estimates(values, cofactors))

    def _leave_out(self, model: Kinematics) -> None:
        """Pre-eliminate what the model cannot hold: data across a break, and lone epochs."""
        tables = []
        for member in self.members:
            sites = member.dated_sites()
            if model.breaks is None and len(self.members) > 1 and len(sites) > len(member.points):
                raise InputError(
                    f"{member.name} has stations with several segments. Give --discontinuities, "
                    "so that the other inputs can be matched to them."
                )
            member.left_out = sites.take(model.straddling(sites)).names.unique()
            mixed = among(sites.names, member.left_out)
            if mixed.any():
                notify(
                    f"{member.name}: a break falls within the data of "
                    f"{name_some(member.left_out)}, pre-eliminated from this input."
                )
            tables.append(sites.take(~mixed))
        if not model.velocities:
            return
        lone = model.undetermined(tables, [each.has_velocities for each in self.members])
        for member, sites, rows in zip(self.members, tables, lone, strict=True):
            if rows.all():
                raise InputError(
                    f"No station of {member.name} is observed at a second epoch, so none has a "
                    "velocity. Add inputs, or leave out --velocities."
                )
            member.left_out = pa.concat_arrays([member.left_out, sites.take(rows).names])
        points = np.unique(
            np.concatenate([t.point[rows] for t, rows in zip(tables, lone, strict=True)])
        )
        if len(points):
            notify(f"One epoch gives no velocity. Pre-eliminated: {listing(points.tolist())}.")


def require_whole(members: Sequence[Member], what: str) -> None:
    """Refuse inputs with eliminated points, which could not follow a change of their junction."""
    for member in members:
        if len(member.eliminated_points):
            raise InputError(
                f"{what} cannot be applied to {member.name}, which has eliminated points. "
                "Build it without --eliminate."
            )


def _stated_epoch(members: Sequence[Member], mean: np.datetime64) -> np.datetime64:
    """The reference epoch of the first input with velocities, or else the mean day."""
    for member in members:
        if member.has_velocities:
            stated = [
                each for each in member.fetch().parameters.quantities if each.kind in POSITION
            ]
            if stated[0].epoch:
                return np.datetime64(stated[0].epoch, "s")
    return mean.astype("datetime64[D]").astype("datetime64[s]")


def _check_standing(epochs: np.ndarray, epoch: np.datetime64) -> None:
    if not len(epochs):
        return
    if (years := years_between(epochs.min(), epochs.max())) > _STILL:
        notify(f"The inputs span {years:.1f} years, and stations move. Consider --velocities.")
    if not epochs.min() - _DAY <= epoch <= epochs.max() + _DAY:
        raise InputError(
            f"The inputs are of {mean_epoch(epochs)}. Only --velocities can move them to --epoch "
            f"{epoch}."
        )
