"""What the map of a solution shows: all of a small network, and a sample of a large one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.estimate import Estimate
from neqstack.geodesy.ellipsoid import on_earth, to_geodetic
from neqstack.geodesy.frames import plane_axes
from neqstack.network.kinds import LOCAL
from neqstack.network.names import among, find_names, unite_names
from neqstack.network.points import Points
from neqstack.normals.tree import Tree
from neqstack.results.report.figure import sample
from neqstack.results.report.maps import Sketch
from neqstack.results.report.schematic import schematic
from neqstack.results.report.tables import input_names

_MOST_POINTS, _MOST_LINKS, _MOST_CONTROL, _MOST_JUNCTIONS = 3000, 6000, 200, 400
_MOST_TRACED = 60_000  # rows of residuals, up to which links are drawn or give a schematic


@dataclass(frozen=True, eq=False)
class _Chosen:
    """The points that are drawn."""

    points: Ints  # ascending, among the solution's parameters
    names: pa.StringArray

    def rows_in(self, names: Any) -> Ints:
        """Where they stand in a table, or -1. Of a station's segments the last one counts."""
        own = pc.index_in(names, value_set=self.names).fill_null(-1).to_numpy()
        rows, found = np.full(len(self.points), -1), np.flatnonzero(own >= 0)
        rows[own[found]] = found
        return rows


def sketch_of(
    estimate: Estimate,
    points: pa.Table,
    tested: pa.Table,
    suspects: Ints,
    weakest: Sequence[str],
    given: Sequence[Any],
) -> tuple[Sketch | None, pa.Table]:
    """The sketch, and the rows of `points` for it. Tables in `given` may say where points lie."""
    parameters, names = estimate.parameters, estimate.parameters.names
    described = [each for each in given if isinstance(each, Points) and _has_places(each)]
    located = bool(described) or "ellipse_major_m" in points.column_names
    traced = len(tested) <= _MOST_TRACED
    if not (located or traced):
        return None, points

    flagged = _ends(tested.take(suspects), names)
    links = _ends(tested, names) if traced else np.zeros((0, 2), np.int64)
    keys = np.unique(np.sort(links[links[:, 0] != links[:, 1]], axis=1) @ [len(names), 1])
    links = np.column_stack(np.divmod(keys, len(names)))
    control = np.zeros(len(names), dtype=bool)
    if estimate.datum.name != "free" or estimate.datum.table is not None:
        control[parameters.point[estimate.datum.role > 0]] = True
    block, blocks = _blocks(estimate.system.tree)

    wanted = [sample(len(names), _MOST_POINTS), flagged.ravel(), _some(control, _MOST_CONTROL)]
    wanted += [_some(block < 0, _MOST_JUNCTIONS), np.flatnonzero(among(names, weakest))]
    if len(links) > _MOST_LINKS:
        drawn = links[:0]
    else:
        drawn = links
        wanted.append(links.ravel())
    kept = np.unique(np.concatenate(wanted))
    chosen = _Chosen(kept, names.take(kept))
    rows = chosen.rows_in(points["point"])
    mapped = points.take(pa.array(rows, mask=rows < 0))

    places, frame = _places(estimate, mapped, chosen, described)
    if not np.isfinite(places).all(axis=1).any():
        layout = schematic(len(names), links)
        if layout is None:
            return None, points
        places, frame = layout[kept], "schematic"
    group, groups, shared = (block[kept], blocks, "Junction") if blocks else _inputs(tested, chosen)
    sketch = Sketch(
        chosen.names.to_pylist(),
        places,
        frame,
        int(len(names) - (rows < 0).sum()),
        control[kept],
        group,
        groups,
        shared,
        np.searchsorted(kept, drawn),
        np.searchsorted(kept, flagged),
    )
    return sketch, mapped


def _has_places(table: Points) -> bool:
    return table.longitude is not None or table.position is not None


def _some(chosen: Mask, most: int) -> Ints:
    rows = np.flatnonzero(chosen)
    return np.asarray(rows[sample(len(rows), most)])


def _ends(residuals: pa.Table, names: pa.StringArray) -> Ints:
    """The two points of each row, or its one point twice."""
    if not len(residuals):
        return np.zeros((0, 2), np.int64)
    start, end = (residuals[side].cast(pa.string()).combine_chunks() for side in ("from", "to"))
    own, places = unite_names([start.fill_null(""), pc.coalesce(end, start).fill_null("")])
    ends = find_names(own, names)[np.column_stack(places)].astype(np.int64)
    return np.asarray(ends[(ends >= 0).all(axis=1)])


def _blocks(tree: Tree) -> tuple[Ints, list[str]]:
    """Each point's block at the lowest level, or -1 at a junction."""
    leaves = [each for each in tree.blocks if not each.system.reductions]
    block = np.full(len(tree.parameters.names), -1 if leaves else 0, dtype=np.int32)
    for number, each in enumerate(leaves):
        block[tree.parameters.point[each.columns[~each.keep]]] = number
    return block, [f"Block {number + 1}" for number in range(len(leaves))]


def _inputs(tested: pa.Table, chosen: _Chosen) -> tuple[Ints, list[str], str]:
    """The one file that observes each point, or -1 where several do."""
    plain = np.zeros(len(chosen.points), dtype=np.int32), ["Point"], ""
    column = tested["file"].combine_chunks()
    if len(column.dictionary) < 2:
        return plain
    file, ends = column.indices.to_numpy(), [tested[x].combine_chunks() for x in ("from", "to")]
    own = np.append(find_names(ends[0].dictionary, chosen.names), -1)
    start, end = (each.indices.fill_null(-1).to_numpy() for each in ends)
    if (end >= 0).any():  # weighted control is no subnetwork
        start = np.where(end >= 0, start, -1)
    first, last = np.full(len(chosen.points), len(file)), np.full(len(chosen.points), -1)
    for point in (own[start], own[end]):
        rows = np.flatnonzero(point >= 0)
        np.minimum.at(first, point[rows], file[rows])
        np.maximum.at(last, point[rows], file[rows])
    group = np.where(first == last, last, -1)
    used = np.unique(group[group >= 0])
    if len(used) < 2:
        return plain
    labels = input_names(column.dictionary.take(used).to_pylist())
    return np.where(group < 0, -1, np.searchsorted(used, group)), labels, "In several inputs"


def _places(
    estimate: Estimate, mapped: pa.Table, chosen: _Chosen, tables: Sequence[Points]
) -> tuple[Floats, Any]:
    """From the solution if it has positions, or else from the first table that gives them."""

    def columns(*names: str) -> Floats:
        return np.column_stack([mapped[name].to_numpy() for name in names])

    if "lon_deg" in mapped.column_names and "x_m" in mapped.column_names:
        return columns("lon_deg", "lat_deg"), "geographic"
    linearisation = estimate.system.top.linearisation
    if linearisation and estimate.parameters.coordinates()[0][0] in LOCAL:
        return columns("x_m", "y_m") @ plane_axes(linearisation.frame)[:2, :2].T, "local"
    places = np.full((len(chosen.points), 2), np.nan)
    for table in tables:
        rows = chosen.rows_in(table.names)
        new = (rows >= 0) & np.isnan(places).any(axis=1)
        rows = rows[new]
        if table.longitude is not None and table.latitude is not None:
            places[new] = np.column_stack([table.longitude[rows], table.latitude[rows]])
        elif table.position is not None:
            position = table.position[rows]
            position = np.where(on_earth(position)[:, None], position, np.nan)
            places[new] = np.column_stack(to_geodetic(position)[1::-1])
    # A few placed points, such as the control alone, make no map of the network.
    if np.isfinite(places).all(axis=1).mean() < 0.5:
        places[:] = np.nan
    return places, "geographic"
