"""Each station's positions in time, from how the inputs fit the solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.estimate import Estimate
from neqstack.estimation.model.seasonal import waves_at
from neqstack.estimation.outline import dates_in
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.geodesy.ellipsoid import local_axes, to_geodetic
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.network.kinds import POSITION, WAVES
from neqstack.network.names import among, find_names
from neqstack.network.series import COMPONENTS
from neqstack.normals.motions import Motion
from neqstack.normals.observed import Clusters, ObservationEquations
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.quality.inputs import LOCAL, InputFit
from neqstack.quality.noise.flicker import LEAST_REDUNDANCY, Samples

_DAY = 86_400  # s


@dataclass(frozen=True, eq=False)
class Series:
    """n positions of s stations that have velocities, in order of station and time."""

    point: Ints  # (s,) among the solution's names
    position: Floats  # (s, 3) m
    axes: Floats  # (s, 3, 3) of the components
    components: tuple[str, ...]
    has_past: Mask  # (s,): an input with velocities holds years of it that have no rows here
    station: Ints
    subnetwork: Ints
    session: Ints  # numbers the dates of an input of observations
    epoch: Epochs
    start: Epochs  # of its data
    end: Epochs
    columns: Ints  # (n, t): x of the position, and of each further term or -1; y and z follow
    factors: Floats  # (n, t)
    residual: Floats  # (n, 3) m, the solution minus the input
    sigma: Floats
    rejected: Mask
    taken: Floats  # the share of its noise that went into putting its input on the solution
    motions: Ints  # the bits of `Motion` by which that was done

    def along(self, values: Floats) -> Floats:
        """What values of the solution's parameters give at each row, geocentric."""
        terms = values[self.columns.clip(0)[..., None] + np.arange(3)]
        return np.asarray(np.einsum("nt,nti->ni", self.factors, terms))

    def local(self, vectors: Floats) -> Floats:
        """A geocentric vector for each row, in its components."""
        return np.asarray(np.einsum("nij,nj->ni", self.axes[self.station], vectors))


@dataclass(frozen=True, eq=False)
class Days:
    """Some rows of a series as samples in mm. Those of one station and day are averaged."""

    samples: Samples
    station: Ints  # (s,) of the series
    columns: Ints  # (s, p): x of each slot's parameter, or -1
    unit: Floats  # (s, 3) mm²: the inputs' variance for a sample of weight one
    start: Epochs  # of each sample's data
    end: Epochs
    sample: Ints  # of each chosen row

    @classmethod
    def of(cls, series: Series, chosen: Mask) -> "Days":
        """At least one row must be chosen."""
        rows = np.flatnonzero(chosen)
        seconds, position = series.epoch[rows].astype(np.int64), series.columns[rows, 0]
        firsts = np.flatnonzero(np.append(True, np.diff(seconds // _DAY) | np.diff(position) != 0))
        weight = (1e3 * series.sigma[rows]) ** -2.0

        def mean(values: Floats, by: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values * by, firsts) / np.add.reduceat(by, firsts))

        values, by = mean(-1e3 * series.residual[rows], weight), weight.sum(axis=1, keepdims=True)
        days = mean(seconds[:, None] / _DAY, by)[:, 0]
        factors, columns = mean(series.factors[rows, 1:], by), series.columns[rows[firsts]]
        kept, starts, station = np.unique(series.station[rows[firsts]], True, True)
        weights, counts = np.add.reduceat(weight, firsts), np.bincount(station)
        unit = counts[:, None] / np.add.reduceat(weights, starts)
        slots, others = _slots(station, columns[:, 1:])
        variances, interval = 1 / (weights * unit[station]), _intervals(station, days)
        samples = Samples(
            station, days, columns[:, 0], slots, factors, values, variances, others, interval
        )
        table = np.full((len(kept), samples.widths.max() + 1), -1)  # -1 lands in the last column
        table[station[:, None], samples.design[0]] = np.roll(columns, -1, axis=1)
        start = np.minimum.reduceat(series.start[rows], firsts)
        end = np.maximum.reduceat(series.end[rows], firsts)
        sample = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(rows)))
        return cls(samples, kept, table[:, :-1], unit, start, end, sample)


def series_of(
    subnetworks: Sequence[Subnetwork], fits: Sequence[InputFit], estimate: Estimate
) -> Series | None:
    """None if no input gives a dated position of a station that has a velocity."""
    parameters, parts = estimate.parameters, []
    components = LOCAL if any(each.components == LOCAL for each in fits) else fits[0].components
    for number, (own, fit) in enumerate(zip(subnetworks, fits, strict=True)):
        if own.outline.velocities or fit.components != components:
            continue
        batches = [(each, clusters) for each in own.equations for clusters in each.clusters]
        if own.outline.is_series and all(c.components == COMPONENTS for _, c in batches):
            parts += [(number, _observed(own, *each, estimate, components)) for each in batches]
        else:
            parts.append((number, _fitted(own, fit)))
    if not parts:
        return None
    names = pa.concat_arrays([each.pop("points") for _, each in parts])
    rows = {name: np.concatenate([each[name] for _, each in parts]) for name in parts[0][1]}
    rows["subnetwork"] = np.concatenate([np.full(len(each["epoch"]), at) for at, each in parts])
    point, segments = find_names(names, parameters.names).astype(np.int64), rows.pop("segments")
    points, positions = parameters.stations(POSITION)
    keys = points.astype(np.int64) << 32 | parameters.segment[positions[:, 0]]
    found = np.searchsorted(keys, point << 32 | segments[:, 0]).clip(max=len(keys) - 1)
    velocity = velocity_columns(parameters, positions)[found, 0]
    known = (keys[found] == point << 32 | segments[:, 0]) & (segments[:, 1] >= 0) & (velocity >= 0)
    known &= (np.isfinite(rows["residual"]) & (rows["sigma"] > 0)).all(axis=1)
    if not known.any():
        return None
    order = np.flatnonzero(known)
    order = order[np.lexsort([found[order], rows["epoch"][order], point[order]])]
    rows = {name: each[order] for name, each in rows.items()}
    point, first, station = np.unique(point[order], return_index=True, return_inverse=True)
    position, epoch = positions[found[order]], rows["epoch"]
    terms = [
        (position[:, 0], np.ones(len(order))),
        (velocity[order], years_between(subnetworks[0].model.epoch, epoch)),
        *_seasons(parameters, point[station], epoch),
    ]
    columns, factors = (np.column_stack(each) for each in zip(*terms, strict=True))
    place = estimate.values[position[first]]
    axes = np.broadcast_to(np.eye(3), (len(point), 3, 3))
    if components == LOCAL:
        axes = local_axes(*to_geodetic(place)[:2])
    has_past = np.zeros(len(point), dtype=bool)
    for each in subnetworks:
        if each.outline.velocities:
            has_past |= among(parameters.names, each.outline.all_points)[point]
    rows |= {"station": station, "columns": columns.astype(np.int64), "factors": factors}
    return Series(point, place, axes, components, has_past, **rows)


def _observed(
    subnetwork: Subnetwork,
    equations: ObservationEquations,
    clusters: Clusters,
    estimate: Estimate,
    components: tuple[str, ...],
) -> dict[str, Any]:
    """The rows of a series, with the days that it has lost, which its fit lacks."""
    own, epoch, point = equations.parameters, dates_in(clusters.labels), clusters.start[:, 0]
    values = estimate.values[estimate.parameters.find(own)]
    residual = clusters.apply(values - equations.apriori) - clusters.misclosure
    names, factor = own.names.take(point), clusters.factor.min(axis=1, keepdims=True)
    axes = np.eye(3)[None]
    if components == LOCAL:
        axes = local_axes(*to_geodetic(own.by_point(POSITION, values))[:2])[point]
    variances = ((axes @ clusters.covariance) * axes).sum(axis=2)
    texts = names.to_numpy(zero_copy_only=False).astype(str)
    return {
        "points": names,
        "segments": np.column_stack(subnetwork.model.timeline.segments(texts, epoch)),
        **dict.fromkeys(("epoch", "start", "end"), epoch),
        "residual": (axes @ residual[..., None])[..., 0],
        "sigma": np.sqrt(variances / np.where(factor > 0, factor, 1.0)),
        "rejected": factor[:, 0] == 0,
        **dict.fromkeys(("session", "motions"), np.zeros(len(epoch), dtype=np.int64)),
        "taken": np.zeros(len(epoch)),
    }


def _fitted(subnetwork: Subnetwork, fit: InputFit) -> dict[str, Any]:
    start = end = fit.epochs
    if (sites := subnetwork.outline.sites) and not sites.has_segments:
        at = sites.rows_of(fit.points, np.arange(len(start)), np.zeros(len(start), dtype=int))
        start, end = np.fmin(sites.spans[0][at], start), np.fmax(sites.spans[1][at], end)
    taken, group = np.zeros(len(start)), np.zeros(len(start), dtype=np.int64)
    freed = int((subnetwork.model.helmert or Motion.NONE) | Motion.T)
    if not subnetwork.equations or subnetwork.normals().free.any():
        motions = freed.bit_count()
        if subnetwork.outline.is_by_date:
            group = np.unique(fit.epochs, return_inverse=True)[1]
        coordinates = 3 * np.bincount(group, ~fit.rejected)[group]
        taken = np.where(coordinates > motions, motions / coordinates.clip(1), 0.0)
    return {
        "points": fit.points,
        "segments": fit.segments,
        "epoch": fit.epochs,
        "start": start,
        "end": end,
        "residual": fit.residual,
        "sigma": fit.sigma,
        "rejected": fit.rejected,
        "session": group,
        "taken": taken,
        "motions": np.full(len(start), freed),
    }


def _seasons(parameters: Parameters, point: Ints, epoch: Epochs) -> list[tuple[Ints, Floats]]:
    """The columns and factors of the seasonal terms, if the solution has any."""
    columns = parameters.columns_by_point([wave[0] for wave in WAVES])[point]
    if columns.max() < 0:
        return []
    return list(zip(columns.T, np.where(columns >= 0, waves_at(epoch), 0.0).T, strict=True))


def _slots(station: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Number each station's columns from 0, and count them."""
    used, slots = columns >= 0, np.full(columns.shape, -1)
    owner = np.broadcast_to(station[:, None], columns.shape)[used]
    _, first, rank = np.unique(columns[used], return_index=True, return_inverse=True)
    counts = np.bincount(owner[first])
    slots[used] = rank - (np.cumsum(counts) - counts)[owner]
    return slots, counts


def _intervals(station: Ints, days: Floats) -> Floats:
    """The lowest decile of the days between epochs: a station's own, or with few the network's."""
    same = np.diff(station) == 0
    gaps, owner = np.diff(days)[same], station[1:][same]
    counts = np.bincount(owner, minlength=station[-1] + 1)
    interval = np.full(len(counts), np.quantile(gaps, 0.1, method="lower") if len(gaps) else 1.0)
    many = counts >= LEAST_REDUNDANCY
    deciles = np.cumsum(counts) - counts + counts // 10
    interval[many] = gaps[np.lexsort([gaps, owner])][deciles[many]]
    return interval.clip(1.0)
