"""What a .gkf file may hold, and its attributes as checked values."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from neqstack.errors import InputError, listing
from neqstack.formats.xml import Element
from neqstack.notices import unused

LARGEST = 1e12
CC = 1e-4  # gon
ARCSECOND = 1 / 3240  # gon

_SIGHT = "to val stdev from_dh to_dh extern"
_DEFAULTS = "direction-stdev angle-stdev zenith-angle-stdev azimuth-stdev distance-stdev"
# Each element's attributes and children.
_SCHEMA = {
    "gama-local": ("version", "network"),
    "gama-xml": ("version", "network"),
    "network": ("axes-xy angles epoch", "description parameters points-observations"),
    "description": ("", ""),
    "parameters": (
        "sigma-apr sigma-act conf-pr tol-abs algorithm cov-band angular angles language encoding "
        "update-constrained-coordinates latitude ellipsoid",
        "",
    ),
    "points-observations": (_DEFAULTS, "point obs height-differences coordinates vectors"),
    "point": ("id x y z fix adj", ""),
    "obs": (
        "from from_dh orientation",
        "direction distance angle s-distance z-angle azimuth cov-mat",
    ),
    "direction": (_SIGHT, ""),
    **dict.fromkeys(("distance", "s-distance", "z-angle", "azimuth"), (f"from {_SIGHT}", "")),
    "angle": ("from bs fs to rs val stdev from_dh bs_dh fs_dh extern", ""),
    "height-differences": ("", "dh cov-mat"),
    "dh": ("from to val stdev dist extern", ""),
    "coordinates": ("extern", "point cov-mat"),
    "vectors": ("", "vec cov-mat"),
    "vec": ("from to dx dy dz from_dh to_dh extern", ""),
    "cov-mat": ("dim band", ""),
}
_ALLOWED = {tag: [frozenset(each.split()) for each in pair] for tag, pair in _SCHEMA.items()}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DMS = re.compile(r"([-+]?)(\d{1,3})-([0-5]?\d)-((?:[0-5]?\d)(?:\.\d*)?|60(?:\.0*)?)", re.ASCII)


@dataclass
class Document:
    """One file while it is read."""

    name: str
    notices: list[str] = field(default_factory=list)
    # Pairs of a tag and an attribute.
    given: set[tuple[str, str]] = field(default_factory=set)
    read: set[tuple[str, str]] = field(default_factory=set)
    outranked: set[tuple[str, str]] = field(default_factory=set)  # somewhere, by a <cov-mat>

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {message}")

    def notice(self, line: int, message: str) -> None:
        self.notices.append(f"{self.name}, line {line}: {message}")

    def leave(self, line: int, what: str, why: str) -> None:
        """Name observations that take no part."""
        warning = f"{self.name}, line {line}: left out {what}, as Gama does, because {why}."
        self.notices.append(unused(self.name, what, why, warning))

    def unread(self) -> tuple[str, ...]:
        """The attributes that nothing has asked for, or that were passed over."""
        return tuple(
            unused(self.name, f"{key} of <{tag}>", why)
            for pairs, why in (
                (self.given - self.read, "the adjustment does not use it"),
                (self.outranked, "in a group with a <cov-mat>, that gives the weights"),
            )
            for tag, key in sorted(pairs)
            if key not in ("version", "from", "to")
        )

    def check(self, element: Element) -> None:
        """Refuse whatever would not be read, here and below."""
        tag = element.tag
        attributes, children = _ALLOWED[tag]
        if unknown := element.attrib.keys() - attributes:
            raise self.error(
                element.line,
                f"the attribute {min(unknown)[:40]} of <{tag}> is not supported. Remove it, or "
                f"correct it. Supported: {listing(sorted(attributes)) or 'none'}.",
            )
        if not all(map(str.strip, element.attrib.values())):  # Gama takes these as absent
            element.attrib = {key: text for key, text in element.attrib.items() if text.strip()}
        self.given.update((tag, key) for key in element.attrib)
        if tag not in ("description", "cov-mat") and (text := element.text.strip()):
            raise self.error(
                element.line,
                f"<{tag}> holds the stray text {text[:40]!r}. Remove it, or make it a comment.",
            )
        for child in element.children:
            if child.tag not in children:
                raise self.error(
                    child.line,
                    f"<{child.tag[:40]}> is not supported in <{tag}>. Remove it, or correct it. "
                    f"Supported: {listing(sorted(children)) or 'none'}.",
                )
            self.check(child)

    def text(self, element: Element, key: str, default: str = "") -> str:
        """An attribute with its white space collapsed. Without a default it is required."""
        self.read.add((element.tag, key))
        found = " ".join(element.attrib.get(key, "").split()) or default
        if not found:
            raise self.error(element.line, f"<{element.tag}> needs the attribute {key}. Add it.")
        return found

    def choice(self, element: Element, key: str, words: Collection[str], default: str) -> str:
        found = self.text(element, key, default)
        if found not in words:
            raise self.misfit(element, key, f"one of {listing(list(words))}")
        return found

    def number(self, element: Element, key: str, default: float | None = None) -> float:
        if default is not None and key not in element.attrib:
            return default
        return self.numbers(element, key, 1)[0]

    def numbers(self, element: Element, key: str, most: int) -> list[float]:
        words = self.text(element, key).split()
        if len(words) > most or not all(map(is_number, words)):
            raise self.misfit(element, key, "a number below 10¹², with a decimal point")
        return list(map(float, words))

    def positive(self, element: Element, key: str) -> float:
        found = self.number(element, key)
        if found < 1 / LARGEST:
            raise self.misfit(element, key, "above zero")
        return found

    def angle(self, element: Element) -> tuple[float, float]:
        """`val` in gon, and the unit of its sigma in gon, which its spelling settles."""
        text = self.text(element, "val")
        if is_number(text):
            return float(text), CC
        if not (parts := _DMS.fullmatch(text)):
            raise self.misfit(element, "val", "gon, as 12.3456, or degrees, as 12-34-56.7")
        seconds = 3600 * int(parts[2]) + 60 * int(parts[3]) + float(parts[4])
        return (-seconds if parts[1] == "-" else seconds) * ARCSECOND, ARCSECOND

    def misfit(self, element: Element, key: str, wanted: str) -> InputError:
        return self.error(
            element.line,
            f"{key} of <{element.tag}> is {element.attrib[key][:40]!r}, but must be {wanted}. "
            "Correct it.",
        )


def is_number(text: str) -> bool:
    return len(text) < 100 and bool(_NUMBER.fullmatch(text)) and abs(float(text)) <= LARGEST
