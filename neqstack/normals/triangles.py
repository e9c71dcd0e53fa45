"""Symmetric sparse matrices, held as lower triangles in compressed columns.

Every diagonal entry is stored, and so is a zero that stands where an observation ties two
parameters. The selected inverse is computed on this pattern, so it holds all that tests need.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask, for_kernel
from neqstack.errors import InputError
from neqstack.jit import kernel, subroutine
from neqstack.linalg.pointers import at, prefetch

Entries = tuple[Ints, Ints, Floats]  # rows, columns and values, from either triangle
MOST_ENTRIES = 2**31 - 1
_LONG = 8  # entries of a full column, from which vector instructions pay
_AHEAD = 16  # steps of a loop that last about as long as a miss of the cache


def from_entries(size: int, parts: Sequence[Entries]) -> csc_array:
    """Sum entries into a lower triangle."""
    total = size + sum(len(values) for _, _, values in parts)
    require_32_bits(total)
    diagonal = np.arange(size, dtype=np.int32)
    parts = [(diagonal, diagonal, np.zeros(size)), *parts]
    starts = np.zeros(size + 1, dtype=np.int32)
    for rows, columns, _ in parts:
        _count(rows, columns, starts[1:])
    np.cumsum(starts, out=starts)
    cursor, indices, data = starts[:-1].copy(), np.empty(total, np.int32), np.empty(total)
    for rows, columns, values in parts:
        _distribute(rows, columns, values, cursor, indices, data)
    stored = _merge(starts, indices, data)
    matrix = csc_array((data[:stored].copy(), indices[:stored].copy(), starts), shape=(size, size))
    matrix.sort_indices()
    return matrix


def require_32_bits(total: int) -> None:
    """Refuse more entries than 32 bits can number."""
    if total > MOST_ENTRIES:
        raise InputError(
            f"The normal matrix takes {total:,} entries, and the limit is {MOST_ENTRIES:,}. "
            "Build the network as several subnetworks, with --eliminate."
        )


def entries(matrix: csc_array, place: Ints | None = None) -> Entries:
    """A matrix's entries, with row and column i moved to place[i]."""
    counts = np.diff(matrix.indptr)
    if place is None:
        columns = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        return matrix.indices, columns, matrix.data
    place = place.astype(np.int32, copy=False)
    return place[matrix.indices], np.repeat(place, counts), matrix.data


def with_values(matrix: csc_array, values: Floats) -> csc_array:
    """Other values on the same pattern."""
    return csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def diagonal_of(matrix: csc_array) -> Floats:
    """The first entry of each column."""
    return np.asarray(matrix.data.take(matrix.indptr[:-1]))


def is_full(matrix: csc_array) -> bool:
    """Whether the whole triangle is stored."""
    size = matrix.shape[0]
    return bool(matrix.nnz == size * (size + 1) // 2)


def full_pattern(size: int) -> tuple[Ints, Ints]:
    """The rows of a whole triangle, and where each column starts."""
    starts = np.concatenate([[0], np.cumsum(np.arange(size, 0, -1))]).astype(np.int32)
    indices = np.empty(starts[-1], np.int32)
    _number_rows(starts, indices)
    return indices, starts


def from_packed(values: Floats, size: int) -> csc_array:
    """A whole triangle from its values, column after column."""
    return csc_array((values, *full_pattern(size)), shape=(size, size))


def from_dense(dense: Floats) -> csc_array:
    """The whole lower triangle of a symmetric array."""
    values = np.empty(len(dense) * (len(dense) + 1) // 2)
    _pack(for_kernel(dense), values)
    return from_packed(values, len(dense))


def plus(matrix: csc_array, other: csc_array) -> csc_array:
    """The sum of a large matrix and a small one. A full pattern is shared, and not built anew."""
    if not is_full(matrix):
        return from_entries(matrix.shape[0], [entries(matrix), entries(other)])
    values, (rows, columns, added) = matrix.data.copy(), entries(other)
    values[matrix.indptr[columns] - columns + rows] += added
    return with_values(matrix, values)


def add_products(matrix: csc_array, left: Floats, right: Floats) -> None:
    """Add left·rightᵀ, which is symmetric, on the pattern and in place. Both are (n, k)."""
    if is_full(matrix):
        _add_to_full(matrix.indptr, for_kernel(left.T), for_kernel(right), matrix.data)
    else:
        _add_products(
            matrix.indptr, matrix.indices, for_kernel(left), for_kernel(right), matrix.data
        )


def to_dense(matrix: csc_array) -> Floats:
    """Both triangles as an array."""
    dense = (np.empty if is_full(matrix) else np.zeros)(matrix.shape)
    _unpack(matrix.indptr, matrix.indices, matrix.data, dense)
    return dense


def multiply(matrix: csc_array, vectors: Floats) -> Floats:
    """The symmetric matrix times (n,) or (n, k) vectors."""
    rows = for_kernel(vectors.T).reshape(-1, len(vectors))
    products = np.zeros_like(rows)
    _multiply(matrix.indptr, matrix.indices, matrix.data, rows, products)
    return np.asarray(products.T.reshape(vectors.shape))


def chain(piece: Ints) -> csc_array:
    """Zeros on the least pattern that has these pieces."""
    order = np.argsort(piece, kind="stable").astype(np.int32)
    linked = piece[order[1:]] == piece[order[:-1]]
    return from_entries(
        len(piece), [(order[1:][linked], order[:-1][linked], np.zeros(linked.sum()))]
    )


def hold(matrix: csc_array, held: Mask) -> csc_array:
    """Put the identity in the held rows and columns. The pattern stays, and so its analysis."""
    values = matrix.data.copy()
    _hold(matrix.indptr, matrix.indices, for_kernel(held, bool), values)
    return with_values(matrix, values)


def look_up(matrix: csc_array, rows: Ints, columns: Ints) -> Floats:
    """The entries at these places; NaN outside the pattern."""
    found = np.empty(len(rows))
    _look_up(matrix.indptr, matrix.indices, matrix.data, rows, columns, found)
    return found


def blocks_at(matrix: csc_array, columns: Ints) -> Floats:
    """The (m, p, p) entries among each row of (m, p) columns; NaN outside the pattern."""
    blocks = np.empty((*columns.shape, columns.shape[1]))
    columns = for_kernel(columns, np.int32)
    _blocks_at(matrix.indptr, matrix.indices, matrix.data, columns, blocks)
    return blocks


def pieces(matrix: csc_array, point: Ints) -> Ints:
    """Number the disconnected pieces from 0. The parameters of one point are never apart."""
    if is_full(matrix):
        return np.zeros(len(point), dtype=np.int32)
    parent = np.arange(point.max(initial=-1) + 1, dtype=np.int32)
    _join(matrix.indptr, matrix.indices, np.array(point, dtype=np.int32), parent)
    roots = parent == np.arange(len(parent))
    return np.asarray((np.cumsum(roots, dtype=np.int32) - 1)[parent][point])


@kernel
def _multiply(starts: Ints, indices: Ints, data: Floats, vectors: Floats, products: Floats) -> None:
    for column in range(vectors.shape[1]):
        first, last = starts[column], starts[column + 1]
        is_long = last - first == vectors.shape[1] - column and last - first > _LONG
        for which in range(len(vectors)):
            own = vectors[which, column]
            total = data[first] * own
            if is_long:
                below = data[first + 1 : last]
                total += _dot(below, vectors[which, column + 1 :])
                _add_multiple(products[which, column + 1 :], own, below)
            else:
                for entry in range(first + 1, last):
                    total += data[entry] * vectors[which, indices[entry]]
                    products[which, indices[entry]] += data[entry] * own
            products[which, column] += total


@kernel
def _add_products(starts: Ints, indices: Ints, left: Floats, right: Floats, data: Floats) -> None:
    for column in range(len(left)):
        for entry in range(starts[column], starts[column + 1]):
            total = 0.0
            for i in range(left.shape[1]):
                total += left[indices[entry], i] * right[column, i]
            data[entry] += total


@kernel
def _add_to_full(starts: Ints, left: Floats, right: Floats, data: Floats) -> None:
    for column in range(len(right)):
        target = data[starts[column] : starts[column + 1]]
        for i in range(len(left)):
            _add_multiple(target, right[column, i], left[i, column:])


@subroutine
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for entry in range(len(one)):
        total += one[entry] * other[entry]
    return total


@subroutine
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for entry in range(len(target)):
        target[entry] += factor * source[entry]


@subroutine
def _copy(target: Floats, source: Floats) -> None:
    for entry in range(len(target)):
        target[entry] = source[entry]


@kernel
def _hold(starts: Ints, indices: Ints, held: Mask, data: Floats) -> None:
    for column in range(len(held)):
        for entry in range(starts[column], starts[column + 1]):
            if held[column] or held[indices[entry]]:
                data[entry] = indices[entry] == column


@kernel
def _number_rows(starts: Ints, indices: Ints) -> None:
    for column in range(len(starts) - 1):
        rows = indices[starts[column] : starts[column + 1]]
        for entry in range(len(rows)):
            rows[entry] = column + entry


@kernel
def _pack(dense: Floats, data: Floats) -> None:
    first = 0
    for column in range(len(dense)):
        _copy(data[first : first + len(dense) - column], dense[column, column:])
        first += len(dense) - column


@kernel
def _unpack(starts: Ints, indices: Ints, data: Floats, dense: Floats) -> None:
    size = len(dense)
    for column in range(size):
        if starts[column + 1] - starts[column] == size - column:
            _copy(dense[column, column:], data[starts[column] :])
            continue
        for entry in range(starts[column], starts[column + 1]):
            dense[column, indices[entry]] = data[entry]
    for first in range(0, size, 32):  # a strip at a time stays in the cache
        for row in range(first, size):
            for column in range(first, min(first + 32, row)):
                dense[row, column] = dense[column, row]


@kernel
def _count(rows: Ints, columns: Ints, counts: Ints) -> None:
    for entry in range(len(rows)):
        counts[min(rows[entry], columns[entry])] += 1


@kernel
def _distribute(
    rows: Ints, columns: Ints, values: Floats, cursor: Ints, indices: Ints, data: Floats
) -> None:
    for entry in range(len(rows)):
        column = min(rows[entry], columns[entry])
        indices[cursor[column]] = max(rows[entry], columns[entry])
        data[cursor[column]] = values[entry]
        cursor[column] += 1


@kernel
def _merge(starts: Ints, indices: Ints, data: Floats) -> int:
    """Sum each column's repeated rows in place, and return the number of entries left."""
    slot = np.full(len(starts) - 1, -1, dtype=np.int32)
    stored = 0
    for column in range(len(slot)):
        first, last = starts[column], starts[column + 1]
        starts[column] = stored
        for entry in range(first, last):
            row = indices[entry]
            if slot[row] >= starts[column]:
                data[slot[row]] += data[entry]
            else:
                slot[row], indices[stored], data[stored] = stored, row, data[entry]
                stored += 1
    starts[-1] = stored
    return stored


@subroutine
def _search(starts: Ints, indices: Ints, row: int, column: int) -> int:
    """The slot of an entry, or of another in its column if there is none."""
    low, high = np.int64(starts[column]), np.int64(starts[column + 1] - 1)
    while low < high:
        middle = (low + high) >> 1
        if indices[middle] < row:
            low = middle + 1
        else:
            high = middle
    return int(low)


@kernel
def _look_up(
    starts: Ints, indices: Ints, data: Floats, rows: Ints, columns: Ints, found: Floats
) -> None:
    for entry in range(len(rows)):
        row, column = max(rows[entry], columns[entry]), min(rows[entry], columns[entry])
        slot = _search(starts, indices, row, column)
        found[entry] = data[slot] if indices[slot] == row else np.nan


@kernel
def _blocks_at(starts: Ints, indices: Ints, data: Floats, columns: Ints, blocks: Floats) -> None:
    last, width = len(columns) - 1, columns.shape[1]
    for block in range(len(columns)):
        for j in range(width):
            prefetch(at(starts, columns[min(block + _AHEAD, last), j]))
            soon = starts[columns[min(block + _AHEAD // 2, last), j]]
            prefetch(at(indices, soon))
            prefetch(at(data, soon))
            column = columns[block, j]
            slot = starts[column] - 1
            for i in range(width):
                row = columns[block, i]
                if row < column:
                    continue
                slot += 1  # the parameters of a point follow one another, which spares the search
                if slot == starts[column + 1] or indices[slot] != row:
                    slot = _search(starts, indices, row, column)
                value = data[slot] if indices[slot] == row else np.nan
                blocks[block, i, j] = blocks[block, j, i] = value


@subroutine
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _join(starts: Ints, indices: Ints, point: Ints, parent: Ints) -> None:
    """Union-find. A parent is never above its child, so one last pass finds every root."""
    for column in range(len(point)):
        here = _root(parent, point[column])
        for entry in range(starts[column] + 1, starts[column + 1]):
            there = _root(parent, point[indices[entry]])
            parent[max(here, there)] = min(here, there)
            here = min(here, there)
    for node in range(len(parent)):
        parent[node] = parent[parent[node]]
