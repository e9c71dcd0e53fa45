"""A reference frame as control."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array, csc_array, csr_array, tril

from neqstack.arrays import Ints
from neqstack.datum.given import GivenValues
from neqstack.datum.segments import movement, nearest_segments
from neqstack.datum.unused import note_seasons, note_unused
from neqstack.errors import InputError, listing
from neqstack.formats.sinex.content import Sinex, Vector
from neqstack.formats.sinex.equations import dense, keys
from neqstack.formats.sinex.equations.constraints import whole
from neqstack.formats.sinex.equations.keys import STATION, joined, look_up, pick
from neqstack.formats.sinex.equations.relaxation import is_ours, recorded
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.linalg import PivotError
from neqstack.network.kinds import POSITION, SEASONAL
from neqstack.network.sites import Sites, Texts
from neqstack.normals import triangles
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify

_STILL = 0.1  # years, in which a plate moves a few millimetres


def control_from_frame(
    sinex: Sinex,
    sites: Sites | None,
    names: pa.StringArray,
    epoch: np.datetime64 | Epochs,
    at: np.datetime64 | None = None,
) -> GivenValues:
    """The named stations in their segments of `epoch`, moved to `at` or else to `epoch`.

    Each name may have an epoch of its own.
    """
    estimate = sinex.estimate
    if estimate is None or not (estimate.kind == POSITION[0]).any():
        raise InputError(
            f"{sinex.source.name}: control needs station positions in SOLUTION/ESTIMATE, and the "
            "file has none."
        )
    keys.check_stations(sinex, estimate)
    wanted = np.array(names.to_pylist(), dtype=str)
    point, head = _candidates(sinex, estimate, sites, wanted)
    dates = np.broadcast_to(epoch, len(wanted))
    segments = keys.take(estimate, head)
    point, head, within = _by_date(sinex, segments, wanted, point, head, dates[point])
    rows = station_rows(estimate, head)
    reference = keys.reference_epochs(sinex, keys.take(estimate, head))
    target = dates[point] if at is None or np.isnat(at) else at
    years = np.nan_to_num(years_between(reference, target))
    moving = rows[:, 3] >= 0
    if (undated := moving & (np.isnat(reference) | np.isnat(target))).any():
        notify(
            f"{sinex.source.name}: for want of an epoch, {_some(wanted[point[undated]])} stay at "
            "the frame's own epoch, in their last segments. Their velocities are not applied."
        )
    if (stale := ~moving & (np.abs(years) > _STILL)).any():
        notify(
            f"{sinex.source.name}: it has no velocities for {_some(wanted[point[stale]])}, so they "
            f"are used as they were up to {np.abs(years[stale]).max():.1f} years from the solution."
        )

    present = rows.ravel() >= 0
    used = rows.ravel()[present]
    move = movement(present, years)
    parameters = Parameters.at_points(names.take(point), STATION).take(present)
    covariance = _moved_covariance(sinex, estimate, used, move)
    role = np.zeros(len(used), dtype=np.int8)
    values = move @ estimate.value[used]
    others = np.setdiff1d(estimate.code[estimate.kind == POSITION[0]], estimate.code[head])
    why = "no station of the network is the same"
    note_unused(sinex.source.name, "control", pa.array(others, pa.string()), why)
    swaying = np.intersect1d(estimate.code[np.isin(estimate.kind, SEASONAL)], estimate.code[head])
    note_seasons(sinex.source.name, pa.array(swaying, pa.string()))
    given = GivenValues(sinex.source, parameters, values, role, estimate.lines[used], covariance)
    marks = recorded(sinex, wanted[point], within)
    stated = is_ours(sinex) or (marks != "").any()
    given = replace(given, epochs=reference, post_seismic=marks if stated else None)
    return replace(given, dates=within, age=years * moving)  # the others are named above


def station_rows(vector: Vector, head: Ints) -> Ints:
    """For the rows of some STAX, the (s, 6) rows of position and velocity, or -1.

    A position's velocity is that of the station's greatest segment up to its own.
    """
    site = np.unique(joined(vector.code, vector.point_code), return_inverse=True)[1]
    key = site.astype(np.int64) << 32 | vector.segment
    rows = np.empty((len(head), len(STATION)), dtype=np.int64)
    for axis, kind in enumerate(STATION):
        own = np.flatnonzero(vector.kind == kind)
        own = own[np.argsort(key[own], kind="stable")]
        found = pick(own, np.searchsorted(key[own], key[head], side="right") - 1, -1)
        rows[:, axis] = np.where(pick(site, found, -1) == site[head], found, -1)
    return rows


def _candidates(
    sinex: Sinex, estimate: Vector, sites: Sites | None, wanted: Texts
) -> tuple[Ints, Ints]:
    """All pairs of a wanted point and the row of a STAX that is the same station."""
    heads = np.flatnonzero(estimate.kind == POSITION[0])
    frame = keys.take(estimate, heads)
    own_name = keys.identity(sinex, frame, "name")
    offered = np.where(own_name == "", frame.code, own_name)
    sought, point_code, domes = wanted, np.full(len(wanted), ""), np.full(len(wanted), "")
    if sites is not None:
        row = look_up(wanted, sites.point)
        code, point_code, domes = (
            pick(each, row, "") for each in (sites.code, sites.point_code, sites.domes)
        )
        further = (wanted == joined(code, point_code, by="_")) & ~np.isin(wanted, offered)
        sought = np.where(further, code, wanted)

    order = np.argsort(offered, kind="stable")
    first, last = (np.searchsorted(offered[order], sought, side) for side in ("left", "right"))
    point = np.repeat(np.arange(len(wanted)), last - first)
    row = order[first[point] + np.arange(len(point)) - np.searchsorted(point, point)]
    same, known = np.ones(len(point), dtype=bool), np.zeros(len(point), dtype=bool)
    for ours, theirs in (
        (point_code[point], keys.undashed(frame.point_code)[row]),
        (domes[point], keys.identity(sinex, frame, "domes")[row]),
    ):
        both = (ours != "") & (theirs != "")
        same &= ~both | (ours == theirs)
        known |= both
    same &= known | (keys.point_names(sinex, frame)[row] == wanted[point])
    if len(others := np.setdiff1d(point, point[same])):
        notify(
            f"{sinex.source.name}: by point code or DOMES number, its {_some(wanted[others])} are "
            "other stations than the solution's, and are not used as control."
        )
    return point[same], heads[row[same]]


def _by_date(
    sinex: Sinex, segments: Vector, wanted: Texts, point: Ints, head: Ints, epoch: Epochs
) -> tuple[Ints, Ints, Epochs]:
    """Each point once, the row of its segment, and a date within that."""
    start, end, _ = keys.spans_of(sinex, segments)
    file = sinex.source.name
    best, dates = nearest_segments(file, wanted[point], segments.segment, (start, end), epoch)
    return point[best], head[best], dates


def _moved_covariance(sinex: Sinex, estimate: Vector, used: Ints, move: csr_array) -> csc_array:
    if sinex.estimate_matrix is None:
        values = np.nan_to_num(estimate.sigma) ** 2
    else:
        matrix = whole(sinex.estimate_matrix)
        values = matrix.values
        if matrix.form == "INFO":
            try:
                values = dense.invert(dense.take(values, np.arange(values.shape[0])))
            except PivotError as error:
                raise InputError(
                    f"{sinex.source.at(matrix.line)}: the information matrix is not positive "
                    f"definite, at {keys.label(estimate, error.columns[0])}."
                ) from None
    if values.ndim == 1:
        moved = move.multiply(values[used]) @ move.T
    elif isinstance(values, csr_array):
        moved = move @ values[used][:, used] @ move.T
    else:
        moved = move @ (move @ values[np.ix_(used, used)]).T
    lower = tril(coo_array(moved))
    part = lower.row.astype(np.int32), lower.col.astype(np.int32), lower.data
    return triangles.from_entries(len(used), [part])


def _some(names: Texts) -> str:
    return listing(sorted(names.tolist()))
