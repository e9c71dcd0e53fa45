"""From the rows of a file to measurements, without those that Gama does not adjust either."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from scipy.sparse import coo_array

from neqstack.arrays import Mask
from neqstack.errors import counted, listing
from neqstack.formats.gama.groups import Groups, Row
from neqstack.geodesy.frames import Flat
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.models import involved
from neqstack.network.source import Source


def measurements_of(groups: Groups) -> Measurements | None:
    """The rows that take part. Each reason for leaving some out gives a notice."""
    if not groups.rows:
        return None
    table = _table(groups)
    table = table.take(_declared(table, groups))
    table = table.take(_oriented(table, groups))
    if not len(table):
        raise groups.document.error(
            groups.rows[0].line,
            "no observation is left to adjust. Declare each point with fix or adj, and give each "
            "set of directions two targets.",
        )
    ends = np.concatenate([table.start, table.end, table.column("back")])
    observed = np.isin(np.arange(len(table.names)), ends)
    table = table.among(table.names.filter(observed), np.cumsum(observed, dtype=np.int32) - 1)
    sets = table.column("orientation")
    numbers = np.searchsorted(np.unique(sets[sets >= 0]), sets)
    return replace(table, orientation=np.where(sets >= 0, numbers, -1))


def _table(groups: Groups) -> Measurements:
    columns = dict(zip(Row._fields, zip(*groups.rows, strict=True), strict=True))
    names = columns["start"] + columns["end"] + columns["back"]
    encoded = pa.array([name or None for name in names], pa.string()).dictionary_encode()
    start, end, back = encoded.indices.fill_null(-1).to_numpy().reshape(3, -1)
    own, other, values = map(np.concatenate, zip(*groups.entries, strict=True))
    kind, below = np.array(columns["kind"]), (own != other) & (values != 0)
    group = np.repeat(np.arange(len(groups.sizes)), groups.sizes)
    return Measurements(
        source=Source(groups.document.name),
        names=encoded.dictionary,
        kind=kind,
        start=start,
        end=end,
        value=np.array(columns["value"]),
        variance=values[own == other],
        lines=np.array(columns["line"], dtype=np.int32),
        back=back,
        orientation=np.where(kind == Kind.DIRECTION, group, -1),
        instrument=np.array(columns["instrument"]),
        target=np.array(columns["target"]),
        covariance=coo_array((values[below], (own[below], other[below])), (len(kind),) * 2),
    )


def _declared(table: Measurements, groups: Groups) -> Mask:
    """The rows that need only coordinates that are held or adjusted."""
    usable = np.vstack([groups.points.usable(table.names.to_pylist()), np.ones(3, dtype=bool)])
    ends = np.column_stack([table.start, table.end, table.column("back")])
    lacking = (involved(table, Flat())[:, None] & ~usable[ends]).any(axis=2)
    out = lacking.any(axis=1)
    if out.any():
        names = table.names.take(np.unique(ends[lacking])).to_pylist()
        groups.document.leave(
            int(table.lines[out][0]),
            counted(int(out.sum()), "observation"),
            f"no <point> has fix or adj for the coordinates needed at {listing(names)}",
        )
    return np.asarray(~out)


def _oriented(table: Measurements, groups: Groups) -> Mask:
    """A set with one target tells nothing but its own orientation."""
    sets = table.column("orientation") + 1
    targets = np.unique(np.column_stack([sets, table.end]), axis=0)[:, 0]
    out = (sets > 0) & (np.bincount(targets)[sets] < 2)
    if out.any():
        names = table.names.take(np.unique(table.start[out])).to_pylist()
        groups.document.leave(
            int(table.lines[out][0]),
            counted(int(out.sum()), "direction"),
            f"a set needs two targets. The stations: {listing(names)}",
        )
    return np.asarray(~out)
