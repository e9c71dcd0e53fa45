"""Networks that are not linear: total-station data, other programs' files, and mixed kinds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.definition import given_values
from neqstack.datum.given import GivenValues
from neqstack.errors import InputError, counted, listing
from neqstack.geodesy.ellipsoid import on_earth, to_geocentric
from neqstack.geodesy.frames import Curved, Flat, Frame
from neqstack.inputs.reference import axes_of, note_map_grid, refuse_other_axes
from neqstack.network.approximate.seeds import sound_start
from neqstack.network.fieldwork import Fieldwork, owners_of, stations_among
from neqstack.network.ground import gathered, ground_at
from neqstack.network.kinds import LOCAL, POSITION
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.models import Conventions, Ground
from neqstack.network.names import unite_names
from neqstack.network.points import Points
from neqstack.network.survey import Survey
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify
from neqstack.options.jobs import ObservationOptions
from neqstack.record import Job

_DISTANCES = (Kind.SLOPE, Kind.DISTANCE, Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC)
_TALLEST = 100.0  # m above the mark, of an instrument or a target
_CURVED = (*range(Kind.LATITUDE, Kind.SLOPE), Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC)


@dataclass(frozen=True, eq=False)
class Setting:
    """The space of a job's measurements, and the point tables that describe it."""

    frame: Frame
    conventions: Conventions
    points: Sequence[Points]
    # The stations of other programs' files, each with its file's name if that has measurements.
    stations: Sequence[tuple[Points, str | None]] = ()
    sigmas: str | None = None  # which those files ask for

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kind of coordinate."""
        return POSITION if isinstance(self.frame, Curved) else LOCAL

    def start(
        self,
        tables: Sequence[Measurements],
        control: Sequence[GivenValues],
        inputs: Sequence[GivenValues],
    ) -> list[tuple[Fieldwork, Floats]]:
        """Each table on its ground, with the given or derived (n, 3) coordinates of its points.

        They are derived together: a table alone may not place its points, or may place them
        otherwise than its neighbours do. Tables of control, which come last, only help with that.
        """
        names, places = unite_names([table.names for table in tables])
        joint = [table.among(names, place) for table, place in zip(tables, places, strict=True)]
        everywhere = Parameters.at_points(names, self.kinds)
        given = given_values(everywhere, [*control, *inputs]).reshape(-1, 3)
        with_role = [replace(c, values=np.where(c.role > 0, c.values, np.nan)) for c in inputs]
        is_control = np.isfinite(given_values(everywhere, [*control, *with_role])).reshape(-1, 3)
        ground = ground_at(names, joint, self.points, self.frame, self.conventions)
        rough = self._rough(names, given, ground)
        positions, astray = sound_start(joint, rough, ground, np.asarray(is_control.any(axis=1)))
        given[astray] = np.nan
        positions = np.where(np.isnan(given), positions, given)
        return [
            (self._fieldwork(table, ground.at(place)), positions[place])
            for table, place in zip(tables, places, strict=True)
            if table.is_observed
        ]

    def _fieldwork(self, table: Measurements, ground: Ground) -> Fieldwork:
        files = (None, table.source.name)
        own = [stations_among(each, table.names) for each, file in self.stations if file in files]
        own = [each for each in own if len(each.names)]
        return Fieldwork([table], ground, owners_of([table]), own, self.sigmas)

    def _rough(self, names: pa.StringArray, given: Floats, ground: Ground) -> Floats:
        """Latitude and longitude without an ellipsoidal height are enough to start from."""
        if not isinstance(self.frame, Curved):
            return given
        latitude, longitude, height = (
            gathered(self.points, names, each) for each in ("latitude", "longitude", "height")
        )
        rough = to_geocentric(
            latitude, longitude, np.nan_to_num(height) + ground.geoid, self.frame.ellipsoid
        )
        return np.where(np.isnan(given), rough, given)


def _note_tall_setups(table: Measurements) -> None:
    for what, heights in (("instrument", table.instrument), ("target", table.target)):
        if heights is not None and (tall := np.abs(heights) > _TALLEST).any():
            row = np.argmax(tall)
            notify(
                f"{table.source.at(table.lines[row])}: the {what} height is {heights[row]:,g} m, "
                f"and over {_TALLEST:g} m in {counted(int(tall.sum()), 'observation')}. It is "
                "probably in mm or cm, where m are expected. Check the unit."
            )


def setting_of(
    surveys: Sequence[Survey],
    tables: Sequence[Measurements],
    points: Sequence[Points],
    beside: Frame | None,
    options: ObservationOptions,
    job: Job,
) -> Setting:
    """Settle the frame and the conventions, and enter them in the job's record.

    `beside` is the frame of any solution among the inputs or the control.
    """
    frames = list(dict.fromkeys(name for each in surveys for name in each.reference_frames))
    if len(frames) > 1:
        notify(f"The inputs mix the reference frames {listing(frames)}. None is transformed.")
    for table in tables:
        _note_tall_setups(table)
    frame = _frame(surveys, tables, points, beside, options)
    if options.earth == "sphere":
        frame = _sphere(frame, points, options.radius)
    for table in tables if isinstance(frame, Flat) else []:
        if (curved := np.isin(table.kind, _CURVED)).any():
            place = table.source.at(table.lines[np.argmax(curved)])
            raise InputError(f"{place}: this observation needs geocentric coordinates.")
    refuse_other_axes(points, frame)
    parallel = any(each.parallel_heights for each in surveys)
    job.used |= {
        "earth": options.earth if isinstance(frame, Curved) else "flat",
        "axes": frame.name,
    }
    sigmas = next((each.sigmas for each in surveys if each.sigmas), None)
    conventions = Conventions(
        options.refraction, options.refraction_formula, options.radius, parallel
    )
    if {each.format for each in surveys if each.measurements} == {"GNU Gama"}:
        conventions = replace(conventions, reduced_to_marks=True)
        job.used["reduced_to_marks"] = True
    stations = [
        (each.points, each.measurements.source.name if each.measurements else None)
        for each in surveys
        if each.points and each.points.role is not None
    ]
    return Setting(frame, conventions, points, stations, sigmas)


def with_distance_sigmas(table: Measurements, options: ObservationOptions) -> Measurements:
    """Add b·D to each distance's own sigma a, or take the root of the sum of their squares."""
    if not options.distance_ppm:
        return table
    own = np.sqrt(table.variance)
    part = np.where(np.isin(table.kind, _DISTANCES), 1e-6 * options.distance_ppm * table.value, 0.0)
    additive = options.distance_sigma == "additive"
    return replace(table, variance=(own + part) ** 2 if additive else own**2 + part**2)


def _frame(
    surveys: Sequence[Survey],
    tables: Sequence[Measurements],
    points: Sequence[Points],
    beside: Frame | None,
    options: ObservationOptions,
) -> Frame:
    stated = [each for each in surveys if each.axes]
    for each in stated:
        if (each.axes, each.anticlockwise) != (stated[0].axes, stated[0].anticlockwise):
            raise InputError(
                f"{stated[0].source.name} and {each.source.name} differ in their axes or in the "
                "sense of their angles. Adjust them separately."
            )
    if stated and options.axes not in (None, stated[0].axes):
        raise InputError(f"{stated[0].source.name} states its own axes. Leave out --axes.")
    if stated:
        axes = stated[0].axes or ""
        return (
            Curved(options.ellipsoid)
            if axes == Curved.name
            else Flat(axes, stated[0].anticlockwise)
        )
    if options.axes:
        return Flat(options.axes)
    if isinstance(beside, Flat):
        return Flat(beside.name)
    # A result has the axes in which it was adjusted. East and north leave the usual ones.
    results = [each for each in points if "east" not in dict(each.source.columns)]
    if not beside and (recorded := next(filter(None, map(axes_of, results)), None)):
        return Flat(recorded)
    if beside or any(_is_geocentric(each) for each in points):
        for table in points:
            if table.latitude is None and table.position is not None:
                note_map_grid(table.source.name, table.position, "give --axes")
        return Curved(options.ellipsoid)
    if any((table.kind == Kind.DX).any() for table in tables):
        raise InputError(
            "Baselines among other observations need the verticals, and so the geocentric position "
            "of a point. Give one, or give --axes if the vectors are in a local frame."
        )
    notify(
        "The frame is local and flat, with x to the east and y to the north. --axes changes that."
    )
    return Flat()


def _is_geocentric(table: Points) -> bool:
    return table.latitude is not None or (
        table.position is not None and bool(on_earth(table.position).any())
    )


def _sphere(frame: Frame, points: Sequence[Points], radius: float) -> Curved:
    """It touches the ellipsoid below the mean of the given positions."""
    given = [each.position for each in points if each.position is not None]
    if not isinstance(frame, Curved) or not given:
        raise InputError("--earth sphere needs geocentric positions in a point table.")
    return frame.touched_at(np.nanmean(np.concatenate(given), axis=0), radius)
