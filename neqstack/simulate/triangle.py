"""The test networks of Durand and others (2022), which docs/software-effect.md describes."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.definition import Datum
from neqstack.errors import InputError
from neqstack.geodesy.ellipsoid import local_axes, to_geocentric, to_geodetic
from neqstack.geodesy.frames import Curved, Flat, Frame
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.models import Ground, compute
from neqstack.network.points import Role
from neqstack.network.source import Source
from neqstack.normals.nonlinear import SurveyModel
from neqstack.simulate.errors import EXACT_DECIMALS, exact_errors
from neqstack.simulate.network import SimulatedNetwork, check_seed

# The paper's two series, in m. Its text gives their ends and only some of the steps.
SIDES = (30, 100, 250, 500, 1000, 2000, 5000, 10_000)
HEIGHTS = (30, 100, 250, 500, 1000, 1500, 2000, 2500)
RAISED_SIDE = 500  # of the triangles in which M is raised

SHORTEST_SIDE, LONGEST_SIDE, MOST_HEIGHT = 10, 100_000, 10_000  # m
LOCAL_FRAME = Flat("ne")  # P0's horizon, with Gama's usual axes

_P0_LAT_DEG, _P0_LON_DEG, _P0_HEIGHT = 0.9 * 51.3692, 0.9 * 6.72124, 433.65921
_NAMES = pa.array(["M", "S1", "S2"])
_M, _S1, _S2 = range(3)
_START, _END = np.array([[_S1, _S2], [_S1, _M], [_S2, _S1], [_S2, _M]], dtype=np.int32).T
# Each kind's column, its sigma's column, that sigma in mgon or mm, and the sights that have it.
_OBSERVED = {
    Kind.DIRECTION: ("direction_gon", "sigma_direction_mgon", 0.3, (0, 1, 2, 3)),
    Kind.ZENITH: ("zenith_gon", "sigma_zenith_mgon", 0.3, (1, 3)),
    Kind.SLOPE: ("slope_m", "sigma_slope_mm", 5.0, (1, 3)),
}
_KIND, _SIGHT = np.array([(kind, s) for kind, each in _OBSERVED.items() for s in each[3]]).T
_SIGMA = np.array([_OBSERVED[kind][2] for kind in _KIND])


def simulate_triangle(
    side: float, height: float, seed: int = 0, exact: bool = True, local: bool = False
) -> SimulatedNetwork:
    """Sights from the fixed S1 and S2 to M, which is raised by `height`.

    They are made on GRS80, or if `local`, between the same points under parallel verticals.
    The control holds M too, as an approximate value.
    """
    _check(side, height)
    check_seed(seed)
    random = np.random.default_rng(seed)
    positions = _positions(side, height, local).round(6) + 0.0  # no negative zero
    model = _model(positions, LOCAL_FRAME if local else Curved(), random)
    (rows,) = model.tables
    errors = _exact(model, positions, random) if exact else random.normal(0, np.sqrt(rows.variance))
    values = (rows.value + errors).round(EXACT_DECIMALS)
    values = np.where(_KIND == Kind.DIRECTION, (values % 400).round(EXACT_DECIMALS), values)

    columns = {"from": _NAMES.take(_START), "to": _NAMES.take(_END)}
    for slot, cells in enumerate((values, _SIGMA)):
        for kind, headers in _OBSERVED.items():
            column = np.full(len(_START), np.nan)
            column[_SIGHT[kind == _KIND]] = cells[kind == _KIND]
            columns[str(headers[slot])] = pa.array(column, from_pandas=True)  # NaN is empty
    x, y, z = positions.T
    truth = pa.table({"point": _NAMES, "x_m": x, "y_m": y, "z_m": z})
    control = truth.append_column("role", pa.array(["", "fixed", "fixed"]))
    return SimulatedNetwork(pa.table(columns), truth, control)


def _check(side: float, height: float) -> None:
    if not SHORTEST_SIDE <= side <= LONGEST_SIDE:
        raise InputError(f"--side must be {SHORTEST_SIDE} to {LONGEST_SIDE:,} m, not {side:g}.")
    if not abs(height) <= MOST_HEIGHT:
        raise InputError(f"--height must be within ±{MOST_HEIGHT:,} m, not {height:g}.")


def _positions(side: float, height: float, local: bool) -> Floats:
    """An equilateral triangle about P0 in its horizon, with M then raised along its own normal."""
    inradius = side / (2 * np.sqrt(3))
    in_horizon = np.array(
        [[0, 2 * inradius, 0], [side / 2, -inradius, 10], [-side / 2, -inradius, -10]]
    )
    origin = to_geocentric(_P0_LAT_DEG, _P0_LON_DEG, _P0_HEIGHT)
    axes = local_axes(_P0_LAT_DEG, _P0_LON_DEG)[0]
    positions = origin + in_horizon @ axes
    positions[_M] += height * local_axes(*to_geodetic(positions[_M])[:2])[0, 2]
    return np.asarray((positions - origin) @ axes.T @ LOCAL_FRAME.axes if local else positions)


def _model(positions: Floats, frame: Frame, random: np.random.Generator) -> SurveyModel:
    """The eight observations without errors. Each station's circle has a random orientation."""
    start, is_direction = _START[_SIGHT], _KIND == Kind.DIRECTION
    rows = Measurements(
        source=Source("simulation"),
        names=_NAMES,
        kind=_KIND,
        start=start,
        end=_END[_SIGHT],
        value=np.zeros(len(_KIND)),
        variance=(_SIGMA / 1000) ** 2,
        lines=_SIGHT,
        orientation=np.where(is_direction, start - _S1, -1),
    )
    ground = Ground(frame, np.zeros(3), np.zeros((3, 2)))
    values = compute(rows, positions, ground)[0] - is_direction * random.uniform(0, 400, 3)[start]
    return SurveyModel([replace(rows, value=values)], ground)


def _exact(model: SurveyModel, positions: Floats, random: np.random.Generator) -> Floats:
    truth = model.starting_values(positions)
    role = np.full(len(truth), Role.APPROXIMATE)
    role[model.column[[_S1, _S2]]] = Role.FIXED
    found = exact_errors(model.normals(truth, truth), Datum("fixed", role, truth), random)
    errors = np.empty(len(_KIND))
    for batch, each in zip(model.batches[0], found, strict=True):
        errors[batch.rows] = each
    return errors
