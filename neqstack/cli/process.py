"""Settings for a process that runs one command and ends. The library itself changes none."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for mallopt
_INTERRUPTED = 128 + signal.SIGINT  # the shells' exit code


@contextmanager
def own_process() -> Iterator[None]:
    """Run a command in a process that is tuned for it, and that ends without a traceback."""
    try:
        with _quiet_interrupt():
            _tune()
            yield
    finally:
        _flush_output()
        gc.freeze()  # shutdown would otherwise search all the libraries' objects for garbage


def _tune() -> None:
    import ctypes

    # Imports make a great many objects and no garbage, and the jobs make few objects at all.
    gc.set_threshold(500_000, 50, 50)
    # An idle BLAS thread spins for 2ⁿ cycles, by default so long that it takes a core from the job.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # Fresh pages cost more than most arithmetic on them, so keep freed arrays for reuse.
        libc.mallopt(_ARENA_MAX, 1)
        libc.mallopt(_MMAP_THRESHOLD, 64 << 20)
        libc.mallopt(_TRIM_THRESHOLD, 512 << 20)


@contextmanager
def _quiet_interrupt() -> Iterator[None]:
    """Turn Ctrl-C into an exit code, whatever the code that it strikes makes of it."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # a background job
        yield
        return
    interrupted = False

    def interrupt(*_: object) -> NoReturn:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = _repeat_lost_interrupt
    try:
        yield
    except BaseException:
        if interrupted:  # an extension module that is loading reports it as an ImportError
            sys.exit(_INTERRUPTED)
        raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # during shutdown, Ctrl-C ends it at once


def _repeat_lost_interrupt(unraisable: Any) -> None:
    """Python drops an exception in a finaliser or a callback from C, and the job would go on."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(unraisable)


def _flush_output() -> None:
    """A reader such as `head` may have left, of which shutdown would complain."""
    try:
        print(end="", flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
