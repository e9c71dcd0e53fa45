"""Discontinuities of stations."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Mask
from neqstack.errors import listing
from neqstack.geodesy.epochs import Epochs
from neqstack.network.sites import Texts
from neqstack.network.source import Source
from neqstack.notices import notify


@dataclass(frozen=True, eq=False)
class Breaks:
    """One row for each break, in order of point and epoch. The position jumps at every one."""

    source: Source
    point: Texts
    point_code: Texts  # empty where the file gives none
    epoch: Epochs
    of_velocity: Mask  # the velocity changes too

    def in_order(self) -> "Breaks":
        """Sorted, with each break once. Of two at one time, that of the velocity stays."""
        if not len(self.point):
            return self
        order = np.lexsort([~self.of_velocity, self.epoch, self.point])
        point, epoch = self.point[order], self.epoch[order]
        new = np.append(True, (point[1:] != point[:-1]) | (epoch[1:] != epoch[:-1]))
        rows = order[new]
        return Breaks(
            self.source, point[new], self.point_code[rows], epoch[new], self.of_velocity[rows]
        )

    def joined(self, other: "Breaks") -> "Breaks":
        """With those of another list."""
        name = f"{self.source.name} and {other.source.name}"
        columns = (
            np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)[1:]
        )
        return Breaks(Source(name), *columns).in_order()

    def adding(self, point: Texts, epoch: Epochs) -> "Breaks":
        """With further jumps of the position."""
        return Breaks(
            self.source,
            np.append(self.point, point),
            np.append(self.point_code, np.full(len(point), "")),
            np.append(self.epoch, epoch),
            np.append(self.of_velocity, np.zeros(len(point), dtype=bool)),
        ).in_order()

    def spelled_as(self, names: pa.StringArray) -> "Breaks":
        """A name that differs from one station's only by its case means that station."""
        known = np.array(names.to_pylist())
        folded, first, count = np.unique(np.char.upper(known), True, return_counts=True)
        wanted = np.char.upper(self.point)
        place = np.searchsorted(folded, wanted).clip(max=len(folded) - 1)
        other = (folded[place] == wanted) & (count[place] == 1) & ~np.isin(self.point, known)
        if not other.any():
            return self
        point = np.where(other, known[first[place]], self.point)
        notify(
            f"{self.source.name}: these stations are written in another case there, and taken to "
            f"be the same: {listing(np.unique(point[other]).tolist())}."
        )
        return replace(self, point=point).in_order()
