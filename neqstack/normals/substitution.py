"""Other parameters in place of a system's own: x = J·y.

N becomes JᵀN·J and b becomes Jᵀb. Observation equations get the design A·J, so that each
observation can still be tested.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from neqstack.arrays import Floats, Ints
from neqstack.network.kinds import VELOCITY
from neqstack.normals import motions, triangles
from neqstack.normals.assemble import assemble
from neqstack.normals.equations import NormalEquations
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import RATES, Motion
from neqstack.normals.observed import Clusters, ObservationEquations
from neqstack.normals.parameters import Parameters, unite


class Term(NamedTuple):
    """One summand of each of n old parameters: a factor times a new parameter."""

    keys: Parameters  # n of them, which may repeat
    factor: Floats


@dataclass(frozen=True, eq=False)
class Substitution:
    """J, as the columns and factors of its n rows. The first term has the factor 1."""

    parameters: Parameters  # the new ones
    columns: Ints  # (n, terms)
    factors: Floats
    frees: int = 0  # the Motions that the new parameters take up

    @classmethod
    def of(cls, terms: Sequence[Term], frees: int = 0) -> "Substitution":
        """The sum of these terms."""
        parameters, columns = unite([each.keys for each in terms])
        factors = np.column_stack([each.factor for each in terms])
        return cls(parameters, np.column_stack(columns), factors, frees)

    @classmethod
    def identity(cls, parameters: Parameters) -> "Substitution":
        """The one that changes nothing."""
        return cls(parameters, np.arange(len(parameters))[:, None], np.ones((len(parameters), 1)))

    def values(self, new: Floats) -> Floats:
        """J times a vector, or times the rows of a matrix."""
        pairs = zip(self.columns.T[1:], self.factors.T[1:], strict=True)
        return sum(((f * new[columns].T).T for columns, f in pairs), new[self.columns[:, 0]])

    def gather(self, old: Floats) -> Floats:
        """Jᵀ times a vector or a matrix."""
        if old.ndim == 1:
            terms = self.factors * old[:, None]
            return np.bincount(self.columns.ravel(), terms.ravel(), len(self.parameters)).astype(
                float
            )
        new = np.zeros((len(self.parameters), *old.shape[1:]))
        for columns, factor in zip(self.columns.T, self.factors.T, strict=True):
            np.add.at(new, columns, (factor * old.T).T)
        return new

    def apply(self, system: NormalEquations) -> NormalEquations:
        """The system on the new parameters. Observations follow if they are all that it holds."""
        apriori, given = self._solved(system.apriori), self._solved(system.given)
        system = system.moved(self.values(apriori))
        if _is_assembled(system):
            new = assemble(self._equations(system, apriori), 0, given)
            matrix, rhs, observed = new.matrix, new.rhs, new.observed
            system = replace(system, lpl=new.lpl)
        else:
            matrix = triangles.from_entries(len(apriori), self._entries(system))
            rhs, observed = self.gather(system.rhs), ()
        piece = triangles.pieces(matrix, self.parameters.bodies())
        return replace(
            system,
            parameters=self.parameters,
            apriori=apriori,
            given=given,
            matrix=matrix,
            rhs=rhs,
            free=motions.piece_bits(piece, self._free(system))[piece],
            observed=observed,
            overlap=system.overlap and system.overlap.through(self.gather),
            linearisation=system.linearisation and self._linearisation(system.linearisation),
        )

    def _solved(self, old: Floats) -> Floats:
        """New values that give the old ones. What only the further terms hold is zero."""
        new, first = np.zeros(len(self.parameters)), self.columns[:, 0]
        new[first] = old
        further = self.factors[:, 1:] * np.nan_to_num(new[self.columns[:, 1:]])
        new[first] = old - further.sum(axis=1)
        return new

    def _free(self, system: NormalEquations) -> Ints:
        """A motion's rate is free if the motion is free at every epoch."""
        own = system.free
        tied = system.linearisation is not None and system.linearisation.tied.any()
        if self.parameters.of_kind(VELOCITY).any() and not tied:
            still = own & int(Motion.TRS | Motion.TURN)
            rates = (still & int(Motion.TRS)) << RATES | (still & int(Motion.TURN)) << 1
            own = still | (rates & own if system.parameters.of_kind(VELOCITY).any() else rates)
        free = np.full(len(self.parameters), 0xFFFF, dtype=np.uint16)
        for columns in self.columns.T:
            np.bitwise_and.at(free, columns, (own | self.frees).astype(np.uint16))
        return free

    def _linearisation(self, old: Linearisation) -> Linearisation:
        size, first = len(self.parameters), self.columns[:, 0]
        reach, (tied, firm) = np.full(size, np.inf), np.zeros((2, size, 3))
        np.minimum.at(reach, first, old.reach)
        if not self.frees & Motion.T:  # else the input's observed coordinates tie nothing down
            np.add.at(tied, first, old.tied)
            np.add.at(firm, first, old.firm)
        return Linearisation(old.frame, reach, tied, firm)

    def _entries(self, system: NormalEquations) -> list[triangles.Entries]:
        rows, columns, values = triangles.entries(system.matrix)
        # An entry stands for itself and its mirror image, so a diagonal one counts half.
        values = np.where(rows == columns, values / 2, values)
        terms = list(zip(self.columns.T, self.factors.T, strict=True))
        parts = []
        for left, left_factor in terms:
            for right, right_factor in terms:
                i, j = left[rows], right[columns]
                products = values * left_factor[rows] * right_factor[columns]
                parts.append((i, j, np.where(i == j, 2 * products, products)))
        return parts

    def _equations(self, system: NormalEquations, apriori: Floats) -> ObservationEquations:
        (equations,) = system.observed
        move = system.apriori - equations.apriori
        move -= system.free_shift(move)
        clusters = (
            self._clusters(replace(each, misclosure=each.misclosure - each.apply(move)))
            for each in equations.clusters
        )
        return ObservationEquations(self.parameters, apriori, tuple(clusters))

    def _clusters(self, old: Clusters) -> Clusters:
        """A·J on each cluster's distinct columns. Spare ones repeat the last, with no design."""
        count, rows = len(old), np.arange(len(old))[:, None]
        columns = self.columns[old.columns].reshape(count, -1)
        order = np.argsort(columns, axis=1)
        rank = np.cumsum(np.diff(columns[rows, order], axis=1, prepend=-1) > 0, axis=1) - 1
        slots = np.empty_like(rank)
        slots[rows, order] = rank
        distinct = np.repeat(columns.max(axis=1, keepdims=True), rank.max() + 1, axis=1)
        distinct[rows, slots] = columns
        design = np.zeros((count, len(old.components), distinct.shape[1]))
        for at, (own, term) in enumerate(np.ndindex(old.columns.shape[1], self.factors.shape[1])):
            factor = self.factors[old.columns[:, own], term, None]
            design[rows[:, 0], :, slots[:, at]] += old.design[:, :, own] * factor
        return replace(old, columns=distinct, design=design)


def _is_assembled(system: NormalEquations) -> bool:
    return (
        len(system.observed) == 1
        and system.observed[0].parameters is system.parameters
        and system.observed[0].observations == system.observations
    )
