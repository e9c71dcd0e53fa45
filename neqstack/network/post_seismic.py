"""How stations relax after earthquakes, in the form of ITRF2020.

Each of east, north and up sums A·ln(1 + Δt/τ) and A·(1 − e^(−Δt/τ)) over all earlier earthquakes.
"""

import hashlib
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.geodesy.ellipsoid import local_axes
from neqstack.geodesy.epochs import EPOCH, Epochs, years_between
from neqstack.network.sites import Texts
from neqstack.network.source import Source

EXCLUDED = "excluded"  # what a table says of a position without the deformation
_AT_ONCE = 4096  # epochs, each of which takes a copy of its station's covariance


class Offsets(NamedTuple):
    """Of n positions."""

    value: Floats  # (n, 3) in m
    covariance: Floats  # (n, 3, 3)


@dataclass(frozen=True, eq=False)
class PostSeismic:
    """s stations with k terms each, in order of time. Spare terms have no earthquake."""

    source: Source
    point: Texts
    point_code: Texts
    domes: Texts
    place: Floats  # (s, 2): latitude and longitude in degrees, or NaN
    earthquake: Epochs  # (s, k)
    axis: Ints  # (s, k): east, north or up
    is_logarithm: Mask
    amplitude: Floats  # m
    relaxation: Floats  # τ, in years
    covariance: Floats  # (s, 2·k, 2·k) of each A and its τ in turn

    def take(self, rows: Ints) -> "PostSeismic":
        """Some of the stations."""
        return PostSeismic(self.source, *(getattr(self, f.name)[rows] for f in fields(self)[1:]))

    def acting(self, points: Texts, epochs: Epochs) -> tuple[Ints, Ints]:
        """Which of these positions follow a modelled earthquake, and their stations."""
        rows = np.flatnonzero(np.isin(points, self.point))
        order = np.argsort(self.point)
        station = order[np.searchsorted(self.point, points[rows], sorter=order)]
        after = epochs[rows] > self.earthquake[station, 0]
        return rows[after], station[after]

    def local(self, station: Ints, epochs: Epochs) -> Offsets:
        """The deformation to the east, north and up. Its covariance is g·C·gᵀ."""
        found = Offsets(np.empty((len(station), 3)), np.empty((len(station), 3, 3)))
        for first in range(0, len(station), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            own = station[part]
            years = np.fmax(years_between(self.earthquake[own], epochs[part, None]), 0.0)
            amplitude, tau = self.amplitude[own], self.relaxation[own]
            ratio, is_logarithm = years / tau, self.is_logarithm[own]
            shape = np.where(is_logarithm, np.log1p(ratio), -np.expm1(-ratio))
            slope = np.where(is_logarithm, 1 / (1 + ratio), np.exp(-ratio))
            along = self.axis[own, None] == np.arange(3)[:, None]
            gradient = np.stack([shape, -amplitude * slope * ratio / tau], axis=2)
            gradient = (along[..., None] * gradient[:, None]).reshape(len(own), 3, -1)
            found.value[part] = (along * (amplitude * shape)[:, None]).sum(axis=2)
            found.covariance[part] = gradient @ self.covariance[own] @ gradient.transpose(0, 2, 1)
        return found

    def geocentric(self, station: Ints, epochs: Epochs) -> Offsets:
        """The same in x, y and z."""
        (value, covariance), axes = self.local(station, epochs), local_axes(*self.place[station].T)
        turned = axes.transpose(0, 2, 1) @ covariance @ axes
        return Offsets(np.einsum("nji,nj->ni", axes, value), turned)

    def marks_at(self, points: Texts, epochs: Epochs) -> Texts:
        """The mark of all that has acted on each point by its epoch; empty for nothing."""
        rows, station = self.acting(points, epochs)
        marks = np.full(len(points), "", self.marks.dtype)
        passed = (self.earthquake[station] < epochs[rows, None]).sum(axis=1)
        marks[rows] = self.marks[station, passed - 1]
        return marks

    @cached
    def marks(self) -> Texts:
        """For each term, its earthquake and a checksum of it and the station's earlier terms.

        Stored solutions carry these. So a later file may add an earthquake, but change no term.
        """
        seconds = self.earthquake.astype(np.int64)
        terms = np.stack(
            [seconds, self.axis, self.is_logarithm, self.amplitude, self.relaxation], 2
        )
        marks = np.full(seconds.shape, "", "U28")
        for station, term in np.argwhere(~np.isnat(self.earthquake)).tolist():
            text = " ".join(f"{each:.10g}" for each in terms[station, : term + 1].ravel())
            digest = hashlib.sha256(text.encode()).hexdigest()[:8]
            marks[station, term] = f"{self.earthquake[station, term]}/{digest}"
        return marks


def earthquake_of(marks: Texts) -> Epochs:
    """The last one that each mark covers."""
    return marks.astype("U19").astype(EPOCH)
