"""Shrink a network before it is partitioned. Of a levelling network, little but junctions stays."""

from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.jit import kernel


@dataclass(frozen=True)
class Graph:
    """Edges that each stand for `weight` observations. A loop holds those inside one node."""

    start: Ints
    end: Ints
    weight: Ints
    nodes: int

    def select(self, edges: Ints) -> "Graph":
        """Take some edges, and number their nodes without gaps."""
        start, end = self.start[edges], self.end[edges]
        used = np.zeros(self.nodes, dtype=bool)
        used[start] = used[end] = True
        number = np.cumsum(used) - 1
        return Graph(number[start], number[end], self.weight[edges], int(used.sum()))

    def sum_at_nodes(self, values: Ints | Mask) -> Ints:
        """Add each edge's value to both of its nodes."""
        at_start = np.bincount(self.start, values, self.nodes)
        return (at_start + np.bincount(self.end, values, self.nodes)).astype(np.int64)


def coarsen(graph: Graph, heaviest: float) -> tuple[Graph, Ints]:
    """Contract chains and spurs into nodes of at most `heaviest` observations.

    Also tell which edge of the result each given edge went into.
    """
    graph, edge_of = _merge_repeats(graph)
    # Absorbing a spur joins the chains on either side of it, so further rounds pay.
    while True:
        degree = graph.sum_at_nodes(graph.start != graph.end)
        at_start, at_end = degree[graph.start], degree[graph.end]
        in_chain = (np.maximum(at_start, at_end) <= 2) | (np.minimum(at_start, at_end) == 1)
        load = graph.sum_at_nodes(graph.weight) / 2
        node_of = _join(graph.start[in_chain], graph.end[in_chain], load, heaviest)
        joined = Graph(node_of[graph.start], node_of[graph.end], graph.weight, graph.nodes)
        coarse, coarse_of = _merge_repeats(joined)
        if len(coarse.weight) > 0.95 * len(graph.weight):
            return graph, edge_of
        graph, edge_of = coarse, coarse_of[edge_of]


def _merge_repeats(graph: Graph) -> tuple[Graph, Ints]:
    """Merge edges between the same two nodes, and tell where each one went."""
    low, high = np.minimum(graph.start, graph.end), np.maximum(graph.start, graph.end)
    pairs, edge_of = np.unique(low.astype(np.int64) * graph.nodes + high, return_inverse=True)
    weight = np.bincount(edge_of, graph.weight).astype(np.int64)
    merged = Graph(pairs // graph.nodes, pairs % graph.nodes, weight, graph.nodes)
    return merged.select(np.arange(len(pairs))), edge_of


@kernel
def _join(start: Ints, end: Ints, load: Floats, heaviest: float) -> Ints:
    """Unite the ends of each edge unless their loads exceed `heaviest`. Give each node's root."""
    parent = np.arange(len(load))
    for edge in range(len(start)):
        first, second = _root(parent, start[edge]), _root(parent, end[edge])
        if first != second and load[first] + load[second] <= heaviest:
            parent[second] = first
            load[first] += load[second]
    for node in range(len(parent)):
        parent[node] = _root(parent, node)
    return parent


@kernel
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
