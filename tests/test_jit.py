"""Kernels, in fresh processes: their cache, and what they say while they compile."""

import os
import subprocess
import sys

import numpy as np
import pytest

from neqstack.jit import kernel

MODULE = """
import logging
import numpy as np
from neqstack.jit import kernel
from neqstack.notices import collect_notices

@kernel
def plus(a, b):
    return a + b

@kernel
def total(values):
    result = 0.0
    for value in values:
        result = plus(result, value)
    return result

logging.basicConfig(level=logging.INFO, format="%(levelno)s %(message)s")
with collect_notices() as notices:
    print(total(np.arange(5.0)), total(np.arange(4)), notices)
"""
ANSWER = "10.0 6.0 []"
# No file may outgrow this many bytes, as on a disk that is filling up.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))"

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the cache does not follow HOME")


@pytest.fixture
def run_installed(tmp_path):
    """Run the module from a folder that takes no cache. A file in the way stops even root."""
    (tmp_path / "job.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()

    def run(home=tmp_path / "home", room=None):
        names = ("HOME", "XDG_CACHE_HOME")
        environment = os.environ | dict.fromkeys(names, str(home))
        environment.pop("NUMBA_CACHE_DIR", None)
        script = "import job" if room is None else FULL_DISK.format(room) + "; import job"
        command = [sys.executable, "-B", "-c", script]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.stdout.strip() == ANSWER, done.stderr
        return done.stderr.splitlines()

    return run


def test_a_read_only_installation_compiles_once_into_the_users_cache(run_installed):
    (notice,) = run_installed()
    assert notice.startswith("25 Compiling")
    assert not run_installed()


def test_with_no_writable_folder_it_works_and_names_the_remedy(run_installed, tmp_path):
    (notice,) = run_installed(tmp_path / "__pycache__")
    assert "NUMBA_CACHE_DIR" in notice


@pytest.mark.parametrize("room", [0, 4000], ids=["for nothing", "for the index alone"])
def test_a_cache_without_room_stops_no_job(run_installed, tmp_path, room):
    run_installed(room=room)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.1.nbc"], ids=["index", "code"])
def test_a_truncated_file_in_the_cache_heals(run_installed, tmp_path, pattern):
    run_installed()
    (file,) = tmp_path.rglob(pattern)
    os.truncate(file, file.stat().st_size // 2)
    assert "NUMBA_CACHE_DIR" in run_installed(room=0)[0]  # it cannot heal yet
    assert run_installed()
    assert not run_installed()


def test_a_kernel_that_fails_is_not_run_again():
    @kernel
    def count_and_fail(calls):
        calls[0] += 1
        raise ValueError("its own")

    calls = np.zeros(1)
    with pytest.raises(ValueError, match="its own"):
        count_and_fail(calls)
    assert calls[0] == 1
