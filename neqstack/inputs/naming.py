"""`--rename` and `--exclude` on tables and surveys: an excluded station's observations go."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Ints, Mask
from neqstack.errors import InputError
from neqstack.estimation.outline import dates_in
from neqstack.formats.content import load
from neqstack.formats.tables.read import read_renames
from neqstack.geodesy.epochs import UNKNOWN
from neqstack.inputs.option_files import point_list
from neqstack.inputs.reading import Input, name_of, table_options
from neqstack.network.links import Links
from neqstack.network.measurements import Measurements
from neqstack.network.names import NO_NAMES, name_some
from neqstack.network.naming import Naming, Renamer, Span
from neqstack.network.points import Points
from neqstack.network.survey import Pending, Survey
from neqstack.notices import notify, unused
from neqstack.options.jobs import ObservationOptions
from neqstack.record import Job

Matched = set[str | int]  # excluded names, and rows of `Renames`
_UNDATED = UNKNOWN, UNKNOWN


def read_naming(options: ObservationOptions, job: Job) -> Naming:
    """The names of `--exclude`, and the table of `--rename`."""
    excluded, renames = point_list(options.exclude, options), None
    if (source := options.rename) is not None:
        source = load(source) if isinstance(source, str | os.PathLike) else source
        renames = read_renames(source, table_options(options))
        for notice in (*renames.source.notices, *renames.source.unused):
            notify(notice)
        job.inputs.append({"file": renames.source.name, "sha256": renames.source.sha256})
    return Naming(NO_NAMES if excluded is None else excluded, renames)


def named_tables(found: Sequence[Input], naming: Naming, matched: Matched) -> list[Input]:
    """The inputs under their new names, less those of which nothing is left."""
    named = (_named(each, naming, matched) if naming else each for each in found)
    pairs = list(zip(found, named, strict=True))
    for each, new in pairs:
        if new is None:
            note_emptied(name_of(each))
    return [new for _, new in pairs if new is not None]


def note_emptied(file: str) -> None:
    why = "--exclude leaves nothing of it"
    notify(unused(file, "all data", why, f"{file} is not used: {why}."))


def require_some(left: Sequence[Any], naming: Naming) -> None:
    if naming and not left:
        raise InputError("--exclude leaves nothing of the inputs.")


def _named(found: Input, naming: Naming, matched: Matched) -> Input | None:
    if isinstance(found, Points):
        return named_points(found, naming, matched, [found.source.name])[0]
    if isinstance(found, Survey):
        return _named_survey(found, naming, matched)
    if not isinstance(found, Links):
        return found
    renamer = Renamer(naming, found.names, matched)
    if not renamer.may_act:
        return found
    ends = np.column_stack([found.start, found.end])
    ends, keep = named_rows(
        renamer, ends, [found.source.name], found.lines, span_of_rows(found.labels)
    )
    used, ends = np.unique(np.append(ends[keep], -1), return_inverse=True)  # a series has no end
    used, (start, end) = used[1:], (ends[:-1] - 1).reshape(-1, 2).T.astype(np.int32, order="C")
    labels = {name: each.filter(keep) for name, each in found.labels.items()}
    columns: dict[str, Any] = _rows(found, keep) | {"start": start, "end": end, "labels": labels}
    return replace(found, names=renamer.names.take(used), **columns) if keep.any() else None


def named_rows(
    renamer: Renamer, ends: Ints, files: Sequence[str], lines: Ints, span: Span
) -> tuple[Ints, Mask]:
    """The (m, k) points of some observations as they are now, and which observations stay."""
    new = renamer.renamed(ends, files, span)
    keep = ~renamer.excluded(new).any(axis=1)
    joined = (new[:, :, None] == new[:, None]) & (ends[:, :, None] != ends[:, None])
    if (bad := keep & joined.any(axis=(1, 2))).any():
        row = int(np.argmax(bad))
        name = renamer.names[new[row, np.argmax(joined[row].any(axis=1))]].as_py()
        raise InputError(
            f"{files[0]}, line {lines[row]}: after --rename, this observation ties {name} to "
            "itself. Remove it, or keep the two names."
        )
    return new, np.asarray(keep)


def span_of_rows(labels: Mapping[str, pa.Array], whole: Span = _UNDATED) -> Span:
    """The dates of m observations as (m, 1), or else the span of their whole input."""
    return (dates_in(labels)[:, None],) * 2 if "date" in labels else whole


def named_measurements(
    rows: Measurements, renamer: Renamer, files: Sequence[str], whole: Span = _UNDATED
) -> tuple[Measurements, Mask]:
    """On all of the renamer's names, and which rows stay."""
    ends = np.column_stack([rows.start, rows.end, rows.column("back")])
    ends, keep = named_rows(
        renamer, ends, [rows.source.name, *files], rows.lines, span_of_rows(rows.labels, whole)
    )
    start, end, back = ends.T
    rows = replace(rows, names=renamer.names, start=start, end=end, back=back).take(keep)
    if (sets := rows.orientation) is not None:  # a set has one station
        sets = np.where(sets < 0, -1, sets.astype(np.int64) << 32 | rows.start)
        sets = np.unique(np.append(sets, -1), return_inverse=True)[1][:-1] - 1
        rows = replace(rows, orientation=sets)
    return rows, keep


def named_points(
    table: Points, naming: Naming, matched: Matched, files: Sequence[str]
) -> tuple[Points | None, Mask]:
    """And which rows stay. Of two that now have one name, that which had it before does."""
    renamer, own = Renamer(naming, table.names, matched), np.arange(len(table.names))
    new = renamer.renamed(own, files, None)
    order = np.argsort(new != own, kind="stable")
    is_first = np.isin(own, order[np.unique(new[order], return_index=True)[1]])
    stays = ~renamer.excluded(new)
    if (twice := stays & ~is_first).any():
        file, what = table.source.name, f"the rows of {name_some(table.names.filter(twice))}"
        why = "the new name has a row already"
        notify(unused(file, what, why, f"{file}: {what} are not used: {why}."))
    keep = stays & is_first
    heights = {kind: (a[keep], b[keep]) for kind, (a, b) in table.named_heights.items()}
    columns: dict[str, Any] = _rows(table, keep) | {"named_heights": heights}
    table = replace(table, names=renamer.names.take(new[keep]), **columns)
    return table if keep.any() else None, keep


def _named_survey(survey: Survey, naming: Naming, matched: Matched) -> Survey | None:
    points, rows, pending = survey.points, survey.measurements, survey.pending or Pending()
    if points:
        points, keep = named_points(points, naming, matched, [survey.source.name])
        if pending.stations_above_geoid is not None:
            pending = replace(pending, stations_above_geoid=pending.stations_above_geoid[keep])
    if rows and (renamer := Renamer(naming, rows.names, matched)).may_act:
        rows, keep = named_measurements(rows, renamer, [])
        used = np.isin(np.arange(len(rows.names)), [rows.start, rows.end, rows.column("back")])
        rows = rows.among(rows.names.filter(used), np.cumsum(used) - 1) if keep.any() else None
        for name in ("vectors_above_geoid", "scalars"):
            if (values := getattr(pending, name)) is not None:
                pending = replace(pending, **{name: values[keep[::3][: len(values)]]})
    if not (points or rows):
        return None
    return replace(survey, points=points, measurements=rows, pending=survey.pending and pending)


def _rows(table: Links | Points, keep: Mask) -> dict[str, Any]:
    return {name: each[keep] for name, each in vars(table).items() if isinstance(each, np.ndarray)}
