"""`--rename` and `--exclude`: which station each name in an input stands for.

Names are changed first, each of them once, and the new names are then excluded.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints, Mask
from neqstack.errors import InputError
from neqstack.geodesy.epochs import Epochs
from neqstack.network.names import NO_NAMES, among, find_names, unite_names
from neqstack.network.sites import Texts
from neqstack.network.source import Source
from neqstack.notices import notify, unused

Span = tuple[Epochs | np.datetime64, Epochs | np.datetime64]  # the start and end of some data


@dataclass(frozen=True, eq=False)
class Renames:
    """One row for each change of name."""

    source: Source
    lines: Ints
    point: Texts
    new: Texts
    file: Texts  # a name or a pattern; empty for all inputs
    start: Epochs  # NaT where it is open
    until: Epochs  # the first moment after it

    def for_files(self, files: Sequence[str]) -> Mask:
        """The rows that hold for an input which goes by these names."""
        patterns, which = np.unique(self.file, return_inverse=True)
        holds = [
            not pattern or any(each == pattern or PurePath(each).match(pattern) for each in files)
            for pattern in patterns.tolist()
        ]
        return np.array(holds, dtype=bool)[which]


@dataclass(frozen=True, eq=False)
class Naming:
    """What the two options ask for."""

    excluded: pa.StringArray = field(default_factory=lambda: NO_NAMES)
    renames: Renames | None = None

    def __bool__(self) -> bool:
        return bool(len(self.excluded) or self.renames)

    def note_unused(self, matched: Collection[str | int]) -> None:
        """`matched` holds the excluded names and the rows of `renames` that met some input."""
        for name in self.excluded.to_pylist():
            if name not in matched:
                what, why = f"--exclude {name}", "no input has this station"
                notify(unused(None, what, why, f"{what} has no effect: {why}."))
        if (rows := self.renames) is None:
            return
        for row in sorted(set(range(len(rows.point))) - set(matched)):
            what = f"the renaming of {rows.point[row]} to {rows.new[row]}"
            dated = not (np.isnat(rows.start[row]) and np.isnat(rows.until[row]))
            named = f" named {rows.file[row]}" if rows.file[row] else ""
            why = f"no input{named} has this station{' at those dates' * dated}"
            warning = f"{rows.source.at(rows.lines[row])}: {what} has no effect: {why}."
            notify(unused(rows.source.name, what, why, warning))


class Renamer:
    """For one list of names. It adds what it meets to `matched`."""

    def __init__(self, naming: Naming, own: pa.StringArray, matched: set[str | int]) -> None:
        self._rows, self._matched, self._own = naming.renames, matched, own
        self.names = own  # and after them, the new ones
        if rows := self._rows:
            old, which = np.unique(rows.point, return_inverse=True)
            self._point = find_names(pa.array(old, pa.string()), own)[which]
            self.names, (_, self._new) = unite_names([own, pa.array(rows.new, pa.string())])
        self._excluded = np.append(among(self.names, naming.excluded), False)

    @property
    def may_act(self) -> bool:
        """Whether either option mentions any of the names."""
        return bool(
            self._excluded[: len(self._own)].any() or (self._rows and self._point.max() >= 0)
        )

    def renamed(self, points: Ints, files: Sequence[str], span: Span | None) -> Ints:
        """Where points, or -1, stand in `names` now. The span of their data broadcasts to them.

        Without a span, only the rows without dates apply.
        """
        if (rows := self._rows) is None:
            return points
        holds = rows.for_files(files) & np.isin(self._point, points[points >= 0])
        timeless = np.isnat(rows.start) & np.isnat(rows.until)
        always = np.flatnonzero(holds & timeless)
        by_point = np.full(len(self._own) + 1, -1)
        by_point[self._point[always]] = always
        self._refuse_conflict(always, by_point[self._point[always]])
        self._matched.update(always.tolist())
        rule = by_point[points]
        for row in np.flatnonzero(holds & ~timeless).tolist() if span else ():
            assert span is not None
            own = points == self._point[row]
            start, end = (np.broadcast_to(each, points.shape)[own] for each in span)
            own[own] = self._covers(row, start, end, files[0])
            earlier = rule[own & (rule >= 0)]
            self._refuse_conflict(earlier, np.full(len(earlier), row))
            rule[own] = row
            self._matched.update([row] if own.any() else [])
        return np.where(rule >= 0, self._new[rule], points).astype(np.int32)

    def excluded(self, points: Ints) -> Mask:
        """Which of some renamed points are left out."""
        found = self._excluded[points]
        self._matched.update(self.names.take(np.unique(points[found])).to_pylist())
        return np.asarray(found)

    def _covers(self, row: int, start: Epochs, end: Epochs, file: str) -> Mask:
        """As at a break, 1% of a solution's span may lie on the other side."""
        rows = self._rows
        assert rows is not None
        place, point = rows.source.at(rows.lines[row]), rows.point[row]
        if np.isnat(start).any() or np.isnat(end).any():
            raise InputError(
                f"{place}: {point} is renamed by date, and {file} does not date all its data there."
            )
        margin = (end - start) // 100
        early, late = start + margin, end - margin
        within = ~(early < rows.start[row]) & ~(late >= rows.until[row])
        if (~within & ~(late < rows.start[row]) & ~(early >= rows.until[row])).any():
            raise InputError(
                f"{place}: the solution of {point} in {file} lies only partly within these dates, "
                "so it cannot take either name. Change the dates, or name the file."
            )
        return np.asarray(within)

    def _refuse_conflict(self, one: Ints, other: Ints) -> None:
        rows = self._rows
        assert rows is not None
        if (differs := rows.new[one] != rows.new[other]).any():
            first, second = sorted([one[differs][0], other[differs][0]])
            raise InputError(
                f"{rows.source.at(rows.lines[second])}: {rows.point[second]} is renamed to "
                f"{rows.new[second]} here, and to {rows.new[first]} in line {rows.lines[first]}. "
                "Keep one, or tell them apart by file, start and end."
            )
