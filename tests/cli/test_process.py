"""The command as a process of its own: how it starts and ends."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

DATA = Path(__file__).parents[2] / "data" / "small"

# Run the command, and press Ctrl-C in one of three ways as it imports a module.
INTERRUPTED = """
import signal, sys, time
from neqstack.__main__ import run

def plainly():
    signal.raise_signal(signal.SIGINT)

def in_an_extension():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("initialisation failed") from None

def in_a_finaliser():
    type("Garbage", (), {{"__del__": lambda self: plainly()}})()
    for _ in range(1000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == "{module}" and {way}())
run()
"""


def python(*arguments, **settings):
    return subprocess.run([sys.executable, *arguments], stderr=subprocess.PIPE, **settings)


def test_a_process_of_its_own_writes_the_same_results(run):
    job = ["adjust", DATA / "levelling.csv", "--control", DATA / "control.csv", "--out"]
    run(*job, "here")
    python("-m", "neqstack", *job, "apart", check=True)
    for name in ("points.csv", "residuals.csv"):
        assert Path("apart", name).read_bytes() == Path("here", name).read_bytes()


@pytest.mark.parametrize("module", ["typer", "numpy"])
@pytest.mark.parametrize("way", ["plainly", "in_an_extension", "in_a_finaliser"])
def test_ctrl_c_during_the_imports_shows_no_traceback(module, way):
    done = python("-c", INTERRUPTED.format(module=module, way=way), "loops", DATA / "levelling.csv")
    assert (done.returncode, done.stderr.strip()) == (130, b"")


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
def test_a_reader_that_has_left_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        buffered = os.environ | {"PYTHONUNBUFFERED": ""}
        done = python("-m", "neqstack", "--version", stdout=pipe, env=buffered)
    assert (done.returncode, done.stderr) == (0, b"")
