"""The kernel that reads the lines of a matrix, straight from the file's bytes."""

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.formats.sinex.blocks import Bytes
from neqstack.jit import kernel, subroutine
from neqstack.linalg.pointers import Pointer, at

# How a pass ends.
DONE, NOT_DIAGONAL, MALFORMED, OUT_OF_RANGE, REPEATED, CONTRADICTED, CUT_SHORT = range(7)

_FEED, _RETURN, _TAB, _BLANK, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"\n\r\t *+-.09"
_EXPONENT_LETTERS = tuple(b"EeDd")
_POWERS = np.array([float(f"1e{power}") for power in range(309)])
_FULL = 10**17  # further digits would overflow, and are beyond double precision
_BLANKS = 1 << _BLANK | 1 << _TAB | 1 << _RETURN  # a set of bytes, as bits
_ENDS = _BLANKS | 1 << _FEED | 1 << _MINUS  # what may follow a number
_WIDTH, _LOWER_E = 20, ord("e")  # of a standard number less its sign; E, D and d become e with | 33
_ZEROS, _SIXES, _HIGH_HALVES = (np.uint64(0x0101010101010101 * each) for each in (_ZERO, 6, 0xF0))
_STRIP = 32  # rows that are mirrored at once, within the cache
_FIRST_END, _PITCH = 34, 22  # the standard fields end at columns 34, 56 and 78


@subroutine
def _is_in(byte: int, bits: int) -> bool:
    return (byte < 63) & (bits >> (byte & 63) & 1 > 0)


@subroutine
def _skip_blanks(text: Pointer, place: int) -> int:
    while _is_in(text[place], _BLANKS):
        place += 1
    return place


@subroutine
def _digits(text: Pointer, place: int, number: int) -> tuple[int, int, int]:
    """Append digits to a number. Gives it, the place after them, and how many did not fit."""
    dropped = 0
    while _ZERO <= text[place] <= _NINE:
        if number < _FULL:
            number = 10 * number + (text[place] - _ZERO)
        else:
            dropped += 1
        place += 1
    return number, place, dropped


@subroutine
def _seven_digits(text: Pointer, place: int) -> int:
    """Their value, or -1 if any is no digit. The bytes are summed in pairs within one word."""
    word = np.uint64(0)
    for byte in range(8):
        word |= np.uint64(text[place + byte]) << np.uint64(8 * byte)
    word = (word << np.uint64(8) | np.uint64(_ZERO)) ^ _ZEROS
    wrong = (word | word + _SIXES) & _HIGH_HALVES
    word = (word * np.uint64(10) + (word >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    word = (word * np.uint64(100) + (word >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    word = (word * np.uint64(10_000) + (word >> np.uint64(32))) & np.uint64(0xFFFFFFFF)
    return -1 if wrong else int(np.int64(word))


@subroutine
def _standard_number(text: Pointer, place: int) -> float:
    """The size of d.ddddddddddddddE±dd or .dddddddddddddddE±dd, as nearly all are; else NaN."""
    bare = text[place] == _POINT
    lead = np.int64(text[place + bare]) - _ZERO
    high, low = _seven_digits(text, place + 2), _seven_digits(text, place + 9)
    sign = text[place + 17]
    tens, ones = np.int64(text[place + 18]) - _ZERO, np.int64(text[place + 19]) - _ZERO
    sound = (bare | (text[place + 1] == _POINT)) & ((lead | high | low | tens | ones) >= 0)
    sound &= (max(lead, tens, ones) <= 9) & ((text[place + 16] | 33) == _LOWER_E)
    sound &= ((sign == _PLUS) | (sign == _MINUS)) & _is_in(text[place + _WIDTH], _ENDS)
    if not sound:
        return np.nan
    mantissa = (lead * 10**7 + high) * 10**7 + low
    power = (10 * tens + ones) * (1 - 2 * (sign == _MINUS)) - 14 - bare
    return mantissa * _POWERS[power] if power >= 0 else mantissa / _POWERS[-power]


@subroutine
def _number(text: Pointer, place: int) -> tuple[float, int, int, bool]:
    """A value or NaN, the place after it, its width without sign, and if its exponent is whole."""
    negative = text[place] == _MINUS
    start = place + (negative | (text[place] == _PLUS))
    mantissa, place, power = _digits(text, start, 0)
    count = place - start
    if text[place] == _POINT:
        fraction = place + 1
        mantissa, place, dropped = _digits(text, fraction, mantissa)
        count += place - fraction
        power -= place - fraction - dropped

    exponent_width = 0
    lettered = text[place] in _EXPONENT_LETTERS
    sign = text[place + lettered]
    signed = (sign == _PLUS) | (sign == _MINUS)
    if lettered or signed:
        first = place + lettered + signed
        exponent, place, _ = _digits(text, first, 0)
        exponent_width = place - first
        power += -exponent if sign == _MINUS else exponent
        # Fortran drops the letter, but only before three digits.
        if exponent_width == 0 or not (lettered or exponent_width == 3):
            count = 0

    if count == 0 or power > 308 or not _is_in(text[place], _ENDS):
        value = np.nan
    elif power >= 0:
        value = mantissa * _POWERS[power]
    else:
        value = mantissa / _POWERS[min(-power, 308)]
        if power < -308:
            value *= 10.0 ** float(power + 308)
    return value * (1 - 2 * negative), place, place - start, exponent_width >= 2


@subroutine
def _mirror(values: Floats, lower: bool) -> None:
    for first in range(0, len(values), _STRIP):
        for row in range(first, len(values)):
            for column in range(first, min(first + _STRIP, row)):
                if lower:
                    values[column, row] = values[row, column]
                else:
                    values[row, column] = values[column, row]


@kernel
def read_elements(
    body: Bytes,
    rows: Ints,
    lower: bool,
    values: Floats,
    seen: Bytes,
    diagonal_lines: Ints,
    others: Floats,
) -> tuple[int, int, int, int]:
    """Fill both triangles of `values`, or only a diagonal if `values` has one row for several.

    Beside a diagonal, the (k, 4) `others` take row, column, value and line of further elements.
    `body` ends with a line feed. `rows` gives the row of each index, or -1. Lines count from 1.
    Returns the outcome, with the line and the two indices at which it arose; for DONE the first
    of these is the number of `others`.
    """
    text = at(body, 0)  # an array would have its references counted in every call
    dense = len(values) == len(diagonal_lines)
    place = line = listed = 0
    # A value that has lost its exponent is told by its width, if all the others have one width.
    narrowest, widest, short_width, short_line, free_form = 1 << 30, 0, 1 << 30, 0, False
    while place < len(body):
        line += 1
        line_start = place
        place = _skip_blanks(text, place)
        if text[place] == _STAR or text[place] == _FEED:
            while text[place] != _FEED:
                place += 1
            place += 1
            continue

        row_index, place, _ = _digits(text, place, 0)
        start = _skip_blanks(text, place)
        first_index, place, _ = _digits(text, start, 0)
        if place == start or text[place] not in (_BLANK, _TAB, _MINUS):
            return MALFORMED, line, 0, 0
        row = rows[row_index] if row_index < len(rows) else -1

        slot = 0
        start = _skip_blanks(text, place)
        while slot == 0 or text[start] != _FEED:
            gap = start - place
            negative = text[start] == _MINUS
            place, width, whole = start + negative + _WIDTH, _WIDTH, True
            value = _standard_number(text, start + negative) if place < len(body) else np.nan
            value *= 1 - 2 * negative
            if np.isnan(value):
                value, place, width, whole = _number(text, start)
            if slot > 2 or not np.isfinite(value):
                return MALFORMED, line, 0, 0
            start = _skip_blanks(text, place)
            offset = place - line_start - _FIRST_END
            if gap > _PITCH and offset in (_PITCH, 2 * _PITCH):
                slot = max(slot, offset // _PITCH)  # a blank field stands for zero
            if whole:
                narrowest, widest = min(narrowest, width), max(widest, width)
            elif offset != slot * _PITCH:
                if text[start] != _FEED:
                    free_form = True
                elif width < short_width:
                    short_width, short_line = width, line

            index = first_index + slot
            slot += 1
            column = rows[index] if index < len(rows) else -1
            if (
                value == 0
                and slot > 1
                and (first_index <= row_index < index if lower else column < 0)
            ):
                continue  # some programs fill a row's last line with zeros
            if row < 0 or column < 0:
                return OUT_OF_RANGE, line, row_index, index

            if row == column:
                if diagonal_lines[row]:
                    return REPEATED, line, row_index, index
                diagonal_lines[row] = line
                values[row if dense else 0, row] = value
            elif dense:
                own = (row > column) == lower
                major, minor, side = (row, column, 1) if own else (column, row, 2)
                if seen[major, minor] & side:
                    return REPEATED, line, row_index, index
                if seen[major, minor] and abs(values[major, minor] - value) > 1e-12 * abs(value):
                    return CONTRADICTED, line, row_index, index
                seen[major, minor] |= side
                values[major, minor] = value
            elif value != 0:
                if listed == len(others):
                    return NOT_DIAGONAL, line, row_index, index
                others[listed, 0], others[listed, 1] = row, column
                others[listed, 2], others[listed, 3] = value, line
                listed += 1
        place = start + 1

    if not free_form and short_width < narrowest and 10 <= narrowest <= widest <= narrowest + 1:
        return CUT_SHORT, short_line, 0, 0
    if dense:
        _mirror(values, lower)
    return DONE, line, listed, 0
