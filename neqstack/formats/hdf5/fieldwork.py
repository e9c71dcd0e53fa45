"""The measurements behind non-linear equations, as the datasets that docs/formats.md describes."""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array

from neqstack.formats.hdf5.datasets import Datasets, Named, label_datasets, text
from neqstack.geodesy.frames import AXES, Curved, Flat, Frame
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.models import Conventions, Ground
from neqstack.network.points import Points, Role
from neqstack.network.source import Source

_ROWS = ("kind", "start", "end", "value", "variance", "lines")
_OPTIONAL = ("back", "orientation", "instrument", "target", "constraint")
_STATIONS = ("lines", "role", "position", "axis_role", "held")
_AT_ONE_POINT = (*range(Kind.LATITUDE, Kind.SLOPE), Kind.HEIGHT, Kind.ELLIPSOIDAL_HEIGHT)


def fieldwork_datasets(fieldwork: Fieldwork, at: str) -> Named:
    """Each dataset with its path."""
    yield f"{at}names", text(fieldwork.names)
    yield f"{at}sigmas", text([fieldwork.sigmas or ""])
    yield from _ground_datasets(fieldwork.ground, at)
    for index, (table, owner) in enumerate(zip(fieldwork.tables, fieldwork.owners, strict=True)):
        here = f"{at}tables/{index}/"
        yield f"{here}file", text([table.source.name])
        yield f"{here}owner", text([owner])
        yield from _columns(table, _ROWS + _OPTIONAL, here)
        yield from label_datasets(table.labels, here)
        if table.covariance is not None:
            yield from _columns(table.covariance, ("row", "col", "data"), f"{here}covariance/")
    for index, stations in enumerate(fieldwork.stations):
        here = f"{at}stations/{index}/"
        yield f"{here}file", text([stations.source.name])
        yield f"{here}names", text(stations.names)
        yield from _columns(stations, _STATIONS, here)


def read_fieldwork(group: Datasets) -> Fieldwork | None:
    """None if the group is absent."""
    if not group.has("names"):
        return None
    names, tables = group.names("names"), list(group.numbered("tables", "file"))
    sigmas = group.texts("sigmas", 1)[0]
    group.require(tables, "tables")
    group.require(sigmas in ("", "apriori", "aposteriori"), "sigmas")
    return Fieldwork(
        [_table(each, names) for each in tables],
        _ground(group, len(names)),
        [each.texts("owner", 1)[0] for each in tables],
        [_stations(each) for each in group.numbered("stations", "file")],
        sigmas or None,
    )


def _columns(table: Any, names: tuple[str, ...], at: str) -> Named:
    for name in names:
        if (column := getattr(table, name)) is not None:
            yield at + name, column.astype(np.uint8) if column.dtype == bool else column


def _ground_datasets(ground: Ground, at: str) -> Named:
    frame, rules = ground.frame, ground.conventions
    yield from _columns(ground, ("geoid", "deflection"), at)
    yield f"{at}frame", text([frame.name])
    if isinstance(frame, Flat):
        yield f"{at}anticlockwise", np.uint8(frame.anticlockwise)
    else:
        yield f"{at}ellipsoid", text([frame.ellipsoid])
        if frame.centre is not None:
            yield f"{at}sphere", np.append(frame.centre, frame.radius)
    yield f"{at}refraction", float(rules.refraction)
    yield f"{at}formula", text([rules.formula])
    yield f"{at}radius", float(rules.radius)
    yield f"{at}parallel_heights", np.uint8(rules.parallel_heights)
    yield f"{at}reduced_to_marks", np.uint8(rules.reduced_to_marks)


def _ground(group: Datasets, count: int) -> Ground:
    rules = Conventions(
        float(group.floats("refraction")),
        group.texts("formula", 1)[0],
        float(group.floats("radius")),
        bool(group.array("parallel_heights", "iu")),
        bool(group.array("reduced_to_marks", "iu")),
    )
    group.require(rules.radius > 0, "radius")
    geoid, deflection = group.floats("geoid", count), group.floats("deflection", count, 2)
    return Ground(_frame(group), geoid, deflection, rules)


def _frame(group: Datasets) -> Frame:
    name = group.texts("frame", 1)[0]
    if name != Curved.name:
        group.require(name in AXES, "frame")
        return Flat(name, bool(group.array("anticlockwise", "iu")))
    ellipsoid = group.texts("ellipsoid", 1)[0]
    if not group.has("sphere"):
        return Curved(ellipsoid)
    sphere = group.floats("sphere", 4)
    return Curved(ellipsoid, sphere[:3], float(sphere[3]))


def _table(group: Datasets, names: pa.StringArray) -> Measurements:
    kind = group.indices("kind", 0, len(Kind), None)
    count, points = len(kind), len(names)
    columns: dict[str, Any] = {
        name: group.floats(name, count) for name in ("instrument", "target") if group.has(name)
    }
    for name, most in (("back", points), ("orientation", 2**31)):
        if group.has(name):
            columns[name] = group.indices(name, -1, most, count)
    if group.has("constraint"):
        columns["constraint"] = group.indices("constraint", 0, 2, count) > 0
    if group.has("covariance/data"):
        data = group.floats("covariance/data", None)
        places = [group.indices(f"covariance/{k}", 0, count, len(data)) for k in ("row", "col")]
        columns["covariance"] = coo_array((data, tuple(places)), (count, count))
    table = Measurements(
        Source(group.texts("file", 1)[0]),
        names,
        kind,
        group.indices("start", 0, points, count),
        group.indices("end", -1, points, count),
        group.floats("value", count),
        group.floats("variance", count),
        group.array("lines", "iu", count),
        labels=group.labels(count),
        **columns,
    )
    alone = np.isin(kind, _AT_ONE_POINT) | (kind >= Kind.X)
    group.require(count and ((table.end < 0) == alone).all(), "end")
    group.require(((table.column("back") >= 0) == (kind == Kind.ANGLE)).all(), "back")
    group.require((table.variance > 0).all(), "variance")
    return table


def _stations(group: Datasets) -> Points:
    names = group.names("names")
    count = len(names)
    columns: dict[str, Any] = {
        name: group.indices(name, least, most, count, 3)
        for name, least, most in (("axis_role", 0, len(Role)), ("held", -1, len(Kind)))
        if group.has(name)
    }
    return Points(
        Source(group.texts("file", 1)[0]),
        names,
        group.array("lines", "iu", count),
        group.indices("role", 0, len(Role), count).astype(np.int8),
        position=group.array("position", "f", count, 3).astype(float),
        **columns,
    )
