"""The scatter of the inputs about their combination, and the stations that stand out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.network.names import unite_names
from neqstack.quality.inputs import InputFit


@dataclass(frozen=True, eq=False)
class Scatter:
    """The (r, k) residuals of all inputs, less the rejected, with each row's point and input."""

    names: pa.StringArray
    point: Ints
    subnetwork: Ints
    residual: Floats
    sigma: Floats
    w: Floats

    @classmethod
    def of(cls, fits: Sequence[InputFit]) -> "Scatter":
        """Gather the fits."""
        names, places = unite_names([fit.points for fit in fits])
        owner = np.repeat(np.arange(len(fits)), [len(place) for place in places])
        residual, sigma, w, rejected = (
            np.concatenate([getattr(fit, name) for fit in fits])
            for name in ("residual", "sigma", "w", "rejected")
        )
        used = ~rejected & np.isfinite(residual.sum(axis=1))
        point = np.concatenate(places)[used]
        return cls(names, point, owner[used], residual[used], sigma[used], w[used])

    @property
    def counts(self) -> Ints:
        """How many inputs hold each point."""
        return np.bincount(self.point, minlength=len(self.names))

    def rms(self, fitted: Ints | int = 1) -> Floats:
        """√(Σv² / (n − u)) for each point, with u parameters fitted to its n residuals."""
        squares = [np.bincount(self.point, each**2, len(self.names)) for each in self.residual.T]
        dof = self.counts - fitted
        return np.asarray(np.sqrt(np.array(squares) / np.where(dof > 0, dof, np.nan)).T)

    def greatest(self, score: Floats) -> Ints:
        """The row of each point with the greatest score; -1 for a point without rows."""
        return _greatest(self.point, score, len(self.names))

    def standing_out(self, score: Floats, eligible: Mask) -> Ints:
        """Rows that score above 1 and cannot be the echo of a worse one.

        A blunder shows most in its own row, and less in the rest of its input and its station.
        So a row must be the worst of both, and at least half as bad as the worst of all.
        """
        score = np.nan_to_num(score)
        worst = self.greatest(score)
        worst = worst[(worst >= 0) & eligible]
        worst = worst[score[worst] > max(1.0, score[worst].max(initial=0) / 2)]
        chosen = _greatest(
            self.subnetwork[worst], score[worst], int(self.subnetwork.max(initial=0)) + 1
        )
        return worst[chosen[chosen >= 0]]


def _greatest(group: Ints, score: Floats, groups: int) -> Ints:
    rows = np.full(groups, -1)
    order = np.argsort(score, kind="stable")
    rows[group[order]] = order
    return rows
