"""Observations to a solution."""

import os
from typing import Any

from neqstack.engine import solve
from neqstack.jobs.overwriting import protect_from_solution
from neqstack.options.jobs import SolveOptions
from neqstack.options.signature import takes
from neqstack.results.solution import Solution


@takes(SolveOptions)
def adjust(*inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any) -> Solution:
    """Adjust a network by least squares: minimise vᵀP·v under a datum.

    Every point gets its sigma, and every observation Baarda's test. `stack` is the same job, but
    by default it rejects whole stations and weights whole inputs.

    Parameters
    ----------
    *inputs : paths, tables in memory, results of other jobs, or lists of them
        Tables of observations, files of GNU Gama or DynAdjust, SINEX, and normal equations, in any
        mix. Point tables give approximate values.
    out : path, optional
        The folder for the result files. Without it nothing is written.

    Returns
    -------
    Solution
        Coordinates and sigmas in m, residuals with their tests, and the summary.

    Examples
    --------
    >>> import neqstack
    >>> loop = {"from": ["A", "B", "C"], "to": ["B", "C", "A"], "dh_m": [1.0, 2.0, -3.003]}
    >>> control = {"point": ["A"], "height_m": [10.0]}
    >>> solution = neqstack.adjust(loop, control=control, weights="unit")
    >>> solution.points["height_m"].to_numpy().round(4).tolist()
    [10.0, 11.001, 13.002]
    """
    protect_from_solution(out, inputs, SolveOptions.of(options))
    solution = solve("adjust", inputs, options, out)
    if out is not None:
        solution.write(out)
    return solution
