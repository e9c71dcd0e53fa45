"""Turn columns of text into numbers and epochs. A refusal names the line of the first bad one."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.formats.sinex.blocks import Block
from neqstack.geodesy.epochs import EPOCH, UNKNOWN, Epochs
from neqstack.network.sites import Texts

Refusal = Callable[[int, str], InputError]  # from a row and a message

HIGHEST_INDEX = 99_999  # that its field holds
LAST_YEAR = 2050  # that two digits can mean
EPOCH_FIELD = r"\S{1,6}:\S{1,5}:\S{1,7}"
_EPOCH = re.compile(r"(\d\d|\d{4}):(\d{1,3}):(\d{1,5})", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ED][-+]?\d+)?", re.ASCII | re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")  # Fortran drops the E before three digits
_DAY = 86_400


def split_rows(block: Block, pattern: re.Pattern[str], expected: str) -> list[tuple[str, ...]]:
    """The pattern's groups, as columns. Every row must match."""
    matches = list(map(pattern.fullmatch, block.rows))
    if None in matches:
        raise block.error(
            matches.index(None),
            f"this row of {block.title} is cut short or malformed. It should hold {expected}. "
            "Correct it, or copy the file again.",
        )
    return list(zip(*(match.groups("") for match in matches if match), strict=True))


def texts(column: Sequence[str], upper: bool = True) -> Texts:
    """Strip the fields."""
    return np.array([(text.upper() if upper else text).strip() for text in column], dtype=str)


def numbers(column: Sequence[str], refuse: Refusal) -> Floats:
    """Read finite numbers, with E or D exponents."""
    if not all(map(_NUMBER.fullmatch, column)):
        column = [_BARE_EXPONENT.sub("E", text) for text in column]
        column = [text if _NUMBER.fullmatch(text) else _not_a_number(refuse, row, text)
                  for row, text in enumerate(column)]  # fmt: skip
    values = np.array(" ".join(column).upper().replace("D", "E").split(), dtype=float)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        _not_a_number(refuse, row, column[row])
    return values


def _not_a_number(refuse: Refusal, row: int, text: str) -> str:
    raise refuse(row, f"{text[:40]!r} is not a finite number. Correct it, or export it again.")


def segments(column: Sequence[str], refuse: Refusal) -> Ints:
    """Read SOLN, with 0 for dashes or blanks."""
    digits = [text.strip() if text.strip("- ") else "0" for text in column]
    for row, text in enumerate(digits):
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise refuse(row, f"{text!r} is not a solution number. Write a number, or ----.")
    return np.array(digits, dtype=np.int64)


def epochs(column: Sequence[str], refuse: Refusal) -> Epochs:
    """Read YY:DDD:SSSSS or YYYY:DDD:SSSSS. Zeros and blanks mean open or unknown.

    The ILRS writes YY:000:00000 for the start of a year.
    """
    distinct, inverse = np.unique(np.array(column, dtype=str), return_inverse=True)
    matches = [_EPOCH.fullmatch(text or "00:0:0") for text in distinct.tolist()]
    parts = [match.groups() if match else (-1, -1, -1) for match in matches]
    year, day, second = np.array(parts, dtype=np.int64).reshape(-1, 3).T
    unknown = (year == 0) & (day == 0) & (second == 0)
    day = np.where((day == 0) & (second == 0), 1, day)
    year = np.where(year < 100, year + np.where(year <= LAST_YEAR % 100, 2000, 1900), year)
    new_year = (year - 1970).astype("datetime64[Y]")
    date = new_year.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    sound = (date.astype(new_year.dtype) == new_year) & (second <= _DAY) & (year >= 1800)
    for row in np.flatnonzero(~(sound | unknown)[inverse])[:1]:
        raise refuse(
            row,
            f"{column[row]!r} is not an epoch. Write YY:DDD:SSSSS, with the day of the year and "
            "the second of the day, or 00:000:00000 if it is unknown.",
        )
    known = date.astype(EPOCH) + second.astype("timedelta64[s]")
    return np.where(unknown, UNKNOWN, known)[inverse]
