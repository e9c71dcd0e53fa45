"""The lock where the file system has no `flock`."""

import errno
import os
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from neqstack.formats import lock

fcntl = pytest.importorskip("fcntl")
DATA = Path(__file__).parents[2] / "data" / "small"


def refuse_flock(monkeypatch, code=errno.ENOLCK):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_results_are_written(run, monkeypatch, code):
    refuse_flock(monkeypatch, code)
    run("build", DATA / "levelling.csv", "--out", "out")
    assert [path.name for path in Path("out").iterdir()] == ["levelling.h5"]


def test_holders_take_turns(tmp_path, monkeypatch):
    refuse_flock(monkeypatch)
    turns = []

    def turn(_):
        with lock.locked(tmp_path / "lock"):
            so_far = len(turns)
            time.sleep(0.002)
            turns.append(so_far)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(turn, range(16)))
    assert turns == list(range(16)) and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("elsewhere", "age", "waits"), [(False, 0, False), (True, 0, True), (True, 600, False)]
)
def test_only_a_claim_that_may_be_alive_is_waited_for(tmp_path, monkeypatch, elsewhere, age, waits):
    refuse_flock(monkeypatch)
    with subprocess.Popen(["true"]) as ended:
        pass
    with monkeypatch.context() as patch:
        patch.setattr(os, "getpid", lambda: ended.pid)
        if elsewhere:
            patch.setattr(socket, "gethostname", lambda: "another node")
        with lock.locked(tmp_path / "lock"):
            (claim,) = tmp_path.iterdir()
    claim.touch()
    os.utime(claim, (time.time() - age,) * 2)
    waited = []
    monkeypatch.setattr(time, "sleep", lambda _: waited.append(claim.unlink()))
    with lock.locked(tmp_path / "lock"):
        assert bool(waited) == waits and not claim.exists()
