"""A similarity transformation t for one input: its own coordinates are x + E·t.

Observations keep t among their unknowns, so they stay sparse and can each be tested.
Of a solution, which is dense anyway, t is eliminated. That frees the input of its datum:
N becomes N − N·E·(EᵀN·E)⁻¹·EᵀN, and b likewise.
Afterwards t = (EᵀN·E)⁻¹·Eᵀ·(b − N·x).
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.network.kinds import HELMERT, POSITION, VELOCITY
from neqstack.normals import motions, triangles
from neqstack.normals.equations import NormalEquations
from neqstack.normals.motions import RATES, Motion
from neqstack.normals.parameters import Parameters, Quantity
from neqstack.normals.seasons import is_seasonal
from neqstack.normals.substitution import Term

MOST_DENSE = 12_000  # parameters of an input that is made dense
_TURNING = ("XPO", "YPO", "UT", "XPOR", "YPOR", "LOD")  # these move when the frame turns
_SHIFTING = ("XGC", "YGC", "ZGC")


@dataclass(frozen=True, eq=False)
class Transformation:
    """From the combination to one input, in m, radians and a ratio, and those per year."""

    bits: list[int]
    values: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class Helmert:
    """The k motions that are estimated for one input."""

    system: NormalEquations  # as it was, with its datum
    bits: list[int]
    centre: Floats
    radius: float  # by which rotations and scale are divided, to be of the order of metres
    directions: Floats  # E, (n, k), about the network's centre
    forces: Floats  # N·E
    inverse: Floats  # (EᵀN·E)⁻¹
    pull: Floats  # Eᵀb

    @property
    def motions(self) -> int:
        """The bits as one number."""
        return sum(1 << bit for bit in self.bits)

    def keys(self, owner: str) -> Parameters:
        """t as parameters, at a point of their own."""
        quantities = tuple(Quantity(HELMERT[bit], owner=owner) for bit in self.bits)
        index = np.arange(len(self.bits), dtype=np.int32)
        return Parameters(pa.array([f"-{owner}"]), 0 * index, quantities, index)

    def terms(self, part: NormalEquations, owner: str) -> list[Term]:
        """E·t for any part of the input."""
        keys, rows = self.keys(owner), np.zeros(len(part.parameters), dtype=np.int32)
        directions = _directions(part, self.bits, self.centre, self.radius)
        return [
            Term(Parameters(keys.names, rows, (quantity,), rows), factor)
            for quantity, factor in zip(keys.quantities, directions.T, strict=True)
        ]

    def freed(self) -> NormalEquations:
        """The input without the information on these motions."""
        system, gain = self.system, self.forces @ self.inverse
        is_full = triangles.is_full(system.matrix)
        if len(system.parameters) > MOST_DENSE and not is_full:
            raise InputError(
                f"--helmert cannot be applied: {system.name} has more than {MOST_DENSE:,} "
                "parameters, and would become dense."
            )
        matrix = triangles.with_values(system.matrix, system.matrix.data.copy())
        matrix = matrix if is_full else triangles.from_dense(triangles.to_dense(matrix))
        triangles.add_products(matrix, -gain, self.forces)
        return replace(
            system,
            matrix=matrix,
            rhs=system.rhs - gain @ self.pull,
            lpl=system.lpl - float(self.pull @ self.inverse @ self.pull),
            eliminated=system.eliminated + len(self.bits),
            free=system.free | np.uint16(self.motions),
            observed=(),
            overlap=system.overlap
            and system.overlap.through(lambda b: b - gain @ (self.directions.T @ b)),
            has_datum=False,
        )

    def hollow(self) -> "Helmert":
        """Without the input's matrix, which only `freed` needs."""
        return replace(self, system=self.system.hollow())

    def scaled(self, weight: float) -> "Helmert":
        """For `estimates`, with all the input's weights multiplied."""
        forces, pull = weight * self.forces, weight * self.pull
        return replace(self, forces=forces, inverse=self.inverse / weight, pull=pull)

    def estimates(self, values: Floats, cofactors: Floats | None) -> Transformation:
        """Recover an eliminated t from the combined values and their Q."""
        move = values - self.system.apriori
        found = self.inverse @ (self.pull - self.forces.T @ (move - self.system.free_shift(move)))
        gain = self.forces @ self.inverse
        spread = self.inverse + (np.nan if cofactors is None else gain.T @ cofactors @ gain)
        return self.about_geocentre(found, spread)

    def about_geocentre(self, values: Floats, cofactors: Floats) -> Transformation:
        """t + (r × (p − c) + s·(p − c)) / radius, written as a transformation of p itself."""
        change = np.diag([1.0] * 3 + [1 / self.radius] * 4)
        turns = np.cross(np.eye(3), self.centre).T
        change[:3, 3:] = -np.column_stack([turns, self.centre]) / self.radius
        change = np.kron(np.eye(2), change)[np.ix_(self.bits, self.bits)]
        variances = np.einsum("ij,jk,ik->i", change, cofactors, change)
        return Transformation(self.bits, change @ values, variances)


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
    directions = _directions(system, bits, centre, radius)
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
    return Helmert(
        system, bits, centre, radius, directions, forces, inverse, directions.T @ system.rhs
    )


def _directions(system: NormalEquations, bits: list[int], centre: Floats, radius: float) -> Floats:
    parameters = system.parameters
    lever = np.nan_to_num((parameters.by_point(POSITION, system.apriori) - centre) / radius)
    return motions.similarity(parameters, lever[parameters.point], bits)


def datum_strength(system: NormalEquations) -> float:
    """How firmly an input holds its translation, against a mean coordinate's weight.

    It is 0 for baselines, below 0.01 for regional GNSS without constraints, and 1 for
    uncorrelated coordinates. One station has no shape that a datum could bend, and gets 0.
    """
    bits = motions.bits_of(np.uint16(Motion.T) & ~system.free)
    positions = system.parameters.of_kind(POSITION)
    if not bits or positions.sum() <= len(POSITION):
        return 0.0
    directions = motions.similarity(system.parameters, None, bits)
    stiffness = directions.T @ triangles.multiply(system.matrix, directions)
    return float(np.trace(stiffness) / triangles.diagonal_of(system.matrix)[positions].sum())


def _senses_tilt(system: NormalEquations) -> bool:
    return bool((system.free & Motion.RZ == 0).any())


def _require_fit(system: NormalEquations, wanted: Motion) -> None:
    tied = _SHIFTING + (_TURNING if wanted & Motion.RZ else ())
    if not system.parameters.of_kind(POSITION).any():
        cause = "has no geocentric positions"
    elif system.reductions:
        cause = "has eliminated points, which would stay in its own frame"
    elif is_seasonal(system.parameters).any():
        cause = (
            "has seasonal terms, and senses these motions. Stack its own inputs with this "
            "--helmert instead"
        )
    elif system.piece.any() and not system.parameters.is_kinematic():
        cause = "lies in several pieces"
    elif wanted & Motion.RZ and (system.free & Motion.TURN).any() and _senses_tilt(system):
        cause = (
            "is levelled and senses no turn about the vertical, so it has no rotation to estimate. "
            "Use --helmert T, or stack the other inputs first"
        )
    elif system.parameters.of_kind(tied).any():
        cause = "keeps Earth orientation or geocentre parameters, which would move too"
    else:
        return
    raise InputError(f"--helmert {wanted.name} cannot be applied: {system.name} {cause}.")
