"""The table of residuals and their tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import printable
from neqstack.network.measurements import HELD_FILE
from neqstack.network.names import unite_names
from neqstack.normals.memory import release_memory
from neqstack.quality.inputs import InputFit
from neqstack.quality.reliability import Statistics, Tested


def residual_table(
    tested: Sequence[Tested], fits: Sequence[InputFit], order: Sequence[str], factor: float | None
) -> pa.Table:
    """A row for each observed component, and for each component of these inputs' stations.

    Files stand in the given order, and then any others. Each file's rows go by its lines.
    `factor` is the estimated variance factor, without which tau is empty.
    """
    tested = [each for each in tested if each.clusters.file != HELD_FILE] or tested
    lists = {id(each.equations.parameters): each.equations.parameters.names for each in tested}
    names, places = unite_names([*lists.values(), *(fit.points for fit in fits)])
    place_of = dict(zip(lists, places, strict=False))
    parts = [
        _observation_rows(
            each, place_of[id(each.equations.parameters)] if len(places) > 1 else None
        )
        for each in tested
    ]
    parts += [
        _rows(fit, fit.sigma, np.array(-1), place[:, None], np.array(-1), fit.rejected[:, None])
        for fit, place in zip(fits, places[len(lists) :], strict=True)
    ]
    files = [each.clusters.file for each in tested] + [fit.name for fit in fits]
    components = [each.clusters.components for each in tested] + [fit.components for fit in fits]
    table = _table(files, components, names, parts, order)
    tau = pc.divide(table["w"], factor**0.5) if factor else pa.nulls(len(table), pa.float64())
    return table.append_column("tau", tau)


def _observation_rows(tested: Tested, place: Ints | None) -> dict[str, Any]:
    clusters = tested.clusters
    start, end = clusters.start, clusters.end
    if place is not None:
        place = np.append(place, -1)  # keeps an end of -1
        start, end = place[start], place[end]
    sigma = np.sqrt(np.einsum("mii->mi", clusters.covariance))
    if clusters.screening is None:
        return _rows(tested, sigma, clusters.lines, start, end, np.array(False))
    rejected = ~np.isnan(tested.rejected_w)
    sigma = sigma / np.sqrt(np.where(tested.factor > 0, tested.factor, 1.0))
    rows = _rows(tested, sigma, clusters.lines, start, end, rejected)
    return rows | {"w": np.where(rejected, tested.rejected_w, tested.w).ravel()}


def _rows(
    each: Statistics, sigma: Floats, lines: Ints, start: Ints, end: Ints, rejected: Mask
) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "line": lines.astype(np.int64, copy=False),
        "from": start.astype(np.int32, copy=False),
        "to": end.astype(np.int32, copy=False),
        "residual": each.residual,
        "sigma": sigma,
        "redundancy": each.redundancy,
        "w": each.w,
        "mdb": np.where(rejected, np.nan, each.mdb) if rejected.any() else each.mdb,
        "rejected": rejected,
    }
    return {name: np.broadcast_to(each, sigma.shape).ravel() for name, each in columns.items()}


def _table(
    files: Sequence[str],
    components: Sequence[tuple[str, ...]],
    names: pa.StringArray,
    parts: Sequence[dict[str, Any]],
    first_files: Sequence[str],
) -> pa.Table:
    present_files = set(files)
    file_names = [name for name in dict.fromkeys([*first_files, *files]) if name in present_files]
    kinds = list(dict.fromkeys(kind for each in components for kind in each))
    for name, own, part in zip(files, components, parts, strict=True):
        size = len(part["line"])
        part["file"] = np.full(size, file_names.index(name), dtype=np.int32)
        codes = np.array([kinds.index(kind) for kind in own], dtype=np.int32)
        part["kind"] = np.tile(codes, size // len(own))
    # This is the largest table, so each column is let go as soon as it has been copied.
    columns = parts[0]
    if len(parts) > 1:
        columns = {name: np.concatenate([x.pop(name) for x in parts]) for name in list(columns)}
    file, line = columns["file"], columns["line"]
    if ((file[1:] < file[:-1]) | (file[1:] == file[:-1]) & (line[1:] < line[:-1])).any():
        # Helmert blocks hold the rows in another order.
        order = np.argsort(file.astype(np.int64) << 40 | line.clip(0), kind="stable")
        del file, line
        release_memory()
        for name in columns:
            columns[name] = columns[name][order]

    def present(values: Any) -> pa.Array:
        absent = np.isnan(values) if values.dtype.kind == "f" else values < 0
        return pa.array(values, mask=absent if absent.any() else None)

    def encoded(name: str, dictionary: Any) -> pa.Array:
        return pa.DictionaryArray.from_arrays(present(columns[name]), dictionary, safe=False)

    numbers = ("residual", "sigma", "redundancy", "w", "mdb")
    return pa.table(
        {
            "file": encoded("file", pa.array([printable(name) for name in file_names])),
            "line": present(columns["line"]),
            "kind": encoded("kind", pa.array(kinds)),
            "from": encoded("from", names),
            "to": encoded("to", names),
            **{name: present(columns[name]) for name in numbers},
            "rejected": columns["rejected"],
        }
    )
