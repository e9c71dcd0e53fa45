"""From observation equations to normal equations: N = AᵀP·A and b = AᵀP·l."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, for_kernel
from neqstack.jit import kernel
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import Clusters, ObservationEquations
from neqstack.normals.stations import are_differences, assemble_differences


def assemble(equations: ObservationEquations, free: int, given: Floats) -> NormalEquations:
    """Accumulate all clusters. `free` holds the motions that none of them senses."""
    size = len(equations.parameters)
    accumulate = (
        assemble_differences if are_differences(equations.clusters, size) else _assemble_any
    )
    matrix, rhs, lpl = accumulate(equations.clusters, size)
    return NormalEquations(
        parameters=equations.parameters,
        apriori=equations.apriori,
        matrix=matrix,
        rhs=rhs,
        lpl=lpl,
        observations=equations.observations,
        free=np.full(size, free, dtype=np.uint16),
        given=given,
        observed=(equations,),
    )


def reassembled(system: NormalEquations, equations: ObservationEquations) -> NormalEquations:
    """A system of one set of observations, with these in their place. Its defect stays."""
    new = assemble(equations, 0, system.given)
    same = ("free", "origins", "sites", "linearisation", "name")
    return replace(new, **{name: getattr(system, name) for name in same})


def _assemble_any(batches: Sequence[Clusters], parameters: int) -> tuple[csc_array, Floats, float]:
    """N, b and lᵀPl for any design, entry by entry."""
    rhs, lpl, parts = np.zeros(parameters), 0.0, []
    for clusters in batches:
        count, width = clusters.columns.shape
        total = count * width * (width + 1) // 2
        part = np.empty(total, np.int32), np.empty(total, np.int32), np.empty(total)
        lpl += _accumulate(
            for_kernel(clusters.columns, np.int32),
            for_kernel(clusters.design),
            for_kernel(clusters.weight),
            for_kernel(clusters.misclosure),
            *part,
            rhs,
        )
        parts.append(part)
    return triangles.from_entries(parameters, parts), rhs, lpl


@kernel
def _accumulate(
    parameters: Ints,
    design: Floats,
    weight: Floats,
    misclosure: Floats,
    rows: Ints,
    columns: Ints,
    values: Floats,
    rhs: Floats,
) -> float:
    """Write one triangle of each cluster's AᵀP·A, add to b, and return lᵀPl."""
    _, size, width = design.shape
    weighted = np.empty(size)  # one column of P·A
    lpl, entry = 0.0, 0
    for cluster in range(len(parameters)):
        own = cluster if len(design) > 1 else 0
        for i in range(size):
            for j in range(size):
                lpl += misclosure[cluster, i] * weight[cluster, i, j] * misclosure[cluster, j]
        for column in range(width):
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += weight[cluster, i, j] * design[own, j, column]
                weighted[i] = total
                rhs[parameters[cluster, column]] += total * misclosure[cluster, i]
            for row in range(column, width):
                total = 0.0
                for i in range(size):
                    total += design[own, i, row] * weighted[i]
                rows[entry] = parameters[cluster, row]
                columns[entry] = parameters[cluster, column]
                values[entry] = total
                entry += 1
    return lpl
