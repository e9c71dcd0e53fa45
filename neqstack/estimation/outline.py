"""What is known of an input without its equations."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints
from neqstack.caching import cached
from neqstack.errors import InputError
from neqstack.geodesy.epochs import EPOCH, Epochs, mean_epoch
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import NO_NAMES
from neqstack.network.series import COMPONENTS
from neqstack.network.sites import Sites, plain_sites
from neqstack.normals.equations import SERIES, NormalEquations, Origin, span_of
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.normals.seasons import seasonal_sets


class DatedRows(NamedTuple):
    """m observations from one file, with the points that each one ties."""

    file: str
    lines: Ints
    names: pa.StringArray
    points: Ints  # (m, k); -1 for none
    dates: Epochs
    is_series: bool = False  # of positions


class OwnVelocities(NamedTuple):
    """For each site of a solution with velocities."""

    segment: Ints  # of the velocity that serves it; -1 for none
    epoch: Epochs  # to which its position refers

    @classmethod
    def of(cls, parameters: Parameters, sites: Sites) -> "OwnVelocities":
        """From the solution's keys."""
        points, positions = parameters.stations(POSITION)
        rows = sites.rows_of(parameters.names, points, parameters.segment[positions[:, 0]])
        segment, epoch = np.full(len(sites), -1), sites.mean.copy()
        rates = velocity_columns(parameters, positions)[:, 0]
        segment[rows] = np.append(parameters.segment, -1)[rates]
        epochs = np.array([each.epoch or "NaT" for each in parameters.quantities], dtype=EPOCH)
        stated = epochs[parameters.quantity[positions[:, 0]]]
        epoch[rows] = np.where(np.isnat(stated), epoch[rows], stated)
        return cls(segment, epoch)


@dataclass(frozen=True, eq=False)
class Outline:
    """It stays in memory, wherever the equations wait."""

    name: str
    kinds: tuple[str, ...]
    points: pa.StringArray
    origins: tuple[Origin, ...]
    eliminated_points: pa.StringArray = field(default_factory=lambda: NO_NAMES)
    rows: Sequence[DatedRows] = ()  # those that have a column of dates
    sites: Sites | None = None  # of a solution
    reference_epoch: str = ""  # of its positions, if they come with velocities
    velocities: OwnVelocities | None = None  # if it has any
    seasonal: pa.StringArray = field(default_factory=lambda: NO_NAMES)  # stations with such terms
    is_table: bool = False  # given as observations, and not as stored equations

    @classmethod
    def of(cls, system: NormalEquations) -> "Outline":
        """Of stored equations."""
        parameters = system.parameters
        rows = [
            DatedRows(c.file, c.lines[:, 0], own.names, points, dates_in(c.labels), is_series)
            for each in system.nested()
            for equations in each.observed
            for own in [equations.parameters]
            for c in equations.clusters
            if "date" in c.labels
            for is_series in [c.components == COMPONENTS and equations.fieldwork is None]
            for points in [own.point[c.columns[:, :1] if is_series else c.columns]]
        ]
        own, epoch = None, ""
        if system.sites and parameters.of_kind(VELOCITY).any():
            own = OwnVelocities.of(parameters, system.sites)
            epoch = str(np.sort(own.epoch[own.segment >= 0])[0])
        return cls(
            name=system.name,
            kinds=parameters.coordinates()[0],
            points=parameters.names,
            origins=system.origins,
            eliminated_points=system.eliminated_points,
            rows=rows,
            sites=system.sites,
            reference_epoch=epoch,
            velocities=own,
            seasonal=parameters.names.take(seasonal_sets(parameters)[0]),
        )

    @property
    def velocity_segments(self) -> Ints:
        """For each of `dated_sites`, the segment of its own velocity; -1 for none."""
        return self.velocities.segment if self.velocities else np.full(len(self.dated_sites), -1)

    @property
    def is_by_date(self) -> bool:
        """Whether each observation counts at its own date."""
        return bool(self.rows) and not self.sites

    @property
    def is_series(self) -> bool:
        """Whether it holds the rows of a series of positions."""
        return any(each.is_series for each in self.rows)

    @property
    def in_frame(self) -> bool:
        """Whether it lies in the frame itself, as a series does and a solution made from one."""
        return self.is_series or any(each.kind == SERIES for each in self.origins)

    @property
    def all_points(self) -> pa.StringArray:
        """Eliminated ones too."""
        if not len(self.eliminated_points):
            return self.points
        return pa.concat_arrays([self.points, self.eliminated_points])

    @property
    def owner(self) -> str:
        """What marks an unknown as this input's own."""
        marks = sorted(each.fingerprint for each in self.origins) or [self.name]
        return hashlib.sha256(" ".join(marks).encode(errors="replace")).hexdigest()[:16]

    @property
    def middle(self) -> np.datetime64:
        """Of the span of its data; NaT if that is unknown."""
        return mean_epoch(np.array(span_of(self.origins)))

    @property
    def epoch(self) -> np.datetime64:
        """The mean epoch of its data; NaT if that is unknown."""
        return mean_epoch(epochs_of([self]))

    @cached
    def dated_sites(self) -> Sites:
        """Its stations: a row for each segment of a solution, or for each date of observations."""
        sites = self.sites or self._occupations()
        if self.kinds != POSITION or np.isnat(sites.mean).any():
            remedy = "Give the observations a date column, before any `build`"
            if self.kinds != POSITION:
                remedy = "This network has only heights or local coordinates"
            raise InputError(
                f"{self.name}: velocities and discontinuities need geocentric positions with "
                f"dates. {remedy}."
            )
        return sites

    def _occupations(self) -> Sites:
        if not self.rows:
            return plain_sites(self.all_points, *span_of(self.origins))
        names, dates = [], []
        for each in self.rows:
            if (blank := np.isnat(each.dates)).any():
                raise InputError(
                    f"{each.file}, line {each.lines[np.argmax(blank)]}: the date is empty, and "
                    "velocities and discontinuities need it."
                )
            names.append(each.names.take(each.points[each.points >= 0]))
            dates.append(np.broadcast_to(each.dates[:, None], each.points.shape)[each.points >= 0])
        point = pa.concat_arrays(names).dictionary_encode()
        distinct, date = np.unique(np.concatenate(dates), return_inverse=True)
        keys = np.unique(point.indices.to_numpy().astype(np.int64) * len(distinct) + date)
        when = distinct[keys % len(distinct)]
        return plain_sites(point.dictionary.take(keys // len(distinct)), when, when)


def dates_in(labels: Mapping[str, pa.Array]) -> Epochs:
    """The column of dates among some rows' labels."""
    return np.asarray(labels["date"].to_numpy(zero_copy_only=False), dtype=EPOCH)


def epochs_of(outlines: Sequence[Outline]) -> Epochs:
    """That of each solution, and each distinct date of observations.

    So it does not matter how rows are split into files, or inputs into stacks.
    """
    solutions, dates = [], [np.empty(0, EPOCH)]
    for each in outlines:
        stated = [origin.epoch for origin in each.origins if origin.epoch]
        solutions += stated
        if not each.rows and not stated:
            dates.append(np.array([each.middle]))
        elif len(stated) < len(each.origins):
            dates += [rows.dates for rows in each.rows]
    found = np.concatenate([np.array(solutions, EPOCH), np.unique(np.concatenate(dates))])
    return np.asarray(found[~np.isnat(found)])
