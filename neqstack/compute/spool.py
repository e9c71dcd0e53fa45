"""Where the inputs of a stack wait, so that memory does not grow with their number."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from neqstack.compute.scratch import pack, scratch_folder
from neqstack.normals import triangles
from neqstack.normals.accumulate import Fetch
from neqstack.normals.equations import NormalEquations
from neqstack.normals.memory import size_of

IN_MEMORY = 100 << 20  # bytes of matrices; further ones go to a temporary folder


@contextmanager
def spool(near: str | Path | None = None) -> Iterator[Callable[[NormalEquations], Fetch]]:
    """Give a function that puts a system away, and returns the function that fetches it."""
    lock, budget = threading.Lock(), IN_MEMORY
    folder: Path | None = None

    def put(system: NormalEquations) -> Fetch:
        nonlocal budget, folder
        with lock:
            # The stack itself will hold on to reductions and observations.
            if size_of(system.matrix) <= budget or system.reductions or system.observed:
                budget = max(budget - size_of(system.matrix), 0)
                return lambda: system
            folder = folder or stack.enter_context(
                scratch_folder(Path(near or tempfile.gettempdir()))
            )
        return _on_disk(system, folder)

    with ExitStack() as stack:
        yield put


def _on_disk(system: NormalEquations, folder: Path) -> Fetch:
    """The file goes when nothing can fetch it any more. A full matrix needs no indices."""
    size, is_full = len(system.parameters), triangles.is_full(system.matrix)
    stored = pack((system.matrix.data if is_full else system.matrix, system.overlap), folder)
    rest = replace(system, matrix=triangles.chain(system.piece), overlap=None)

    def fetch() -> NormalEquations:
        matrix, overlap = stored.open()
        matrix = triangles.from_packed(matrix, size) if is_full else matrix
        return replace(rest, matrix=matrix, overlap=overlap)

    weakref.finalize(fetch, stored.discard)
    return fetch
