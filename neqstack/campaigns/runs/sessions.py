"""The first task: one delivered file to normal equations."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from neqstack.campaigns.runs.receipts import Outcome, checksum, resumed
from neqstack.errors import InputError, UnsolvableError, listing
from neqstack.formats.hdf5.normals import write_normals
from neqstack.formats.sinex.content import Sinex
from neqstack.inputs.differences import normals_of, sort_inputs
from neqstack.inputs.naming import Matched
from neqstack.inputs.naming_stored import named_equations
from neqstack.inputs.reading import read_one
from neqstack.inputs.subjects import subjects_in_tables
from neqstack.network.kinds import POSITION
from neqstack.network.naming import Naming
from neqstack.normals.equations import NormalEquations, Origin
from neqstack.notices import Used, collect_notices, notify, unused_among, warnings_among
from neqstack.options.jobs import ObservationOptions
from neqstack.options.subjects import Subject
from neqstack.record import Job

NORMALS = "normals"
# Options on these may serve the schedule or the control, where a session does not need them.
_OF_THE_CAMPAIGN = {Subject.TABLES, Subject.DATES}


@dataclass(frozen=True)
class Session:
    """One subnetwork on one day."""

    day: date
    subnet: int
    files: tuple[Path, ...]  # those that match the pattern
    expected: list[str]  # its stations in the schedule

    @property
    def name(self) -> str:
        """What results call it."""
        return f"{self.day}-{self.subnet}"


def build_session(session: Session, options: dict[str, Any], naming: Naming, out: Path) -> Outcome:
    """Store a session as `normals/<date>-<subnet>.h5`, or say why that cannot be."""
    blank = Outcome("session", session.name)
    if not session.files:
        return replace(blank, status="missing")
    if len(session.files) > 1:
        error = f"Several files match: {listing(session.files, 3)}. Keep one."
        return replace(blank, status="failed", error=error)
    file = session.files[0]
    facts = {"sha256": checksum(file)}

    def work() -> Outcome:
        matched = Matched()
        try:
            with collect_notices(quiet=True) as notices:
                system = _normals(file, session.day, options, naming, matched)
        except (InputError, UnsolvableError) as error:
            return replace(blank, status="failed", error=str(error), notices=notices, facts=facts)
        stored = f"{NORMALS}/{session.name}.h5"
        write_normals(system, out / stored)
        served = [str(each) for each in notices if isinstance(each, Used)]
        return replace(
            blank,
            files={stored: checksum(out / stored)},
            normals=[stored],
            from_sinex=system.sites is not None,
            notices=warnings_among(notices),
            unused=unused_among(notices),
            facts=facts
            | {
                "stations": _stations(system),
                "matched": sorted(matched, key=str),
                "served": served,
            },
        )

    names = [naming.excluded.to_pylist(), naming.renames and naming.renames.source.sha256]
    inputs = [file.name, facts, options, *(names if naming else [])]
    return resumed(out, "session", session.name, inputs, work)


def _normals(
    file: Path, day: date, options: dict[str, Any], naming: Naming, matched: Matched
) -> NormalEquations:
    given = {name: value for name, value in options.items() if name != "keep_constraints"}
    chosen = ObservationOptions.of(given)
    found, job = read_one(file, chosen), Job("", given, {}, [])
    if isinstance(found, Sinex):
        from neqstack.formats.sinex.equations import normals_from

        system = normals_from(found, options.get("keep_constraints", False))
    elif isinstance(found, NormalEquations):
        system = found
    else:
        try:
            tables, origins, _ = sort_inputs([found], chosen, job)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        system = normals_of(tables, origins, [])
    if not system.parameters.coordinates():
        raise InputError(f"{file} holds no station positions.")
    job.note_idle(chosen, subjects_in_tables([found], POSITION, chosen) | _OF_THE_CAMPAIGN)
    if len(system.eliminated_points):
        raise InputError(
            f"{file} has eliminated points, which other days could not share. "
            "Build it without --eliminate."
        )
    exact = system.sites is not None
    dated = tuple(_dated(each, day, exact) for each in system.origins)
    named = named_equations(replace(system, origins=dated, name=str(file)), naming, matched)
    if named is None:
        raise InputError(f"--exclude leaves nothing of {file}.")
    return replace(named, name=system.name)


def _dated(origin: Origin, day: date, exact: bool) -> Origin:
    """Overlap is found by time. SINEX states its span, while a table stands for its whole day."""
    start, end = f"{day}T00:00:00", f"{day}T23:59:59"
    whole_day = replace(origin, start=start, end=end, epoch=f"{day}T12:00:00")
    if not (origin.start and origin.end):
        return whole_day
    if origin.start > end or origin.end < start or origin.start < origin.end == start:
        notify(f"{origin.name} is used for {day}, but its data start on {origin.start[:10]}.")
        return origin
    return origin if exact else whole_day


def _stations(system: NormalEquations) -> list[str]:
    """The points with coordinates. Satellites and the pole tie no subnetworks together."""
    parameters = system.parameters
    return list(parameters.points_of(parameters.of_kind(parameters.coordinates()[0])).to_pylist())
