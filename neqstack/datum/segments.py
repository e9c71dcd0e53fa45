"""Control for a network whose stations have segments and velocities."""

from dataclasses import replace

import numpy as np

from neqstack.arrays import Ints
from neqstack.datum.definition import Control
from neqstack.datum.given import GivenValues
from neqstack.geodesy.epochs import EPOCH, years_between
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import find_names, name_some
from neqstack.network.sites import Sites
from neqstack.normals.parameters import Parameters, velocity_columns
from neqstack.notices import notify, unused

_STILL = 0.01  # years, in which a station moves by less than a millimetre


def on_segments(control: Control, parameters: Parameters, sites: Sites | None) -> Control:
    """The control under the keys of these parameters."""
    if not (sites and parameters.is_kinematic()):
        return control
    known, inputs = (
        [_on_segments(each, parameters, sites, control.epoch) for each in tables]
        for tables in (control.control, control.inputs)
    )
    return replace(control, control=known, inputs=inputs)


def _on_segments(
    control: GivenValues, parameters: Parameters, sites: Sites, epoch: np.datetime64
) -> GivenValues:
    """Control for each station's segment that lies nearest to its date, or else to the epoch."""
    points, positions = parameters.stations(POSITION)
    rows = sites.rows_of(parameters.names, points, parameters.segment[positions[:, 0]])
    own = control.parameters
    place = find_names(own.names, parameters.names)
    dates = np.full(len(parameters.names) + 1, epoch)
    if control.dates is not None:
        dates[place] = np.where(np.isnat(control.dates), epoch, control.dates)
    gap = np.fmax(sites.start[rows] - dates[points], dates[points] - sites.end[rows]).astype(
        np.int64
    )
    order = np.argsort(-gap, kind="stable")
    if parameters.of_kind(VELOCITY).any():  # a station without one cannot be moved to the control
        stated = np.array([each.epoch or "NaT" for each in parameters.quantities], dtype=EPOCH)
        apart = np.abs(years_between(stated[parameters.quantity[positions[:, 0]]], epoch)) > _STILL
        order = order[~apart[order]]
        if len(idle := np.intersect1d(points[apart], place)):
            file, names = control.source.name, name_some(parameters.names.take(idle))
            why = "the solution has them at another epoch, without a velocity"
            notify(unused(file, names, why, f"{file}: {names} are not used as control: {why}."))
    columns: Ints = np.full((len(parameters.names) + 1, 6), -1)
    columns[points[order]] = np.hstack([positions, velocity_columns(parameters, positions)])[order]
    column = columns[place[own.point], own.axis((*POSITION, *VELOCITY))]
    quantities = tuple(dict.fromkeys(parameters.quantities + own.quantities))
    unchanged = np.array([quantities.index(each) for each in own.quantities], int)[own.quantity]
    quantity = np.where(column >= 0, parameters.quantity[column], unchanged).astype(np.int32)
    return replace(control, parameters=replace(own, quantities=quantities, quantity=quantity))
