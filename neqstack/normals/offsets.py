"""Known offsets of positions: x = y + δ, where δ has a covariance Σ.

Observations get the misclosure l − A·δ, and each cluster the covariance C + A·Σ·Aᵀ. A solution's
covariance gains Σ = G·Gᵀ too, which for N is an update of low rank, and holds where N is singular:
N becomes N − N·G·(I + GᵀN·G)⁻¹·GᵀN, and b and lᵀPl likewise.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints
from neqstack.network.post_seismic import Offsets
from neqstack.normals import triangles
from neqstack.normals.assemble import reassembled
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import Clusters

_NONE = 1e-12  # of a position's largest variance; a smaller one is rounding


def spread(size: int, columns: Ints, offsets: Offsets) -> Floats:
    """δ on all parameters, from the (s, 3) columns of the positions that have one."""
    shift = np.zeros(size)
    shift[columns] = offsets.value
    return shift


def observed_less(system: NormalEquations, columns: Ints, offsets: Offsets) -> NormalEquations:
    """The equations for y, of a system that is assembled from one set of observations."""
    (equations,), size = system.observed, len(system.parameters)
    shift, place = spread(size, columns, offsets), np.full(size, -1)
    place[columns.ravel()] = np.arange(columns.size)

    def less(clusters: Clusters) -> Clusters:
        rows = np.flatnonzero((place[clusters.columns] >= 0).any(axis=1))
        if not len(rows):
            return clusters
        station, axis = np.divmod(place[clusters.columns[rows]], 3)
        same = (station[:, :, None] == station[:, None]) & (station >= 0)[:, None]
        blocks = same * offsets.covariance[station[:, :, None], axis[:, :, None], axis[:, None]]
        design = clusters.design[rows] if len(clusters.design) > 1 else clusters.design
        covariance = clusters.covariance.copy()
        covariance[rows] += design @ blocks @ design.transpose(0, 2, 1)
        misclosure = clusters.misclosure - clusters.apply(shift)
        return replace(clusters, misclosure=misclosure, covariance=covariance)

    return reassembled(system, replace(equations, clusters=tuple(map(less, equations.clusters))))


def solved_less(system: NormalEquations, columns: Ints, offsets: Offsets) -> NormalEquations:
    """The equations for y, of a solution. Its a priori values stay, as its defect is about them."""
    shift = spread(len(system.parameters), columns, offsets)
    moved = system.moved(system.apriori + shift)
    system = replace(moved, apriori=system.apriori, given=system.given - shift)
    sizes, axes = np.linalg.eigh(offsets.covariance)
    station, which = np.nonzero(sizes > _NONE * sizes[:, -1:].clip(0))
    if not len(station):
        return system
    root = np.zeros((len(shift), len(station)))
    root[columns[station], np.arange(len(station))[:, None]] = (
        axes[station, :, which] * np.sqrt(sizes[station, which])[:, None]
    )
    forces = _product(system.matrix, root)
    lower = np.linalg.cholesky(np.eye(len(station)) + root.T @ forces)
    root, forces = (solve_triangular(lower, each.T, lower=True).T for each in (root, forces))

    def through(rhs: Floats) -> Floats:
        return np.asarray(rhs - forces @ (root.T @ rhs))

    return replace(
        system,
        matrix=_downdated(system.matrix, forces),
        rhs=through(system.rhs),
        lpl=system.lpl - float(np.sum((root.T @ system.rhs) ** 2)),
        overlap=system.overlap and system.overlap.through(through),
    )


def _product(matrix: csc_array, root: Floats) -> Floats:
    if not triangles.is_full(matrix):
        return triangles.multiply(matrix, root)
    rows = np.flatnonzero(root.any(axis=1))
    return np.asarray(triangles.to_dense(matrix)[rows].T @ root[rows])


def _downdated(matrix: csc_array, forces: Floats) -> csc_array:
    """N − F·Fᵀ. A sparse N fills only among the neighbours of each position."""
    if triangles.is_full(matrix):
        taken = triangles.from_dense(forces @ forces.T)
        return triangles.with_values(matrix, matrix.data - taken.data)
    sparse = csc_array(forces)
    rows, columns, values = triangles.entries(csc_array(sparse @ sparse.T))
    lower = rows >= columns
    change = rows[lower].astype(np.int32), columns[lower], -values[lower]
    return triangles.from_entries(len(forces), [triangles.entries(matrix), change])
