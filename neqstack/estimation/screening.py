"""Settle the weights: rejection, variance components and Huber's estimate together."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.errors import InputError, counted, listing
from neqstack.estimation.adjustment import Adjustment
from neqstack.estimation.blunders import Rejections, of_series
from neqstack.estimation.overlap import judge_independence
from neqstack.estimation.robust import huber
from neqstack.estimation.stations import StationRejections
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.estimation.variance_components import ByGroup, ByInput, VarianceComponents
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import SolveOptions
from neqstack.quality.masking import can_mask, caution
from neqstack.quality.repeatability import Scatter
from neqstack.quality.snooping import Components, limit_of_w
from neqstack.quality.tau import is_high_throughout

_UNCHECKED = 0.01  # a redundancy number with which a blunder of 40 sigmas may pass


class Screen:
    """What the options ask for, and what has been decided so far."""

    def __init__(self, subnetworks: Sequence[Subnetwork], options: SolveOptions) -> None:
        _require_support(subnetworks, options)
        # A row of a series is one station at one date, and so goes as a station of a solution does.
        series = [each.outline.is_series for each in subnetworks]
        self._options, limit = options, options.reject if any(series) else options.observation_limit
        only_series = not options.observation_limit
        self._observations = Rejections(limit, options.test, only_series) if limit else None
        self._stations = None
        if (options.station_limit or options.reject_mm) and not all(series):
            self._stations = StationRejections(options)
        self._components: VarianceComponents | None = None
        self._lowered: list[Floats] = []  # the shares of weight that Huber's estimate has left
        self._scatter: Scatter | None = None  # of the stations, when they were judged
        self._unchecked: Mask | None = None  # the observations that nothing checked then

    def settle(self, adjustment: Adjustment) -> None:
        """Alternate until nothing changes.

        A blunder inflates its variance factor, and a wrong factor hides or invents blunders.
        """
        options = self._options
        rejections = [each for each in (self._observations, self._stations) if each]
        if options.variance_components:
            self._components = (ByInput if options.weights_inputs else ByGroup)(adjustment)
            if options.reject:
                _reject_masked(adjustment, self._components, rejections[0], options.reject)
        if options.reject and not options.variance_components:
            _warn_of_limit(adjustment, options.reject, options)
        while True:
            if self._components:
                self._components.settle(adjustment)
            if not any(each.remove_from(adjustment) for each in rejections):
                break
        if self._observations or options.robust:
            components = Components(adjustment.tested[: adjustment.observed_batches])
            self._unchecked = np.abs(components.joined("redundancy")) < _UNCHECKED
        if options.robust:
            self._lowered.append(huber(adjustment, options.robust_limit))
        if self._stations:
            self._scatter = adjustment.comparison.scatter

    def settle_control(self, adjustment: Adjustment, trusted: bool) -> None:
        """Under the datum, judge weighted control, and what only `trusted` control can check."""
        groups = self._components
        if trusted and isinstance(groups, ByGroup) and groups.weak.any():
            groups.settle(adjustment, groups.weak)
        if self._unchecked is None:
            return
        eligible = np.ones(sum(each.residual.size for each in adjustment.residuals), dtype=bool)
        eligible[: len(self._unchecked)] = self._unchecked & trusted
        if self._observations and eligible.any():
            self._observations.remove_from(adjustment, eligible)
        if self._options.robust and eligible.any():
            self._lowered.append(huber(adjustment, self._options.robust_limit, eligible))

    def report(self, adjustment: Adjustment) -> tuple[dict[str, pa.Table], dict[str, Any]]:
        """The notices, tables and entries of the summary that tell how the weights came about."""
        tables, notes = self._components.report() if self._components else {}, {}
        if self._observations:
            tables["rejected"] = self._observations.table(adjustment)
            _note_strain(adjustment, self._observations)
        if self._stations and self._scatter:
            self._stations.report(adjustment, self._scatter)
        if self._options.robust:
            shares = np.concatenate(self._lowered)
            notes["robust"] = {"lowered": len(shares)}
            if len(shares):
                notify(
                    "The robust estimate lowered the weights of "
                    f"{counted(len(shares), 'observation')}, the least to {shares.min():.2g} of "
                    "its own. The residuals give the sigmas as used. A later stack of this "
                    "solution takes the plain variance factor, and gets larger sigmas."
                )
        return tables, notes


def _require_support(subnetworks: Sequence[Subnetwork], options: SolveOptions) -> None:
    if options.robust and options.variance_components:
        raise InputError(
            "--variance-components would take the blunders that --robust leaves in for noise. "
            "Use it with --reject."
        )
    if options.test == "tau" and options.reject and options.reject <= 1:
        raise InputError(
            "The RMS of tau is 1 whatever is removed, so --reject would never end. Give a limit "
            "above 1, such as 4."
        )
    if options.weights_inputs:
        judge_independence(subnetworks, options.corrects_overlap)
        if len(subnetworks) == 2:
            notify("Two inputs show only their difference, so their variance factors are weak.")
    if options.reject_mm and (series := [s.name for s in subnetworks if s.outline.is_series]):
        notify(f"--reject-mm takes no day from a series, as --reject does: {listing(series, 3)}.")
    by_group = options.variance_components and not options.weights_inputs
    solutions = [each.name for each in subnetworks if not each.equations]
    for asked, flag, remedy in (
        (options.observation_limit, "--reject-by observation", "--reject-by station"),
        (by_group, "--components-by group", "--components-by input"),
        (options.robust, "--robust", "--reject with --reject-by station"),
    ):
        if asked and solutions:
            cause = f"{flag} acts on single observations, and a solution holds none"
            if len(solutions) == len(subnetworks):
                raise InputError(f"{cause}: {listing(solutions, 3)}. Use {remedy}.")
            notify(f"{cause}. It leaves these as they are: {listing(solutions, 3)}.")


def _warn_of_limit(adjustment: Adjustment, limit: float, options: SolveOptions) -> None:
    """Before the work, which may be long: the limit may take far too much, or nothing."""
    estimate = adjustment.estimate
    if options.test == "tau":
        if limit**2 >= estimate.dof:
            notify(
                f"With {counted(estimate.dof, 'degree')} of freedom |tau| cannot exceed "
                f"{estimate.dof**0.5:.2f}, so --reject {limit:g} can find nothing."
            )
        return
    singly = options.observation_limit or all(s.outline.is_series for s in adjustment.subnetworks)
    tested = adjustment.tested if singly else adjustment.comparison.fits
    w = np.concatenate([each.w.ravel() for each in tested])
    if is_high_throughout(w, estimate.vtpv, estimate.dof):
        by_station = adjustment.observed_batches and not singly
        other = " For blunders in single observations, give --reject-by observation."
        notify(
            f"The variance factor of {estimate.vtpv / estimate.dof:.3g} is high throughout, so "
            f"--reject {limit:g} will remove sound observations, and may take long. "
            f"{np.count_nonzero(abs(w) > limit):,} of {np.count_nonzero(np.isfinite(w)):,} are "
            f"past it now. Use --test tau, or add --variance-components.{other * bool(by_station)}"
        )


def _reject_masked(
    adjustment: Adjustment,
    components: VarianceComponents,
    rejections: Rejections | StationRejections,
    limit: float,
) -> None:
    """Reject what stands out against the variances of all but the worst."""
    redundancy = components.sums(adjustment)[1]
    trial, rest = copy(adjustment), copy(components)
    if not (can_mask(redundancy, limit) and rejections.remove_worst_from(trial)):
        return
    # The iteration can starve a small group of redundancy, and its first step is then the surer.
    vtpv, left = rest.sums(trial)
    first = np.where(
        left >= 2, vtpv.clip(1e-6) / left.clip(2) * caution(redundancy, left, limit), np.inf
    )
    with collect_notices(quiet=True):
        rest.settle(trial)
    last = rest.factor * caution(redundancy, rest.redundancy, limit)
    components.apply(
        adjustment, np.where(rest.redundancy < left / 2, np.minimum(first, last), last)
    )
    while rejections.remove_from(adjustment):
        pass
    components.apply(adjustment, np.ones(len(redundancy)))


def _note_strain(adjustment: Adjustment, rejections: Rejections) -> None:
    """Say why observations past the limit were kept."""
    components, limit, test = Components(adjustment.tested), rejections.limit, rejections.test
    past = np.abs(components.joined("w")) > limit_of_w(adjustment.estimate, limit, test)
    past &= np.isnan(components.joined("rejected_w"))
    if rejections.only_series:
        past &= of_series(adjustment)
    if count := int(np.count_nonzero(past)):
        notify(
            f"The control strains the network, so that |{test}| exceeds {limit:g} in "
            f"{counted(count, 'row')} of the residuals. They pass under minimal constraints, and "
            "are kept."
        )
