"""What all observations between two points have in common."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints
from neqstack.network.names import text_bytes
from neqstack.network.source import Source


@dataclass(frozen=True, eq=False)
class Links:
    """The m rows of one table of observations, each from one point to another."""

    source: Source
    names: pa.StringArray  # each point once
    start: Ints  # (m,) int32, index into names
    end: Ints  # (m,) int32, never equal to start; -1 in a series
    lines: Ints  # (m,) line in the file, from 1; the row number for a table without lines
    # The optional columns that the table has: `date` as timestamp[s], and `line`, `session` and
    # `group` as text. Empty cells are null.
    labels: dict[str, pa.Array]

    def fingerprint(self) -> str:
        """A digest of what the table says, which does not depend on how its file was saved."""
        digest = hashlib.sha256()
        columns = {**vars(self), **self.labels}
        del columns["lines"]
        columns.pop("discrepancy", None)  # it has no part in the equations
        for _, column in sorted(columns.items()):
            if isinstance(column, np.ndarray):
                digest.update(np.ascontiguousarray(column).data)
            elif isinstance(column, pa.Array):
                digest.update(text_bytes(column))
        return digest.hexdigest()

    def span(self) -> tuple[str, str]:
        """The first and the last date in ISO form; empty where the table has none."""
        return date_span(self.labels)


def date_span(labels: Mapping[str, pa.Array]) -> tuple[str, str]:
    """The first and the last date in ISO form; empty where a table has none."""
    dates = labels.get("date")
    if dates is None or dates.null_count == len(dates):
        return "", ""
    return pc.min(dates).as_py().isoformat(), pc.max(dates).as_py().isoformat()
