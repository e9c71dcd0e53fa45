"""Elements of HTML and SVG. Any text that is not `Markup` is escaped on its way in."""

import re
from html import escape

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_VOID = ("meta",)


class Markup(str):
    """Finished elements. An operation on it gives plain text, which would be escaped again."""


def joined(*parts: object) -> Markup:
    """Markup, text, and lists of them, one after another. None is skipped."""
    return Markup(_rendered(parts))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. The attribute `class_` becomes class, and `stroke_width` stroke-width."""
    start = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_plain(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{start}>" if name in _VOID else f"<{start}>{_rendered(children)}</{name}>")


def _rendered(part: object) -> str:
    if isinstance(part, Markup):
        return part
    if isinstance(part, list | tuple):
        return "".join(map(_rendered, part))
    return "" if part is None else escape(_plain(part), quote=False)


def _plain(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else _CONTROL.sub("\ufffd", str(value))
