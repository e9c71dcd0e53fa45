"""From the loop's outcome to the tables and the summary."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from neqstack.background import in_background
from neqstack.datum.estimate import Estimate
from neqstack.datum.heights import with_heights
from neqstack.estimation.biased import biased
from neqstack.estimation.loop import Outcome
from neqstack.estimation.robust import robust_variance_factor
from neqstack.network.kinds import unit_of
from neqstack.normals.memory import release_memory
from neqstack.options.jobs import SolveOptions
from neqstack.quality.reliability import examine
from neqstack.record import Job
from neqstack.results.combination import combination_summary, input_table, repeatability_table
from neqstack.results.datum import datum_table, note_ties, without_unobserved
from neqstack.results.residuals import residual_table
from neqstack.results.seasonal import seasonal_table
from neqstack.results.series import Trajectories
from neqstack.results.summary import records, summarise, variance_scale
from neqstack.results.tables import solved_tables

# What each command has always called the residuals of single observations, and those of stations.
_RESIDUALS = {
    "adjust": ("residuals", "station-residuals"),
    "stack": ("observation-residuals", "residuals"),
}


class Results:
    """What a solution reports."""

    def __init__(
        self,
        outcome: Outcome,
        given: Sequence[Any],
        files: Sequence[str],
        epoch: Any,
        options: SolveOptions,
        job: Job,
    ) -> None:
        """`given` are the control and the point tables, and `files` the inputs in their order."""
        self._outcome, self._files = outcome, files
        estimate, notes = outcome.estimate, dict(outcome.notes)
        notes |= {name: records(table) for name, table in outcome.tables.items()}
        note_ties(estimate, options.datum)
        self.scale = variance_scale(estimate, job)
        if options.robust and job.used["sigmas"] == "aposteriori":
            self.scale = robust_variance_factor(estimate, options.robust_limit)
            notes["robust"]["variance_factor"] = self.scale
        estimate.parts  # noqa: B018  so that both threads find the selected inverse
        with in_background(lambda: self._residuals(job.command)) as residuals:
            if options.estimator:
                estimate = biased(estimate, outcome.normals, options, job.used["sigma_km"])
                notes |= {"estimator": options.estimator, "biased": True}
            moving = Trajectories(outcome, estimate, self.scale, options)
            self.estimate, estimate = estimate, moving.estimate
            tables = solved_tables(estimate, self.scale, options.ellipsoid)
            if outcome.subnetworks[0].model.seasonal is not None:
                tables["seasonal"] = seasonal_table(estimate, self.scale)
        self.tested, by_name = residuals()
        release_memory()
        tables |= by_name | outcome.tables | datum_table(estimate, outcome.datum)
        tables["points"] = without_unobserved(tables["points"], outcome.unobserved)
        tables["points"] = with_heights(tables["points"], given, outcome.datum)
        tables |= moving.tables | {"points": moving.marked(tables["points"])}
        if options.estimator:
            mark = pa.repeat(f"{options.estimator} (biased)", len(tables["points"]))
            tables["points"] = tables["points"].append_column("estimator", mark)
        if outcome.check:
            tables["control-check"] = outcome.check.table(self.estimate)
            notes["control_check"] = outcome.check.summary(self.estimate)
        if outcome.comparison:
            tables |= self._of_inputs(estimate)
            notes |= combination_summary(tables["inputs"], tables.get("repeatability"))
        # `estimate` is what files store. It differs from `reported` under flicker noise.
        self.reported, self.tables, self.comments = estimate, tables, moving.comments
        notes |= moving.notes
        self.summary = summarise(self.estimate, tables, self.tested, epoch, job) | notes

    def _residuals(self, command: str) -> tuple[pa.Table, dict[str, pa.Table]]:
        """The rows that the summary judges, and the tables to write.

        An input is judged by its single observations, or by its stations if it holds none.
        """
        outcome, (of_observations, of_stations) = self._outcome, _RESIDUALS[command]
        tested, tables = examine(outcome.estimate), {}
        factor = None if outcome.estimate.closes_exactly else outcome.estimate.variance_factor
        by_name = {each.name: each.outline.origins for each in outcome.subnetworks}
        order = [file for name in self._files for file in (name, *(o.name for o in by_name[name]))]
        if tested:
            tables[of_observations] = residual_table(tested, [], order, factor)
        if outcome.comparison is None:
            return tables[of_observations], tables
        fits = outcome.comparison.fits
        tables[of_stations] = residual_table([], fits, order, factor)
        solutions = [f for f, s in zip(fits, outcome.subnetworks, strict=True) if not s.equations]
        if not any(each.observed for each in outcome.normals.nested()):
            judged = tables[of_stations]
        elif solutions and len(solutions) < len(fits):
            judged = residual_table(tested, solutions, order, factor)
        else:
            judged = tables[of_observations]
        return judged, {"residuals": tables.get("residuals", judged)} | tables

    def _of_inputs(self, estimate: Estimate) -> dict[str, pa.Table]:
        subnetworks, comparison = self._outcome.subnetworks, self._outcome.comparison
        assert comparison is not None
        unit = unit_of(estimate.parameters.coordinates()[0])
        place = {name: number for number, name in enumerate(self._files)}
        order = sorted(range(len(subnetworks)), key=lambda at: place[subnetworks[at].name])
        tables = {"inputs": input_table(subnetworks, comparison, self.scale, unit).take(order)}
        if len(subnetworks) > 1:
            scatter, unknowns = comparison.scatter, comparison.unknowns
            tables["repeatability"] = repeatability_table(scatter, unknowns, comparison.fits, unit)
        return tables
