"""What every report has: the verdict at its start, and its provenance at its end."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from neqstack.errors import counted, listing
from neqstack.results.report.markup import Markup, joined, tag
from neqstack.results.report.tables import facts, note, number, quantity, table
from neqstack.results.report.wording import Summary

_MOST_WARNINGS, _MOST_INPUTS, _LONGEST_WARNING = 50, 50, 2000
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"  # no script runs, and nothing is fetched


def page(title: str, summary: Summary, *sections: object) -> bytes:
    """The whole file."""
    style = Markup(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", f"{title} · neqstack"),
        tag("style", style),
    )
    body = tag("body", tag("h1", title), sections, _provenance(summary))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n".encode(errors="replace")


def section(title: str, *parts: object) -> Markup | None:
    """A heading with its content, or nothing if there is none."""
    content = joined(*parts)
    return tag("section", tag("h2", title), content) if content else None


def subsection(title: str, content: Markup | None, remark: str = "") -> Markup | None:
    """The same within a section."""
    parts = tag("h3", title), content, note(remark) if remark else None
    return content and tag("div", parts, class_="part")


def verdict(passed: bool | None, headline: str, reason: str) -> Markup:
    """The box at the top. Its sign says what its colour says."""
    sign, style = {True: ("✓ ", " passed"), False: ("✗ ", " failed"), None: ("", "")}[passed]
    return tag("p", tag("strong", sign, headline), reason, class_="verdict" + style)


def attention(summary: Summary, findings: Sequence[str] = ()) -> Markup | None:
    """The report's own findings, and then the run's warnings."""
    warnings = summary["warnings"]
    items = [*findings, *(_shortened(each) for each in warnings[:_MOST_WARNINGS])]
    if len(warnings) > _MOST_WARNINGS:
        items.append(f"{len(warnings) - _MOST_WARNINGS:,} more warnings are in summary.json.")
    listed = tag("ul", [tag("li", each) for each in items])
    parts = [listed if items else tag("p", "There are no warnings.")]
    if left := summary.get("unused"):
        names = [" in ".join(filter(None, (each["what"], each["file"]))) for each in left]
        parts.append(tag("p", _shortened(f"Without effect: {listing(names, _MOST_WARNINGS)}.")))
    return section("What needs attention", *parts)


def datum(summary: Summary) -> str:
    """A solution's datum in words."""
    name, points = summary["datum"], counted(summary["datum_points"], "point")
    text = {
        "inputs": "the series or the constraints within the inputs",
        "free": f"free: minimum norm over {points}",
        "minimal": f"minimal constraints on {points}",
    }.get(name, f"{name}, on {points}")
    conditions = summary["options"]["used"]["conditions"]
    return f"{text}, conditions {conditions}" if conditions else text


def components(values: Mapping[str, float]) -> str:
    """Entries such as rms_up_m, as east 1.20 mm, north 0.90 mm, up 3.10 mm."""
    parts = [(*quantity(name.split("_", 1)[1]), value) for name, value in values.items()]
    return ", ".join(f"{name} {number(factor * x)} {unit}" for name, unit, factor, x in parts)


def _provenance(summary: Summary) -> Markup | None:
    given, used, inputs = summary["options"]["given"], summary["options"]["used"], summary["inputs"]
    levels = {name: each for name, each in used.items() if isinstance(each, dict)}
    rows = [
        ("Program", f"neqstack {summary['version']}, {summary['command']}"),
        ("Options given", _options(given) or "none"),
        ("Options used", _options({k: v for k, v in used.items() if k not in levels})),
        *((f"Options, {name}", _options(each)) for name, each in levels.items()),
    ]
    files = table(inputs[:_MOST_INPUTS], len(inputs), "summary.json")
    return section("Options and inputs", facts(rows), files)


def _options(options: Mapping[str, Any]) -> Markup:
    """Lines break between options, and within one only if it fills a line."""
    texts = [
        f"{name} = {_shortened(listing(value) if isinstance(value, list) else str(value))}"
        for name, value in options.items()
        if value is not None and value is not False
    ]
    texts[:-1] = [f"{each};" for each in texts[:-1]]
    return joined([(tag("span", each, class_="option"), " ") for each in texts])


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_WARNING else f"{text[:_LONGEST_WARNING]}… (summary.json)"
