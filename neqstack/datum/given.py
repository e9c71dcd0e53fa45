"""Given values of parameters: control and approximate values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.epochs import at_epoch
from neqstack.errors import InputError
from neqstack.geodesy.epochs import Epochs, years_between
from neqstack.network.kinds import COORDINATES, GEOPOTENTIAL, HEIGHT, LOCAL, POSITION, VELOCITY
from neqstack.network.names import name_some
from neqstack.network.points import Points, Role
from neqstack.network.post_seismic import EXCLUDED
from neqstack.network.sites import Texts
from neqstack.network.source import Source
from neqstack.normals import triangles
from neqstack.normals.observed import Clusters, correlated_groups
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify, unused

# What results call an observed coordinate.
COMPONENTS = dict(
    zip(
        (*HEIGHT, *GEOPOTENTIAL, *POSITION, *VELOCITY, *LOCAL),
        ("height", "geopotential", "x", "y", "z", "vx", "vy", "vz", "x", "y", "z"),
        strict=True,
    )
)
_COLUMNS = {
    HEIGHT: "height_m",
    GEOPOTENTIAL: "geopotential_gpu",
    POSITION: "x_m, y_m, z_m",
    LOCAL: "x_m, y_m",
}


@dataclass(frozen=True, eq=False)
class GivenValues:
    """The n values that one file gives."""

    source: Source
    parameters: Parameters
    values: Floats  # NaN where a point has a role but no value
    role: Ints  # values of Role
    lines: Ints
    covariance: csc_array | None = None  # lower triangle; a variance of zero where none is given
    solved: bool = False  # from a solution, in which a variance of zero means that it was held
    dates: Epochs | None = None  # for each point, a time within the segment that it describes
    age: Floats | None = None  # for each point, the years from its own epoch to the job's, or NaN
    epochs: Epochs | None = None  # for each point, its own epoch, before any velocity moved it
    # For each point, the mark of the models that it excludes. None where the file does not tell.
    post_seismic: Texts | None = None

    @property
    def variances(self) -> Floats:
        """Zero where none is given."""
        if self.covariance is None:
            return np.zeros(len(self.values))
        return triangles.diagonal_of(self.covariance)

    def without(self, points: Mask) -> "GivenValues":
        """With neither values nor roles at these points. No other point gains a role by that."""
        lost = points[self.parameters.point]
        role = np.where(lost, Role.APPROXIMATE, self.role)
        lost |= self.role.any() and not role.any()
        return replace(self, values=np.where(lost, np.nan, self.values), role=role)

    def at(self, index: int) -> str:
        """The place of one value, for a message."""
        name = self.parameters.names[self.parameters.point[index]].as_py()
        return f"{self.source.name if self.solved else self.source.at(self.lines[index])} ({name})"

    def as_observations(
        self, chosen: Mask, columns: Ints, parameters: Parameters, apriori: Floats
    ) -> list[Clusters]:
        """The chosen values as observations of `columns`, in clusters of what is correlated."""
        covariance = self._covariance_of(chosen)
        found = []
        for members in correlated_groups(
            covariance, self.parameters.bodies(), np.flatnonzero(chosen)
        ):
            size = members.shape[1]
            shapes, shape = np.unique(
                self.parameters.quantity[members], axis=0, return_inverse=True
            )
            for index, codes in enumerate(shapes):
                alike = members[shape.ravel() == index]
                kinds = [self.parameters.quantities[code].kind for code in codes]
                blocks = triangles.blocks_at(covariance, alike)
                found.append(
                    Clusters(
                        file=self.source.name,
                        components=tuple(COMPONENTS.get(kind, kind) for kind in kinds),
                        lines=self.lines[alike],
                        start=parameters.point[columns[alike]],
                        end=np.full((len(alike), 1), -1, dtype=np.int32),
                        columns=columns[alike],
                        design=np.eye(size)[None],
                        misclosure=self.values[alike] - apriori[columns[alike]],
                        covariance=self._definite(np.nan_to_num(blocks), alike),
                    )
                )
        return found

    def _covariance_of(self, chosen: Mask) -> csc_array:
        lacking = chosen & (self.variances <= 0)
        if self.covariance is None or lacking.any():
            raise InputError(
                f"{self.at(int(np.argmax(lacking)))}: weighted control needs a sigma above zero. "
                "Give one, or give the point the role fixed and leave out --datum."
            )
        return self.covariance

    def _definite(self, blocks: Floats, members: Ints) -> Floats:
        values = np.linalg.eigvalsh(blocks)
        least = values[:, 0] - 1e-13 * values[:, -1] * self.solved
        if (least <= 0).any():
            place = self.at(members[np.argmin(least), 0])
            remedy = " Leave out one of that solution's datum points." if self.solved else ""
            raise InputError(f"{place}: the control's covariance is not positive definite.{remedy}")
        return blocks


def given_from(
    points: Points, kinds: tuple[str, ...], sigma_km: float, epoch: np.datetime64, needed: bool
) -> GivenValues:
    """What a point table says of one kind of coordinate. If `needed`, it must say something.

    Positions with velocities are moved to the epoch.
    """
    kinds = LOCAL if kinds[0] in LOCAL else kinds
    values, covariance = _values(points, kinds, sigma_km)
    if kinds == POSITION and values is not None and points.velocity is not None:
        kinds, (values, covariance) = POSITION + VELOCITY, _moving(at_epoch(points, epoch))
    count, size = len(points.names), len(kinds)
    role = np.zeros(count, np.int8) if points.role is None else points.role
    if values is None:
        if needed and not (role == Role.DATUM).any():
            raise InputError(
                f"{points.source.at(max(points.lines[0] - 1, 1))}: the network determines "
                f"{COORDINATES[kinds]}, so its control needs {_COLUMNS[kinds]}."
            )
        values = np.full((count, size), np.nan)
    parameters = Parameters.at_points(points.names, kinds)
    matrix = None
    if covariance is not None:
        first = size * np.arange(count, dtype=np.int32)[:, None]
        rows, columns = (each.astype(np.int32) for each in np.tril_indices(size))
        blocks = np.nan_to_num(covariance[:, rows, columns])
        part = (first + rows).ravel(), (first + columns).ravel(), blocks.ravel()
        matrix = triangles.from_entries(count * size, [part])
    role, lines = np.repeat(role, size), np.repeat(points.lines, size)
    if points.axis_role is not None and size == 3:
        role = points.axis_role.ravel()
    elif kinds[0] in LOCAL:  # a point may be known in the plane or in height alone
        known = np.isfinite(values)
        role = np.where(
            (known | (known.sum(axis=1, keepdims=True) == 0)).ravel(), role, Role.APPROXIMATE
        )
    role = np.where(parameters.of_kind(VELOCITY) & np.isnan(values.ravel()), Role.APPROXIMATE, role)
    age = None if points.epoch is None else years_between(points.epoch, epoch)
    dates = points.epoch if points.within is None else points.within
    marks = None if points.post_seismic is None else np.where(points.post_seismic, EXCLUDED, "")
    given = GivenValues(points.source, parameters, values.ravel(), role, lines, matrix)
    return replace(given, dates=dates, age=age, epochs=points.epoch, post_seismic=marks)


def with_roles(control: GivenValues) -> Ints:
    """The roles in a control file. Without any, each value belongs to the datum."""
    if control.role.any():
        return control.role
    return np.where(np.isfinite(control.values), Role.DATUM, Role.APPROXIMATE)


def _moving(points: Points) -> tuple[Floats, Floats]:
    """Positions that have been moved beside their velocities, with (n, 6, 6) covariances."""
    assert points.position is not None and points.velocity is not None
    years = points.moved
    assert years is not None
    change = np.tile(np.eye(6), (len(years), 1, 1))
    change[:, :3, 3:] = years[:, None, None] * np.eye(3)
    covariance = np.zeros_like(change)
    for first, block in ((0, points.covariance), (3, points.velocity_covariance)):
        if block is not None:
            covariance[:, first : first + 3, first : first + 3] = np.nan_to_num(block)
    values = np.hstack([points.position, points.velocity])
    return values, change @ covariance @ change.transpose(0, 2, 1)


def _values(
    points: Points, kinds: tuple[str, ...], sigma_km: float
) -> tuple[Floats | None, Floats | None]:
    if kinds == POSITION:
        return geocentric_positions(points), points.covariance
    if kinds == LOCAL:
        return _local(points, *_values(points, HEIGHT, sigma_km))
    values, sigma = points.height, points.sigma_height
    if kinds == GEOPOTENTIAL:
        values, sigma = points.geopotential, points.sigma_geopotential
    variance = np.full(len(points.names), np.nan) if sigma is None else sigma**2
    if points.length_km is not None:
        variance = np.where(np.isnan(variance), (1e-3 * sigma_km) ** 2 * points.length_km, variance)
    return values, variance[:, None, None]


def geocentric_positions(points: Points) -> Floats | None:
    """Without a z, x and y are local, and say nothing of a geocentric position."""
    if points.position is None:
        return None
    known = np.isfinite(points.position)
    whole = np.asarray(known.all(axis=1))
    if not (partial := known.any(axis=1) & ~whole).any():
        return points.position
    names, why = points.names.filter(partial), "a geocentric position needs all of x, y and z"
    place = points.source.at(points.lines[np.argmax(partial)])
    warning = f"{place}: {why}, so those of {name_some(names)} are not used."
    notify(unused(points.source.name, f"position of {name_some(names, 1000)}", why, warning))
    return np.where(whole[:, None], points.position, np.nan) if whole.any() else None


def _local(
    points: Points, height: Floats | None, variance: Floats | None
) -> tuple[Floats | None, Floats | None]:
    """Local coordinates, with the height as z where there is no z."""
    if height is None or variance is None:
        return points.position, points.covariance
    count = len(height)
    values = np.full((count, 3), np.nan) if points.position is None else points.position.copy()
    covariance = np.zeros((count, 3, 3)) if points.covariance is None else points.covariance.copy()
    rows = np.isnan(values[:, 2])
    values[rows, 2] = height[rows]
    rows &= ~np.isnan(variance[:, 0, 0])
    covariance[rows, 2, 2] = variance[rows, 0, 0]
    return values, covariance
