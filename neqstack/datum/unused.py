"""Which given values have no part in the datum, and why."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from neqstack.arrays import Mask
from neqstack.network.names import name_some
from neqstack.notices import notify, unused

_MOST_NAMED = 1000  # points in one entry of the summary


def note_unused(
    file: str, what: str, names: pa.StringArray, why: str, warning: str | bool = False
) -> None:
    """List `what` a file gives for these points. A `warning` of its own has {} for their names."""
    if not len(names):
        return
    said = f"{what} of {{}}: not used, because {why}." if warning is True else warning
    text = f"{file}: {said.replace('{}', name_some(names))}" if said else None
    notify(unused(file, f"{what} of {name_some(names, _MOST_NAMED)}", why, text))


def note_seasons(file: str, names: pa.StringArray) -> None:
    """For the stations at which a solution that serves as control has seasonal terms."""
    why = "control gives positions and velocities, without the seasons"
    note_unused(file, "seasonal terms", names, why, warning=True)


def first_reasons(rows: Mask, reasons: Sequence[Mask | bool]) -> list[Mask]:
    """The rows to which each reason is the first to apply."""
    first = np.select([np.broadcast_to(r, rows.shape) for r in reasons], range(len(reasons)), -1)
    return [rows & (first == index) for index in range(len(reasons))]
