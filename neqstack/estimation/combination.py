"""The sum of all subnetworks, and how each of them fits its solution."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter, methodcaller

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.errors import InputError, listing
from neqstack.estimation.model.helmert import Transformation
from neqstack.estimation.solved import Solved
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.linalg.parallel import thread_count
from neqstack.network.kinds import POSITION, SEASONAL
from neqstack.network.names import find_names
from neqstack.normals.accumulate import Accumulator, Summand
from neqstack.normals.equations import NormalEquations
from neqstack.normals.memory import size_of
from neqstack.normals.stack import stack
from neqstack.normals.tree import Executor
from neqstack.notices import notify
from neqstack.quality.inputs import InputFit, Share, on_all_axes
from neqstack.quality.repeatability import Scatter

_WAITING = 32 << 20  # bytes of matrices that may wait to be added
_METRES_APART = 1.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """The subnetworks against one solution, in their order."""

    fits: list[InputFit]
    transformations: list[Transformation | None]
    scatter: Scatter
    unknowns: Ints  # of each point of the scatter, along one axis


class Adder:
    """Adds subnetworks up. It keeps what does not depend on their weights for the next time."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._accumulators: dict[tuple[Summand, ...], Accumulator] = {}

    def summed(self, subnetworks: Sequence[Subnetwork]) -> NormalEquations:
        """Their normal equations added up, with only a few in memory at a time."""
        total: list[NormalEquations] = []
        waiting: list[NormalEquations] = []
        for parts in self._in_order(subnetworks):
            waiting += parts
            sizes = [size_of(each.matrix) for each in total]
            if sum(size_of(each.matrix) for each in waiting) > max([_WAITING, *sizes]):
                total, waiting = [stack(total + waiting)], []
        return stack(total + waiting)

    def _in_order(self, subnetworks: Sequence[Subnetwork]) -> Iterator[list[NormalEquations]]:
        """The earliest input sets a priori values, so only neighbours are accumulated together."""
        solutions = [each for each in subnetworks if isinstance(each, Solved)]
        self._executor.each(attrgetter("summand"), solutions)  # prepares them side by side
        summands = [each.summand for each in subnetworks]
        known, self._accumulators, step = self._accumulators, {}, 2 * thread_count()
        for is_full, run in groupby(zip(subnetworks, summands, strict=True), lambda p: bool(p[1])):
            parts, full = zip(*run, strict=True)
            if is_full:
                self._accumulators[full] = known.get(full) or Accumulator.of(full)
                yield [self._accumulators[full].total([1 / each.factor for each in parts])]
                continue
            for first in range(0, len(parts), step):
                yield self._executor.each(methodcaller("normals"), parts[first : first + step])


def summed(subnetworks: Sequence[Subnetwork], executor: Executor) -> NormalEquations:
    """The same, once."""
    return Adder(executor).summed(subnetworks)


def shares(
    subnetworks: Sequence[Subnetwork], estimate: Estimate, executor: Executor
) -> list[Share]:
    """Each subnetwork's part in vᵀPv and in the redundancy."""
    if not _are_checked(subnetworks, estimate):
        return [fit.share for fit, _ in fitted(subnetworks, estimate, executor, False)]
    estimate.parts  # noqa: B018  once, before the tasks share it
    return executor.each(methodcaller("share", estimate, executor.call), subnetworks)


def fitted(
    subnetworks: Sequence[Subnetwork], estimate: Estimate, executor: Executor, tested: bool
) -> list[tuple[InputFit, Transformation | None]]:
    """Each subnetwork against the solution."""
    estimate.parts  # noqa: B018
    return executor.each(methodcaller("fit", estimate, tested, executor.call), subnetworks)


def compare(
    subnetworks: Sequence[Subnetwork], estimate: Estimate, executor: Executor
) -> Comparison:
    """Test each subnetwork's stations against the solution."""
    found = fitted(subnetworks, estimate, executor, _are_checked(subnetworks, estimate))
    fits = [fit for fit, _ in found]
    if len({len(fit.components) for fit in fits}) > 1:
        partial = [fit.name for fit in fits if len(fit.components) < len(POSITION)]
        notify(
            "These inputs give only the plane or only heights, so they have no part in the "
            f"repeatability, and none of their stations is rejected: {listing(partial, 3)}."
        )
        fits = [on_all_axes(fit) for fit in fits]
    scatter = Scatter.of(fits)
    _refuse_far_apart(subnetworks, scatter)
    unknowns = _unknowns_per_axis(estimate, scatter.names)
    return Comparison(fits, [each for _, each in found], scatter, unknowns)


def with_offsets(
    comparison: Comparison,
    subnetworks: Sequence[Subnetwork],
    estimate: Estimate,
    executor: Executor,
) -> Comparison:
    """With rows for the rejected segments too, which only the results need."""
    if not any(each.rejected for each in subnetworks):
        return comparison
    pairs = list(zip(subnetworks, comparison.fits, strict=True))
    fits = executor.each(lambda pair: pair[0].with_offsets(pair[1], estimate), pairs)
    return replace(comparison, fits=fits)


def far_apart(point: str, metres: float, one: str, other: str) -> InputError:
    """The error for one station in two places."""
    return InputError(
        f"{point} lies {metres:,.1f} m apart in {one} and {other}. Give --rename if these are two "
        "stations, a break in --discontinuities if it has moved, or --exclude."
    )


def _are_checked(subnetworks: Sequence[Subnetwork], estimate: Estimate) -> bool:
    return len(subnetworks) > 1 or bool(estimate.datum.constrained.any())


def _refuse_far_apart(subnetworks: Sequence[Subnetwork], scatter: Scatter) -> None:
    """Refuse a segment that the own solutions of two SINEX inputs put metres apart."""
    known = np.array([each.outline.sites is not None for each in subnetworks])[scatter.subnetwork]
    if not known.any():
        return
    size = np.where(known, np.linalg.norm(scatter.residual, axis=1), -1.0)
    one = int(np.argmax(size))
    rows = np.flatnonzero(known & (scatter.segment == scatter.segment[one]))
    apart = np.linalg.norm(scatter.residual[rows] - scatter.residual[one], axis=1)
    other = rows[np.argmax(apart)]
    if apart.max() > max(_METRES_APART, 10 * float(np.linalg.norm(scatter.sigma[[one, other]]))):
        pair = sorted([scatter.subnetwork[one], scatter.subnetwork[other]])
        name = scatter.names[scatter.point[one]].as_py()
        raise far_apart(name, apart.max(), *(subnetworks[each].name for each in pair))


def _unknowns_per_axis(estimate: Estimate, names: pa.StringArray) -> Ints:
    """One for a plain station, and one more for each further segment, velocity and wave."""
    parameters = estimate.parameters
    counts = np.bincount(parameters.point, parameters.of_kind([*COMPONENTS, *SEASONAL])).astype(int)
    return np.append(counts, 0)[find_names(names, parameters.names)] // len(
        parameters.coordinates()[0]
    )
