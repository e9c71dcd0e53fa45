"""The table of annual and semi-annual terms."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.datum.estimate import Estimate
from neqstack.network.kinds import POSITION, SEASONAL
from neqstack.normals.seasons import seasonal_sets
from neqstack.quality.inputs import frames


def seasonal_table(estimate: Estimate, scale: float) -> pa.Table:
    """A row for each station that has such terms. Off the Earth, the axes are x, y and z."""
    parameters = estimate.parameters
    points, columns = seasonal_sets(parameters)
    components, axes = frames(POSITION, parameters.by_point(POSITION, estimate.values)[points])
    # By station, frequency, cosine or sine, and axis.
    shape, vectors = (len(points), 2, 2, 3), columns.reshape(-1, 3)
    axes = np.repeat(axes, len(SEASONAL) // 3, axis=0)
    covariance = scale * estimate.near_cofactors(vectors) if len(points) else axes
    values = np.einsum("sij,sj->si", axes, estimate.values[vectors]).reshape(shape)
    sigmas = np.sqrt(((axes @ covariance) * axes).sum(axis=2).clip(0)).reshape(shape)

    names = parameters.names.take(points)
    table: dict[str, Any] = {"point": names}
    for k, period in enumerate(("annual", "semiannual")):
        for at, axis in enumerate(components):
            own, sigma = values[:, k, :, at].T, sigmas[:, k, :, at].T
            headers = [f"{period}_{wave}_{axis}_m" for wave in ("cos", "sin")]
            table |= dict(zip(headers, own, strict=True))
            table |= {f"sigma_{name}": each for name, each in zip(headers, sigma, strict=True)}
            table[f"{period}_amplitude_{axis}_m"] = np.hypot(*own)
    return pa.table(table).take(pc.sort_indices(names))
