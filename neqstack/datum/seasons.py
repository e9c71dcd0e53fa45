"""The datum of the seasonal terms: the datum stations have no net seasonal motion.

Control gives no such terms, so held and weighted stations keep theirs, under the same conditions.
A station without seasonal terms stands still in that datum. It senses the seasonal motions of the
others weakly, and the conditions are then beyond the defect.
"""

from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import Datum
from neqstack.network.kinds import POSITION
from neqstack.normals import motions
from neqstack.normals.seasons import free_waves, is_seasonal, wave_directions
from neqstack.normals.tree import Tree
from neqstack.notices import notify


class SeasonalConditions(NamedTuple):
    """k more conditions, with the fields of `Conditions`."""

    directions: Floats
    active: Mask
    unsensed: Mask
    bits: Ints
    rows: Mask


def seasonal_conditions(
    tree: Tree, datum: Datum, apriori: Floats, wanted: Ints, free: Ints
) -> SeasonalConditions:
    """On the waves of each rate that is `wanted` in a piece, of which some are `free`."""
    parameters, piece, pieces = tree.parameters, tree.piece, len(free)
    seasonal, position = is_seasonal(parameters), parameters.of_kind(POSITION)
    columns, bits = wave_directions(parameters, apriori, piece, wanted)
    active = motions.pivot_rows(columns, piece, pieces, seasonal)[1] >= 0
    used = active.any(axis=0)
    columns, active, bits = (columns * active[piece])[:, used], active[:, used], bits[used]

    stations = parameters.point[position & (datum.acting_role > 0)]
    rows = seasonal & np.isin(parameters.point, stations)
    sensed = motions.pivot_rows(columns, piece, pieces, rows)[1] >= 0
    lacking = seasonal & np.asarray((active & ~sensed).any(axis=1))[piece]
    if lacking.any():
        notify(
            "Too few datum stations have seasonal terms to settle their datum. It rests on all "
            f"that have them: {parameters.name_some(lacking)}."
        )
    unsensed = active & (free_waves(parameters, piece, free)[:, None] >> bits & 1 > 0)
    return SeasonalConditions(columns, active, unsensed, bits, rows | lacking)
