"""Columns that were read, and that no step of this job consumes.

A reader lists its columns in its `Source`. Those that only some jobs use are entered here, and each
is named unless the job shows the need for it. Coordinates and their roles belong to the datum.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from neqstack.errors import listing
from neqstack.network.kinds import GEOPOTENTIAL, HEIGHT, POSITION
from neqstack.network.levelling import Levelling
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.points import Points
from neqstack.network.source import Source
from neqstack.normals.equations import Origin
from neqstack.notices import notify, unused
from neqstack.record import Job

_MOTION = [f"{p}v{axis}" for p in ("", "sigma_") for axis in (*"xyz", "east", "north", "up")]
# Why a column may go without effect.
_OF_OBSERVATIONS = {
    "line": "it only labels the rows",
    "session": "it only labels the rows",
    "group": "only --variance-components by group uses it",
    "date": "nothing in this job depends on time",
}
_OF_WEIGHTS = dict.fromkeys(("sigma", "length", "order", "class"), "the weights do not rest on it")
_OF_POINTS = {
    "gravity": "the network is not adjusted in geopotential numbers",
    "geoid": "nothing here ties a levelled height to an ellipsoidal one",
    **dict.fromkeys(("xi", "eta"), "no observation here depends on the vertical"),
    **dict.fromkeys(_MOTION, "velocities move only geocentric positions"),
    "length": "it weights only levelled heights",
}
_OF_TIME = {"epoch": "only geocentric networks bring their control to an epoch"}
_GEOCENTRIC = (Kind.X, Kind.Y, Kind.Z, Kind.DX, Kind.DY, Kind.DZ)


def note_weights(table: Levelling, weights: str, job: Job) -> None:
    """The columns that this way of weighting passes over. `loops` needs lengths of its own."""
    consumed = {"sigma": {"sigma"}, "length": {"length", "order", "class"}}.get(
        weights, {"order", "class"}
    )
    if job.command == "loops":
        consumed |= {"length", "order", "class"}
    _name(table.source, _OF_WEIGHTS, consumed)


def note_labels(sources: Iterable[Source], timed: bool, options: Any, job: Job) -> None:
    """`build` stores labels for later jobs. `timed` says that the result has an epoch."""
    if job.command in ("build", ""):  # the latter is a campaign's session
        return
    timed |= any(getattr(options, name, None) for name in ("velocities", "discontinuities"))
    consumed = {"date"} if timed else set()
    if getattr(options, "variance_components", False) and options.components_by == "group":
        consumed.add("group")
    for source in sources:
        _name(source, _OF_OBSERVATIONS, consumed)


def note_units(given: Iterable[Any], built: Sequence[Origin] = ()) -> None:
    """Metres are a poor guess for a header without a unit where another table is in feet.

    That holds too for the tables that were `built` into equations before this job.
    """
    sources = [source for each in given if (source := getattr(each, "source", None))]
    feet = [source.name for source in sources if source.in_feet]
    feet += [each.name for each in built if each.units == "feet"]
    if feet and (bare := [each.name for each in built if each.units == "unstated"]):
        notify(
            f"{listing(bare, 3)}: for want of a unit, metres were taken, though {feet[0]} is not "
            "metric. Put the unit that the values have in each header, and build again."
        )
    for source in sources if feet else []:
        if headers := [repr(header) for header in dict.fromkeys(source.unitless)]:
            notify(
                f"{source.name}: for want of a unit, metres are taken for {listing(headers)}, "
                f"though {feet[0]} is not metric. Put the unit that the values have in each header."
            )


def note_points(
    tables: Sequence[Points],
    kinds: tuple[str, ...],
    measured: Sequence[Measurements] = (),
    needs_geoid: bool = False,
    warn: bool = True,
) -> None:
    """What point tables give beside coordinates, in a network of these `kinds`."""
    consumed = {*_MOTION} if kinds == POSITION else {"length"}
    if kinds == GEOPOTENTIAL:
        consumed.add("gravity")
    if kinds == POSITION and any(not np.isin(each.kind, _GEOCENTRIC).all() for each in measured):
        consumed |= {"xi", "eta"}
    # Idle gravity beside levelling, and idle deflections in a survey, have warnings of their own.
    said = {"gravity"} if kinds == HEIGHT else {"xi", "eta"} if measured else set()
    tied = kinds == POSITION and (needs_geoid or any(each.height is not None for each in tables))
    for table in tables:
        warned = _OF_POINTS.keys() - said if warn else ()
        _name(table.source, _OF_POINTS, consumed | ({"geoid"} if tied else set()), warned)
        _name(table.source, _OF_TIME, _OF_TIME if kinds == POSITION else ())


def _name(
    source: Source, whys: Mapping[str, str], consumed: Container[str], warned: Container[str] = ()
) -> None:
    for meaning, header in source.columns:
        if meaning in whys and meaning not in consumed:
            what, why = f"column {header!r}", whys[meaning]
            warning = f"{source.name}: the {what} has no effect, because {why}."
            notify(unused(source.name, what, why, warning if meaning in warned else None))
