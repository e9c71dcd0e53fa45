"""Observation equations v = A·x − l: the one form that every kind of observation takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask, for_kernel
from neqstack.caching import cached
from neqstack.jit import kernel
from neqstack.normals import triangles
from neqstack.normals.parameters import Parameters

if TYPE_CHECKING:
    from neqstack.network.fieldwork import Fieldwork

# The components that continue a vector, each with the one that it follows.
_FOLLOWS = {f"{kind}{b}": f"{kind}{a}" for kind in ("", "d", "v") for a, b in ("xy", "yz")}
_PER_CLUSTER = ("lines", "start", "end", "columns", "design", "misclosure", "covariance")


@dataclass(frozen=True, eq=False)
class Screening:
    """What an adjustment has decided about each observed component."""

    factor: Floats  # multiplies its weight; zero takes it out
    w: Floats  # its w when it was rejected; NaN if it was not

    def take(self, rows: Ints) -> "Screening":
        """Some of the rows."""
        return Screening(self.factor[rows], self.w[rows])


@dataclass(frozen=True, eq=False)
class Clusters:
    """m independent clusters from one file, each of k correlated components on p parameters.

    A levelled section has k = 1 and p = 2. A baseline has k = 3 and p = 6.
    """

    file: str
    components: tuple[str, ...]  # (k,) what results call each component
    lines: Ints  # (m, k), or (m, 1) where the components share a line
    start: Ints  # (m, k) or (m, 1): index into the parameters' names
    end: Ints  # the same; -1 for an observation at one point
    columns: Ints  # (m, p) int32: distinct parameters
    design: Floats  # (m, k, p): A; or (1, k, p) where all clusters share it
    misclosure: Floats  # (m, k): l, observed minus computed
    covariance: Floats  # (m, k, k)
    screening: Screening | None = None
    labels: Mapping[str, pa.Array] = field(default_factory=dict)  # (m,) each

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def factor(self) -> Floats:
        """What multiplies each component's weight."""
        return self.screening.factor if self.screening else np.ones(self.misclosure.shape)

    @property
    def rejected_w(self) -> Floats:
        """The w of each component when it was rejected; NaN if it was not."""
        return self.screening.w if self.screening else np.full(self.misclosure.shape, np.nan)

    @property
    def observations(self) -> int:
        """The number of observed components that count."""
        return int(np.count_nonzero(self.factor)) if self.screening else self.misclosure.size

    @cached
    def vectors(self) -> Ints:
        """(k,) numbers for the observations in a cluster. A baseline's components share one."""
        pairs = zip(self.components[1:], self.components, strict=False)
        return np.cumsum([0, *(_FOLLOWS.get(own) != before for own, before in pairs)])

    @cached
    def weight(self) -> Floats:
        """P = C⁻¹ for each cluster, among the components that count."""
        if self.screening is None:
            return _invert(self.covariance)
        root = np.sqrt(self.factor)
        scale = root[:, :, None] * root[:, None, :]
        return _invert(np.where(scale > 0, self.covariance, np.eye(root.shape[1]))) * scale

    def apply(self, vector: Floats) -> Floats:
        """A·x as (m, k)."""
        if len(self.design) == 1:
            return vector[self.columns] @ self.design[0].T
        return np.asarray(np.einsum("mkp,mp->mk", self.design, vector[self.columns]))

    def take(self, chosen: Mask) -> "Clusters":
        """The chosen clusters."""
        rows = np.flatnonzero(chosen)
        columns = {name: getattr(self, name) for name in _PER_CLUSTER}
        taken = {name: each[rows] for name, each in columns.items() if len(each) == len(self)}
        return replace(
            self, **taken, screening=self.screening and self.screening.take(rows), labels={}
        )


@dataclass(frozen=True, eq=False)
class ObservationEquations:
    """Clusters with the values at which they were linearised."""

    parameters: Parameters
    apriori: Floats
    clusters: tuple[Clusters, ...]
    fieldwork: "Fieldwork | None" = None  # from which they can be linearised again

    @property
    def observations(self) -> int:
        """The number of observed components that count."""
        return sum(each.observations for each in self.clusters)

    def screened(self, screenings: Sequence[Screening | None]) -> "ObservationEquations":
        """With these screenings on the first clusters, and none on the others."""
        pairs = zip(self.clusters, chain(screenings, repeat(None)), strict=False)
        return replace(self, clusters=tuple(replace(c, screening=s) for c, s in pairs))

    def scaled(self, weight: float) -> "ObservationEquations":
        """With all weights multiplied."""
        clusters = tuple(replace(c, covariance=c.covariance / weight) for c in self.clusters)
        fieldwork = self.fieldwork and self.fieldwork.scaled(weight)
        return replace(self, clusters=clusters, fieldwork=fieldwork)

    def subnetwork(self, chosen: Sequence[Mask], also: Mask) -> tuple["ObservationEquations", Mask]:
        """The chosen clusters on their own parameters and `also`, and a mask of those."""
        parts = [each.take(rows) for each, rows in zip(self.clusters, chosen, strict=True)]
        used = also.copy()
        for part in parts:
            used[part.columns] = True
        parameters = self.parameters.take(used)
        column = np.cumsum(used, dtype=np.int32) - 1
        point = np.full(len(self.parameters.names) + 1, -1, dtype=np.int32)  # keeps an end of -1
        point[self.parameters.point[used]] = parameters.point
        clusters = tuple(
            replace(
                part, columns=column[part.columns], start=point[part.start], end=point[part.end]
            )
            for part in parts
            if len(part)
        )
        return ObservationEquations(parameters, self.apriori[used], clusters), used


def correlated_groups(covariance: csc_array, vector: Ints, rows: Ints) -> list[Ints]:
    """Split rows into what is correlated, or of one vector: a (c, k) array for each size k."""
    return groups_by_size(triangles.pieces(covariance, vector), rows)


def groups_by_size(group: Ints, rows: Ints) -> list[Ints]:
    """Split rows by their numbers in `group`: a (c, k) array for the c groups of each size k."""
    rows = rows[np.argsort(group[rows], kind="stable")]
    sizes = np.bincount(group[rows])[group[rows]]
    return [rows[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def _invert(covariance: Floats) -> Floats:
    size = covariance.shape[1]
    if size == 1:
        return 1 / covariance
    if size != 3:
        return np.asarray(np.linalg.inv(covariance))
    inverse = np.empty(covariance.shape)
    _invert_by_cofactors(for_kernel(covariance), inverse)
    return inverse


@kernel
def _invert_by_cofactors(matrices: Floats, inverses: Floats) -> None:
    """For 3×3 matrices, where a call of LAPACK would cost far more than the arithmetic."""
    for m in range(len(matrices)):
        determinant = 0.0
        for i in range(3):
            a, b = (i + 1) % 3, (i + 2) % 3
            for j in range(3):
                c, d = (j + 1) % 3, (j + 2) % 3
                cofactor = matrices[m, a, c] * matrices[m, b, d]
                cofactor -= matrices[m, a, d] * matrices[m, b, c]
                if i == 0:
                    determinant += matrices[m, 0, j] * cofactor
                inverses[m, i, j] = cofactor
        for i in range(3):
            for j in range(3):
                inverses[m, i, j] /= determinant
