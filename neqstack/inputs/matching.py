"""What two sides of a comparison have in common, and their differences there."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.namesakes import ANOTHER_PLACE, far_apart, undecided
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError, listing
from neqstack.formats.tables.coordinates import XYZ, Coordinates
from neqstack.geodesy.ellipsoid import local_axes, on_earth, to_geodetic
from neqstack.inputs.pairing import footpoints, geocentric
from neqstack.inputs.reference import axes_of
from neqstack.network.names import among, find_names, name_some
from neqstack.notices import notify, unused
from neqstack.quality.comparison import Similarity, fit_similarity

_OVERTURNED = 150.0  # degrees of tilt
HORIZON = ("east_m", "north_m", "up_m")


def common_points(a: Coordinates, b: Coordinates) -> tuple[Ints, Ints]:
    """Their rows on each side, in order of name."""
    in_b = find_names(a.names, b.names)
    in_a = np.flatnonzero(in_b >= 0)
    if not len(in_a):
        raise InputError(
            f"No point is common. {a.source.name} has {name_some(a.names, 3)}, and "
            f"{b.source.name} has {name_some(b.names, 3)}. Names must match exactly."
        )
    if a.domes is not None and b.domes is not None and not (a.carried is b.carried is None):
        ours, theirs = a.domes[in_a], b.domes[in_b[in_a]]
        other = (ours != theirs) & (ours != "") & (theirs != "")
        why = f"{a.source.name} has another DOMES number there"
        note_unused(b.source.name, "coordinates", a.names.take(in_a[other]), why, warning=True)
        in_a = in_a[~other]
    names = a.names.take(in_a)
    for side, rows in ((a, in_a), (b, in_b[in_a])):
        if side.carried is not None and len(idle := names.filter(side.carried[rows])):
            notify(
                f"{side.source.name}: {name_some(idle)} have no flag, so that solution has not "
                "estimated them. They are compared all the same."
            )
        if side.segmented and len(broken := names.filter(among(names, side.segmented))):
            notify(f"{side.source.name}: the last segment is used for {name_some(broken)}.")
    in_a = in_a[pc.sort_indices(names).to_numpy()]
    return in_a, in_b[in_a]


def values_at(side: Coordinates, headers: Sequence[str], rows: Ints) -> Floats:
    return np.column_stack([side.columns[each][rows] for each in headers])


def lone_footpoints(
    a: Coordinates, b: Coordinates, in_a: Ints, in_b: Ints, ellipsoid: str
) -> tuple[Floats, Floats]:
    """Those of the common points that lack a whole position on either side. Others are NaN."""
    if a.places is None and b.places is None:
        return np.full((len(in_a), 3), np.nan), np.full((len(in_a), 3), np.nan)
    whole = np.isfinite(geocentric(a)[in_a] - geocentric(b)[in_b])
    old, new = footpoints(a, ellipsoid)[in_a], footpoints(b, ellipsoid)[in_b]
    return np.where(whole, np.nan, old), np.where(whole, np.nan, new)


def in_place(
    a: Coordinates,
    b: Coordinates,
    in_a: Ints,
    in_b: Ints,
    kinds: Sequence[Sequence[str]],
    feet: tuple[Floats, Floats],
    helmert: str | None,
) -> Mask:
    """The common points that share more than a name, by their places, or else by their heights."""
    offsets = feet[1] - feet[0]
    turned = helmert in ("TR", "TRS")
    if list(XYZ) in kinds and not (axes_of(a) or axes_of(b)):
        old, new = values_at(a, XYZ, in_a), values_at(b, XYZ, in_b)
        if (on_earth(old) & on_earth(new)).any():  # so one off the Earth is another point
            placed = (on_earth(old) | on_earth(new)) & np.isfinite(new - old).all(axis=1)
            offsets[placed] = (new - old)[placed]
            if turned and placed.sum() > 2:  # B may be turned any way
                fit = fit_similarity(old[placed], new[placed], str(helmert))
                if np.abs(fit.residuals).max() <= ANOTHER_PLACE:
                    offsets[placed] = 0.0
    far, distance = far_apart(offsets), np.linalg.norm(offsets, axis=1)
    for headers in kinds:  # local frames and heights need not agree at all
        offsets = values_at(b, headers, in_b) - values_at(a, headers, in_a)
        rows = np.flatnonzero(np.isnan(distance) & np.isfinite(offsets).any(axis=1))
        offsets = np.nan_to_num(offsets[rows])
        if len(rows) and not (turned and len(headers) > 1):
            astray = far_apart(offsets, placed=False)
            far[rows] = astray & ~undecided(astray, np.zeros(len(rows), int))
        distance[rows] = np.linalg.norm(offsets, axis=1)
    if far.any():
        least = distance[far].min() / 1000
        why = f"it lies {least:,.1f} km or more from that of the same name in {a.source.name}"
        note_unused(b.source.name, "position", b.names.take(in_b[far]), why, warning=True)
    if far.all():
        raise InputError("No point is common: those of the same name lie far apart.")
    return ~far


def common_kinds(a: Coordinates, b: Coordinates, placed: bool) -> list[list[str]]:
    """The headers that both have, with those of the position together."""
    common = [header for header in a.columns if header in b.columns]
    if not (common or placed):
        has = [f"{s.source.name} has {listing(list(s.columns)) or 'none'}" for s in (a, b)]
        raise InputError(
            f"No kind of coordinate is common: {has[0]}, and {has[1]}. If two columns do mean "
            "the same, say so with --columns, as in normal_height_m=height_m."
        )
    for side in (a, b):
        others = [header for header in side.columns if header not in common]
        file, why = side.source.name, "the other side lacks it"
        whats = [f"column {header!r}" for header in others]
        if placed and np.isfinite(geocentric(side)).any() and XYZ[2] in others:
            others = ["the ellipsoidal height", *(each for each in others if each not in XYZ)]
            whats = [others[0], *(f"column {header!r}" for header in others[1:])]
        for what in whats:
            notify(unused(file, what, why))
        if others:
            notify(f"Only {file} has {listing(others)}, so that is not compared.")
    position = [header for header in XYZ if header in common]
    return [position] * bool(position) + [[header] for header in common if header not in XYZ]


def with_places(
    columns: dict[str, Floats], a: Floats, b: Floats, helmert: str | None
) -> dict[str, Floats]:
    """With east and north between these footpoints, which a fit has no part in."""
    rows = np.isfinite(b - a).all(axis=1)
    if not rows.any():
        return columns
    if helmert:
        why = "--helmert needs whole positions"
        warning = f"Latitudes and longitudes without an ellipsoidal height are not compared: {why}."
        notify(unused(None, "latitude and longitude", why, warning))
        return columns
    plane = np.einsum("nij,nj->in", local_axes(*to_geodetic(b)[:2]), b - a)
    found = {
        header: np.where(rows, values, columns.get(header, np.nan))
        for header, values in zip(HORIZON[:2], plane, strict=False)
    }
    return found | {header: values for header, values in columns.items() if header not in found}


def note_uncompared(
    a: Coordinates,
    b: Coordinates,
    in_a: Ints,
    in_b: Ints,
    kinds: Sequence[Sequence[str]],
    columns: dict[str, Floats],
) -> None:
    """Name the values at common points that have given no difference."""

    def lacking(*headers: str) -> Mask:
        present = [np.isnan(columns[each]) for each in headers if each in columns]
        return np.all([np.ones(len(in_a), dtype=bool), *present], axis=0)

    for side, rows in ((a, in_a), (b, in_b)):
        file, names, why = side.source.name, side.names.take(rows), "the other side lacks it"
        for header in (each for headers in kinds for each in headers):
            idle = np.isfinite(side.columns[header][rows])
            idle &= lacking(header, *HORIZON[2:] * (header in XYZ))
            note_unused(file, header, names.filter(idle), why)
        if side.places is not None:
            idle = np.isfinite(side.places[rows]).any(axis=1) & lacking(HORIZON[0], "z_m")
            note_unused(file, "latitude and longitude", names.filter(idle), "it is not compared")


def differences_of(
    headers: Sequence[str], a: Floats, b: Floats, helmert: str | None, local: bool
) -> tuple[dict[str, Floats], Similarity | None]:
    differences, fit = b - a, None
    both = np.isfinite(differences).all(axis=1)
    if not both.all():
        notify(f"{(~both).sum():,} of the common points lack {listing(headers)} on one side.")
    if not helmert and (local or len(headers) < 3 or not on_earth(b).any()):
        if len(headers) == 3 and not local and both.any():
            _horizons(a[both], b[both], False)
        given = zip(headers, differences.T, strict=True)  # a point may lack only its z
        return {header: each for header, each in given if np.isfinite(each).any()}, None
    differences[~both] = np.nan
    if not both.any():
        return {}, None
    if helmert:
        fit = fit_similarity(a[both], b[both], helmert)
        differences[both] = fit.residuals
        if "rz" in fit.names and (local or len(headers) == 2 or not on_earth(b).any()):
            _note_mirror(a[both], b[both], fit, helmert)
        if len(headers) == 1 and helmert != "T":
            notify(f"Only a shift is fitted to {headers[0]}.")
    spatial = len(headers) == 3 and not local
    if spatial and (axes := _horizons(a[both], b[both], fit is not None)) is not None:
        differences[both], headers = np.einsum("nij,nj->ni", axes, differences[both]), HORIZON
    return dict(zip(headers, differences.T, strict=True)), fit


def _note_mirror(a: Floats, b: Floats, fit: Similarity, helmert: str) -> None:
    """A flat site fits its mirror image when turned over. Any other fits it badly."""
    mirrored = fit_similarity(a[:, ::-1], b, helmert)
    left, otherwise = (np.abs(each.residuals).max() for each in (fit, mirrored))
    if fit.tilt > _OVERTURNED:
        sign = f"The fit tilts the vertical by {fit.tilt:.0f}°"
    elif left > 1e-3 and otherwise < left / 10:  # in m; an exact fit leaves only rounding
        sign = "A mirror image would fit far better"
    else:
        return
    notify(
        f"{sign}, so the axes of A and B are probably mirrored: x and y are swapped, or one has "
        "the other sign. Give both the same axes, or call the columns east_m and north_m."
    )


def _horizons(a: Floats, b: Floats, fitted: bool) -> Floats | None:
    """East, north and up at B's points, in whose frame a fit's residuals are; or None."""
    if on_earth(b).all():
        if not (fitted or on_earth(a).all()):
            notify(
                "B is on the Earth's surface, and not all of A is. --helmert T takes out a shift."
            )
        return local_axes(*to_geodetic(b)[:2])
    if on_earth(a).any() or on_earth(b).any():
        notify("Not all of B is on the Earth's surface, so the differences are in x, y and z.")
    return None
