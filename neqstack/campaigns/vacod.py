"""VACOD: each station is in one subnetwork, and in other company on each day of a cycle."""

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.campaigns.geography import by_neighbourhood

_MOST_MIXED = 600  # stations; the search counts pairs, and gains little in a larger network
_MOST_SWEEPS = 5


def membership(
    reference: Mask, places: Floats, subnets: int, cycle: int, random: np.random.Generator
) -> Ints:
    """Each station's subnetwork from 0, as (cycle, stations). The connector is not among them.

    Stations are dealt in rounds, one to each subnetwork. On day d, round r starts at subnetwork
    d·r. With a prime number K of subnetworks that is a set of orthogonal Latin squares: two rounds
    pair off differently on each of K days.
    """
    references = by_neighbourhood(np.flatnonzero(reference), places, subnets, random)
    others = random.permutation(np.flatnonzero(~reference))
    whole = [len(each) - len(each) % subnets for each in (references, others)]
    # What is left of both kinds is dealt in one go, which balances each kind and their sum.
    order = np.concatenate(
        [references[: whole[0]], others[: whole[1]], references[whole[0] :], others[whole[1] :]]
    )
    turn, seat = np.divmod(np.arange(len(order)), subnets)
    turn = turn.clip(max=sum(whole) // subnets)
    start = np.outer(np.arange(cycle), np.arange(turn[-1] + 1))
    start[subnets:] = random.integers(subnets, size=start[subnets:].shape)
    subnet = np.empty((cycle, len(order)), dtype=int)
    subnet[:, order] = (seat + start[:, turn]) % subnets

    if len(order) <= _MOST_MIXED:
        peers = np.full(len(order), -1)
        spread = np.isfinite(places[references]).any()
        peers[references] = np.arange(len(references)) // subnets if spread else 0
        _mix(subnet, peers[:, None] == peers, subnets)
    return subnet


def _mix(subnet: Ints, may_swap: Mask, subnets: int) -> None:
    """Swap stations between subnetworks for as long as more pairs meet over the cycle."""
    meetings = sum(day[:, None] == day for day in subnet)
    for _ in range(_MOST_SWEEPS):
        before = subnet.copy()
        for day in subnet:
            meetings -= day[:, None] == day
            strangers = (meetings == 0) & ~np.eye(len(day), dtype=bool)
            _introduce(day, strangers.astype(np.int16), may_swap, subnets)
            meetings += day[:, None] == day
        if (subnet == before).all():
            return


def _introduce(subnet: Ints, strangers: Ints, may_swap: Mask, subnets: int) -> None:
    """Bring together, on one day, the pairs that meet on no other."""
    met = strangers @ (subnet[:, None] == np.arange(subnets))  # by station i, were it in subnet k
    while True:
        moving = met[:, subnet] - met[np.arange(len(subnet)), subnet][:, None]
        gain = (moving + moving.T - 2 * strangers) * may_swap
        one, other = np.unravel_index(np.argmax(gain), gain.shape)
        if gain[one, other] <= 0:
            return
        change = strangers[other] - strangers[one]
        met[:, subnet[one]] += change
        met[:, subnet[other]] -= change
        subnet[[one, other]] = subnet[[other, one]]
