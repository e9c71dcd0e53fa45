"""Independent tasks side by side, as a dask graph on threads. No socket is opened."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from neqstack.linalg import threads
from neqstack.linalg.parallel import blas_threads
from neqstack.normals.memory import memory_limit, present_limit
from neqstack.notices import collect_notices, notify

Item = TypeVar("Item")
Result = TypeVar("Result")


def side_by_side(
    function: Callable[[Item], Result], items: Sequence[Item], width: int | None = None
) -> list[Result]:
    """One task for each item, `width` at a time. Notices and errors come in the items' order."""
    if len(items) < 2 or width == 1:
        return [function(item) for item in items]
    from dask.threaded import get

    limit = present_limit()

    def task(index: int) -> tuple[Any, list[str]]:
        with memory_limit(limit):
            return attempt(function, items[index])

    graph = {("task", index): (task, index) for index in range(len(items))}
    outcomes = get(graph, list(graph), num_workers=width)
    for _, notices in outcomes:  # those of a later item may explain an earlier one's error
        delivered(None, notices)
    return [delivered(result, ()) for result, _ in outcomes]


def attempt(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    """Work on one core. Gives the result or the error, and the notices."""
    with threads(1), blas_threads(1), collect_notices(quiet=True) as notices:
        try:
            return function(*arguments), notices
        except Exception as error:  # raised again on delivery, after the notices
            return error, notices


def delivered(result: Any, notices: Sequence[str]) -> Any:
    """The outcome of an attempt, as if the caller had made it."""
    for notice in notices:
        notify(notice)
    if isinstance(result, Exception):
        raise result
    return result
