"""What lets a run resume: each finished task leaves a receipt for its inputs and its results.

A receipt is written last, and counts only while every file that it lists has the content that it
states. So whenever a run is killed, a task is either evidently done or is done again.
"""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from neqstack.formats.atomic import atomic_file
from neqstack.linalg import threads
from neqstack.linalg.parallel import blas_threads
from neqstack.notices import logger
from neqstack.version import __version__

RECEIPTS = ".neqstack-run"
CUMULATIVE = "cumulative"  # the kind of the last task, and its folder
_within_task: ContextVar[bool] = ContextVar("within_task", default=False)


@dataclass(frozen=True)
class Outcome:
    """The small record that one task hands to the next. Paths lie within the results' folder."""

    kind: str  # session, day, week or cumulative
    name: str
    status: str = "done"  # or reused, failed, missing or skipped
    error: str = ""
    unsolvable: bool = False  # the error is not one of input
    files: dict[str, str] = field(default_factory=dict)  # what it wrote, with checksums
    normals: list[str] = field(default_factory=list)  # those of them that the next level stacks
    from_sinex: bool = False
    notices: list[str] = field(default_factory=list)
    unused: list[dict[str, Any]] = field(default_factory=list)  # as in a summary
    facts: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0

    @property
    def succeeded(self) -> bool:
        """Whether its results are there."""
        return self.status in ("done", "reused")

    @property
    def folder(self) -> str:
        """Of a stack's results."""
        return CUMULATIVE if self.kind == CUMULATIVE else f"{self.kind}s/{self.name}"


def resumed(out: Path, kind: str, name: str, inputs: Any, work: Callable[[], Outcome]) -> Outcome:
    """The outcome on the receipt, if that is for the same inputs. Otherwise do the work."""
    start = time.perf_counter()
    key = hashlib.sha256(json.dumps([__version__, inputs], sort_keys=True).encode()).hexdigest()
    receipt = receipt_of(out, kind, name)
    outcome = _still_valid(receipt, key, out)
    if outcome is None:
        logger.info(f"{kind} {name}")
        outcome = _quietly(work, alone=kind == CUMULATIVE)
        if outcome.succeeded:
            with atomic_file(receipt) as temporary:
                temporary.write_text(json.dumps({"key": key, **asdict(outcome)}), "ascii")
    return replace(outcome, seconds=round(time.perf_counter() - start, 4))


def receipt_of(out: Path, kind: str, name: str) -> Path:
    """Where a task leaves its receipt."""
    return out / RECEIPTS / f"{kind}-{name}.json"


def checksum(path: Path) -> str:
    """SHA-256 of a file; empty if it cannot be read, which its reader will explain."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _still_valid(receipt: Path, key: str, out: Path) -> Outcome | None:
    try:
        stored = json.loads(receipt.read_bytes())
        if stored.pop("key") != key:
            return None
        outcome = Outcome(**stored | {"status": "reused"})
        intact = all(checksum(out / name) == digest for name, digest in outcome.files.items())
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    return outcome if intact else None


def _quietly(work: Callable[[], Outcome], alone: bool) -> Outcome:
    """Work on one core unless `alone`. Log nothing: the run says once what many tasks notice."""
    logger.addFilter(_outside_tasks)
    token = _within_task.set(True)
    try:
        if alone:
            return work()
        with threads(1), blas_threads(1):
            return work()
    finally:
        _within_task.reset(token)


def _outside_tasks(record: logging.LogRecord) -> bool:
    return not _within_task.get()
