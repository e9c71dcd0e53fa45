"""A solution as the content of a SINEX file."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats, Ints
from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError, UnsolvableError
from neqstack.formats.sinex.content import Matrix, Sinex, Vector
from neqstack.formats.sinex.equations import dense, statistics
from neqstack.formats.sinex.equations.annex import needs_normals, with_annex
from neqstack.formats.sinex.equations.constraints import invert_groups
from neqstack.formats.sinex.equations.labels import labels_of
from neqstack.formats.sinex.equations.origins import INPUT
from neqstack.formats.sinex.equations.reading import HOLDS_DATUM
from neqstack.formats.sinex.equations.removable import Removable, removable
from neqstack.formats.sinex.equations.removal import plus
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch
from neqstack.linalg import PivotError
from neqstack.network.kinds import COORDINATES, POSITION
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
    codes = np.full(len(role), 1) if is_datum else _CONSTRAINT_CODES[role[order]]
    vector = replace(labels.vector, constraint=codes)
    offset = np.zeros(len(role)) if as_normals else free.values - free.apriori
    pull = free.matrix @ offset
    techniques = set(labels.spans.technique.tolist()) or {"C"}
    sinex = Sinex(
        source=Source(top.name),
        technique=techniques.pop() if len(techniques) == 1 else "C",
        constraint=int(codes.min()),
        start=span[0],
        end=span[1],
        reference={"SOFTWARE": f"{statistics.SOFTWARE} {__version__}"},
        comments=(HOLDS_DATUM,) * _holds_datum(estimate)
        + tuple(INPUT + each.fingerprint for each in top.origins if each.fingerprint),
        statistics={
            statistics.OBSERVATIONS: top.observations,
            statistics.UNKNOWNS: len(top.parameters) + top.eliminated,
            statistics.DOF: estimate.dof,
            statistics.VTPV: estimate.vtpv,
            statistics.LPL: free.lpl + float(offset @ (2 * free.rhs + pull)),
            statistics.VARIANCE_FACTOR: scale,
        },
        identities=labels.identities,
        spans=labels.spans,
    )
    if as_normals:
        if estimate.corrected is not None:
            notify(
                "The normal equations in solution.snx are not corrected for the overlap. Only "
                "`neqstack stack` finds the correction there."
            )
        sigma = np.sqrt(scale * estimate.variances[order])
        sinex = replace(sinex, estimate=replace(vector, sigma=sigma), apriori=vector)
    else:
        sinex = _with_covariance(sinex, estimate, free, vector, order, scale)
    if as_normals or needs_normals(estimate):
        rhs = replace(vector, value=(free.rhs + pull)[order], sigma=np.full(len(order), np.nan))
        matrix = Matrix("INFO", dense.take(free.matrix, order))
        sinex = replace(sinex, rhs=rhs, normal_matrix=matrix)
    return with_annex(sinex, estimate, order)


def _with_covariance(
    sinex: Sinex, estimate: Estimate, free: Removable, vector: Vector, order: Ints, scale: float
) -> Sinex:
    covariance = dense.take(plus(free.matrix, free.weight), order)
    try:
        dense.invert(covariance)
    except PivotError as error:
        raise UnsolvableError(
            f"The covariance of {estimate.parameters.name_some(order[error.columns])} is too "
            "ill-conditioned for SINEX. Write normal equations instead."
        ) from None
    if estimate.corrected is not None:
        formal = replace(estimate, corrected=None).cofactors(order)
        covariance += estimate.cofactors(order) - formal
    covariance *= scale
    weight = free.weight[order][:, order] / scale
    matrix, sigma = _apriori_matrix(weight, invertible=not estimate.datum_defect)
    return replace(
        sinex,
        estimate=replace(vector, sigma=np.sqrt(covariance.diagonal())),
        apriori=replace(vector, value=free.apriori[order], sigma=sigma),
        estimate_matrix=Matrix("COVA", covariance),
        apriori_matrix=matrix,
    )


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
    dates = dates[~np.isnat(dates)]
    return np.array([dates.min(), dates.max()] if len(dates) else [epoch, epoch], dtype=EPOCH)


def _apriori_matrix(weight: csr_array, invertible: bool) -> tuple[Matrix | None, Floats]:
    """MATRIX_APRIORI and the a priori sigmas. Conditions have no covariance, so they go as INFO."""
    if not weight.nnz:
        return None, np.zeros(weight.shape[0])
    if not invertible:
        return Matrix("INFO", weight.toarray()), np.zeros(weight.shape[0])
    covariance = invert_groups(weight, connected_components(weight, directed=False)[1])[0]
    variance = covariance.diagonal()
    is_diagonal = covariance.count_nonzero() == np.count_nonzero(variance)
    return Matrix("COVA", variance if is_diagonal else covariance.toarray()), np.sqrt(variance)
