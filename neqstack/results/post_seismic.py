"""What results say of post-seismic models."""

from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.errors import listing
from neqstack.network.post_seismic import EXCLUDED
from neqstack.network.sites import Sites
from neqstack.notices import notify


def add_post_seismic(
    tables: dict[str, pa.Table], summary: dict[str, Any], sites: Sites | None, used: pa.Table | None
) -> None:
    """Mark the positions that exclude a model, and list the offsets that were `used`."""
    points, excluded = tables["points"], []
    if sites and (sites.post_seismic != "").any():
        names = np.array(points["point"].to_pylist(), dtype=str)
        marked = sites.post_seismic[sites.first_rows(names, points["segment"].to_numpy())] != ""
        tables["points"] = points.append_column("post_seismic", [np.where(marked, EXCLUDED, "")])
        excluded = np.unique(names[marked]).tolist()
    if excluded:
        notify(
            f"The positions and velocities of {listing(excluded, 30)} exclude their post-seismic "
            "deformation. Add the model to get a position at a date."
        )
    if used is not None:
        tables["post-seismic"] = used.sort_by([(x, "ascending") for x in ("point", "date", "file")])
    if excluded or used is not None:
        rows = [] if used is None else used.select(["point", "applied"]).to_pylist()
        added = sorted({row["point"] for row in rows if row["applied"] == "added"})
        summary["post_seismic"] = {"excluded": excluded, "added_to_control": added}
