"""An input that has segments already, under breaks that it may not have been made with.

What the input keeps apart stays apart, since joining it would average a jump away. What it has
joined stays joined, since it no longer holds the parts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neqstack.arrays import Ints, Mask
from neqstack.errors import listing
from neqstack.estimation.model.segments import Timeline
from neqstack.estimation.outline import Outline
from neqstack.network.breaks import Breaks
from neqstack.network.sites import Texts
from neqstack.notices import notify


def timeline_for(outlines: Sequence[Outline], breaks: Breaks | None, separate: bool) -> Timeline:
    """The given breaks, and those of the inputs. With `separate`, velocities change at all."""
    if breaks is None:
        return Timeline()
    breaks = breaks.in_order()
    segmented = [each for each in outlines if each.sites and each.sites.has_segments]
    for each in segmented:
        breaks = _with_own_breaks(each, breaks)
    if not len(breaks.point):
        return Timeline(breaks)
    asked = Timeline(replace(breaks, of_velocity=breaks.of_velocity | separate))
    changes, shared = breaks.of_velocity | separate, np.zeros(len(breaks.point), dtype=bool)
    for each in segmented:
        apart, joined = _own_velocities(each, asked)
        changes, shared = changes | apart, shared | joined
    return Timeline(replace(breaks, of_velocity=changes & ~shared))


def _with_own_breaks(outline: Outline, breaks: Breaks) -> Breaks:
    sites, timeline = outline.dated_sites, Timeline(breaks)
    earlier, later = sites.successive(~timeline.straddling(sites))
    segment, start = timeline.segments(sites.point, sites.middle)[0], sites.spans[0]
    rows = later[(segment[earlier] == segment[later]) & (start[earlier] < start[later])]
    if not len(rows):
        return breaks
    notify(
        f"{outline.name} has breaks that {breaks.source.name} lacks. They are kept, and count in "
        f"the numbers of the segments, at {_some(sites.point[rows])}."
    )
    return breaks.adding(sites.point[rows], start[rows])


def _own_velocities(outline: Outline, asked: Timeline) -> tuple[Mask, Mask]:
    """The further breaks at which the input's velocities change, and those where they do not."""
    assert asked.breaks is not None
    sites, own, assigned = outline.dated_sites, outline.velocity_segments, asked.assign(outline)
    earlier, later = sites.successive(~assigned.straddling & (own >= 0))
    passed = asked.passed(sites.point, sites.middle)[1]
    is_shared = own[earlier] == own[later]
    should_share = assigned.velocity[earlier] == assigned.velocity[later]
    if len(apart := later[should_share & ~is_shared]):
        notify(
            f"{outline.name} has separate velocities on the two sides of a mere jump, and they "
            f"stay separate, at {_some(sites.point[apart])}."
        )
    if len(joined := later[is_shared & ~should_share]):
        notify(
            f"{outline.name} has one velocity on both sides of a break, which cannot be separated "
            f"again and stays shared, at {_some(sites.point[joined])}. To separate it, stack that "
            "solution's own inputs."
        )
    count = len(asked.breaks.point)
    return (
        _within(passed[apart] - 1, passed[apart], count),
        _within(passed[earlier[is_shared]], passed[later[is_shared]], count),
    )


def _within(first: Ints, last: Ints, count: int) -> Mask:
    """The rows that lie in any of these ranges."""
    steps = np.bincount(first, minlength=count + 1) - np.bincount(last, minlength=count + 1)
    return np.asarray(np.cumsum(steps)[:-1] > 0)


def _some(points: Texts) -> str:
    return listing(np.unique(points).tolist())
