"""Where the inputs of a stack wait, so that memory does not grow with their number."""

import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

from neqstack.formats.hdf5.normals import read_normals, write_normals
from neqstack.normals.equations import NormalEquations
from neqstack.normals.memory import size_of

IN_MEMORY = 100 << 20  # bytes of matrices; further ones go to a temporary folder
Fetch = Callable[[], NormalEquations]


@contextmanager
def spool() -> Iterator[Callable[[NormalEquations], Fetch]]:
    """Give a function that puts a system away, and returns the function that fetches it."""
    lock, numbers, budget = threading.Lock(), count(), IN_MEMORY
    folder: tempfile.TemporaryDirectory[str] | None = None

    def put(system: NormalEquations) -> Fetch:
        nonlocal budget, folder
        with lock:
            # The stack itself will hold on to reductions and observations.
            if size_of(system.matrix) <= budget or system.reductions or system.observed:
                budget = max(budget - size_of(system.matrix), 0)
                return lambda: system
            folder = folder or tempfile.TemporaryDirectory(prefix="neqstack-")
            path, name = Path(folder.name, f"{next(numbers)}.h5"), system.name
        write_normals(system, path)
        return lambda: replace(read_normals(path), name=name)

    try:
        yield put
    finally:
        if folder is not None:
            folder.cleanup()
