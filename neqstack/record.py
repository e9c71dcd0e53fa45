"""The record of one job: its options, inputs, notices and times."""

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from neqstack.notices import (
    Unused,
    collect_notices,
    logger,
    notify,
    preface,
    unused,
    warnings_among,
)
from neqstack.options.subjects import Subject
from neqstack.options.usage import Options, flag_of, plain
from neqstack.version import __version__


@dataclass
class Job:
    """What `summary.json` says about how a result came to be."""

    command: str
    given: dict[str, Any]
    used: dict[str, Any]
    notices: list[str]
    inputs: list[dict[str, str]] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)  # the options that an input file sets

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Announce a stage, and time it."""
        logger.info(name)
        start = time.perf_counter()
        yield
        self.seconds[name] = round(self.seconds.get(name, 0.0) + time.perf_counter() - start, 4)

    def note_idle(self, options: Options, present: Collection[Subject]) -> None:
        """Name each given option that has nothing to act on. A default needs no warning."""
        for each in fields(options):
            value = self.given.get(each.name, False)
            if value is not False and (why := options.idle(each.name, present)):
                flag = flag_of(each.name)
                warning = None if value == each.default else f"{flag} has no effect: {why}."
                notify(unused(None, flag, why, warning))

    def record(self) -> dict[str, Any]:
        """The job's part of the summary."""
        return {
            "warnings": warnings_among(self.notices),
            "unused": [each.entry for each in self.notices if isinstance(each, Unused)],
            "command": self.command,
            "version": __version__,
            "options": {"given": self.given, "used": self.used},
            "inputs": self.inputs,
            "seconds": dict(self.seconds),
        }


@contextmanager
def running(command: str, keywords: Mapping[str, Any], options: Options) -> Iterator[Job]:
    """Run a job, and gather its notices."""
    given = {name: plain(value) for name, value in keywords.items() if value is not None}
    with collect_notices() as notices:
        notices += preface()
        yield Job(command, given, options.record(), notices)
