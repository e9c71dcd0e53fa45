"""How many Helmert blocks keep the workers busy, and the job within its memory."""

import math

from neqstack.compute.executor import Executor
from neqstack.errors import UnsolvableError
from neqstack.linalg import analyse
from neqstack.normals import memory
from neqstack.normals.equations import NormalEquations
from neqstack.options.jobs import MOST_BLOCKS

# Measured bytes that a job comes to hold on top of its normal equations and any factor.
_PER_COMPONENT = 190  # residuals, tests and their table
_PER_PARAMETER = 200  # values, datum and the table of points
_PER_ENTRY = 12  # the selected inverse
_IN_BLOCKS = 1.5  # blocks hold their share of N and of the observations a second time
_UNEVEN = 1.5  # a block's part of the whole factorisation, with its junction, against 1/blocks


def choose_blocks(normals: NormalEquations, executor: Executor) -> int:
    """The fewest that serve, because each further block adds junction points."""
    limit, workers = memory.present_limit(), executor.workers
    if not (limit or workers):
        return 1
    peak = analyse(normals.matrix, normals.parameters.nodes()).peak_bytes
    spare, least = (workers.share / 2, max(workers.slots, 2)) if workers else (math.inf, 2)
    if limit:
        memory.release_memory()
        held, results = memory.in_use(), _results(normals)
        if not workers and held + results + peak <= limit:
            return 1
        needed = held + _IN_BLOCKS * results
        if needed > limit:
            raise UnsolvableError(
                f"The job does not fit in --memory-limit {memory.size_text(limit)}. In any number "
                f"of blocks, its observations and results need about {memory.size_text(needed)}. "
                "Raise the limit, or adjust a smaller network."
            )
        # Most results are made when no factor is in memory any more.
        spare = min(spare, limit - needed + 0.75 * results)
    return min(max(least, math.ceil(_UNEVEN * peak / spare)), MOST_BLOCKS)


def _results(normals: NormalEquations) -> int:
    return int(
        _PER_COMPONENT * normals.observations
        + _PER_PARAMETER * len(normals.parameters)
        + _PER_ENTRY * normals.matrix.nnz
    )
