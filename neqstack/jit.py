"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.errors import NumbaError
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: Any = {"nogil": True, "error_model": "numpy"}
_NEWS = logging.INFO + 5  # always shown, but no warning about the job
_cached: dict[Any, bool] = {}  # for each kernel, whether its code outlives the process


def kernel(function: Function) -> Function:
    """Compile on first use, free of the GIL, and cache the result where a folder is writable.

    Arguments go by position. The cache does not see an edit to a callee in another file, so keep
    callees beside callers.
    """
    compiled = _dispatcher(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        try:
            return _run(compiled, arguments)
        except Exception as error:
            if isinstance(error, NumbaError) or _has_code(compiled, arguments):
                raise
        # Neither the compiler failed nor the kernel, so it was a damaged file in the cache.
        if not _clear_cache(function):
            compiled = _dispatcher(function, cached=False)
        return _run(compiled, arguments)

    # Another kernel that calls this one compiles it as part of itself, past the cache.
    overload(call, jit_options=_OPTIONS, strict=False)(lambda *_: function)
    return cast(Function, call)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels may call. It is cached as part of them.

    Its sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
    """
    register_jitable(fastmath={"reassoc", "contract"}, **_OPTIONS)(function)
    return function


def _dispatcher(function: Callable[..., Any], cached: bool = True) -> Any:
    try:
        compiled = numba.njit(cache=cached, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        compiled, cached = numba.njit(**_OPTIONS)(function), False
    _cached[compiled] = cached
    return compiled


def _run(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """Call a kernel, even if a full cache folder cannot take its code."""
    try:
        return compiled(*arguments)
    except OSError:  # no kernel raises this, so it has not begun
        if not _has_code(compiled, arguments):
            raise
    _clear_cache(compiled.py_func)  # its index may now name a file of other code
    return compiled(*arguments)


def _has_code(compiled: Any, arguments: tuple[Any, ...]) -> bool:
    return tuple(map(numba.typeof, arguments)) in compiled.signatures


def _clear_cache(function: Callable[..., Any]) -> bool:
    """Forget a kernel's cached code, and say whether the folder allowed it."""
    try:
        # A new dispatcher has nothing to compile again, and no code that a thread is running.
        numba.njit(cache=True)(function).recompile()
    except (OSError, RuntimeError):
        return False
    return True


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if (cached := _cached.get(started.data["dispatcher"])) is not None:
            _announce(cached)

    def on_end(self, ended: Any) -> None:
        pass


@cache  # once for each process
def _announce(cached: bool) -> None:
    outlook = "Later runs reuse it."
    if not cached:
        outlook = "To keep it for later runs, set NUMBA_CACHE_DIR to a folder that you can write."
    logging.getLogger("neqstack").log(
        _NEWS, "Compiling the code that this job needs, which can take a minute. %s", outlook
    )


event.register("numba:compile", _Announcer())
