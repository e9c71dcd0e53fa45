"""The kernels that print strips of a lower triangle."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from neqstack.arrays import Floats, Ints, for_kernel
from neqstack.formats.sinex.blocks import Bytes
from neqstack.formats.sinex.content import Strip
from neqstack.jit import kernel, subroutine
from neqstack.linalg.pointers import Pointer, at

_FEED, _BLANK, _PLUS, _MINUS, _ZERO, _LETTER = b"\n +-0E"
_INDEX, _VALUE = 6, 22  # the widths of fields, with the blank before each
_BUFFER_BYTES = 1 << 19  # within the cache, from which the system copies it
_POWERS = np.array([float(f"1e{power}") for power in range(309)])
# Text is put together in words of eight bytes, whose lowest comes first.
_ZEROS = int.from_bytes(b"00000000", "little")
_START = int.from_bytes(b"  \0.", "little")
_END = int.from_bytes(b"\0\0E+00", "little")
_END_OF_ZERO = int.from_bytes(b"00E+00", "little")


class Printer:
    """Prints the strips of one matrix, whose rows have these ascending indices."""

    def __init__(self, indices: Ints) -> None:
        self._indices = for_kernel(indices, np.int64)
        fields = "".join(f"{index:{_INDEX}}  " for index in indices.tolist())
        self._fields = np.frombuffer(fields.encode(), "<u8").copy()

    def length(self, strip: Strip) -> int:
        """The bytes of its text."""
        return _measure(*self._arguments(strip))

    def lines(self, strip: Strip) -> Iterator[memoryview]:
        """Its text in pieces, each valid until the next."""
        arguments, row = self._arguments(strip), 0
        longest_row = strip.values.shape[1] * (2 * _INDEX + _VALUE + 1)
        text = np.empty(_BUFFER_BYTES + longest_row + 8, np.uint8)  # a word may reach past a field
        words, top = np.empty((3, len(arguments[1])), np.int64), int(strip.first)
        while row < len(strip.values):
            row, length = _print_rows(*arguments, self._fields, top, row, words, text)
            yield text[:length].data

    def _arguments(self, strip: Strip) -> tuple[Floats, Ints, Ints, Ints]:
        """The values, the columns, each row's span among those, and the indices."""
        rows = strip.first + np.arange(len(strip.values))
        columns = rows if strip.columns is None else for_kernel(strip.columns, np.int64)
        ends = np.searchsorted(columns, rows) + 1
        spans = np.column_stack([(ends - 1) * (strip.columns is None), ends])
        return for_kernel(strip.values), columns, spans, self._indices


@intrinsic
def _put_word(_context: Any, text: Any, place: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.gep(arguments[0], [arguments[1]])
        builder.store(arguments[2], builder.bitcast(address, arguments[2].type.as_pointer()), 1)

    return types.void(text, types.intp, word), generate


@intrinsic
def _bits_of(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


_put: Any = _put_word  # (text, place, word) stores all bytes of a word, aligned or not
_bits: Any = _bits_of


@subroutine
def _rounded(size: float, power: int) -> int:
    """The whole number nearest to size × 10^power."""
    if power < 0:
        return int(np.rint(size / _POWERS[-power]))
    return int(np.rint(size * _POWERS[power])) if power < len(_POWERS) else 0


@subroutine
def _eight_digits(number: int) -> int:
    """Its text. Halves, quarters and eighths of the word are divided all at once."""
    high = number * 109951163 >> 40  # // 10,000
    word = high | number - high * 10_000 << 32
    high = word * 10486 >> 20 & 0x7F_0000_007F  # // 100
    word = high | word - high * 100 << 16
    high = word * 103 >> 10 & 0xF_000F_000F_000F  # // 10
    return (high | word - high * 10 << 8) + _ZEROS


@subroutine
def _words(digits: float, exponent: int, negative: bool) -> tuple[int, int, int]:
    """The 22 bytes of a field, from fifteen digits and an exponent of two."""
    leading = int((digits + 0.5) * 1e-8)
    high, low = _eight_digits(leading), _eight_digits(int(digits) - leading * 10**8)
    tens = abs(exponent) * 103 >> 10
    power = (exponent < 0) * (_MINUS - _PLUS) | tens << 8 | abs(exponent) - 10 * tens << 16
    return (
        _START + (negative * (_MINUS - _BLANK) << 8) | (high & 0xFF00) << 8 | high >> 16 << 32,
        high >> 48 | low << 16,
        _END + (power << 24) | low >> 48,
    )


@subroutine
def _spell(values: Pointer, count: int, first: Pointer, second: Pointer, third: Pointer) -> None:
    """The words of ordinary values; of others, a third of zero. This loop vectorises."""
    for each in range(count):
        size = abs(values[each])
        # The binary exponent times log10(2) is the decimal one, or one less.
        exponent = min(max(((_bits(size) >> 52) - 1023) * 78913 >> 18, -99), 13)
        scaled, less = size * at(_POWERS, 14)[-exponent], size * at(_POWERS, 13)[-exponent]
        over = scaled >= 1e15
        digits = min(np.rint(less if over else scaled), 1e15)
        first[each], second[each], last = _words(digits, exponent + over, values[each] < 0)
        third[each] = last if (digits > 1e14) & (digits < 1e15) else (size == 0) * _END_OF_ZERO


@subroutine
def _print_any(text: Pointer, place: int, value: float) -> None:
    """Print 15 significant digits, or 14 where the exponent takes three places."""
    size = abs(value) if abs(value) > 1e-290 else 0.0  # below this the powers run out
    exponent = math.floor(math.log10(size)) if size else 0
    digits = _rounded(size, 14 - exponent)
    if 0 < digits <= 10**14:  # just below a power of ten, the logarithm rounds up
        exponent -= 1
        digits = _rounded(size, 14 - exponent)
    if digits >= 10**15:
        exponent += 1
        digits = _rounded(size, 14 - exponent)
    long = abs(exponent) > 99
    words = _words(float(min(digits + 5 * long, 10**15 - 1)), abs(exponent) % 100, value < 0)
    for each in range(3):
        _put(text, place + 8 * each, words[each])
    text[place + 19] = _ZERO + abs(exponent) // 100
    text[place + 18 - long] = _LETTER
    text[place + 19 - long] = _MINUS if exponent < 0 else _PLUS


@subroutine
def _line(
    elements: Pointer, columns: Pointer, indices: Pointer, first: int, end: int
) -> tuple[int, bool]:
    """How many values from `first` share a line, and whether that is printed.

    The diagonal is printed even if zero, since it shows that the matrix is whole.
    """
    index = indices[columns[first]]
    if first + 3 < end and indices[columns[first + 2]] == index + 2:
        return 3, elements[first] != 0 or elements[first + 1] != 0 or elements[first + 2] != 0
    count, wanted = 0, False
    while count < min(3, end - first) and indices[columns[first + count]] == index + count:
        wanted |= elements[first + count] != 0
        count += 1
    return count, wanted or first + count == end


@kernel
def _measure(values: Floats, columns: Ints, spans: Ints, indices: Ints) -> int:
    length = 0
    for row in range(len(values)):
        first, end = spans[row, 0], spans[row, 1]
        elements = at(values, row * values.shape[1] - first)
        while first < end:
            count, wanted = _line(elements, at(columns, 0), at(indices, 0), first, end)
            if wanted:
                length += 2 * _INDEX + count * _VALUE + 1
            first += count
    return length


@kernel
def _print_rows(
    values: Floats,
    columns: Ints,
    spans: Ints,
    indices: Ints,
    fields: Ints,
    top: int,
    row: int,
    words: Ints,
    buffer: Bytes,
) -> tuple[int, int]:
    """Print from `row` until the buffer is full. Gives the next row, and the bytes used."""
    place, text, column_at, field_at = 0, at(buffer, 0), at(columns, 0), at(fields, 0)
    one, two, three = at(words, 0), at(words, len(columns)), at(words, 2 * len(columns))
    while row < len(values) and place < _BUFFER_BYTES:
        first, end, own = spans[row, 0], spans[row, 1], fields[top + row]
        elements = at(values, row * values.shape[1] - first)
        _spell(at(elements, first), end - first, at(one, first), at(two, first), at(three, first))
        while first < end:
            count, wanted = _line(elements, column_at, at(indices, 0), first, end)
            if wanted:
                _put(text, place, own)
                _put(text, place + _INDEX, field_at[column_at[first]])
                place += 2 * _INDEX
                for column in range(first, first + count):
                    _put(text, place, one[column])
                    _put(text, place + 8, two[column])
                    _put(text, place + 16, three[column])
                    if not three[column]:
                        _print_any(text, place, elements[column])
                    place += _VALUE
                text[place] = _FEED
                place += 1
            first += count
        row += 1
    return row, place
