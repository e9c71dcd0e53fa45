"""How firmly the observations resist a few motions H of a network: HᵀN·H and Hᵀ(b − N·x).

A weight w in N rounds to about 1e-16·w in every direction at its point. Beside a height held to
1 µm, that outweighs a position observed to 100 m. The products (A·H)ᵀP·(A·H) and (A·H)ᵀP·(l − A·x)
are the same sums, but the cancellation comes before the weights, and so they keep their digits.
"""

import numpy as np

from neqstack.arrays import Floats
from neqstack.normals.equations import NormalEquations
from neqstack.normals.tree import Tree


def from_observations(
    tree: Tree, top: NormalEquations, motions: Floats, values: Floats
) -> tuple[Floats, Floats] | None:
    """For (n, k) motions at these values: each piece's (k, k) stiffness and (k, 1) pull.

    None unless the tree carries all its observations.
    """
    systems = [(top, tree.top_columns), *((each.system, each.columns) for each in tree.blocks)]
    count, seen = motions.shape[1], 0
    sums = np.zeros((tree.piece.max() + 1, count, count + 1))
    for system, place in systems:
        for equations in system.observed:
            columns = place[system.parameters.find(equations.parameters)]
            both = np.column_stack([motions[columns], equations.apriori - values[columns]])
            for clusters in equations.clusters:
                changes = clusters.design @ both[clusters.columns]
                changes[:, :, -1] += clusters.misclosure
                products = changes[:, :, :-1].mT @ clusters.weight @ changes
                np.add.at(sums, tree.piece[columns[clusters.columns[:, 0]]], products)
                seen += clusters.observations
    return (sums[:, :, :-1], sums[:, :, -1:]) if seen == top.observations else None
