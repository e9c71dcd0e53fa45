"""What a kill would leave, without killing."""

import shutil
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def copies_at_renames(folder):
    """Give a list that gains a copy of `folder` before each rename. One job may be writing."""
    copies, replace, turn = [], Path.replace, threading.Lock()

    def watched(source, target):
        with turn:
            copies.append(shutil.copytree(folder, folder.with_name(f"killed-{len(copies)}")))
            return replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        yield copies
