"""Named arrays in an HDF5 file that is versioned, checksummed and written atomically."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from neqstack.background import in_background
from neqstack.errors import InputError
from neqstack.formats.atomic import atomic_file
from neqstack.formats.hdf5.sink import Sink

FORMAT = b"neqstack normal equations"
VERSION = 1
SIGNATURE = b"\x89HDF\r\n\x1a\n"
# From HDF5 1.10 on the library checksums its own structures, so it never follows a damaged one.
_LIBRARY = ("v110", "v110")

Arrays = Mapping[str, np.ndarray[Any, Any]]


def write_arrays(arrays: Arrays, path: Path) -> None:
    """Store each array as the dataset of its name."""
    with (
        in_background(lambda: checksum(arrays)) as digest,
        atomic_file(path) as temporary,
        Sink(temporary) as sink,
        # Ctrl-C strikes only the main thread, and within the sink it would be a failed write.
        in_background(lambda: _store(arrays, digest, sink)) as stored,
    ):
        stored()
        sink.check()


def _store(arrays: Arrays, digest: Callable[[], bytes], sink: Sink) -> None:
    with h5py.File(sink, "w", libver=_LIBRARY) as file:
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["version"] = VERSION
        for name, array in arrays.items():
            file.create_dataset(name, data=array, track_times=False)
            sink.check()
        file.attrs["checksum"] = np.bytes_(digest())


def read_arrays(path: Path) -> Arrays:
    """Load all datasets, and refuse a file that is foreign, newer or damaged."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            _check_format(file, path)
            stored = bytes(file.attrs["checksum"])
            arrays = _datasets(file, path.stat().st_size)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise damaged(path, str(error).splitlines()[0]) from None
    if checksum(arrays) != stored:
        raise damaged(path, "its checksum does not match")
    return arrays


def damaged(path: Path, cause: str) -> InputError:
    """The error for a file that is not as it was written."""
    return InputError(f"{path}: the file is damaged ({cause}). Copy it again, or build it anew.")


def checksum(arrays: Arrays) -> bytes:
    """SHA-256 over the datasets in order of name: a line with name, type and shape, then bytes."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest().encode()


def _check_format(file: h5py.File, path: Path) -> None:
    mark = file.attrs.get("format")
    if (mark.encode() if isinstance(mark, str) else mark) != FORMAT:
        raise InputError(f"{path}: this HDF5 file does not hold neqstack's normal equations.")
    version = int(file.attrs["version"])
    if version > VERSION:
        raise InputError(
            f"{path}: the file has format version {version}, which is newer than this neqstack's "
            f"{VERSION}. Upgrade neqstack to read it."
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")


def _datasets(file: h5py.File, room: int) -> Arrays:
    """Only plain arrays that lie in the file itself, so a claimed size allocates nothing."""
    found: dict[str, Any] = {}
    file.visititems(found.__setitem__)  # follows no link to elsewhere
    arrays = {}
    for name, item in found.items():
        if isinstance(item, h5py.Dataset):
            room -= item.nbytes
            if room < 0 or item.external or item.is_virtual or item.dtype.kind not in "biufS":
                raise ValueError(f"{name} is not a plain array")
            arrays[name] = np.asarray(item[()], dtype=item.dtype)
    return arrays
