"""Print the rows of every block but the matrices. What does not fit its field is refused."""

import math
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Identities, Spans, Vector
from neqstack.formats.sinex.fields import LAST_YEAR
from neqstack.formats.sinex.names import NAME_LINE
from neqstack.geodesy.epochs import EPOCH, Epochs
from neqstack.network.sites import Texts

# Letters that Unicode does not take apart into an ASCII letter and an accent.
_PLAIN_LETTERS = str.maketrans("ØøŁłĐđıßÆæ", "OoLlDdisAa")


def reference_rows(reference: Mapping[str, str]) -> Iterator[str]:
    """FILE/REFERENCE."""
    for label, text in reference.items():
        for piece in textwrap.wrap(_plain(text), 60, break_on_hyphens=False) or [""]:
            yield f" {_plain(label)[:18]:<18} {piece}"


def comment_rows(comments: Sequence[str]) -> Iterator[str]:
    """FILE/COMMENT. One that could pass for a point's name is indented."""
    for comment in comments:
        for piece in textwrap.wrap(_plain(comment), 79, break_on_hyphens=False):
            yield f"  {piece[:78]}" if NAME_LINE.fullmatch(piece) else f" {piece}"


def statistics_rows(statistics: Mapping[str, float]) -> Iterator[str]:
    """SOLUTION/STATISTICS."""
    for label, value in statistics.items():
        if not math.isfinite(value):
            raise InputError(f"its {label} is {value}. Check the solution.")
        is_count = value == round(value) and abs(value) < 1e15
        text = str(round(value)) if is_count else repr(float(value)).upper()
        if "E" in text or len(text) > 22:
            text = number(value, 22)
        yield f" {fitted([label], 30, 'label')[0]:<30} {text:>22}"


def identity_rows(sites: Identities) -> Iterator[str]:
    """SITE/ID."""
    for key, domes, technique, description, longitude, latitude, height in zip(
        _codes(sites.code, sites.point_code),
        fitted(sites.domes, 9, "DOMES number"),
        fitted(sites.technique, 1, "technique"),
        sites.description,
        sites.longitude,
        sites.latitude,
        sites.height,
        strict=True,
    ):
        place = ""
        if np.isfinite([longitude, latitude, height]).all():
            shown = f"{height:7.1f}" if len(f"{height:.1f}") <= 7 else f"{height:7.0f}"
            if len(shown) == 7:
                place = f"{_angle(longitude % 360)} {_angle(latitude)} {shown}"
        yield f" {key} {domes or '-' * 9:<9} {technique:1} {_plain(description)[:22]:<22} {place}"


def equipment_rows(lines: Sequence[str]) -> Iterator[str]:
    """Receivers, antennas, phase centres or eccentricities."""
    return (f" {line if line.isascii() else _plain(line)}"[:80] for line in lines)


def span_rows(spans: Spans, discontinuities: bool = False) -> Iterator[str]:
    """SOLUTION/EPOCHS or SOLUTION/DISCONTINUITY."""
    if discontinuities:
        kinds = fitted(spans.kind, 1, "kind of discontinuity")
        tails = [
            f"{kind} - {_plain(remark)[:34]}"
            for kind, remark in zip(kinds, spans.remark, strict=True)
        ]
    else:
        tails = epoch_fields(spans.mean)
    for key, segment, technique, start, end, tail in zip(
        _codes(spans.code, spans.point_code),
        _segments(spans.segment),
        fitted(spans.technique, 1, "technique"),
        epoch_fields(spans.start),
        epoch_fields(spans.end),
        tails,
        strict=True,
    ):
        yield f" {key} {segment:>4} {technique:1} {start} {end} {tail}"


def vector_rows(vector: Vector, indices: Ints, sigma: Floats | None) -> list[str]:
    """A block of parameters, in the order of `indices`."""
    sound = np.isfinite(vector.value) & np.isin(vector.constraint, (0, 1, 2))
    if sigma is not None:
        sound &= np.isfinite(sigma) & (sigma >= 0)
    for row in np.flatnonzero(~sound)[:1]:
        raise InputError(
            f"{vector.kind[row]} {vector.code[row]} has no valid value, sigma or constraint code. "
            "Check the solution."
        )
    sigmas = [""] * len(indices) if sigma is None else [number(abs(each), 11) for each in sigma]
    rows = [
        f" {index:5} {kind:<6} {key} {segment:>4} {epoch} {unit:<4} {constraint:.0f} "
        f"{number(value, 21)} {deviation}"
        for index, kind, key, segment, epoch, unit, constraint, value, deviation in zip(
            indices.tolist(),
            fitted(vector.kind, 6, "parameter type"),
            _codes(vector.code, vector.point_code),
            _segments(vector.segment),
            epoch_fields(vector.epoch),
            fitted(vector.unit, 4, "unit"),
            vector.constraint.tolist(),
            vector.value.tolist(),
            sigmas,
            strict=True,
        )
    ]
    return [rows[place] for place in np.argsort(indices)]


def number(value: float, width: int) -> str:
    """As many digits as fit. A minus sign takes the place of the exponent's leading zero."""
    text = f"{value:.{width - 6}E}"
    if len(text) > width and text[-4:-1] in ("E+0", "E-0"):
        return text[:-2] + text[-1]
    decimals = width - 6
    while len(text) > width:
        decimals -= 1
        text = f"{value:.{decimals}E}"
    return text.rjust(width)


def epoch_fields(epochs: Epochs) -> list[str]:
    """YY:DDD:SSSSS."""
    epochs = np.asarray(epochs).astype(EPOCH)
    known = ~np.isnat(epochs)
    new_year = epochs.astype("datetime64[Y]")
    year = np.where(known, new_year.astype(np.int64) + 1970, 2000)
    for row in np.flatnonzero((year > LAST_YEAR) | (year <= LAST_YEAR - 100))[:1]:
        raise InputError(
            f"its two-digit years run from {LAST_YEAR - 99} to {LAST_YEAR}, and cannot hold "
            f"{epochs[row]}. Choose an epoch within them."
        )
    day, second = np.divmod(np.where(known, (epochs - new_year).astype(np.int64), 0), 86_400)
    columns = np.column_stack([year % 100, day + known, second]).tolist()
    return ["{:02}:{:03}:{:05}".format(*parts) for parts in columns]


def _codes(code: Texts, point_code: Texts) -> list[str]:
    pairs = zip(fitted(code, 4, "site code"), fitted(point_code, 2, "point code"), strict=True)
    return [f"{site:<4} {point:>2}" for site, point in pairs]


def _segments(segment: Ints) -> list[str]:
    return fitted([str(each or "----") for each in segment.tolist()], 4, "solution number")


def fitted(column: Texts | list[str], width: int, what: str) -> list[str]:
    """Names are never cut or respelt, since two of them could become one."""
    texts = np.asarray(column).tolist()
    for text in dict.fromkeys(texts):
        fits = len(text) <= width and text.isascii() and text.isprintable()
        if not fits or text.startswith("*"):
            raise InputError(
                f"the {what} {text!r} does not fit. Use at most {width} ASCII characters, and do "
                "not start with a star."
            )
    return list(texts)


def _plain(text: str) -> str:
    """Free text as one line of ASCII, without its accents."""
    letters = unicodedata.normalize("NFKD", text.translate(_PLAIN_LETTERS))
    kept = (
        each if each.isprintable() else " " for each in letters if not unicodedata.combining(each)
    )
    return "".join(kept).encode("ascii", errors="replace").decode()


def _angle(degrees: float) -> str:
    minutes, tenths = divmod(round(abs(degrees) * 36_000), 600)
    whole = f"{'-' if degrees < 0 else ''}{minutes // 60 % 360}"
    return f"{whole:>3} {minutes % 60:2} {tenths / 10:4.1f}"
