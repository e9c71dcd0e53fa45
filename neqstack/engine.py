"""The one path from inputs to a solution, which `adjust`, `stack` and the campaigns all take.

inputs ──► subnetworks ─┐
control ──► Control ────┼─► estimate: sum → datum → solve → test → reweight ↺ ─► Solution
options ──► Model ──────┘
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from neqstack.compute.executor import Executor, executor_for
from neqstack.compute.planning import choose_blocks
from neqstack.compute.spool import spool
from neqstack.errors import InputError, listing
from neqstack.estimation.adjustment import Adjustment
from neqstack.estimation.biased import require_suitable
from neqstack.estimation.loop import Outcome, estimate
from neqstack.estimation.outline import epochs_of
from neqstack.geodesy.epochs import mean_epoch
from neqstack.inputs.control import note_post_seismic
from neqstack.inputs.gathering import Problem, gather
from neqstack.network.kinds import POSITION
from neqstack.normals.memory import present_limit
from neqstack.notices import notify, unused
from neqstack.options.jobs import SolveOptions, StackOptions
from neqstack.options.values import words
from neqstack.record import Job, running
from neqstack.results.bernese import bernese_writers
from neqstack.results.collecting import Results
from neqstack.results.layers import Layers
from neqstack.results.post_seismic import add_post_seismic
from neqstack.results.reporting import of_solution, report_writer
from neqstack.results.solution import Solution, sinex_writer

OPTIONS = {"adjust": SolveOptions, "stack": StackOptions}


def solve(
    command: str,
    inputs: Any,
    keywords: Mapping[str, Any],
    near: str | os.PathLike[str] | None = None,
) -> Solution:
    """The command sets two defaults, and the names of two tables. Scratch files go `near`."""
    options = OPTIONS[command].of(keywords)
    with (
        running(command, keywords, options) as job,
        executor_for(options, near) as executor,
        spool(options.scratch) as put,
    ):
        problem = gather(inputs, options, job, executor, put)
        layers = _layers(problem, options)
        if options.bernese and problem.network.kinds != POSITION:
            raise InputError("--bernese needs geocentric positions, and this network has none.")
        outcome = _estimate(problem, options, job, executor)
        given, names = [*problem.points, *problem.known], [s.name for s in problem.subnetworks]
        with job.stage("quality"):
            results = Results(outcome, given, names, problem.model.epoch, options, job)
        add_post_seismic(results.tables, results.summary, outcome.normals.sites, problem.offsets)
        files = layers.writers(results.tables) if layers else {}
        if options.asks_for_sinex or any(each.from_sinex for each in problem.stored):
            with job.stage("sinex"):
                epoch, comments = _own_epoch(problem), results.comments
                files |= sinex_writer(results.estimate, results.scale, epoch, options, comments)
        if options.bernese:
            at = problem.network.sites, _own_epoch(problem), problem.known
            files |= bernese_writers(results.tables["points"], results.reported, *at)
        summary = results.summary | job.record()
    drawn = summary, results.tables, results.tested, results.estimate, given
    files = report_writer(options.report, of_solution, *drawn) | files
    estimates = results.estimate, results.reported
    return Solution(results.tables, summary, outcome.normals, *estimates, results.scale, files)


def _estimate(problem: Problem, options: SolveOptions, job: Job, executor: Executor) -> Outcome:
    control = replace(problem.control, name="free") if options.estimator else problem.control
    with job.stage("stack"):
        adjustment = Adjustment(problem.subnetworks, control, executor)
    if options.estimator:
        require_suitable(adjustment.tree, options)
    if options.post_seismic is None:
        own = adjustment.tree.parameters
        note_post_seismic(problem.known, problem.network, own, adjustment.datum.on(own))

    def blocks(last: Adjustment) -> int:
        job.used["blocks"] = _blocks(last, options, executor)
        return job.used["blocks"]

    solutions = any(not each.equations for each in adjustment.subnetworks)
    compared = (
        job.command == "stack" or solutions or options.compares_inputs or bool(options.helmert)
    )
    outcome = estimate(adjustment, options, job, blocks, compared or problem.model.velocities)
    _note_inputs(problem, outcome, options)
    return outcome


def _blocks(adjustment: Adjustment, options: SolveOptions, executor: Executor) -> int:
    """Files from `build` are blocks already, and are split only on request or for memory."""
    divisible = adjustment.divisible()
    if options.blocks and not divisible and options.blocks > 1:
        why = "splits observations, and no input has any beside its eliminated points"
        notify(unused(None, "--blocks", f"it {why}", f"--blocks {why}."))
    if not divisible or options.blocks:
        return options.blocks if options.blocks and divisible else 1
    if present_limit() or any(each.outline.is_table for each in divisible):
        return choose_blocks(adjustment.tree.top, executor)
    return 1


def _layers(problem: Problem, options: SolveOptions) -> Layers | None:
    """Asked before the work, so that a job without places stops early."""
    if not options.geojson:
        return None
    layers = Layers([*problem.known, *problem.points], options.ellipsoid)
    series = any(each.outline.is_series for each in problem.subnetworks)
    if not (series or any(each.is_on_earth for each in problem.stored)):
        layers.require(problem.network.kinds, problem.network.names)
    return layers


def _own_epoch(problem: Problem) -> Any:
    """Without velocities a network has the shape of its data's epoch, whatever the control's."""
    epochs = epochs_of([each.outline for each in problem.subnetworks])
    return (
        mean_epoch(epochs) if len(epochs) and not problem.model.velocities else problem.model.epoch
    )


def _note_inputs(problem: Problem, outcome: Outcome, options: SolveOptions) -> None:
    present = {each.kind for each in outcome.normals.parameters.quantities} | {"ALL"}
    if absent := [kind for kind in words(options.parameters) if kind.upper() not in present]:
        what = f"--parameters {listing(absent)}"
        notify(unused(None, what, "no input has them", f"No input has the {what}."))
    if options.separate_velocities and not problem.model.velocities:
        what, why = "--separate-velocities", "no velocities are estimated"
        notify(unused(None, what, why, f"{what} has no effect: {why}. Add --velocities."))
    if options.helmert and outcome.comparison and not any(outcome.comparison.transformations):
        what, why = f"--helmert {options.helmert}", "no input senses those motions"
        if any(each.outline.in_frame for each in problem.subnetworks):
            why = "a series lies in the frame itself, and no other input senses those motions"
        notify(unused(None, what, why))
    placed = [each.subnetwork.outline for each in problem.stored if each.has_own_datum]
    placed = [each for each in placed if not each.in_frame]
    alone = len(problem.subnetworks) == 1 and not outcome.estimate.datum.role.any()
    if placed and not (options.helmert or alone):
        remedy = "--helmert T frees them of it."
        if any(len(each.seasonal) for each in placed):  # which --helmert refuses
            remedy = "Stack their own inputs with --helmert T to free them of it."
        notify(
            f"These inputs seem to carry a datum of their own, which can bend the result: "
            f"{listing([each.name for each in placed], 3)}. {remedy}"
        )
