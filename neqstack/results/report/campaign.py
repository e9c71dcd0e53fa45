"""The report at the top of a campaign's folder."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.errors import counted
from neqstack.network.schedule import Schedule
from neqstack.results.report.combination import by_input, repeatability
from neqstack.results.report.markup import Markup
from neqstack.results.report.page import (
    attention,
    components,
    datum,
    page,
    section,
    subsection,
    verdict,
)
from neqstack.results.report.schedules import schedule_picture, subnetwork_map
from neqstack.results.report.tables import facts, first_rows, note, table
from neqstack.results.report.wording import Summary

_MOST_STACKS = 100


def campaign_report(
    summary: Summary,
    tables: Mapping[str, pa.Table],
    weeks: Mapping[str, Summary],
    schedule: Schedule,
    places: Floats,
    cumulative: Summary | None = None,
) -> bytes:
    """`weeks` holds the solved weeks' own summaries, and `places` go with the schedule's names."""
    deliveries = tables["deliveries"]
    amiss = deliveries.filter(pc.not_equal(deliveries["status"], "delivered"))
    days = [row for week in weeks.values() for row in week["combination"]]
    medians = summary["repeatability"]
    rows = [
        ("Datum", "; ".join(dict.fromkeys(map(datum, weeks.values())))),
        ("Deliveries", ", ".join(f"{n:,} {what}" for what, n in summary["deliveries"].items())),
        ("Repeatability", medians and f"median {components(medians)}"),
    ]
    findings = [
        f"Week {name}: |w| is above {found['critical_w']:.2f} for {found['suspect']:,} of "
        f"{found['tested']:,} tested, where chance gives {found['tested'] / 1000:,.1f}."
        for name, week in weeks.items()
        if (found := week["outliers"])["suspect"]
    ]
    return page(
        "Campaign",
        summary,
        _verdict(summary, weeks),
        facts(rows),
        attention(summary, findings[:10]),
        section("Cumulative solution", _cumulative(summary, cumulative)),
        section("Weeks", _weeks(summary, weeks), note("Each has its own folder under weeks/.")),
        section("Deliveries amiss", first_rows(amiss, "the table deliveries", 50)),
        section(
            "Schedule",
            schedule_picture(schedule),
            subsection("The first day", subnetwork_map(schedule, places)),
        ),
        section("Repeatability", repeatability(tables.get("repeatability"))),
        section("Residuals by day", by_input(days)),
        section("Days", _days(summary)),
    )


def _verdict(summary: Summary, weeks: Mapping[str, Summary]) -> Markup:
    tests = [week["global_test"]["passed"] for week in weeks.values() if week["global_test"]]
    days = summary["days"]
    solved = sum(each["solved"] for each in days)
    reason = (
        f"{solved:,} of {counted(len(days), 'day')} and "
        f"{len(weeks):,} of {counted(len(summary['weeks']), 'week')} are solved."
    )
    if not weeks:
        return verdict(False, "No week is solved", reason)
    if not tests:
        return verdict(None, "No global test is possible", f"There is no redundancy. {reason}")
    outcome, count = ("passed", len(tests)) if all(tests) else ("failed", tests.count(False))
    headline = f"The global test {outcome} in {count:,} of {counted(len(tests), 'week')}"
    lacking = not summary.get("cumulative", {"solved": True})["solved"]
    reason += " The cumulative solution is not." * lacking
    if all(tests) and (solved < len(days) or len(weeks) < len(summary["weeks"]) or lacking):
        return verdict(None, f"{headline}, but the campaign is incomplete", reason)
    return verdict(all(tests), headline, reason)


def _cumulative(summary: Summary, own: Summary | None) -> list[Markup | None]:
    if not (task := summary.get("cumulative")):
        return []
    if own is None:
        return [note(f"Not solved. {task['error']}")]
    test, medians = own["global_test"], own.get("repeatability")
    figures = {"weeks": task["weeks"], **_figures(task)}
    figures["global_test"] = test and ("passed" if test["passed"] else "failed")
    rows = [
        ("Datum", datum(own)),
        ("Epoch", own["options"]["used"]["epoch"]),
        ("Repeatability of the weeks", medians and f"median {components(medians)}"),
    ]
    where = note("Its results and its own report are under cumulative/.")
    return [table([figures], 1, "summary.json"), facts(rows), where]


def _weeks(summary: Summary, solved: Mapping[str, Summary]) -> Markup | None:
    rows = []
    for week in summary["weeks"][:_MOST_STACKS]:
        test, overlap = solved.get(week["name"], {}).get("global_test"), week.get("overlap")
        outcome = test and ("passed" if test["passed"] else "failed")
        rows.append(
            {"week": week["name"], "days": week["days"], **_figures(week)}
            | {
                "global_test": outcome if week["solved"] else "not solved",
                "formal/true_sigma": overlap and overlap["mean_ratio"],
                "corrected": overlap and ("yes" if overlap["correction"] else "no"),
            }
        )
    return table(rows, len(summary["weeks"]), "summary.json")


def _days(summary: Summary) -> Markup | None:
    rows = [
        {"day": day["name"], "solved": "yes" if day["solved"] else "no", **_figures(day)}
        for day in summary["days"][:_MOST_STACKS]
    ]
    return table(rows, len(summary["days"]), "summary.json")


def _figures(stack: Summary) -> Summary:
    return {key: stack.get(key) for key in ("points", "pieces", "dof", "variance_factor")}
