"""A campaign as one dask graph: sessions, then days, then weeks, then their cumulative solution.

Tasks take and return only paths and small records, and any of them may be repeated.
"""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from neqstack.campaigns.runs import report
from neqstack.campaigns.runs.deliveries import COLUMNS, delivery_rows
from neqstack.campaigns.runs.file import Campaign, read_campaign
from neqstack.campaigns.runs.receipts import CUMULATIVE, RECEIPTS, Outcome
from neqstack.campaigns.runs.sessions import NORMALS, Session, build_session
from neqstack.campaigns.runs.stacks import stack_day, stack_week, stack_weeks
from neqstack.campaigns.runs.tidy import tidy
from neqstack.campaigns.runs.unfinished import mark_unfinished
from neqstack.compute.executor import Executor, executor_for
from neqstack.errors import InputError, UnsolvableError
from neqstack.formats.lock import locked
from neqstack.inputs.reading import note_unmatched
from neqstack.jobs.overwriting import protect_from_solution
from neqstack.linalg.parallel import thread_count
from neqstack.notices import Used, notify
from neqstack.options.jobs import ReadOptions, StackOptions
from neqstack.options.run import RunOptions
from neqstack.options.signature import takes
from neqstack.record import Job, running
from neqstack.results.output import write_results
from neqstack.results.reporting import of_campaign, report_writer

Key = tuple[str, str]  # a task's kind and name
Days = Mapping[date, Sequence[Session]]


@takes(RunOptions)
def run(
    campaign: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None, **options: Any
) -> dict[str, Any]:
    """Stack a campaign's sessions to daily solutions, and those to weekly ones.

    With a table `[cumulative]` in the file, the weeks are then stacked to one solution.
    Only what has changed since the last run is done. A session or a day that fails is reported
    and left out, and the run fails only if no week is solved. Results are always written.

    Parameters
    ----------
    campaign : path
        A TOML file that names the schedule, the session files, the dates and the control.
    out : path, optional
        The folder for the results. Like the options, it outranks the campaign file.

    Returns
    -------
    dict
        The content of the campaign's summary.json.

    Examples
    --------
    >>> import neqstack
    >>> summary = neqstack.run("campaign.toml", correct_overlap=True)  # doctest: +SKIP
    """
    chosen = RunOptions.of(options)
    with running("run", options, chosen) as job:
        with job.stage("read"):
            if chosen.workers or chosen.scheduler:  # which have working directories of their own
                campaign, out = Path(campaign).absolute(), out and Path(out).absolute()
            flags = {"correct_overlap": True} if chosen.correct_overlap else {}
            flags |= {} if chosen.report else {"report": False}
            reading = (each.name for each in fields(ReadOptions))
            flags |= {x: getattr(chosen, x) for x in reading if options.get(x) is not None}
            plan = read_campaign(campaign, flags, job)
            plan = plan if out is None else replace(plan, out=Path(out))
            days = _find_sessions(plan)
            if plan.cumulative:
                protect_from_solution(plan.out / CUMULATIVE, [], plan.cumulative.asked)
        for name, level in plan.levels.items():
            job.used[name] = StackOptions.of(level.options).record()
        job.used["sessions"] = plan.session

        with executor_for(chosen, plan.out) as executor, locked(_workspace(plan.out) / "lock"):
            if executor.workers:
                executor.workers.require_shared(plan.out / RECEIPTS)
            unmark = mark_unfinished(plan.out)
            with job.stage("tasks"):
                done = _compute(graph_of(plan, days), executor)
            outcomes = list(done.values())
            report.announce(outcomes)
            plan.naming.note_unused({x for each in outcomes for x in each.facts.get("matched", ())})
            _note_reading(plan, outcomes, job)
            if not any(each.normals for each in outcomes if each.kind == "day"):
                if not any(each.status == "done" for each in outcomes):
                    unmark()  # nothing was written, so the earlier results are still whole
                raise _failure("day", outcomes)
            tidy(plan.out, outcomes)

            rows = []
            for sessions in days.values():
                built = [done["session", each.name] for each in sessions]
                rows += delivery_rows(sessions, built)
                job.inputs += [
                    {"file": str(session.files[0]), "sha256": outcome.facts["sha256"]}
                    for session, outcome in zip(sessions, built, strict=True)
                    if outcome.facts
                ]
            weeks = [done["week", name] for name in plan.weeks]
            tables = {"deliveries": pa.Table.from_pylist(rows, COLUMNS)}
            tables |= report.repeatability(weeks, plan.out)
            summary = {"out": str(plan.out)} | report.summary_of(outcomes, tables) | job.record()
            wanted = job.used["report"] = job.used["weekly"]["report"]
            files = report_writer(wanted, of_campaign, summary, tables, plan.schedule)
            write_results(plan.out, tables, summary, files)
    if not any(week.succeeded for week in weeks):
        raise _failure("week", outcomes)
    return summary


def graph_of(plan: Campaign, days: Days) -> dict[Key, Any]:
    """Each task, with the keys of those whose outcomes it needs."""
    graph: dict[Key, Any] = {}
    for day, sessions in days.items():
        for each in sessions:
            graph["session", each.name] = (
                partial(build_session, each, plan.session, plan.naming, plan.out),
            )
        task = partial(stack_day, sessions, plan.expected(day)[1], plan.daily, plan.out)
        graph["day", str(day)] = (task, *(("session", each.name) for each in sessions))
    for name, dates in plan.weeks.items():
        task = partial(stack_week, name, plan.weekly, plan.out)
        graph["week", name] = (task, *(("day", str(day)) for day in dates))
    if plan.cumulative:
        found = {day for day, sessions in days.items() if any(each.files for each in sessions)}
        absent = [name for name, dates in plan.weeks.items() if found.isdisjoint(dates)]
        task = partial(stack_weeks, absent, plan.cumulative, plan.out)
        graph[CUMULATIVE, "solution"] = (task, *(("week", name) for name in plan.weeks))
    return graph


def _note_reading(plan: Campaign, outcomes: Sequence[Outcome], job: Job) -> None:
    """Name the options for reading that no file needed. A failed session may have needed any."""
    delivered = [each for each in outcomes if each.kind == "session" and each.status != "missing"]
    if all("served" in each.facts for each in delivered):
        for option in {option for each in delivered for option in each.facts["served"]}:
            notify(Used(option))
        for level in plan.levels.values():
            note_unmatched(level.asked, job)


def _compute(graph: dict[Key, Any], executor: Executor) -> dict[Key, Outcome]:
    from dask.threaded import get

    graph = {key: (partial(executor.call, task), *needs) for key, (task, *needs) in graph.items()}
    # With a pool of our own, no task is still writing when an error has ended the run.
    with ThreadPoolExecutor(executor.width or thread_count()) as pool:
        return dict(zip(graph, get(graph, list(graph), pool=pool), strict=True))


def _find_sessions(plan: Campaign) -> Days:
    days = {
        day: [
            Session(day, subnet, plan.pattern.files(day, subnet), stations)
            for subnet, stations in plan.expected(day)[0].items()
        ]
        for day in plan.dates
    }
    files = [file for sessions in days.values() for each in sessions for file in each.files]
    if not files:
        first = days[plan.dates[0]][0]
        name = plan.pattern.folder / plan.pattern.name(first.day, first.subnet)
        raise InputError(
            f"No session file is found. The first would be {name}. Check sessions and the dates."
        )
    folders = (NORMALS, "days", "weeks", *([CUMULATIVE] if plan.cumulative else []))
    ours = {(plan.out / name).resolve() for name in folders}
    for file in files:
        if ours.intersection(file.resolve().parents):
            raise InputError(f"The results could replace the input {file}. Choose another --out.")
    return days


def _workspace(out: Path) -> Path:
    try:
        (out / RECEIPTS).mkdir(parents=True, exist_ok=True)
        if not os.access(out / RECEIPTS, os.W_OK):
            raise InputError(f"Cannot write {out}: Permission denied.")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from None
    return out / RECEIPTS


def _failure(kind: str, outcomes: Sequence[Outcome]) -> Exception:
    """The error when nothing of a kind is solved, with the first cause at the highest level."""
    failed = [each for each in outcomes if each.error]
    cause = next((e for k in (kind, "day", "session") for e in failed if e.kind == k), None)
    if cause is None:
        return UnsolvableError(f"No {kind} is solved. The warnings say why.")
    error = UnsolvableError if cause.unsolvable else InputError
    return error(f"No {kind} is solved. {cause.kind.title()} {cause.name}: {cause.error}")
