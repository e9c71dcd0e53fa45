"""Normal equations from a SINEX file: from its own, from its covariance, or from its sigmas."""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats, Mask
from neqstack.errors import InputError, counted, listing
from neqstack.formats.sinex.content import Matrix, Sinex, Vector
from neqstack.formats.sinex.equations import dense
from neqstack.formats.sinex.equations.annex import Annex, annex_of
from neqstack.formats.sinex.equations.constraints import (
    Constraints,
    constraints_of,
    rounding_of,
    whole,
)
from neqstack.formats.sinex.equations.defect import Defect
from neqstack.formats.sinex.equations.equipment import equipment_at
from neqstack.formats.sinex.equations.freedom import stored
from neqstack.formats.sinex.equations.keys import Keyed, keyed, label, matching_rows, where
from neqstack.formats.sinex.equations.origins import origins_of
from neqstack.formats.sinex.equations.relaxation import with_record
from neqstack.formats.sinex.equations.removal import (
    Freed,
    Weights,
    as_given,
    on_parameters,
    plus,
    remove,
)
from neqstack.formats.sinex.equations.sigmas import (
    chained,
    from_blocks,
    from_sigmas,
    has_only_blocks,
)
from neqstack.formats.sinex.equations.statistics import (
    LPL,
    SOFTWARE,
    Statistics,
    statistics_of,
    unit_variance,
    written_by,
)
from neqstack.formats.sinex.equations.ties import repeated_rows
from neqstack.formats.sinex.equations.unread import (
    AS_COVARIANCE,
    AS_NORMALS,
    AS_SIGMAS,
    note_spare_apriori,
    note_unused,
)
from neqstack.linalg import PivotError
from neqstack.network.kinds import POSITION
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import Motion
from neqstack.notices import notify, unused

# SINEX has no field for this, so it is said in FILE/COMMENT.
HOLDS_DATUM = "The constraints of the inputs are part of these normal equations."
_FAR = 1e3  # a priori values are far off where lᵀPl is this many times vᵀPv


def normals_from(sinex: Sinex, keep_constraints: bool = False) -> NormalEquations:
    """The normal equations of all parameters, on a priori weights and free of constraints."""
    block = sinex.estimate or sinex.rhs
    with dense.threads_for(0 if block is None else len(block.kind)):
        return _from_best_blocks(sinex, keep_constraints)


def _from_best_blocks(sinex: Sinex, keep_constraints: bool) -> NormalEquations:
    statistics = statistics_of(sinex)
    has_estimate = sinex.estimate is not None and len(sinex.estimate.kind) > 0
    has_covariance = has_estimate and sinex.estimate_matrix is not None
    # An overlap is an excess over the normal matrix, which a covariance may have taken in already.
    as_solved = keep_constraints and has_covariance and sinex.excess_matrix is None
    if sinex.normal_matrix is not None and not as_solved:
        return _from_normals(sinex, whole(sinex.normal_matrix), statistics, keep_constraints)
    if sinex.estimate is None or not has_estimate:
        raise InputError(
            f"{sinex.source.name}: the file holds no solution, neither SOLUTION/ESTIMATE nor "
            "normal equations."
        )
    block, statistics = _keyed(sinex, sinex.estimate), statistics.supported(sinex.source.name)
    if sinex.estimate_matrix is None:
        note_unused(sinex, AS_SIGMAS, "it is stacked by its sigmas")
        return from_sigmas(sinex, block, statistics)
    matrix = whole(sinex.estimate_matrix)
    if has_only_blocks(sinex, block, matrix):
        note_unused(sinex, (*AS_SIGMAS, "SOLUTION/MATRIX_ESTIMATE"), "it is stacked by its blocks")
        return from_blocks(sinex, block, matrix, statistics)
    note_unused(sinex, AS_COVARIANCE, "it is stacked by its covariance")
    return _from_covariance(sinex, block, matrix, statistics, keep_constraints)


def _keyed(sinex: Sinex, vector: Vector) -> Keyed:
    """A velocity that we repeated for further segments is one parameter again."""
    block = keyed(sinex, vector, repeated_rows(sinex, vector))
    note_spare_apriori(sinex, vector)
    sites = replace(block.sites, equipment=equipment_at(sinex, block.sites))
    return replace(block, sites=with_record(sinex, sites))


def _from_normals(
    sinex: Sinex, printed: Matrix, statistics: Statistics, keep_constraints: bool
) -> NormalEquations:
    if sinex.rhs is None or not len(sinex.rhs.kind):
        raise InputError(
            f"{sinex.source.at(printed.line)}: the normal matrix comes without "
            "SOLUTION/NORMAL_EQUATION_VECTOR."
        )
    used = (*AS_NORMALS, *["SOLUTION/MATRIX_APRIORI"] * keep_constraints)
    note_unused(sinex, used, "it is stacked by its normal equations")
    block = _keyed(sinex, sinex.rhs)
    annex = annex_of(sinex, block)
    stating = sinex if keep_constraints else replace(sinex, apriori_matrix=None)
    constraints = constraints_of(stating, block.vector, statistics.factor, annex.conditions)
    apriori, size = constraints.values, len(block.rows)
    if (lacking := np.isnan(apriori)).any():
        raise InputError(
            f"{where(sinex, block.vector, np.argmax(lacking))} has no a priori value, without "
            "which its normal equation means nothing."
        )
    matrix = on_parameters(printed, block, constraints, annex.defect, sinex.source.at(printed.line))
    weights = Weights(matrix, np.zeros(size), rounding_of(printed))
    freed = as_given(block, apriori, weights, block.vector.value, annex.defect)
    try:
        step = freed.solution()
    except PivotError as error:
        raise _indefinite(sinex, block, printed, "normal matrix", error) from None

    explained, lpl = float(step @ freed.rhs), sinex.statistics.get(LPL)
    unit = unit_variance(sinex, None if lpl is None else lpl - explained, statistics.dof)
    np.divide(freed.matrix, unit, out=freed.matrix)
    freed, explained = replace(freed, rhs=freed.rhs / unit), explained / unit
    if lpl is not None and lpl / unit < explained * (1 - 1e-6):
        notify(f"{sinex.source.name}: its {LPL} is too small for its equations, and is not used.")
        lpl = None
    statistics = statistics.supported(sinex.source.name) if lpl is None else statistics
    if lpl is None or statistics.dof is None:
        lpl = explained + (statistics.vtpv or 0.0)
    else:
        lpl /= unit

    has_datum, constrained = HOLDS_DATUM in sinex.comments, False
    if keep_constraints and constraints.acting.any():
        if constraints.singular.any():
            raise InputError(
                f"{where(sinex, block.vector, np.argmax(constraints.singular))} has an a priori "
                "covariance that is not positive definite."
            )
        weights = replace(weights, matrix=plus(freed.matrix, constraints.weight))
        freed, constrained = as_given(block, apriori, weights, freed.rhs, annex.constrained()), True
        has_datum |= bool((constraints.acting & block.at_station).any())
        step = freed.solution()
        if statistics.dof is None:
            lpl = float(step @ freed.rhs)
    elif keep_constraints and not has_datum:
        notify(f"{sinex.source.name}: it has free normal equations, and no constraints to keep.")
    given = apriori + step if has_datum else apriori
    system = _system(sinex, block, freed, apriori, lpl, given, statistics, constrained, has_datum)
    system = annex.added_to(system)
    _note_defect(sinex, annex, system, freed.defect)
    if annex.defect and annex.defect.linearisation and sinex.estimate:  # whence its reach counts
        return system.moved(sinex.estimate.value[matching_rows(block.vector, sinex.estimate)])
    far = explained > _FAR * max(lpl - explained, 1.0)
    return system.moved(apriori + step) if far else system


def _from_covariance(
    sinex: Sinex, block: Keyed, printed: Matrix, statistics: Statistics, keep_constraints: bool
) -> NormalEquations:
    values, size = block.vector.value, len(block.rows)
    annex = annex_of(sinex, block)
    stating = replace(sinex, apriori_matrix=None) if keep_constraints else sinex
    constraints = constraints_of(stating, block.vector, statistics.factor, annex.conditions)
    matrix = on_parameters(printed, block, constraints, annex.defect, sinex.source.at(printed.line))
    weights = _weights(sinex, block, printed, matrix, statistics.factor)
    if annex.conditions:  # they only serve to give MATRIX_APRIORI its form
        weights.matrix[np.diag_indices(size)] -= annex.conditions.loose
    if annex.overlap and annex.overlap.corrected:
        raise InputError(
            f"{sinex.source.name}: its covariance is corrected for overlap, and it has lost the "
            "normal equations that came with it. Get the whole file."
        )
    if keep_constraints and not (sinex.apriori_matrix or constraints.acting.any()):
        notify(unused(sinex.source.name, "--keep-constraints", "the file states no constraints"))
    outcome = None if keep_constraints else remove(block, weights, constraints, annex.defect)
    lpl, removed = statistics.vtpv or 0.0, np.zeros(size, dtype=bool)
    if outcome is None:
        has_weights = constraints.acting.any() if annex.conditions else sinex.apriori_matrix
        stated = annex.constrained() if has_weights else annex.defect
        freed = as_given(block, values, weights, np.zeros(size), stated)
    else:
        freed, step, removed = outcome
        lpl = _square_sum(sinex, statistics, freed, np.nan_to_num(values - constraints.values))
        lpl = max(lpl, float(step @ freed.rhs))
    staying = constraints.acting & ~removed
    if staying.any() and not keep_constraints:
        _note_staying(sinex, block, staying)
    position = block.parameters.of_kind(POSITION)
    is_placed = (freed.defect.free[position] & Motion.T != Motion.T).any()
    has_datum = bool(
        (staying & block.at_station).any()
        or (is_placed and not (removed & block.at_station).any())
        or HOLDS_DATUM in sinex.comments
    )
    given = values if has_datum else _given(block, constraints)
    constrained = outcome is None
    system = _system(sinex, block, freed, values, lpl, given, statistics, constrained, has_datum)
    _note_defect(sinex, annex, system, freed.defect)
    system = replace(system, overlap=annex.overlap) if has_datum else annex.added_to(system)
    return annex.with_datum_stations(system)


def _weights(sinex: Sinex, block: Keyed, printed: Matrix, matrix: Floats, factor: float) -> Weights:
    """MATRIX_ESTIMATE as a normal matrix, on a priori weights. `matrix` is overwritten."""
    variance = dense.diagonal(matrix) / factor * (printed.form != "INFO")
    try:
        if matrix.ndim == 1:
            matrix = matrix if printed.form == "INFO" else 1 / matrix
        elif printed.form == "INFO":
            dense.factorise(matrix.copy())
        else:
            dense.invert(matrix)
    except PivotError as error:
        noun = "information matrix" if printed.form == "INFO" else "covariance"
        raise _indefinite(sinex, block, printed, noun, error) from None
    matrix *= factor
    return Weights(matrix, variance, rounding_of(printed))


def _square_sum(sinex: Sinex, statistics: Statistics, freed: Freed, offset: Floats) -> float:
    """The observations' share of vᵀPv at the estimate, which is `offset` from the a priori."""
    if statistics.vtpv is None:
        return 0.0
    if written_by(sinex, SOFTWARE) and LPL in sinex.statistics:  # others' lᵀPl may mean anything
        pull = dense.times(freed.matrix, offset)
        return sinex.statistics[LPL] - float(offset @ (2 * freed.rhs + pull))
    return statistics.vtpv - float(offset @ freed.rhs)


def _given(block: Keyed, constraints: Constraints) -> Floats:
    """The a priori values. A position of zero is none."""
    values = constraints.values
    lacking = np.isnan(values) | (values == 0) & block.parameters.of_kind(POSITION)
    return np.where(lacking, block.vector.value, values)


def _system(
    sinex: Sinex,
    block: Keyed,
    freed: Freed,
    apriori: Floats,
    lpl: float,
    given: Floats,
    statistics: Statistics,
    constrained: bool,
    has_datum: bool,
) -> NormalEquations:
    observations, eliminated = statistics.counts(len(apriori), len(freed.anchors), constrained)
    return NormalEquations(
        parameters=block.parameters,
        apriori=apriori,
        matrix=chained(block, freed.matrix)
        if freed.matrix.ndim == 1
        else stored(freed.matrix, freed.defect.piece, freed.defect.free),
        rhs=freed.rhs,
        lpl=lpl,
        observations=observations,
        free=freed.defect.free,
        given=given,
        eliminated=eliminated,
        origins=origins_of(sinex),
        sites=block.sites,
        linearisation=freed.defect.linearisation,
        has_datum=has_datum,
        name=sinex.source.name,
    )


def _note_defect(sinex: Sinex, annex: Annex, system: NormalEquations, defect: Defect) -> None:
    """Say what the file could not carry."""
    name, linearisation = sinex.source.name, system.linearisation
    if defect.oblique:
        notify(
            f"{name}: it does not sense a rotation about an oblique axis, so its datum must settle "
            "that: --conditions TR, or held or weighted control."
        )
    if linearisation and annex.defect is None:
        notify(
            f"{name}: it holds a terrestrial survey, but states neither its datum defect nor how "
            "far its linearisation holds. The defect is taken from the matrix, where a free scale "
            "may not show. Check the degrees of freedom, and keep the control near the estimate."
        )
    elif linearisation and HOLDS_DATUM in sinex.comments and linearisation.tied.any():
        held = system.parameters.name_some(np.flatnonzero(linearisation.tied.any(axis=1)))
        notify(
            f"{name}: coordinates that were held or weighted singly are part of its equations, and "
            f"stay so under any datum, at {held}. Stack solution.h5 to be free of them."
        )


def _note_staying(sinex: Sinex, block: Keyed, staying: Mask) -> None:
    stations, others = staying & block.at_station, staying & ~block.at_station
    what = [f"the stations {block.parameters.name_some(stations)}"] if stations.any() else []
    if others.any():
        kinds = listing(np.unique(block.vector.kind[others]).tolist())
        what.append(f"{counted(int(others.sum()), 'parameter')} ({kinds})")
    notify(
        f"{sinex.source.name}: the constraints on {' and on '.join(what)} cannot be removed, "
        "because the printed matrices do not show what was observed without them. They stay."
    )


def _indefinite(
    sinex: Sinex, block: Keyed, matrix: Matrix, noun: str, error: PivotError
) -> InputError:
    return InputError(
        f"{sinex.source.at(matrix.line)}: the {noun} is not positive definite, at "
        f"{label(block.vector, error.columns[0])}."
    )
