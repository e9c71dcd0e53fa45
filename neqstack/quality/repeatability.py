"""The scatter of the inputs about their combination, and the stations that stand out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.network.names import unite_names
from neqstack.quality.inputs import InputFit


@dataclass(frozen=True, eq=False)
class Scatter:
    """The (r, k) residuals of all inputs, less the rejected, with each row's point and input."""

    names: pa.StringArray
    point: Ints
    segments: Ints  # (r, 2) of the position, and of the velocity or -1
    subnetwork: Ints
    residual: Floats
    sigma: Floats
    w: Floats

    @classmethod
    def of(cls, fits: Sequence[InputFit]) -> "Scatter":
        """Gather the fits."""
        names, places = unite_names([fit.points for fit in fits])
        owner = np.repeat(np.arange(len(fits)), [len(place) for place in places])
        segments, residual, sigma, w, rejected = (
            np.concatenate([getattr(fit, name) for fit in fits])
            for name in ("segments", "residual", "sigma", "w", "rejected")
        )
        used = ~rejected & np.isfinite(residual.sum(axis=1))
        point = np.concatenate(places)[used]
        return cls(names, point, segments[used], owner[used], residual[used], sigma[used], w[used])

    @property
    def counts(self) -> Ints:
        """How many inputs hold each point."""
        return np.bincount(self.point, minlength=len(self.names))

    @cached
    def segment(self) -> Ints:
        """From 0, a number for each row's station and segment."""
        return self._numbered(self.segments[:, 0])

    def rms(self, fitted: Ints | int = 1) -> Floats:
        """√(Σv² / (n − u)) for each point, with u parameters fitted to its n residuals."""
        squares = [np.bincount(self.point, each**2, len(self.names)) for each in self.residual.T]
        dof = self.counts - fitted
        return np.asarray(np.sqrt(np.array(squares) / np.where(dof > 0, dof, np.nan)).T)

    def greatest(self, score: Floats) -> Ints:
        """The row of each point with the greatest score; -1 for a point without rows."""
        return _greatest(self.point, score, len(self.names))

    @cached
    def series(self) -> Ints:
        """The same for each row's series: its segment, and all others with the same velocity."""
        position, velocity = self.segments.T
        return self._numbered(np.where(velocity >= 0, 2 * velocity + 1, 2 * position))

    @cached
    def can_be_blamed(self) -> Mask:
        """Not so where a segment or a series has only one row to spare: its tests are all alike."""
        size = np.bincount(self.segment)[self.segment]
        beyond_positions = np.rint(np.bincount(self.series, 1 - 1 / size))[self.series]
        return np.asarray((size > 2) & (beyond_positions - (self.segments[:, 1] >= 0) > 1))

    def worst_of_series(self, score: Floats) -> Ints:
        """The row of each series with the greatest score."""
        return _greatest(self.series, score, int(self.series.max(initial=-1)) + 1)

    def standing_out(self, score: Floats) -> Ints:
        """Rows that score above 1, can be blamed, and cannot be the echo of a worse one.

        A blunder shows most in its own row, and less in the rest of its input and its series.
        So a row must be the worst of both, and at least half as bad as the worst of all.
        """
        score = np.nan_to_num(score)
        worst = self.worst_of_series(score)
        worst = worst[self.can_be_blamed[worst]]
        worst = worst[score[worst] > max(1.0, score[worst].max(initial=0) / 2)]
        chosen = _greatest(
            self.subnetwork[worst], score[worst], int(self.subnetwork.max(initial=0)) + 1
        )
        return worst[chosen[chosen >= 0]]

    def _numbered(self, within: Ints) -> Ints:
        return np.unique(self.point.astype(np.int64) << 32 | within, return_inverse=True)[1]


def _greatest(group: Ints, score: Floats, groups: int) -> Ints:
    rows = np.full(groups, -1)
    order = np.argsort(score, kind="stable")
    rows[group[order]] = order
    return rows
