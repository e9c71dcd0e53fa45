"""A scheduler and worker processes on this machine, which listen on 127.0.0.1 alone.

Workers are started as programs of their own. multiprocessing would run the user's script again.
"""

import asyncio
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import LocalCluster, Worker
from distributed.system import MEMORY_LIMIT

from neqstack.compute.arithmetic import plain_warnings
from neqstack.errors import UnsolvableError

_HOST = "127.0.0.1"
_ANY_PORT = f"{_HOST}:0"  # without an address, dask's HTTP server binds every interface
_SPARE_STARTS = 8  # beyond one replacement for each worker
_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # Tasks leave nothing with dask that it could spill, so a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.scheduler.worker-ttl": None,  # here a worker's death closes its socket
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LocalWorkers:
    """The worker processes of one job."""

    def __init__(self, address: str, count: int, folder: Path) -> None:
        self.address, self.folder = address, folder
        self.memory = MEMORY_LIMIT // max(count, 1)
        self.processes: list[subprocess.Popen[bytes]] = []
        self._starts, self._lock = count + _SPARE_STARTS, threading.Lock()

    def start(self) -> "subprocess.Popen[bytes]":
        """One more process, which imports what this one does."""
        path = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self.address, str(self.memory), self.folder],
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the job, which then ends its workers
        )

    def replace_dead(self) -> None:
        """Start a process for each that has ended."""
        with self._lock:
            for index, process in enumerate(self.processes):
                if process.poll() is None:
                    continue
                if not self._starts:
                    raise UnsolvableError(
                        f"The workers keep ending, the last with code {process.returncode}. If "
                        "memory is short, use fewer --workers or more --blocks."
                    )
                self._starts -= 1
                process.communicate()
                self.processes[index] = self.start()


@contextmanager
def local_workers(count: int, folder: Path) -> Iterator[LocalWorkers]:
    """Run a scheduler on a thread of this process, and `count` workers beside it."""
    with (
        dask.config.set(_SETTINGS | {"temporary-directory": str(folder)}),
        LocalCluster(
            n_workers=0,
            host=_HOST,
            protocol="tcp",
            scheduler_port=0,
            dashboard_address=_ANY_PORT,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        workers = LocalWorkers(cluster.scheduler_address, count, folder)
        try:
            workers.processes.extend(workers.start() for _ in range(count))
            yield workers
        finally:
            for process in workers.processes:
                process.kill()
                process.communicate()


async def _work(scheduler: str, memory: str, folder: str) -> None:
    async with Worker(
        scheduler,
        host=_HOST,
        nthreads=1,
        memory_limit=int(memory),
        local_directory=folder,
        dashboard=False,
        dashboard_address=_ANY_PORT,
    ) as worker:
        await worker.finished()


def _end_with_parent() -> None:
    """The pipe closes however the job ends."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)  # sys.exit would end only this thread


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the job's process may have ignored it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.disable()  # a task's failure is reported by its job
    dask.config.set(_SETTINGS)
    with plain_warnings():
        asyncio.run(_work(*sys.argv[1:]))
