"""Observations that would count twice by way of an earlier result."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.errors import counted, listing
from neqstack.estimation.observed import Observed
from neqstack.estimation.outline import Outline, dates_in
from neqstack.estimation.subnetwork import Subnetwork
from neqstack.formats.sinex.content import Sinex
from neqstack.inputs.control import Known
from neqstack.inputs.reading import name_of, summary_beside
from neqstack.network.fieldwork import Fieldwork
from neqstack.network.measurements import Kind
from neqstack.network.names import find_names, shared_names
from neqstack.normals.equations import NormalEquations
from neqstack.normals.observed import ObservationEquations
from neqstack.notices import notify
from neqstack.options.jobs import SolveOptions

_SAME = 2e-8  # m or gon: what survives the way through a misclosure on geocentric values
_DIFFERENCES = (Kind.DH, Kind.DX, Kind.DY, Kind.DZ)
_KEYS = ("start", "end", "kind", "date")


def note_own_control(
    known: Sequence[Known], outlines: Sequence[Outline], options: SolveOptions
) -> None:
    """Weighted control brings the weight of the observations from which it was made."""
    if not (options.datum == "weighted" or (options.check_control and options.datum is None)):
        return
    ours = {
        digest: each.name
        for each in outlines
        for origin in each.origins
        for digest in (origin.sha256, origin.fingerprint)
        if digest
    }
    for table in known:
        made_from = _made_from(table)
        met = [ours[min(both)] for each in made_from if (both := each & ours.keys())]
        if not met:
            continue
        names = listing(list(dict.fromkeys(met)), 3)
        notify(
            f"{name_of(table)} was made from observations in {names}. As weighted control it "
            "counts them double, so the sigmas are too small. Use --datum minimal, or independent "
            "control."
        )


def _made_from(table: Known) -> list[set[str]]:
    """The digests of each input behind some control."""
    if isinstance(table, Sinex):
        from neqstack.formats.sinex.equations.origins import origins_of

        origins = origins_of(table)
    elif isinstance(table, NormalEquations):
        origins = table.origins
    else:
        inputs = summary_beside(Path(table.source.name)).get("inputs", [])
        return [{each.get("sha256", "")} for each in inputs]
    return [{each.sha256, each.fingerprint} for each in origins]


def note_repeated_rows(subnetworks: Sequence[Subnetwork], weighted: Sequence[Known]) -> None:
    """Name the observations that two inputs share, or an input and `weighted` control.

    Rows are the same in their points, date and value, and in their sigma unless most of a file
    is repeated. Tables of differences have been compared with each other as they were read.
    """
    stored = [each for each in weighted if isinstance(each, NormalEquations)]
    holders = [each for each in subnetworks if isinstance(each, Observed)]
    plain = all(each.outline.is_table and not each.fieldwork for each in holders)
    if len(holders) + len(stored) < 2 or (plain and not stored):
        return
    shared = shared_names([*(s.outline.points for s in holders), *(s.points for s in stored)])
    held = [
        (s.name, s.outline.is_table, [leaf.equations for leaf in s.leaves], s.fieldwork)
        for s in holders
    ]
    for each in stored:
        equations = [e for part in each.nested() for e in part.observed]
        held.append((each.name, False, equations, [e.fieldwork for e in equations if e.fieldwork]))
    files: dict[tuple[int, str], int] = {}
    sizes, parts = np.zeros(0), []
    for owner, (_, _, equations, fieldwork) in enumerate(held):
        for file, size, rows in _rows(equations, fieldwork, shared):
            number = files.setdefault((owner, file), len(files))
            sizes = np.pad(sizes, (0, len(files) - len(sizes)))
            sizes[number] += size
            parts.append(rows | {"file": np.full(len(rows["value"]), number)})
    if not parts:
        return
    rows = {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}
    order = np.lexsort([rows[key] for key in ("value", *_KEYS)])
    rows = {key: each[order] for key, each in rows.items()}
    labels = list(files)
    owners = np.array([owner for owner, _ in labels])[rows["file"]]
    is_table = np.array([each[1] for each in held])[owners]
    twin = (np.diff(rows["value"]) <= _SAME) & (np.diff(owners) != 0)
    twin &= np.all([np.diff(rows[key]) == 0 for key in _KEYS], axis=0)
    twin &= ~(is_table[1:] & is_table[:-1] & np.isin(rows["kind"][1:], _DIFFERENCES))
    pairs = np.flatnonzero(twin)[:, None] + [0, 1]
    pairs = np.take_along_axis(pairs, np.argsort(rows["file"][pairs], axis=1), axis=1)
    for one, other in np.unique(rows["file"][pairs], axis=0):
        own = pairs[(rows["file"][pairs] == [one, other]).all(axis=1)]
        if len(own) < 3 or 2 * len(own) <= min(sizes[one], sizes[other]):
            variance = rows["variance"][own]
            own = own[np.isclose(variance[:, 0], variance[:, 1], rtol=1e-9, atol=0)]
        if len(lines := np.unique(rows["line"][own[:, 1]])):
            first, second = (
                file if file == held[owner][0] else f"{file} (in {held[owner][0]})"
                for owner, file in (labels[one], labels[other])
            )
            notify(
                f"Found {counted(len(lines), 'duplicate row')}: {first} also holds what "
                f"{second} has in line {listing(lines.tolist())}. Each counts as an observation "
                "of its own, so the sigmas are too small if they are copies."
            )


def _rows(
    equations: Sequence[ObservationEquations], fieldwork: Sequence[Fieldwork], names: pa.StringArray
) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Each file, its number of components, and those that lie between these points."""
    surveyed = [table for each in fieldwork for table in each.tables]
    for table in surveyed:
        if table.is_observed:
            place = np.append(find_names(table.names, names), -1)
            rows = np.flatnonzero((place[table.start] >= 0) & (place[table.end] >= 0))
            ends = place[table.start[rows]], place[table.end[rows]]
            values = table.kind[rows], table.value[rows], table.variance[rows], table.lines[rows]
            yield table.source.name, len(table), _keyed(*ends, *values, _dates(table.labels, rows))
    files = {table.source.name for table in surveyed}
    for each in equations:
        place = np.append(find_names(each.parameters.names, names), -1)
        for whole in (c for c in each.clusters if c.file not in files):
            chosen = (place[whole.start[:, 0]] >= 0) & (place[whole.end[:, 0]] >= 0)
            if not chosen.any():
                continue
            part, dates = whole.take(chosen), _dates(whole.labels, np.flatnonzero(chosen))
            ends = place[part.start[:, 0]], place[part.end[:, 0]]
            observed = part.misclosure + part.apply(each.apriori)
            for index, name in enumerate(part.components):
                kind = np.full(len(part), Kind.__members__.get(name.upper(), Kind.DH))
                read = kind, observed[:, index], part.covariance[:, index, index]
                yield part.file, len(whole), _keyed(*ends, *read, part.lines[:, 0], dates)


def _keyed(*columns: Ints | Floats) -> dict[str, Any]:
    keys = ("start", "end", "kind", "value", "variance", "line", "date")
    return dict(zip(keys, columns, strict=True))


def _dates(labels: Any, rows: Ints) -> Ints:
    if "date" not in labels:
        return np.zeros(len(rows), np.int64)
    dates = dates_in({"date": pc.take(labels["date"], rows)})
    return np.where(np.isnat(dates), 0, dates.astype(np.int64))
