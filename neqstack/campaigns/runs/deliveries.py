"""What the schedule expects, against what was delivered."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from neqstack.campaigns.runs.receipts import Outcome
from neqstack.campaigns.runs.sessions import Session
from neqstack.errors import listing, printable

_TEXT, _COUNT = pa.string(), pa.int64()
COLUMNS = pa.schema(
    {
        "date": _TEXT,
        "subnet": _COUNT,
        "point": _TEXT,
        "status": _TEXT,
        "expected": _COUNT,
        "delivered": _COUNT,
        "file": _TEXT,
    }
)


def delivery_rows(sessions: Sequence[Session], built: Sequence[Outcome]) -> list[dict[str, Any]]:
    """A row for each of a day's sessions, and one for each station that is amiss."""
    nothing = "missing subnetwork" if any(each.files for each in sessions) else "missing day"
    rows = []
    for session, outcome in zip(sessions, built, strict=True):
        row = {"date": str(session.day), "subnet": session.subnet}
        row["file"] = printable(listing(session.files))
        status = {0: nothing, 1: "unreadable"}.get(len(session.files), "ambiguous")
        stations = outcome.facts.get("stations", [])
        counts = {"expected": len(session.expected), "delivered": len(stations)}
        rows.append(row | counts | {"status": "delivered" if outcome.succeeded else status})
        for status, names in _amiss(session, outcome).items():
            rows += [row | {"point": name, "status": status} for name in names]
    return rows


def complaints(sessions: Sequence[Session], built: Sequence[Outcome]) -> list[str]:
    """The same for one day, in words."""
    if not any(each.files for each in sessions):
        return ["The day is missing: no subnetwork has delivered."]
    found = []
    for session, outcome in zip(sessions, built, strict=True):
        subnet = f"Subnetwork {session.subnet}"
        if not outcome.succeeded:
            found.append(f"{subnet} is {'left out' if session.files else 'missing'}.")
            found[-1] = f"{found[-1]} {outcome.error}".strip()
        amiss = _amiss(session, outcome)
        if names := amiss.get("missing station"):
            found.append(f"{subnet} is missing {listing(names)}.")
        if names := amiss.get("unexpected station"):
            found.append(f"{subnet} has unexpected stations, which are used: {listing(names)}.")
    return found


def pieces_of(built: Sequence[Outcome]) -> list[list[Outcome]]:
    """The sessions in groups that no station ties together."""
    pieces: list[tuple[set[str], list[int]]] = []
    for index, outcome in enumerate(built):
        stations, members = set(outcome.facts["stations"]), [index]
        for piece in [each for each in pieces if each[0] & stations]:
            pieces.remove(piece)
            stations, members = stations | piece[0], members + piece[1]
        pieces.append((stations, sorted(members)))
    return [[built[index] for index in members] for members in sorted(m for _, m in pieces)]


def why_apart(
    sessions: Sequence[Session], built: Sequence[Outcome], connecting: Sequence[str]
) -> str:
    """Why a day's subnetworks are not tied together."""
    for station in connecting:
        lacking = [
            session.subnet
            for session, outcome in zip(sessions, built, strict=True)
            if station in _amiss(session, outcome).get("missing station", [])
        ]
        if lacking:
            return f"its connecting station {station} is missing from subnetwork {listing(lacking)}"
    return "no delivered station ties its subnetworks together"


def _amiss(session: Session, outcome: Outcome) -> dict[str, list[str]]:
    if not outcome.succeeded:
        return {}
    expected, delivered = set(session.expected), set(outcome.facts["stations"])
    return {
        "missing station": sorted(expected - delivered),
        "unexpected station": sorted(delivered - expected),
    }
