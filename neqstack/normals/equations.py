"""Normal equations N·x = b for corrections x to a priori values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.network.kinds import HELMERT
from neqstack.network.names import NO_NAMES
from neqstack.network.sites import Sites
from neqstack.normals import triangles
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import free_shift, rigid
from neqstack.normals.observed import ObservationEquations
from neqstack.normals.overlap import Overlap
from neqstack.normals.parameters import Parameters

SERIES = "SERIES"


@dataclass(frozen=True)
class Origin:
    """One file or table of observations that went into a system."""

    name: str
    sha256: str  # of the file's bytes; empty for a table in memory
    fingerprint: str  # of what the file says
    sketch: str = ""  # of the observed values alone, in no order
    start: str = ""  # ISO date and time of the first and last observation, where known
    end: str = ""
    epoch: str = ""  # the mean, where the rows have no dates of their own that say more
    sigma_km: str = ""  # the mm/√km of levelling with which it was built
    units: str = ""  # as `Source.units`
    kind: str = ""  # SERIES where it is or holds a series of positions


def span_of(origins: Sequence[Origin]) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last epoch of some origins; NaT if none is known."""
    start = min((each.start for each in origins if each.start), default="NaT")
    end = max((each.end for each in origins if each.end), default="NaT")
    return np.datetime64(start, "s"), np.datetime64(end, "s")


@dataclass(frozen=True, eq=False)
class StoredDatum:
    """The datum of the solution that some normal equations came with. Stacking ignores it."""

    datum: str
    conditions: int  # Motions
    scale: float  # of the reported covariance
    parameters: Parameters  # those with a given value and a part in the datum
    role: Ints
    target: Floats
    covariance: csc_array  # of the weighted ones


@dataclass(frozen=True, eq=False, repr=False)
class NormalEquations:
    """Normal equations without a datum, as `build`, `read` and `Solution.normals` give them.

    They are immutable. Each operation returns new ones and keeps vᵀPv = lᵀPl − 2·xᵀb + xᵀN·x exact.
    """

    parameters: Parameters
    apriori: Floats  # (n,) the values that x corrects
    matrix: csc_array  # the lower triangle of N
    rhs: Floats  # (n,) b
    lpl: float  # lᵀPl
    observations: int
    free: Ints  # (n,) uint16: the Motions of each parameter's piece that no observation senses
    given: Floats  # (n,) the user's approximate values, to which a free datum refers; or NaN
    eliminated: int = 0  # parameters that were pre-eliminated, recoverable or not
    origins: tuple[Origin, ...] = ()
    reductions: tuple["Reduction", ...] = ()  # what recovers the eliminated points
    observed: tuple[ObservationEquations, ...] = ()  # what tests each observation
    sites: Sites | None = None  # for stations that came from SINEX
    linearisation: Linearisation | None = None  # where the observations are not linear
    overlap: Overlap | None = None  # where stacked inputs overlap
    datum: StoredDatum | None = None  # so that the solution can serve as control
    has_datum: bool = False  # N holds a series, or an input's constraints on its stations
    name: str = ""  # what messages and results call this system

    def __repr__(self) -> str:
        return (
            f"<NormalEquations {self.name}: {len(self.parameters)} parameters, "
            f"{self.eliminated} eliminated, {self.observations} observations>"
        )

    @property
    def points(self) -> pa.StringArray:
        """The points that are still parameters. An input's transformation is none."""
        own = self.parameters
        if not any(each.kind in HELMERT for each in own.quantities):
            return own.names
        return own.points_of(~own.of_kind(HELMERT))

    @cached
    def eliminated_points(self) -> pa.StringArray:
        """The points that were pre-eliminated and can be recovered."""
        inner = [each.eliminated_points for each in self._all_reductions()]
        return pa.concat_arrays([NO_NAMES, *inner])

    @cached
    def piece(self) -> Ints:
        """The disconnected piece of each parameter."""
        return triangles.pieces(self.matrix, self.parameters.bodies())

    @property
    def exactly_free(self) -> Ints:
        """The free motions that can be as large as one likes: none, once linearised."""
        return self.free & np.uint16(rigid(self.parameters) if self.linearisation is None else 0)

    def free_shift(self, move: Floats) -> Floats:
        """The part of a move that only translates free pieces. NaN in `move` has no say."""
        return free_shift(self.parameters, self.piece, self.exactly_free, move)

    def square_sum(self, corrections: Floats) -> float:
        """vᵀPv at these corrections, with the eliminated parameters at their best."""
        gradient = triangles.multiply(self.matrix, corrections) - 2 * self.rhs
        return float(self.lpl + corrections @ gradient)

    def moved(self, apriori: Floats) -> "NormalEquations":
        """The same equations about other a priori values.

        For a move e, b becomes b − N·e. A free translation changes nothing and is left out of e:
        6,000 km passed through lᵀPl would leave no correct digit.
        """
        move = apriori - self.apriori
        move -= self.free_shift(move)
        if not move.any():
            return replace(self, apriori=apriori)
        rhs = self.rhs - triangles.multiply(self.matrix, move)
        lpl = self.lpl - float(move @ (self.rhs + rhs))
        return replace(self, apriori=apriori, rhs=rhs, lpl=lpl)

    def scaled(self, weight: float) -> "NormalEquations":
        """The same equations with all weights multiplied."""
        if weight == 1:
            return self
        return replace(
            self,
            matrix=triangles.with_values(self.matrix, weight * self.matrix.data),
            rhs=weight * self.rhs,
            lpl=weight * self.lpl,
            observed=tuple(each.scaled(weight) for each in self.observed),
            reductions=tuple(Reduction(r.system.scaled(weight), r.keep) for r in self.reductions),
            overlap=self.overlap and replace(self.overlap, excess=weight * self.overlap.excess),
        )

    def hollow(self) -> "NormalEquations":
        """All but the numbers: N, b and lᵀPl are zero, and the pattern keeps only the pieces."""
        return replace(self, matrix=triangles.chain(self.piece), rhs=0 * self.rhs, lpl=0.0)

    def described(
        self, name: str, origins: Sequence[Origin], sites: Sites | None
    ) -> "NormalEquations":
        """The same equations, with this record of where they came from."""
        if (self.name, self.origins) == (name, tuple(origins)) and self.sites is sites:
            return self
        return replace(self, name=name, origins=tuple(origins), sites=sites)

    def nested(self) -> Iterator["NormalEquations"]:
        """This system, and then each that was reduced into it."""
        yield self
        for reduction in self._all_reductions():
            yield reduction.system

    def _all_reductions(self) -> Iterator["Reduction"]:
        for reduction in self.reductions:
            yield reduction
            yield from reduction.system._all_reductions()


class BlockFactor(Protocol):
    """What recovery needs of a `Factor`, wherever that is kept."""

    @property
    def schur(self) -> csc_array: ...

    def solve(self, rhs: Floats, kept: Floats | None = None) -> Floats: ...

    def reduce(self, rhs: Floats) -> tuple[Floats, Any]: ...

    def selected_inverse(self, kept: Floats | None = None) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Reduction:
    """A system as it was before its inner parameters were eliminated."""

    system: NormalEquations
    keep: Mask  # the junction parameters
    factor: BlockFactor | None = field(default=None, repr=False)  # files do not hold it

    @property
    def eliminated_points(self) -> pa.StringArray:
        """The points of its inner parameters."""
        return self.system.parameters.points_of(~self.keep)
