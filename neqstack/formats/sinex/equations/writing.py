"""A solution as the content of a SINEX file."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from neqstack.datum.estimate import Estimate
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Matrix, Sinex, Vector
from neqstack.formats.sinex.equations import dense, printed, statistics
from neqstack.formats.sinex.equations.annex import needs_normals, with_annex, with_short_annex
from neqstack.formats.sinex.equations.conditions import Conditions, loose_weights
from neqstack.formats.sinex.equations.labels import labels_of
from neqstack.formats.sinex.equations.origins import INPUT
from neqstack.formats.sinex.equations.reading import HOLDS_DATUM
from neqstack.formats.sinex.equations.relaxation import as_record
from neqstack.formats.sinex.equations.removable import Removable, removable
from neqstack.formats.sinex.equations.removal import MOST_DENSE
from neqstack.formats.sinex.equations.sigmas import ONLY_BLOCKS
from neqstack.formats.sinex.equations.ties import Ties
from neqstack.formats.sinex.fields import HIGHEST_INDEX
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch
from neqstack.network.kinds import COORDINATES, POSITION, VELOCITY
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify
from neqstack.version import __version__

_CONSTRAINT_CODES = np.array([2, 1, 1, 0])  # for each Role


def sinex_from(
    estimate: Estimate,
    scale: float,
    epoch: np.datetime64,
    as_normals: bool,
    as_blocks: bool = False,
) -> Sinex:
    """The estimate with its covariance, times `scale`, or with its free normal equations.

    `as_blocks`, or past the limit for a full matrix, it has each station's own covariance.
    """
    _check(estimate.parameters)
    size = len(estimate.values)
    as_blocks |= size > MOST_DENSE
    with dense.threads_for(size):
        sinex = _content(estimate, scale, epoch, as_normals and not as_blocks, as_blocks)
    if as_blocks:
        cause = f"A full matrix is written for up to {MOST_DENSE:,} parameters, not {size:,}. "
        notify(
            f"{cause * (size > MOST_DENSE)}solution.snx holds only each station's own covariance, "
            "so its datum cannot be removed. Use solution.h5 to stack the solution again."
        )
    return sinex


def _check(parameters: Parameters) -> None:
    """Refuse at once what SINEX cannot hold."""
    for kinds in parameters.coordinates():
        if kinds != POSITION:
            raise InputError(
                f"SINEX holds geocentric positions, and this network has {COORDINATES[kinds]}."
            )
    _check_rows(len(parameters))


def _check_rows(rows: int) -> None:
    if rows > HIGHEST_INDEX:
        raise InputError(
            f"SINEX numbers its rows with five digits, so it ends at {HIGHEST_INDEX:,}. "
            f"This solution needs at least {rows:,}."
        )


def _content(
    estimate: Estimate, scale: float, epoch: np.datetime64, as_normals: bool, as_blocks: bool
) -> Sinex:
    top, role = estimate.system.tree.top, estimate.datum.role
    scale = scale if 0 < scale < np.inf else 1.0
    free, span = removable(estimate), _span(top, epoch)
    epoch = mean_epoch(span) if np.isnat(epoch) else epoch.astype(EPOCH)
    labels = labels_of(estimate.parameters, free.values, top.sites, span, epoch)
    order, is_datum = labels.order, top.has_datum and not role.any()
    _check_rows(len(order))
    codes = np.full(len(order), 1) if is_datum else _CONSTRAINT_CODES[role[order]]
    vector = replace(labels.vector, constraint=codes)
    offset = np.zeros(len(role)) if as_normals or as_blocks else free.values - free.apriori
    pull = triangles.multiply(free.matrix, offset) if offset.any() else offset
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
    ties = Ties(order, free.variance)
    if as_blocks:
        sinex = _with_covariance(sinex, vector, printed.station_blocks(estimate, free, ties, scale))
        stated = {key: value for key, value in sinex.statistics.items() if key != statistics.LPL}
        comments = (ONLY_BLOCKS, *(each for each in sinex.comments if each != HOLDS_DATUM))
        sinex = replace(sinex, apriori=vector, statistics=stated, comments=comments)
        return with_short_annex(sinex, estimate, ties, epoch)
    # Normal equations go without a datum, and so with no constraints but the ties.
    stating = (
        replace(free, weight=csr_array(free.weight.shape), root=free.root[:, :0])
        if as_normals
        else free
    )
    conditions = _conditions(estimate, stating, ties)
    prior = printed.apriori_matrix(stating.weight, conditions, ties, scale)
    sigma = np.sqrt(prior.values) if prior else np.zeros(len(order))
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
        covariance = printed.full_covariance(estimate, free, conditions, ties, scale)
        sinex = _with_covariance(sinex, vector, covariance)
    if as_normals or needs_normals(estimate):
        force = np.where(ties.repeats, 0.0, (free.rhs + pull)[order])
        rhs = replace(vector, value=force, sigma=np.full(len(order), np.nan))
        matrix = printed.normal_matrix(free.matrix, ties)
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


def _with_covariance(sinex: Sinex, vector: Vector, covariance: Matrix) -> Sinex:
    sigma = np.sqrt(dense.diagonal(covariance.values))
    return replace(sinex, estimate=replace(vector, sigma=sigma), estimate_matrix=covariance)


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
