"""`--post-seismic`: which station has which model, and what it changes in a job.

With velocities the solution is linear, so δ is taken out of every position at an instant. Without,
the solution is such a position, so δ is added to linear control.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import Control
from neqstack.datum.given import GivenValues
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError, counted, listing
from neqstack.estimation.model.model import Model
from neqstack.estimation.model.post_seismic import is_linear
from neqstack.estimation.outline import Outline
from neqstack.geodesy.ellipsoid import on_earth, to_geocentric, to_geodetic
from neqstack.geodesy.epochs import Epochs
from neqstack.inputs.control import Network
from neqstack.inputs.stored import Stored
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import find_names, unite_names
from neqstack.network.naming import Naming
from neqstack.network.post_seismic import EXCLUDED, PostSeismic
from neqstack.network.series import Series
from neqstack.network.sites import Texts
from neqstack.normals import triangles
from neqstack.notices import notify, unused
from neqstack.quality.inputs import LOCAL

_SAME_PLACE = 20_000.0  # m: SITE/ID is only a guide, and has no exact height
_NOTHING = np.empty(0, int), np.empty(0, "datetime64[s]")


def with_post_seismic(
    models: PostSeismic | None,
    model: Model,
    control: Control,
    network: Network,
    outlines: Sequence[Outline],
    stored: Sequence[Stored],
    naming: Naming,
) -> tuple[Model, Control, pa.Table | None]:
    """The job's model and control, and a table of all offsets that are applied."""
    if models is None:
        _check_stored(None, stored, outlines)
        return model, control, None
    if network.kinds != POSITION:
        raise InputError("--post-seismic needs geocentric positions, and this network has none.")
    file, count = models.source.name, len(models.point)
    models = _of_network(models, control, network, outlines, naming)
    _check_stored(models, stored, outlines)
    applied = [_of_input(models, each) for each in outlines] if model.velocities else []
    tables: list[list[GivenValues]] = [[], []]
    for new, old in zip(tables, (control.control, control.inputs), strict=True):
        for each in old:
            changed, table = _of_control(models, each, model, old is control.control)
            new.append(changed)
            applied.append(table)
    _note_partial(models, control)
    table = pa.concat_tables([_table(models, "", "", *_NOTHING), *applied])
    absent = f"{count - len(models.point):,} of its {counted(count, 'model')}"
    if count > len(models.point):
        notify(f"{file}: {absent} are for stations that no input has.")
    if not model.velocities and len(table):
        names = listing(sorted(table["point"].unique().to_pylist()), 30)
        notify(f"Post-seismic deformation at {model.epoch} is added to the control of {names}.")
    elif not model.velocities:
        why = "without velocities it acts on control with velocities alone, and none needs it"
        if np.isnat(model.epoch):
            why = "the solution has no epoch"
        notify(unused(None, "--post-seismic", why, f"--post-seismic has no effect: {why}."))
    if model.velocities:
        model = replace(model, post_seismic=models)
    return model, replace(control, control=tables[0], inputs=tables[1]), table


def places_of_series(tables: Sequence[object]) -> list[tuple[pa.StringArray, Floats]]:
    """Where each series begins."""
    return [
        (each.names.take(points), each.position[rows])
        for each in tables
        if isinstance(each, Series)
        for points, rows in [np.unique(each.start, return_index=True)]
    ]


def _of_network(
    models: PostSeismic,
    control: Control,
    network: Network,
    outlines: Sequence[Outline],
    naming: Naming,
) -> PostSeismic:
    """The models of the network's stations, under its names. A namesake gets none."""
    file = models.source.name
    names = _texts(unite_names([each.all_points for each in outlines])[0])
    # A file's second station with one code is called CODE_POINTCODE.
    longer = np.char.add(np.char.add(models.point, "_"), models.point_code)
    point = np.where(np.isin(longer, names), longer, models.point)
    present, (differs, agrees) = np.isin(point, names), np.zeros((2, len(point)), dtype=bool)
    if sites := network.sites:
        row = sites.first_rows(point, np.zeros(len(point), int))
        for ours, theirs in ((sites.point_code, models.point_code), (sites.domes, models.domes)):
            known = (sites.point[row] == point) & (ours[row] != "") & (theirs != "")
            differs |= known & (ours[row] != theirs)
        agrees = known & ~differs
    positions, place = _positions(point, control, network), models.place.copy()
    placed = np.isfinite(place).all(axis=1)
    latitude, longitude = np.nan_to_num(place).T
    gap = to_geocentric(latitude, longitude, np.zeros(len(place))) - positions
    far = placed & (np.linalg.norm(gap, axis=1) > _SAME_PLACE)
    differs |= far & ~agrees
    if (own := (far | ~placed) & on_earth(positions)).any():
        place[own] = np.column_stack(to_geodetic(positions[own])[:2])
    rows = np.flatnonzero(present & ~differs)
    rows = rows[np.unique(point[rows], return_index=True)[1]]
    if len(lost := rows[np.isnan(place[rows]).any(axis=1)]):
        raise InputError(
            f"{file}: east, north and up are unknown at {listing(point[lost].tolist())}. Give "
            "longitude and latitude in its SITE/ID."
        )
    why = "by point code, DOMES number or place it is another station than the solution's"
    note_unused(file, "the model", _names(np.setdiff1d(point[present], point[rows])), why, True)
    renamed = np.zeros(len(point), dtype=bool)
    if new := naming.renames:
        renamed = ~present & np.isin(point, new.point[np.isin(new.new, np.setdiff1d(names, point))])
    why = "--rename does not act on this file, which needs the new names"
    note_unused(file, "the model", _names(point[renamed]), why, warning=True)
    note_unused(file, "models", _names(point[~present & ~renamed]), "no input has this station")
    return replace(models, point=point, place=place).take(rows)


def _positions(points: Texts, control: Control, network: Network) -> Floats:
    """Where the inputs or the control have these points; NaN if nowhere on the Earth."""
    found, wanted = np.full((len(points), 3), np.nan), _names(points)
    given = [
        (each.parameters.names, each.parameters.by_point(POSITION, each.values))
        for each in (*control.control, *control.inputs)
    ]
    for names, positions in reversed([*network.places, *given]):
        own = np.vstack([positions, np.full(3, np.nan)])[find_names(wanted, names)]
        found = np.where(on_earth(own)[:, None], own, found)
    return found


def _check_stored(
    models: PostSeismic | None, stored: Sequence[Stored], outlines: Sequence[Outline]
) -> None:
    """A linear position cannot be corrected afterwards, so it must exclude just these models."""
    for each in stored:
        outline = each.subnetwork.outline
        if not (outline.velocities and (sites := outline.sites)):
            continue
        own = sites.post_seismic
        if models is None:
            _refuse_shared(outline, sites.point[own != ""], outlines)
            continue
        differs = is_linear(outline) & (own != models.marks_at(sites.point, sites.last))
        if not differs.any():
            continue
        names, file = listing(np.unique(sites.point[differs]).tolist()), models.source.name
        if each.from_sinex and len(outline.origins) == 1 and not any(own != ""):  # not ours
            notify(
                f"{outline.name} has velocities, so its positions of {names} are taken to exclude "
                f"the models in {file} already, as a reference frame's do."
            )
            continue
        made = "with other models than" if any(own[differs] != "") else "without the models"
        raise InputError(
            f"{outline.name} was made {made} in {file} for {names}, and its velocities cannot be "
            "corrected afterwards. Stack that solution's own inputs with --post-seismic, or give "
            "--exclude for these stations."
        )


def _refuse_shared(outline: Outline, marked: Texts, outlines: Sequence[Outline]) -> None:
    others = [each.all_points for each in outlines if each is not outline]
    if not (len(marked) and others):
        return
    if len(shared := np.intersect1d(marked, _texts(unite_names(others)[0]))):
        raise InputError(
            f"{outline.name} excludes the post-seismic deformation of {listing(shared.tolist())}, "
            "which other inputs hold too. Give --post-seismic with the same models."
        )


def _of_input(models: PostSeismic, outline: Outline) -> pa.Table:
    sites = outline.dated_sites.take(~is_linear(outline))
    rows, station = models.acting(sites.point, sites.mean)
    return _table(models, outline.name, "subtracted", station, sites.mean[rows])


def _of_control(
    models: PostSeismic, given: GivenValues, model: Model, is_control: bool
) -> tuple[GivenValues, pa.Table]:
    """Control as the solution has its positions. A plain position holds δ at its own epoch."""
    parameters, file = given.parameters, given.source.name
    point, columns = _texts(parameters.names), parameters.columns_by_point(POSITION)
    known = np.isfinite(parameters.by_point(POSITION, given.values)).all(axis=1)
    moves = np.isfinite(parameters.by_point(VELOCITY, given.values)).all(axis=1)
    marks = np.full(len(point), "") if given.post_seismic is None else given.post_seismic
    epochs = np.full(len(point), model.epoch)
    linear = moves | (marks != "")
    if given.post_seismic is not None:
        latest = epochs if given.dates is None else given.dates
        linear &= ~_note_other_models(models, file, point, marks, known & linear, latest)
    chosen, sign = known & linear, 1.0
    if model.velocities:
        acts = is_control or parameters.by_point(POSITION, given.role.astype(float)).any(axis=1)
        chosen, sign = known & ~moves & (marks == "") & acts, -1.0
        if given.epochs is not None:
            epochs = np.where(np.isnat(given.epochs), epochs, given.epochs)
    rows, station = models.acting(np.where(chosen, point, ""), epochs)
    table = _table(models, file, "added" if sign > 0 else "subtracted", station, epochs[rows])
    if not len(rows):
        return given, table
    offsets, columns = models.geocentric(station, epochs[rows]), columns[rows]
    values, covariance = given.values.copy(), given.covariance
    values[columns] += sign * offsets.value
    if covariance is not None:  # what has no sigma gets none, and what was held stays so
        weighted = (given.variances[columns] > 1e-14).all(axis=1)
        one, other = np.tril_indices(3)
        blocks, columns = offsets.covariance[weighted][:, one, other], columns[weighted]
        added = columns[:, one].ravel(), columns[:, other].ravel(), blocks.ravel()
        covariance = triangles.from_entries(len(values), [triangles.entries(covariance), added])
    return replace(given, values=values, covariance=covariance), table


def _note_partial(models: PostSeismic, control: Control) -> None:
    moving = [each.source for each in control.described if each.velocity is not None]
    for rows in (each for each in control.partial if any(each.source is x for x in moving)):
        point = _texts(rows.names)
        if len(lacking := point[models.acting(point, np.full(len(point), control.epoch))[0]]):
            notify(
                f"{rows.source.name}: post-seismic deformation is added to whole positions only, "
                f"so the control of {listing(lacking.tolist())} lacks it."
            )


def _note_other_models(
    models: PostSeismic, file: str, point: Texts, marks: Texts, linear: Mask, epochs: Epochs
) -> Mask:
    """The points of an earlier solution whose velocities have taken up the deformation."""
    absorbed = linear & (marks == "") & (models.marks_at(point, epochs) != "")
    if absorbed.any():
        notify(
            f"{file} was made without post-seismic models for {listing(point[absorbed].tolist())}, "
            "so it does not fit them, and is used as it is. Leave them out with --datum-points."
        )
    other = linear & ~np.isin(marks, ["", *models.marks.ravel()])
    other &= (marks != EXCLUDED) | ~np.isin(point, models.point)
    if other.any():
        notify(
            f"{file} was made with other post-seismic models for {listing(point[other].tolist())} "
            f"than {models.source.name} has for this network. Leave them out with --datum-points."
        )
    return np.asarray(absorbed)


def _table(models: PostSeismic, file: str, how: str, station: Ints, epochs: Epochs) -> pa.Table:
    value, covariance = models.local(station, epochs)
    sigma = np.sqrt(np.einsum("nii->ni", covariance).clip(0))
    return pa.table(
        {
            "point": _names(models.point[station]),
            "date": _names(np.datetime_as_string(epochs)),
            **{f"{axis}_m": each for axis, each in zip(LOCAL, value.T, strict=True)},
            **{f"sigma_{axis}_m": each for axis, each in zip(LOCAL, sigma.T, strict=True)},
            "applied": pa.repeat(how, len(station)),
            "file": pa.repeat(file, len(station)),
        }
    )


def _texts(names: pa.StringArray) -> Texts:
    return np.array(names.to_pylist(), dtype=str)


def _names(texts: Texts) -> pa.StringArray:
    return pa.array(texts, pa.string())
