"""Pointers for kernels.

`at(base, offset)` points into a contiguous array, or beyond another pointer. Indexing a pointer
skips numba's test for negative indices, which would keep loops from vectorising. A pointer does not
keep its array alive, so the array must be an argument of the kernel, and never made within it.

`prefetch(pointer)` asks for a cache line that will soon be written. Any address is harmless.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Pointer: TypeAlias = Any


@intrinsic
def _at(_context: Any, base: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(base, types.Array):
            start = context.make_array(base)(context, builder, start).data
        return builder.gep(start, [context.cast(builder, arguments[1], offset, types.intp)])

    return types.CPointer(base.dtype)(base, offset), generate


@intrinsic
def _prefetch(_context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(arguments[0], cgutils.voidptr_t)
        for_writing, in_every_cache, as_data = (cgutils.int32_t(flag) for flag in (1, 3, 1))
        prototype = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], prototype)
        builder.call(function, [address, for_writing, in_every_cache, as_data])

    return types.void(pointer), generate


# Callers do not pass the typing context, which a type checker cannot know.
at: Any = _at
prefetch: Any = _prefetch
