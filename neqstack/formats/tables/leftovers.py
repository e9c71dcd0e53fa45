"""Whether a column that was not read could have mattered."""

import difflib
import re
from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from neqstack.formats.tables.grid import as_text, matches, trimmed
from neqstack.formats.tables.headers import squeeze, stated_unit, words
from neqstack.formats.tables.layout import Kind

# How the words start that speak of weights or roles.
_WEIGHTY = re.compile(
    r"sig(ma|[xyzenuh]?$)|std|stan?dev|sd[xyzenuh]?$|rms|var(iance|[xyzenuh]*$)|cov([xyzenu]*$|ar)"
    r"|corr?([xyzenu]*$|el)|rho|weight|accura|precis|uncert|deviat|err|role|fix|held|constrain"
    r"|[rcq]?[xyzenu]{2}$|status$|datum$"
)
# Whole words: parts of an angle, heights of instruments, units, corrections, and flags.
_TELLING = re.compile(
    r"min(ute)?s?|sec(ond)?s?|hem(i|isphere)?|ns|ew|sign|face|[nehuz]|h[itr]|[it]h|ant(enna)?"
    r"|inst(r|rument)?|prism|reflector|heights?|hgt|elev(ation)?|offset|ecc(entricity)?|units?|uom"
    r"|scale|factor|correction|flags?|used?|active|(en|dis)abled?|(ex|in)cluded?|reject(ed)?"
    r"|ignored?|omit|skip|valid|outlier|control|known|hold|free|ppm|pc|const(ant)?"
)
# One such cell is enough, since only the exceptions may be marked.
_ROLE = (
    r"(?i)^(fix(ed)?|held|hold|free|float|weighted|datum|control|known|given|constrained"
    r"|reject(ed)?|exclude[d]?|ignore[d]?|omit(ted)?|delete[d]?|void|bad|blunder|outlier"
    r"|(do )?not used?|feet|usft)$"
)
# These count where they fill half of the column.
_FLAG = r"(?i)^([cf]{3}|yes|no|ja|nein|oui|non|true|false|[ynsewx*!]|ft|mm|cm)$"
_BEARING = r"^[NS]?\s*\d+[-°: ]+\d+[-'′: ]+\d[\d.]*[\"″]?\s*[EW]$"
_HEIGHT_ABOVE_MARK = r"^[0-4][.,]\d+$"
# What results add to a table of points, which may come back as control.
_DERIVED = re.compile(
    r"(sigma_)?v(east|north|up)_m_yr|(correction|ellipse|sigma_(lat|lon))_\w+|segment"
)
# The same for the proposed discontinuities.
_PROPOSED = re.compile(r"(sigma_)?step_\w+_m|statistic|limit|last_before|first_after|origin")
_HEIGHTS = {"instrument_height", "target_height"}
_GEOGRAPHIC = {"lat": {"lat", "latitude"}, "lon": {"lon", "long", "lng", "longitude"}}
_FRAME = re.compile(
    r"(ref(erence)?|geodetic|horizontal|vertical|height)?(frame|datum)(name)?|crs|epsg|srid"
)
_LIMITING = re.compile(
    r"date|epoch|mjd|year|start|end|from|to|since|after|before|until|valid|file(name)?|input|source"
    r"|session|segment|soln|role|flag|used?|active|(ex|in)cluded?|keep"
)
_DATED = r"^\d{1,4}[-./:]\d{1,3}[-./:]\d"
_MOST_FRAMES = 20
_SAMPLE = 2000  # filled cells


def filled_cells(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The first cells that hold anything, as text."""
    try:
        for rows in (_SAMPLE, None):
            text = trimmed(as_text(cells[:rows]))
            if len(text := text.filter(pc.not_equal(text, ""))):
                break
    except pa.ArrowException:  # lists, geometries and the like
        return pa.chunked_array([["?"]])
    return text[:_SAMPLE]


def frames_named(header: str, cells: pa.ChunkedArray) -> list[str]:
    """The distinct values in a column of reference frames or datums."""
    if not _FRAME.fullmatch(name := squeeze(header)):
        return []
    try:
        text = trimmed(as_text(cells)).drop_null().unique()
    except pa.ArrowException:
        return []
    # A column "datum" may also flag the datum's points, or be German for the date.
    named = matches(text, r"^\pL." if "datum" in name else r"\S")
    named &= ~matches(text, f"{_ROLE}|{_FLAG}")
    return list(text.filter(named)[:_MOST_FRAMES].to_pylist())


def could_limit(header: str, cells: pa.ChunkedArray) -> bool:
    """Whether a column beside names may say which rows, dates or files they are meant for."""
    if not len(cells):
        return False
    marks = matches(cells, _ROLE).any() or matches(cells, f"{_FLAG}|^[01]$|{_DATED}").mean() >= 0.5
    return bool(marks or any(map(_LIMITING.fullmatch, words(header)[:8])))


def could_matter(header: str, cells: pa.ChunkedArray, kind: Kind, present: Collection[str]) -> bool:
    """By its header, or by its `filled_cells`."""
    if not len(cells) or _DERIVED.fullmatch(header):
        return False
    if "break" in present and _PROPOSED.fullmatch(header):
        return False
    resembled = kind.vocabulary.resembled(header)
    if resembled is not None and resembled.meaning not in present:
        return True
    parts = words(header)[:8]
    if any(
        _WEIGHTY.match(word) or difflib.get_close_matches(word, ("sigma", "role"), 1, 0.75)
        for word in parts
    ):
        return True
    if matches(cells, f"{_ROLE}|{_BEARING}").any() or matches(cells, _FLAG).mean() >= 0.5:
        return True
    lacking = kind.vocabulary.fields.keys() - present
    if "role" in lacking and set(cells.unique().to_pylist()) == {"0", "1"}:
        return True
    if any(name in lacking and set(parts) & spellings for name, spellings in _GEOGRAPHIC.items()):
        return True
    raised = "zenith" in present or "slope" in present
    if raised and lacking & _HEIGHTS and matches(cells, _HEIGHT_ABOVE_MARK).mean() >= 0.5:
        return True
    if matches(cells, r"^[-+−]?[.,]?\d").mean() < 0.5:
        return squeeze(header) in ("unit", "units", "flag", "hemisphere")
    with_unit = matches(cells, r"\d\s*([mck]?m|ft|gon|[°'\"])$").any()
    return bool(
        with_unit or stated_unit(header) or not parts or any(map(_TELLING.fullmatch, parts))
    )
