"""A schedule as a table."""

import numpy as np
import pyarrow as pa

from neqstack.network.schedule import Schedule


def schedule_table(schedule: Schedule) -> pa.Table:
    """The columns day, subnet, point and role. A connecting reference station is `connecting`."""
    role = np.where(schedule.connecting, 2, schedule.reference)
    return pa.table(
        {
            "day": schedule.day,
            "subnet": schedule.subnet,
            "point": schedule.names.take(schedule.point),
            "role": pa.array(["", "datum", "connecting"]).take(role),
        }
    )
