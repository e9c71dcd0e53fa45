"""Find the inputs of a stack that overlap, and say or correct what that does to the sigmas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError, counted
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.network.kinds import POSITION
from neqstack.network.names import find_names, shared_names, unite_names
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations, span_of
from neqstack.normals.overlap import MOST_OVERLAPPING, Overlap
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import SolveOptions
from neqstack.quality.overlap import error_responses, scaled_cofactors, simultaneous, true_cofactors

_DAY = np.timedelta64(1, "D")


def with_overlap(
    top: NormalEquations, subnetworks: Sequence[Subnetwork], asked: bool
) -> NormalEquations:
    """The stack with a record of what its inputs share."""
    groups = _overlapping(subnetworks, asked)
    if not groups:
        return top
    size = len(top.parameters)
    if asked:
        if reduced := [each.name for each in subnetworks if len(each.outline.eliminated_points)]:
            raise InputError(
                f"--correct-overlap cannot be applied to {reduced[0]}, which has eliminated "
                "points. Build it without --eliminate."
            )
        if size > MOST_OVERLAPPING:
            raise InputError(f"--correct-overlap takes at most {MOST_OVERLAPPING:,} parameters.")
    elif size > MOST_OVERLAPPING or top.reductions:
        notify(
            f"{sum(map(len, groups))} inputs share stations over the same time, so sigmas are "
            "too small."
        )
        return top

    excess = top.overlap.excess.copy() if top.overlap else np.zeros((size, size))
    for group in groups:
        prepared = [each.prepared(list(each.rejected)) for each in group]
        responses = error_responses([each.system for each in prepared])
        total = np.zeros((size, max(errors.max() for _, errors in responses) + 1))
        for (system, substitution, _), (response, errors) in zip(prepared, responses, strict=True):
            response = substitution.gather(response) if substitution else response
            columns = top.parameters.find((substitution or system).parameters)
            total[np.ix_(columns, errors)] += response
            excess[np.ix_(columns, columns)] -= response @ response.T
        excess += total @ total.T
    return replace(top, overlap=_counted(top, subnetworks, groups, excess))


def judge_independence(subnetworks: Sequence[Subnetwork], asked: bool) -> None:
    """Variance components take the agreement of inputs that share their errors for precision."""
    with collect_notices(quiet=True):
        if not _overlapping(subnetworks, asked):
            return
    cause = (
        "Inputs that share observations agree better than their errors warrant, so "
        "--variance-components makes their sigmas too small"
    )
    remedy = "Stack each day without it, and estimate the components between the days."
    if asked:
        raise InputError(f"{cause}, beyond what --correct-overlap can mend. {remedy}")
    notify(f"{cause}, and these inputs overlap. {remedy}")


def without_absorbed(
    top: NormalEquations, estimate: Estimate, options: SolveOptions
) -> NormalEquations:
    """Variance components have taken up the mean effect of an overlap within the inputs.

    That is ρ = 1 + tr(Q·X)/tr(Q·N). Only how it varies is left: b has the covariance (N + X)/ρ.
    """
    if top.overlap is None:
        return top
    if options.overlap_method == "scaling":
        raise InputError(
            "--overlap-method scaling would count again what --variance-components has taken up. "
            "Use --correct-overlap alone."
        )
    formal, excess = (
        estimate.cofactors(estimate.parameters.find(top.parameters)),
        top.overlap.excess,
    )
    weights = triangles.to_dense(top.matrix)
    mean = 1 + np.vdot(formal, excess) / max(float(np.vdot(formal, weights)), 1e-9)
    return replace(top, overlap=replace(top.overlap, excess=(weights + excess) / mean - weights))


def judge_overlap(
    estimate: Estimate, options: SolveOptions
) -> tuple[Estimate, dict[str, Any] | None]:
    """The estimate, corrected if that was asked for, and the summary's entry."""
    overlap, asked = estimate.system.tree.top.overlap, options.corrects_overlap
    if overlap is None:
        if asked:
            notify("No inputs share stations over the same time, so there is nothing to correct.")
        return estimate, None
    asked = asked or overlap.corrected
    columns = estimate.system.tree.top_columns
    everything = np.arange(len(estimate.values))
    formal, excess = estimate.cofactors(everything), np.zeros((len(everything),) * 2)
    excess[np.ix_(columns, columns)] = overlap.excess
    true = true_cofactors(formal, excess)
    solved = formal.diagonal() > 1e-9 * formal.diagonal().max()
    ratio = (
        np.sqrt(formal.diagonal()[solved] / true.diagonal()[solved]) if solved.any() else np.ones(1)
    )
    shared = int(np.count_nonzero(overlap.uses > overlap.occasions))
    entry = {
        "stations": shared,
        "mean_ratio": float(ratio.mean()),
        "least_ratio": float(ratio.min()),
        "correction": (options.overlap_method or "normals") if asked else None,
    }
    if not asked and round(ratio.min(), 2) >= 1:  # nothing that a printed sigma would show
        return estimate, entry
    if not asked:
        notify(
            f"Inputs overlap: they share {counted(shared, 'station')} over the same time. That "
            f"makes some sigmas optimistic, down to {ratio.min():.2f} of the true ones (on average "
            f"{ratio.mean():.2f}). --correct-overlap corrects them."
        )
        return estimate, entry
    if options.overlap_method == "scaling":
        true = scaled_cofactors(formal, estimate.parameters, overlap)
    shared_dof = float(np.vdot(formal, excess))
    corrected = replace(estimate, corrected=true, shared_dof=shared_dof, repeats=overlap.repeats)
    return corrected, entry | {"dof": corrected.effective_dof}


def _overlapping(subnetworks: Sequence[Subnetwork], asked: bool) -> list[list[Subnetwork]]:
    """Groups of simultaneous sessions that have a station in common.

    Tables of observations that meet in a point usually share no data. They count as sessions only
    if `build` has stored one day's baselines, or if the user says that they overlap.
    """
    dated, spans, undated = [], [], []
    for each in subnetworks:
        outline = each.outline
        start, end = span_of(outline.origins)
        if outline.is_table and not asked:
            continue
        if np.isnat(start) or np.isnat(end):
            undated += [each] if asked else []
        elif outline.sites and start < end:
            dated.append(each)
            spans.append((start, end))
        elif end - start <= _DAY and (outline.kinds == POSITION or asked):
            dated.append(each)
            day = start.astype("datetime64[D]").astype(start.dtype)
            spans.append((start, end) if start < end else (day, day + _DAY))
    groups = [undated]
    if dated:
        number = simultaneous(*np.array(spans).T)
        groups += [
            [dated[at] for at in np.flatnonzero(number == each)] for each in np.unique(number)
        ]
    groups = [
        g for g in groups if len(g) > 1 and len(shared_names([each.outline.points for each in g]))
    ]
    if groups and groups[0] is undated:
        notify("The inputs without dates are taken to share their observations at common points.")
    return groups


def _counted(
    top: NormalEquations,
    subnetworks: Sequence[Subnetwork],
    groups: list[list[Subnetwork]],
    excess: Any,
) -> Overlap:
    """Count each point's sessions, and the different times at which they were observed."""
    counts = top.overlap
    if counts is None:
        points, places = unite_names([each.outline.points for each in subnetworks])
        uses = np.bincount(np.concatenate(places))
        counts = Overlap(excess, points, uses, uses)
    occasions = counts.occasions.copy()
    for group in groups:
        found = np.concatenate([find_names(each.outline.points, counts.points) for each in group])
        occasions -= (np.bincount(found[found >= 0], minlength=len(occasions)) - 1).clip(0)
    return replace(counts, excess=excess, occasions=occasions.clip(1))
