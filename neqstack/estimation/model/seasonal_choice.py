"""Which stations get seasonal terms: those whose epochs tell them from positions and velocities."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError, listing
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.seasonal import waves_at
from neqstack.estimation.model.segments import is_among, labels_of
from neqstack.estimation.outline import Outline
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.network.names import among
from neqstack.network.sites import Texts
from neqstack.notices import notify

_SHORTEST = 1.5  # years; over one, the waves would double the velocity's sigma
_FEWEST = 12  # epochs
# The weight of the worst determined blend of the waves: in epochs, and as a share of the n/2 that
# n evenly spread epochs give.
_LEAST_WEIGHT, _LEAST_SHARE = 3.0, 0.05
_BRIEF = 0.1  # years, over which the mean of the semi-annual wave is within 7% of its middle


def seasonal_stations(outlines: Sequence[Outline], model: Model) -> pa.StringArray:
    """A solution with velocities no longer holds its epochs, so its own choice stands."""
    parts = []
    for each in outlines:
        if each.velocities and not len(each.seasonal):
            raise InputError(
                f"{each.name} has velocities but no seasonal terms, which cannot be separated "
                "from them afterwards. Stack that solution's own inputs with --seasonal."
            )
        sites, assigned = each.dated_sites, model.timeline.assign(each)
        moves, sways = each.velocity_segments >= 0, among(sites.names, each.seasonal)
        is_long = years_between(*sites.spans) > _BRIEF
        columns = sites.point, assigned.position, assigned.velocity, sites.mean, moves, sways
        used = ~assigned.straddling
        if lone := model.lone:
            used &= ~is_among(sites.point, assigned.position, lone.point, lone.segment)
        parts.append([column[used] for column in columns])
        if (is_long & ~moves).any():
            notify(
                f"{each.name} averages over more than {_BRIEF:g} years, and is taken to show the "
                "season of its mean epoch. That understates the seasonal terms."
            )
    point, position, velocity, epoch, moves, sways = map(np.concatenate, zip(*parts, strict=True))
    names, station = np.unique(point, return_inverse=True)
    held, bare = (np.bincount(station, moves & each) > 0 for each in (sways, ~sways))
    long, spread = _judged(station, position, velocity, epoch)
    for chosen, why in (
        (bare & ~held, "an input holds them with a velocity and without such terms"),
        (~(long | bare | held), f"their data span less than {_SHORTEST:g} years"),
        (long & ~(spread | bare | held), "their epochs are too few, or cover too little of a year"),
    ):
        if chosen.any():
            notify(f"These stations get no seasonal terms, as {why}: {_some(names[chosen])}.")
    if (mixed := bare & held).any():
        notify(
            f"One solution has seasonal terms for {_some(names[mixed])}, and another has none, so "
            "the seasons bias its positions and velocities there. Stack their own inputs instead."
        )
    return pa.array(names[held | (long & spread & ~bare)], pa.string())


def _judged(station: Ints, position: Ints, velocity: Ints, epoch: Epochs) -> tuple[Mask, Mask]:
    """Whether each station's span is long enough, and whether its days are spread well enough."""
    segment = labels_of(station, position)
    days = (epoch - epoch.min()).astype("timedelta64[D]").astype(np.int64)
    once = np.unique(segment << 32 | days, return_index=True)[1]
    station, segment, velocity, epoch = station[once], segment[once], velocity[once], epoch[once]
    years, count = years_between(epoch.min(), epoch), np.bincount(station)
    first, last = np.full(len(count), np.inf), np.zeros(len(count))
    np.minimum.at(first, station, years)
    np.maximum.at(last, station, years)

    # What is left of the waves once each segment has its position, and each series its velocity.
    level, series = np.ones(len(years)), labels_of(station, velocity)
    slope = _less(years, level, segment)
    waves = [_less(_less(each, level, segment), slope, series) for each in waves_at(epoch).T]
    normal = np.array([[np.bincount(station, a * b) for a in waves] for b in waves])
    weight = np.linalg.eigvalsh(normal.T)[:, 0]
    needed = np.maximum(_LEAST_WEIGHT, _LEAST_SHARE * count / 2)
    return last - first >= _SHORTEST, (count >= _FEWEST) & (weight >= needed)


def _less(values: Floats, shape: Floats, group: Ints) -> Floats:
    """The values less the multiple of a shape that fits them best in each group."""
    factor = np.bincount(group, values * shape) / np.bincount(group, shape**2).clip(1e-12)
    return np.asarray(values - factor[group] * shape)


def _some(names: Texts) -> str:
    return listing(names.tolist())
