"""Steps as tasks of dask.distributed. This module is imported only when workers are asked for."""

import asyncio
import logging
import secrets
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client, KilledWorker
from distributed.versions import VersionMismatchWarning

from neqstack.compute.local import LocalWorkers, local_workers
from neqstack.compute.scratch import Scratch, pack
from neqstack.compute.threads import attempt, delivered
from neqstack.errors import InputError, UnsolvableError
from neqstack.normals.memory import memory_limit
from neqstack.options.jobs import ClusterOptions
from neqstack.version import __version__

CONNECT_SECONDS = 4
WORKER_SECONDS = 60  # for which a job waits while the cluster has no worker
_WATCH_SECONDS = 1.0  # between looks at the workers, while a step is under way
_SOFTWARE = f"neqstack {__version__} on Python {sys.version_info[0]}.{sys.version_info[1]}"
Result = TypeVar("Result")


class Workers:
    """The workers of one scheduler, which all see the scratch folder."""

    def __init__(
        self, client: Client, folder: Path, limit: int | None, own: LocalWorkers | None
    ) -> None:
        self.client, self.folder, self.own = client, folder, own
        self.address = client.scheduler.address
        self._failure: InputError | None = None
        with self._connected():
            found = self._present(len(own.processes) if own else 1)
        self.slots: int = sum(each["nthreads"] for each in found)
        # The memory of the smallest worker, and of one of its tasks.
        limits = [min(each["memory_limit"] or sys.maxsize, limit or sys.maxsize) for each in found]
        self.limit: int = min(limits)
        self.share: int = self.limit // max(each["nthreads"] for each in found)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run a function on any worker. Its notices and errors arrive as if it had run here."""
        order = pack((function, arguments), self.folder)
        try:
            with self._connected():
                name = getattr(function, "func", function).__name__.strip("_")
                key = f"{name}-{secrets.token_hex(12)}"
                future = self.client.submit(_perform, order, _SOFTWARE, self.limit, key=key)
                answer = self._awaited(future)
        finally:
            order.discard()
        try:
            return delivered(*answer.open())
        finally:
            answer.discard()

    def require_shared(self, folder: Path) -> None:
        """Every worker must run this version, and be able to read and write the folder."""

        def look(path: str) -> tuple[str, bool]:  # nested, to reach a worker without neqstack
            import os
            import sys

            try:
                from neqstack.version import __version__ as version
            except ImportError:
                return "no neqstack", False
            python = f"{sys.version_info[0]}.{sys.version_info[1]}"
            shared = os.access(path, os.R_OK) and os.access(os.path.split(path)[0], os.W_OK)
            return f"neqstack {version} on Python {python}", shared

        mark = folder / f".neqstack-{secrets.token_hex(6)}.mark"
        try:
            mark.touch()
        except OSError as error:
            raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
        try:
            with self._connected():  # a worker that has just died is no obstacle
                seen = self.client.run(look, str(mark), on_error="ignore")
        finally:
            mark.unlink(missing_ok=True)
        for worker, (software, shared) in seen.items():
            _require_same(f"The worker {worker}", software, _SOFTWARE)
            if not shared:
                raise InputError(
                    f"The worker {worker} cannot see or write {folder}. Put --out, and any "
                    "--scratch, in a folder that all machines share under the same path."
                )

    def _awaited(self, future: Any) -> Scratch:
        """Not with dask's own timeout, which cancels a transfer that other steps share."""

        async def answer() -> Scratch:
            return await future

        loop: Any = self.client.loop
        pending = asyncio.run_coroutine_threadsafe(answer(), loop.asyncio_loop)
        while not wait([pending], _WATCH_SECONDS).done:
            self._present(1)
        return pending.result()

    def _present(self, least: int) -> list[dict[str, Any]]:
        """What the scheduler knows of its workers, once it has so many."""
        deadline = time.monotonic() + WORKER_SECONDS
        while self._failure is None:
            if self.own:
                self.own.replace_dead()
            if self.client.status != "running":
                raise ConnectionError
            found = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
            late = time.monotonic() > deadline
            if len(found) >= (1 if late else least):
                return list(found.values())
            if late:
                self._failure = InputError(
                    f"The scheduler at {self.address} has had no worker for {WORKER_SECONDS} s. "
                    f"Start some with `dask worker {self.address}`."
                )
            time.sleep(0.05)
        raise self._failure

    @contextmanager
    def _connected(self) -> Iterator[None]:
        if self._failure:  # the job's other steps need not find it out again
            raise self._failure
        try:
            yield
        except KilledWorker:
            raise UnsolvableError(
                "One step has ended several workers in a row, most likely for lack of memory. "
                "Use more --blocks, or fewer workers on each machine."
            ) from None
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            self._failure = InputError(
                f"The connection to the scheduler at {self.address} was lost. Check that it "
                "still runs, and start the job again."
            )
            raise self._failure from error


@contextmanager
def engaged(options: ClusterOptions, folder: Path, limit: int | None) -> Iterator[Workers]:
    """Start workers on this machine, or connect to a scheduler that has them."""
    with ExitStack() as stack:
        # The client logs a lost connection as a traceback. The job says it in one line.
        log, silence = logging.getLogger("distributed.client"), logging.Filter("nothing")
        log.addFilter(silence)
        stack.callback(log.removeFilter, silence)
        own = None
        if options.workers:
            own = stack.enter_context(local_workers(options.workers, folder))
        client = _connect(own.address if own else str(options.scheduler))
        stack.callback(client.close)
        workers = Workers(client, folder, limit, own)
        workers.require_shared(folder)
        yield workers


def _connect(address: str) -> Client:
    try:
        with warnings.catch_warnings():
            # dask lists packages that no task uses. What matters is checked on each worker.
            warnings.simplefilter("ignore", VersionMismatchWarning)
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        cause = str(error.__cause__ or error).split(">: ")[-1].rstrip(".") or "no answer"
        raise InputError(
            f"Cannot reach the scheduler at {address} ({cause}). Check that it runs, that the "
            "address has the form tcp://HOST:PORT or tls://HOST:PORT, and for TLS that dask's "
            "configuration names the certificates."
        ) from None


def _perform(order: Scratch, software: str, limit: int) -> Scratch:
    """The one task. It changes nothing that it reads, so a second attempt gives the same."""
    _require_same("A worker", _SOFTWARE, software)  # it may have joined after the job began
    function, arguments = order.open()
    with memory_limit(limit if limit < sys.maxsize else None):
        result, notices = attempt(function, *arguments)
    if isinstance(result, OSError):  # which the job would take for a fault of its connection
        result = InputError(f"A worker could not use a file: {result}.")
    for kind in (InputError, UnsolvableError, MemoryError):
        if isinstance(result, kind):  # a subclass may not survive the journey
            return pack((kind(str(result)), notices), order.path.parent)
    if isinstance(result, Exception):
        raise result
    return pack((result, notices), order.path.parent)


def _require_same(worker: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(f"{worker} runs {theirs}, and this job {ours}. Install the same on all.")
