"""Post-seismic models from a file, and the record of those that a solution excludes."""

import re
from dataclasses import replace
from urllib.parse import quote, unquote

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError, listing
from neqstack.formats.sinex.content import Sinex, Vector
from neqstack.formats.sinex.equations import keys
from neqstack.formats.sinex.equations.constraints import whole
from neqstack.formats.sinex.equations.keys import joined, look_up, pick
from neqstack.formats.sinex.equations.origins import INPUT
from neqstack.formats.sinex.equations.unread import note_unused
from neqstack.geodesy.epochs import UNKNOWN, Epochs
from neqstack.network.kinds import VELOCITY
from neqstack.network.post_seismic import PostSeismic, earthquake_of
from neqstack.network.sites import Sites, Texts
from neqstack.notices import notify, unused

_FAMILIES = ("ALOG", "TLOG", "AEXP", "TEXP")
_AXES = {"_E": 0, "_N": 1, "_U": 2, "_H": 2}
_YEARS = ("y", "yr", "a", "m", "")  # IGN's file says m, and means years
_SENTENCE = "Positions and velocities exclude the post-seismic deformation of:"
_RECORD = re.compile(r"POST_SEISMIC (\S+) (\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d/[0-9a-f]{8})")


def models_from(sinex: Sinex) -> PostSeismic:
    """The models in SOLUTION/ESTIMATE, with their covariance."""
    estimate = sinex.estimate
    if estimate is None or not (ours := np.isin(estimate.kind.astype("U4"), _FAMILIES)).any():
        raise InputError(
            f"{sinex.source.name}: --post-seismic needs parameters such as ALOG_E and TLOG_E in "
            "SOLUTION/ESTIMATE, and the file has none."
        )
    blocks = ["SITE/ID", "SOLUTION/ESTIMATE", "SOLUTION/MATRIX_ESTIMATE"]
    note_unused(sinex, blocks, "it gives the post-seismic models")
    if kinds := np.unique(estimate.kind[~ours]).tolist():
        what = f"{listing(kinds, 20)} in SOLUTION/ESTIMATE"
        notify(unused(sinex.source.name, what, "they are no part of a post-seismic model"))
    vector = keys.take(estimate, ours)
    axis = _checked_axes(sinex, vector)
    first, second = _pairs(sinex, vector, axis)
    is_logarithm = vector.kind.astype("U4")[first] == "ALOG"
    _, heads, station = np.unique(
        joined(vector.code, vector.point_code)[first], return_index=True, return_inverse=True
    )
    value = vector.value[first]
    order = np.lexsort((value, is_logarithm, axis[first], vector.epoch[first], station))
    slot = np.arange(len(order)) - np.searchsorted(station[order], station[order])
    term = np.full((len(heads), slot.max() + 1), -1)
    term[station[order], slot] = order
    rows = np.stack([pick(np.flatnonzero(ours)[each], term, -1) for each in (first, second)], 2)
    stations = keys.take(vector, first[heads])
    name = keys.identity(sinex, stations, "name")
    return PostSeismic(
        source=sinex.source,
        point=np.where(name == "", stations.code, name),
        point_code=keys.undashed(stations.point_code),
        domes=keys.identity(sinex, stations, "domes"),
        place=_places(sinex, stations),
        earthquake=pick(vector.epoch[first], term, UNKNOWN),
        axis=pick(axis[first], term, -1),
        is_logarithm=pick(is_logarithm, term, False),
        amplitude=pick(value, term, 0.0),
        relaxation=pick(vector.value[second], term, 1.0),
        covariance=_covariance(sinex, estimate, rows.reshape(len(heads), -1)),
    )


def _checked_axes(sinex: Sinex, vector: Vector) -> Ints:
    axis = np.select([np.char.endswith(vector.kind, end) for end in _AXES], [*_AXES.values()], -1)
    is_time, unit = vector.kind.astype("U1") == "T", np.char.lower(vector.unit)
    for wrong, complaint in (
        (axis < 0, "names no component. Its type must end in _E, _N or _U."),
        (np.isnat(vector.epoch), "has no epoch, which must be that of the earthquake."),
        (is_time & ~(vector.value > 0), "is a relaxation time, and must be above zero."),
        (is_time & ~np.isin(unit, _YEARS), "is a relaxation time, and must be in years."),
        (~is_time & ~np.isin(unit, ("m", "")), "is an amplitude, and must be in m."),
    ):
        _refuse(sinex, vector, wrong, complaint)
    return axis


def _pairs(sinex: Sinex, vector: Vector, axis: Ints) -> tuple[Ints, Ints]:
    """The rows of each amplitude and its τ. Type, station and epoch may repeat, so order counts."""
    is_time = vector.kind.astype("U1") == "T"
    is_logarithm = np.isin(vector.kind.astype("U4"), _FAMILIES[:2])
    key = joined(vector.code, vector.point_code, vector.epoch, axis, is_logarithm)
    group = np.unique(key, return_inverse=True)[1]
    excess = np.bincount(group, np.where(is_time, -1, 1))[group]
    adjacent = ~is_time[:-1] & is_time[1:] & (group[:-1] == group[1:])
    alone = ~(np.append(adjacent, False) | np.append(False, adjacent))
    for wrong, lacking in ((~is_time & (excess > 0), "relaxation time"), (excess < 0, "amplitude")):
        _refuse(sinex, vector, wrong & alone, f"comes without its {lacking} for that earthquake.")
    order = np.argsort(group, kind="stable")
    return order[~is_time[order]], order[is_time[order]]


def _refuse(sinex: Sinex, vector: Vector, wrong: Mask, complaint: str) -> None:
    if wrong.any():
        raise InputError(f"{keys.where(sinex, vector, np.argmax(wrong))} {complaint}")


def _places(sinex: Sinex, stations: Vector) -> Floats:
    if (sites := sinex.identities) is None:
        return np.full((len(stations.code), 2), np.nan)
    row = look_up(joined(stations.code, stations.point_code), joined(sites.code, sites.point_code))
    return np.column_stack([pick(each, row, np.nan) for each in (sites.latitude, sites.longitude)])


def _covariance(sinex: Sinex, estimate: Vector, rows: Ints) -> Floats:
    """Each station's block, at its rows of the file, of which spare ones are -1."""
    file, values = sinex.source.name, np.nan_to_num(estimate.sigma) ** 2
    if sinex.estimate_matrix is not None:
        matrix = whole(sinex.estimate_matrix)
        values = matrix.values
        if matrix.form == "INFO":
            raise InputError(
                f"{sinex.source.at(matrix.line)}: post-seismic models need COVA or CORR, not INFO."
            )
    elif values.any():
        notify(
            f"{file} has no covariance matrix. Without the correlation of amplitudes and "
            "relaxation times, the models' sigmas may be several times too large."
        )
    present = (rows >= 0)[:, :, None] & (rows >= 0)[:, None]
    if values.ndim == 1:
        return np.asarray(present * values[rows, None] * np.eye(rows.shape[1]))
    blocks = present * values[rows[:, :, None], rows[:, None]]
    used = rows[rows >= 0]
    if np.count_nonzero(values[np.ix_(used, used)]) > np.count_nonzero(blocks):
        notify(unused(file, "covariances between stations", "each model is applied on its own"))
    return np.asarray(blocks)


def as_record(sites: Sites | None) -> tuple[str, ...]:
    """Comments that say which models a solution excludes."""
    if sites is None or not (rows := sites.post_seismic != "").any():
        return ()
    pairs = set(zip(sites.point[rows].tolist(), sites.post_seismic[rows].tolist(), strict=True))
    return _SENTENCE, *(f"POST_SEISMIC {quote(point)} {mark}" for point, mark in sorted(pairs))


def recorded(sinex: Sinex, points: Texts, ends: Epochs | None = None) -> Texts:
    """The marks in those comments, for stations whose data end then, or else their last.

    Another program may have copied the comments to a weekly solution, which has no velocities.
    """
    marks = np.full(len(points), "", "U28")
    found = [match.groups() for each in sinex.comments if (match := _RECORD.fullmatch(each))]
    if not found or sinex.estimate is None or not np.isin(sinex.estimate.kind, VELOCITY).any():
        return marks
    for point, mark in sorted(found):
        try:
            after = ends is None or ends > earthquake_of(np.array([mark]))
        except ValueError:
            raise InputError(f"{sinex.source.name}: {mark} in FILE/COMMENT is no date.") from None
        marks[(points == unquote(point)) & after] = mark
    return marks


def is_ours(sinex: Sinex) -> bool:
    """Whether it lists its inputs as our files do. Then it excludes only what it records."""
    return any(each.startswith(INPUT) for each in sinex.comments)


def with_record(sinex: Sinex, sites: Sites) -> Sites:
    """A file's sites with their marks."""
    return replace(sites, post_seismic=recorded(sinex, sites.point, sites.last))
