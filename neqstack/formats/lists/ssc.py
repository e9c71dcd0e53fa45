"""The text tables of the ITRF and the EPN: a line for a position, and one for its velocity."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.formats.content import Content
from neqstack.formats.fixed_rows import NUMBER, Rows, head_of, texts
from neqstack.formats.lists.bernese import FASTEST
from neqstack.formats.sinex.fields import epochs
from neqstack.formats.tables.grid import matches
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.epochs import SLIGHT_OVERLAP, Epochs, from_years, overlaps
from neqstack.network.lists import DOMES, Entries, StationList

_HEADER = r"DOMES NB\.\s+SITE NAME\s.*X/Vx"
_COLUMNS = ("x", "y", "z", "sigma_x", "sigma_y", "sigma_z")
_SIX = r"\s+".join(f"(?P<{name}>{NUMBER})" for name in _COLUMNS)
_DATE = r"\d\d:\d{3}:\d{5}"
_POSITION = (
    rf"^(?P<domes>\S{{9}})\s(?:.*\s)?(?P<code>[^\s.]+)\s+{_SIX}(?:\s+(?P<number>\d{{1,4}}))?"
    rf"(?:\s+(?P<start>{_DATE})\s+(?P<end>{_DATE})(?:\s+(?P<epoch>{_DATE}))?)?$"
)
_VELOCITY = rf"^(?P<domes>\S{{9}})\s+{_SIX}$"


def is_ssc(content: Content) -> bool:
    return bool(re.search(rf"(?m)^\s*{_HEADER}", head_of(content)))


def read_ssc(content: Content, encoding: str | None = None) -> StationList:
    whole = Rows.of(content, encoding, "SSC table")
    account, header = whole.account, int(np.argmax(matches(whole.text, f"^{_HEADER}")))
    title = " ".join(whole.text[:header].to_pylist())
    if frame := re.search(r"REFERENCE FRAME:\s*(\S+)|\b([IE]TRF\d+)", title):
        account.found("frame", frame[1] or frame[2])
    ruling = matches(whole.text, rf"^(CLASS\s+)?-{{4}}[-m/yY ]*$|^{_HEADER}|^#")
    body = whole.keep((whole.lines > whole.lines[header]) & ~ruling)
    if not len(body.lines):
        raise account.error(None, "the list has no stations. Export it again.")
    moving = matches(body.text, _VELOCITY)
    body.refuse(
        ~moving & ~matches(body.text, _POSITION),
        "a line needs a DOMES number, and then a station with x, y, z and their sigmas, or "
        "velocities and their sigmas. Dates are written as 12:041:00000.",
    )
    rows, rates = body.keep(~moving), body.keep(moving)
    parts, owner = pc.extract_regex(rows.text, _POSITION), np.cumsum(~moving)[moving] - 1
    rate_parts, domes = pc.extract_regex(rates.text, _VELOCITY), texts(parts.field("domes"))
    rates.refuse(
        (np.diff(owner, prepend=-1) == 0)
        | (texts(rate_parts.field("domes")) != np.append(domes, "")[owner]),
        "this velocity does not follow a position with the same DOMES number.",
    )
    values = dict(zip(("position", "covariance"), _six(rows, parts), strict=True))
    rows.refuse(~on_earth(values["position"]), "the position is not near the Earth's surface.")
    if moving.any():
        velocity, covariance = _six(rates, rate_parts)
        rates.refuse(np.abs(velocity).max(axis=1) > FASTEST, "the velocity is not in m per year.")
        rows.refuse(
            ~np.isin(np.arange(len(domes)), owner),
            "the line with this position's velocity is missing. The file may be cut short.",
        )
        values |= {"velocity": velocity, "velocity_covariance": covariance}
    start, end, epoch = (_dates(rows, parts.field(name)) for name in ("start", "end", "epoch"))
    if year := re.search(r"(?i)EPOCH\s+(?:OF\s+)?((?:19|20)\d\d(?:\.\d+)?)(?![-:/\d])", title):
        epoch = np.where(np.isnat(epoch), from_years(float(year[1])), epoch)
    rows.refuse(
        np.isnat(epoch) & moving.any(),
        "the position has no epoch. Keep the title, with its words AT EPOCH 2010.0.",
    )
    code = texts(parts.field("code"))
    number = pc.utf8_lpad(parts.field("number"), 1, "1").cast(pa.int64()).to_numpy()
    entries = Entries(
        rows.lines,
        code,
        np.where(matches(parts.field("domes"), f"^{DOMES}$"), domes, ""),
        np.char.add(np.char.add(code, " "), domes),
        number,
        (start, end),
        np.ones(len(code), dtype=bool),
        values | {"epoch": epoch},
    )
    _check_windows(rows, entries)
    return StationList.of(account.source(), entries)


def _six(rows: Rows, parts: pa.StructArray) -> tuple[Floats, Floats]:
    """Three values, and their covariance."""
    six = np.column_stack([rows.numbers(parts.field(name), name) for name in _COLUMNS])
    rows.refuse(six[:, 3:].min(axis=1) < 0, "a sigma cannot be negative. Correct it.")
    return six[:, :3], six[:, 3:, None] ** 2 * np.eye(3)


def _dates(rows: Rows, words: pa.Array) -> Epochs:
    """As in SINEX, where all zeros leave a date open."""
    return epochs(texts(words), lambda row, said: rows.account.error(int(rows.lines[row]), said))


def _check_windows(rows: Rows, entries: Entries) -> None:
    start, end = entries.spans
    rows.refuse(end < start, "the segment ends before it starts. Correct its dates.")
    earlier, later = overlaps(entries.label, start, end)
    slight = end[earlier] - start[later] <= SLIGHT_OVERLAP
    for pair in np.argsort(slight, kind="stable")[:1]:
        line, other = rows.lines[[later[pair], earlier[pair]]].tolist()
        said = f"this segment of {entries.label[later[pair]]} overlaps that in line {other}"
        if not slight[pair]:
            raise rows.account.error(line, f"{said}. Correct their dates, or keep one of them.")
        rows.account.notice(line, f"{said}, by a week at most. The later one counts there.")
