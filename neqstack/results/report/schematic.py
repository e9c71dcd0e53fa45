"""Places for a network without coordinates, from the way in which its junctions are joined."""

from typing import Any

import numpy as np

from neqstack.arrays import Floats, Ints, Mask

MOST_JUNCTIONS = 1000
_FEW = 100  # junctions, up to which the distances of all pairs are fitted
_PIVOTS, _STEPS = 12, 30


def schematic(count: int, links: Ints) -> Floats | None:
    """(count, 2) places from (m, 2) distinct links, or None if the network is too intricate.

    Junctions lie as far apart as the lines between them are many, and a line's points along it.
    """
    tail, head = links.ravel(), links[:, ::-1].ravel()  # each link in both directions
    junction = (np.bincount(tail, minlength=count) != 2) | (count <= _FEW)
    if junction.sum() > MOST_JUNCTIONS or not len(links):
        return None
    if junction.sum() < _FEW // 2 < count:  # so that rings and parallel lines open up
        junction[:: max(1, count // (_FEW // 2))] = True
    end, steps = _line_ends(tail, head, junction)
    number, leaving = np.cumsum(junction) - 1, junction[tail]
    layout = _layout(int(junction.sum()), number[tail[leaving]], number[end[leaving]])
    if layout is None or not junction[end].all():
        return None
    # The two ends of a point's line pull at it, the nearer one harder.
    pulls = [np.bincount(tail, each / steps, count) for each in layout[number[end]].T]
    places = np.column_stack(pulls) / np.bincount(tail, 1 / steps, count).clip(1e-12)[:, None]
    places[junction] = layout
    return places


def _line_ends(tail: Ints, head: Ints, junction: Mask) -> tuple[Ints, Ints]:
    """The junction that each directed link leads to, and in how many steps. By pointer jumping."""
    own = np.arange(len(tail))
    both = np.bincount(tail, own, len(junction)).astype(np.int64)  # of the two links that leave
    arrived = junction[head]
    onward, steps = np.where(arrived, own, both[head] - (own ^ 1)), (~arrived).astype(np.int64)
    for _ in range(len(tail).bit_length()):
        if arrived[onward].all():
            break
        steps, onward = steps + steps[onward], onward[onward]
    return head[onward], steps + 1


def _layout(count: int, tail: Ints, head: Ints) -> Floats | None:
    """Brandes and Pich's pivot scaling, and for few junctions then stress majorisation."""
    if count <= _FEW + _FEW // 2:
        hops: Any = np.full((count, count), np.inf, np.float32)
        hops[tail, head] = 1
        np.fill_diagonal(hops, 0)
        for via in range(count):
            np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # between pieces
        return _relaxed(_scaled(hops[:, :: 1 + count // (2 * _PIVOTS)]), hops)
    columns = [_hops_from(0, count, tail, head)]
    if np.isinf(columns[0]).any():
        return None
    while len(columns) < _PIVOTS:
        columns.append(_hops_from(int(np.min(columns, axis=0).argmax()), count, tail, head))
    return _scaled(np.column_stack(columns))


def _hops_from(pivot: int, count: int, tail: Ints, head: Ints) -> Floats:
    hops, front, step = np.full(count, np.inf), np.array([pivot]), 0
    while len(front):
        hops[front] = step
        front = head[hops[tail] == step]
        front, step = front[np.isinf(hops[front])], step + 1
    return hops


def _scaled(hops: Floats) -> Floats:
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    return np.asarray(vectors[:, :2] * np.sqrt(values[:2] / 2))


def _relaxed(places: Floats, hops: Floats) -> Floats:
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    weights /= weights.sum(axis=1, keepdims=True)
    # As complex numbers. The nudge parts points that the scaling has put on one spot.
    z = places @ [1, 1j] + 0.05 * np.exp(2.4j * np.arange(len(places)))
    z = z.astype(np.complex64)
    for _ in range(_STEPS):
        apart = z[:, None] - z
        wanted = z + apart * (hops / np.abs(apart).clip(1e-9))
        z = (z + 3 * (weights * wanted).sum(axis=1)) / 4
    return np.column_stack([z.real, z.imag]).astype(float)
