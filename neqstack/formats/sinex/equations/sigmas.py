"""Normal equations from a file that has no matrix."""

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.formats.sinex.content import Sinex
from neqstack.formats.sinex.equations.keys import Keyed, where
from neqstack.formats.sinex.equations.origins import origins_of
from neqstack.formats.sinex.equations.statistics import (
    Statistics,
)
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify


def from_sigmas(sinex: Sinex, block: Keyed, statistics: Statistics) -> NormalEquations:
    """Each estimate as an observation of its own."""
    vector, size = block.vector, len(block.rows)
    if (lacking := ~(vector.sigma > 0)).any():
        raise InputError(
            f"{where(sinex, vector, np.argmax(lacking))} has no sigma above zero, and the file "
            "has no matrix. It can serve as control, but cannot be stacked."
        )
    notify(
        f"{sinex.source.name}: it has no matrix, so it is weighted by its sigmas alone. Its "
        "correlations are lost, and its constraints stay."
    )
    observations, eliminated = statistics.counts(size, 0, constrained=True)
    return NormalEquations(
        parameters=block.parameters,
        apriori=vector.value,
        matrix=chained(block, statistics.factor / vector.sigma**2),
        rhs=np.zeros(size),
        lpl=statistics.vtpv or 0.0,
        observations=observations,
        free=np.zeros(size, dtype=np.uint16),
        given=vector.value,
        eliminated=eliminated,
        origins=origins_of(sinex),
        sites=block.sites,
        has_datum=bool(block.at_station.any()),
        name=sinex.source.name,
    )


def chained(block: Keyed, diagonal: Floats) -> csc_array:
    """A diagonal matrix, with zeros that fill each station's block and tie it to the next."""
    size = len(diagonal)
    rows = np.arange(size, dtype=np.int32)
    parts = [(rows, rows, diagonal)]
    for offset in range(1, min(size, 6)):
        point = block.parameters.point
        tied = rows[:-offset][(point[offset:] == point[:-offset]) | (offset == 1)]
        parts.append((tied + np.int32(offset), tied, np.zeros(len(tied))))
    return triangles.from_entries(size, parts)
