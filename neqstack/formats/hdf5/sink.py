"""A file on which HDF5 never sees a write fail.

The library cannot close a file after a failed write, and then crashes the process. So the first
error is kept from it, later writes are dropped, and the caller raises the error itself.
"""

import io
from pathlib import Path
from typing import Any


class Sink(io.FileIO):
    """To be given to `h5py.File`. Arrays go from their own memory to the disk, with no copy."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        """Write all of `data`, of which the system may take only a part at a time."""
        left = whole = memoryview(data).cast("B")
        try:
            while left and self._failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            # Its traceback would hold on to memory that HDF5 is about to free.
            self._failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        """Set the length, which may also need room."""
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def check(self) -> None:
        """Raise the error that was kept, if any."""
        if self._failure is not None:
            raise self._failure
