"""From the user's choices and the roles in the files to a role for each parameter."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.given import COMPONENTS, GivenValues, with_roles
from neqstack.datum.unused import note_unused
from neqstack.errors import InputError, UnsolvableError, counted
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.geodesy.frames import Curved
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.measurements import Measurements
from neqstack.network.names import among, name_some
from neqstack.network.points import Points, Role
from neqstack.normals.motions import Motion
from neqstack.normals.observed import Screening
from neqstack.normals.parameters import Parameters
from neqstack.normals.seasons import seasonal_sets
from neqstack.notices import notify, unused

_ROLES = {"minimal": Role.DATUM, "weighted": Role.WEIGHTED, "fixed": Role.FIXED}
_SAME = 1e-7  # m: two files that differ by less give the same value


@dataclass(frozen=True)
class Control:
    """What the user gave, at the job's epoch and in its kind of coordinate."""

    control: Sequence[GivenValues] = ()
    inputs: Sequence[
        GivenValues
    ] = ()  # values that came among the inputs; control only by their roles
    name: str | None = None
    points: pa.StringArray | None = None
    conditions: str | None = None
    partial: Sequence[Measurements] = ()  # rows for single coordinates of geocentric points
    described: Sequence[Points] = ()  # the point tables, which give the geoid for those rows
    epoch: np.datetime64 = UNKNOWN
    frame: Curved = field(default_factory=Curved)  # in which `partial` gives heights


@dataclass(frozen=True, eq=False)
class Datum:
    """The part that each of n parameters has in the datum."""

    name: str  # minimal, fixed, weighted or several of them; free; or inputs
    role: Ints  # values of Role
    target: Floats  # the given value, or NaN
    conditions: Motion = Motion.NONE  # those asked for by name, beyond the defect
    tables: tuple[GivenValues, ...] = ()
    table: Ints | None = None  # which of the tables gave each target, or -1
    screening: Screening | None = None  # of weighted control
    defect_only: bool = False  # no condition on a translation that the equations sense
    parameters: Parameters | None = None  # needed where it is to serve others too
    placed: Mask | None = None  # what lies in the frame by its own data, and takes no condition

    def on(self, parameters: Parameters) -> "Datum":
        """The same datum on parameters in another order. New ones have no part in it."""
        assert self.parameters is not None
        if parameters is self.parameters:
            return self
        columns = self.parameters.find(parameters)
        return replace(
            self,
            parameters=parameters,
            role=np.where(columns >= 0, self.role[columns], 0).astype(self.role.dtype),
            target=np.append(self.target, np.nan)[columns],
            table=None if self.table is None else np.append(self.table, -1)[columns],
            screening=self.screening and self.screening.take(columns),
            placed=None if self.placed is None else np.append(self.placed, False)[columns],
        )

    def placed_pieces(self, piece: Ints, free: Ints) -> Mask:
        """Those that need no datum. One that a rejection has cut loose has `free` motions."""
        if self.placed is None:
            return np.zeros(len(free), dtype=bool)
        return np.asarray((np.bincount(piece, self.placed, len(free)) > 0) & (free == 0))

    def minimal(self) -> "Datum":
        """Minimal constraints on all its control, under which that can be judged."""
        role = self.role.clip(max=Role.DATUM)
        return replace(self, role=role, conditions=self.conditions | Motion.T)

    def on_defect(self) -> "Datum":
        """Conditions on the defect alone, under which observations can be judged.

        A condition on a motion that they sense would bend the network towards the control.
        """
        return replace(self.minimal(), conditions=Motion.T, defect_only=True)

    @property
    def acting_role(self) -> Ints:
        """The roles, less those of rejected control."""
        return self.role * (self.screening.factor > 0) if self.screening else self.role

    @property
    def constrained(self) -> Mask:
        """The parameters that are held or weighted."""
        return self.role >= Role.WEIGHTED


def choose_datum(
    parameters: Parameters,
    given: Floats,
    choice: Control,
    inherent: bool = False,
    placed: Mask | None = None,
) -> Datum:
    """Apply the rules of `--control`, `--datum`, `--datum-points` and `--conditions`.

    With `inherent`, the normal equations hold a series, or constraints that settle a datum.
    """
    return replace(_chosen(parameters, given, choice, inherent, placed), placed=placed)


def _chosen(
    parameters: Parameters, given: Floats, choice: Control, inherent: bool, placed: Mask | None
) -> Datum:
    tables = (*choice.control, *choice.inputs)
    roles = [with_roles(each) for each in choice.control] + [each.role for each in choice.inputs]
    target, role, table = _merge(parameters, tables, roles, choice.name)
    target = np.where(np.isnan(target), given, target)
    target[seasonal_sets(parameters)[1]] = 0.0  # whatever a priori values an input has
    has_control = bool(choice.control) or any(each.any() for each in roles)
    if choice.points is not None:
        if choice.name == "free":
            raise InputError("--datum free rests on all points. With --datum-points use minimal.")
        role = _subset(parameters, role, table, choice.points)
        if choice.partial:  # those points are control through their rows
            role[parameters.at(pa.concat_arrays([each.names for each in choice.partial]))] = 0
        if choice.partial and not role.any():
            return _free(parameters, target, choice)
        if choice.control and (lacking := (role > 0) & (table < 0)).any():
            raise InputError(
                f"The control gives no value for {parameters.name_some(lacking)}, named in "
                "--datum-points."
            )
    elif choice.name in _ROLES and not (has_control or choice.partial):
        role = np.where(table >= 0, Role.DATUM, Role.APPROXIMATE)
        if not role.any():
            raise InputError(f"--datum {choice.name} needs control. Give it with --control FILE.")
        notify(
            f"No --control was given, so the values in {tables[0].source.name} serve as control."
        )
    elif inherent and not (has_control or choice.partial or choice.name or choice.conditions):
        return Datum("inputs", role, target, parameters=parameters)
    elif choice.name == "free" or not has_control:
        return _free(parameters, target, choice)
    if choice.name is not None:
        role = np.where(role > 0, _ROLES[choice.name], Role.APPROXIMATE)
    for index, control in enumerate(tables):
        if control.solved:  # what it held stays held
            exact = parameters.find(control.parameters)[control.variances < _SAME**2]
            role[exact[(role[exact] == Role.WEIGHTED) & (table[exact] == index)]] = Role.FIXED
    own = np.zeros(len(role), dtype=bool) if placed is None else placed
    role = np.where(own, role, _with_rates(parameters, role * ~own))
    if (lacking := (role > 0) & np.isnan(target)).any():
        raise InputError(
            f"No value is given for the control at {parameters.name_some(lacking)}. "
            "Give their coordinates with --control FILE."
        )
    name = " and ".join(word for word, each in _ROLES.items() if (role == each).any())
    conditions = _conditions(parameters, role, target, choice)
    return Datum(name, role, target, conditions, tables, table, parameters=parameters)


def _free(parameters: Parameters, target: Floats, choice: Control) -> Datum:
    role = np.where(parameters.of_kind(tuple(COMPONENTS)), Role.DATUM, Role.APPROXIMATE)
    conditions = _conditions(parameters, role, target, choice)
    return Datum("free", role, target, conditions, parameters=parameters)


def require_control(parameters: Parameters, piece: Ints, datum: Datum, placed: Mask) -> None:
    """Refuse pieces that hold no control, unless their own inputs have `placed` them."""
    lacking = np.bincount(piece, datum.role > 0) == 0
    adrift = lacking[piece] & parameters.of_kind(tuple(COMPONENTS))
    own = bare = adrift & placed[piece]
    if datum.placed is not None and datum.table is not None:  # idle control is named as such
        bare = own & (np.bincount(piece, datum.placed & (datum.table >= 0)) == 0)[piece]
    if bare.any() and datum.name != "inputs":
        notify(f"No control is tied to {parameters.name_some(bare)}, which keep the inputs' datum.")
    if (adrift := adrift & ~own).any():
        pieces = len(np.unique(piece[adrift]))
        raise UnsolvableError(
            f"No control lies in {counted(pieces, 'piece')} of the network, with the points "
            f"{parameters.name_some(adrift)}. Give control in every piece, tie the pieces "
            "together, or use --datum free."
        )


def given_values(parameters: Parameters, tables: Sequence[GivenValues]) -> Floats:
    """The value that the first table to have one gives each parameter, or NaN."""
    given = np.full(len(parameters), np.nan)
    for control in reversed(tables):
        found = parameters.find(control.parameters)
        rows = (found >= 0) & np.isfinite(control.values)
        given[found[rows]] = control.values[rows]
    return given


def fixed_values(parameters: Parameters, tables: Sequence[GivenValues]) -> Floats:
    """The same among the values with the role fixed."""
    fixed = [replace(c, values=np.where(c.role == Role.FIXED, c.values, np.nan)) for c in tables]
    return given_values(parameters, fixed)


def _merge(
    parameters: Parameters, tables: Sequence[GivenValues], roles: list[Ints], name: str | None
) -> tuple[Floats, Ints, Ints]:
    """Each parameter's value, role and table. Control goes before an approximate value."""
    target, variance = np.full((2, len(parameters)), np.nan)
    role = np.zeros(len(parameters), dtype=np.int8)
    table = np.full(len(parameters), -1, dtype=np.int32)
    for index, (control, own) in enumerate(zip(tables, roles, strict=True)):
        found = parameters.find(control.parameters)
        met = np.bincount(control.parameters.point, found >= 0) > 0
        absent, file, why = (
            ~met[control.parameters.point],
            control.source.name,
            "nothing observes it",
        )
        names = control.parameters.points_of(absent & (own > 0))
        note_unused(file, "control", names, why, "nothing observes the control at {}.")
        plain = absent & np.isfinite(control.values) & ~control.parameters.at(names)
        note_unused(file, "coordinates", control.parameters.points_of(plain), why)
        rows = np.flatnonzero(found >= 0)
        columns, own, values = found[rows], own[rows], control.values[rows]
        if (blank := (own >= Role.WEIGHTED) & np.isnan(values)).any():
            raise InputError(
                f"{control.at(rows[np.argmax(blank)])}: the point is fixed or weighted, but has "
                "no value. Give one, or clear its role."
            )
        variances = control.variances[rows]
        differs = (np.abs(target[columns] - values) > _SAME) | (role[columns] != own)
        weighted = (own == Role.WEIGHTED) | (name == "weighted")
        differs |= weighted & ~np.isclose(variance[columns], variances, atol=0)
        if (conflict := (role[columns] > 0) & (own > 0) & differs & (table[columns] >= 0)).any():
            first = np.argmax(conflict)
            other = tables[table[columns[first]]]
            twin = np.argmax(parameters.find(other.parameters) == columns[first])
            raise InputError(
                f"{control.at(rows[first])}: the control conflicts with {other.at(int(twin))}. "
                "Keep one of the two."
            )
        wins = np.isfinite(values) & ((table[columns] < 0) | (own > role[columns]))
        target[columns[wins]], variance[columns[wins]] = values[wins], variances[wins]
        table[columns[wins]] = index
        role[columns] = np.maximum(role[columns], own)
    return target, role, table


def _subset(parameters: Parameters, role: Ints, table: Ints, points: pa.StringArray) -> Ints:
    absent = points.filter(~among(points, parameters.names))
    if len(absent) == len(points):
        raise InputError(f"None of the --datum-points is in the network: {name_some(absent)}.")
    if len(absent):
        warning = f"These --datum-points are not in the network: {name_some(absent)}."
        notify(unused(None, f"--datum-points {name_some(absent)}", "not in the network", warning))
    chosen = parameters.at(points) & parameters.of_kind(tuple(COMPONENTS))
    # Control gives one segment of a station, and perhaps no velocity.
    chosen &= (table >= 0) | (np.bincount(parameters.point, table >= 0) == 0)[parameters.point]
    return np.where(chosen, np.maximum(role, Role.DATUM), Role.APPROXIMATE)


def _with_rates(parameters: Parameters, role: Ints) -> Ints:
    """Velocities need a datum too. Control without any puts it on their a priori values."""
    rates = parameters.of_kind(VELOCITY)
    if not (rates.any() and role.any()) or role[rates].any():
        return role
    if (role >= Role.WEIGHTED).any():
        raise InputError(
            "The control gives no velocities to hold or weight. Add vx_m_yr, vy_m_yr and vz_m_yr, "
            "or use --datum minimal."
        )
    notify(
        "The control gives no velocities, so the datum stations' mean velocity keeps its a priori "
        "value: zero, unless an input states another."
    )
    return np.where(
        rates & (np.bincount(parameters.point, role) > 0)[parameters.point], Role.DATUM, role
    )


def _conditions(parameters: Parameters, role: Ints, target: Floats, choice: Control) -> Motion:
    word = choice.conditions
    if word is None or word == "T":
        return Motion.T if word or choice.name in ("free", "minimal") else Motion.NONE
    if POSITION not in parameters.coordinates():
        raise InputError(f"--conditions {word} needs geocentric positions. This network has none.")
    if (lacking := (role > 0) & np.isnan(target)).any():
        raise InputError(
            f"--conditions {word} fits the network to given values, and there are none for "
            f"{parameters.name_some(lacking)}. Give them in a point table, or use --datum minimal."
        )
    if (role >= Role.WEIGHTED).any():
        why = "does not act where control is held or weighted"
        notify(unused(None, "--conditions", f"it {why}", f"--conditions {word} {why}."))
    return Motion[word]
