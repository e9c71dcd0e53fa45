"""The matrices of a solution on the rows of its file. Each is computed as it is written."""

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, triu
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats, Ints
from neqstack.datum.estimate import Estimate
from neqstack.formats.sinex.content import Matrix, Strip
from neqstack.formats.sinex.equations import symmetric
from neqstack.formats.sinex.equations.conditions import Conditions
from neqstack.formats.sinex.equations.constraints import invert_groups
from neqstack.formats.sinex.equations.covariance import covariance_of
from neqstack.formats.sinex.equations.removable import Removable
from neqstack.formats.sinex.equations.ties import Ties
from neqstack.formats.sinex.streaming import strips_of, whole_lines
from neqstack.network.kinds import POSITION
from neqstack.normals import triangles
from neqstack.normals.observed import groups_by_size

_SINGULAR = 1e-8  # as the least eigenvalue of a station's correlations


def full_covariance(
    estimate: Estimate, free: Removable, conditions: Conditions, ties: Ties, scale: float
) -> Matrix:
    """MATRIX_ESTIMATE under the stated constraints."""
    # The parameters are counted as they first appear, so the rows above any are a run of them.
    count = np.cumsum(~ties.repeats)
    place = count[ties.first_rows[ties.order]] - 1
    loose = conditions.loose[ties.first_rows]
    covariance = covariance_of(estimate, free, loose, ties.order[~ties.repeats])

    def strip(first: int, last: int) -> Strip:
        own, rows = np.unique(place[first:last], return_inverse=True)
        values = covariance.rows(own, count[last - 1])
        if count[last - 1] < last:
            values = values.take(place[:last], axis=1)[rows]
            values[np.arange(last - first), np.arange(first, last)] += ties.errors[first:last]
        values *= scale
        return Strip(first, values, np.arange(last))

    return Matrix("COVA", scale * (covariance.variances()[place] + ties.errors), strips=strip)


def station_blocks(estimate: Estimate, free: Removable, ties: Ties, scale: float) -> Matrix:
    """MATRIX_ESTIMATE with each station's own block of Q, and the other parameters' variances.

    A block that the datum makes singular gets the small variances that it has in a full matrix.
    """
    point, rows = estimate.parameters.point, np.arange(len(estimate.values))
    at_station = np.isin(point, point[estimate.parameters.of_kind(POSITION)])
    group = np.where(at_station, point, point.max() + 1 + rows)
    small = free.directions.power(2) @ (1 / free.firmness.diagonal())
    matrix = csr_array((len(rows), len(rows)))
    for members in groups_by_size(group, rows):
        size = members.shape[1]
        places = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks, added = estimate.near_cofactors(members), small[members, None] * np.eye(size)
        sigma = np.sqrt(np.diagonal(blocks + added, axis1=1, axis2=2))
        least = np.linalg.eigvalsh(blocks / sigma[:, None] / sigma[:, :, None])[:, 0]
        blocks = blocks + added * (least < _SINGULAR)[:, None, None]
        matrix = matrix + csr_array((blocks.ravel(), places), shape=matrix.shape)
    placed = csr_array(matrix)[ties.order][:, ties.order] + diags_array(ties.errors)
    return Matrix("COVA", csr_array(scale * placed))


def apriori_matrix(
    weight: csr_array, conditions: Conditions, ties: Ties, scale: float
) -> Matrix | None:
    """MATRIX_APRIORI: a sparse matrix, less a term of low rank for the conditions."""
    if not (weight.nnz or conditions.loose.any() or ties.repeats.any()):
        return None
    source = ties.first_rows[ties.order]
    inverse = invert_groups(weight, connected_components(weight, directed=False)[1])[0]
    variance, left, right = conditions.factors()
    own = csr_array(ties.placing @ inverse @ ties.placing.T + diags_array(variance))
    own, left, right = csr_array(own[source][:, source]), left[source], right[source]
    diagonal = scale * (own.diagonal() - left.multiply(right).sum(axis=1) + ties.errors)
    if not left.nnz and own.count_nonzero() == np.count_nonzero(own.diagonal()):
        return Matrix("COVA", diagonal)
    by_condition = csc_array(right)

    def strip(first: int, last: int) -> Strip:
        near, far = own[first:last], left[first:last]
        reached = by_condition[:, np.unique(far.indices)].indices
        columns = whole_lines(np.concatenate([near.indices, reached]), first, last)
        values = near[:, columns].toarray() - symmetric.product(far, right[columns])
        rows = np.arange(first, last)
        values[rows - first, np.searchsorted(columns, rows)] += ties.errors[first:last]
        return Strip(first, scale * values, columns)

    return Matrix("COVA", diagonal, strips=strip)


def normal_matrix(matrix: csc_array, ties: Ties) -> Matrix:
    """N, with zeros for the repeats."""
    if triangles.is_full(matrix):
        diagonal = triangles.diagonal_of(matrix)
        return placed(symmetric.of_triangle(matrix), diagonal, ties.first_rows, len(ties.order))
    whole = csr_array(ties.placing @ (matrix + triu(matrix.T, 1)) @ ties.placing.T)
    return Matrix("INFO", whole.diagonal(), strips=strips_of(whole))


def placed(gather: symmetric.Gather, diagonal: Floats, rows: Ints, size: int) -> Matrix:
    """Weights whose row i stands in rows[i] of the file, and zeros in its other rows."""
    source, absent = np.zeros(size, dtype=np.int64), np.ones(size, dtype=bool)
    source[rows], absent[rows] = np.arange(len(rows)), False

    def strip(first: int, last: int) -> Strip:
        values = gather(source[first:last], source[:last])
        values[absent[first:last]] = values[:, absent[:last]] = 0.0
        return Strip(first, values, np.arange(last))

    return Matrix("INFO", np.where(absent, 0.0, diagonal[source]), strips=strip)
