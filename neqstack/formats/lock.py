"""A lock between processes that ends with its holder and leaves no file behind.

It is the system's `flock`. Windows and many cluster mounts have none. There each contender puts
down a claim, a file of its own, and holds the lock if it then sees no other claim that is alive.
"""

import os
import random
import secrets
import socket
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from neqstack.notices import logger

_RENEW_SECONDS = 5.0  # between a holder's signs of life
_LAPSE_SECONDS = 120.0  # without one, after which a holder on another machine counts as dead


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock file `path`, after waiting for any other holder."""
    with ExitStack() as held:
        if not _flock(path, held):
            held.enter_context(_claimed(path))
        yield


def _flock(path: Path, held: ExitStack) -> bool:
    """Take the system's lock until `held` closes. False if the file system offers none."""
    if sys.platform == "win32":
        return False
    import fcntl

    while True:
        path.parent.mkdir(parents=True, exist_ok=True)  # a holder that failed may have removed it
        with ExitStack() as attempt:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            attempt.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            except OSError:  # mounts refuse with ENOSYS, ENOLCK, EOPNOTSUPP and codes of their own
                _remove(path)
                return False
            # The last holder may have deleted the file that we won. Such a lock excludes nobody.
            if _is_at(descriptor, path):
                attempt.callback(_remove, path)
                held.push(attempt.pop_all())
                return True


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """No name is used twice, so removing a dead claim can never strike a living one."""
    claim = path.with_name(f"{path.name}.{_machine()}.{os.getpid()}.{secrets.token_hex(6)}")
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(claim)

    try:
        while True:
            path.parent.mkdir(parents=True, exist_ok=True)
            claim.touch()
            now = claim.stat().st_mtime  # by the file server's clock, as the others' times are
            rivals = set(path.parent.glob(f"{path.name}.*.*.*")) - {claim}
            if not any(_stands(each, now) for each in rivals):
                break
            claim.unlink()
            logger.info(f"wait for another job in {path.parent}")
            time.sleep(random.uniform(0.01, 0.2))  # so that two who met do not meet again
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        released.set()
        _remove(claim)


def _stands(claim: Path, now: float) -> bool:
    """Whether the claim's owner may be alive. If not, the claim is removed."""
    import psutil

    machine, process, _ = claim.name.split(".")[-3:]
    try:
        alive = now - claim.stat().st_mtime < _LAPSE_SECONDS
        if machine == _machine():
            status = psutil.Process(int(process)).status()
            alive = status == psutil.STATUS_STOPPED or (alive and status != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        pass
    except (FileNotFoundError, psutil.NoSuchProcess, ValueError):
        alive = False
    if not alive:
        _remove(claim)
    return alive


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
