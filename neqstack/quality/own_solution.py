"""An input solved alone, and then put on whatever the combination comes to be."""

from dataclasses import dataclass, replace

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.conditions import piece_combinations, piece_products
from neqstack.datum.definition import Datum
from neqstack.datum.determinacy import require_determined
from neqstack.datum.given import COMPONENTS
from neqstack.datum.solve import solve
from neqstack.errors import UnsolvableError
from neqstack.network.points import Role
from neqstack.normals.equations import NormalEquations
from neqstack.normals.tree import Tree
from neqstack.notices import notify


@dataclass(frozen=True, eq=False)
class OwnSolution:
    """Under k conditions Gᵀ(x − combination) = 0, to whose right side x responds linearly."""

    values: Floats
    cofactors: Floats  # (s, c, c) of each station
    vtpv: float  # without the conditions' strain
    dof: int
    defect: int  # the conditions on motions that it does not sense
    excess: int  # the others
    piece: Ints
    motions: Floats  # (n, k)
    in_datum: Mask  # the rows of `motions` that are G
    response: Floats  # (n, k)

    @classmethod
    def of(
        cls, system: NormalEquations, values: Floats, aligned: Mask | bool, with_cofactors: bool
    ) -> "OwnSolution | None":
        """Only the `aligned` parameters count when it is put on the combined `values`."""
        system = bare(system).moved(values)
        parameters, single = system.parameters, is_by_station(system)
        columns = parameters.stations(parameters.coordinates()[0])[1]
        in_datum = parameters.of_kind(tuple(COMPONENTS)) & aligned
        role = np.where(in_datum, Role.DATUM, Role.APPROXIMATE)
        try:  # put on the combination, a single station would show no residual
            own = solve(Tree(system), Datum("free", role, values, defect_only=single))
            if system.linearisation is not None:
                require_determined(own)
        except UnsolvableError:
            note_unsolvable(system.name)
            return None
        if single and own.datum_defect:
            notify(
                f"{system.name} has one station, whose position it leaves free, so it has no "
                "residuals."
            )
            return None
        conditions, update = own.conditions, own.update
        first, count = conditions.anchors.shape[1], len(conditions.bits)
        unknown = np.full((*columns.shape, columns.shape[1]), np.nan)
        return cls(
            values=own.values,
            cofactors=own.near_cofactors(columns) if with_cofactors else unknown,
            vtpv=own.square_sum - own.strain,
            dof=own.dof - conditions.excess,
            defect=own.datum_defect - conditions.excess,
            excess=conditions.excess,
            piece=update.piece,
            motions=conditions.directions,
            in_datum=own.datum.role == Role.DATUM,
            response=piece_combinations(
                update.piece, update.basis, update.inverse[:, :, first : first + count]
            ),
        )

    def scaled(self, weight: float) -> "OwnSolution":
        """With all the input's weights multiplied."""
        return replace(self, cofactors=self.cofactors / weight, vtpv=self.vtpv * weight)

    def residuals(self, system: NormalEquations, values: Floats) -> Floats:
        """The combined values less its own, once the conditions hold between the two."""
        gap = values - self.values
        gap -= system.free_shift(gap)
        pieces = int(self.piece.max()) + 1
        unmet = piece_products(self.piece, pieces, self.motions, (gap * self.in_datum)[:, None])
        return np.asarray(gap - piece_combinations(self.piece, self.response, unmet)[:, 0])


def bare(system: NormalEquations) -> NormalEquations:
    """The equations alone, without what lies behind them."""
    if not (system.reductions or system.observed or system.overlap):
        return system
    return replace(system, reductions=(), observed=(), overlap=None)


def is_by_station(system: NormalEquations) -> bool:
    """Whether nothing ties one position to another: a single station, or a series of positions."""
    parameters = system.parameters
    columns = parameters.stations(parameters.coordinates()[0])[1]
    if len(columns) == 1:
        return True
    return bool(columns.size == len(parameters) and system.piece.max() + 1 == len(columns))


def note_unsolvable(name: str) -> None:
    """Say why an input has no own solution."""
    notify(f"{name} cannot be solved alone, so it has no residuals by station.")
