"""The later tasks: sessions to a day, days to a week, and weeks to the cumulative solution."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from neqstack.campaigns.runs.deliveries import complaints, pieces_of, why_apart
from neqstack.campaigns.runs.file import Level
from neqstack.campaigns.runs.receipts import CUMULATIVE, Outcome, checksum, resumed
from neqstack.campaigns.runs.sessions import NORMALS, Session
from neqstack.engine import solve
from neqstack.errors import InputError, UnsolvableError, listing
from neqstack.formats.hdf5.normals import write_normals
from neqstack.results.solution import Solution

_FACTS = ("points", "pieces", "observations", "dof", "variance_factor", "repeatability", "overlap")
_NO_DATUM = {"datum": "free", "datum_points": None, "datum_limit": None, "conditions": None}


def stack_day(
    sessions: Sequence[Session], connecting: Sequence[str], level: Level, out: Path, *built: Outcome
) -> Outcome:
    """Stack what was delivered into `days/<date>`."""
    notices = complaints(sessions, built)
    blank = Outcome("day", str(sessions[0].day), notices=notices)
    usable = [each for each in built if each.succeeded]
    if not usable:
        return replace(blank, status="missing")
    pieces = pieces_of(usable)
    if len(pieces) > 1:
        notices.append(
            f"The day falls apart into {len(pieces)} pieces, because "
            f"{why_apart(sessions, built, connecting)}. Each piece has a datum of its own, and "
            "enters the week as an input of its own."
        )

    def work() -> Outcome:
        day = _solve(blank, usable, level, out)
        return _in_pieces(day, pieces, level, out) if len(pieces) > 1 else day

    return resumed(out, "day", blank.name, _inputs(usable, level, notices), work)


def stack_week(name: str, level: Level, out: Path, *days: Outcome) -> Outcome:
    """Stack the days that have normal equations into `weeks/<name>`."""
    notices = []
    usable = [day for day in days if day.normals]
    if split := [day.name for day in usable if len(day.normals) > 1]:
        notices.append(f"These days fell apart, and enter piece by piece: {listing(split)}.")
    # A rejected connecting station splits a day after its sessions were summed.
    torn = [day for day in usable if day.facts.get("pieces", 1) > len(day.normals)]
    if torn and level.options.get("helmert"):
        usable = [day for day in usable if day not in torn]
        names = listing([day.name for day in torn])
        notices.append(f"One transformation cannot serve the several pieces of {names}.")
    if lacking := [day.name for day in days if day not in usable]:
        notices.append(f"The week lacks {listing(lacking)}.")
    facts = {"dates": [day.name for day in days], "days": len(usable)}
    blank = Outcome("week", name, notices=notices, facts=facts)
    if not usable:
        return replace(blank, status="missing")
    inputs = _inputs(usable, level, notices)
    return resumed(out, "week", name, inputs, lambda: _solve(blank, usable, level, out))


def stack_weeks(absent: Sequence[str], level: Level, out: Path, *weeks: Outcome) -> Outcome:
    """Stack the weeks into `cumulative`. Only those that are `absent`, with no file, may lack."""
    usable = [week for week in weeks if week.succeeded]
    blank = Outcome(CUMULATIVE, "solution", facts={"weeks": len(usable)})
    if failed := [week.name for week in weeks if not (week.succeeded or week.name in absent)]:
        error = f"It needs every week that has a session, and lacks {listing(failed)}."
        return replace(blank, status="skipped", error=error)
    notices = [f"It lacks {listing(absent)}, for which no session is found."] if absent else []
    # Each piece of a week has a datum of its own.
    torn = [week.name for week in usable if week.facts["pieces"] > 1]
    if torn and level.options.get("helmert"):
        error = f"One transformation cannot serve the several pieces of {listing(torn)}."
        return replace(blank, status="skipped", error=error)
    blank, inputs = replace(blank, notices=notices), _inputs(usable, level, notices)
    return resumed(out, CUMULATIVE, blank.name, inputs, lambda: _solve(blank, usable, level, out))


def _inputs(parts: Sequence[Outcome], level: Level, notices: list[str]) -> Any:
    """All that a stack's results depend on."""
    return [
        {file: each.files[file] for each in parts for file in each.normals},
        level.content,
        notices,
    ]


def _stack(parts: Sequence[Outcome], options: dict[str, Any], out: Path) -> Solution:
    paths = [out / file for each in parts for file in each.normals]
    if len(paths) > 1 or not options.get("variance_components"):
        return solve("stack", paths, options)
    options = options | {"variance_components": False}
    solution = solve("stack", paths, options)
    solution.summary["warnings"].append("A single input gets no variance component.")
    return solution


def _solve(blank: Outcome, parts: Sequence[Outcome], level: Level, out: Path) -> Outcome:
    """A stack that cannot be solved is an outcome. One that cannot be written ends the run."""
    from_sinex = any(each.from_sinex for each in parts)
    blank = replace(blank, from_sinex=from_sinex)
    try:
        solution = _stack(parts, {"sinex": from_sinex, **level.options}, out)
    except (InputError, UnsolvableError) as error:
        unsolvable = isinstance(error, UnsolvableError)
        return replace(blank, status="failed", error=str(error), unsolvable=unsolvable)
    summary = solution.summary
    summary["warnings"][:0] = blank.notices
    if summary["pieces"] > len(pieces_of(parts) if blank.kind == "day" else [blank]):
        noun = blank.name if blank.kind == CUMULATIVE else blank.kind
        summary["warnings"].append(
            f"The {noun} falls apart into {summary['pieces']} pieces that no station ties "
            "together. Each has a datum of its own."
        )
    folder = blank.folder
    solution.write(out / folder)
    return replace(
        blank,
        files={f"{folder}/{file}": checksum(out / folder / file) for file in summary["files"]},
        normals=[f"{folder}/solution.h5"],
        notices=summary["warnings"],
        unused=summary["unused"],
        facts=blank.facts | {name: summary.get(name) for name in _FACTS},
    )


def _in_pieces(day: Outcome, pieces: list[list[Outcome]], level: Level, out: Path) -> Outcome:
    """Keep the pieces apart for the week, which can tie them through its other days.

    As one input they would share one transformation, though each has its own translation.
    """
    stored, notices = {}, list(day.notices)
    for number, piece in enumerate(pieces, 1):
        try:
            normals = _stack(
                piece, level.options | _NO_DATUM | {"geojson": False, "bernese": False}, out
            ).normals
        except (InputError, UnsolvableError) as error:
            notices.append(f"Piece {number} is left out of the week. {error}")
            continue
        file = f"{NORMALS}/{day.name}-piece-{number}.h5"
        write_normals(normals, out / file)
        stored[file] = checksum(out / file)
    return replace(day, files=day.files | stored, normals=list(stored), notices=notices)
