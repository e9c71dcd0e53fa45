"""Helmert blocking of one network, on as many levels as its junction system needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.network.names import find_names, shared_names
from neqstack.normals import triangles
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import ObservationEquations
from neqstack.normals.partition import partition
from neqstack.normals.reduce import reduce
from neqstack.normals.stack import stack
from neqstack.normals.tree import Executor

Store = Callable[[NormalEquations], NormalEquations]

LARGE_JUNCTION = 2000  # parameters; above this, neighbouring blocks are merged and reduced again


def in_blocks(
    whole: NormalEquations, blocks: int, control: Mask, executor: Executor
) -> NormalEquations:
    """The same network as a tree of reductions. The parameters in `control` stay at the top."""
    equations = _on_own_parameters(whole)
    for clusters in equations.clusters:
        vars(clusters).pop("weight", None)  # cached, and each block computes its own
    point = whole.parameters.point
    # A cluster is placed by its first and last point, and its others follow it.
    ends = np.concatenate([np.c_[each.start[:, 0], each.end[:, -1]] for each in equations.clusters])
    ends = np.where(ends < 0, ends[:, :1], ends)
    block = partition(ends[:, 0], ends[:, 1], len(whole.parameters.names), blocks)
    parts = np.split(block, np.cumsum([len(each) for each in equations.clusters])[:-1])
    keep = _junction(equations, parts, blocks)[point] | control

    unobserved = triangles.diagonal_of(whole.matrix) == 0  # held points that a file merely lists

    def reduced(number: int) -> NormalEquations:
        part, used = equations.subnetwork(
            [each == number for each in parts], unobserved & (number == block[0])
        )
        linearisation = whole.linearisation and whole.linearisation.take(used)
        own = {"free": whole.free[used], "linearisation": linearisation}
        return executor.call(
            _reduce_block, part, whole.given[used], own, keep[used], executor.store
        )

    systems = executor.each(reduced, np.unique(block).tolist())
    held = whole.parameters.points_of(control)
    while len(systems) > 2 and _junction_size(systems, held) > LARGE_JUNCTION:
        systems = _next_level(systems, held, executor)
    return replace(stack(systems), origins=whole.origins, sites=whole.sites)


def _on_own_parameters(whole: NormalEquations) -> ObservationEquations:
    """The observations of a sum, as one set of equations about its a priori values."""
    if len(whole.observed) == 1 and whole.observed[0].parameters is whole.parameters:
        return whole.observed[0]
    clusters = []
    for equations in whole.observed:
        columns = whole.parameters.find(equations.parameters)
        point = np.append(find_names(equations.parameters.names, whole.parameters.names), -1)
        move = whole.apriori[columns] - equations.apriori
        clusters += [
            replace(
                each,
                columns=columns[each.columns],
                start=point[each.start],
                end=point[each.end],
                misclosure=each.misclosure - each.apply(move),
            )
            for each in equations.clusters
        ]
    return ObservationEquations(whole.parameters, whole.apriori, tuple(clusters))


def _junction(whole: ObservationEquations, parts: Sequence[Ints], blocks: int) -> Mask:
    """The points that more than one block observes."""
    lowest = np.full(len(whole.parameters.names), blocks, dtype=np.int32)
    highest = np.full(len(whole.parameters.names), -1, dtype=np.int32)
    for clusters, block in zip(whole.clusters, parts, strict=True):
        points = whole.parameters.point[clusters.columns].ravel()
        owner = np.repeat(block.astype(np.int32), clusters.columns.shape[1])
        np.minimum.at(lowest, points, owner)
        np.maximum.at(highest, points, owner)
    return lowest < highest


def _junction_size(systems: Sequence[NormalEquations], held: pa.StringArray) -> int:
    """About the number of parameters that further levels could eliminate."""
    return sum(int(np.count_nonzero(~each.parameters.at(held))) for each in systems) // 2


def _next_level(
    systems: Sequence[NormalEquations], held: pa.StringArray, executor: Executor
) -> list[NormalEquations]:
    """Blocks with neighbouring numbers are neighbours, so stack them in pairs and reduce again."""
    pairs = [systems[first : first + 2] for first in range(0, len(systems), 2)]
    points = [pa.concat_arrays([each.parameters.names for each in pair]).unique() for pair in pairs]
    keep = pa.concat_arrays([held, shared_names(points)])

    def merged(pair: Sequence[NormalEquations]) -> NormalEquations:
        # Only the junction systems go to the task. What lies below them is put back here.
        below = tuple(reduction for each in pair for reduction in each.reductions)
        junctions = [replace(each, reductions=()) for each in pair]
        system = executor.call(_reduce_pair, junctions, keep, executor.store)
        if not system.reductions:
            return replace(system, reductions=below)
        (own,) = system.reductions
        own = replace(own, system=replace(own.system, reductions=below))
        return replace(system, reductions=(own,))

    return executor.each(merged, pairs)


def _reduce_block(
    part: ObservationEquations, given: Floats, own: dict[str, Any], keep: Mask, store: Store
) -> NormalEquations:
    return store(reduce(replace(assemble(part, 0, given), **own), keep))


def _reduce_pair(
    pair: Sequence[NormalEquations], keep: pa.StringArray, store: Store
) -> NormalEquations:
    system = stack(pair)
    return store(reduce(system, system.parameters.at(keep)))
