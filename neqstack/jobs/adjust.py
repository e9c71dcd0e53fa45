"""Observations to a solution."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.background import in_background
from neqstack.compute.executor import Executor, executor_for
from neqstack.compute.planning import choose_blocks
from neqstack.datum.definition import Datum, choose_datum
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError
from neqstack.estimation.adjustment import Adjustment
from neqstack.estimation.biased import biased_estimate, require_small
from neqstack.estimation.control_check import ControlCheck, strictest, unconstrained
from neqstack.estimation.datum_limit import datum_table, judging, note_ties, note_unjudged, within
from neqstack.estimation.reweighting import robust_variance_factor
from neqstack.estimation.screening import note_strain, reject_control, screen
from neqstack.inputs.control import note_post_seismic
from neqstack.inputs.heights import with_heights
from neqstack.inputs.observations import read_observations
from neqstack.inputs.reading import datum_choice
from neqstack.jobs.overwriting import protect_from_solution
from neqstack.normals.equations import NormalEquations
from neqstack.normals.memory import release_memory
from neqstack.notices import notify
from neqstack.options.jobs import AdjustOptions
from neqstack.quality.reliability import examine
from neqstack.record import Job, running
from neqstack.results.reporting import of_solution, report_writer
from neqstack.results.solution import Solution, sinex_writer
from neqstack.results.summary import records, summarise, variance_scale
from neqstack.results.tables import residual_table, solved_tables


def adjust(*inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any) -> Solution:
    """Adjust observations, given as paths, tables in memory, or lists of them.

    The options are those of `neqstack adjust`, with underscores: `control`, `datum`, `blocks`
    and so on. With `out`, the result files are written to that folder.
    """
    chosen = AdjustOptions.of(options)
    protect_from_solution(out, inputs, chosen, stacks=False)
    with running("adjust", options, chosen) as job, executor_for(chosen, out) as executor:
        solution = _adjust(inputs, chosen, job, executor)
    if out is not None:
        solution.write(out)
    return solution


def _adjust(inputs: Any, options: AdjustOptions, job: Job, executor: Executor) -> Solution:
    with job.stage("read"):
        observed = read_observations(inputs, options, job)
        network, known, points = observed.network, observed.known, observed.points
        choice = datum_choice(observed.control, observed.approximate, options)
        if options.geojson:
            from neqstack.results.layers import Layers

            layers = Layers([*known, *points], options.ellipsoid)
            layers.require(network.kinds, network.names)
    with job.stage("assemble"):
        normals, model = observed.normals(slice(None), choice)
        if options.estimator:
            if model:
                raise InputError("--estimator takes levelling or baselines alone.")
            require_small(len(normals.parameters))
            choice = replace(choice, name="free")
        datum = choose_datum(normals.parameters, normals.given, choice)
        note_post_seismic(known, network, normals.parameters, datum)
    del observed  # the tables as read are large, and the equations now hold all that counts

    adjustment = Adjustment(normals, datum, model)
    note_unjudged(adjustment.control, options.datum_limit)
    screens = options.reject or options.variance_components or options.robust
    limits = options.datum_limit is not None and datum.table is not None
    # Control that is in doubt must not cost a good observation its weight.
    loosely = options.check_control or (screens and limits)
    if loosely:
        _loosen(adjustment, options, limits)
    results: dict[str, pa.Table] = {}
    notes: dict[str, Any] = {}
    if screens:
        with job.stage("screen"):
            results, notes = screen(adjustment, options)
    check = None
    if options.check_control:
        with job.stage("check control"):
            check = ControlCheck(adjustment, datum)
            if options.datum is None and not any(each.role.any() for each in datum.tables):
                datum = strictest(datum)
    with job.stage("solve"):
        if limits or loosely:
            adjustment.use_datum(_within(adjustment, datum, options) if limits else datum)
        if loosely and options.reject:
            control = reject_control(adjustment, options.reject)
            results["rejected"] = pa.concat_tables([results["rejected"], control])
        job.used["blocks"] = options.blocks or choose_blocks(adjustment.normals, executor)
        adjustment.use_blocks(job.used["blocks"], executor)
        estimate = adjustment.estimate
    note_ties(estimate, options.datum)
    if adjustment.blocks > 1:
        datum = datum.reordered(adjustment.normals.parameters.find(estimate.parameters))
    notes |= {name: records(table) for name, table in results.items()}

    with job.stage("quality"):
        scale = variance_scale(estimate, job)
        if options.robust and job.used["sigmas"] == "aposteriori":
            scale = robust_variance_factor(estimate, options.robust_limit)
            notes["robust"]["variance_factor"] = scale
        least_squares = estimate
        least_squares.parts  # noqa: B018  so that both threads find the selected inverse
        with in_background(lambda: residual_table(examine(least_squares))) as tested:
            if options.estimator:
                estimate = _biased(estimate, adjustment.normals, options)
                notes |= {"estimator": options.estimator, "biased": True}
            solved = solved_tables(estimate, scale, options.ellipsoid)
        residuals = tested()
        release_memory()
        if loosely and options.reject:
            note_strain(residuals, options.reject)
        results = solved | {"residuals": residuals} | results
        results |= datum_table(estimate, datum)
        results["points"] = with_heights(results["points"], [*known, *points], datum)
        if options.estimator:
            mark = pa.repeat(f"{options.estimator} (biased)", len(results["points"]))
            results["points"] = results["points"].append_column("estimator", mark)
        if check:
            results["control-check"] = check.table(estimate)
            notes["control_check"] = check.summary(estimate)
        notes["iterations"] = adjustment.iterations if model else 1
        summary = summarise(estimate, results, residuals, network.epoch, job) | notes
    files = sinex_writer(estimate, scale, network.epoch, options) if options.asks_for_sinex else {}
    if options.geojson:
        files |= layers.writers(results)
    summary |= job.record()
    drawn = summary, results, residuals, estimate, [*points, *known]
    files = report_writer(options.report, of_solution, *drawn) | files
    return Solution(results, summary, adjustment.normals, estimate, scale, files)


def _loosen(adjustment: Adjustment, options: AdjustOptions, limits: bool) -> None:
    """Set the control aside, so that the observations are judged alone."""
    datum = adjustment.datum
    free = unconstrained(datum) if options.check_control else datum.unbending()
    adjustment.use_datum(adjustment.steadied(free), with_control=False)
    if adjustment.model:
        flags = ["--check-control"] * options.check_control + ["--datum-limit"] * limits
        with judging(datum, *flags):
            adjustment.estimate  # noqa: B018  so that a failure is explained


def _within(adjustment: Adjustment, datum: Datum, options: AdjustOptions) -> Datum:
    """The datum less the points that are past `--datum-limit`."""
    trial = Adjustment(adjustment.normals, datum, adjustment.model)
    with judging(datum, *["--datum-limit"] * bool(trial.model)):
        return within(trial.loosely, datum, options.datum_limit)[0]


def _biased(estimate: Estimate, normals: NormalEquations, options: AdjustOptions) -> Estimate:
    """CPC or SPPC in place of the free solution, whose statistics and tests stand."""
    if options.datum not in (None, "free") or options.asks_for_sinex:
        raise InputError(f"--estimator {options.estimator} goes with --datum free, and no SINEX.")
    missing = np.isnan(normals.given)
    if missing.any():
        notify(
            f"No approximate value is given for {normals.parameters.name_some(missing)}. Sums "
            "along a spanning tree stand in, and the biased result depends on them."
        )
    notify(
        f"{options.estimator} is biased towards the a priori values, and its sigmas leave that "
        "bias out. The residuals and tests are those of least squares."
    )
    assert options.estimator is not None
    system = normals.moved(np.where(missing, normals.apriori, normals.given))
    unit_variance = (1e-3 * options.sigma_km) ** 2
    values, cofactors = biased_estimate(system, options.estimator, options.theta, unit_variance)
    own = normals.parameters.find(estimate.parameters)
    return estimate.reporting(values[own], cofactors[np.ix_(own, own)])
