"""The lists of stations that analysis centres hold. A code may stand in several rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.geodesy.epochs import Epochs
from neqstack.network.points import Points, Segments
from neqstack.network.sites import Texts
from neqstack.network.source import Source

DOMES = r"\d{5}[MS]\d{3}"


@dataclass(frozen=True, eq=False)
class Entries:
    """The m rows of a list, in the order of its lines."""

    lines: Ints
    code: Texts
    domes: Texts  # empty where there is none
    label: Texts  # the whole name, by which a velocity finds its position
    number: Ints  # of the segment
    spans: tuple[Epochs, Epochs]  # in which the row is valid; NaT for open
    estimated: Mask  # false for a value that Bernese has merely carried along
    values: dict[str, Any]  # columns of `Points`

    def take(self, rows: Ints | Mask) -> "Entries":
        plain = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        spans = self.spans[0][rows], self.spans[1][rows]
        values = {name: column[rows] for name, column in self.values.items()}
        return Entries(**plain, spans=spans, values=values)

    def preferring(self, better: Mask) -> "Entries":
        """Of the codes that have such rows, only those."""
        return self.take(better | ~np.isin(self.code, self.code[better]))

    def columns(self) -> dict[str, Any]:
        """As `Points` holds them: each code once, with its last segment, and all as `segments`."""
        codes, point = np.unique(self.code, return_inverse=True)
        order = np.lexsort((self.number, self.estimated, point))
        last = order[np.diff(point[order], append=-1) != 0]
        segments = Segments(
            self.lines, self.lines[last][point], self.number, self.spans, self.values
        )
        names = pa.array(codes, pa.string())
        values = {name: column[last] for name, column in self.values.items()}
        return {"names": names, "lines": self.lines[last], "segments": segments} | values


@dataclass(frozen=True, eq=False, kw_only=True)
class StationList(Points):
    """Until a job matches it with its network, each code has its last row's values."""

    entries: Entries

    @classmethod
    def of(cls, source: Source, entries: Entries) -> "StationList":
        return cls(source, **entries.columns(), entries=entries)


@dataclass(frozen=True, eq=False, kw_only=True)
class VelocityList(Points):
    """Bernese's VEL, which waits for its CRD."""

    label: Texts
    rates: Floats  # (m, 3) in m/y
