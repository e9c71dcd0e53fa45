"""The one loop. `Adjustment.estimate` iterates within each of its steps.

1. Observations and inputs are rejected and reweighted in a minimally constrained adjustment, with
   conditions on the defect alone. So bad control cannot cost a good observation its weight.
2. The control is judged against that network.
3. The datum is applied. What only the control can check is tested then.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.datum.account import account_for
from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.datum.placed import without_idle_points
from neqstack.datum.solve import solve
from neqstack.errors import UnsolvableError
from neqstack.estimation.adjustment import Adjustment
from neqstack.estimation.combination import Comparison, fitted, with_offsets
from neqstack.estimation.control_check import ControlCheck, constraining, unconstrained
from neqstack.estimation.datum_limit import explaining_failure, note_unjudged, within
from neqstack.estimation.datum_stations import well_determined, without_namesakes
from neqstack.estimation.overlap import judge_overlap, with_overlap, without_absorbed
from neqstack.estimation.screening import Screen
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.estimation.variance_components import between_inputs, note_translations
from neqstack.network.measurements import Measurements
from neqstack.normals.equations import NormalEquations
from neqstack.normals.tree import Tree
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import SolveOptions
from neqstack.record import Job

_ADRIFT = 1000.0  # m: a sigma that only rounding keeps finite


@dataclass(frozen=True, eq=False)
class Outcome:
    """The solution, and how it came about."""

    subnetworks: Sequence[Subnetwork]  # with their last weights
    normals: NormalEquations  # their sum, without the datum
    estimate: Estimate
    comparison: Comparison | None
    datum: Datum  # before `--datum-limit` took anything from it
    check: ControlCheck | None
    tables: dict[str, pa.Table]
    notes: dict[str, Any]  # for the summary
    unobserved: Sequence[Measurements] = ()  # rows that hold what nothing determines


def estimate(
    adjustment: Adjustment,
    options: SolveOptions,
    job: Job,
    blocks: Callable[[Adjustment], int],
    compared: bool,
) -> Outcome:
    """Take the three steps. `blocks` says in how many Helmert blocks the last is solved.

    With `compared`, each input's stations are tested against the solution too.
    """
    datum, screen = adjustment.datum, Screen(adjustment.subnetworks, options)
    asked, chosen = datum, adjustment.control.points is not None
    tested = options.check_control or options.datum_limit is not None
    if adjustment.is_linear or not options.check_control:  # which places a survey without them
        datum = without_namesakes(adjustment, datum, tested)
    if not options.check_control or options.datum:  # which else holds or weights the control
        datum = well_determined(adjustment.tree, datum, chosen)
    if not np.array_equal(datum.role, asked.on(adjustment.tree.parameters).role):
        adjustment.use_datum(datum)
    limit = options.datum_limit if datum.table is not None else None
    doubts = ["--check-control"] * options.check_control + ["--datum-limit"] * (limit is not None)
    free = unconstrained(datum) if options.check_control else None
    note_unjudged(adjustment.control.partial, options.datum_limit)

    minimal = None
    if options.screens:
        with job.stage("screen"):
            minimal = _on_defect(adjustment, needs_redundancy=not doubts)
            if minimal is None and doubts:
                with explaining_failure(datum, *doubts):
                    adjustment.minimally(datum.minimal())
            adjustment = minimal or adjustment
            screen.settle(adjustment)

    check, final = None, datum
    if free is not None:
        with job.stage("check control"), explaining_failure(datum, *doubts):
            adjustment.minimally(free)
            check = ControlCheck(adjustment, datum)
        if options.datum is None and not any(each.role.any() for each in datum.tables):
            datum = final = constraining(datum)

    with job.stage("solve"):
        if limit is not None:
            with explaining_failure(datum, *doubts):
                final = within(adjustment.minimally, datum.on(adjustment.tree.parameters), limit)
        if minimal or doubts:
            adjustment.use_datum(final)
            if final.constrained.any() or adjustment.control.partial:
                screen.settle_control(adjustment, trusted=not doubts)
        whole = adjustment.datum
        if acting := without_idle_points(adjustment.tree, whole, options.datum):
            adjustment.use_datum(acting)
        tables, notes = screen.report(adjustment)
        adjustment.use_blocks(blocks(adjustment))
        adjustment.estimate  # noqa: B018  within this stage
    for notice in adjustment.notices:
        notify(notice)
    notes["iterations"] = 1 if adjustment.is_linear else adjustment.iterations
    with job.stage("quality"):
        parts, executor, comparison = adjustment.subnetworks, adjustment.executor, None
        if compared:
            comparison = with_offsets(adjustment.comparison, parts, adjustment.estimate, executor)
        normals, solved, notes["overlap"] = _honest(adjustment, options)
        if comparison and solved.corrected is not None and options.helmert:
            found = [each for _, each in fitted(parts, solved, executor, tested=False)]
            comparison = replace(comparison, transformations=found)
    accounted = whole.on(solved.parameters) if acting else solved.datum  # idle points are named
    account_for(adjustment.control, solved.parameters, accounted, options.check_control)
    datum = (datum if options.check_control else asked).on(solved.parameters)
    return Outcome(
        adjustment.subnetworks,
        normals,
        solved,
        comparison,
        datum,
        check,
        tables,
        notes,
        adjustment.unobserved,
    )


def _honest(
    adjustment: Adjustment, options: SolveOptions
) -> tuple[NormalEquations, Estimate, dict[str, Any] | None]:
    """The sum and its solution, with statistics that allow for input weights and for overlap."""
    top, solved = adjustment.tree.top, adjustment.estimate
    if options.weights_inputs:
        top = without_absorbed(between_inputs(top, adjustment.shares), solved, options)
        if not solved.datum.role.any():
            note_translations(adjustment.shares)
    top = with_overlap(top, adjustment.subnetworks, options.corrects_overlap)
    if top is not solved.system.tree.top and (top.overlap or top is not adjustment.tree.top):
        tree = Tree(top, adjustment.executor.each)
        analysis = solved.system.analysis if adjustment.blocks == 1 else None
        solved = solve(tree, solved.datum.on(tree.parameters), analysis)
    return top, *judge_overlap(solved, options)


def _on_defect(adjustment: Adjustment, needs_redundancy: bool) -> Adjustment | None:
    """The minimally constrained adjustment. None if the network is nothing without its datum.

    That is so for a traverse between backsights, or where the inputs all but lack a rotation.
    """
    trial = copy(adjustment)
    with suppress(UnsolvableError), collect_notices(quiet=True):
        found = trial.minimally(adjustment.datum.on_defect())
        coordinates = found.parameters.of_kind(tuple(COMPONENTS))
        if found.variances[coordinates].max() < _ADRIFT**2 and (found.dof or not needs_redundancy):
            return trial
    return None
