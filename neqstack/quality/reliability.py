"""Each observation's residual, redundancy number, test statistic and minimal detectable bias.

With Q_v = C − A·Q·Aᵀ the cofactors of the residuals v, component i has

    r = (Q_v·P)ᵢᵢ,    w = (P·v)ᵢ / √(P·Q_v·P)ᵢᵢ,    mdb = δ₀ / √(P·Q_v·P)ᵢᵢ.

This is Baarda's test for correlated observations. Without correlation w is v / (σ·√r). All of it
needs Q only where one cluster ties two parameters, which is the selected inverse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Floats, Ints, for_kernel
from neqstack.datum.estimate import Estimate, Residuals
from neqstack.jit import kernel
from neqstack.normals import triangles
from neqstack.normals.observed import Clusters, ObservationEquations

CRITICAL_W = 3.2905267314919255  # two-sided at a significance of 0.1%
NONCENTRALITY = CRITICAL_W + 0.8416212335729143  # δ₀, for a power of 80%
UNCONTROLLED = 1e-8  # a smaller share of redundancy is rounding: nothing checks the observation
_ENTRIES_AT_ONCE = 250_000  # of Q, gathered at one time, which stay in the cache


@dataclass(frozen=True, eq=False)
class Statistics:
    """(m, k) statistics on the a priori variance factor."""

    residual: Floats  # adjusted minus observed
    redundancy: Floats
    gradient: Floats  # P·v
    gradient_cofactor: Floats  # the diagonal of P·Q_v·P; zero where nothing checks the observation

    @property
    def w(self) -> Floats:
        """Baarda's statistic; NaN where nothing checks the observation."""
        return self.gradient / self._root

    @property
    def mdb(self) -> Floats:
        """The least error that the test finds four times in five; NaN where it finds none."""
        return NONCENTRALITY / self._root

    @property
    def _root(self) -> Floats:
        root = np.where(self.gradient_cofactor > 0, self.gradient_cofactor, np.nan)
        return np.sqrt(root, out=root)


@dataclass(frozen=True, eq=False)
class Tested(Statistics):
    """The statistics of some clusters."""

    equations: ObservationEquations
    clusters: Clusters
    columns: Ints  # the estimate's column for each of the equations' parameters

    @property
    def factor(self) -> Floats:
        """What multiplies each component's weight."""
        return self.clusters.factor

    @property
    def rejected_w(self) -> Floats:
        """The w of each component when it was rejected; NaN if it was not."""
        return self.clusters.rejected_w


def examine(estimate: Estimate, residuals: Sequence[Residuals] | None = None) -> list[Tested]:
    """Test some of the estimate's residuals, or all."""
    tested = []
    for each in estimate.residuals if residuals is None else residuals:
        clusters, part = each.clusters, estimate.parts[each.part]
        redundancy, gradient_cofactor = np.empty((2, *each.residual.shape))
        step = max(1, _ENTRIES_AT_ONCE // clusters.columns.shape[1] ** 2)
        for first in range(0, len(clusters), step):
            rows = slice(first, first + step)
            _reliability(
                triangles.blocks_at(part.cofactors, each.local.take(clusters.columns[rows])),
                for_kernel(clusters.design[rows] if len(clusters.design) > 1 else clusters.design),
                for_kernel(clusters.weight[rows]),
                redundancy[rows],
                gradient_cofactor[rows],
            )
        statistics = each.residual, redundancy, each.gradient, gradient_cofactor
        tested.append(Tested(*statistics, each.equations, clusters, part.columns[each.local]))
    return tested


@kernel
def _reliability(
    cofactors: Floats, design: Floats, weight: Floats, redundancy: Floats, gradient_cofactor: Floats
) -> None:
    """With B = P·A: r = 1 − diag(A·Q·Bᵀ), and P·Q_v·P = P − B·Q·Bᵀ."""
    _, size, width = design.shape
    row = np.empty(width)  # of B
    for cluster in range(len(cofactors)):
        own = cluster if len(design) > 1 else 0
        for i in range(size):
            for column in range(width):
                total = 0.0
                for j in range(size):
                    total += weight[cluster, i, j] * design[own, j, column]
                row[column] = total
            share, rest = 1.0, weight[cluster, i, i]
            rounding = UNCONTROLLED * rest
            for column in range(width):
                product = 0.0
                for other in range(width):
                    product += cofactors[cluster, column, other] * row[other]
                share -= design[own, i, column] * product
                rest -= row[column] * product
                rounding += 1e-14 * row[column] ** 2 * cofactors[cluster, column, column]
            checked = rest > rounding
            redundancy[cluster, i] = share if checked else 0.0
            gradient_cofactor[cluster, i] = rest if checked else 0.0
