"""`--rename` and `--exclude` on normal equations.

Those that carry all their observations are treated as their tables would be. From any other
solution, an excluded station is pre-eliminated.
"""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Ints
from neqstack.datum.namesakes import ANOTHER_PLACE
from neqstack.errors import InputError
from neqstack.estimation.leaf import Leaf, holds_observations
from neqstack.estimation.observed import leaves_of
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.inputs.naming import (
    Matched,
    named_measurements,
    named_points,
    named_rows,
    note_emptied,
    span_of_rows,
)
from neqstack.network.kinds import POSITION
from neqstack.network.names import find_names, name_some
from neqstack.network.naming import Naming, Renamer
from neqstack.network.sites import merge_sites
from neqstack.normals import motions
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations, span_of
from neqstack.normals.observed import ObservationEquations
from neqstack.normals.parameters import Parameters, unite, velocity_columns
from neqstack.normals.reduce import eliminate, restored
from neqstack.normals.stack import stack
from neqstack.normals.substitution import Substitution, Term
from neqstack.notices import notify

_SAME_MARK = 0.1  # m, between two a priori positions


def named_equations(
    system: NormalEquations, naming: Naming, matched: Matched
) -> NormalEquations | None:
    """Under the new names, with any eliminated points back in. None if nothing is left."""
    names = (each.parameters.names for each in system.nested())
    if not (naming and any(Renamer(naming, each, set()).may_act for each in names)):
        return system
    met: Matched = set()
    if holds_observations(system) and not system.sites:
        parts = [
            (_named_survey if leaf.survey else _named_linear)(leaf, naming, met, system)
            for leaf in leaves_of(system)[0]
        ]
        left = [each for each in parts if each]
        new = stack(left).described(system.name, system.origins, None) if left else None
    else:
        new = _named_solution(system, naming, met)
    matched |= met
    if new is None:
        note_emptied(system.name)
    return new if met else system


def _named_solution(whole: NormalEquations, naming: Naming, met: Matched) -> NormalEquations | None:
    system = replace(restored(whole), name=whole.name, observed=(), datum=None)
    old, sites = system.parameters, system.sites
    renamer = Renamer(naming, old.names, met)
    start, end = (np.full(len(old), each) for each in span_of(system.origins))
    if sites:
        rows = sites.rows_of(old.names, old.point, old.segment)
        has_site = old.at(sites.names)
        start[has_site], end[has_site] = (each[rows[has_site]] for each in sites.spans)
    point = renamer.renamed(old.point, [system.name], (start, end))
    if (point != old.point).any():
        system = _renamed(system, renamer, point)
    keep = ~system.parameters.at(renamer.names.take(point[renamer.excluded(point)]))
    return eliminate(system, keep) if system.parameters.take(keep).coordinates() else None


def _renamed(system: NormalEquations, renamer: Renamer, point: Ints) -> NormalEquations:
    """Two stations that get one name become one, and one station's segments may part."""
    old, sites, overlap = system.parameters, system.sites, system.overlap
    stations, columns = old.stations(POSITION)
    heads, rates = point[columns[:, 0]], velocity_columns(old, columns)[:, 0]
    pairs = np.unique(np.column_stack([stations, heads]), axis=0)
    joins = np.bincount(pairs[:, 1], minlength=len(renamer.names))[heads] > 1
    parts = (rates >= 0) & (point[rates] != heads)
    if (bad := parts | joins & (np.bincount(stations)[stations] > 1)).any():
        raise InputError(
            f"{system.name}: --rename can neither join stations that have several segments, nor "
            f"part segments that share a velocity: {name_some(old.points_of(columns[bad, 0]))}. "
            "Stack that solution's own inputs."
        )
    _check_joined(system, renamer, heads[joins], columns[joins])
    if sites:
        names = sites.point.astype(object)
        rows = sites.rows_of(old.names, stations, old.segment[columns[:, 0]])
        names[rows] = renamer.names.take(heads).to_pylist()
        code, point_code = (
            np.where(names == sites.point, each, "") for each in (sites.code, sites.point_code)
        )
        sites = merge_sites(
            [replace(sites, point=names.astype(str), code=code, point_code=point_code)]
        )
    if overlap:
        now = np.full(len(old.names) + 1, -1)
        now[old.point] = point
        places, rows = np.unique(now[find_names(overlap.points, old.names)], return_index=True)
        rows, points = rows[places >= 0], renamer.names.take(places[places >= 0])
        overlap = replace(
            overlap, points=points, uses=overlap.uses[rows], occasions=overlap.occasions[rows]
        )
    change = Substitution.of([Term(_keys(old, renamer, point, old.quantity), np.ones(len(old)))])
    return change.apply(replace(system, sites=sites, overlap=overlap))


def _check_joined(system: NormalEquations, renamer: Renamer, new: Ints, columns: Ints) -> None:
    """Two stations of one solution that become one are forced together, and bend the others."""
    places = system.apriori[columns]
    _, first, group = np.unique(new, return_index=True, return_inverse=True)
    apart = np.linalg.norm(places - places[first][group], axis=1)
    if not (far := (apart > _SAME_MARK) & on_earth(places)).any():
        return
    message = (
        f"{system.name}: --rename joins stations that lie up to {apart[far].max():,.1f} m apart in "
        f"it, as {name_some(renamer.names.take(np.unique(new[far])))}. That bends the network, "
        "unless they are one mark. Give --exclude for one of them."
    )
    if apart[far].max() > ANOTHER_PLACE:
        raise InputError(message)
    notify(message)


def _keys(old: Parameters, renamer: Renamer, point: Ints, quantity: Ints) -> Parameters:
    """On only the names and quantities in use. The keys may repeat."""
    every = np.ones(len(point), dtype=bool)
    return Parameters(renamer.names, point, old.quantities, quantity).take(every)


def _named_linear(
    leaf: Leaf, naming: Naming, met: Matched, whole: NormalEquations
) -> NormalEquations | None:
    file, dates = whole.name, span_of(whole.origins)
    equations, old = leaf.equations, leaf.equations.parameters
    renamer, batches, points = Renamer(naming, old.names, met), [], []
    for each in equations.clusters:
        files, width = [each.file, file], each.start.shape[1]
        ends = np.hstack([each.start, each.end])
        ends, keep = named_rows(
            renamer, ends, files, each.lines[:, 0], span_of_rows(each.labels, dates)
        )
        if keep.any():
            new = replace(each, start=ends[:, :width], end=ends[:, width:]).take(keep)
            labels = {name: column.filter(keep) for name, column in each.labels.items()}
            batches.append(replace(new, labels=labels))
            span = span_of_rows(labels, dates)
            points.append(renamer.renamed(old.point[new.columns], files, span).ravel())
    if not batches:
        return None
    columns = np.concatenate([each.columns.ravel() for each in batches])
    keys = _keys(old, renamer, np.concatenate(points), old.quantity[columns])
    parameters, (place,) = unite([keys])
    source = np.empty(len(parameters), dtype=np.int32)  # an old column for each new one
    source[place] = columns
    apriori, point = equations.apriori[source], find_names(renamer.names, parameters.names)
    point, clusters = np.append(point, -1).astype(np.int32), []
    places = np.split(place, np.cumsum([each.columns.size for each in batches])[:-1])
    for each, own in zip(batches, places, strict=True):
        new = replace(
            each,
            columns=own.reshape(each.columns.shape),
            start=point[each.start],
            end=point[each.end],
        )
        move = equations.apriori[each.columns] - apriori[new.columns]  # where two points became one
        clusters.append(
            replace(new, misclosure=each.misclosure + (each.design @ move[..., None])[..., 0])
        )
    system = assemble(
        ObservationEquations(parameters, apriori, tuple(clusters)), 0, leaf.system.given[source]
    )
    return replace(
        system, free=motions.piece_bits(system.piece, leaf.system.free[source])[system.piece]
    )


def _named_survey(
    leaf: Leaf, naming: Naming, met: Matched, whole: NormalEquations
) -> NormalEquations | None:
    from neqstack.normals.nonlinear import SurveyModel

    assert leaf.survey is not None
    old, file = leaf.survey.fieldwork, whole.name
    renamer = Renamer(naming, old.names, met)
    if not renamer.may_act:
        return leaf.system
    source = np.arange(len(renamer.names) + 1)  # an old point for each name; the last takes -1
    tables, owners = [], []
    for table, owner in zip(old.tables, old.owners, strict=True):
        rows, keep = named_measurements(table, renamer, [file], span_of(whole.origins))
        for name in ("start", "end", "back"):
            new, was = rows.column(name), table.column(name)[keep]
            source[new] = np.where(new < len(old.names), new, was)
        if keep.any():
            tables.append(rows)
            owners.append(owner)
    if not tables:
        return None
    if any(each.screening for each in leaf.equations.clusters):
        notify(
            f"{file}: after --exclude or --rename, its observations have their first weights again."
        )
    source = source[:-1].clip(max=len(old.names) - 1)
    stations = [
        named_points(each, naming, met, [each.source.name, file])[0] for each in old.stations
    ]
    fieldwork = replace(
        old,
        tables=tables,
        owners=owners,
        ground=old.ground.at(source),
        stations=[each for each in stations if each],
    ).compact()
    survey = SurveyModel.of(fieldwork)
    positions = leaf.survey.positions(leaf.system.apriori)[source]
    start = survey.starting_values(
        np.nan_to_num(positions[find_names(fieldwork.names, renamer.names)])
    )
    given = np.where(survey.parameters.of_kind(survey.kinds), start, np.nan)
    return survey.normals(start, given)
