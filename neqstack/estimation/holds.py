"""What `adjust` adds to a survey for its datum's sake, as further terms of a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.datum.definition import Datum, fixed_values
from neqstack.datum.given import GivenValues
from neqstack.datum.partial import unobserved_held
from neqstack.errors import InputError
from neqstack.inputs.stored import Member
from neqstack.inputs.surveys import Setting, gathered, on_geoid
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.kinds import POSITION
from neqstack.network.measurements import Measurements
from neqstack.network.names import among, find_names, name_some
from neqstack.network.points import Points, Role
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import Motion
from neqstack.normals.nonlinear import SurveyModel
from neqstack.normals.parameters import unite
from neqstack.normals.tree import Tree

_SAME_GEOID, _SAME_DEFLECTION = 1e-5, 1e-8  # m and radians


@dataclass(frozen=True, eq=False)
class Holding:
    """The rows that hold single coordinates of a geocentric network."""

    model: SurveyModel

    def normals(self, tree: Tree) -> NormalEquations:
        """Linearised where the tree's top system is."""
        top, names = tree.top, self.model.fieldwork.names
        own = top.parameters.find(self.model.parameters)
        if (own < 0).any():
            raise InputError(
                f"The control at {self.model.parameters.name_some(own < 0)} was eliminated, so it "
                "cannot be held or weighted. Give the control to `build` too."
            )
        piece = tree.piece[tree.parameters.nodes()[:-1]]
        place = find_names(names, tree.parameters.names)
        piece = np.concatenate([piece[place], np.delete(piece, place)])
        return self.model.normals(top.apriori[own], top.given[own], piece=piece)


class Holds:
    """Only all members together show which coordinates nothing observes."""

    def __init__(self, members: Sequence[Member], tables: Sequence[Points]) -> None:
        """`tables` are the stack's own, which may give geoid heights for their control."""
        self._fieldwork = [each for member in members for each in member.fieldwork]
        self._others = pa.concat_arrays([member.other_points for member in members])
        for member in members:
            _refuse_other_geoid(member, tables)
        built = [  # a geoid height of zero is one that was not given
            Points(Source(""), each.names, np.zeros(0, int), geoid=np.where(geoid, geoid, np.nan))
            for each in self._fieldwork
            for geoid in [each.ground.geoid]
        ]
        ground = self._fieldwork[0].ground
        self._setting = Setting(ground.frame, ground.conventions, [*tables, *built])

    def model(self, tree: Tree, control: Sequence[Measurements], datum: Datum) -> Holding | None:
        """The rows of control, and those for what neither it nor any member determines."""
        parameters = tree.parameters
        names = parameters.names

        def placed(table: Measurements) -> Measurements:
            return table.among(names, find_names(table.names, names))

        rows = [placed(each) for each in control]
        tables = [placed(table) for each in self._fieldwork for table in each.tables]
        ground = self._setting.ground(names, rows)
        controlled = among(names, self._others)
        controlled[parameters.point[datum.constrained]] = True
        given = np.where(np.isnan(datum.target), tree.given, datum.target)
        rows += unobserved_held(
            tables + rows, parameters.by_point(POSITION, given), ground, controlled
        )
        if not rows:
            return None
        return Holding(SurveyModel.of(Fieldwork(rows, ground, [""] * len(rows)).compact()))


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


def _refuse_other_geoid(member: Member, tables: Sequence[Points]) -> None:
    """The geoid and the deflections are part of the observations' model, which `build` settles."""
    for each in member.fieldwork:
        names, ground = each.names, each.ground
        differs = np.abs(gathered(tables, names, "geoid") - ground.geoid) > _SAME_GEOID
        differs &= on_geoid(each.tables, len(names))
        tilt = gathered(tables, names, "deflection", 2) - ground.deflection
        differs |= (np.abs(tilt) > _SAME_DEFLECTION).any(axis=1)
        if differs.any():
            raise InputError(
                f"{member.name} was built with other geoid heights or deflections at "
                f"{name_some(names.filter(differs))} than are given now. Give their table to "
                "`build` too."
            )
