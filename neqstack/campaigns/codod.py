"""CODOD: each station is in a fixed combination of subnetworks."""

from itertools import combinations
from math import comb

import numpy as np
from scipy.sparse.csgraph import connected_components

from neqstack.arrays import Floats, Ints, Mask
from neqstack.campaigns.geography import by_neighbourhood
from neqstack.errors import InputError

_MOST_DRAWS = 200  # only a network with hardly more stations than subnetworks needs a second


def membership(
    reference: Mask, places: Floats, subnets: int, overlap: int, random: np.random.Generator
) -> Mask:
    """Which subnetworks hold each station, as (stations, subnets)."""
    references = int(reference.sum())
    for _ in range(_MOST_DRAWS):
        rows = _combinations(len(reference), subnets, overlap, random)
        _balance(rows[:references], 0)
        _balance(rows, references)
        if connected_components(rows.T @ rows)[0] == 1:
            break
    else:
        raise InputError(
            f"{len(reference)} stations do not tie {subnets} subnetworks together. "
            "Choose fewer --subnets, or a larger --overlap."
        )
    run = min(comb(subnets, overlap), subnets)
    ordered = by_neighbourhood(np.flatnonzero(reference), places, run, random)
    holds = np.empty_like(rows)
    holds[ordered] = rows[_in_turns(rows[:references])]
    holds[~reference] = random.permutation(rows[references:])
    return holds


def _combinations(count: int, subnets: int, overlap: int, random: np.random.Generator) -> Mask:
    """`count` combinations, of which none comes again before all others have come."""
    if comb(subnets, overlap) <= 4 * count:
        chosen = random.permutation(list(combinations(range(subnets), overlap)))
    else:  # too many to list
        drawn = random.random((4 * count, subnets)).argsort(axis=1)[:, :overlap]
        chosen = random.permutation(np.unique(np.sort(drawn), axis=0))
    rows = np.zeros((count, subnets), dtype=bool)
    np.put_along_axis(rows, np.resize(chosen, (count, overlap)), True, axis=1)
    return rows


def _balance(rows: Mask, settled: int) -> None:
    """Move stations from the fullest subnetwork to the emptiest, until they differ by one at most.

    The first `settled` rows stay. Each move is the one that keeps the combinations most even.
    """
    while np.ptp(size := rows.sum(axis=0)) > 1:
        full, empty = size.argmax(), size.argmin()
        able = settled + np.flatnonzero(rows[settled:, full] & ~rows[settled:, empty])
        moved = rows[able]
        moved[:, [full, empty]] = False, True
        packed = np.packbits(np.vstack([rows, moved]), axis=1)
        kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        uses = np.bincount(kind[: len(rows)], minlength=len(kind))
        best = np.argmax(uses[kind[able]] - uses[kind[len(rows) :]])
        rows[able[best]] = moved[best]


def _in_turns(rows: Mask) -> Ints:
    """An order of the rows in which the subnetworks take turns."""
    waiting, order = list(range(len(rows))), []
    size = np.zeros(rows.shape[1])
    while waiting:
        order.append(waiting.pop(int(np.argmin(rows[waiting[:64]] @ size))))
        size += rows[order[-1]]
    return np.array(order, dtype=int)
