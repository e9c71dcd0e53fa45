"""Objects whose bulk lies in the scratch folder, so that only a small outline has to travel.

The outline is a pickle, like every message of dask, and is never stored. The file holds nothing
but the bytes of large arrays, one after another, as one .npy.
"""

import os
import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from neqstack.errors import InputError

BULK = 1 << 14  # bytes; a smaller array stays in the outline


@dataclass(frozen=True)
class Scratch:
    """An object that any process which sees the folder can open, any number of times."""

    outline: bytes = field(repr=False)
    path: Path
    sizes: tuple[int, ...]  # of the arrays in the file; without any there is no file

    def open(self) -> Any:
        """A copy of the object."""
        arrays = [np.empty(size, np.uint8) for size in self.sizes]
        if arrays:
            with _explained("read", self.path.parent), self.path.open("rb") as file:
                np.lib.format.read_magic(file)
                np.lib.format.read_array_header_1_0(file)
                if any(file.readinto(each.data) != len(each) for each in arrays):
                    raise OSError("a file is cut short")
        return pickle.loads(self.outline, buffers=[each.data for each in arrays])

    def discard(self) -> None:
        """Free the disk."""
        with suppress(OSError):
            self.path.unlink()


def pack(content: Any, folder: Path) -> Scratch:
    """Store under a new name, so that a repeated task never meets its earlier attempt."""
    bulk: list[memoryview] = []

    def stays(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < BULK:
            return True
        bulk.append(buffer.raw())
        return False

    outline = pickle.dumps(content, protocol=5, buffer_callback=stays)
    packed = Scratch(outline, folder / f"{secrets.token_hex(12)}.npy", tuple(map(len, bulk)))
    if bulk:
        header = {"descr": "|u1", "fortran_order": False, "shape": (sum(packed.sizes),)}
        with _explained("write", folder), packed.path.open("xb") as file:
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(bulk)
    return packed


@contextmanager
def scratch_folder(near: Path) -> Iterator[Path]:
    """A hidden folder in `near`, or in the closest parent that exists. It goes with the block."""
    near = Path(os.path.realpath(near))
    with _explained("write", near):
        home = next(each for each in (near, *near.parents) if each.is_dir())
        # Not mkdtemp, which would shut out workers that run as another user of the group.
        folder = home / f".neqstack-scratch-{secrets.token_hex(6)}"
        folder.mkdir(0o700 if home == Path(tempfile.gettempdir()).resolve() else 0o777)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _explained(verb: str, folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot {verb} scratch files in {folder}: {error.strerror or error}. Make room "
            "there, or name another folder with --scratch."
        ) from error
