"""Work on another core while the caller goes on."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def in_background(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start `work` in a thread, and give a function that waits for its result or its error.

    The thread never outlives the block. It should give no notices, whose order would vary.
    """
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(copy_context().run, work).result
