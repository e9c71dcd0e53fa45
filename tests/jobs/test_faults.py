"""Whole jobs under a failure at each write, and a kill at each rename."""

import errno
import io
import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import neqstack
from neqstack.formats.atomic import UNFINISHED
from neqstack.formats.hdf5 import container
from neqstack.formats.hdf5.sink import Sink
from neqstack.results import output
from tests.faults import copies_at_renames

DATA = Path(__file__).parents[2] / "data" / "small"
FULL = OSError(errno.ENOSPC, "full")


@pytest.fixture(scope="module")
def jobs():
    """Three solutions, of which each writes files that another does not."""
    options = {"parquet": True}, {"datum": "fixed"}, {"report": False}
    control = DATA / "control.csv"
    return [neqstack.adjust(DATA / "levelling.csv", control=control, **x) for x in options]


def content(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def listed(folder):
    return set(json.loads((folder / "summary.json").read_bytes())["files"])


def test_a_failure_at_any_write_leaves_the_earlier_results(jobs, tmp_path, monkeypatch):
    jobs[0].write(tmp_path)
    before = content(tmp_path)
    opened, sync = Path.open, os.fsync
    for failing in count():
        writes = count()

        def write(writes=writes, failing=failing):
            if next(writes) == failing:
                raise FULL

        def open_(path, mode="r", *rest, write=write, **named):
            if "w" in mode:
                write()
            return opened(path, mode, *rest, **named)

        def fsync(descriptor, write=write):  # where a network's disk says that it is full
            if not os.path.isdir(descriptor):  # noqa: PTH112
                write()
            sync(descriptor)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "open", open_)
            patch.setattr(os, "fsync", fsync)
            try:
                jobs[1].write(tmp_path)
                break
            except neqstack.InputError as error:
                assert os.strerror(errno.ENOSPC) in str(error)
        assert content(tmp_path) == before
    assert next(writes) == failing > 2 * len(before)  # no failure was passed over
    assert set(content(tmp_path)) == listed(tmp_path)


def test_hdf5_survives_a_disk_that_fills_at_any_write(tmp_path, monkeypatch):
    arrays = {"a": np.arange(50_000.0), "b/c": np.arange(5), "b/d": np.array([b"name"])}

    class Disk(io.FileIO):
        def write(self, data):
            if next(writes) >= failing:
                raise FULL
            return super().write(data[:100_000])  # as the system does from 2 GiB on

    monkeypatch.setattr(container, "Sink", type("Filling", (Sink, Disk), {}))
    for failing in count():  # noqa: B007
        writes = count()
        try:
            container.write_arrays(arrays, tmp_path / "x.h5")
            break
        except neqstack.InputError as error:
            assert os.strerror(errno.ENOSPC) in str(error) and not content(tmp_path)
    assert failing > 8
    np.testing.assert_equal(container.read_arrays(tmp_path / "x.h5"), arrays)


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on the size of files")
def test_a_limit_on_the_size_of_files_is_exit_2(jobs, tmp_path):
    limited = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))\n"
    script = limited + "from neqstack.__main__ import run; run()"
    job = ["build", DATA / "levelling.csv", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", script, *job], capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.endswith(f"{os.strerror(errno.EFBIG)}.\n") and not content(tmp_path)


def test_a_kill_at_any_rename_leaves_one_job_and_a_mark(jobs, tmp_path):
    out = tmp_path / "out"
    jobs[0].write(out)
    first = content(out)
    with copies_at_renames(out) as copies:
        jobs[1].write(out)
    second = content(out)
    assert len(copies) > len(first) + len(second)
    for copy in copies:
        left = {name: data for name, data in content(copy).items() if name[0] != "."}
        assert left.pop(UNFINISHED)
        assert left.items() <= first.items() or left.items() <= second.items()
        assert "summary.json" not in left or left in (first, second)
        jobs[2].write(copy)
        assert set(content(copy)) == listed(copy)
        shutil.rmtree(copy)


def test_two_jobs_that_arrive_together_leave_the_files_of_one(jobs, tmp_path, monkeypatch):
    together, enter = threading.Barrier(2), output.atomic_folder

    def meet(*arguments):
        together.wait(60)
        return enter(*arguments)

    monkeypatch.setattr(output, "atomic_folder", meet)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda job: job.write(tmp_path), jobs[:2]))
    assert set(content(tmp_path)) == listed(tmp_path)
