"""Turn columns of text into numbers and epochs. A refusal names the line of the first bad one."""

import re
from collections.abc import Callable, Sequence
from string import ascii_letters
from typing import Any

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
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
_PLAIN_NUMBER = re.compile(_NUMBER.pattern.replace("[ED]", "E"), _NUMBER.flags)
_DAY = 86_400
LONGEST_ROW = 500  # characters, where the format has 80
# No pattern of a row tells one digit from another, nor these letters.
_CLASSES = np.arange(128, dtype=np.uint8)
_CLASSES[list(b"123456789")] = ord("0")
_CLASSES[[each for each in ascii_letters.encode() if each not in b"DEPVdepv"]] = ord("A")


def split_rows(block: Block, pattern: re.Pattern[str], expected: str) -> list[Texts]:
    """The pattern's groups, as columns. Every row must match.

    Rows of one shape have their groups at the same places, so the pattern meets only one of them.
    """
    rows = np.array([row[:LONGEST_ROW] for row in block.rows], dtype=str)
    examples, shape = _by_shape(rows)
    matches = list(map(pattern.fullmatch, examples))
    unmatched = np.array([match is None for match in matches])[shape]
    if not pattern.pattern.endswith(".*)?"):  # else the rest of a row is a remark
        unmatched |= np.char.str_len(rows) == LONGEST_ROW
    for row in np.flatnonzero(unmatched)[:1]:
        raise block.error(
            row,
            f"this row of {block.title} is cut short or malformed. It should hold {expected}. "
            "Correct it, or copy the file again.",
        )
    spans = np.array([[m.span(1 + at) for at in range(pattern.groups)] for m in matches if m])
    return [_between(rows, *spans[shape, group].T) for group in range(pattern.groups)]


def texts(column: Sequence[str] | Texts, upper: bool = True) -> Texts:
    """Strip the fields."""
    stripped = np.char.strip(np.asarray(column, dtype=str))
    stripped = stripped.astype(f"U{np.char.str_len(stripped).max(initial=1)}")
    changes = upper and _code_points(stripped).max(initial=0) >= ord("a")
    return np.array([text.upper() for text in stripped.tolist()]) if changes else stripped


def numbers(column: Texts, refuse: Refusal) -> Floats:
    """Read finite numbers, with E or D exponents."""
    cells = column.tolist()
    if not all(map(_PLAIN_NUMBER.fullmatch, _by_shape(column)[0])):
        cells = [_BARE_EXPONENT.sub("E", text) for text in cells]
        cells = [
            text.upper().replace("D", "E")
            if _NUMBER.fullmatch(text)
            else _not_a_number(refuse, row, text)
            for row, text in enumerate(cells)
        ]
    values = np.fromiter(map(float, cells), float, len(cells))
    for row in np.flatnonzero(np.isinf(values))[:1]:
        _not_a_number(refuse, row, str(column[row]))
    return values


def each_shape(column: Texts, test: Callable[[str], Any]) -> Mask:
    """Which texts pass a test that is blind to what `_CLASSES` makes alike."""
    examples, shape = _by_shape(column)
    return np.asarray(np.array([bool(test(each)) for each in examples])[shape])


def _code_points(column: Texts) -> Ints:
    return np.ascontiguousarray(column).view(np.uint32).reshape(len(column), column.itemsize // 4)


def _by_shape(column: Texts) -> tuple[list[str], Ints]:
    """One text for each arrangement of digits, letters and signs, and the number of each row's."""
    codes = _code_points(column)
    shapes = np.where(codes < len(_CLASSES), _CLASSES.take(codes, mode="clip"), codes)
    shapes = shapes.astype(np.uint8 if codes.max(initial=0) < 256 else np.uint32)
    keys = shapes.view(f"V{shapes.shape[1] * shapes.itemsize}")[:, 0]
    _, first, shape = np.unique(keys, return_index=True, return_inverse=True)
    return column[first].tolist(), shape


def _between(rows: Texts, start: Ints, end: Ints) -> Texts:
    codes, width = _code_points(rows), max(int((end - start).max()), 1)
    first = int(start.min())
    if first == start.max() >= 0 and end.min() == first + width:
        part = codes[:, first : first + width].copy()
    else:
        places = start[:, None] + np.arange(width)
        part = np.take_along_axis(codes, places % codes.shape[1], 1) * (places < end[:, None])
    return np.asarray(part.astype(np.uint32, copy=False).view(f"U{width}")[:, 0])


def _not_a_number(refuse: Refusal, row: int, text: str) -> str:
    raise refuse(row, f"{text[:40]!r} is not a finite number. Correct it, or export it again.")


def segments(column: Texts, refuse: Refusal) -> Ints:
    """Read SOLN, with 0 for dashes or blanks."""
    distinct, inverse = np.unique(column, return_inverse=True)
    digits = [text.strip() if text.strip("- ") else "0" for text in distinct.tolist()]
    sound = np.array([text.isascii() and text.isdigit() and len(text) < 10 for text in digits])
    for row in np.flatnonzero(~sound[inverse])[:1]:
        text = digits[inverse[row]]
        raise refuse(row, f"{text!r} is not a solution number. Write a number, or ----.")
    return np.array(digits, dtype=np.int64)[inverse]


def epochs(column: Sequence[str] | Texts, refuse: Refusal) -> Epochs:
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
            f"{str(column[row])!r} is not an epoch. Write YY:DDD:SSSSS, with the day of the year "
            "and the second of the day, or 00:000:00000 if it is unknown.",
        )
    known = date.astype(EPOCH) + second.astype("timedelta64[s]")
    return np.where(unknown, UNKNOWN, known)[inverse]
