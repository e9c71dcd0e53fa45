"""All that `adjust` and `build` read, and the normal equations of any part of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.datum.definition import Control
from neqstack.datum.given import GivenValues
from neqstack.errors import InputError
from neqstack.formats.dynadjust import complete
from neqstack.geodesy.ellipsoid import GRS80
from neqstack.geodesy.epochs import mean_epoch
from neqstack.inputs.control import Known, Network, as_control, note_partial_constraints
from neqstack.inputs.differences import (
    network_of,
    normals_of,
    origin_of,
    sort_inputs,
    weighted,
)
from neqstack.inputs.heights import vertical_control
from neqstack.inputs.reading import Input, read_all, read_control
from neqstack.network.baselines import Baselines
from neqstack.network.kinds import GEOPOTENTIAL, POSITION, VELOCITY
from neqstack.network.levelling import Levelling
from neqstack.network.measurements import Measurements, from_differences
from neqstack.network.names import NO_NAMES
from neqstack.network.points import Points
from neqstack.network.survey import Survey
from neqstack.normals.equations import NormalEquations, Origin, span_of
from neqstack.normals.stack import refuse_repeats
from neqstack.notices import notify
from neqstack.options.jobs import ObservationOptions
from neqstack.options.values import parse_epoch
from neqstack.record import Job


@dataclass(frozen=True, eq=False)
class Observations:
    """Tables of Differences, or with a setting, of Measurements."""

    tables: Sequence[Any]
    origins: Sequence[Origin]  # rows of control come last among the tables, and have none
    network: Network
    known: Sequence[Known]  # from --control
    points: Sequence[Points]  # from the inputs
    control: Sequence[GivenValues]
    approximate: Sequence[GivenValues]
    setting: Any = None

    def normals(self, part: slice, choice: Control | None = None) -> tuple[NormalEquations, Any]:
        """The normal equations of some tables, and their model if they are not linear."""
        tables, origins = self.tables[part], self.origins[part]
        if self.setting is None:
            return normals_of(tables, origins, [*self.control, *self.approximate]), None
        system, model = self.setting.normals(tables, self.control, self.approximate, choice)
        return replace(system, origins=tuple(origins)), model


def read_observations(inputs: Any, options: ObservationOptions, job: Job) -> Observations:
    """Read the inputs and the control, and weight the observations."""
    found, known = read_all(inputs, options, job), read_control(options, job)
    _require_dates(found, known, options, job)
    kinds = {type(each) for each in found}
    if Survey in kinds or {Levelling, Baselines} <= kinds:
        return _measured(found, known, options, job)
    tables, origins, points = sort_inputs(found, options, job, known)
    network = network_of(tables, origins, getattr(options, "epoch", None))
    note_partial_constraints(known)
    known, points = vertical_control(known, points, network.kinds)
    control = as_control(known, network, options.sigma_km, needed=job.command == "adjust")
    approximate = as_control(points, network, options.sigma_km, needed=False)
    return Observations(tables, origins, network, known, points, control, approximate)


def _require_dates(
    found: Sequence[Input], known: Sequence[Known], options: ObservationOptions, job: Job
) -> None:
    """Dates that could not be read stop the jobs whose results depend on them."""
    sources = [each.source for each in found if isinstance(each, Baselines)]
    if not (undated := [each.undated for each in sources if each.undated]):
        return
    if job.command == "build":
        raise InputError(
            f"{undated[0]} `stack` needs them for velocities, overlap and a frame's epoch. To do "
            "without them, give --columns date=ignore."
        )
    if job.command == "adjust" and not getattr(options, "epoch", None) and any(map(_moves, known)):
        raise InputError(
            f"{undated[0]} The control has velocities, and must be moved to these dates or to "
            "--epoch."
        )


def _moves(control: Known) -> bool:
    if isinstance(control, Points):
        return control.velocity is not None
    if isinstance(control, NormalEquations):
        return bool(control.parameters.of_kind(VELOCITY).any())
    return control.estimate is not None and VELOCITY[0] in control.estimate.kind


def _measured(
    found: Sequence[Input], known: Sequence[Known], options: ObservationOptions, job: Job
) -> Observations:
    from neqstack.datum.partial import control_rows
    from neqstack.inputs.surveys import setting_of, with_distance_sigmas

    surveys = _completed(found, known, options)
    differences, points = weighted(
        [each for each in found if not isinstance(each, Survey)], options, job
    )
    for each in differences:
        if each.coordinates == GEOPOTENTIAL:
            raise InputError(
                f"{each.links.source.name}: geopotential differences are adjusted alone."
            )
    points = [each.points for each in surveys if each.points] + points
    own = [each.measurements for each in surveys if each.measurements]
    origins = [_origin(each) for each in own] + [origin_of(each) for each in differences]
    if not origins:
        raise InputError("No input holds observations. Give the measurement file too.")
    refuse_repeats([(origin.name, [origin]) for origin in origins])
    tables = [with_distance_sigmas(each, options) for each in own] + list(
        map(from_differences, differences)
    )

    described = [each for each in (*known, *points) if isinstance(each, Points)]
    setting = setting_of(
        surveys, tables, described, len(described) < len(known) + len(points), options, job
    )
    if setting.kinds == POSITION and job.command == "adjust":
        observed, datum = [each.names for each in tables], getattr(options, "datum", None)
        known, points, rows = control_rows(known, points, observed, setting.frame, datum)
        tables += rows
    epoch = getattr(options, "epoch", None)
    when = parse_epoch(epoch) if epoch else mean_epoch(np.array(span_of(origins)))
    network = Network(setting.kinds, [each.names for each in tables], when)
    control = as_control(known, network, options.sigma_km, needed=job.command == "adjust")
    approximate = as_control(points, network, options.sigma_km, needed=False)
    return Observations(tables, origins, network, known, points, control, approximate, setting)


def _completed(
    found: Sequence[Input], known: Sequence[Known], options: ObservationOptions
) -> list[Survey]:
    """The surveys, with what DynAdjust's files leave to one another settled."""
    surveys = [each for each in found if isinstance(each, Survey)]
    if not any(each.pending for each in surveys):
        return surveys
    if options.ellipsoid.upper() != GRS80:
        notify("Latitudes, longitudes and UTM in DynAdjust's files are read on GRS80.")
    tables = (*known, *(each.points for each in surveys), *found)
    points = [each for each in tables if isinstance(each, Points)]
    names = [each.measurements.names for each in surveys if each.measurements]
    names += [each.names for each in found if isinstance(each, Levelling | Baselines)]
    observed = pa.concat_arrays([NO_NAMES, *names])
    chosen = getattr(options, "datum", None) not in (None, "free")
    chosen |= getattr(options, "datum_points", None) is not None
    return [complete(each, points, observed, chosen and not known) for each in surveys]


def _origin(table: Measurements) -> Origin:
    return Origin(table.source.name, table.source.sha256, table.fingerprint())
