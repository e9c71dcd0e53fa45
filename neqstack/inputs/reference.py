"""What coordinates refer to: axes, a vertical datum and a frame. Inputs must agree in these."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError, listing
from neqstack.formats.tables.headers import squeeze
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.frames import AXES, Flat, Frame
from neqstack.network.source import Source
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify

_HIGHEST = 9000.0  # m above the sea
_WIDEST = 3e6  # m across a map grid
# In a header, with the year or realisation that may follow.
_NAMED = {
    "vertical datums": "navd|ngvd|cgvd|igld|ahd|odn|nap|n?ü?nhn|bpv|dhhn|evrf|nzvd|egm|dvr|nn|rh",
    "reference frames": "itrf|etrf|etrs|igs|igb|nad|wgs|gda|nzgd|sirgas|osgb|ed(?=[ _-]?50)",
}
_PATTERNS = {
    what: re.compile(rf"(?<![^\W_])({names})[ _-]?(?:19|20)?(\d\d)?(?![^\W_])")
    for what, names in _NAMED.items()
}


def axes_of(table: Any) -> str | None:
    """The local axes that a table's headers, a file or a result states."""
    if isinstance(table, NormalEquations):
        axes = table.linearisation.frame if table.linearisation else None
    else:
        axes = dict(table.source.reading).get("axes")
    return axes if axes in AXES else None


def refuse_other_axes(tables: Iterable[Any], frame: Frame | None) -> None:
    """Coordinates in other axes would turn or mirror the network."""
    if not isinstance(frame, Flat):
        return
    for each in tables:
        if (axes := axes_of(each)) in (None, frame.name):
            continue
        stored = isinstance(each, NormalEquations)
        if not stored and "east" in dict(each.source.columns):
            raise InputError(
                f"{each.source.name} gives east and north, but the axes are {frame.name}. "
                "Call its columns x_m and y_m, as they lie in those axes."
            )
        raise InputError(
            f"{each.name if stored else each.source.name} has the axes {axes}, but the network "
            f"has {frame.name}. Adjust both with the same --axes."
        )


def note_map_grid(file: str, positions: Floats, remedy: str) -> None:
    """A northing of 6,400 km with a height as z is also a place on the equator."""
    placed = positions[on_earth(positions)]
    if len(placed) and np.abs(placed[:, 2]).max() < _HIGHEST and np.ptp(placed, 0).max() < _WIDEST:
        notify(
            f"{file}: x, y and z are taken as geocentric, near the equator. "
            f"If they are map coordinates with heights, {remedy}."
        )


def note_frame_columns(sources: Sequence[Source]) -> None:
    """Warn where columns such as `frame` differ, in one table or between tables.

    Under one header any two names differ. Under several only known names of one kind do, since a
    `datum` may be that of the heights.
    """
    groups: dict[str, dict[str, str]] = {}
    for source in sources:
        for header, value in source.frames:
            place = f"{value} in {source.name}"
            groups.setdefault(squeeze(header), {}).setdefault(squeeze(value), place)
    if not groups:
        return
    differing = [list(each.values()) for each in groups.values() if len(each) > 1]
    if not differing:
        texts = [(each.name, value) for each in sources for _, value in each.frames]
        texts += [(each.name, dict(each.reading).get("frame", "")) for each in sources]
        differing = [named for _, named in _contradictions(texts)]
    for named in differing:
        notify(
            f"The tables name different frames or datums: {listing(named)}. None is transformed, "
            "so the result holds any offset between them."
        )


def note_datums(sources: Iterable[Source]) -> None:
    """Warn where the headers that were read, or a list's title, name different datums or frames."""
    headers = [
        (each.name, text)
        for each in sources
        for text in (*(header for _, header in each.columns), dict(each.reading).get("frame", ""))
    ]
    for what, named in _contradictions(headers):
        notify(
            f"The headers name different {what}: {listing(named)}. None is transformed, so "
            "the result holds any offset between them."
        )


def _contradictions(texts: Sequence[tuple[str, str]]) -> Iterator[tuple[str, list[str]]]:
    """Among (file, text), the known names of one kind that differ."""
    for what, pattern in _PATTERNS.items():
        found: dict[str, str] = {}
        for file, words in texts:
            for match in pattern.finditer(words.lower()):
                found.setdefault(match[1] + (match[2] or ""), f"{match[0].upper()} in {file}")
        # NAVD alone does not contradict NAVD88.
        named = [
            text
            for name, text in found.items()
            if not any(other != name and other.startswith(name) for other in found)
        ]
        if len(named) > 1:
            yield what, named
