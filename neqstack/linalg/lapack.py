"""SciPy's LAPACK on whole arrays, through its addresses, since the Python wrappers hold the GIL."""

import ctypes
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas, cython_lapack

from neqstack.arrays import Floats
from neqstack.linalg.parallel import blas_threads, thread_count

_OF_BLAS = ("dtrmm",)
_WIDEST = 10_700  # columns of 384 numbers in 32 MiB


def call(routine: str, *arguments: bytes | int | float | Floats) -> None:
    """With the Fortran routine's arguments, by value. To it, an array in C order is transposed."""
    _function(routine, len(arguments))(*map(_reference, arguments))


def status_of(routine: str, *arguments: bytes | int | float | Floats) -> int:
    """The same for a routine whose last argument is INFO, which is returned."""
    status = ctypes.c_int64(0)
    _function(routine, len(arguments) + 1)(*map(_reference, arguments), ctypes.byref(status))
    return status.value


def safe_threads(order: int) -> AbstractContextManager[None]:
    """BLAS's threads for a symmetric update of this order, as within a factorisation.

    OpenBLAS packs up to order/√threads columns into a thread's buffer without checking that they
    fit, and crashes from about 22,000 on two threads. Its serial code works in blocks.
    """
    count = thread_count()
    return blas_threads(count if order <= _WIDEST * count**0.5 else 1)


@cache
def _function(routine: str, count: int) -> Any:
    library = cython_blas if routine in _OF_BLAS else cython_lapack
    address = get_cython_function_address(library.__name__, routine)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _reference(argument: bytes | int | float | Floats) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous and argument.dtype == np.float64
        return argument.ctypes.data
    if isinstance(argument, bytes):
        return argument
    if isinstance(argument, float):
        return ctypes.byref(ctypes.c_double(argument))
    # Little-endian, a small 64-bit integer serves a LAPACK of either integer width.
    return ctypes.byref(ctypes.c_int64(argument))
