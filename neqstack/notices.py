"""What the user must hear about, though the job goes on."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("neqstack")
_collector: ContextVar[tuple[list[str], bool] | None] = ContextVar("notices", default=None)
_preface: ContextVar[Sequence[str]] = ContextVar("preface", default=())


class Unused(str):
    """A notice of something that the user gave, and that had no effect.

    It travels as any notice does, and is listed under `unused` in the summary. It is a warning too
    where it could have mattered.
    """

    entry: dict[str, str | None]
    warns: bool


class Used(str):
    """Word from one input that an option for all of them has met something. Nobody hears it."""

    warns = False


def unused(file: str | None, what: str, why: str, warning: str | None = None) -> Unused:
    """To be given to `notify`. An option has no file. Without a `warning` it is only listed."""
    notice = Unused(warning or f"{file}: {what}: {why}")
    notice.entry, notice.warns = {"file": file, "what": what, "why": why}, warning is not None
    return notice


def warnings_among(notices: Iterable[str]) -> list[str]:
    """Those that the user must hear."""
    return [str(each) for each in notices if getattr(each, "warns", True)]


def unused_among(notices: Iterable[str]) -> list[dict[str, str | None]]:
    """The entries of `unused` in a summary."""
    return [each.entry for each in notices if isinstance(each, Unused)]


def notify(message: str) -> None:
    """Log a warning, and add it once to the notices of the running job."""
    messages, quiet = _collector.get() or ([], False)
    if message not in messages:
        messages.append(message)
        if not quiet and warnings_among([message]):
            logger.warning(str(message))


@contextmanager
def before_the_job() -> Iterator[None]:
    """Keep what is said of a command's arguments, for the record of the job that it starts."""
    with collect_notices() as messages:
        token = _preface.set(messages)
        try:
            yield
        finally:
            _preface.reset(token)


def preface() -> list[str]:
    """What `before_the_job` has kept."""
    return [each for each in _preface.get() if isinstance(each, Unused)]


@contextmanager
def collect_notices(quiet: bool = False) -> Iterator[list[str]]:
    """Gather this thread's notices. With `quiet` the caller decides whether to pass them on."""
    messages: list[str] = []
    token = _collector.set((messages, quiet))
    try:
        yield messages
    finally:
        _collector.reset(token)
