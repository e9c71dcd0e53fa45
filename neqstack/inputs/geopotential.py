"""Whether levelling is adjusted in geopotential numbers, and its conversion: ΔC = ḡ·Δh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.definition import given_values
from neqstack.datum.heights import controlling, gives, gravity_at, latitude_at, vertical_control
from neqstack.errors import InputError, counted
from neqstack.geodesy.gravity import GPU, GRAVITY_AT_45, normal
from neqstack.inputs.control import Known, Network, as_control
from neqstack.network.differences import Differences
from neqstack.network.kinds import GEOPOTENTIAL, HEIGHT, POSITION
from neqstack.network.names import name_some, unite_names
from neqstack.network.points import Points
from neqstack.network.spanning import spanning_values
from neqstack.normals.equations import NormalEquations
from neqstack.normals.parameters import Parameters
from neqstack.notices import notify
from neqstack.options.jobs import WeightOptions

_METRES_PER_GPU = GPU / GRAVITY_AT_45  # roughly


def with_gravity(
    tables: list[Differences],
    known: Sequence[Known],
    points: Sequence[Points],
    options: WeightOptions,
    beside_numbers: bool = False,
) -> list[Differences]:
    """The tables with their height differences in gpu, if the options or the data ask for that.

    `beside_numbers` says that other inputs are in geopotential numbers already.
    """
    kinds = {table.coordinates for table in tables}
    asked = options.geopotential or options.normal_gravity
    if asked and POSITION in kinds:
        raise InputError("--geopotential and --normal-gravity apply to levelling, not baselines.")
    if POSITION in kinds or HEIGHT not in kinds:
        return tables
    if not (asked or beside_numbers or GEOPOTENTIAL in kinds or _data_ask(known, points)):
        return tables

    names, places = unite_names([table.links.names for table in tables])
    gravity = gravity_at(names, [*known, *points])
    lacking = np.zeros(len(names), dtype=bool)
    for table, place in zip(tables, places, strict=True):
        lacking[place] |= table.coordinates == HEIGHT
    lacking &= np.isnan(gravity)
    if lacking.any():
        where = f"{counted(int(lacking.sum()), 'point')}: {name_some(names.filter(lacking))}"
        if not options.normal_gravity:
            raise InputError(
                f"Height differences need gravity to become geopotential numbers, and it is "
                f"missing at {where}. Give gravity_mgal in a point table, or --normal-gravity."
            )
        heights = _first_pass(tables, names, places, known, points)
        gravity[lacking] = _normal_gravity(names, heights, [*known, *points], lacking)
        notify(f"Normal gravity stands in for measured gravity at {where}.")
    return [
        _converted(table, gravity[place]) if table.coordinates == HEIGHT else table
        for table, place in zip(tables, places, strict=True)
    ]


def _data_ask(known: Sequence[Known], points: Sequence[Points]) -> bool:
    """Control in geopotential numbers does, and gravity unless the control's kind is unknown."""
    control = controlling(known, points)
    measured = any(isinstance(each, Points) and gives(each.gravity) for each in (*known, *points))
    numbers = [each for each in control if _gives_numbers(each)]
    plain = [each for each in control if _gives_plain_heights(each)]
    if numbers and (measured or any(each not in plain for each in numbers)):
        return True
    if numbers:
        notify("No gravity is given, so the control's height_m was used, not its geopotential_gpu.")
    elif measured and plain:
        notify(
            "Gravity was not used, because the control does not say what kind its heights are. "
            "To adjust geopotential numbers, give it as geopotential_gpu, normal_height_m, "
            "orthometric_height_m or dynamic_height_m."
        )
    elif measured:
        notify("Gravity is given, so the network is adjusted in geopotential numbers.")
    return measured and not plain


def _gives_numbers(table: Known) -> bool:
    if isinstance(table, NormalEquations):
        return GEOPOTENTIAL in table.parameters.coordinates()
    return isinstance(table, Points) and gives(table.geopotential)


def _gives_plain_heights(table: Known) -> bool:
    if isinstance(table, NormalEquations):
        return HEIGHT in table.parameters.coordinates()
    return isinstance(table, Points) and gives(table.height) and not table.named_heights


def _converted(table: Differences, gravity: Floats) -> Differences:
    factor = (gravity[table.links.start] + gravity[table.links.end])[:, None] / (2 * GPU)
    return replace(
        table,
        coordinates=GEOPOTENTIAL,
        components=("dc",),
        values=factor * table.values,
        covariance=factor[:, None] ** 2 * table.covariance,
    )


def _first_pass(
    tables: Sequence[Differences],
    names: pa.StringArray,
    places: Sequence[Ints],
    known: Sequence[Known],
    points: Sequence[Points],
) -> Floats:
    """Heights summed along a spanning tree and tied to the control; NaN in a piece without any.

    They may be a metre off, which is only 0.3 mGal of normal gravity.
    """
    start = np.concatenate([at[each.links.start] for each, at in zip(tables, places, strict=True)])
    end = np.concatenate([at[each.links.end] for each, at in zip(tables, places, strict=True)])
    steps = [
        each.values * (1 if each.coordinates == HEIGHT else _METRES_PER_GPU) for each in tables
    ]
    heights = spanning_values(len(names), start, end, np.concatenate(steps))[:, 0]

    known, points = vertical_control(known, points, GEOPOTENTIAL)
    control = as_control([*known, *points], Network(GEOPOTENTIAL, [names]), needed=False)
    from scipy.sparse.csgraph import connected_components  # slow to load, and seldom needed

    given = given_values(Parameters.at_points(names, GEOPOTENTIAL), control)
    tied = np.isfinite(given)
    graph = coo_array((np.ones(len(start), dtype=bool), (start, end)), shape=(len(names),) * 2)
    pieces, piece = connected_components(graph, directed=False)
    total = np.bincount(piece[tied], (_METRES_PER_GPU * given - heights)[tied], pieces)
    count = np.bincount(piece[tied], minlength=pieces)
    return heights + (total / np.where(count > 0, count, np.nan))[piece]


def _normal_gravity(
    names: pa.StringArray, heights: Floats, tables: Sequence[Known], wanted: Mask
) -> Floats:
    latitude = latitude_at(names, tables)
    for values, need, remedy in (
        (latitude, "latitude", "Give their lat_deg in a point table."),
        (heights, "height", "Give control in their piece of the network."),
    ):
        if (lacking := wanted & np.isnan(values)).any():
            raise InputError(
                f"--normal-gravity needs the {need} of {name_some(names.filter(lacking))}. {remedy}"
            )
    return normal(latitude[wanted]).gravity(heights[wanted])
