"""The solution again, under each station's white and flicker noise.

Each component of each station is fitted alone, with that noise and with white noise. The difference
of the two fits corrects the solution, and what the first has more of covariance, E, is added to it.
So the network keeps its geometry, and no sigma falls. Both go through S = I − H·(GᵀH)⁻¹·Gᵀ, for the
motions H that the datum points G settle, since their own noise moves the whole frame.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.datum.conditions import Update, piece_combinations, piece_products
from neqstack.datum.estimate import Estimate
from neqstack.datum.given import COMPONENTS
from neqstack.estimation.series import Days, Series
from neqstack.network.points import Role
from neqstack.normals import motions, triangles
from neqstack.quality.noise.flicker import Noise, Samples, estimate_noise, regression


@dataclass(frozen=True, eq=False, kw_only=True)
class Coloured(Estimate):
    """The values and cofactors to report. All else is of the `white` solution."""

    white: Estimate
    excess: csr_array  # E, with a block for each station
    in_datum: Update  # S·E·Sᵀ − E
    gain: Floats  # how far each parameter follows its own data, and not its control

    @cached
    def variances(self) -> Floats:
        added = self.gain**2 * (self.excess.diagonal() + self.in_datum.diagonal())
        return np.asarray(self.white.variances + added.clip(0))

    def near_cofactors(self, columns: Ints) -> Floats:
        left, right = np.broadcast_arrays(columns[:, :, None], columns[:, None, :])
        update, gain = self.in_datum, self.gain[left] * self.gain[right]
        weighted = piece_combinations(update.piece, update.basis, update.inverse)
        added = weighted[columns] @ update.basis[columns].transpose(0, 2, 1)
        if columns.size:
            added += self.excess[left.ravel(), right.ravel()].reshape(left.shape)
        return np.asarray(self.white.near_cofactors(columns) + gain * added)

    def cofactors(self, columns: Ints) -> Floats:
        added = self.excess[columns][:, columns].toarray() + self.in_datum.among(columns)
        gain = self.gain[columns]
        return np.asarray(self.white.cofactors(columns) + gain[:, None] * added * gain)


@dataclass(frozen=True, eq=False)
class Refit:
    """The solution under flicker noise, and the noise of the s stations that it allows for."""

    estimate: Coloured
    station: Ints  # of the series
    noise: Noise
    epochs: Ints
    frame_shift: Floats  # the part of the corrections that moves the network as a whole


def under_flicker(series: Series, white: Estimate, scale: float) -> Refit | None:
    """`scale` multiplies the cofactors. None if the series are too short to show their noise."""
    chosen = ~series.rejected & ~series.has_past[series.station]
    if not chosen.any():
        return None
    days = Days.of(series, chosen)
    noise = estimate_noise(days.samples)
    if np.isnan(noise.scale).any():
        return None
    rows = series.station[chosen]
    taken = np.bincount(rows, series.taken[chosen])[days.station] / np.bincount(rows)[days.station]
    noise = noise._replace(scale=noise.scale / (1 - taken[:, None]))
    scale = scale or 1.0  # of a perfect fit
    change, excess = _differences(days.samples, noise, scale * days.unit)

    size, axes, present = len(white.values), series.axes[days.station], days.columns >= 0
    corrections, xyz = np.zeros(size), np.arange(3)
    corrections[days.columns[present][:, None] + xyz] = 1e-3 * (change.mT @ axes)[present]
    at, i, j = np.nonzero(present[:, :, None] & present[:, None, :])
    blocks = (axes[at].mT * excess[at, :, i, j][:, None]) @ axes[at] * (1e-6 / scale)
    places = days.columns[at, i, None, None] + xyz[:, None], days.columns[at, j, None, None] + xyz
    left, right = (each.ravel() for each in np.broadcast_arrays(*places))
    matrix = csr_array((blocks.ravel(), (left, right)), shape=(size, size))

    shift, in_datum = _transformed(white, corrections, matrix, bool(series.taken.any()))
    gain = _gain(white)
    parts = {each.name: getattr(white, each.name) for each in fields(Estimate)}
    parts["values"] = white.values + gain * (corrections + shift)
    estimate = Coloured(**parts, white=white, excess=matrix, in_datum=in_datum, gain=gain)
    return Refit(estimate, days.station, noise, np.diff(days.samples.starts), shift)


def _differences(samples: Samples, noise: Noise, formal: Floats) -> tuple[Floats, Floats]:
    """The (s, 3, p) corrections and their E. `formal` is the white solution's unit variance.

    Flicker noise has no mean to return to, so a trajectory stays on the mean of its positions.
    """
    white, both = (regression(samples, each, solved=True) for each in (0.0, noise.share))
    # In the axes in which the white covariance is the identity, keep only what exceeds it.
    sizes, vectors = np.linalg.eigh(white.cofactors * formal[..., None, None])
    roots = np.sqrt(np.where(sizes > 1e-13 * sizes[..., -1:], sizes, 0.0))[..., None, :]
    whiten = vectors / np.where(roots > 0, roots, np.inf)
    ratios, turn = np.linalg.eigh(whiten.mT @ both.cofactors @ whiten)
    more = (ratios * noise.scale[..., None] - 1).clip(0)
    root = (vectors * roots) @ turn * np.sqrt(more)[..., None, :]

    count, _, width = white.estimates.shape
    (slots, factors), weights = samples.design, 1 / samples.variances
    keys = (samples.station[:, None] * width + slots.clip(0)).ravel()
    sums = [np.bincount(keys, (factors * w[:, None]).ravel(), count * width) for w in weights.T]
    mean: Any = np.stack(sums).reshape(3, count, width).transpose(1, 0, 2)
    mean = mean / np.add.reduceat(weights, samples.starts[:-1])[..., None]
    is_offset = (np.arange(width) >= samples.others[:, None])[:, None, :, None]
    found = np.concatenate([(both.estimates - white.estimates)[..., None], root], axis=3)
    found -= is_offset * (mean[..., None, :] @ found)
    return found[..., 0], found[..., 1:] @ found[..., 1:].mT


def _transformed(
    white: Estimate, corrections: Floats, excess: csr_array, floating: bool
) -> tuple[Floats, Update]:
    """What S adds to the corrections, and to E. `floating` inputs have no frame of their own."""
    piece, pieces, datum = white.system.tree.piece, len(white.conditions.active), white.datum
    follow, resting = white.conditions.directions, white.conditions.rows
    if floating and datum.constrained.any():
        tied: Mask = np.bincount(piece, datum.constrained) > 0
        tree, shifts = white.system.tree, np.uint16(motions.translations(white.parameters))
        wanted = np.where(tied, motions.piece_bits(tree.top.piece, tree.top.free) | shifts, 0)
        held = motions.directions(white.parameters, white.values, piece, wanted.astype(np.uint16))
        coordinates = white.parameters.of_kind(tuple(COMPONENTS))
        follow = np.hstack([follow * ~(tied[piece] & coordinates)[:, None], held])
        resting = resting | datum.constrained & (datum.acting_role > 0)
    sums = follow * resting[:, None]
    overlap = piece_products(piece, pieces, sums, follow)
    inverse: Any = np.linalg.pinv(overlap, 1e-13, hermitian=True)
    dual = piece_combinations(piece, sums, inverse)  # G·(GᵀH)⁻¹
    moves = piece_products(piece, pieces, dual, corrections[:, None])
    spread = excess @ dual
    inner = piece_products(piece, pieces, dual, spread)
    minus = np.broadcast_to(-np.eye(follow.shape[1]), inner.shape)
    middle = np.block([[inner, minus], [minus, np.zeros_like(inner)]])
    update = Update(piece, np.hstack([follow, spread]), middle)
    return -piece_combinations(piece, follow, moves)[:, 0], update


def _gain(white: Estimate) -> Floats:
    """0 for what is held, and 1 − Q·P on the diagonal for control of weight P."""
    system, gain = white.system, np.ones(len(white.values))
    if (white.datum.role == Role.WEIGHTED).any():
        columns = system.tree.top_columns
        with_control, without = (
            triangles.diagonal_of(each.matrix) for each in (system.top, system.tree.top)
        )
        gain[columns] = (1 - white.variances[columns] * (with_control - without)).clip(0, 1)
    return np.where(white.datum.role == Role.FIXED, 0.0, gain)
