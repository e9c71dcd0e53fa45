"""Helmert pre-elimination.

With i the inner parameters and j the junction, N becomes N_jj − N_ji·N_ii⁻¹·N_ij, b becomes
b_j − N_ji·N_ii⁻¹·b_i, and lᵀPl loses b_iᵀ·N_ii⁻¹·b_i. This is the solver's own factorisation,
stopped before the junction.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Mask
from neqstack.errors import UnsolvableError
from neqstack.linalg import Analysis, Factor, PivotError, analyse, factorise
from neqstack.network.names import among
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations, Reduction
from neqstack.normals.memory import require_memory
from neqstack.normals.parameters import Parameters
from neqstack.normals.seasons import has_seasons, wave_directions
from neqstack.normals.stack import stack


def reduce(system: NormalEquations, keep: Mask) -> NormalEquations:
    """Eliminate all but the kept parameters, so that they can be recovered after the solution.

    A piece that would vanish keeps a point, on which its datum can act later.
    """
    if system.linearisation is not None:  # absolute observations have a say in the datum
        keep = keep | system.parameters.at(
            system.parameters.points_of(np.abs(system.linearisation.tied).sum(axis=1) > 0)
        )
    keep = keep | _anchors(system, keep)
    if keep.all():
        return system
    factor = factor_of(system, keep)
    return replace(_reduced(system, keep, factor), reductions=(Reduction(system, keep, factor),))


def eliminate(system: NormalEquations, keep: Mask) -> NormalEquations:
    """Eliminate for good. Another input may then hold parameters with the same keys."""
    if keep.all():
        return system
    rest = _reduced(system, keep, factor_of(system, keep))
    return replace(rest, sites=rest.sites and rest.sites.take(among(rest.sites.names, rest.points)))


def without_unobserved(system: NormalEquations) -> NormalEquations:
    """Less the parameters that have no weight at all, and so no part in any equation."""
    diagonal = triangles.diagonal_of(system.matrix)
    body = system.parameters.bodies()
    idle = (np.bincount(body, diagonal) == 0)[body]
    if not idle.any() or idle.all():
        return system
    held = triangles.hold(system.matrix, idle)
    return replace(eliminate(replace(system, matrix=held), ~idle), eliminated=system.eliminated)


def restored(system: NormalEquations) -> NormalEquations:
    """The system with its eliminated points back in. Each block returns what its reduction took."""
    if not system.reductions:
        return system
    parts = [replace(system, reductions=())]
    for each in system.reductions:
        taken = _reduced(each.system, each.keep, factor_of(each.system, each.keep)).scaled(-1.0)
        counts = {"observations": -taken.observations, "eliminated": -taken.eliminated}
        parts += [restored(each.system), replace(taken, **counts)]  # type: ignore[arg-type]
    return replace(stack(parts), origins=system.origins, sites=system.sites)


def factor_of(system: NormalEquations, keep: Mask) -> Factor:
    """Factorise the inner parameters."""
    analysis = analyse(system.matrix, system.parameters.nodes(keep), keep)
    return factorise_by_name(analysis, system.matrix, system.parameters)


def factorise_by_name(analysis: Analysis, matrix: csc_array, parameters: Parameters) -> Factor:
    """Factorise, and report a failed pivot as the points behind it."""
    require_memory(analysis.peak_bytes, len(parameters))
    try:
        return factorise(analysis, matrix)
    except PivotError as error:
        raise UnsolvableError(
            f"The observations do not determine {parameters.name_some(np.array(error.columns))}. "
            "Add observations or control there, and check for extreme weights."
        ) from None


def _reduced(system: NormalEquations, keep: Mask, factor: Factor) -> NormalEquations:
    rhs, explained = factor.reduce(system.rhs)
    return replace(
        system,
        parameters=system.parameters.take(keep),
        apriori=system.apriori[keep],
        matrix=factor.schur,
        rhs=rhs,
        lpl=system.lpl - float(explained),
        free=system.free[keep],
        given=system.given[keep],
        eliminated=system.eliminated + int(np.count_nonzero(~keep)),
        reductions=(),
        observed=(),
        linearisation=system.linearisation and system.linearisation.take(keep),
        overlap=system.overlap and system.overlap.through(lambda each: factor.reduce(each)[0]),
    )


def _anchors(system: NormalEquations, keep: Mask) -> Mask:
    """The parameters of the fewest further points that pin down every piece."""
    parameters, piece = system.parameters, system.piece
    loose = motions.piece_bits(piece, system.free) | motions.translations(parameters)
    columns = motions.directions(parameters, system.apriori, piece, loose)
    if has_seasons(parameters):
        columns = np.hstack([columns, wave_directions(parameters, system.apriori, piece, loose)[0]])
    columns, pinned = motions.pivot_rows(columns, piece, len(loose), keep)
    columns *= (pinned < 0)[piece]
    merit = motions.firmness(triangles.diagonal_of(system.matrix))
    _, pivots = motions.pivot_rows(columns, piece, len(loose), ~keep, merit)
    return np.isin(parameters.point, parameters.point[pivots[pivots >= 0]])
