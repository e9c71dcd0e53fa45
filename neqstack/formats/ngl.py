"""The Nevada Geodetic Laboratory's daily series: .txyz2 and .tenv3."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats
from neqstack.formats.content import Content
from neqstack.formats.fixed_rows import NUMBER, Rows, head_of
from neqstack.formats.tables.distinct import distinct
from neqstack.formats.tables.grid import as_mask, matches
from neqstack.geodesy.ellipsoid import GRS80, local_axes, on_earth, shape_of, to_geocentric
from neqstack.geodesy.epochs import EPOCH, Epochs
from neqstack.network.series import Series

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DAY = rf"(?P<year>\d\d)(?P<month>{'|'.join(_MONTHS)})(?P<day>\d\d)"
_ROW = re.compile(rf"(?m)^[ \t]*\S+[ \t]+{_DAY}[ \t]+\d{{4}}\.\d+((?:[ \t]+{NUMBER}){{9,}})")
_TITLES = r"(?i)^(#|site\s+YYMMMDD\s)"
# The columns after station, day and decimal year. Note the order of the correlations in .txyz2.
_TXYZ2 = ("x", "y", "z", "sig_x", "sig_y", "sig_z", "corr_xy", "corr_yz", "corr_xz", "ant")
_TENV3 = (
    *("MJD", "week", "d", "reflon", "e0", "east", "n0", "north", "u0", "up", "ant"),
    *("sig_e", "sig_n", "sig_u", "corr_en", "corr_eu", "corr_nu"),
)
_GEODETIC = ("latitude", "longitude", "height")  # which newer .tenv3 files add
_NOON = np.timedelta64(12, "h")
_AGREES = 0.002  # m, between the two forms of one position


def is_ngl(content: Content) -> bool:
    """By a row that starts as `POTS 95MAY18 1995.3758`, under no header of the user's own."""
    head = head_of(content)
    row = _ROW.search(head)
    above = head[: row.start()].split("\n") if row else []
    return row is not None and not any(re.match(r"(?i)\s*(point|station)\s", s) for s in above)


def read_ngl(content: Content, encoding: str | None = None) -> Series:
    """Each day's position counts at noon."""
    first = _ROW.search(head_of(content))
    assert first is not None
    local = len(first[4].split()) >= len(_TENV3) - 1
    form, columns = (".tenv3", _TENV3) if local else (".txyz2", _TXYZ2)
    rows = Rows.of(content, encoding, f"NGL {form}")
    rows = rows.keep(~matches(rows.text, _TITLES))  # files that were joined repeat the header
    words = pc.utf8_split_whitespace(rows.text)
    width = pc.list_value_length(words).to_numpy() - 3
    rows.refuse(
        (width != len(columns)) & ~(local & (width == len(columns + _GEODETIC))),
        f"this is not a whole row of NGL's {form}, which has {'20 or 23' if local else 13} "
        "columns. Remove it, or download the file again.",
    )
    flat, starts = words.flatten(), words.offsets.to_numpy()[:-1]

    def column(place: int) -> pa.Array:
        return flat.take(pa.array(starts + 3 + place, mask=width <= place))

    def numbers(*names: str) -> Floats:
        places = map((columns + _GEODETIC).index, names)
        return np.column_stack([*map(rows.numbers, map(column, places), names)])

    dates = _dates(rows, column(-2), rows.numbers(column(-1), "the decimal year"))
    if local:
        parts = numbers("e0", "east", "n0", "north", "u0", "up")
        geodetic = _geodetic(numbers("reflon")[:, 0], parts[:, ::2] + parts[:, 1::2])
        position, axes = to_geocentric(*geodetic), local_axes(*geodetic[:2])
        covariance = _covariance(rows, numbers(*_TENV3[11:14]), numbers(*_TENV3[14:]))
        covariance = axes.transpose(0, 2, 1) @ covariance @ axes
        _note_other_frame(rows, position, numbers(*_GEODETIC))
    else:
        position, correlations = numbers(*"xyz"), numbers("corr_xy", "corr_xz", "corr_yz")
        covariance = _covariance(rows, numbers(*_TXYZ2[3:6]), correlations)
    rows.refuse(~on_earth(position), "the position is not near the Earth's surface. Correct it.")
    rows.account.leave("the antenna heights", "the positions are those of the marker already")
    stations = distinct(column(-3).cast(pa.string()))
    return Series.of(rows.account.source(), stations, rows.lines, dates, position, covariance)


def _dates(rows: Rows, days: pa.Array, years: Floats) -> Epochs:
    """From 95MAY18, in the century of the decimal year."""
    encoded = days.dictionary_encode()
    parts, index = pc.extract_regex(encoded.dictionary, f"^{_DAY}$"), encoded.indices.to_numpy()
    rows.refuse(as_mask(parts.is_null())[index], "the date is not written as 95MAY18. Correct it.")
    short, day = (parts.field(name).cast(pa.int64()).to_numpy()[index] for name in ("year", "day"))
    month = pc.index_in(parts.field("month"), pa.array(_MONTHS)).to_numpy()[index]
    year = short + 100 * np.rint((years.clip(0, 9999) - short) / 100).astype(np.int64)
    months = ((year - 1970) * 12 + month).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    rows.refuse(dates.astype("datetime64[M]") != months, "there is no such day. Correct the date.")
    rows.refuse(
        np.abs(1970 + dates.astype(np.int64) / 365.25 - years) > 0.01,
        "the date and the decimal year disagree. Correct one of them.",
    )
    return np.asarray(dates.astype(EPOCH) + _NOON)


def _geodetic(meridian: Floats, local: Floats) -> tuple[Floats, Floats, Floats]:
    """North is the meridian's arc from the equator, and east the parallel's from `meridian`."""
    from pyproj import Geod

    (axis, squared), zero = shape_of(GRS80), np.zeros(len(local) + 1)
    # pyproj takes an array of one element for a scalar.
    latitude = Geod(ellps=GRS80).fwd(zero, zero, zero, np.append(local[:, 1], 0.0))[1][:-1]
    angle = np.radians(latitude)
    radius = axis * np.cos(angle) / np.sqrt(1 - squared * np.sin(angle) ** 2)
    return latitude, meridian + np.degrees(local[:, 0] / radius), local[:, 2]


def _covariance(rows: Rows, sigmas: Floats, correlations: Floats) -> Floats:
    """The correlations are of the first with the second and the third, and then of those two."""
    unusable = (sigmas.min(axis=1) < 1e-12) | (sigmas.max(axis=1) > 1e12)
    rows.refuse(unusable, "a sigma is zero, negative or absurd. Correct or remove the row.")
    a, b, c = correlations.clip(-2, 2).T
    rows.refuse(
        (np.abs(a) >= 1) | (1 + 2 * a * b * c - a**2 - b**2 - c**2 <= 1e-14),
        "the correlations do not give a positive definite covariance. Correct or remove the row.",
    )
    one = np.ones(len(a))
    matrix = np.column_stack([one, a, b, a, one, c, b, c, one]).reshape(-1, 3, 3)
    return np.asarray(matrix * sigmas[:, :, None] * sigmas[:, None, :])


def _note_other_frame(rows: Rows, position: Floats, geodetic: Floats) -> None:
    """A file that is fixed to a plate keeps the latitudes and longitudes of the global frame."""
    if not (given := np.isfinite(geodetic[:, 0])).any():
        return
    latitude, longitude, height = geodetic[given].T
    gap = np.linalg.norm(to_geocentric(latitude, longitude % 360, height) - position[given], axis=1)
    warning = ""
    if (apart := gap > _AGREES).any():
        warning = (
            f"east, north and up lie up to {np.nanmax(gap):.3f} m from the latitude, longitude and "
            "height, as in a series that is fixed to a plate. They are used, so positions and "
            "velocities are relative to that plate. Do not combine them with a global frame."
        )
    line = int(rows.lines[given][np.argmax(apart)])
    what = "latitude, longitude and height"
    rows.account.leave(what, "east, north and up give the position", line, warning)
