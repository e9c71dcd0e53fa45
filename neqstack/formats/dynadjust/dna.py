"""DNA: stations, measurements and geoid values in fixed columns."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.errors import InputError
from neqstack.formats.content import Content, to_utf8
from neqstack.formats.dynadjust import gnss, layouts
from neqstack.formats.dynadjust.fields import HEIGHTS, STATIONS, Fields, Records
from neqstack.formats.dynadjust.layouts import Layout
from neqstack.formats.dynadjust.survey import survey_of
from neqstack.network.source import Source
from neqstack.network.survey import Survey
from neqstack.notices import unused

_MARK = "!#=DNA"
MOST_BYTES = (1 << 31) - 2  # of text in one Arrow array
_UNSUPPORTED = {
    "REN": "renaming files (REN) are not supported. Rename the stations in the other files.",
    "TBU": "type B uncertainties (TBU) are not supported. Leave the file out.",
}
_OLD_STATION = re.compile(r"^[^*\n].{9}[CF]{3} (XYZ|LL[Hh]|UTM) *-?\d", re.MULTILINE)


def is_dna(content: Content) -> bool:
    """Whether a file is DNA. Version 1.00 has no header, so there the file's name may decide."""
    head = _head(content)
    return head.startswith(_MARK) or _kind_without_header(head, content.name) is not None


def read_dna(content: Content, encoding: str | None = None) -> Survey:
    """Read a station, measurement or geoid file."""
    data, encoding, notices = to_utf8(content, encoding)
    if len(data) > MOST_BYTES:
        raise InputError(
            f"{content.name}: the file holds more than the limit of 2 GiB for DNA. Split it."
        )
    lines = pc.split_pattern(pa.array([data], pa.large_string()), "\n").flatten()
    lines = pc.utf8_rtrim_whitespace(lines).cast(pa.string())
    numbers = 1 + np.flatnonzero(pc.match_substring_regex(lines, r"^[^*]"))
    header = lines[numbers[0] - 1].as_py().lstrip() if len(numbers) else ""
    marked = header.startswith(_MARK)
    version, kind, frame = "1.00", _kind_without_header(_head(content), content.name), ""
    if marked:
        version, kind, frame = header[6:12].strip(), header[12:15].upper(), header[29:43].strip()
        _check_header(f"{content.name}, line {numbers[0]}", version, kind)
    reading = (("encoding", encoding), ("version", version), ("content", kind or ""))
    source = Source(content.name, content.sha256, notices, reading)
    text = Fields(source, numbers, {"line": lines.take(numbers - 1)})
    rest = text.take(np.arange(1, len(text)))
    if marked or (kind == "GEO" and header.startswith("#")):
        return _survey(rest, version, kind, frame)
    try:
        return _survey(text, version, kind, frame)
    except InputError as error:
        if not str(error).startswith(f"{source.at(1)}:"):
            raise
    notice = f"{source.at(1)}: this is no record, so it is taken as a title."
    rest = replace(rest, source=replace(source, notices=(*notices, notice)))
    return _survey(rest, version, kind, frame)


def _head(content: Content) -> str:
    """The ASCII at the start, in whatever encoding."""
    head = content.data[:4096].replace(b"\0", b"").decode("ascii", errors="ignore")
    return head.replace("\r", "\n").lstrip()


def _kind_without_header(head: str, name: str) -> str | None:
    title = head.partition("\n")[0]
    if re.match(r"#.*\bDNA\b.*\bgeoid\b", title, re.IGNORECASE):
        return "GEO"
    if _OLD_STATION.search(head):
        return "STN"
    suffix = PurePath(name.upper().removesuffix(".GZ").removesuffix(".Z")).suffix[1:]
    records = [line for line in head.splitlines()[1:] if line.strip() and line[0] not in "*#"]
    other = title.startswith(("<", "%=")) or (records and re.search("[,;\t]", records[0][:60]))
    return suffix if suffix in ("STN", "MSR", "GEO") and not other else None


def _check_header(place: str, version: str, kind: str) -> None:
    if kind in _UNSUPPORTED:
        raise InputError(f"{place}: {_UNSUPPORTED[kind]}")
    if version not in layouts.STATION:
        raise InputError(f"{place}: DNA version {version!r} is not supported. Export it as 3.01.")
    if kind not in ("STN", "MSR", "GEO"):
        raise InputError(f"{place}: DNA files of the kind {kind!r} are not supported.")


def _survey(text: Fields, version: str, kind: str | None, frame: str) -> Survey:
    tabbed = np.array(pc.match_substring_regex(text["line"], r"^.{0,60}\t"))
    text.refuse(tabbed, "a tab stands among the fixed columns. Replace it with blanks.")
    layout = {"GEO": layouts.GEOID, "STN": layouts.STATION[version]}.get(kind or "")
    width = max(end for _, end in (layout or layouts.HEAD[version]).values())
    long = text["line"].filter(pc.greater(pc.utf8_length(text["line"]), width))
    if np.any(pc.not_equal(pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(long, 2, 22)), "")):
        what, why = f"the text after column {width}", "descriptions, epochs and ids are not read"
        left = (unused(text.source.name, what, why),)
        text = replace(text, source=replace(text.source, unused=left))
    if kind == "GEO":
        return survey_of(text.source, "DNA", frame, geoid=_cut(text, layouts.GEOID))
    if kind == "STN":
        return survey_of(text.source, "DNA", frame, stations=_cut(text, layouts.STATION[version]))
    return survey_of(text.source, "DNA", frame, records=_records(text, version))


def _records(text: Fields, version: str) -> Records:
    layout = layouts.HEAD[version]
    width = layout[STATIONS[0]][1] - 2
    pattern = rf"^[ {''.join(gnss.TYPES)}][ *] {{{width}}}"
    is_body = np.array(pc.match_substring_regex(text["line"], pattern))
    text.refuse(is_body[:1], "this line names no station. Complete it, or remove it.")
    below = np.diff(np.flatnonzero(~is_body), append=len(text)) - 1
    heads = _cut(text.take(~is_body), layout)
    heads = heads.having("type", pc.utf8_upper(heads["type"]))
    heads.refuse(
        ~heads.is_in("ignore", "", "*"),
        "the second character must be a blank, or * to ignore the record. Check the columns.",
    )
    return Records(_with_heights(heads), _cut(text.take(is_body), layouts.BODY[version]), below)


def _with_heights(heads: Fields) -> Fields:
    """Some writers set the two heights a column too far right. A blank then parts them."""
    pair = pc.extract_regex(heads["heights"], r"^(?P<instrument>\S+) +(?P<target>\S+)$")
    shifted = pc.and_(pair.is_valid(), pc.match_substring(heads[HEIGHTS[1]], " "))
    for name, column in zip(HEIGHTS, pair.flatten(), strict=True):
        heads = heads.having(name, pc.if_else(shifted, column, heads[name]))
    return heads


def _cut(text: Fields, layout: Layout) -> Fields:
    """DynAdjust pads a name to its width in bytes, and a person pads it in characters."""
    lines = text["line"]
    if plain := not np.any(pc.invert(pc.string_is_ascii(lines))):
        lines = lines.view(pa.binary())
    cut = pc.binary_slice if plain else pc.utf8_slice_codeunits
    columns = {name: cut(lines, *span).view(pa.string()) for name, span in layout.items()}
    if not plain and _strays(columns):
        raw = lines.view(pa.binary())
        try:
            in_bytes = {
                name: pc.binary_slice(raw, *span).cast(pa.string()) for name, span in layout.items()
            }
        except pa.ArrowInvalid:
            in_bytes = columns
        columns = min(columns, in_bytes, key=_strays)
    stripped = {name: pc.utf8_trim_whitespace(each) for name, each in columns.items()}
    return replace(text, columns=stripped)


def _strays(columns: dict[str, pa.StringArray]) -> int:
    """How many names end in what looks like the start of the next field."""
    names = (columns[name] for name in ("name", *STATIONS) if name in columns)
    return int(
        np.count_nonzero([np.array(pc.match_substring_regex(each, r"\S  +\S")) for each in names])
    )
