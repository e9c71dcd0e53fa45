"""Notices and progress on standard error: one changing line on a terminal, plain lines in a log."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from neqstack.cli.printing import harmless
from neqstack.compute.arithmetic import OUT_OF_RANGE
from neqstack.notices import logger

_QUIET_SECONDS = 3.0  # a job that ends sooner shows no progress in a log
_ERASE = "\r\x1b[K"


class _Reporter(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.start = time.perf_counter()
        self.stages: set[str] = set()
        self.stage = ""
        self.out_of_range = False
        self.terminal = sys.stderr.isatty()

    def log_stage(self) -> None:
        """Write the stage under way as a plain line, once."""
        if self.stage and self.stage not in self.stages:
            self.stages.add(self.stage)
            seconds = time.perf_counter() - self.start
            print(f"{seconds:.0f} s: {self.stage}", file=sys.stderr, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        seconds = time.perf_counter() - self.start
        message = harmless(record.getMessage())
        if message == OUT_OF_RANGE:  # any thread may say so, also one that keeps no notices
            if self.out_of_range:
                return
            self.out_of_range = True
        erase = _ERASE if self.terminal else ""
        if record.levelno >= logging.WARNING:
            sys.stderr.write(f"{erase}warning: {message}\n")
        elif record.levelno > logging.INFO:
            sys.stderr.write(f"{erase}{message}\n")
        elif self.terminal:
            sys.stderr.write(f"{erase}{seconds:.0f} s: {message} ...")
        else:
            self.stage = message
            if seconds > _QUIET_SECONDS:
                self.log_stage()
        sys.stderr.flush()


@contextmanager
def reporting() -> Iterator[None]:
    """Show what the jobs log."""
    reporter, level = _Reporter(), logger.level
    logger.addHandler(reporter)
    logger.setLevel(logging.INFO)
    # A long stage may begin within the quiet seconds.
    late = threading.Timer(_QUIET_SECONDS, reporter.log_stage)
    late.daemon = True
    late.start()
    try:
        yield
    finally:
        late.cancel()
        logger.removeHandler(reporter)
        logger.setLevel(level)
        clear_progress()


def clear_progress() -> None:
    """Take the progress line off a terminal."""
    if sys.stderr.isatty():
        sys.stderr.write(_ERASE)
        sys.stderr.flush()


def show(text: str) -> None:
    """Print a result on standard output."""
    clear_progress()
    print(harmless(text))
