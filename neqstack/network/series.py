"""Series of positions, observed in the frame itself."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.geodesy.epochs import Epochs
from neqstack.network.differences import Differences
from neqstack.network.kinds import POSITION
from neqstack.network.links import Links
from neqstack.network.points import Points
from neqstack.network.source import Source

COMPONENTS = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class Series(Links):
    """Each row is a station's position at a date. The station is `start`, and `end` is -1."""

    position: Floats  # (m, 3) geocentric, in m
    covariance: Floats  # (m, 3, 3) in m², positive definite

    @classmethod
    def of(
        cls,
        source: Source,
        stations: tuple[pa.StringArray, Ints],
        lines: Ints,
        dates: Epochs,
        position: Floats,
        covariance: Floats,
        **labels: pa.Array,
    ) -> "Series":
        """`stations` are the distinct names, and each row's index into them."""
        names, start = stations[0], stations[1].astype(np.int32)
        labels["date"] = pa.array(dates, pa.timestamp("s"))
        end = np.full(len(start), -1, dtype=np.int32)
        return cls(source, names, start, end, lines, labels, position, covariance)

    def differences(self) -> Differences:
        """From the geocentre."""
        return Differences(self, POSITION, COMPONENTS, self.position, self.covariance)


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedPoints(Points):
    """One dated position for each point. A job decides whether they are observed or approximate."""

    series: Series | str  # the same rows as observations, or the error that forbids that
