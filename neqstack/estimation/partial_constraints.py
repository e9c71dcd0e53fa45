"""What a survey needs beside its observations for its datum's sake, as further terms of the sum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints
from neqstack.datum.definition import Control, Datum, fixed_values
from neqstack.datum.epochs import risen
from neqstack.datum.given import GivenValues
from neqstack.datum.partial import sighted, unobserved_held
from neqstack.errors import InputError
from neqstack.estimation.leaf import Leaf
from neqstack.estimation.observed import Observed
from neqstack.estimation.outline import Outline
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.geodesy.ellipsoid import on_earth
from neqstack.geodesy.frames import Curved
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.ground import ground_at
from neqstack.network.kinds import POSITION
from neqstack.network.measurements import HELD_FILE, Measurements
from neqstack.network.models import Ground
from neqstack.network.names import among, find_names, name_some
from neqstack.network.points import Points, Role
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import Motion
from neqstack.normals.parameters import unite
from neqstack.normals.tree import Tree
from neqstack.notices import notify


def partial_constraints(
    subnetworks: Sequence[Subnetwork], tree: Tree, control: Control, datum: Datum
) -> list[Subnetwork]:
    """The rows of partial control, and those for what neither it nor any input determines.

    Only all inputs together show which coordinates of a geocentric network nothing observes.
    """
    fieldwork = [each for subnetwork in subnetworks for each in subnetwork.fieldwork]
    if not (isinstance(fieldwork[0].ground.frame, Curved) if fieldwork else control.partial):
        return []
    parameters, names = tree.parameters, tree.parameters.names

    def placed(table: Measurements) -> Measurements:
        return table.among(names, find_names(table.names, names))

    rows = [placed(each) for each in control.partial]
    if rows and not all(each.equations for each in subnetworks):
        notify(
            "Beside solutions, control in one or two coordinates stays within solution.h5 and "
            "solution.snx. Do not give it again when you stack those."
        )
    tables = [placed(table) for each in fieldwork for table in each.tables]
    built = fieldwork[0].ground if fieldwork else Ground(control.frame, np.empty(0), np.empty(0))
    described = [*control.described, *map(_geoid_in, fieldwork)]
    ground = ground_at(names, rows, described, built.frame, built.conventions)
    linear = among(names, pa.concat_arrays([each.linear_points for each in subnetworks]))
    determined = linear | (np.bincount(parameters.point, parameters.of_kind(POSITION)) == 0)
    determined[parameters.point[datum.constrained]] = True
    given = np.where(np.isnan(datum.target), tree.given, datum.target)
    rows += unobserved_held(tables + rows, parameters.by_point(POSITION, given), ground, determined)
    if not rows:
        return []
    # A point that is placed on its own and only levelled to others leaves nothing to turn.
    apart = ~(linear | sighted(tables, len(names)))
    for each in rows[len(control.partial) :]:
        apart[each.start] = False
    piece = np.where(apart, tree.piece.max() + 1, tree.piece[parameters.nodes()[:-1]])
    start = tree.top.apriori + tree.top.free_shift(
        datum.target[tree.top_columns] - tree.top.apriori
    )
    for table in control.described:
        if table.unplaced is not None:
            places = parameters.by_point(POSITION, tree.recover(start, correct=False))
            rows = [risen(r, table, places) if r.source is table.source else r for r in rows]
    leaf = _linearised(Fieldwork(rows, ground, [""] * len(rows)).compact(), tree, piece, start)
    return [Observed(outline=Outline(HELD_FILE, POSITION, leaf.system.points, ()), leaves=[leaf])]


def _linearised(fieldwork: Fieldwork, tree: Tree, piece: Ints, start: Floats) -> Leaf:
    """At the `start` of the tree's top system. `piece` is that of each point."""
    from neqstack.normals.nonlinear import SurveyModel

    survey, top = SurveyModel.of(fieldwork), tree.top
    if top.parameters.is_kinematic():
        raise InputError(
            "Velocities and discontinuities need points that are observed and controlled in all "
            f"three coordinates, unlike {name_some(fieldwork.names)}."
        )
    own = top.parameters.find(survey.parameters)
    if (own < 0).any():
        raise InputError(
            f"The control at {survey.parameters.name_some(own < 0)} was eliminated, so it "
            "cannot be held or weighted. Give the control to `build` too."
        )
    if (adrift := ~on_earth(survey.positions(start[own]))).any():
        raise InputError(
            f"The control at {name_some(fieldwork.names.filter(adrift))} gives only part of a "
            "position. Baselines then need the whole position of some point in that piece too."
        )
    place = find_names(fieldwork.names, tree.parameters.names)
    stations = np.bincount(tree.parameters.point, tree.parameters.of_kind(POSITION)) > 0
    stations[place] = False
    piece = np.concatenate([piece[place], piece[stations]])
    return Leaf(survey.normals(start[own], top.given[own], piece=piece), survey)


def _geoid_in(fieldwork: Fieldwork) -> Points:
    """A geoid height of zero is one that was not given."""
    geoid = fieldwork.ground.geoid
    return Points(
        Source(""), fieldwork.names, np.zeros(0, int), geoid=np.where(geoid, geoid, np.nan)
    )


def listed_points(tree: Tree, inputs: Sequence[GivenValues]) -> list[NormalEquations]:
    """Empty equations for the fixed coordinates that nothing observes, if there are any."""
    lists = []
    for each in inputs:
        chosen = (each.role == Role.FIXED) & np.isfinite(each.values)
        if (chosen := chosen & (tree.parameters.find(each.parameters) < 0)).any():
            lists.append(each.parameters.take(chosen))
    if not lists:
        return []
    assert tree.top.linearisation is not None
    parameters = unite(lists)[0]
    size, values = len(parameters), fixed_values(parameters, inputs)
    free = np.full(size, Motion.TRS | Motion.TURN, dtype=np.uint16)
    system = NormalEquations(
        parameters, values, triangles.from_entries(size, []), np.zeros(size), 0.0, 0, free, values
    )
    frame = tree.top.linearisation.frame
    linearisation = Linearisation(frame, np.full(size, np.inf), *np.zeros((2, size, 3)))
    return [replace(system, linearisation=linearisation)]
