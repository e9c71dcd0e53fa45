"""Results as text that fits one screen."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from neqstack.errors import counted, listing
from neqstack.network.kinds import small_unit
from neqstack.results.report import wording
from neqstack.results.report.wording import Summary

THOUSANDTHS = {"m": "mm", "gpu": "mgpu"}


def harmless(text: str) -> str:
    """Control characters in a user's names must not act on the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def labelled(rows: Sequence[tuple[str, str]]) -> str:
    """Two columns, of which the first holds labels."""
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:<{width}}{text}" for label, text in rows)


def solution(summary: Summary, folder: Path) -> str:
    """The verdict on a solution."""
    rows = [
        ("Network", _network(summary)),
        ("Datum", _datum(summary)),
        ("Redundancy", wording.redundancy(summary)),
        ("Global test", _global_test(summary)),
        *_sigmas(summary),
        *_scatter(summary),
        *_outliers(summary["outliers"]),
        *_screening(summary),
    ]
    if summary["warnings"]:
        rows.append(("Warnings", f"{len(summary['warnings'])}, also listed in summary.json"))
    return labelled([*rows, results(summary, folder)])


def results(summary: Summary, folder: Path | None) -> tuple[str, str]:
    """The row that says where the rest is to be found."""
    if folder is None:
        return "Results", "--out DIR writes all of them"
    return "Results", f"{folder}: {', '.join(summary['files'])}"


def systems(built: Sequence[Any]) -> str:
    """What `build` stored."""
    return "\n".join(
        f"{each.name}: {counted(each.observations, 'observation')}, "
        f"{counted(len(each.points), 'point')} kept, {len(each.eliminated_points):,} eliminated"
        for each in built
    )


def facts(about: Summary) -> str:
    """What `info` found in one file."""
    rows = {name: value for name, value in about.items() if name not in ("reading", "warnings")}
    rows |= about.get("reading", {})
    if left := [each["what"] for each in rows.pop("unused", [])]:
        rows["unused"] = left
    return labelled([(name.replace("_", " "), _plain(value)) for name, value in rows.items()])


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name} {_plain(each)}" for name, each in value.items()]
    if isinstance(value, list):
        return listing(value) or "none"
    return f"{value:,}" if type(value) is int else "none" if value is None else str(value)


def _network(summary: Summary) -> str:
    text = wording.pieces(summary)
    if summary.get("iterations", 1) > 1:
        text += f"; {summary['iterations']} iterations"
    if levels := summary["blocks"]:
        text += f"; {wording.blocks(levels)}"
        text += f", {counted(summary['junction_points'], 'junction point')}"
    return text


def _datum(summary: Summary) -> str:
    conditions = summary["options"]["used"]["conditions"]
    if summary["datum"] == "inputs":
        return "the series or the constraints within the inputs"
    text = f"{summary['datum']}, on {counted(summary['datum_points'], 'point')}"
    return f"{text}, conditions {conditions}" if conditions else text


def _global_test(summary: Summary) -> str:
    if (test := summary["global_test"]) is None:
        if summary["dof"]:
            return "not possible, as only the datum adds redundancy"
        return "not possible without redundancy"
    _, figures = wording.against_bounds(summary)
    if summary["options"]["used"]["variance_components"]:
        figures += ", which says little, as the weights were estimated from these residuals"
    return f"{'passed' if test['passed'] else 'FAILED'}: {figures}"


def _sigmas(summary: Summary) -> list[tuple[str, str]]:
    rows = [("Sigmas", wording.kind_of_sigmas(summary))]
    ranges = summary["point_sigmas"]
    for column, each in ranges.items():
        name, unit = _in_thousandths(column)
        if name.removeprefix("v") not in ("x", "y", "z") or "sigma_up_m" not in ranges:
            mean, largest = (f"{1e3 * each[key]:.2f} {unit}" for key in ("mean", "largest"))
            rows.append((f"  {name}", f"mean {mean}, largest {largest} at {each['point']}"))
    return rows


def _scatter(summary: Summary) -> list[tuple[str, str]]:
    rows = []
    if found := summary["datum_residuals"]:
        text = f"RMS {components(found['rms'])}; worst {found['worst']}"
        left_out = f"; left out {listing(found['left_out'], 4)}" if found["left_out"] else ""
        rows.append(("Datum fit", text + left_out))
    if summary.get("repeatability"):
        rows.append(("Repeatability", f"median {components(summary['repeatability'])}"))
    if len(inputs := summary.get("combination", [])) > 1:
        factors = [each["variance_factor"] for each in inputs if each["variance_factor"]]
        text = f", variance factors {min(factors):.3g} to {max(factors):.3g}" if factors else ""
        if rejected := sum(each["rejected"] for each in inputs):
            text += f", {counted(rejected, 'station')} rejected"
        if (overlap := summary["overlap"]) and overlap["correction"]:
            text += f"; sigmas corrected for overlap at {counted(overlap['stations'], 'station')}"
        rows.append(("Inputs", f"{len(inputs):,}{text}"))
    return rows


def _screening(summary: Summary) -> list[tuple[str, str]]:
    rows = []
    if summary.get("biased"):
        rows.append(("Estimator", f"{summary['estimator']}, biased"))
    if groups := summary.get("groups"):
        factors = [f"{each['group']} {each['variance_factor']:.3g}" for each in groups]
        rows.append(("Groups", f"variance factors {listing(factors, 5)}"))
    if "rejected" in summary:
        lines = sum(each["action"] == "widened" for each in summary["rejected"])
        removed = counted(len(summary["rejected"]) - lines, "observation")
        rows.append(("Rejected", f"{removed} removed, {counted(lines, 'line')} widened"))
    if check := summary.get("control_check"):
        for stage in ("free", "constrained"):
            each = check[stage]
            test = {True: "passed", False: "FAILED", None: "no test"}[each["passed"]]
            factor = f"variance factor {each['variance_factor']:.4g}, " if each["dof"] > 0 else ""
            rows.append((stage.capitalize(), f"{each['dof']:,} dof, {factor}{test}"))
        rows.append(("Verdict", check["verdict"]))
    return rows


def components(values: Mapping[str, float]) -> str:
    """Entries such as rms_up_m, as east 1.20, north 0.90, up 3.10 mm."""
    text = ", ".join(
        f"{_in_thousandths(name)[0]} {1e3 * each:.2f}" for name, each in values.items()
    )
    return f"{text} {_in_thousandths(next(iter(values)))[1]}"


def _in_thousandths(column: str) -> tuple[str, str]:
    """The component in a header such as sigma_up_m, and a thousandth of its unit."""
    _, name, *unit = re.sub(r"(normal|orthometric|dynamic)_", r"\1 ", column).split("_")
    return name, "m" + "/".join(unit)


def _outliers(outliers: Summary) -> list[tuple[str, str]]:
    test = wording.leading_test(outliers)
    text = wording.suspects(outliers, test) if outliers["tested"] else "nothing can be tested"
    if outliers["unchecked"]:
        text += f"; nothing checks {outliers['unchecked']:,}" + " more" * bool(outliers["tested"])
    rows = [("Outliers", text)]
    if outliers["high_throughout"]:
        cause = "the variance factor is high throughout"
        rows.append(("  by w", f"{outliers['suspect_by_w']:,}, because {cause}"))
    for each in outliers["worst"]:
        if abs(each[test]) > outliers[f"critical_{test}"]:
            what, place = wording.observation(each)
            residual = f"residual {1e3 * each['residual']:.1f} {small_unit(each['kind'])}"
            rows.append((f"  {test} {each[test]:.1f}", f"{place}: {what}, {residual}"))
    return rows
