"""Observations to the misclosures of their sections, loops and control lines."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Mask
from neqstack.datum.account import note_epochs
from neqstack.datum.given import GivenValues, with_roles
from neqstack.datum.heights import vertical_control
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError
from neqstack.estimation.model.choice import note_empty_dates, note_span
from neqstack.geodesy.epochs import mean_epoch
from neqstack.inputs.control import Network, as_control, note_other_kinds
from neqstack.inputs.differences import sort_inputs
from neqstack.inputs.observations import note_references, outlines_of
from neqstack.inputs.reading import note_unmatched, read_all, read_control
from neqstack.inputs.subjects import subjects_in_tables
from neqstack.network.differences import Differences
from neqstack.network.fgcs import STANDARDS
from neqstack.network.kinds import POSITION, unit_of
from neqstack.network.levelling import Levelling
from neqstack.network.names import among, find_names, name_some, unite_names
from neqstack.network.points import Points
from neqstack.network.series import Series
from neqstack.normals import triangles
from neqstack.normals.equations import span_of
from neqstack.notices import notify
from neqstack.options.loops import DEFAULT_TOLERANCE, LoopOptions
from neqstack.options.signature import takes
from neqstack.quality.loops.basis import short_loops
from neqstack.quality.loops.forest import lines_between
from neqstack.quality.loops.graph import contract
from neqstack.quality.loops.sections import Sections, Sums, sections_of
from neqstack.record import running
from neqstack.results.findings import Findings
from neqstack.results.loops import (
    BETWEEN_LINES,
    BETWEEN_POINTS,
    Whereabouts,
    judged,
    worst_first,
)

_WORST = 3  # rows of each table in the summary
_MOST_NAMED = 12  # points or lines of such a row


@takes(LoopOptions)
def loops(*inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any) -> Findings:
    """Find gross errors in levelling or baselines by their misclosures, before any adjustment.

    Repeated sections, short independent loops and lines between control points are checked. A
    levelled misclosure may reach tolerance·√L mm over L km. One of baselines is tested by
    w = √(vᵀC⁻¹v), at a significance of 0.1%.

    Parameters
    ----------
    *inputs : path, table in memory, or list of them
        Levelling or baselines, and any point tables.
    out : path, optional
        A folder for the result files. Without it nothing is written.

    Returns
    -------
    Findings
        `tables` has "sections", "loops" and, with control, "control-lines", each with its worst
        row first. Misclosures are in m, or in gpu for geopotential numbers. `summary["passed"]`
        is the verdict, or None where nothing could be checked.

    Examples
    --------
    >>> import neqstack
    >>> ring = {"from": ["A", "B", "C"], "to": ["B", "C", "A"], "dh_m": [1.0, 2.0, -3.012]}
    >>> found = neqstack.loops(ring | {"length_km": [1.0, 1.0, 2.0]}, tolerance=4)
    >>> found.tables["loops"]["tolerance_m"].to_pylist()
    [0.008]
    >>> found.summary["passed"]
    False
    """
    chosen = LoopOptions.of(options)
    with running("loops", options, chosen) as job:
        with job.stage("read"):
            found, frames = read_all(inputs, chosen, job), read_control(chosen, job)
            if series := [each.source.name for each in found if isinstance(each, Series)]:
                raise InputError(f"{series[0]} is a series of positions, which closes no loops.")
            note_references([*found, *frames])
            observed, origins, points = sort_inputs(found, chosen, job, frames)
            names, epoch = (
                [each.links.names for each in observed],
                mean_epoch(np.array(span_of(origins))),
            )
            network = Network(observed[0].coordinates, names, epoch, sigma_km=chosen.sigma_km)
            outlines = outlines_of(observed, origins)
            note_span(outlines, "The misclosures hold that motion.")
            job.note_idle(chosen, subjects_in_tables([*found, *frames], network.kinds, chosen))
            note_unmatched(chosen, job)
            frames, points = vertical_control(frames, points, network.kinds)
            control = as_control(frames, network, needed=True)
            asked = len(control)
            control += as_control(_with_roles(points), network, needed=False)
            for table in (*frames, *points):
                if isinstance(table, Points):
                    note_other_kinds(table, network.kinds, any(table is each for each in frames))
            if control:
                note_empty_dates(outlines, epoch)
        with job.stage("find loops"):
            observed = [_single_runs(each) for each in observed]
            names, sections = _sections(observed)
            known, covariance = _known(control, names, network.kinds)
            for place, each in enumerate(control):
                _note_passed_over(each, place < asked, names, known, network.kinds)
            note_epochs([(each, _in_use(each, names)) for each in control], epoch)
            is_known = np.isfinite(known[:, 0])
            junctions, lines, nodes = contract(sections.graph, is_known)
            rings = short_loops(junctions).through(lines)
        with job.stage("close"):
            unit = unit_of(network.kinds)
            per_section, tolerance = _tolerances(chosen, observed, sections)
            where = Whereabouts(names, [each.links for each in observed], sections)
            columns = {
                "sections": judged(sections.discrepancies, unit, per_section) | where.of_repeats(),
                "loops": judged(sections.means.along(rings), unit, tolerance) | where.of(rings),
            }
            if control:
                ties = lines_between(junctions, np.flatnonzero(is_known[nodes])).through(lines)
                if not len(ties):
                    notify("No line joins two control points, so the control is not checked.")
                start = sections.graph.tails(ties.steps[ties.first[:-1]])
                end = sections.graph.tails(~ties.steps[ties.first[1:] - 1])
                sums = sections.means.along(ties)
                sums = sums._replace(values=sums.values - (known[end] - known[start]))
                ends = covariance[start] + covariance[end]
                columns["control-lines"] = judged(sums, unit, tolerance, ends) | where.of(ties)
            tables = {name: worst_first(each) for name, each in columns.items()}
            if tolerance is None and 2 * columns["loops"]["exceeds"].sum() > max(len(rings), 10):
                notify(
                    "Most loops fail, so the sigmas are probably too small, as those of GNSS "
                    "software often are. --tolerance judges by length instead."
                )
        job.used |= {"tolerance": tolerance, "section_tolerance": per_section}
    checks = {name: _digest(each) for name, each in tables.items()}
    checked = any(each["count"] for each in checks.values())
    summary = {
        "points": len(names),
        "observations": len(sections.runs.steps),
        "sections": len(sections.runs),
        "pieces": len(rings) - len(sections.runs) + len(names),
        "unit": unit,
        "passed": not any(each["exceeding"] for each in checks.values()) if checked else None,
        "checks": checks,
    }
    return Findings(tables, summary | job.record()).written_to(out)


def _with_roles(tables: Sequence[Points]) -> list[Points]:
    """The point tables among the inputs that are control. The others' coordinates are named."""
    control = [each for each in tables if each.role is not None and each.role.any()]
    why = "without a role they are only approximate values, and end no control line"
    warning = "the coordinates of {} are not checked. Give them a role, or the file as --control."
    for table in (each for each in tables if each not in control):
        given = np.zeros(len(table.names), dtype=bool)
        heights = [height for height, _ in table.named_heights.values()]
        for values in (table.height, table.geopotential, table.position, *heights):
            if values is not None:
                given |= np.isfinite(values).reshape(len(given), -1).any(axis=1)
        note_unused(table.source.name, "coordinates", table.names.filter(given), why, warning)
        if not given.any() and table.gravity is None:
            note_unused(table.source.name, "coordinates", table.names, why)
    return control


def _in_use(control: GivenValues, names: pa.StringArray) -> Mask:
    """The values that have a role, at observed points."""
    observed = among(control.parameters.names, names)[control.parameters.point]
    return np.asarray(observed & (with_roles(control) > 0) & np.isfinite(control.values))


def _single_runs(table: Differences) -> Differences:
    """A row with a fore and a back run as two rows, whose weighted mean is the row."""
    links = table.links
    if not isinstance(links, Levelling) or links.discrepancy is None:
        return table
    runs = 1 + np.isfinite(links.discrepancy)
    rows = np.repeat(np.arange(len(runs)), runs)
    half = np.nan_to_num(links.discrepancy)[rows] * np.where(np.diff(rows, prepend=-1), 0.5, -0.5)
    columns: dict[str, Any] = {
        name: each[rows] for name, each in vars(links).items() if isinstance(each, np.ndarray)
    }
    return replace(
        table,
        links=replace(links, **columns, labels={}),
        values=table.values[rows] + half[:, None],
        covariance=(table.covariance * runs[:, None, None])[rows],
    )


def _sections(tables: Sequence[Differences]) -> tuple[pa.StringArray, Sections]:
    names, places = unite_names([each.links.names for each in tables])
    parts = [
        (at[each.links.start], at[each.links.end], each.values, each.covariance, _lengths(each))
        for each, at in zip(tables, places, strict=True)
    ]
    start, end, *observed = map(np.concatenate, zip(*parts, strict=True))
    return names, sections_of(len(names), start, end, Sums(*observed))


def _lengths(table: Differences) -> Floats:
    """In km, NaN where unknown."""
    if not isinstance(table.links, Levelling):
        return np.asarray(np.linalg.norm(table.values, axis=1) / 1e3)
    given = table.links.length_km
    if given is None:
        return np.full(len(table.values), np.nan)
    return np.where(given >= 0, given, np.nan)


def _tolerances(
    options: LoopOptions, tables: Sequence[Differences], sections: Sections
) -> tuple[float | None, float | None]:
    """For sections and for loops, in mm/√km; or None where only the covariances judge."""
    if tables[0].coordinates == POSITION:
        return options.tolerance, options.tolerance
    unknown = np.isnan(sections.means.length_km)
    if unknown.any() and (options.tolerance or not unknown.all()):
        notify(
            f"{unknown.sum():,} of the sections have no length, so they and their loops are held "
            "against their sigmas, and not against the tolerance in mm/√km."
        )
    if not (options.tolerance or unknown.all()) and (name := options.fgcs or _stated_class(tables)):
        return STANDARDS[name].section, STANDARDS[name].loop
    tolerance = None if unknown.all() else options.tolerance or DEFAULT_TOLERANCE
    return tolerance, tolerance


def _stated_class(tables: Sequence[Differences]) -> str | None:
    """The lowest FGCS order and class that the rows name."""
    links = [each.links for each in tables if isinstance(each.links, Levelling)]
    sigmas = np.concatenate([[np.nan] if x.sigma_km is None else x.sigma_km for x in links])
    present = [name for name, each in STANDARDS.items() if (sigmas == each.sigma).any()]
    if len(present) > 1 or (present and np.isnan(sigmas).any()):
        notify(
            f"The rows are not all of one order and class, and all are held to the lowest, "
            f"{present[-1]}. Give --fgcs for a stricter one."
        )
    return present[-1] if present else None


def _known(
    control: Sequence[GivenValues], names: pa.StringArray, kinds: tuple[str, ...]
) -> tuple[Floats, Floats]:
    """The control's values at each point, or NaN, and their covariances."""
    values = np.full((len(names), len(kinds)), np.nan)
    covariance = np.zeros((len(names), len(kinds), len(kinds)))
    for each in control:
        points, columns = each.parameters.stations(kinds)
        given = ((with_roles(each) > 0) & np.isfinite(each.values))[columns].all(axis=1)
        place = find_names(each.parameters.names, names)[points]
        if len(absent := points[given & (place < 0)]):
            unseen = name_some(each.parameters.names.take(absent))
            notify(f"{each.source.name}: nothing observes the control at {unseen}.")
        columns, place = columns[given & (place >= 0)], place[given & (place >= 0)]
        if (differs := (np.abs(values[place] - each.values[columns]) > 0).any(axis=1)).any():
            raise InputError(
                f"{each.at(columns[differs][0, 0])}: conflicting control: another file gives "
                "this point another value. Keep one of them."
            )
        values[place] = each.values[columns]
        if each.covariance is not None and len(place):
            covariance[place] = np.nan_to_num(triangles.blocks_at(each.covariance, columns))
    return values, covariance


def _note_passed_over(
    control: GivenValues, asked: bool, names: pa.StringArray, known: Floats, kinds: tuple[str, ...]
) -> None:
    """The observed points of which control speaks, and at which no line ends.

    In a table that was not `asked` for as control, a point without a role is not meant as such.
    """
    points, columns = control.parameters.stations(kinds)
    own = control.parameters.names.take(points)
    place = find_names(own, names)
    idle = (place >= 0) & np.isnan(known[place, 0])
    idle &= asked | (control.role[columns] > 0).any(axis=1)
    whole = np.isfinite(control.values[columns]).all(axis=1)
    for rows, why in (
        (idle & whole, "without a role it is only an approximate value"),
        (idle & ~whole, "a line between control points needs all coordinates of its ends"),
    ):
        note_unused(control.source.name, "control", own.filter(rows), why, warning=True)


def _digest(table: pa.Table) -> dict[str, Any]:
    worst = table.slice(0, _WORST).to_pylist()
    for row in worst:
        for name, separator in (("points", BETWEEN_POINTS), ("lines", BETWEEN_LINES)):
            words, half = row[name].split(separator), _MOST_NAMED // 2
            if len(words) > _MOST_NAMED:
                gap = f"({len(words) - _MOST_NAMED:,} more)"
                row[name] = separator.join([*words[:half], gap, *words[-half:]])
    exceeding = pc.sum(table["exceeds"]).as_py() or 0
    return {"count": len(table), "exceeding": exceeding, "worst": worst}
