"""The a priori constraints that a file states, as weights."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix, Sinex, Vector
from neqstack.formats.sinex.equations import dense
from neqstack.formats.sinex.equations.conditions import Conditions
from neqstack.formats.sinex.equations.keys import label, matching_rows, pick
from neqstack.formats.sinex.equations.statistics import written_by
from neqstack.normals.observed import groups_by_size

MATRIX_ROUNDING = 5e-14  # relative, of fourteen digits
_SIGMA_ROUNDING = 1e-5  # relative, of a variance whose sigma has six


@dataclass(frozen=True, eq=False)
class Constraints:
    """Weights that pull n parameters towards their a priori values."""

    values: Floats  # NaN where none is given
    weight: csr_array  # both triangles, on the scale of a priori weights
    variance: Floats  # the diagonal of the covariance that was inverted; zero for INFO
    rounding: float  # relative, of what was printed
    group: Ints  # parameters that the weights tie together share a number
    singular: Mask  # constrained by a covariance that has no inverse; without weight here

    @property
    def acting(self) -> Mask:
        """The constrained parameters."""
        return np.asarray(self.weight.diagonal() > 0) | self.singular

    def on(self, chosen: Mask) -> csr_array:
        """The weights of some whole groups."""
        if chosen[self.acting].all():
            return self.weight
        return csr_array(diags_array(chosen.astype(float)) @ self.weight)

    def whole_groups(self, chosen: Mask) -> Mask:
        """The chosen parameters, and all that are tied to them."""
        return np.isin(self.group, self.group[chosen])


def constraints_of(
    sinex: Sinex, vector: Vector, factor: float, stated: Conditions | None = None
) -> Constraints:
    """Those on the rows of `vector`: MATRIX_APRIORI, or else the sigmas of APRIORI.

    Where a file of ours states its conditions, these serve: they have more digits.
    """
    size, apriori, matrix = len(vector.kind), sinex.apriori, sinex.apriori_matrix
    rows = np.full(size, -1) if apriori is None else matching_rows(vector, apriori)
    values = pick([] if apriori is None else apriori.value, rows, np.nan)
    if stated is not None:
        rows = np.where(stated.loose > 0, -1, rows)
    if matrix is None:
        sigma = np.nan_to_num(pick([] if apriori is None else apriori.sigma, rows, 0.0)).clip(0)
        # Bernese leaves the variance factor out of this one column.
        scaled = sigma**2 * (factor if written_by(sinex, "bernese") else 1.0)
        printed, form, rounding = csr_array(diags_array(scaled)), "COVA", _SIGMA_ROUNDING
    else:
        printed, form = _on_rows(whole(matrix).values, rows), matrix.form
        rounding = rounding_of(matrix)
        if (negative := printed.diagonal() < 0).any():
            raise InputError(
                f"{sinex.source.at(matrix.line)}: the a priori matrix is not positive definite, "
                f"at {label(vector, np.argmax(negative))}."
            )
    group = connected_components(printed, connection="strong")[1]
    if form == "INFO":
        nowhere = np.zeros(size, dtype=bool)
        return Constraints(values, printed * factor, np.zeros(size), rounding, group, nowhere)
    weight, singular = invert_groups(printed, group)
    weight, variance = weight * factor, printed.diagonal() / factor
    if stated is not None:
        weight = weight + stated.root @ stated.root.T
        group = connected_components(printed + weight, connection="strong")[1]
    return Constraints(values, weight, variance, rounding, group, singular)


def whole(matrix: Matrix) -> Matrix:
    """Refuse a matrix that is cut off."""
    if matrix.defect:
        raise InputError(matrix.defect)
    return matrix


def rounding_of(matrix: Matrix) -> float:
    """The relative rounding of a matrix, by the digits on its diagonal.

    Values of six digits or fewer were chosen and not computed, and so are exact.
    """
    values = np.abs(dense.diagonal(matrix.values))
    values = values[values > 0]
    mantissa = values / 10 ** np.floor(np.log10(values))
    for digits in range(6, 14):
        if np.allclose(mantissa.round(digits - 1), mantissa, rtol=2e-15, atol=0):
            return MATRIX_ROUNDING if digits == 6 else 5 * 10.0**-digits
    return MATRIX_ROUNDING


def _on_rows(values: Floats, rows: Ints) -> csr_array:
    """The entries of a matrix that are not zero, with row i taken from rows[i], or empty for -1."""
    if values.ndim == 1:
        return csr_array(diags_array(pick(values, rows, 0.0)))
    if isinstance(values, csr_array):
        present = diags_array((rows >= 0).astype(float))
        return csr_array(present @ values[rows.clip(0)][:, rows.clip(0)] @ present)
    place = np.full(len(values), -1, dtype=np.int32)
    place[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    stored = np.flatnonzero(values != 0)
    row, column = (place[each] for each in np.divmod(stored, len(values)))
    used = (row >= 0) & (column >= 0)
    entries = values.ravel()[stored[used]], (row[used], column[used])
    return csr_array(entries, shape=(len(rows), len(rows)))


def invert_groups(covariance: csr_array, group: Ints) -> tuple[csr_array, Mask]:
    """The inverse on the rows that have a variance, and the groups that have none."""
    singular = np.zeros(len(group), dtype=bool)
    weight = csr_array(covariance.shape)
    for members in groups_by_size(group, np.flatnonzero(covariance.diagonal() > 0)):
        size = members.shape[1]
        row, column = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = covariance[row, column].reshape(-1, size, size)
        definite = _definite(blocks)
        singular[members[~definite]] = True
        inverse = np.zeros_like(blocks)
        inverse[definite] = np.linalg.inv(blocks[definite])
        inverse = (inverse + inverse.transpose(0, 2, 1)) / 2
        weight += csr_array((inverse.ravel(), (row, column)), shape=covariance.shape)
    return weight, singular


def _definite(blocks: Floats) -> Mask:
    try:
        np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(blocks)
        return np.asarray(values[:, 0] > 1e-15 * values[:, -1])
    return np.ones(len(blocks), dtype=bool)
