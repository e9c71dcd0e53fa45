"""SciPy's LAPACK on whole arrays, through its addresses, since the Python wrappers hold the GIL."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas, cython_lapack

from neqstack.arrays import Floats

_OF_BLAS = ("dtrmm",)


def call(routine: str, *arguments: bytes | int | float | Floats) -> None:
    """With the Fortran routine's arguments, by value. To it, an array in C order is transposed."""
    _function(routine, len(arguments))(*map(_reference, arguments))


def status_of(routine: str, *arguments: bytes | int | float | Floats) -> int:
    """The same for a routine whose last argument is INFO, which is returned."""
    status = ctypes.c_int64(0)
    _function(routine, len(arguments) + 1)(*map(_reference, arguments), ctypes.byref(status))
    return status.value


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
