"""Split observations into Helmert blocks of even size that share few junction points."""

import numpy as np
from scipy import sparse

from neqstack.arrays import Ints
from neqstack.errors import InputError
from neqstack.normals.coarsen import Graph, coarsen

# A contracted chain holds at most this share of a block, so that blocks can still be balanced.
_CHAIN_SHARE = 0.02
# By this much of its share a half may miss, to spare junction points.
_IMBALANCE = 0.03


def partition(start: Ints, end: Ints, points: int, parts: int) -> Ints:
    """Give each observation start[i]–end[i] its block, from 0 to parts - 1, as int32.

    Blocks are the leaves of a bisection tree: for every k, those with the same `block >> k` form
    one region. Repeats of an observation stay together, so in a tiny network blocks may be empty.
    """
    if parts < 1:
        raise InputError(f"The number of blocks must be 1 or more, not {parts}.")
    parts = min(int(parts), len(start))
    if parts <= 1:
        return np.zeros(len(start), dtype=np.int32)
    graph = Graph(start, end, np.ones(len(start), dtype=np.int64), points)
    graph, edge_of = coarsen(graph, _CHAIN_SHARE * len(start) / parts)
    return _blocks(graph, parts)[edge_of]


def _blocks(graph: Graph, parts: int) -> Ints:
    """Give each edge its block, by recursive bisection."""
    block = np.zeros(len(graph.weight), dtype=np.int32)
    if parts > 1 and len(block) > 1:
        left_parts = 1 << ((parts - 1).bit_length() - 1)  # the largest power of two below `parts`
        left, right = _bisect(graph, left_parts / parts)
        block[left] = _blocks(graph.select(left), left_parts)
        block[right] = left_parts + _blocks(graph.select(right), parts - left_parts)
    return block


def _bisect(graph: Graph, share: float) -> tuple[Ints, Ints]:
    """Give the edges of two halves, with `share` of the weight in the first."""
    side = _split_nodes(graph, share)
    # Line up the edges: those within side 0, those across the cut, those within side 1.
    rank = side[graph.start] + side[graph.end]
    order = np.argsort(rank, kind="stable")
    weight_before = np.concatenate([[0], np.cumsum(graph.weight[order])])
    total = weight_before[-1]
    miss = np.abs(weight_before - share * total)

    # If one half takes all the edges across the cut, only one of its banks becomes junctions.
    # In a star or a dense network those edges are too many, and must be shared.
    banks = np.searchsorted(rank[order], [1, 2])
    middle = banks[np.argmin(miss[banks])]
    if miss[middle] > _IMBALANCE * min(share, 1 - share) * total:
        middle = np.argmin(miss)
    return np.sort(order[:middle]), np.sort(order[middle:])


def _split_nodes(graph: Graph, share: float) -> Ints:
    """Give each node its side, 0 or 1, with few edges between the sides."""
    import pymetis

    joins = graph.start != graph.end
    start, end = graph.start[joins], graph.end[joins]
    one_way = sparse.csr_array((np.ones(len(start)), (start, end)), (graph.nodes, graph.nodes))
    adjacency = one_way + one_way.T
    # Only ever two parts: asked for more, METIS prints a complaint when it runs out of nodes.
    split = pymetis.part_graph(
        2,
        pymetis.CSRAdjacency(adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int64)),
        vweights=graph.sum_at_nodes(graph.weight),
        tpwgts=[share, 1 - share],
        recursive=True,
        options=pymetis.Options(seed=0, ufactor=10),
    )
    return np.asarray(split.vertex_part, dtype=np.int8)
