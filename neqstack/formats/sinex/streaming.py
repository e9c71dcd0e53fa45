"""Write a matrix strip by strip, on all cores, with only a few strips in memory."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from threading import Lock
from typing import BinaryIO

import numpy as np
from scipy.sparse import csr_array, issparse

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Strip, Strips
from neqstack.formats.sinex.triangle import Printer
from neqstack.linalg.parallel import blas_threads, thread_count, threads

STRIP_ROWS = 240  # enough for a matrix product at its full rate
_MOST_THREADS = 8  # the file takes no more
_PARALLEL = 1200  # rows; a smaller matrix is printed in milliseconds


def strips_of(values: Floats | csr_array) -> Strips:
    """Those of a matrix in any of the forms that `Matrix` holds."""
    return partial(
        _sparse if issparse(values) else _diagonal if values.ndim == 1 else _full, values
    )


def whole_lines(columns: Ints, first: int, last: int) -> Ints:
    """The columns of the lines of three that hold these, or the diagonal of these rows."""
    wanted = np.zeros(-(-last // 3), dtype=bool)
    wanted[columns[columns < last] // 3] = wanted[first // 3 :] = True
    return np.flatnonzero(wanted.repeat(3)[:last])


def write_triangle(file: BinaryIO, title: str, strips: Strips, indices: Ints) -> None:
    """Write the lines of a block. `indices` number the rows, ascending.

    A strip's length is known before it is printed. So each thread writes its text to its place in
    the file while that is still in its cache.
    """
    printer, lock, size = Printer(indices), Lock(), len(indices)

    def compute(first: int) -> tuple[Strip, int]:
        with threads(1), np.errstate(all="ignore"):
            strip = strips(first, min(first + STRIP_ROWS, size))
        if not np.isfinite(strip.values).all():
            raise InputError(f"{title} holds a value that is not finite. Check the solution.")
        return strip, printer.length(strip)

    def write(strip: Strip, place: int) -> None:
        for text in printer.lines(strip):
            with lock:
                file.seek(place)
                place += file.write(text)

    count = min(thread_count(), _MOST_THREADS) if size >= _PARALLEL else 1
    with blas_threads(1):
        file.seek(_run(compute, write, range(0, size, STRIP_ROWS), file.tell(), count))


def _run(
    compute: Callable[[int], tuple[Strip, int]],
    write: Callable[[Strip, int], None],
    firsts: range,
    place: int,
    count: int,
) -> int:
    """Compute and write all strips on `count` threads. Gives the place after the last."""
    if count == 1:
        for strip, length in map(compute, firsts):
            write(strip, place)
            place += length
        return place
    with ThreadPoolExecutor(count) as pool:
        computing = deque(pool.submit(compute, first) for first in firsts[:count])
        writing: deque[Future[None]] = deque()
        for turn in range(count, len(firsts) + count):
            strip, length = computing.popleft().result()
            writing.append(pool.submit(write, strip, place))
            place += length
            if len(writing) > count:
                writing.popleft().result()
            if turn < len(firsts):
                computing.append(pool.submit(compute, firsts[turn]))
        for each in writing:
            each.result()
    return place


def _full(values: Floats, first: int, last: int) -> Strip:
    return Strip(first, np.ascontiguousarray(values[first:last, :last]), np.arange(last))


def _diagonal(values: Floats, first: int, last: int) -> Strip:
    return Strip(first, values[first:last, None], None)


def _sparse(values: csr_array, first: int, last: int) -> Strip:
    rows = values[first:last]
    columns = whole_lines(rows.indices, first, last)
    return Strip(first, rows[:, columns].toarray(), columns)
