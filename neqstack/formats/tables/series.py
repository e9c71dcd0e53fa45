"""Tables of points that have a column of dates, and sigmas: series of positions."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Ints
from neqstack.errors import InputError
from neqstack.formats.tables.grid import as_mask
from neqstack.formats.tables.headers import MJD, Field
from neqstack.formats.tables.table import SMALLEST_SIGMA, Table
from neqstack.network.points import Points
from neqstack.network.series import DatedPoints, Series

SERIES_FIELDS = (Field("date", loose=MJD, tells_kind=False), Field("group", tells_kind=False))
OBSERVED = "observed"  # as a role
_OF_A_POSITION = {"position", "covariance", "latitude", "longitude", "epoch"}


def is_series(table: Table, index: Ints, values: dict[str, Any]) -> bool:
    """Whether it can be nothing else: its role says so, or it has a station in several places."""
    if table.as_control or "position" not in values:
        return False
    if table.has("role") and (observed := _observed(table)).any():
        table.refuse_cells("role", ~observed, "but other rows are observed. Split the table.")
        return True
    if not table.has("date") or table.has("segment", "vx") or index.max() + 1 == len(index):
        return False
    first = np.empty(index.max() + 1, dtype=np.int64)
    first[index[::-1]] = np.arange(len(index))[::-1]
    columns = (values[name] for name in ("position", "covariance") if name in values)
    if all(np.array_equal(each, each[first[index]], equal_nan=True) for each in columns):
        return False
    return not table.has("role") or table.text("role").null_count == len(index)


def _observed(table: Table) -> np.ndarray:
    return as_mask(pc.equal(pc.utf8_lower(table.text("role")), OBSERVED))


def read_series(
    table: Table, stations: tuple[pa.StringArray, Ints], values: dict[str, Any]
) -> Series:
    columns = _checked(table, values)
    labels = {"group": table.text("group")} if table.has("group") else {}
    return Series.of(table.source(), stations, table.lines, *columns, **labels)


def points_or_series(
    table: Table, stations: tuple[pa.StringArray, Ints], rows: Ints, **values: Any
) -> Points:
    """The `rows` of a table of points, which has these `values` in all of its rows."""
    own = {name: column[rows] for name, column in values.items()}
    try:
        columns = _checked(table, values)
    except InputError as error:
        table.pass_over("date")
        return DatedPoints(table.source(), stations[0], table.lines[rows], **own, series=str(error))
    source = table.source()
    series = Series.of(source, stations, table.lines, *columns)
    return DatedPoints(source, stations[0], table.lines[rows], **own, series=series)


def may_be_series(table: Table, values: dict[str, Any]) -> bool:
    """Whether it holds dated positions with sigmas, and nothing that only points have."""
    plain = "covariance" in values and values.keys() <= _OF_A_POSITION
    return plain and table.has("date") and not table.as_control


def _checked(table: Table, values: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Dates, positions and covariances, of which an observation may lack none."""
    from neqstack.geodesy.ellipsoid import on_earth

    for has, what, example in (
        (table.has("date"), "a date", "date"),
        ("covariance" in values, "sigmas or covariances", "sigma_x_mm"),
    ):
        if not has:
            raise table.header_error(
                f"a series of positions needs {what}. Add {example}, or name it with "
                f"--columns theirs={example}."
            )
    dates, position, covariance = table.epochs("date"), values["position"], values["covariance"]
    table.refuse_cells("date", np.isnat(dates), "but a series needs the date of each position.")
    table.refuse(
        ~on_earth(position),
        lambda _: "a series needs a geocentric position near the Earth's surface in each row.",
    )
    table.refuse(
        ~(np.einsum("nii->ni", covariance) >= SMALLEST_SIGMA**2 / 2).all(axis=1),
        lambda _: "a series needs positive sigmas in each row. Fill them in, or remove the row.",
    )
    return dates, position, covariance
