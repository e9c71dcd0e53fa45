"""`--check-control`: judge the observations alone, then the control, then both together."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError, listing
from neqstack.estimation.adjustment import Adjustment
from neqstack.estimation.datum_limit import note_folded, points_in
from neqstack.network.kinds import HEADERS, LOCAL, VELOCITY, unit_of
from neqstack.network.names import among
from neqstack.network.points import Role
from neqstack.normals import triangles
from neqstack.normals.motions import Motion
from neqstack.notices import notify
from neqstack.quality.control_check import predict
from neqstack.quality.global_test import SIGNIFICANCE, global_test
from neqstack.quality.inputs import frames
from neqstack.quality.reliability import CRITICAL_W

MOST_CHECKED = 5_000  # control coordinates; their covariance is dense
_MOST_GROSS = 20  # points without which the free network is placed anew


def unconstrained(datum: Datum) -> Datum:
    """The datum of the free adjustment: minimal constraints on all control."""
    if datum.table is None:
        raise InputError("--check-control needs control, and a datum other than free.")
    if (count := np.count_nonzero(datum.role)) > MOST_CHECKED:
        raise InputError(
            f"--check-control takes at most {MOST_CHECKED:,} control coordinates, not {count:,}. "
            "Pick some with --datum-points."
        )
    return Datum(
        "minimal",
        datum.minimal().role,
        datum.target,
        Motion.T,
        table=datum.table,
        parameters=datum.parameters,
        placed=datum.placed,
    )


class ControlCheck:
    """What the free adjustment says, kept until the constrained one stands beside it."""

    def __init__(self, free: Adjustment, datum: Datum) -> None:
        estimate = free.estimate
        tree, datum = estimate.system.tree, datum.on(estimate.parameters)
        # A plane point may list a z too.
        observed = ~tree.spread(triangles.diagonal_of(tree.top.matrix) == 0)
        self.kinds = estimate.parameters.take(observed).coordinates()[0]
        if self.kinds[0] in LOCAL:  # a point may be control in the plane or in height alone
            columns = estimate.parameters.columns_by_point(self.kinds)
            columns = np.where(datum.role[columns] > 0, columns, -1)
            columns = columns[(columns >= 0).any(axis=1)]
        else:
            _, columns = estimate.parameters.stations(self.kinds)
            columns = columns[(datum.role[columns] > 0).all(axis=1)]
        if not len(columns):
            raise InputError(
                "--check-control needs control points that give all their coordinates."
            )
        self.parameters = estimate.parameters.take(np.isin(np.arange(len(datum.role)), columns))
        self.partial = points_in(
            free.control.partial
        )  # geocentric; set aside in the free adjustment
        self.has_rates = bool(
            (
                estimate.parameters.of_kind(VELOCITY) & (datum.role > 0) & np.isfinite(datum.target)
            ).any()
        )
        self.given = _at(datum.target, columns)
        present = (columns >= 0) & observed[columns]
        self.used = present.any(axis=1)  # a file may list control that nothing observes

        note_folded(estimate)
        self.free = _statistics(estimate)
        kept = [each.w[np.isnan(each.rejected_w)] for each in free.tested]
        sizes = np.abs(np.concatenate([np.empty(0), *kept]))
        sizes = sizes[np.isfinite(sizes)]
        self.blunders = int(np.count_nonzero(sizes > _critical(len(sizes))))
        # Where the sigmas of the observations have just failed, they cannot judge the control.
        self.scale = self.free["variance_factor"] if self.free["passed"] is False else 1.0
        self.scale = max(self.scale, 1e-6)
        self.limit = _critical(int(present.sum()))
        self._predict(estimate, datum, columns, present)

        # A gross error turns the free network, and the test can undo only a small turn. So the
        # network is placed anew without that point, which leaves the tests as they are otherwise.
        trial, linearisation = copy(free), tree.top.linearisation
        minimal = free.datum.on(estimate.parameters)
        reach = linearisation.reach.min() if linearisation else np.inf
        for count in range(1, _MOST_GROSS + 1):
            worst = self.prediction.left_out[:count]
            if len(worst) < count or worst[-1][1] <= reach:
                break
            aside, role = [point for point, _ in worst], minimal.role.copy()
            role[columns[aside][present[aside]]] = Role.APPROXIMATE
            self._predict(trial.minimally(replace(minimal, role=role)), datum, columns, present)

    def _predict(self, estimate: Estimate, datum: Datum, columns: Ints, present: Mask) -> None:
        self.values = _at(estimate.values, columns)
        self.components, axes = frames(self.kinds, self.values)
        rows = columns[present]
        covariance = self.scale * estimate.cofactors(rows)
        covariance += _control_covariance(estimate, datum, rows)
        motions, piece = estimate.conditions.directions[rows], estimate.system.tree.piece[rows]
        misses = np.where(present, self.values - self.given, np.nan)
        self.prediction = predict(misses, covariance, motions, piece, axes, self.limit)

    def table(self, constrained: Estimate) -> pa.Table:
        """Each control point: given, free, predicted from the others, and constrained."""
        found, unit = self.prediction, unit_of(self.kinds)
        final = self.given.copy()
        final[np.isfinite(final)] = constrained.values[constrained.parameters.find(self.parameters)]
        axes = frames(self.kinds, self.values)[1]
        predicted = self.given + np.einsum("sij,si->sj", axes, np.nan_to_num(found.misfit))
        predicted[np.isnan(found.misfit)] = np.nan
        table: dict[str, Any] = {"point": self.parameters.names}
        stages = {"given": self.given, "free": self.values, "predicted": predicted}
        for stage, values in (stages | {"constrained": final}).items():
            table |= {
                f"{stage}_{name}": each
                for name, each in zip(HEADERS[self.kinds], values.T, strict=True)
            }
        for index, name in enumerate(self.components):
            table[f"misfit_{name}_{unit}"] = found.misfit[:, index]
            table[f"sigma_misfit_{name}_{unit}"] = found.sigma[:, index]
            table[f"w_{name}"] = found.w[:, index]
        table["verdict"] = np.select(
            [found.doubtful, found.suspect, found.untested],
            ["doubtful", "suspect", "untested"],
            "sound",
        )
        more = self.partial.filter(~among(self.partial, self.parameters.names))
        rest = {name: np.full(len(more), np.nan) for name in table}
        rest |= {"point": more, "verdict": pa.repeat("untested", len(more))}
        return pa.concat_tables([pa.table(table), pa.table(rest)]).sort_by("point")

    def summary(self, constrained: Estimate) -> dict[str, Any]:
        """The two adjustments side by side, and the verdict."""
        found, names = self.prediction, self.parameters.names
        untested = names.filter(found.untested & self.used).to_pylist() + self.partial.to_pylist()
        untested = sorted(set(untested))
        # Control that nothing predicts still shows in the rise of vᵀPv, which tests all together.
        rise = (constrained.vtpv - self.free["vtpv"]) / self.scale
        strained = bool(untested or self.has_rates) and _exceeds(
            rise, constrained.dof - self.free["dof"]
        )
        fault = {
            "observations": self._observations_fail(),
            "control": self._control_fails() or strained,
        }
        verdict = f"{self._of_observations()} {self._of_control(untested, strained)}"
        if any(fault.values()):
            notify(f"Control check: {verdict}")
        return {
            "verdict": verdict,
            "at_fault": [name for name, fails in fault.items() if fails],
            "suspect": sorted(names.filter(found.suspect).to_pylist()),
            "untested": untested,
            "critical_w": self.limit,
            "free": self.free,
            "constrained": _statistics(constrained),
        }

    def _observations_fail(self) -> bool:
        return bool(self.blunders) or self.scale > 1

    def _control_fails(self) -> bool:
        found = self.prediction
        return bool(found.suspect.any()) or _exceeds(found.square_sum, found.dof)

    def _of_observations(self) -> str:
        if self.free["passed"] is None:
            return (
                "The observations cannot be checked alone, so their errors look like bad control."
            )
        if self.blunders:
            return (
                "The observations are at fault: the free adjustment shows outliers. Try --reject."
            )
        if self.scale > 1:
            return f"The observations are at fault: they scatter {self.scale**0.5:.2f} sigmas."
        return "The observations agree among themselves."

    def _of_control(self, untested: list[str], strained: bool) -> str:
        untested = ["the velocities"] * self.has_rates + untested
        rest = f" Not tested point by point: {listing(untested)}." if untested else ""
        if self._control_fails():
            return self._of_faults() + rest
        if strained:
            return (
                "The control is at fault, since it strains the network. No tested point stands "
                f"out, so look at those that cannot be tested: {listing(untested)}."
            )
        if not self.prediction.dof and len(self.partial):
            return "The control cannot be checked point by point."
        if not self.prediction.dof:
            return "The control cannot be checked, since no piece has more than it needs."
        return f"The {'tested ' * bool(rest)}control agrees with them.{rest}"

    def _of_faults(self) -> str:
        found, names = self.prediction, self.parameters.names
        if not found.suspect.any():
            return "The control is at fault as a whole, though no single point stands out."
        certain = sorted(names.filter(found.suspect & ~found.doubtful).to_pylist())
        doubtful = sorted(names.filter(found.doubtful).to_pylist())
        where = [f"at {listing(certain)}"] * bool(certain)
        where += [f"among {listing(doubtful)}, which cannot be told apart"] * bool(doubtful)
        hedge = "may also be" if self.blunders else "is"
        return f"The control {hedge} at fault {', and '.join(where)}."


def constraining(datum: Datum) -> Datum:
    """Control without roles, as the check's last step takes it: weighted where it can be."""
    assert datum.table is not None
    used = [datum.tables[index] for index in np.unique(datum.table[datum.role > 0]) if index >= 0]
    weighted = bool(used) and all(
        (each.variances[np.isfinite(each.values)] > 0).all() for each in used
    )
    name, role = ("weighted", Role.WEIGHTED) if weighted else ("fixed", Role.FIXED)
    return replace(
        datum, name=name, role=np.where((datum.role > 0) & (datum.table >= 0), role, datum.role)
    )


def _at(values: Floats, columns: Ints) -> Floats:
    return np.where(columns >= 0, values[columns], np.nan)


def _exceeds(square_sum: float, dof: int) -> bool:
    """The χ² test, one-sided at 0.1%."""
    return bool(0 < dof < square_sum and global_test(square_sum, dof).p_value < 0.002)


def _critical(tests: int) -> float:
    """So that all the tests together raise a false alarm no more than one time in twenty."""
    return max(CRITICAL_W, -float(ndtri(SIGNIFICANCE / 2 / max(tests, 1))))


def _statistics(estimate: Estimate) -> dict[str, Any]:
    redundant = estimate.dof > 0
    return {
        "datum": estimate.datum.name,
        "dof": estimate.dof,
        "vtpv": estimate.vtpv,
        "variance_factor": estimate.vtpv / estimate.dof if redundant else None,
        "passed": global_test(estimate.vtpv, estimate.dof).passed if redundant else None,
    }


def _control_covariance(estimate: Estimate, datum: Datum, columns: Ints) -> Floats:
    """What the control's files say of its own errors. A held point has none."""
    assert datum.table is not None
    covariance = np.zeros((len(columns), len(columns)))
    for index, control in enumerate(datum.tables):
        own = np.flatnonzero((datum.table[columns] == index) & (datum.role[columns] != Role.FIXED))
        if len(own) and control.covariance is not None:
            row = np.zeros(len(datum.role) + 1, dtype=np.int32)
            row[estimate.parameters.find(control.parameters)] = np.arange(len(control.values))
            block = triangles.blocks_at(control.covariance, row[columns[own]][None])[0]
            covariance[np.ix_(own, own)] = np.nan_to_num(block)
    return covariance
