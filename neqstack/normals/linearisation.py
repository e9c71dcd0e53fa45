"""What normal equations remember of having been linearised."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Linearisation:
    """For each of n parameters."""

    frame: str  # "geocentric", or the letters of a local frame's axes
    reach: Floats  # m: within this of the a priori value the equations hold
    # (n, 3): the parameter's row of Σa·aᵀ over the unit vectors a along which its point is
    # observed absolutely. These pin motions as control does.
    tied: Floats
    firm: Floats  # the same, without the directions in which that gives only a rough position

    def take(self, chosen: Mask | Ints) -> "Linearisation":
        """Of some parameters."""
        return Linearisation(self.frame, self.reach[chosen], self.tied[chosen], self.firm[chosen])


def add_linearisations(
    size: int, parts: Sequence[tuple[Linearisation | None, Ints]]
) -> Linearisation | None:
    """That of a sum of systems, each given with its columns in the sum."""
    present = [(each, columns) for each, columns in parts if each is not None]
    if not present:
        return None
    reach, (tied, firm) = np.full(size, np.inf), np.zeros((2, size, 3))
    for each, columns in present:
        reach[columns] = np.minimum(reach[columns], each.reach)
        tied[columns] += each.tied
        firm[columns] += each.firm
    return Linearisation(present[0][0].frame, reach, tied, firm)
