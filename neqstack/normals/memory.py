"""Whether a factorisation will fit, asked after its symbolic analysis and before it allocates."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pyarrow as pa
from scipy.sparse import csc_array

from neqstack.errors import UnsolvableError
from neqstack.normals import cgroups

_SMALL = 128 << 20  # bytes; without a limit, no smaller need is worth asking the system about
_limit: ContextVar[int | None] = ContextVar("memory_limit", default=None)


@contextmanager
def memory_limit(size: int | None) -> Iterator[None]:
    """Refuse factorisations that would take this process past so many bytes."""
    token = _limit.set(size)
    try:
        yield
    finally:
        _limit.reset(token)


def present_limit() -> int | None:
    """The limit in force."""
    return _limit.get()


def require_memory(needed: int, unknowns: int) -> None:
    """Refuse a need past the limit, or past what the machine or container has to spare."""
    limit = _limit.get()
    if limit is None and needed < _SMALL:
        return
    release_memory()
    cause = f"Solving for {unknowns:,} unknowns at once needs about {size_text(needed)}"
    one_piece = "Screening, --check-control and --datum-limit need the network in one piece."
    if limit is not None and needed > (left := limit - in_use()):
        raise UnsolvableError(
            f"{cause}, and the memory limit of {size_text(limit)} leaves "
            f"{size_text(max(left, 0))}. Raise the limit, or use more --blocks. {one_piece}"
        )
    left, place = available(), "this machine"
    if (room := cgroups.room()) is not None and room < left:
        left, place = room, "this container or batch job"
    if needed > left:
        raise UnsolvableError(
            f"{cause}, and {place} has {size_text(left)} available. Give a "
            f"--memory-limit, so that it works in blocks and keeps them on disk. {one_piece}"
        )


def release_memory() -> None:
    """Under a limit, return freed memory to the system. Allocators keep it for reuse."""
    if _limit.get() is not None:
        pa.default_memory_pool().release_unused()
        if os.name == "posix" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
            libc.malloc_trim(0)


def in_use() -> int:
    """The resident bytes of this process."""
    import psutil

    return int(psutil.Process().memory_info().rss)


def available() -> int:
    """The bytes that the machine can give without swapping."""
    import psutil

    return int(psutil.virtual_memory().available)


def size_text(size: float) -> str:
    """Bytes as 6.0 GB or 500 MB."""
    # From 999.5 MB, three digits would be written as 1e+03.
    return f"{size / 1e9:,.1f} GB" if size >= 999.5e6 else f"{size / 1e6:.3g} MB"


def size_of(matrix: csc_array) -> int:
    """The bytes of a matrix."""
    return int(matrix.data.nbytes + matrix.indices.nbytes)
