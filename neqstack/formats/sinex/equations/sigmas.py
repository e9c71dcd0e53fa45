"""Normal equations from a file that has no matrix, or only the stations' own blocks of one."""

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, diags_array, tril
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix, Sinex
from neqstack.formats.sinex.equations.constraints import invert_groups
from neqstack.formats.sinex.equations.keys import Keyed, where
from neqstack.formats.sinex.equations.origins import origins_of
from neqstack.formats.sinex.equations.removal import MOST_DENSE
from neqstack.formats.sinex.equations.statistics import (
    Statistics,
)
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify

# SINEX has no field for this, so it is said in FILE/COMMENT.
ONLY_BLOCKS = "MATRIX_ESTIMATE leaves out the covariances between stations."
_LARGEST_BLOCK = 1000  # parameters


def from_sigmas(sinex: Sinex, block: Keyed, statistics: Statistics) -> NormalEquations:
    """Each estimate as an observation of its own."""
    vector = block.vector
    if (lacking := ~(vector.sigma > 0)).any():
        raise InputError(
            f"{where(sinex, vector, np.argmax(lacking))} has no sigma above zero, and the file "
            "has no matrix. It can serve as control, but cannot be stacked."
        )
    notify(
        f"{sinex.source.name}: it has no matrix, so it is weighted by its sigmas alone. Its "
        "correlations are lost, and its constraints stay."
    )
    return _as_observed(
        sinex, block, chained(block, statistics.factor / vector.sigma**2), statistics
    )


def has_only_blocks(sinex: Sinex, block: Keyed, matrix: Matrix) -> bool:
    """Whether the file says so, or has a covariance of small blocks that is too large to fill."""
    if matrix.form != "COVA":
        return False
    if ONLY_BLOCKS in sinex.comments:
        return True
    if len(block.rows) <= MOST_DENSE or not isinstance(matrix.values, csr_array):
        return False
    return bool(np.bincount(connected_components(matrix.values)[1]).max() <= _LARGEST_BLOCK)


def from_blocks(
    sinex: Sinex, block: Keyed, matrix: Matrix, statistics: Statistics
) -> NormalEquations:
    """The estimates of each block as one observation."""
    values = diags_array(matrix.values) if matrix.values.ndim == 1 else matrix.values
    covariance = csr_array(csr_array(values)[block.rows][:, block.rows])
    weight, singular = invert_groups(covariance, connected_components(covariance)[1])
    if (singular := singular | (covariance.diagonal() <= 0)).any():
        raise InputError(
            f"{where(sinex, block.vector, np.argmax(singular))} has a covariance that is not "
            "positive definite. It can serve as control, but cannot be stacked."
        )
    notify(
        f"{sinex.source.name}: it has only each station's own covariance. The correlations "
        "between stations are lost, and its constraints stay."
    )
    lower = tril(coo_array(weight * statistics.factor))
    parts = [
        (lower.row.astype(np.int32), lower.col.astype(np.int32), lower.data),
        triangles.entries(chained(block, np.zeros(len(block.rows)))),
    ]
    return _as_observed(sinex, block, triangles.from_entries(len(block.rows), parts), statistics)


def _as_observed(
    sinex: Sinex, block: Keyed, matrix: csc_array, statistics: Statistics
) -> NormalEquations:
    vector, size = block.vector, len(block.rows)
    observations, eliminated = statistics.counts(size, 0, constrained=True)
    return NormalEquations(
        parameters=block.parameters,
        apriori=vector.value,
        matrix=matrix,
        rhs=np.zeros(size),
        lpl=statistics.vtpv or 0.0,
        observations=observations,
        free=np.zeros(size, dtype=np.uint16),
        given=vector.value,
        eliminated=eliminated,
        origins=origins_of(sinex),
        sites=block.sites,
        has_datum=bool(block.at_station.any()),
        name=sinex.source.name,
    )


def chained(block: Keyed, diagonal: Floats) -> csc_array:
    """A diagonal matrix, with zeros that fill each station's block and tie it to the next."""
    size = len(diagonal)
    rows = np.arange(size, dtype=np.int32)
    parts = [(rows, rows, diagonal)]
    for offset in range(1, min(size, 6)):
        point = block.parameters.point
        tied = rows[:-offset][(point[offset:] == point[:-offset]) | (offset == 1)]
        parts.append((tied + np.int32(offset), tied, np.zeros(len(tied))))
    return triangles.from_entries(size, parts)
