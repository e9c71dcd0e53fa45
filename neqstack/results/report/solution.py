"""The report of `adjust` and `stack`."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.errors import counted, listing
from neqstack.results.report import combination, wording
from neqstack.results.report.maps import Sketch, ellipse_map, network_map, sigma_map
from neqstack.results.report.markup import Markup, joined, tag
from neqstack.results.report.page import (
    attention,
    components,
    datum,
    page,
    section,
    subsection,
    verdict,
)
from neqstack.results.report.residuals import Residuals
from neqstack.results.report.series import worst_series
from neqstack.results.report.tables import (
    facts,
    first_rows,
    heading,
    input_names,
    note,
    table,
    with_units,
)
from neqstack.results.report.wording import Summary

_MOST_ELLIPSES = 400
_VERTICAL = ("sigma_up_m", "sigma_height_m", "sigma_geopotential_gpu", "sigma_z_m")
_ELLIPSE = ("ellipse_major_m", "ellipse_minor_m", "ellipse_azimuth_deg")
_NO_PLACES = (
    "For a map, add a table with the columns point, lat_deg and lon_deg to the inputs. "
    "Rough positions are enough."
)


def solution_report(
    summary: Summary,
    tables: Mapping[str, pa.Table],
    tested: Residuals,
    sketch: Sketch | None,
    mapped: pa.Table,
) -> bytes:
    """`mapped` holds the rows of the points table that go with the sketch."""
    stacked = summary["command"] == "stack"
    stations = tables.get("station-residuals", tables["residuals"])
    located = sketch is not None and sketch.frame != "schematic"
    return page(
        "Combination" if stacked else "Adjustment",
        summary,
        _global_test(summary),
        facts(_facts(summary)),
        attention(summary, list(_findings(summary))),
        section(
            "Network",
            network_map(sketch, tested.suspects()[1]) if sketch else None,
            None if located else note(_NO_PLACES),
        ),
        section("Precision", _sigmas(summary), _precision(sketch, mapped) if sketch else None),
        section("Repeatability", combination.repeatability(tables.get("repeatability"))),
        section("Series", worst_series(tables)),
        section(
            "Residuals by input",
            combination.by_input(summary["combination"], stations) if "inputs" in tables else None,
        ),
        section("Tests of the residuals", tested.parts()),
        section("Rejections", _rejections(tables.get("rejected"))),
        section("Groups", first_rows(tables["groups"], "summary.json", 50))
        if "groups" in tables
        else None,
        section("Control", _control_check(summary, tables), _datum_fit(tables.get("datum"))),
    )


def _global_test(summary: Summary) -> Markup:
    if (test := summary["global_test"]) is None:
        return verdict(None, "No global test is possible", "The observations have no redundancy.")
    side, figures = wording.against_bounds(summary)
    meaning = {
        "within": "The residuals agree with the a priori sigmas.",
        "above": "There are blunders or strain, or the a priori sigmas are too small.",
        "below": "The a priori sigmas are larger than the residuals call for.",
    }[side]
    if summary["outliers"]["high_throughout"]:
        meaning = "It is high throughout: the a priori sigmas are too small, so read tau and not w."
    if "groups" in summary or summary["options"]["used"]["variance_components"]:
        meaning = "The weights were estimated from these residuals, so the test says little."
    return verdict(
        test["passed"],
        f"The global test {'passed' if test['passed'] else 'failed'}",
        f"The {figures}. {meaning}",
    )


def _facts(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "Datum", datum(summary)
    network = wording.pieces(summary)
    if levels := summary["blocks"]:
        network += f"; {wording.blocks(levels)}"
    if "combination" in summary:
        network += f", from {counted(len(summary['combination']), 'input')}"
    yield "Network", network
    yield "Epoch", summary["options"]["used"]["epoch"]
    yield "Redundancy", wording.redundancy(summary, minus="−")
    sigmas = wording.kind_of_sigmas(summary)
    corrected = (summary.get("overlap") or {}).get("correction")
    yield "Sigmas", sigmas + (", corrected for overlap" if corrected else "")
    if summary.get("repeatability"):
        yield "Repeatability", f"median {components(summary['repeatability'])}"
    if fit := summary["datum_residuals"]:
        yield "Datum fit", f"RMS {components(fit['rms'])}; worst at {fit['worst']}"
    if robust := summary.get("robust"):
        yield "Estimator", f"Huber's; {counted(robust['lowered'], 'weight')} lowered"


def _findings(summary: Summary) -> Iterator[str]:
    outliers = summary["outliers"]
    test = wording.leading_test(outliers)
    if outliers[f"suspect_by_{test}"]:
        worst = outliers["worst"][0]
        what, place = wording.observation(worst)
        yield (
            f"|{test}| is above {outliers[f'critical_{test}']:.2f} for "
            f"{outliers[f'suspect_by_{test}']:,} of {outliers['tested']:,} tested, where chance "
            f"gives {outliers['tested'] / 1000:,.1f}. The worst is {what}, with "
            f"{test} = {worst[test]:.1f}, in {place}."
        )
    if outliers["unchecked"]:
        yield f"Nothing checks {counted(outliers['unchecked'], 'observation')} for blunders."


def _precision(sketch: Sketch, points: pa.Table) -> Markup:
    def known(name: str) -> bool:
        return name in points.column_names and bool(np.isfinite(points[name].to_numpy()).any())

    maps = []
    if known(_ELLIPSE[0]) and sketch.frame != "schematic":
        if len(points) <= _MOST_ELLIPSES:
            maps.append(ellipse_map(sketch, *(points[name].to_numpy() for name in _ELLIPSE)))
        else:
            maps.append(sigma_map(sketch, points[_ELLIPSE[0]].to_numpy(), _ELLIPSE[0]))
    if vertical := next(filter(known, _VERTICAL), None):
        maps.append(sigma_map(sketch, points[vertical].to_numpy(), vertical))
    return joined(maps)


def _sigmas(summary: Summary) -> Markup | None:
    ranges = summary["point_sigmas"]
    return table(
        [
            {
                "of_all_points": heading(name),
                "mean": 1e3 * each["mean"],
                "largest": 1e3 * each["largest"],
                "at": each["point"],
            }
            for name, each in ranges.items()
            if "sigma_up_m" not in ranges or name.split("_")[1].lstrip("v") not in ("x", "y", "z")
        ]
    )


def _rejections(rejected: pa.Table | None) -> Markup | None:
    if rejected is None:
        return None
    files = rejected["file"].unique().to_pylist()
    short = dict(zip(files, input_names(files), strict=True))
    rows = rejected.slice(0, 50).to_pylist()
    rows = [{**with_units(row), "file": short[row["file"]]} for row in rows]
    return table(rows, len(rejected), "the table rejected") or tag("p", "Nothing was rejected.")


def _control_check(summary: Summary, tables: Mapping[str, pa.Table]) -> Markup | None:
    if not (check := summary.get("control_check")):
        return None
    tests = {True: "passed", False: "failed", None: "none"}
    stages = [
        {"adjustment": name}
        | {key: check[name][key] for key in ("dof", "variance_factor")}
        | {"global_test": tests[check[name]["passed"]]}
        for name in ("free", "constrained")
    ]
    points = tables["control-check"]
    shown = [x for x in points.column_names if x.startswith(("point", "misfit", "w_", "verdict"))]
    return joined(
        tag("p", check["verdict"]),
        table(stages),
        subsection(
            "Each control point against the others",
            first_rows(_worst_first(points.select(shown), "w_"), "the table control-check"),
        ),
    )


def _datum_fit(points: pa.Table | None) -> Markup | None:
    if points is None:
        return None
    left_out = points["point"].filter(pc.equal(points["role"], "left out")).to_pylist()
    return subsection(
        "Adjusted minus given",
        first_rows(_worst_first(points, "residual_"), "the table datum"),
        f"Left out of the datum: {listing(left_out)}." if left_out else "",
    )


def _worst_first(points: pa.Table, prefix: str) -> pa.Table:
    columns = [points[name].to_numpy() for name in points.column_names if name.startswith(prefix)]
    return points.take(np.argsort(-np.nansum(np.square(columns), axis=0), kind="stable"))
