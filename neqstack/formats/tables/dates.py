"""Dates in their usual spellings."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints, Mask
from neqstack.formats.tables.grid import as_array, as_mask, as_text, matches, quoted, trimmed

SECONDS = pa.timestamp("s")
_MONTHS = "january february march april may june july august september october november december"
_TIME = (
    r"(?:[t ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?)?$"
)
_GAP = r"[-/., ]+"
_CERTAIN = (
    rf"^(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?|[a-z]+){_GAP}(?P<day>\d\d?)",
    r"^(?P<year>(?:1[89]|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    rf"^(?P<day>\d\d?){_GAP}(?P<month>[a-z]+){_GAP}(?P<year>\d{{4}})",
    rf"^(?P<month>[a-z]+){_GAP}(?P<day>\d\d?){_GAP}(?P<year>\d{{4}})",
)
_EITHER = rf"^(?P<day>\d\d?){_GAP}(?P<month>\d\d?){_GAP}(?P<year>\d{{4}})"
_SHORT_CERTAIN = (
    rf"^(?P<day>\d\d?){_GAP}(?P<month>[a-z]+){_GAP}(?P<year>\d\d)",
    rf"^(?P<month>[a-z]+){_GAP}(?P<day>\d\d?){_GAP}(?P<year>\d\d)",
)
_SHORT_EITHER = rf"^(?P<day>\d\d?){_GAP}(?P<month>\d\d?){_GAP}(?P<year>\d\d)"
_SHORT_YEAR_FIRST = rf"^(?P<year>\d\d){_GAP}(?P<month>\d\d?|[a-z]+){_GAP}(?P<day>\d\d?)"
# 2024-031, 2024031 and SINEX's 24:031:43200. Not 2024.031, which is a decimal year.
_DAY_OF_YEAR = (
    r"^(?P<year>(?:19|20)\d\d)[-/: ]?(?P<day>\d{3})(?::(?P<second>\d{5}))?$",
    r"^(?P<year>\d\d)[-/: ](?P<day>\d{3})(?::(?P<second>\d{5}))?$",
)
_CENTURY = "years of two digits were read as 1951 to 2050. Write all four if that is wrong."
_PACKED = (
    "dates of five digits were read as a spreadsheet's serial numbers. If 24031 means day 31 of "
    "2024, write 2024-031."
)
_SERIAL = r"^[1-7]\d{4}(\.\d+)?$"  # days from 1899-12-30, as spreadsheets count
SERIALS = "spreadsheet serial numbers"
_MJD = r"^\d{5}([.,]\d*)?$"  # days from 1858-11-17


class BadDates(Exception):
    """A column whose dates cannot be trusted, with a row that shows why."""

    def __init__(self, row: int, complaint: str, orders: str = "") -> None:
        super().__init__(complaint)
        self.row, self.complaint, self.orders = row, complaint, orders

    @property
    def remedy(self) -> str:
        """The end of a sentence that offers the option, if that can settle it."""
        return f", or give --date-order {self.orders}" if self.orders else ""


def parse_dates(column: pa.ChunkedArray, order: str | None) -> tuple[pa.Array, str, str]:
    """Give timestamps, in UTC where a zone is written, how they were read, and any doubt."""
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        return as_array(column.cast(SECONDS, safe=False)), "typed as dates", ""
    cells = as_text(column)
    try:
        cells[:100].cast(SECONDS)
        return as_array(cells.cast(SECONDS)), "year, month, day", ""
    except pa.ArrowInvalid:
        pass

    encoded = as_array(cells).dictionary_encode()
    try:
        seconds, empty, how, doubt = _parse_distinct(trimmed(encoded.dictionary), order)
    except BadDates as bad:
        row = pc.index(encoded.indices, bad.row).as_py()
        raise BadDates(row, f"{quoted(cells[row])} {bad.complaint}", bad.orders) from None
    return pa.array(seconds, SECONDS, mask=empty).take(encoded.indices), how, doubt


def parse_mjd(column: pa.ChunkedArray) -> pa.Array:
    """Timestamps from Modified Julian Dates."""
    text = as_array(trimmed(as_text(column)))
    empty = as_mask(pc.equal(text, ""))
    if (bad := ~empty & ~matches(text, _MJD)).any():
        row = int(bad.argmax())
        raise BadDates(row, f"{quoted(text[row])} is not a Modified Julian Date")
    days = pc.replace_substring(pc.if_else(empty, "0", text), ",", ".").cast(pa.float64())
    seconds = np.rint((days.to_numpy() - 40587) * 86400).astype(np.int64)
    return pa.array(seconds, SECONDS, mask=empty)


def _parse_distinct(text: pa.Array, order: str | None) -> tuple[Ints, Mask, str, str]:
    text = pc.utf8_lower(text)
    empty = as_mask(pc.equal(text, ""))
    seconds = np.zeros(len(text), dtype=np.int64)
    how, doubt = "as spelt", ""

    done = matches(text, _SERIAL)
    if done.any():
        days = text.filter(pa.array(done)).cast(pa.float64()).to_numpy()
        seconds[done] = np.rint((days - 25569) * 86400)
        how = SERIALS
        if matches(text, r"^[0-3]\d([0-2]\d\d|3[0-6]\d)$")[done].all():
            doubt = _PACKED
    short = (_SHORT_YEAR_FIRST,) if order == "ymd" else (_SHORT_CERTAIN[0], _SHORT_EITHER)
    for pattern in (*_CERTAIN, _EITHER, *short, _SHORT_CERTAIN[1], *_DAY_OF_YEAR):
        if (done | empty).all():
            break
        parts = pc.extract_regex(text, pattern if pattern in _DAY_OF_YEAR else pattern + _TIME)
        rows = np.flatnonzero(as_mask(parts.is_valid()) & ~done)
        if len(rows) == 0:
            continue
        parts = parts.take(rows)
        year, day = _integers(parts, "year"), _integers(parts, "day")
        if len(parts.field("year")[0].as_py()) == 2:
            year, doubt = year + np.where(year <= 50, 2000, 1900), _CENTURY
        if pattern in _DAY_OF_YEAR:
            seconds[rows], done[rows] = _from_day_of_year(year, day, _integers(parts, "second"))
            how = "year, day of the year"
            continue
        month = _months(parts.field("month"))
        if pattern == _SHORT_EITHER and order is None and not (month > 12).any():
            raise BadDates(
                int(rows[0]), "does not tell year, month and day apart", "dmy, mdy or ymd"
            )
        if pattern in (_EITHER, _SHORT_EITHER):
            day_first = _day_first(day, month, rows, order)
            day, month = (day, month) if day_first else (month, day)
            how = "day, month, year" if day_first else "month, day, year"
        seconds[rows], done[rows] = _seconds(parts, year, month, day)
    if not (done | empty).all():
        raise BadDates(int((done | empty).argmin()), "is not a readable date")
    return seconds, empty, how, doubt


def _day_first(first: Ints, second: Ints, rows: Ints, order: str | None) -> bool:
    """What the column itself shows comes before the option, which may be for another file."""
    if (first > 12).any() != (second > 12).any():
        return bool((first > 12).any())
    if order not in ("dmy", "mdy") and (first != second).any():
        row = int(rows[(first != second).argmax()])
        raise BadDates(row, "does not tell day from month", "dmy or mdy")
    return order != "mdy"


def _integers(parts: pa.StructArray, name: str) -> Ints:
    return pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()).to_numpy()


def _months(text: pa.Array) -> Ints:
    """Month numbers from digits or English names, and 0 for anything else."""
    numbers = {"sept": 9} | {f"{n:0{width}}": n for n in range(100) for width in (1, 2)}
    for number, name in enumerate(_MONTHS.split(), 1):
        numbers |= {name: number, name[:3]: number}
    places = pc.index_in(text, pa.array(list(numbers)))
    return pc.fill_null(pa.array(list(numbers.values())).take(places), 0).to_numpy()


def _from_day_of_year(year: Ints, day: Ints, second: Ints) -> tuple[Ints, Mask]:
    """Seconds since 1970, and whether each day exists."""
    years = (year - 1970).astype("datetime64[Y]")
    days = years.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (days.astype("datetime64[Y]") == years) & (second <= 86400)
    return days.astype(np.int64) * 86400 + second, valid


def _seconds(parts: pa.StructArray, year: Ints, month: Ints, day: Ints) -> tuple[Ints, Mask]:
    """Seconds since 1970, and whether each date exists."""
    hour, minute, second, zone_hour, zone_minute = (
        _integers(parts, name) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    valid &= (year >= 1) & (hour <= 24) & (minute < 60) & (second <= 60)
    half = parts.field("half")
    hour = np.where(matches(half, "m"), hour % 12 + 12 * matches(half, "p"), hour)
    zone = np.where(matches(parts.field("sign"), "-"), -60, 60) * (60 * zone_hour + zone_minute)
    return days.astype(np.int64) * 86400 + hour * 3600 + minute * 60 + second - zone, valid
