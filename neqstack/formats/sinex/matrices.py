"""Read the three matrix blocks, and check that they are whole."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError, counted
from neqstack.formats.sinex import elements
from neqstack.formats.sinex.blocks import COPY_AGAIN, Block
from neqstack.formats.sinex.content import Matrix, Vector
from neqstack.formats.sinex.vectors import Numbered, indices_in
from neqstack.normals.memory import available, size_text

LEAST_SPARSE = 2000  # parameters; a smaller matrix takes at most 32 MB in full
_SPARSE_SHARE = 0.1  # of the triangle; more would take more memory as a list than in full
_VALUE_BYTES = 26  # in a full line

_CORRECT = "Correct the line, or copy the file again."
_FAULTS = {
    elements.MALFORMED: "the line is cut short, or holds something other than two indices and one "
    "to three finite numbers. " + _CORRECT,
    elements.OUT_OF_RANGE: "the element ({0}, {1}) is out of range: none of the {2} has one of "
    "these indices. " + _CORRECT,
    elements.REPEATED: "the element ({0}, {1}) is given a second time. " + _CORRECT,
    elements.CONTRADICTED: "the element ({0}, {1}) contradicts its mirror image ({1}, {0}). "
    "Give only the triangle that the title names.",
    elements.CUT_SHORT: "the last value of the line is cut short. " + COPY_AGAIN,
}


def read_matrix(block: Block, numbered: Numbered | None, rows_title: str) -> Matrix | None:
    """Read MATRIX_ESTIMATE or NORMAL_EQUATION_MATRIX, on the rows of the block `rows_title`."""
    if numbered is None:
        _refuse_orphan(block, rows_title)
        return None
    vector = numbered.vector
    matrix, given = _read(block, numbered.indices)
    # A parameter that is held fixed, or is not observed, may go without a diagonal element.
    if block.title == "SOLUTION/NORMAL_EQUATION_MATRIX":
        missing = ~given & ((vector.value != 0) | _after_last(given))
    else:
        missing = ~given & ((vector.sigma != 0) | (_after_last(given) & (matrix.form == "INFO")))
    if not given.any():
        missing = ~given
    return replace(matrix, defect=_incomplete(block, vector, missing))


def read_apriori_matrix(
    block: Block, apriori: Numbered | None, estimate: Numbered | None, notices: list[str]
) -> Matrix | None:
    """Read MATRIX_APRIORI, on the rows of APRIORI.

    Its indices may be those of APRIORI or of ESTIMATE. Where the two blocks are numbered
    differently, the indices in use decide, and then the a priori sigmas.
    """
    if apriori is None:
        _refuse_orphan(block, "SOLUTION/APRIORI")
        return None
    vector = apriori.vector
    numberings = [apriori.indices]
    if estimate is not None:
        other = indices_in(estimate, vector)
        if not np.array_equal(other, apriori.indices):
            numberings.append(other)

    readings, errors = [], []
    for indices in numberings:
        try:
            readings.append(_read(block, indices))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    fitting = [reading for reading in readings if _fits_sigmas(reading[0], vector.sigma)]
    (matrix, given), *rivals = fitting or readings
    if not given.any() and not _has_values(matrix.values):
        return None
    if rivals and _differ(matrix.values, rivals[0][0].values):
        defect = (
            f"{block.source.at(block.line)}: APRIORI and ESTIMATE number their parameters "
            f"differently, and nothing shows to which of them {block.title} refers. "
            "Number both blocks alike."
        )
        return replace(matrix, defect=defect)
    if left_out := int(np.sum(_after_last(given) & (vector.sigma > 0))):
        notices.append(
            f"{block.source.at(block.line)}: {block.title} stops short of "
            f"{counted(left_out, 'parameter')} with an a priori sigma. Check that it is whole."
        )
    return matrix


def _read(block: Block, indices: Ints) -> tuple[Matrix, Mask]:
    """The matrix whose rows have these indices, and which of its diagonal elements are printed."""
    form = _form(block)
    size = len(indices)
    rows = np.full(indices.max() + 1, -1)
    rows[indices] = np.arange(size)
    rows[0] = -1

    # A full matrix gives up the first pass within a few lines.
    room = int(_SPARSE_SHARE * size**2 / 2)
    is_sparse = size >= LEAST_SPARSE and len(block.body) < _VALUE_BYTES * room
    others = np.empty((min(room, len(block.body) // 2) if is_sparse else 0, 4))
    for height in (1, size):
        if height >= LEAST_SPARSE and (needed := 9 * size**2) > (left := available()):
            raise InputError(
                f"{block.source.at(block.line)}: the matrix has {size:,} parameters, which take "
                f"{size_text(needed)}, and {size_text(left)} are available. Split the solution."
            )
        values, seen = np.zeros((height, size)), np.zeros((height, size), np.uint8)
        lines = np.zeros(size, np.int64)
        outcome, line, row, column = elements.read_elements(
            block.body, rows, "U" not in block.options, values, seen, lines, others
        )
        if outcome != elements.NOT_DIAGONAL:
            break
    if outcome == elements.DONE and height == 1:
        values = values[0]
        if row:
            values, (outcome, line, row, column) = _sparse(values, others[:row], indices)
    if outcome != elements.DONE:
        fault = _FAULTS[outcome].format(row, column, counted(size, "parameter"))
        raise InputError(f"{block.source.at(block.line + line)}: in {block.title}, {fault}")

    if form != "INFO":
        for row in np.flatnonzero(_diagonal(values) < 0)[:1]:
            raise InputError(
                f"{block.source.at(block.line + lines[row])}: the variance of parameter "
                f"{indices[row]} is negative, so the covariance is not positive definite. "
                f"{_CORRECT}"
            )
    if form == "CORR":
        form, values = "COVA", _covariance(block, values)
    return Matrix(form, values, block.line), lines > 0


def _sparse(diagonal: Floats, others: Floats, indices: Ints) -> tuple[csr_array, tuple[int, ...]]:
    """The matrix with these further elements, and the first fault among them as the kernel's."""
    row, column, line = (others[:, each].astype(np.int64) for each in (0, 1, 3))
    value, size = others[:, 2], len(diagonal)
    key = np.maximum(row, column) * size + np.minimum(row, column)
    _, first, pair = np.unique(key, return_index=True, return_inverse=True)
    repeated = np.ones(len(key), dtype=bool)
    repeated[np.unique(row * size + column, return_index=True)[1]] = False
    contradicted = np.abs(value[first][pair] - value) > 1e-12 * np.abs(value)
    fault: tuple[int, ...] = (elements.DONE, 0, 0, 0)
    for at in np.flatnonzero(repeated | contradicted)[:1]:
        outcome = elements.REPEATED if repeated[at] else elements.CONTRADICTED
        fault = outcome, line[at], indices[row[at]], indices[column[at]]
    half = csr_array((value[first], (row[first], column[first])), shape=(size, size))
    return csr_array(half + half.T + diags_array(diagonal)), fault


def _has_values(values: Floats | csr_array) -> bool:
    return bool(values.nnz if isinstance(values, csr_array) else values.any())


def _differ(one: Floats | csr_array, other: Floats | csr_array) -> bool:
    return one.shape != other.shape or _has_values(one != other)


def _form(block: Block) -> str:
    if block.title == "SOLUTION/NORMAL_EQUATION_MATRIX":
        return "INFO"
    forms = [word for word in block.options if word in ("COVA", "CORR", "INFO")]
    if len(forms) != 1:
        raise InputError(
            f"{block.source.at(block.line)}: the title does not say what the matrix holds. "
            "End it with L or U, and one of COVA, CORR and INFO."
        )
    return forms[0]


def _covariance(block: Block, correlations: Floats) -> Floats:
    """Convert CORR, which has the standard deviations on its diagonal."""
    sigma = _diagonal(correlations).copy()
    with np.errstate(over="ignore", invalid="ignore"):
        if correlations.ndim == 1:
            covariance = sigma**2
        elif isinstance(correlations, csr_array):
            unit = correlations - diags_array(sigma) + diags_array(np.ones(len(sigma)))
            covariance = csr_array(diags_array(sigma) @ unit @ diags_array(sigma))
        else:
            np.fill_diagonal(correlations, 1.0)
            covariance = np.multiply(correlations, np.outer(sigma, sigma), out=correlations)
    if not np.isfinite([covariance.min(), covariance.max()]).all():
        raise InputError(
            f"{block.source.at(block.line)}: the values are too large to be sigmas and "
            "correlations. Check that the matrix is CORR."
        )
    return covariance


def _diagonal(values: Floats) -> Floats:
    return values if values.ndim == 1 else values.diagonal()


def _after_last(given: Mask) -> Mask:
    return ~np.logical_or.accumulate(given[::-1])[::-1]


def _incomplete(block: Block, vector: Vector, missing: Mask) -> str:
    if not missing.any():
        return ""
    first = missing.argmax()
    closing = block.line + np.count_nonzero(block.body == ord("\n")) + 1
    return (
        f"{block.source.at(int(closing))}: {block.title} is cut off or incomplete. It has no "
        f"diagonal element for {missing.sum():,} of its {counted(len(missing), 'parameter')}, "
        f"starting with {vector.kind[first]} {vector.code[first]}. Get the whole file."
    )


def _refuse_orphan(block: Block, rows_title: str) -> None:
    if block.rows:
        raise InputError(
            f"{block.source.at(block.line)}: {block.title} comes without {rows_title}, which "
            "names its parameters. Get the whole file."
        )


def _fits_sigmas(matrix: Matrix, sigma: Floats) -> bool:
    """Whether the diagonal agrees with the printed sigmas, but for a variance factor."""
    printed = sigma > 0
    if not printed.any():
        return False
    with np.errstate(all="ignore"):
        ratio = _diagonal(matrix.values)[printed] * sigma[printed] ** (
            -2 if matrix.form == "COVA" else 2
        )
        return bool(0 < ratio.max() <= 1.001 * ratio.min())
