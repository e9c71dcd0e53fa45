"""What `adjust` and `stack` return."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats
from neqstack.datum.estimate import Estimate
from neqstack.datum.solve import solve
from neqstack.datum.stored import stored_datum
from neqstack.errors import InputError, listing
from neqstack.estimation.overlap import judge_overlap
from neqstack.formats.hdf5.normals import write_normals
from neqstack.linalg.parallel import thread_count, threads
from neqstack.network.names import find_names
from neqstack.normals.equations import NormalEquations
from neqstack.normals.reduce import eliminate, restored
from neqstack.normals.tree import Tree
from neqstack.notices import collect_notices, notify
from neqstack.options.jobs import SolveOptions
from neqstack.results.output import Writer, write_results

MOST_JOINT = 20_000  # coordinates in one dense covariance: 3.2 GB


class Solution:
    """Coordinates, sigmas and tests. The tables are those of the result files, unrounded."""

    def __init__(
        self,
        tables: dict[str, pa.Table],
        summary: dict[str, Any],
        normals: NormalEquations,
        estimate: Estimate,
        reported: Estimate,
        scale: float,
        files: Mapping[str, Writer],
    ) -> None:
        self.tables = tables  # by the names of their files, less the ending
        self.summary = summary  # the content of summary.json
        datum = stored_datum(estimate, scale) if estimate.corrected is None else None
        self.normals = replace(
            normals, datum=datum, name=""
        )  # without the datum, to be stacked again
        self._estimate, self._scale, self._files = reported, scale, files

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Solution: {summary['points']} points, {summary['datum']}, dof {summary['dof']}>"

    @property
    def points(self) -> pa.Table:
        """Every point with its sigmas."""
        return self.tables["points"]

    @property
    def residuals(self) -> pa.Table:
        """Each observation's residual and tests; for a stack, each input's at each station."""
        return self.tables["residuals"]

    def covariance(self, points: str | Iterable[str]) -> Floats:
        """The joint covariance of any points, scaled as the sigmas are.

        Rows run point by point in the order given, and within a point as its x, y, z.
        A station with breaks gives its last segment.
        """
        names = [points] if isinstance(points, str) else [str(name) for name in points]
        parameters = self._estimate.parameters
        wanted = pa.array(names, pa.string()).dictionary_encode()
        found = find_names(wanted.dictionary, parameters.names)[wanted.indices.to_numpy()]
        if (found < 0).any():
            unknown = [names[index] for index in np.flatnonzero(found < 0)]
            raise InputError(f"The solution has no point {listing(unknown)}.")
        columns = parameters.columns_by_point(parameters.coordinates()[0])[found].ravel()
        columns = columns[columns >= 0]
        if len(columns) > MOST_JOINT:
            raise InputError(f"A joint covariance holds at most {MOST_JOINT:,} coordinates.")
        return self._scale * self._estimate.cofactors(columns)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write all result files. If that fails, earlier results stay as they were."""
        others: dict[str, Writer] = {
            "solution.h5": partial(write_normals, self.normals),
            **self._files,
        }
        write_results(Path(folder), self.tables, self.summary, others)


def sinex_writer(
    estimate: Estimate,
    scale: float,
    epoch: np.datetime64,
    options: SolveOptions,
    comments: tuple[str, ...] = (),
) -> dict[str, Writer]:
    """What writes solution.snx."""
    from neqstack.formats.sinex import write_sinex
    from neqstack.formats.sinex.equations import sinex_from

    form, count = options.sinex_matrix, thread_count()
    try:
        published = _published(estimate, options)
        sinex = sinex_from(published, scale, epoch, form == "normals", form == "blocks")
    except InputError as error:
        if options.asks_for_sinex:
            raise
        notify(f"solution.snx is not written. {error}")
        return {}
    sinex = replace(sinex, comments=comments + sinex.comments)

    def write(path: Path) -> None:
        with threads(count):  # the job's limit, in whatever thread and however late
            write_sinex(sinex, path)

    return {"solution.snx": write}


def _published(estimate: Estimate, options: SolveOptions) -> Estimate:
    """The same solution without the unknowns that only serve the model."""
    if not estimate.parameters.auxiliary().any():
        return estimate
    whole = restored(estimate.system.tree.top)
    tree = Tree(eliminate(whole, ~whole.parameters.auxiliary()))
    with collect_notices(quiet=True):
        return judge_overlap(solve(tree, estimate.datum.on(tree.parameters)), options)[0]
