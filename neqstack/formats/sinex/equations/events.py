"""What happened to stations: discontinuities and earthquakes."""

import numpy as np

from neqstack.arrays import Ints, Mask
from neqstack.errors import InputError, listing
from neqstack.formats.sinex.content import Sinex, Spans
from neqstack.formats.sinex.equations import keys
from neqstack.formats.sinex.equations.frames import station_rows
from neqstack.formats.sinex.equations.itrf2020 import POST_SEISMIC
from neqstack.formats.sinex.equations.keys import joined, look_up, pick
from neqstack.formats.sinex.equations.unread import note_unused
from neqstack.geodesy.epochs import EPOCH, SLIGHT_OVERLAP, overlaps
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import POSITION
from neqstack.network.sites import Sites, Texts
from neqstack.notices import notify

_SAME_VELOCITY = 1e-4  # m/y: frames tie a station's velocities by weights, not exactly


def breaks_from(sinex: Sinex) -> Breaks:
    """The breaks in SOLUTION/DISCONTINUITY, or else those between a frame's segments."""
    spans = sinex.discontinuities or sinex.spans
    if spans is None:
        raise InputError(
            f"{sinex.source.name}: discontinuities need SOLUTION/DISCONTINUITY or a frame's "
            "SOLUTION/EPOCHS, and the file has neither."
        )
    used = (
        ["SOLUTION/DISCONTINUITY"]
        if sinex.discontinuities
        else ["SOLUTION/EPOCHS", "SOLUTION/ESTIMATE"]
    )
    note_unused(sinex, ["SITE/ID", *used], "it gives the discontinuities")
    series = joined(spans.code, spans.point_code, spans.kind)
    if sinex.discontinuities and spans.lines is not None:
        _check_overlaps(sinex, spans, spans.lines, series)
    order = np.lexsort((spans.segment, spans.start.astype(np.int64), series))
    follows = (series[order[1:]] == series[order[:-1]]) & ~np.isnat(spans.start[order[1:]])
    later, earlier = order[1:][follows], order[:-1][follows]
    if sinex.discontinuities is None:
        of_velocity = _velocity_changes(sinex, spans, earlier, later)
    else:
        of_velocity = spans.kind[later] == "V"
    name = keys.identity(sinex, spans, "name")
    point = np.where(name == "", spans.code, name)[later]
    point_code, epoch = keys.undashed(spans.point_code)[later], spans.start[later]
    order = np.lexsort((~of_velocity, point_code, epoch, point))
    first = np.unique(joined(point, point_code, epoch)[order], return_index=True)[1]
    rows = order[np.sort(first)]
    return Breaks(sinex.source, point[rows], point_code[rows], epoch[rows], of_velocity[rows])


def _check_overlaps(sinex: Sinex, spans: Spans, lines: Ints, series: Texts) -> None:
    earlier, later = overlaps(series, spans.start, spans.end)
    if not len(later):
        return
    slight = spans.end[earlier] - spans.start[later] <= SLIGHT_OVERLAP
    first = np.lexsort([lines[later], slight])[0]
    said = (
        f"{sinex.source.at(lines[later[first]])}: this segment overlaps that in line "
        f"{lines[earlier[first]]}. Segments overlap at "
        f"{listing(np.unique(spans.code[later]).tolist())}"
    )
    if not slight.all():
        raise InputError(f"{said}, so the date of a break is not clear. Correct their dates.")
    notify(f"{said}, by a week at most. Each break is taken at the start of the later one.")


def post_seismic(sinex: Sinex) -> dict[str, np.datetime64]:
    """The stations for which a file has a post-seismic model, and their first earthquakes."""
    if (estimate := sinex.estimate) is None:
        return {}
    rows = np.flatnonzero(np.isin(estimate.kind.astype("U4"), ("AEXP", "ALOG")))
    latest_first = rows[np.argsort(estimate.epoch[rows])[::-1]]
    return dict(
        zip(estimate.code[latest_first].tolist(), estimate.epoch[latest_first], strict=True)
    )


def known_post_seismic(sites: Sites | None = None) -> dict[str, np.datetime64]:
    """The same for ITRF2020's GNSS stations, less those of `sites` with another DOMES number."""
    code, domes, date = np.array(POST_SEISMIC.split()).reshape(-1, 3).T
    if sites is not None:
        theirs = pick(sites.domes, look_up(code, sites.point), "")
        code, date = (each[(theirs == "") | (theirs == domes)] for each in (code, date))
    return dict(zip(code.tolist(), date.astype(EPOCH), strict=True))


def _velocity_changes(sinex: Sinex, spans: Spans, earlier: Ints, later: Ints) -> Mask:
    if (estimate := sinex.estimate) is None:
        return np.zeros(len(later), dtype=bool)
    heads = np.flatnonzero(estimate.kind == POSITION[0])
    found = look_up(joined(*keys.station_key(spans)), joined(*keys.station_key(estimate))[heads])
    rows = station_rows(estimate, heads)[:, len(POSITION) :]
    velocity = np.vstack([pick(estimate.value, rows, np.nan), np.full(3, np.nan)])[found]
    return np.asarray(np.linalg.norm(velocity[later] - velocity[earlier], axis=1) > _SAME_VELOCITY)
