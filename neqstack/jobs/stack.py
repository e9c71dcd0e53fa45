"""Normal equations to a solution."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from neqstack.compute.executor import Executor, executor_for
from neqstack.compute.spool import spool
from neqstack.datum.definition import Datum, choose_datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.datum.solve import solve
from neqstack.errors import InputError, UnsolvableError, listing
from neqstack.estimation import stations as screening
from neqstack.estimation.combination import Combination, require_whole
from neqstack.estimation.datum_limit import datum_table, note_ties, solve_within
from neqstack.estimation.overlap import (
    judge_independence,
    judge_overlap,
    with_sharing,
    without_absorbed,
)
from neqstack.estimation.rounds import Rounds
from neqstack.inputs.control import (
    Known,
    Network,
    as_control,
    note_partial_constraints,
    note_post_seismic,
    on_segments,
)
from neqstack.inputs.heights import vertical_control, with_heights
from neqstack.inputs.reading import datum_choice, read_breaks, read_control
from neqstack.inputs.stored import gather
from neqstack.jobs.overwriting import protect_from_solution
from neqstack.network.kinds import HEIGHT
from neqstack.network.names import unite_names
from neqstack.network.points import Points
from neqstack.normals.equations import NormalEquations
from neqstack.normals.tree import Tree
from neqstack.notices import notify
from neqstack.options.jobs import StackOptions
from neqstack.options.values import words
from neqstack.quality.inputs import InputFit
from neqstack.quality.reliability import examine
from neqstack.record import Job, running
from neqstack.results.combination import (
    combination_summary,
    member_table,
    repeatability_table,
)
from neqstack.results.reporting import of_solution, report_writer
from neqstack.results.solution import Solution, sinex_writer
from neqstack.results.summary import summarise, variance_scale
from neqstack.results.tables import input_table, residual_table, solved_tables, unit_of

if TYPE_CHECKING:
    from neqstack.estimation.surveys import Surveys

_ADRIFT = 1000.0  # m: a sigma that only rounding keeps finite


def stack(*inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any) -> Solution:
    """Combine SINEX files and normal equations, given as paths, objects, or lists of them.

    The options are those of `neqstack stack`, with underscores: `control`, `helmert` and so on.
    With `out`, the result files are written to that folder.
    """
    chosen = StackOptions.of(options)
    protect_from_solution(out, inputs, chosen, stacks=True)
    with (
        running("stack", options, chosen) as job,
        executor_for(chosen, out) as executor,
        spool() as put,
    ):
        with job.stage("read"):
            members, points = gather(inputs, chosen, put, job, executor)
            known, points = vertical_control(read_control(chosen, job), points, members[0].kinds)
            with_gravity = (
                isinstance(t, Points) and t.gravity is not None for t in (*known, *points)
            )
            if members[0].kinds == HEIGHT and any(with_gravity):
                notify(
                    "The inputs hold plain height differences, so gravity is not used. For "
                    "geopotential numbers, give it to `build`, with --geopotential."
                )
            if breaks := read_breaks(chosen, job):
                breaks = breaks.spelled_as(unite_names([each.points for each in members])[0])
            combination = Combination(members, chosen, breaks)
            if chosen.reject or chosen.reject_mm or chosen.variance_components:
                require_whole(members, "Rejection and variance components")
            if chosen.variance_components:
                judge_independence(members, chosen.corrects_overlap)
            if chosen.variance_components and len(members) == 2:
                notify("Two inputs show only their difference, so their variance factors are weak.")
        solution = _combine(combination, known, points, chosen, job, executor)
    if out is not None:
        solution.write(out)
    return solution


def _combine(
    combination: Combination,
    known: Sequence[Known],
    points: Sequence[Points],
    options: StackOptions,
    job: Job,
    executor: Executor,
) -> Solution:
    members, surveys = combination.members, None
    if any(each.fieldwork for each in members):
        from neqstack.estimation.surveys import Surveys

        surveys = Surveys(combination, known, points, options.datum, executor)
        known, points = surveys.known, surveys.points
        if surveys.sigmas and "sigmas" not in job.given:
            job.used["sigmas"] = surveys.sigmas
    else:
        note_partial_constraints(known)
    if options.geojson:
        from neqstack.results.layers import Layers

        layers = Layers([*known, *points], options.ellipsoid)
        if not any(each.is_on_earth() for each in members):
            names = [names for each in members for names in (each.points, each.eliminated_points)]
            layers.require(members[0].kinds, names)

    def solver(top: NormalEquations, loosely: bool) -> tuple[Datum, Estimate]:
        return _solve(
            Tree(top, executor.each), combination, surveys, known, points, options, loosely
        )

    last = Rounds(combination, solver, options, job).settle()
    datum, estimate, fits = last.datum, last.estimate, last.fits
    tree = estimate.system.tree
    top = tree.top
    present = {each.kind for each in top.parameters.quantities} | {"ALL"}
    if absent := [kind for kind in words(options.parameters) if kind.upper() not in present]:
        notify(f"No input has the --parameters {listing(absent)}.")
    note_ties(estimate, options.datum)
    _note_own_datums(combination, estimate.datum)
    _note_untested(combination)
    if options.variance_components:
        top = without_absorbed(_without_own_statistics(top, fits), estimate, options)

    with job.stage("quality"):
        top = with_sharing(top, combination, options.corrects_overlap)
        if top is not tree.top:
            estimate = solve(Tree(top), estimate.datum, estimate.system.analysis)
        estimate, overlap = judge_overlap(estimate, options)
        scale = variance_scale(estimate, job)
        unit = unit_of(members[0].kinds)
        tables = solved_tables(estimate, scale, options.ellipsoid) | datum_table(estimate, datum)
        tables["points"] = with_heights(tables["points"], [*known, *points], datum)
        tested = tables["residuals"] = input_table(fits)
        tables["inputs"] = member_table(members, last.fitted, scale, unit)
        if len(members) > 1:
            tables["repeatability"] = repeatability_table(last.scatter, last.unknowns, fits, unit)
        if observed := examine(estimate):
            tables["observation-residuals"] = residual_table(observed)
            if top.observed or top.reductions:  # more than weighted control
                tested = tables["observation-residuals"]
        summary = summarise(estimate, tables, tested, combination.epoch, job)
        summary |= combination_summary(tables["inputs"], tables.get("repeatability"))
        summary["overlap"] = overlap
        summary["iterations"] = surveys.iterations if surveys else 1
    wanted = options.asks_for_sinex or any(each.from_sinex for each in members)
    with job.stage("sinex"):
        files = sinex_writer(estimate, scale, combination.epoch, options) if wanted else {}
    if options.geojson:
        files |= layers.writers(tables)
    summary |= job.record()
    drawn = summary, tables, tested, estimate, [*points, *known]
    files = report_writer(options.report, of_solution, *drawn) | files
    return Solution(tables, summary, top, estimate, scale, files)


def _solve(
    tree: Tree,
    combination: Combination,
    surveys: "Surveys | None",
    known: Sequence[Known],
    points: Sequence[Points],
    options: StackOptions,
    loosely: bool,
) -> tuple[Datum, Estimate]:
    """The datum before `--datum-limit` took anything from it, and the solution."""
    top, parameters, epoch = tree.top, tree.parameters, combination.epoch
    network = Network(combination.members[0].kinds, [parameters.names], epoch, top.sites)
    control = as_control(known, network, options.sigma_km, needed=True)
    approximate = as_control(points, network, options.sigma_km, needed=False)
    if top.sites and parameters.is_kinematic():
        control, approximate = (
            [on_segments(each, parameters, top.sites, epoch) for each in tables]
            for tables in (control, approximate)
        )
    choice = datum_choice(control, approximate, options)
    flagged = top.sites.take(top.sites.flagged).names if top.sites else None
    if flagged and choice.name == "minimal" and choice.points is None and not (known or points):
        notify("No --control was given, so the datum rests on the stations that the inputs flag.")
        choice = replace(choice, points=flagged.unique())
    choice = replace(choice, inherent=top.has_datum and not top.free.any())
    if surveys:
        tree = surveys.with_listed(tree, choice)
    datum = choose_datum(tree.parameters, tree.given, choice)
    note_post_seismic(known, network, tree.parameters, datum)
    solve_under = partial(surveys.solve if surveys else solve_within, tree)
    estimate = _unbent(solve_under, datum) if loosely else None
    estimate = estimate or solve_under(datum, options.datum_limit)
    screening.refuse_beyond_reach(combination.members, estimate)
    return datum, estimate


def _unbent(solve_under: Callable[[Datum, None], Estimate], datum: Datum) -> Estimate | None:
    """None if the inputs all but lack a motion that is no known defect, and so need the datum."""
    try:
        estimate = solve_under(datum.unbending(), None)
    except UnsolvableError:
        return None
    coordinates = estimate.parameters.of_kind(tuple(COMPONENTS))
    return estimate if estimate.variances[coordinates].max() < _ADRIFT**2 else None


def _note_untested(combination: Combination) -> None:
    """Observation equations do not follow an input through a change of its model or weight."""
    changed = [
        each.name
        for each in combination.members
        if each.rejected or each.factor != 1 or combination.helmert or combination.model
        if not each.from_sinex and each.fetch().observed
    ]
    if changed:
        notify(
            f"The single observations of {listing(changed, 3)} are not tested, because stations "
            "are rejected there, or a variance factor, transformation or velocities apply. "
            "`adjust` tests them."
        )


def _note_own_datums(combination: Combination, datum: Datum) -> None:
    holding = [each.name for each in combination.members if each.holds_translation]
    alone = len(combination.members) == 1 and not datum.role.any()
    if holding and combination.helmert is None and not alone:
        notify(
            f"These inputs seem to carry a datum of their own, which can bend the result: "
            f"{listing(holding, 3)}. --helmert T frees them of it."
        )


def _without_own_statistics(top: NormalEquations, fits: Sequence[InputFit]) -> NormalEquations:
    """Variance components rest on the scatter between the inputs, so the variance factor must too.

    The millions of phase observations within the inputs would undo the new weights.
    """
    if not all(np.isfinite(fit.own_vtpv) for fit in fits):
        raise InputError("--variance-components needs inputs that can each be solved alone.")
    return replace(
        top,
        lpl=top.lpl - sum(fit.own_vtpv for fit in fits),
        observations=top.observations - sum(fit.own_dof for fit in fits),
        observed=(),
    )
