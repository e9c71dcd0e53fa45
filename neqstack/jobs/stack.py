"""Solutions and normal equations to a solution."""

import os
from typing import Any

from neqstack.engine import solve
from neqstack.jobs.overwriting import protect_from_solution
from neqstack.options.jobs import StackOptions
from neqstack.options.signature import takes
from neqstack.results.solution import Solution


@takes(StackOptions)
def stack(*inputs: Any, out: str | os.PathLike[str] | None = None, **options: Any) -> Solution:
    """Combine subnetworks and solutions: solve ΣN·x = Σb under a datum.

    Each input's stations are tested against the combination. `adjust` is the same job, but by
    default it rejects single observations and weights groups of them.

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
    >>> west = {"from": ["A", "B"], "to": ["B", "C"], "dh_m": [1.0, 2.0]}
    >>> east = {"from": ["C", "D"], "to": ["D", "A"], "dh_m": [1.0, -4.004]}
    >>> systems = neqstack.build(west, east, weights="unit", eliminate=True)
    >>> solution = neqstack.stack(systems, control={"point": ["A"], "height_m": [10.0]})
    >>> solution.points["height_m"].to_numpy().round(4).tolist()
    [10.0, 11.001, 13.002, 14.003]
    """
    protect_from_solution(out, inputs, StackOptions.of(options))
    solution = solve("stack", inputs, options, out)
    if out is not None:
        solution.write(out)
    return solution
