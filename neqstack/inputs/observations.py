"""Tables of observations: weighted, and then each turned into normal equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.given import GivenValues
from neqstack.errors import InputError
from neqstack.estimation.leaf import Leaf
from neqstack.estimation.outline import DatedRows, Outline, dates_in
from neqstack.formats.dynadjust import complete
from neqstack.geodesy.ellipsoid import GRS80
from neqstack.geodesy.frames import Curved, Flat, Frame
from neqstack.inputs.consumption import note_labels, note_points, note_units
from neqstack.inputs.control import Known
from neqstack.inputs.differences import normals_of, origin_of, sort_inputs, weighted
from neqstack.inputs.reading import Input, names_in
from neqstack.inputs.reference import note_datums, note_frame_columns
from neqstack.inputs.series import refuse_repeated_dates
from neqstack.network.baselines import Baselines
from neqstack.network.differences import Differences
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.ground import on_geoid
from neqstack.network.kinds import GEOPOTENTIAL, LOCAL, POSITION, VELOCITY
from neqstack.network.levelling import Levelling
from neqstack.network.links import date_span
from neqstack.network.lookalikes import note_lookalikes
from neqstack.network.measurements import Measurements, from_differences
from neqstack.network.names import NO_NAMES
from neqstack.network.points import Points
from neqstack.network.series import Series
from neqstack.network.survey import Survey
from neqstack.normals.equations import NormalEquations, Origin
from neqstack.normals.stack import refuse_repeats
from neqstack.notices import notify
from neqstack.options.jobs import ObservationOptions
from neqstack.record import Job


@dataclass(frozen=True, eq=False)
class Table:
    """All that is needed to assemble one table, here or on a worker."""

    origin: Origin
    rows: Differences | Fieldwork
    given: Sequence[GivenValues] = ()  # for differences
    positions: Floats | None = None  # for fieldwork: (n, 3), at which it is linearised

    def assembled(self) -> Leaf:
        """Its normal equations, without a datum."""
        if isinstance(self.rows, Differences):
            return Leaf(normals_of([self.rows], [self.origin], self.given))
        from neqstack.normals.nonlinear import SurveyModel

        assert self.positions is not None
        survey = SurveyModel.of(self.rows)
        start = survey.starting_values(self.positions)
        system = survey.normals(
            start, np.where(survey.parameters.of_kind(survey.kinds), start, np.nan)
        )
        return Leaf(replace(system, origins=(self.origin,), name=self.origin.name), survey)


@dataclass(frozen=True, eq=False)
class Observations:
    """Tables of Differences, or with a setting, of Measurements."""

    tables: Sequence[Any]
    outlines: Sequence[Outline]
    points: Sequence[Points]  # the point tables among the inputs
    setting: Any = None

    def started(
        self,
        control: Sequence[GivenValues],
        approximate: Sequence[GivenValues],
        partial: Sequence[Measurements] = (),
    ) -> list[Table]:
        """The tables with their a priori values."""
        origins = [each.origins[0] for each in self.outlines]
        if self.setting is None:
            given = [*control, *approximate]
            return [Table(*each, given) for each in zip(origins, self.tables, strict=True)]
        starts = self.setting.start([*self.tables, *partial], control, approximate)
        return [Table(o, rows, (), at) for o, (rows, at) in zip(origins, starts, strict=True)]


def observations_among(
    found: Sequence[Input],
    known: Sequence[Known],
    options: ObservationOptions,
    job: Job,
    stored: Sequence[Outline] = (),
    beside: Frame | None = None,
) -> Observations:
    """Weight the tables. The job's `stored` inputs, and their frame, say in what space they lie."""
    _require_dates(found, known, options, job)
    refuse_repeated_dates(found, stored)
    note_references([*found, *known], stored)
    surveys = _completed(found, known, options, stored)
    others = [each for each in found if not isinstance(each, Survey)]
    points = [each.points for each in surveys if each.points]
    kinds = {type(each) for each in others if not isinstance(each, Points)}
    names = [each.all_points for each in stored]
    if stored and not (kinds or any(each.measurements for each in surveys)):
        points += [each for each in others if isinstance(each, Points)]
        note_lookalikes([], [*names, *map(names_in, (*points, *known))])
        described = [each for each in (*known, *points) if isinstance(each, Points)]
        note_points(described, stored[0].kinds, warn=False)  # they may have served `build`
        return Observations([], [], points)
    spatial = kinds & {Baselines, Series} or any(each.kinds == POSITION for each in stored)
    if surveys or (Levelling in kinds and spatial) or isinstance(beside, Flat):
        beside = beside or _frame_of(known, options)
        beside = beside or (Curved(options.ellipsoid) if Series in kinds else None)
        return _measured(surveys, others, known, options, job, beside, names)
    numbers = any(each.kinds == GEOPOTENTIAL for each in stored)
    tables, origins, points = sort_inputs(others, options, job, known, numbers, names)
    return Observations(tables, outlines_of(tables, origins), points)


def note_references(given: Sequence[Input | Known], stored: Sequence[Outline] = ()) -> None:
    """Warn where inputs and control disagree in their units, vertical datums or frames."""
    note_units(given, [origin for each in stored for origin in each.origins])
    note_datums(each.source for each in given if isinstance(each, Points))
    note_frame_columns([each.source for each in given if hasattr(each, "source")])


def outlines_of(tables: Sequence[Differences], origins: Sequence[Origin]) -> list[Outline]:
    """Of levelling or baselines."""
    return [_outline(t.links, t.coordinates, o) for t, o in zip(tables, origins, strict=True)]


def _measured(
    surveys: Sequence[Survey],
    others: Sequence[Input],
    known: Sequence[Known],
    options: ObservationOptions,
    job: Job,
    beside: Frame | None,
    stored: Sequence[pa.StringArray],
) -> Observations:
    from neqstack.inputs.surveys import setting_of, with_distance_sigmas

    differences, points = weighted(others, options, job)
    for each in differences:
        if each.coordinates == GEOPOTENTIAL:
            raise InputError(
                f"{each.links.source.name}: geopotential differences are adjusted alone."
            )
    points = [each.points for each in surveys if each.points] + points
    own = [each.measurements for each in surveys if each.measurements]
    origins = [_origin(each) for each in own] + [origin_of(each, options) for each in differences]
    if not origins:
        raise InputError("No input holds observations. Give the measurement file too.")
    refuse_repeats([(origin.name, [origin]) for origin in origins])
    tables = [with_distance_sigmas(each, options) for each in own]
    tables += map(from_differences, differences)
    described = [each for each in (*known, *points) if isinstance(each, Points)]
    names = [*stored, *map(names_in, (*points, *known))]
    note_lookalikes(differences, names, own)
    setting = setting_of(surveys, tables, described, beside, options, job)
    needs_geoid = any(each.pending for each in surveys) or any(
        on_geoid([each], len(each.names)).any() for each in tables
    )
    note_points(described, setting.kinds, tables, needs_geoid)
    timed = setting.kinds == POSITION or len(tables) + len(stored) > 1
    note_labels([each.source for each in tables], timed, options, job)
    described_as = [*own, *(each.links for each in differences)]
    outlines = [_outline(t, setting.kinds, o) for t, o in zip(described_as, origins, strict=True)]
    return Observations(tables, outlines, points, setting)


def _frame_of(known: Sequence[Known], options: ObservationOptions) -> Frame | None:
    """That of the first solution among the control."""
    for each in known:
        if isinstance(each, NormalEquations) and each.parameters.of_kind(LOCAL).any():
            return Flat(each.linearisation.frame) if each.linearisation else None
        if not isinstance(each, Points):
            return Curved(options.ellipsoid)
    return None


def _outline(table: Any, kinds: tuple[str, ...], origin: Origin) -> Outline:
    """Of Links or Measurements."""
    rows = []
    if "date" in table.labels:
        back = [] if getattr(table, "back", None) is None else [table.back]
        points = np.column_stack([table.start, table.end, *back])
        dates, is_series = dates_in(table.labels), isinstance(table, Series)
        rows = [DatedRows(origin.name, table.lines, table.names, points, dates, is_series)]
    return Outline(origin.name, kinds, table.names, (origin,), rows=rows, is_table=True)


def _origin(table: Measurements) -> Origin:
    source = table.source
    digests = source.sha256, table.fingerprint(), ""
    return Origin(source.name, *digests, *date_span(table.labels), units=source.units)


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
    if not getattr(options, "epoch", None) and any(map(_moves, known)):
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


def _completed(
    found: Sequence[Input],
    known: Sequence[Known],
    options: ObservationOptions,
    stored: Sequence[Outline],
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
    names += [each.names for each in found if isinstance(each, Levelling | Baselines | Series)]
    observed = pa.concat_arrays([NO_NAMES, *names, *(each.all_points for each in stored)])
    chosen = getattr(options, "datum", None) not in (None, "free")
    chosen |= getattr(options, "datum_points", None) is not None
    return [complete(each, points, observed, chosen and not known) for each in surveys]
