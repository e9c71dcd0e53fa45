"""Settle an adjustment's weights: `--reject`, `--variance-components` and `--robust` together."""

from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.errors import InputError, counted
from neqstack.estimation.adjustment import Adjustment
from neqstack.estimation.blunders import Rejections
from neqstack.estimation.reweighting import VarianceComponents, huber
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import AdjustOptions
from neqstack.quality.masking import can_mask, caution

_MOST_ON_TRIAL = 24  # components, and at most a quarter of the redundancy


def screen(
    adjustment: Adjustment, options: AdjustOptions
) -> tuple[dict[str, pa.Table], dict[str, Any]]:
    """Gives the tables and the summary's entries that tell how the weights came about."""
    if options.robust and options.variance_components:
        raise InputError(
            "--variance-components would take the blunders that --robust leaves in for noise. "
            "Use it with --reject."
        )
    groups = VarianceComponents(adjustment) if options.variance_components else None
    rejections = Rejections(options.reject) if options.reject else None
    if groups and rejections:
        _reject_masked(adjustment, groups, rejections)
    # A blunder inflates its group's variance, and a wrong variance hides or invents blunders.
    while True:
        if groups:
            groups.settle(adjustment)
        if not (rejections and rejections.remove_from(adjustment) and groups):
            break
    notes = {}
    if options.robust:
        notes["robust"] = {"lowered": huber(adjustment, options.robust_limit)}
    tables = {"groups": groups.table()} if groups else {}
    if rejections:
        tables["rejected"] = rejections.table(adjustment)
    return tables, notes


def reject_control(adjustment: Adjustment, limit: float) -> pa.Table:
    """Reject weighted control alone, once the observations have passed without it."""
    rejections = Rejections(limit)
    rejections.remove_control_from(adjustment)
    return rejections.table(adjustment)


def note_strain(residuals: pa.Table, limit: float) -> None:
    """Say why observations past the limit were kept."""
    past = np.abs(residuals["w"].to_numpy()) > limit
    if count := int(np.count_nonzero(past & ~residuals["rejected"].to_numpy())):
        notify(
            f"The control strains the network, so that |w| exceeds {limit:g} in "
            f"{counted(count, 'row')} of the residuals. They pass under minimal constraints, and "
            "are kept."
        )


def _reject_masked(
    adjustment: Adjustment, groups: VarianceComponents, rejections: Rejections
) -> None:
    """Reject what stands out against the variances of all but the worst observations."""
    redundancy = groups.redundancy_in(adjustment)
    if not can_mask(redundancy, rejections.limit):
        return
    trial, most = copy(adjustment), min(adjustment.estimate.dof // 4, _MOST_ON_TRIAL)
    if not Rejections(rejections.limit).remove_worst_from(trial, max(most, 1)):
        return
    rest = VarianceComponents(trial)
    with collect_notices(quiet=True):
        rest.settle(trial)
    factors = rest.factor * caution(redundancy, rest.redundancy, rejections.limit)
    groups.scale(adjustment, factors)
    rejections.remove_from(adjustment)
    groups.scale(adjustment, 1 / factors)
