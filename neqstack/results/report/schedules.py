"""A schedule as a picture: a row for each day, and a column for each station."""

import numpy as np

from neqstack.arrays import Floats
from neqstack.network.schedule import Schedule
from neqstack.results.report import figure as fig
from neqstack.results.report.figure import Axis, Mark, Plot, figure, sample
from neqstack.results.report.maps import Sketch, membership_map
from neqstack.results.report.markup import Markup

_MOST_DAYS, _MOST_STATIONS, _MOST_MAPPED = 14, 200, 3000
_CONNECTING = "Connecting station"


def schedule_picture(schedule: Schedule) -> Markup:
    """Each day's band has a lane for each subnetwork, so that no colour is needed to read it."""
    days, subnets = int(min(schedule.day.max(), _MOST_DAYS)), int(schedule.subnet.max())
    count, first = len(schedule.names), schedule.day == 1
    home = np.full(count, subnets + 1)
    np.minimum.at(home, schedule.point[first], schedule.subnet[first])
    shown = np.argsort(home, kind="stable")[sample(count, _MOST_STATIONS)]
    column = np.full(count, -1)
    column[shown] = np.arange(len(shown))
    rows = (column[schedule.point] >= 0) & (schedule.day <= days)
    x, subnet = column[schedule.point[rows]], schedule.subnet[rows]
    lane = 0.8 / subnets
    top = -schedule.day[rows] + 0.4 - lane * (subnet - 1)

    names = [name[:8] for name in schedule.names.take(shown).to_pylist()]
    plot = Plot(
        Axis.of_names("Stations, in the order of the first day's subnetworks", names),
        Axis("Day", -days - 0.5, -0.5, [(-day, str(day)) for day in range(1, days + 1)]),
        height=fig.TOP + fig.BOTTOM + days * min(10 * subnets + 4, 44),
    )
    even = -np.arange(2, days + 1, 2)
    plot.boxes((plot.x.low, even - 0.5), (plot.x.high, even + 0.5), fig.FAINT)
    legend = []
    for number in np.unique(subnet):
        own, colour = subnet == number, fig.COLOURS[(number - 1) % len(fig.COLOURS)]
        plot.boxes((x[own] - 0.43, top[own]), (x[own] + 0.43, top[own] - lane), colour)
        legend.append((Mark(colour, "square", 5), f"Subnetwork {number}"))
    if (own := schedule.connecting[rows]).any():
        plot.boxes((x[own] - 0.43, top[own]), (x[own] + 0.43, top[own] - lane), fig.BLACK)
        legend.append((Mark(fig.BLACK, "square", 5), _CONNECTING))
    caption = "Within a day, the subnetworks lie from top to bottom. A station may be in several."
    if days < schedule.day.max() or len(shown) < count:
        caption += f" It shows {days} of {schedule.day.max():,} days"
        caption += f" and {len(shown):,} of {count:,} stations."
    return figure(plot.svg(), legend if subnets <= 20 else [], caption)


def subnetwork_map(schedule: Schedule, places: Floats) -> Markup | None:
    """The first day's subnetworks, from the longitudes and latitudes of the schedule's names."""
    count, first = len(schedule.names), schedule.day == 1
    member, control = np.zeros((count, schedule.subnet.max()), bool), np.zeros(count, bool)
    member[schedule.point[first], schedule.subnet[first] - 1] = True
    control[schedule.point[schedule.reference]] = True
    rows = np.flatnonzero(member.any(axis=1) & np.isfinite(places).all(axis=1))
    rows = rows[sample(len(rows), _MOST_MAPPED)]
    if not len(rows):
        return None
    group = np.zeros(count, np.int64)
    group[schedule.point[first & schedule.connecting]] = -1
    labels = [f"Subnetwork {at + 1}" for at in range(member.shape[1])]
    names = schedule.names.take(rows).to_pylist()
    sketch = Sketch(
        names, places[rows], "geographic", count, control[rows], group[rows], labels, _CONNECTING
    )
    return membership_map(sketch, member[rows])
