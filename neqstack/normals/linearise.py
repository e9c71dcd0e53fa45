"""Observation equations for coordinate differences."""

from collections.abc import Sequence

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.errors import InputError
from neqstack.network.differences import Differences
from neqstack.network.kinds import COORDINATES
from neqstack.network.names import unite_names
from neqstack.network.packed import take_names
from neqstack.network.series import Series
from neqstack.network.spanning import spanning_values, spanning_walk
from neqstack.normals.observed import Clusters, ObservationEquations
from neqstack.normals.parameters import Parameters
from neqstack.normals.stations import difference_design

# From here on a network outgrows the cache. Its points are then numbered along the tree, and not
# as they appear, so that every later pass finds neighbours close together in memory.
MANY_POINTS = 20_000


def linearise(tables: Sequence[Differences]) -> ObservationEquations:
    """One set of equations for all tables, about values summed along a spanning tree.

    The model is linear, so any a priori values give the same solution. These keep l small
    however rough the user's approximate values are, and so lᵀPl keeps its digits.
    """
    require_one_kind([(table.links.source.name, table.coordinates) for table in tables])
    if isinstance(tables[0].links, Series):
        [table] = tables
        return _of_series(table)
    names, places = unite_names([table.links.names for table in tables])
    starts, ends = _ends(tables, places)
    links = np.concatenate(starts), np.concatenate(ends)
    observed = np.concatenate([table.values for table in tables])
    if len(names) < MANY_POINTS:
        apriori = spanning_values(len(names), *links, observed)
    else:
        walk, apriori = spanning_walk(len(names), *links, observed)
        number = np.empty_like(walk)
        number[walk] = np.arange(len(walk), dtype=np.int32)
        names = take_names(names, walk)
        starts, ends = _ends(tables, [number[place] for place in places])
    clusters = (_clusters(*each, apriori) for each in zip(tables, starts, ends, strict=True))
    parameters = Parameters.at_points(names, tables[0].coordinates)
    return ObservationEquations(parameters, apriori.ravel(), tuple(clusters))


def _of_series(table: Differences) -> ObservationEquations:
    """A = I, about each station's mean position."""
    rows, size = table.links, len(table.coordinates)
    count = np.bincount(rows.start)
    apriori = np.column_stack([np.bincount(rows.start, each) / count for each in table.values.T])
    clusters = Clusters(
        file=rows.source.name,
        components=table.components,
        lines=rows.lines[:, None],
        start=rows.start[:, None],
        end=rows.end[:, None],
        columns=np.add.outer(size * rows.start, np.arange(size, dtype=np.int32)),
        design=np.eye(size)[None],
        misclosure=table.values - apriori[rows.start],
        covariance=table.covariance,
        labels=rows.labels,
    )
    parameters = Parameters.at_points(rows.names, table.coordinates)
    return ObservationEquations(parameters, apriori.ravel(), (clusters,))


def require_one_kind(inputs: Sequence[tuple[str, tuple[str, ...]]]) -> None:
    """Refuse named inputs of different kinds of coordinate, which nothing would tie together."""
    for name, kinds in inputs:
        if COORDINATES[kinds] != COORDINATES[inputs[0][1]]:
            raise InputError(
                f"{inputs[0][0]} determines {COORDINATES[inputs[0][1]]}, but {name} determines "
                f"{COORDINATES[kinds]}. Solve them separately."
            )


def _ends(tables: Sequence[Differences], places: Sequence[Ints]) -> tuple[list[Ints], list[Ints]]:
    pairs = [(table.links, place) for table, place in zip(tables, places, strict=True)]
    return (
        [place.take(links.start) for links, place in pairs],
        [place.take(links.end) for links, place in pairs],
    )


def _clusters(table: Differences, start: Ints, end: Ints, apriori: Floats) -> Clusters:
    size = len(table.coordinates)
    columns = np.empty((len(start), 2 * size), dtype=np.int32)
    for axis in range(size):
        columns[:, axis], columns[:, size + axis] = size * start + axis, size * end + axis
    computed = apriori.take(end, axis=0)
    computed -= apriori.take(start, axis=0)
    return Clusters(
        file=table.links.source.name,
        components=table.components,
        lines=table.links.lines[:, None],
        start=start[:, None],
        end=end[:, None],
        columns=columns,
        design=difference_design(size),
        misclosure=np.subtract(table.values, computed, out=computed),
        covariance=table.covariance,
        labels=table.links.labels,
    )
