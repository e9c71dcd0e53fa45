"""How well one input of a stack agrees with the combination, station by station.

A residual is the combination minus the input's own solution, whose mean is put on the combination.
The tests are Baarda's, with the input's coordinates as observations of weight N. At the combined
corrections x, the gradient g = N·x − b has the cofactors N − N·Q·N, which need Q in full.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.caching import cached
from neqstack.datum.conditions import piece_combinations, piece_products
from neqstack.datum.given import COMPONENTS
from neqstack.geodesy.ellipsoid import local_axes, on_earth, to_geodetic
from neqstack.geodesy.epochs import Epochs
from neqstack.linalg.lapack import call
from neqstack.network.kinds import POSITION
from neqstack.network.names import among
from neqstack.normals import triangles
from neqstack.normals.equations import NormalEquations
from neqstack.quality.own_solution import OwnSolution
from neqstack.quality.reliability import UNCONTROLLED, Statistics

LOCAL = ("east", "north", "up")
_SENSED = 1e-9  # of the trace of N; a smaller weight of a translation is rounding


class Share(NamedTuple):
    """An input's part in the statistics of the combination. NaN stands for what is not known."""

    vtpv: float = np.nan  # what it adds to vᵀPv by differing from the combination
    dof: float = np.nan  # the redundancy that goes with it, which needs Q
    own_vtpv: float = np.nan  # of the input alone
    own_dof: int = 0
    # vᵀPv and redundancy again, as the parts of the input's shape and of its translation.
    of_shape: tuple[float, float] = (np.nan, np.nan)
    of_shift: tuple[float, float] = (0.0, 0.0)

    @property
    def variance_factor(self) -> float:
        """The input's scatter about the combination, against its own covariance."""
        return self.vtpv / self.dof if self.dof > 1e-6 else np.nan


@dataclass(frozen=True, eq=False)
class InputFit(Statistics):
    """One row for each station. The statistics that need Q in full are NaN without it."""

    name: str
    points: pa.StringArray
    segments: Ints  # (s, 2) in the combination: of the position, and of the velocity or -1
    epochs: Epochs  # to which each position refers; NaT unless the model is kinematic
    components: tuple[str, ...]
    sigma: Floats  # of the input's own solution
    rejected: Mask
    share: Share


@dataclass(frozen=True, eq=False)
class Compared:
    """An input beside the combination."""

    system: NormalEquations  # about the combined values
    own: OwnSolution | None
    cofactors: Floats | None  # Q: whole, or (s, 3, 3) where nothing ties the input's stations
    # Conditions have set the combination's translation, so that an input which senses its own is
    # not blamed for missing it.
    placed: bool

    def share(self) -> Share:
        """Its sums, which take n² steps where the tests take n³."""
        system, own, cofactors = self.system, self.own, self.cofactors
        if own is None:
            return Share()
        shape = max(-float(self._residual @ system.rhs), 0.0)
        strain = max(system.lpl - own.vtpv - shape, 0.0) if own.excess else 0.0  # of the conditions
        share = Share(shape + strain * (not self.placed), np.nan, own.vtpv, own.dof)
        if cofactors is None:
            return share
        left = len(system.rhs) - own.defect - float(np.vdot(self._weights, cofactors))
        shift, columns = (0.0, 0.0), self._stations[1]
        if cofactors.ndim == 2 and len(columns) > 1:
            shift = _of_translation(columns, system.rhs, self._weights, cofactors)
        return share._replace(
            dof=max(left - own.excess * self.placed, 0.0),
            of_shape=(max(shape + strain - shift[0], 0.0), max(left - shift[1], 0.0)),
            of_shift=shift,
        )

    def fit(self, segments: Ints, epochs: Epochs) -> InputFit:
        """Its stations' residuals and tests. The arguments have a row for each parameter."""
        system, own, (rows, columns) = self.system, self.own, self._stations
        components, axes = frames(system.parameters.coordinates()[0], system.apriori[columns])

        def along_axes(blocks: Floats) -> Floats:
            return np.asarray(((axes @ blocks) * axes).sum(axis=2))

        residual = sigma = redundancy = gradient_cofactor = np.full(columns.shape, np.nan)
        if own is not None:
            residual = np.einsum("sij,sj->si", axes, self._residual[columns])
            sigma = np.sqrt(along_axes(own.cofactors).clip(0))
        if own is not None and self.cofactors is not None:
            stiffness = along_axes(self._blocks)
            sandwich, unexplained = _test_blocks(own, self._weights, self.cofactors, columns)
            gradient_cofactor = stiffness - along_axes(sandwich)
            gradient_cofactor[gradient_cofactor <= UNCONTROLLED * stiffness.clip(1.0)] = 0.0
            redundancy = np.where(gradient_cofactor > 0, along_axes(unexplained), 0.0)
        return InputFit(
            residual=residual,
            redundancy=redundancy,
            gradient=np.einsum("sij,sj->si", axes, -system.rhs[columns]),
            gradient_cofactor=gradient_cofactor,
            name=system.name,
            points=system.parameters.names.take(rows),
            segments=segments[columns[:, 0]],
            epochs=epochs[columns[:, 0]],
            components=components,
            sigma=sigma,
            rejected=np.zeros(len(rows), dtype=bool),
            share=self.share(),
        )

    @cached
    def _stations(self) -> tuple[Ints, Ints]:
        return self.system.parameters.stations(self.system.parameters.coordinates()[0])

    @cached
    def _residual(self) -> Floats:
        assert self.own is not None
        return self.own.residuals(self.system, self.system.apriori)

    @cached
    def _blocks(self) -> Floats:
        return np.nan_to_num(triangles.blocks_at(self.system.matrix, self._stations[1]))

    @cached
    def _weights(self) -> Floats:
        """N in the form of Q."""
        assert self.cofactors is not None
        return self._blocks if self.cofactors.ndim == 3 else triangles.to_dense(self.system.matrix)


def _of_translation(
    columns: Ints, rhs: Floats, weights: Floats, cofactors: Floats
) -> tuple[float, float]:
    """What a translation G of the input would take from vᵀPv, and from the redundancy.

    With H = GᵀNG these are bᵀG·H⁺·Gᵀb, and rank(H) − tr(H⁺·GᵀN·Q·NG).
    """
    shifts = np.zeros((len(weights), columns.shape[1]))
    shifts[columns] = np.eye(columns.shape[1])
    pull = weights @ shifts
    sizes, axes = np.linalg.eigh(pull[columns].sum(axis=0))
    sensed = sizes > _SENSED * weights.diagonal()[columns].sum()
    root = axes[:, sensed] / np.sqrt(sizes[sensed])
    score, pull = rhs[columns].sum(axis=0) @ root, pull @ root
    return float(score @ score), float(sensed.sum() - np.vdot(pull, cofactors @ pull))


def with_rejected(
    fit: InputFit, other: InputFit, rejected: Mapping[tuple[str, int], Floats]
) -> InputFit:
    """Add the `other` fit's rows for rejected segments, with their w when they were rejected."""
    rows = np.flatnonzero(among(other.points, [name for name, _ in rejected]))
    keys = list(zip(other.points.take(rows).to_pylist(), other.segments[rows, 0], strict=True))
    rows = rows[[key in rejected for key in keys]]
    w = np.array([rejected[key] for key in keys if key in rejected])
    added = {
        "segments": other.segments[rows],
        "epochs": other.epochs[rows],
        "residual": other.residual[rows],
        "sigma": other.sigma[rows],
        "redundancy": np.zeros_like(w),
        "gradient": w,
        "gradient_cofactor": np.ones_like(w),
        "rejected": np.ones(len(rows), dtype=bool),
    }
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(fit, name), each]) for name, each in added.items()
    }
    return replace(fit, points=pa.concat_arrays([fit.points, other.points.take(rows)]), **joined)


def on_all_axes(fit: InputFit) -> InputFit:
    """The fit of a local input in x, y and z, with NaN along the axes that it lacks."""
    axes = ("x", "y", "z")
    before = axes.index(fit.components[0])
    margins = (0, 0), (before, len(axes) - before - len(fit.components))
    padded: dict[str, Any] = {
        name: np.pad(getattr(fit, name), margins, constant_values=np.nan)
        for name in ("residual", "sigma", "redundancy", "gradient", "gradient_cofactor")
    }
    return replace(fit, components=axes, **padded)


def frames(kinds: tuple[str, ...], values: Floats) -> tuple[tuple[str, ...], Floats]:
    """East, north and up for geocentric positions, and else the coordinates' own axes."""
    if kinds == POSITION and on_earth(values).all():
        return LOCAL, local_axes(*to_geodetic(values)[:2])
    axes = np.broadcast_to(np.eye(len(kinds)), (len(values), len(kinds), len(kinds)))
    return tuple(COMPONENTS[kind] for kind in kinds), axes


def _test_blocks(
    own: OwnSolution, weights: Floats, cofactors: Floats, columns: Ints
) -> tuple[Floats, Floats]:
    """The diagonal blocks of N·Q·N and of I − N·Q."""
    if cofactors.ndim == 3:
        taken = weights @ cofactors
        return taken @ weights, np.eye(columns.shape[1]) - taken
    # One triangle of Q, with half its diagonal, gives half of each block for half the work.
    rows, size = _rows(weights, columns), len(weights)
    product, triangle = rows.copy(), cofactors.copy()
    triangle[np.diag_indices(size)] /= 2
    call("dtrmm", b"L", b"L", b"N", b"N", size, columns.size, 1.0, triangle, size, product, size)
    half = product @ rows.transpose(0, 2, 1)
    return half + half.transpose(0, 2, 1), _unexplained(own, weights, cofactors, columns)


def _unexplained(own: OwnSolution, weights: Floats, cofactors: Floats, columns: Ints) -> Floats:
    """The diagonal blocks of I − N·Q, less the motions that the input cannot sense."""
    piece, motion, pieces = own.piece, own.motions, int(own.piece.max()) + 1
    taken = _rows(weights, columns) @ _rows(cofactors, columns).transpose(0, 2, 1)
    fit: Any = np.linalg.pinv(piece_products(piece, pieces, motion, motion), hermitian=True)
    within = np.where(piece[:, None] == piece, cofactors, 0.0) if pieces > 1 else cofactors
    dual = piece_combinations(piece, motion - weights @ (within @ motion), fit)
    unsensed = dual[columns] @ motion[columns].transpose(0, 2, 1)
    return np.asarray(np.eye(columns.shape[1]) - taken - unsensed)


def _rows(matrix: Floats, columns: Ints) -> Floats:
    """Each station's rows, without a copy where they are all the rows."""
    return matrix.reshape(*columns.shape, -1) if columns.size == len(matrix) else matrix[columns]
