"""Bernese's lists of coordinates (CRD) and of velocities (VEL)."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.formats.content import Content
from neqstack.formats.fixed_rows import Rows, head_of, texts
from neqstack.formats.tables.grid import as_mask, matches
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.network.lists import DOMES, Entries, StationList, VelocityList
from neqstack.network.sites import Texts

NAME_WIDTH = 16
FASTEST = 10.0  # m/y, of ice
_DATUM = r"LOCAL GEODETIC DATUM:[ \t]*(.*?)[ \t]*(?:EPOCH:[ \t]*(.*?)[ \t]*)?$"
_HEADER = r"NUM\s+STATION NAME\s+(V?)X"
_VALUE = r"[-+]?\d*\.\d+"
_ROW = (
    rf"^(?:\d+|\*+)\s+(?P<name>\S.*?)\s+(?P<x>{_VALUE})\s+(?P<y>{_VALUE})\s+(?P<z>{_VALUE})"
    r"(?:\s+(?P<flag>[^-+.\d\s]\S*).*)?$"
)
# Our titles. The format has no field for a station's state, so remarks after the list give it.
_AS_OBSERVED = "neqstack solution, no post-seismic deformation excluded"
_LINEAR = "neqstack solution, post-seismic deformation excluded as listed at the end"
_EXCLUDES = "POST_SEISMIC EXCLUDED "


def is_bernese(content: Content) -> bool:
    return bool(re.search(rf"(?m)^\s*{_DATUM}\s*{_HEADER}", head_of(content)))


def read_bernese(content: Content, encoding: str | None = None) -> StationList | VelocityList:
    header = re.search(rf"(?m)^\s*{_DATUM}\s*{_HEADER}", head_of(content))
    assert header is not None
    frame, stated, moving = header.groups()
    rows = Rows.of(content, encoding, "Bernese VEL" if moving else "Bernese CRD")
    account, title = rows.account, int(np.argmax(matches(rows.text, f"^{_HEADER}")))
    account.found("frame", frame)
    datum_line = int(rows.lines[title - 1])
    is_ours = rows.text[0].as_py().startswith((_AS_OBSERVED, _LINEAR))
    remarks = matches(rows.text, f"^{_EXCLUDES}") & is_ours
    linear = [" ".join(each.split()[2:]) for each in rows.text.filter(remarks).to_pylist()]
    if rows.text[0].as_py().startswith(_LINEAR) and not linear:
        account.notice(
            None,
            "its title says that it excludes post-seismic deformation, but the lines that name "
            "the stations are missing. Use the whole file.",
        )
        is_ours = False
    rows = _without_remarks(rows.keep((rows.lines > rows.lines[title]) & ~remarks))
    parts = pc.extract_regex(rows.text, _ROW)
    rows.refuse(
        as_mask(parts.is_null()),
        "a row needs a number, a station's name, and three values with decimal points.",
    )
    label = texts(pc.replace_substring_regex(parts.field("name"), r"\s+", " "))
    values = np.column_stack([rows.numbers(parts.field(axis), axis) for axis in "xyz"])
    _, first, index = np.unique(label, return_index=True, return_inverse=True)
    if (differs := (values != values[first[index]]).any(axis=1)).any():
        row = int(np.argmax(differs))
        also = f"{label[row]} is also listed in line {rows.lines[first[index[row]]]}"
        rows.refuse(np.asarray(differs), f"{also}, with other values. Keep one of the rows.")
    if moving:
        rows.refuse(np.abs(values).max(axis=1) > FASTEST, "the velocity is not in m per year.")
        account.leave("flags and plates", "the flags of the coordinates count")
        names, lines = pa.array(label[first], pa.string()), rows.lines[first]
        return VelocityList(account.source(), names, lines, label=label, rates=values)

    flagged = texts(parts.field("flag")) != ""
    blank = ~values.any(axis=1)  # a place kept for a station that has no coordinates yet
    rows.refuse(~on_earth(values) & ~blank, "the position is not near the Earth's surface.")
    if blank.all():
        raise account.error(int(rows.lines[0]), "all coordinates are zero.")
    if blank.any():
        account.leave(f"stations {', '.join(label[blank])}", "their coordinates are zero")
    try:
        epoch = np.datetime64(_iso(stated), "s") if stated else UNKNOWN
    except ValueError:
        message = f"the epoch {stated!r} is not a date such as 2020-03-11 12:00:00."
        raise account.error(datum_line, message) from None
    count, undated = len(label), np.full(len(label), UNKNOWN)
    entries = Entries(
        rows.lines,
        *_split(label),
        label,
        np.arange(count),
        (undated, undated),
        flagged | ~flagged.any(),
        {"position": values, "epoch": np.full(count, epoch)}
        | ({"post_seismic": np.isin(label, linear)} if is_ours else {}),
    )
    return StationList.of(account.source(), entries.take(~blank & (first[index] == range(count))))


def _iso(stated: str) -> str:
    """Fortran may leave out the zeros, as in 2010-01-01  0:00:00."""
    if not (found := re.fullmatch(r"(\d{4})-(..?)-(..?)(?:\s+(..?):(..?)(?::(..?))?)?", stated)):
        raise ValueError(stated)
    return "{}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*map(int, found.groups("0")))


def _without_remarks(rows: Rows) -> Rows:
    """Text may follow the list, after an empty line."""
    like_rows = np.flatnonzero(matches(rows.text, r"^(\d+|\*+)\s.*\d\.\d"))
    if not len(like_rows):
        raise rows.account.error(None, "the list has no stations. Export it again.")
    after = like_rows[-1] + 1
    if after == len(rows.lines) or rows.lines[after] == rows.lines[after - 1] + 1:
        return rows
    rows.account.leave(f"the text from line {rows.lines[after]}", "it follows the list")
    return rows.keep(rows.lines < rows.lines[after])


def _split(label: Texts) -> tuple[Texts, Texts]:
    """WTZR 14201M010 and GRAZ GRAZigb04 are a code and more. BM 12 is one name."""
    code, _, rest = np.char.partition(label, " ").T
    is_domes = matches(pa.array(rest, pa.string()), f"^{DOMES}$")
    is_code = is_domes | ((np.char.str_len(code) == 4) & np.char.startswith(rest, code))
    return np.where(is_code, code, label), np.where(is_domes, rest, "")


def write_list(
    labels: Sequence[str],
    values: Floats,
    flags: Sequence[str],
    linear: Sequence[str],
    frame: str,
    epoch: np.datetime64 | None,
    path: Path,
) -> None:
    """A CRD at this epoch, or with None a VEL. `linear` labels exclude post-seismic motion."""
    datum = f"LOCAL GEODETIC DATUM: {frame:<16}"
    if epoch is None:
        header = "NUM  STATION NAME           VX (M/Y)       VY (M/Y)       VZ (M/Y)  FLAG   PLATE"
    else:
        datum += "" if np.isnat(epoch) else f"  EPOCH: {str(epoch).replace('T', ' ')}"
        header = "NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG"
    rows = (
        f"{number % 1000:3}  {label:<{NAME_WIDTH}}{x:15.5f}{y:15.5f}{z:15.5f}    {flag}"
        for number, (label, (x, y, z), flag) in enumerate(
            zip(labels, values.tolist(), flags, strict=True), 1
        )
    )
    title, remarks = _LINEAR if linear else _AS_OBSERVED, [_EXCLUDES + each for each in linear]
    lines = [title, "-" * 80, datum, "", header, "", *rows, "", *remarks, ""]
    path.write_bytes("\n".join(lines).encode())
