"""What non-linear equations were made from, so that they can be made again about other values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.network.measurements import Kind, Measurements
from neqstack.network.models import Ground
from neqstack.network.names import among
from neqstack.network.points import Points


@dataclass(frozen=True, eq=False)
class Fieldwork:
    """Tables of measurements on one list of names. The observed ones come first."""

    tables: Sequence[Measurements]
    ground: Ground
    owners: Sequence[str]  # for each table, what marks its orientations as its own
    stations: Sequence[Points] = ()  # those of other programs' files, with their constraints
    sigmas: str | None = None  # which to report, where those files say

    @property
    def names(self) -> pa.StringArray:
        """The points of all tables."""
        return self.tables[0].names

    def scaled(self, weight: float) -> "Fieldwork":
        """With all weights multiplied."""
        tables = [
            replace(
                each,
                variance=each.variance / weight,
                covariance=None if each.covariance is None else each.covariance / weight,
            )
            for each in self.tables
        ]
        return replace(self, tables=tables)

    def without_datum(self) -> "Fieldwork | None":
        """The observed tables, on only the points that they observe. None if there are none."""
        observed = self.with_rows([])
        return observed.compact() if observed.tables else None

    def compact(self) -> "Fieldwork":
        """On only the points that some row observes."""
        used = np.zeros(len(self.names) + 1, dtype=bool)  # the last takes the index -1
        for table in self.tables:
            used[table.start] = used[table.end] = used[table.column("back")] = True
        used = used[:-1]
        names, place = self.names.filter(used), np.cumsum(used) - 1
        return replace(
            self,
            tables=[each.among(names, place) for each in self.tables],
            ground=self.ground.at(used),
        )

    def with_rows(self, rows: Sequence[Measurements]) -> "Fieldwork":
        """The observed tables, with these rows of a datum in place of any earlier ones."""
        tables = [each for each in self.tables if each.is_observed]
        owners = [*self.owners[: len(tables)], *[""] * len(rows)]
        return replace(self, tables=[*tables, *rows], owners=owners)


def owners_of(tables: Sequence[Measurements]) -> list[str]:
    """Sets of directions in two files are different sets, though they share a station."""
    return [each.fingerprint()[:16] if Kind.DIRECTION in each.kind else "" for each in tables]


def stations_among(table: Points, names: pa.StringArray) -> Points:
    """The positions and constraints that a file gives for these points, and its other control."""
    assert table.role is not None and table.position is not None
    rows = among(table.names, names) | (table.role > 0)
    return Points(
        table.source,
        table.names.filter(rows),
        table.lines[rows],
        table.role[rows],
        position=table.position[rows],
        axis_role=None if table.axis_role is None else table.axis_role[rows],
        held=None if table.held is None else table.held[rows],
    )
