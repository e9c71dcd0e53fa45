"""Read SITE/ID, SOLUTION/EPOCHS and SOLUTION/DISCONTINUITY."""

import re
from functools import lru_cache

import numpy as np

from neqstack.formats.sinex import fields
from neqstack.formats.sinex.blocks import Block
from neqstack.formats.sinex.content import Identities, Spans
from neqstack.geodesy.epochs import UNKNOWN

_SPAN = (
    r"(?: (.{4}) (.{2}) (.{4}) (.) |\s*(\S{1,20})\s+(\S{1,4})\s+(\S{1,9})\s+(?:(\S)\s+)?)"
    rf"({fields.EPOCH_FIELD})\s+({fields.EPOCH_FIELD})"
)
_EPOCHS = re.compile(rf"{_SPAN}\s+({fields.EPOCH_FIELD})(?:\s.*)?")
# The IVS gives no letter for the kind. Its remark may begin with a word of one letter.
_KIND = r"\s+([PVpv]|[A-Za-z](?=\s+-|$))|(?<=:\d{5})"
_DISCONTINUITY = re.compile(rf"{_SPAN}(?:{_KIND})(?:\s+-?(.{{0,200}}).*)?")
_SITE = re.compile(r" (.{4}) (.{2}) (.{9}) (.) (.*)")
_SHIFTED_SITE = re.compile(
    r"\s*(\S{1,20})\s*(\S{0,4})\s*(\w{5}[MS]\d{3}|-{2,9}|)\s*([A-Z-](?=\s)|)(.*)"
)
_MINUTES_SECONDS = r" *([ -]\d\d?) *([ -](?:\d\d?(?:\.\d*)?|\.\d+))"
_PLACE = rf"(-?\d{{1,3}}){_MINUTES_SECONDS} *((?:- ?| )\d\d?){_MINUTES_SECONDS} *([ -]\d*\.?\d+)\.?"
_PLACE_FIRST, _PLACE_LAST = re.compile(rf" +{_PLACE}"), re.compile(rf"{_PLACE}$")
_NO_DOMES = re.compile(r"[^1-9]*|9{5}.*")  # such as dashes, a lone M, or 99999M999
_DESCRIPTION_WIDTH = 22


def read_identities(block: Block | None, names: dict[tuple[str, str], str]) -> Identities | None:
    """Read SITE/ID. Positions there are only a guide, so one that is unreadable becomes NaN."""
    if block is None or not block.rows:
        return None
    code, point_code, domes, technique, description, *place = zip(
        *(_site(row[:200]) for row in block.rows), strict=True
    )
    codes, point_codes = fields.texts(code), fields.texts(point_code)
    keys = zip(codes.tolist(), point_codes.tolist(), strict=True)
    return Identities(
        code=codes,
        point_code=point_codes,
        domes=fields.texts(["" if _NO_DOMES.fullmatch(text) else text for text in domes]),
        technique=fields.texts(technique),
        description=fields.texts(description, upper=False),
        name=np.array([names.get(key, "") for key in keys], dtype=str),
        longitude=np.array(place[0]),
        latitude=np.array(place[1]),
        height=np.array(place[2]),
    )


def read_spans(block: Block | None) -> Spans | None:
    """Read SOLUTION/EPOCHS or SOLUTION/DISCONTINUITY."""
    if block is None or not block.rows:
        return None
    expected = "code, point, solution, technique, start, end, and "
    if block.title == "SOLUTION/EPOCHS":
        *columns, middle = fields.split_rows(block, _EPOCHS, expected + "mean epoch")
        mean = fields.epochs(middle, block.error)
        kind = remark = np.full(len(mean), "")
    else:
        *columns, kind, remark = fields.split_rows(block, _DISCONTINUITY, expected + "P or V")
        mean, kind = np.full(len(kind), UNKNOWN), np.where(kind == "", "P", kind)
    code, point_code, segment, technique = map(np.char.add, columns[:4], columns[4:8])
    return Spans(
        code=fields.texts(code),
        point_code=fields.texts(point_code),
        segment=fields.segments(segment, block.error),
        technique=fields.texts(technique),
        start=fields.epochs(columns[8], block.error),
        end=fields.epochs(columns[9], block.error),
        mean=mean,
        kind=fields.texts(kind),
        lines=np.asarray(block.lines),
        remark=fields.texts(remark, upper=False),
    )


@lru_cache(10_000)  # week after week repeats its rows
def _site(row: str) -> tuple[str, str, str, str, str, float, float, float]:
    row = row.replace("\t", " ")
    match = _SITE.fullmatch(row.ljust(21)) or _SHIFTED_SITE.fullmatch(row.strip())
    assert match  # the second pattern takes any text
    code, point_code, domes, technique, rest = match.groups()
    # Accents shift the columns where a program has padded by bytes, so the position may be early.
    place = _PLACE_FIRST.match(rest, _DESCRIPTION_WIDTH)
    description = rest[:_DESCRIPTION_WIDTH]
    if place is None and (place := _PLACE_LAST.search(rest)):
        description = rest[: place.start()]
    if place is None:
        return code, point_code, domes, technique, description, np.nan, np.nan, np.nan
    parts = [part.replace(" ", "") for part in place.groups()]
    longitude, latitude = _degrees(parts[:3]), _degrees(parts[3:6])
    return code, point_code, domes, technique, description, longitude, latitude, float(parts[6])


def _degrees(parts: list[str]) -> float:
    """The sign may stand before any part, as it must within a degree of zero."""
    size = sum(abs(float(part)) / 60**place for place, part in enumerate(parts))
    return -size if any(part.startswith("-") for part in parts) else size
