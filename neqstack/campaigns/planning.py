"""From a list of stations to a schedule."""

from difflib import get_close_matches
from numbers import Integral

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.campaigns import codod, vacod
from neqstack.campaigns.geography import from_barycentre, places_of
from neqstack.errors import InputError, counted
from neqstack.network.names import name_some
from neqstack.network.points import Points, Role
from neqstack.network.schedule import Schedule
from neqstack.notices import notify
from neqstack.options import schedule as limits
from neqstack.options.usage import Usage


def plan(
    stations: Points,
    scheme: str,
    subnets: int,
    days: int,
    *,
    overlap: int = 2,
    cycle: int = 3,
    connector: str | None = None,
    seed: int = 0,
) -> Schedule:
    """Subnetworks of equal size, with equal shares of the reference stations.

    `overlap` is CODOD's. `cycle` and `connector` are VACOD's: the connector is a name, "rotate",
    or None for the reference station nearest the barycentre.
    """
    scheme = Usage("", "", choices=limits.SCHEMES).checked("scheme", scheme)
    Usage("", "", int, most=limits.MOST_SUBNETS).checked("subnets", subnets)
    Usage("", "", int, most=limits.MOST_DAYS).checked("days", days)
    limits.ScheduleOptions(overlap=overlap, cycle=cycle)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"--seed must be a whole number from 0, not {seed!r}.")
    count = len(stations.names)
    _refuse_impossible(stations, scheme, subnets, days, overlap)
    reference, places = _references(stations), places_of(stations)
    random = np.random.default_rng(seed)

    if scheme == "codod":
        holds = codod.membership(reference, places, subnets, overlap, random)
        sessions = [np.nonzero(holds.T)] * days
        connectors = np.full(days, -1)
    else:
        if days < cycle:
            notify(f"--days {days} ends before the cycle of {cycle} days has mixed the stations.")
        connectors = np.resize(_connectors(stations, reference, places, connector), days)
        dealt = np.arange(count) != connectors[0]
        subnet = np.zeros((cycle, count), dtype=int)
        subnet[:, dealt] = vacod.membership(reference[dealt], places[dealt], subnets, cycle, random)
        sessions = [
            _connected(subnet[day % cycle], subnets, connectors[0], connectors[day])
            for day in range(days)
        ]
    day = np.repeat(np.arange(days), len(sessions[0][0]))
    subnet, point = np.concatenate(sessions, axis=1)
    connecting = point == connectors[day]
    return Schedule(stations.names, day + 1, subnet + 1, point, reference[point], connecting)


def _connected(subnet: Ints, subnets: int, first: int, today: int) -> tuple[Ints, ...]:
    """One day's subnetworks and points. The first day's connector takes the seat of today's."""
    holds = np.arange(subnets)[:, None] == subnet
    holds[:, first] = holds[:, today]
    holds[:, today] = True
    return np.nonzero(holds)


def _refuse_impossible(
    stations: Points, scheme: str, subnets: int, days: int, overlap: int
) -> None:
    name, count = stations.source.name, len(stations.names)
    if subnets < 2:
        raise InputError("--subnets must be at least 2. A single network needs no schedule.")
    if scheme == "codod" and overlap < 2:
        raise InputError(
            "With --overlap 1 the subnetworks share no station, so nothing ties them together. "
            "Choose 2 or more, or --scheme vacod."
        )
    if scheme == "codod" and overlap > subnets:
        raise InputError(
            f"A station cannot be in {overlap} of {subnets} subnetworks. "
            "Choose a smaller --overlap, or more --subnets."
        )
    seats = count * overlap if scheme == "codod" else count - 1 + subnets
    if seats < 2 * subnets:
        raise InputError(
            f"{name}: {counted(count, 'station')} cannot give each of {subnets} subnetworks the "
            "two that a baseline needs. Choose fewer --subnets."
        )
    if count > limits.MOST_STATIONS:
        raise InputError(f"{name}: a schedule holds at most {limits.MOST_STATIONS:,} stations.")
    if seats * days > limits.MOST_ROWS or subnets * days > limits.MOST_LISTS:
        raise InputError(
            f"A schedule holds at most {limits.MOST_ROWS:,} rows and {limits.MOST_LISTS:,} "
            "sessions. Choose fewer --days: it repeats after its last day."
        )
    if scheme == "codod" and overlap == subnets:
        notify(f"With --overlap {overlap} of {subnets}, every subnetwork is the whole network.")


def _references(stations: Points) -> Mask:
    role = np.zeros(len(stations.names)) if stations.role is None else stations.role
    if (role > Role.DATUM).any():
        held = name_some(stations.names.filter(role > Role.DATUM), 4)
        notify(f"Fixed and weighted stations count as reference stations too: {held}.")
    if not role.any():
        notify(f"{stations.source.name}: no station has the role datum, so none is a reference.")
    return np.asarray(role > Role.APPROXIMATE)


def _connectors(stations: Points, reference: Mask, places: Floats, connector: str | None) -> Ints:
    """The connecting stations, which take turns."""
    names = stations.names.to_pylist()
    if connector is not None:
        connector = str(connector).strip()
        if connector in names:
            return np.array([names.index(connector)])
        if connector.lower() != "rotate":
            near = get_close_matches(connector.upper(), names, n=1)
            remedy = f"Did you mean {near[0]}?" if near else "Name one, or write rotate."
            raise InputError(f"{stations.source.name} has no station {connector}. {remedy}")
    candidates = from_barycentre(np.flatnonzero(reference | ~reference.any()), places)
    if connector is not None:
        return candidates
    if np.isnan(places[candidates[0]]).any():
        notify(
            f"Without positions there is no barycentre, so {names[candidates[0]]} is the "
            "connecting station. --connector names another."
        )
    return candidates[:1]
