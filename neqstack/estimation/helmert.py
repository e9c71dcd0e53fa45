"""A similarity transformation t for one input: its own coordinates are x + E·t.

Eliminating t frees the input of its datum: N becomes N − N·E·(EᵀN·E)⁻¹·EᵀN, and b likewise.
Afterwards t = (EᵀN·E)⁻¹·Eᵀ·(b − N·x).
"""

from dataclasses import dataclass, replace

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import RATES, Motion

MOST_DENSE = 12_000  # parameters of an input that is made dense
_TURNING = ("XPO", "YPO", "UT", "XPOR", "YPOR", "LOD")  # these move when the frame turns
_SHIFTING = ("XGC", "YGC", "ZGC")


@dataclass(frozen=True, eq=False)
class Helmert:
    """The k motions that are estimated for one input."""

    system: NormalEquations  # as it was, with its datum
    bits: list[int]
    directions: Floats  # E, (n, k), about the network's centre
    forces: Floats  # N·E
    inverse: Floats  # (EᵀN·E)⁻¹
    to_geocentric: Floats  # (k, k), to m, radians and a ratio about the geocentre

    def freed(self) -> NormalEquations:
        """The input without the information on these motions."""
        system, gain = self.system, self.forces @ self.inverse
        pull = self.directions.T @ system.rhs
        weights = triangles.to_dense(system.matrix)
        weights -= gain @ self.forces.T
        return replace(
            system,
            matrix=triangles.from_dense(weights),
            rhs=system.rhs - gain @ pull,
            lpl=system.lpl - float(pull @ self.inverse @ pull),
            eliminated=system.eliminated + len(self.bits),
            free=system.free | np.uint16(sum(1 << bit for bit in self.bits)),
            observed=(),
            overlap=system.overlap
            and system.overlap.through(lambda b: b - gain @ (self.directions.T @ b)),
            has_datum=False,
        )

    def estimates(self, values: Floats, cofactors: Floats | None) -> tuple[Floats, Floats]:
        """From the combination to the input, with cofactors, given the combined values and Q."""
        found = self.inverse @ (self.directions.T @ self.system.moved(values).rhs)
        gain = self.forces @ self.inverse
        spread = self.inverse + (np.nan if cofactors is None else gain.T @ cofactors @ gain)
        change = self.to_geocentric
        return change @ found, np.einsum("ij,jk,ik->i", change, spread, change)


def helmert_for(system: NormalEquations, wanted: Motion) -> Helmert | None:
    """The transformation of an input, less the motions that it does not sense anyway."""
    parameters = system.parameters
    mask = int(wanted) | (int(wanted) << RATES if parameters.of_kind(VELOCITY).any() else 0)
    bits = motions.bits_of(np.uint16(mask) & ~system.free)
    if not bits:
        return None
    _require_fit(system, wanted)
    positions = parameters.by_point(POSITION, system.apriori)
    centre = np.nanmean(positions, axis=0)
    radius = max(float(np.sqrt(3 * np.nanmean((positions - centre) ** 2))), 1.0)
    lever = np.nan_to_num((positions - centre) / radius)[parameters.point]
    directions = motions.similarity(parameters, lever, bits)
    forces = triangles.multiply(system.matrix, directions)
    # On the scale of the weights, whose rounding is all that a motion unsensed would leave.
    scale = np.sqrt(directions.T**2 @ triangles.diagonal_of(system.matrix)).clip(1e-150)
    stiffness = directions.T @ forces / np.outer(scale, scale)
    if np.abs(np.linalg.eigvalsh(stiffness)).min() < 1e-14:
        raise InputError(
            f"{system.name} does not determine the parameters of --helmert {wanted.name}. Rotation "
            "and scale need three stations off one line. Ask for fewer, or leave the input out."
        )
    inverse = np.linalg.inv(stiffness) / np.outer(scale, scale)
    # t + (r × (p − c) + s·(p − c)) / radius, written as a transformation of p itself.
    change = np.diag([1.0] * 3 + [1 / radius] * 4)
    change[:3, 3:] = -np.column_stack([np.cross(np.eye(3), centre).T, centre]) / radius
    change = np.kron(np.eye(2), change)[np.ix_(bits, bits)]
    return Helmert(system, bits, directions, forces, inverse, change.astype(float))


def datum_strength(system: NormalEquations) -> float:
    """How firmly an input holds its translation, against a mean coordinate's weight.

    It is 0 for baselines, below 0.01 for regional GNSS without constraints, and 1 for
    uncorrelated coordinates.
    """
    bits = motions.bits_of(np.uint16(Motion.T) & ~system.free)
    positions = system.parameters.of_kind(POSITION)
    if not bits or not positions.any():
        return 0.0
    directions = motions.similarity(system.parameters, None, bits)
    stiffness = directions.T @ triangles.multiply(system.matrix, directions)
    return float(np.trace(stiffness) / triangles.diagonal_of(system.matrix)[positions].sum())


def _require_fit(system: NormalEquations, wanted: Motion) -> None:
    tied = _SHIFTING + (_TURNING if wanted & Motion.RZ else ())
    if not system.parameters.of_kind(POSITION).any():
        cause = "has no geocentric positions"
    elif system.reductions:
        cause = "has eliminated points, which would stay in its own frame"
    elif system.piece.any():
        cause = "lies in several pieces"
    elif len(system.parameters) > MOST_DENSE:
        cause = f"has more than {MOST_DENSE:,} parameters, and would become dense"
    elif system.parameters.of_kind(tied).any():
        cause = "keeps Earth orientation or geocentre parameters, which would move too"
    else:
        return
    raise InputError(f"--helmert {wanted.name} cannot be applied: {system.name} {cause}.")
