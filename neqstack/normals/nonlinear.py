"""Observation equations for measurements of any kind, about any approximate values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import UnsolvableError
from neqstack.geodesy.frames import Curved
from neqstack.network.fieldwork import Fieldwork, owners_of
from neqstack.network.kinds import LOCAL, ORIENTATION, POSITION
from neqstack.network.measurements import GON, LAST_ANGLE, Kind, Measurements
from neqstack.network.models import Ground, compute, involved, wrapped
from neqstack.normals import motions, triangles
from neqstack.normals.assemble import assemble
from neqstack.normals.clustering import batches_of
from neqstack.normals.equations import NormalEquations
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import Motion
from neqstack.normals.observed import ObservationEquations, Screening
from neqstack.normals.parameters import Parameters, Quantity, unite

_TILT = Motion.RX | Motion.RY | Motion.RZ  # without it, TURN alone is left of the rotations
_ALL = Motion.TRS | Motion.TURN
# What each kind between two points settles of a piece's datum.
_SENSES = {
    **dict.fromkeys((Kind.DIRECTION, Kind.ANGLE, Kind.ZENITH, Kind.VERTICAL_ANGLE), _TILT),
    **dict.fromkeys((Kind.AZIMUTH, Kind.GEODETIC_AZIMUTH), _TILT | Motion.TURN),
    Kind.SLOPE: Motion.SCALE,
    **dict.fromkeys(
        (Kind.DISTANCE, Kind.CHORD, Kind.ARC, Kind.SEA_LEVEL_ARC, Kind.DH), _TILT | Motion.SCALE
    ),
    **dict.fromkeys((Kind.DX, Kind.DY, Kind.DZ), _ALL & ~Motion.T),
}
_ROUGH = 5.0  # m: a coordinate with a larger sigma says only roughly where a network lies
_TOLERATED = 0.05  # of an observation's sigma, as the error of its linearisation


class SurveyModel:
    """Tables of measurements on one list of names, with the unknowns that they need."""

    def __init__(
        self,
        tables: Sequence[Measurements],
        ground: Ground,
        owners: Sequence[str] = (),
    ) -> None:
        self.tables, self.ground, names = tables, ground, tables[0].names
        self.fieldwork = Fieldwork(tables, ground, owners or owners_of(tables))
        self.kinds = POSITION if isinstance(ground.frame, Curved) else LOCAL
        ends = [np.column_stack([t.start, t.end, t.column("back")]) for t in tables]
        needs = [involved(table, ground.frame) for table in tables]
        used = np.zeros((len(names) + 1, 3), dtype=bool)
        for points, axes in zip(ends, needs, strict=True):
            for axis in range(3):
                used[points[axes[:, axis]], axis] = True
        used = used[:-1]
        point, axis_of = (each.astype(np.int32) for each in np.nonzero(used))
        axes_used, code = np.unique(axis_of, return_inverse=True)
        quantities = tuple(Quantity(self.kinds[axis]) for axis in axes_used)
        coordinates = Parameters(names, point, quantities, code.astype(np.int32))
        sets = [_sets(*each) for each in zip(tables, self.fieldwork.owners, strict=True)]
        self.parameters, (own, *turned) = unite([coordinates, *(each for each, _ in sets)])
        self.column = np.full((len(names) + 1, 3), -1, dtype=np.int32)
        self.column[:-1][used] = own
        self.columns = [
            np.column_stack(
                [
                    np.where(axes[:, None], self.column[points], -1).reshape(-1, 9),
                    np.append(orientations, -1)[number],
                ]
            )
            for points, axes, orientations, (_, number) in zip(
                ends, needs, turned, sets, strict=True
            )
        ]
        self.batches = [batches_of(*each) for each in zip(tables, self.columns, strict=True)]

    @classmethod
    def of(cls, fieldwork: Fieldwork) -> "SurveyModel":
        """A model whose equations carry this fieldwork."""
        model = cls(fieldwork.tables, fieldwork.ground, fieldwork.owners)
        model.fieldwork = fieldwork
        return model

    def starting_values(self, positions: Floats) -> Floats:
        """The parameters at these (n, 3) coordinates, with each set oriented by its mean."""
        values = np.zeros(len(self.parameters))
        used = self.column[:-1] >= 0
        values[self.column[:-1][used]] = positions[used]
        for table, columns in zip(self.tables, self.columns, strict=True):
            if (sets := columns[:, 9] >= 0).any():
                azimuth = compute(table, np.nan_to_num(positions), self.ground)[0]
                turn = np.zeros(len(values), dtype=complex)
                np.add.at(turn, columns[sets, 9], np.exp(1j * GON * (azimuth - table.value)[sets]))
                values[columns[sets, 9]] = np.angle(turn[columns[sets, 9]]) / GON % 400
        return values

    def equations(self, values: Floats, moves: Sequence[Floats] = ()) -> ObservationEquations:
        """Linearised at these values.

        Where points move, `moves` holds for each batch how far its (m, p) parameters lay from the
        values when they were observed. The equations are then exact there.
        """
        clusters, waiting = [], iter(moves)
        for index, batches in enumerate(self.batches):
            offsets = np.zeros((len(self.tables[index]), 10)) if moves else None
            for batch, move in zip(batches, waiting, strict=False):
                assert offsets is not None
                padded = np.pad(move, ((0, 0), (0, 1)))[:, None]
                offsets[batch.rows] = np.take_along_axis(padded, batch.slots, axis=2)
            slopes, misclosures = self._linearised(index, values, offsets)
            clusters += [batch.filled(slopes, misclosures) for batch in batches]
        return ObservationEquations(self.parameters, values, tuple(clusters), self.fieldwork)

    def normals(
        self,
        values: Floats,
        given: Floats,
        screenings: Sequence[Screening | None] = (),
        piece: Ints | None = None,
    ) -> NormalEquations:
        """The normal equations, with the datum defect that the kinds of observation leave.

        Within a larger network, `piece` is that of each of these points and then of all others.
        """
        system = assemble(self.equations(values).screened(screenings), 0, given)
        if piece is None:
            piece = system.piece[self.column[:-1].max(axis=1)]
        free = np.full(len(values), int(_ALL), dtype=np.uint16)
        reach, tied = np.full(len(values), np.inf), np.zeros((len(values), 3))
        senses = np.array([_SENSES.get(kind, 0) for kind in Kind], dtype=np.uint16)
        positions = self.positions(values)
        for index, (table, columns) in enumerate(zip(self.tables, self.columns, strict=True)):
            np.bitwise_and.at(free, columns[:, :3].max(axis=1), ~senses[table.kind])
            used = columns[:, :9] >= 0
            limit = np.broadcast_to(_reach(table, positions)[:, None], used.shape)
            np.minimum.at(reach, columns[:, :9][used], limit[used])
            if (alone := _ties(table, piece)).any():
                along = self._linearised(index, values)[0][alone, :3]
                along /= np.linalg.norm(along, axis=1, keepdims=True)
                own = used[alone, :3]
                np.add.at(tied, columns[alone, :3][own], (along[:, :, None] * along[:, None])[own])
        firm = self._firm(system.observed[0], tied) if tied.any() else tied
        linearisation = Linearisation(self.ground.frame.name, reach, tied, firm)
        defect = motions.piece_bits(system.piece, free)[system.piece]
        return replace(system, free=defect, linearisation=linearisation)

    def positions(self, values: Floats) -> Floats:
        """The (n, 3) coordinates among these values, with zero where a point has none."""
        return np.append(values, 0.0)[self.column[:-1]]

    def _firm(self, equations: ObservationEquations, tied: Floats) -> Floats:
        """The ties, projected on the axes of each point's error ellipsoid that are not rough."""
        absolute = [c.take(c.end.min(axis=1) < 0) for c in equations.clusters if c.end.min() < 0]
        weights = assemble(replace(equations, clusters=tuple(absolute)), 0, equations.apriori)
        columns = self.column[np.unique(self.parameters.point[tied.any(axis=1)])]
        present = columns >= 0
        blocks = np.nan_to_num(triangles.blocks_at(weights.matrix, columns.clip(0)))
        weight, axes = np.linalg.eigh(blocks * present[:, :, None] * present[:, None])
        projection = (axes * (weight > _ROUGH**-2)[:, None]) @ axes.mT
        firm = np.zeros_like(tied)
        projected = projection @ (tied[columns] * present[:, :, None]) @ projection
        firm[columns[present]] = projected[present]
        return firm

    def _linearised(
        self, index: int, values: Floats, offsets: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """A table's (m, 10) derivatives, with the orientation last, and its misclosures."""
        table = self.tables[index]
        if offsets is None:
            computed, slopes = compute(table, self.positions(values), self.ground)
        else:
            computed, slopes = _displaced(
                table, self.positions(values), self.ground, offsets[:, :9]
            )
        computed -= np.append(values, 0.0)[self.columns[index][:, 9]]
        if not (finite := np.isfinite(computed + slopes.sum(axis=1))).all():
            row = int(np.argmin(finite))
            ends = (table.names[int(each[row])].as_py() for each in (table.start, table.end))
            raise UnsolvableError(
                f"{table.source.at(table.lines[row])}: {' and '.join(ends)} lie in one place or on "
                "one vertical, where this observation has no direction. Check their coordinates."
            )
        slopes = np.column_stack([slopes, np.full(len(table), -1.0)])
        return slopes, wrapped(table.value - computed, table.kind)


def _displaced(
    table: Measurements, positions: Floats, ground: Ground, offsets: Floats
) -> tuple[Floats, Floats]:
    """As `compute`, with each row's three points offset, and its value carried back linearly."""
    ends = np.column_stack([table.start, table.end, table.column("back")])
    start, end, back = np.where(ends < 0, -1, np.arange(ends.size).reshape(-1, 3)).T
    ends = ends.ravel()
    rows = replace(table, start=start, end=end, back=back)
    computed, slopes = compute(rows, positions[ends] + offsets.reshape(-1, 3), ground.at(ends))
    return computed - (slopes * offsets).sum(axis=1), slopes


def _sets(table: Measurements, owner: str) -> tuple[Parameters, Ints]:
    """An orientation unknown for each set of directions, and each row's set or -1."""
    orientation = np.where(table.kind == Kind.DIRECTION, table.column("orientation"), -1)
    rows = np.flatnonzero(orientation >= 0)
    keys, own = np.unique(
        table.start[rows].astype(np.int64) << 32 | orientation[rows], return_inverse=True
    )
    point = (keys >> 32).astype(np.int32)
    count = (np.arange(len(keys)) - np.searchsorted(point, point)).astype(np.int32)
    quantities = (
        Quantity(ORIENTATION, 1 + each, "", "gon", owner)
        for each in range(count.max(initial=-1) + 1)
    )
    number = np.full(len(table), -1)
    number[rows] = own
    return Parameters(table.names, point, tuple(quantities), count), number


def _ties(table: Measurements, piece: Ints) -> Mask:
    """The rows that tie a network down. `piece` is that of each point.

    A coordinate that is held only because nothing observes it ties no other point. It has a say
    only where all points of its piece are held so, as the heights of a plane network.
    """
    alone = table.end < 0
    if table.is_observed or table.is_control:
        return alone
    _, group, counts = np.unique(piece[table.start] * len(Kind) + table.kind, False, True, True)
    return np.asarray(counts[group] == np.bincount(piece)[piece[table.start]])


def _reach(table: Measurements, positions: Floats) -> Floats:
    """A move of δ across a sight of length D is linearised with an error of about δ²/2D."""
    length = np.linalg.norm(positions[table.end] - positions[table.start], axis=1)
    sigma = np.sqrt(table.variance) * np.where(table.kind <= LAST_ANGLE, GON * length, 1.0)
    curved = (table.end >= 0) & (table.kind < Kind.DH)
    return np.where(curved, np.sqrt(2 * _TOLERATED * sigma * length), np.inf)
