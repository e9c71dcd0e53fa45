"""A solution as the content of a SINEX file."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError, UnsolvableError
from neqstack.formats.sinex.content import Matrix, Sinex
from neqstack.formats.sinex.equations import dense, statistics
from neqstack.formats.sinex.equations.annex import needs_normals, with_annex
from neqstack.formats.sinex.equations.conditions import Conditions, loose_weights
from neqstack.formats.sinex.equations.constraints import invert_groups
from neqstack.formats.sinex.equations.labels import labels_of
from neqstack.formats.sinex.equations.origins import INPUT
from neqstack.formats.sinex.equations.reading import HOLDS_DATUM
from neqstack.formats.sinex.equations.relaxation import as_record
from neqstack.formats.sinex.equations.removable import Removable, removable
from neqstack.formats.sinex.equations.removal import plus
from neqstack.formats.sinex.equations.ties import Ties
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch
from neqstack.linalg import PivotError
from neqstack.network.kinds import COORDINATES, POSITION, VELOCITY
from neqstack.network.source import Source
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify
from neqstack.version import __version__

MOST_PARAMETERS = 12_000
_CONSTRAINT_CODES = np.array([2, 1, 1, 0])  # for each Role


def sinex_from(estimate: Estimate, scale: float, epoch: np.datetime64, as_normals: bool) -> Sinex:
    """The estimate with its covariance, times `scale`, or with its free normal equations."""
    _check(estimate)
    with dense.threads_for(len(estimate.values)):
        return _content(estimate, scale, epoch, as_normals)


def _content(estimate: Estimate, scale: float, epoch: np.datetime64, as_normals: bool) -> Sinex:
    top, role = estimate.system.tree.top, estimate.datum.role
    scale = scale if 0 < scale < np.inf else 1.0
    free, span = removable(estimate), _span(top, epoch)
    epoch = mean_epoch(span) if np.isnat(epoch) else epoch.astype(EPOCH)
    labels = labels_of(estimate.parameters, free.values, top.sites, span, epoch)
    order, is_datum = labels.order, top.has_datum and not role.any()
    codes = np.full(len(order), 1) if is_datum else _CONSTRAINT_CODES[role[order]]
    vector = replace(labels.vector, constraint=codes)
    offset = np.zeros(len(role)) if as_normals else free.values - free.apriori
    pull = free.matrix @ offset
    techniques = set(labels.spans.technique.tolist()) or {"C"}
    has_factor = estimate.variance_factor is not None or scale != 1
    sinex = Sinex(
        source=Source(top.name),
        technique=techniques.pop() if len(techniques) == 1 else "C",
        constraint=int(codes.min()),
        start=span[0],
        end=span[1],
        reference={"SOFTWARE": f"{statistics.SOFTWARE} {__version__}"},
        comments=(HOLDS_DATUM,) * _holds_datum(estimate)
        + as_record(top.sites)
        + tuple(INPUT + each.fingerprint for each in top.origins if each.fingerprint),
        statistics={
            statistics.OBSERVATIONS: top.observations,
            statistics.UNKNOWNS: len(top.parameters) + top.eliminated,
            statistics.DOF: estimate.dof,
            **({statistics.VTPV: estimate.vtpv} if estimate.dof > 0 else {}),
            statistics.LPL: free.lpl + float(offset @ (2 * free.rhs + pull)),
            **({statistics.VARIANCE_FACTOR: scale} if has_factor else {}),
        },
        identities=labels.identities,
        spans=labels.spans,
        equipment=labels.equipment,
    )
    # Normal equations go without a datum, and so with no constraints but the ties.
    stating = (
        replace(free, weight=csr_array(free.weight.shape), root=free.root[:, :0])
        if as_normals
        else free
    )
    ties = Ties(order, free.variance)
    conditions = _conditions(estimate, stating, ties)
    prior, sigma = _apriori_matrix(stating.weight, conditions, ties, scale)
    apriori = replace(
        vector, value=(free.values if as_normals else free.apriori)[order], sigma=sigma
    )
    sinex = replace(sinex, apriori=apriori, apriori_matrix=prior)
    if as_normals:
        if estimate.corrected is not None:
            notify(
                "The normal equations in solution.snx are not corrected for the overlap. Only "
                "`neqstack stack` finds the correction there."
            )
        sigma = np.sqrt(scale * estimate.variances[order])
        sinex = replace(sinex, estimate=replace(vector, sigma=sigma))
    else:
        covariance = _covariance(estimate, free, conditions, ties)
        covariance *= scale
        vector_with_sigmas = replace(vector, sigma=np.sqrt(covariance.diagonal()))
        sinex = replace(
            sinex, estimate=vector_with_sigmas, estimate_matrix=Matrix("COVA", covariance)
        )
    if as_normals or needs_normals(estimate):
        force = np.where(ties.repeats, 0.0, (free.rhs + pull)[order])
        rhs = replace(vector, value=force, sigma=np.full(len(order), np.nan))
        matrix = Matrix("INFO", ties.once(free.matrix))
        sinex = replace(sinex, rhs=rhs, normal_matrix=matrix)
    return with_annex(sinex, estimate, ties, conditions, epoch)


def _conditions(estimate: Estimate, free: Removable, ties: Ties) -> Conditions:
    """On the rows of the file. A tied velocity needs an a priori variance too."""
    needy = np.diff(free.root.indptr) > 0
    needy[ties.order[ties.repeats]] = True
    needy &= free.weight.diagonal() == 0
    family = 2 * estimate.system.tree.piece + estimate.parameters.of_kind(VELOCITY)
    loose = loose_weights(free.variance, needy, family)
    return Conditions(
        np.where(ties.repeats, 0.0, loose[ties.order]), csr_array(ties.placing @ free.root)
    )


def _covariance(estimate: Estimate, free: Removable, conditions: Conditions, ties: Ties) -> Floats:
    order = ties.order
    covariance = ties.once(plus(free.matrix, free.weight + free.root @ free.root.T))
    covariance[np.diag_indices(len(order))] += conditions.loose + ties.repeats
    try:
        dense.invert(covariance)
    except PivotError as error:
        raise UnsolvableError(
            f"The covariance of {estimate.parameters.name_some(order[error.columns])} is too "
            "ill-conditioned for SINEX. Write normal equations instead."
        ) from None
    ties.complete(covariance)
    if estimate.corrected is not None:
        formal = replace(estimate, corrected=None).cofactors(order)
        covariance += estimate.cofactors(order) - formal
    return covariance


def _check(estimate: Estimate) -> None:
    for kinds in estimate.parameters.coordinates():
        if kinds != POSITION:
            raise InputError(
                f"SINEX holds geocentric positions, and this network has {COORDINATES[kinds]}."
            )
    if len(estimate.values) > MOST_PARAMETERS:
        raise InputError(
            f"SINEX holds a full matrix, so it is written for up to {MOST_PARAMETERS:,} "
            f"parameters. This solution has {len(estimate.values):,}."
        )


def _holds_datum(estimate: Estimate) -> bool:
    """Whether N has an input's constraints, or rows that hold a height or a place alone."""
    tree = estimate.system.tree
    systems = [tree.top, *(block.system for block in tree.blocks)]
    fieldwork = [each.fieldwork for system in systems for each in system.observed if each.fieldwork]
    return tree.top.has_datum or not all(t.is_observed for each in fieldwork for t in each.tables)


def _span(top: NormalEquations, epoch: np.datetime64) -> Epochs:
    """The first and last epoch of the data, or else `epoch` twice."""
    dates = np.array([date for each in top.origins for date in (each.start, each.end)], dtype=EPOCH)
    if top.sites is not None:
        dates = np.concatenate([dates, top.sites.start, top.sites.end])
        dates = top.sites.mean if np.isnat(dates).all() else dates
    dates = dates[~np.isnat(dates)]
    return np.array([dates.min(), dates.max()] if len(dates) else [epoch, epoch], dtype=EPOCH)


def _apriori_matrix(
    weight: csr_array, conditions: Conditions, ties: Ties, scale: float
) -> tuple[Matrix | None, Floats]:
    """MATRIX_APRIORI and the a priori sigmas."""
    size = len(ties.order)
    if not (weight.nnz or conditions.loose.any() or ties.repeats.any()):
        return None, np.zeros(size)
    inverse = invert_groups(weight, connected_components(weight, directed=False)[1])[0]
    covariance = ties.placing @ inverse @ ties.placing.T + conditions.covariance()
    values = covariance.diagonal()
    if ties.repeats.any() or covariance.count_nonzero() > np.count_nonzero(values):
        values = covariance.toarray()
        ties.complete(values)
    values *= scale
    return Matrix("COVA", values), np.sqrt(dense.diagonal(values))
