"""SciPy's BLAS and LAPACK, callable from cached kernels.

A kernel that holds a function's address cannot be cached, so each routine is linked by a name that
is registered at import. Arguments are those of the Fortran routine, given by value; matrices are
pointers, in column-major order.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg import cython_blas, cython_lapack

LOWER, LEFT, RIGHT, PLAIN, TRANSPOSED, NON_UNIT = b"LLRNTN"


def _integer_bits() -> int:
    """The width of BLAS's integers, from how much of a 64-bit one LAPACK's version overwrites."""
    version = [ctypes.c_int64(-1) for _ in range(3)]
    address = get_cython_function_address(cython_lapack.__name__, "ilaver")
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(address)(*map(ctypes.byref, version))
    return 64 if 0 <= version[0].value < 2**31 else 32


_BITS = _integer_bits()
_SCALARS = {"c": types.uint8, "i": types.Integer.from_bitwidth(_BITS), "d": types.float64}


def _routine(module: Any, name: str, kinds: str) -> Any:
    """Bind a routine whose arguments are (c)haracters, (i)ntegers, (d)oubles and (p)ointers."""
    symbol = f"neqstack_{name}_{_BITS}"
    binding.add_symbol(symbol, get_cython_function_address(module.__name__, name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = cgutils.unpack_tuple(builder, arguments[0])
        references = []
        for kind, given, value in zip(kinds, signature.args[0], values, strict=True):
            if kind != "p":
                value = context.cast(builder, value, given, _SCALARS[kind])
                value = cgutils.alloca_once_value(builder, value)
            references.append(value)
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in references])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), references)

    def routine(_context: Any, *arguments: Any) -> Any:
        return types.void(types.StarArgTuple.from_types(arguments)), generate

    routine.__name__ = name
    return intrinsic(routine)


gemm = _routine(cython_blas, "dgemm", "cciiidpipidpi")
symm = _routine(cython_blas, "dsymm", "cciidpipidpi")
syrk = _routine(cython_blas, "dsyrk", "cciidpidpi")
trmm = _routine(cython_blas, "dtrmm", "cccciidpipi")
trsm = _routine(cython_blas, "dtrsm", "cccciidpipi")
trtri = _routine(cython_lapack, "dtrtri", "ccipii")
lauum = _routine(cython_lapack, "dlauum", "cipii")
