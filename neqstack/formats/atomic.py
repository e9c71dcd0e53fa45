"""Results appear whole or not at all, and a failed run leaves earlier ones as they were.

Several files cannot be renamed in one step, so a folder is updated through a hidden workspace:

1. The caller writes into `new/`.
2. A journal records the names in `new/`.
3. Every outdated result moves to `old/`, and only then does every new one move in. So even a
   killed run never leaves results of two runs side by side. The summary leaves first and comes
   last, so it never stands without the files that it lists.
4. Deleting the journal commits. As long as it exists, the moves can be undone.

All the while a visible file marks the folder as unfinished. A kill leaves it there.
"""

import errno
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from neqstack.errors import InputError
from neqstack.formats.lock import locked

SUMMARY = "summary.json"
UNFINISHED = "NEQSTACK-UNFINISHED.txt"
_WHY = "A job is writing here, or was stopped. Files may be missing or outdated. Repeat the job.\n"
_WORKSPACE = ".neqstack-staging"
_LOCK = ".neqstack-lock"
_JOURNAL = "journal.json"


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which replaces `path` if the block succeeds."""
    with _explained(path):
        _require_file(path)
        target = Path(os.path.realpath(path))  # a link keeps pointing at the result
        # The suffix stays, because some writers choose their format by it.
        temporary = target.with_name(f".neqstack-{secrets.token_hex(6)}{target.suffix}")
        with _created(target.parent):
            try:
                yield temporary
                _sync_file(temporary)
                temporary.replace(target)
                _sync_folder(target.parent)
            finally:
                with suppress(OSError):
                    temporary.unlink()


@contextmanager
def atomic_folder(
    folder: Path, replaces: Iterable[str] | Callable[[], Iterable[str]] = ()
) -> Iterator[Path]:
    """Give a folder to write files in, which all move to `folder` if the block succeeds.

    Files named in `replaces` are stale results, and go even if nothing takes their place. Other
    files stay. A second run into the same folder waits until the first has left the block.
    Names that depend on what the folder holds must come from a function, which is called once
    the folder is ours alone and a killed run's moves are undone.
    """
    workspace = folder / _WORKSPACE
    with _explained(folder), _created(folder), locked(folder / _LOCK):
        _clear(workspace)
        stale = set(replaces() if callable(replaces) else replaces)
        if any(Path(name).name != name for name in stale):
            raise ValueError(f"Only plain file names can be replaced, not all of {sorted(stale)}.")
        try:
            (folder / UNFINISHED).write_text(_WHY, encoding="ascii")
            (workspace / "new").mkdir(parents=True)
            yield workspace / "new"
            _commit(workspace, stale)
        finally:
            _clear(workspace)


def _commit(workspace: Path, stale: set[str]) -> None:
    folder, new, old = workspace.parent, workspace / "new", workspace / "old"
    written = _summary_last(path.name for path in new.iterdir())
    for name in written:
        _require_file(folder / name)
        _sync_file(new / name)
    old.mkdir()
    _sync_folder(new)
    _sync_folder(folder)
    with atomic_file(workspace / _JOURNAL) as journal:
        journal.write_text(json.dumps(written), encoding="ascii")

    for name in reversed(_summary_last(stale.union(written))):
        if os.path.lexists(folder / name) and not (folder / name).is_dir():
            (folder / name).replace(old / name)
    _sync_folder(old)
    for name in written:
        (new / name).replace(folder / name)
    _sync_folder(folder)
    (workspace / _JOURNAL).unlink()
    _sync_folder(workspace)


def _clear(workspace: Path) -> None:
    """Undo an unfinished commit, if there is one, and remove the workspace and the mark."""
    if (workspace / _JOURNAL).exists():
        try:
            _undo(workspace)
        except OSError as error:
            raise InputError(
                f"Cannot put the earlier results back into {workspace.parent}: {_cause(error)}.\n"
                f"They are safe in {workspace / 'old'}, and the next run restores them."
            ) from error
    shutil.rmtree(workspace, ignore_errors=True)
    (workspace.parent / UNFINISHED).unlink(missing_ok=True)


def _undo(workspace: Path) -> None:
    """Make the commit's moves backwards. This can itself be interrupted and repeated."""
    folder, new, old = workspace.parent, workspace / "new", workspace / "old"
    for name in reversed(json.loads((workspace / _JOURNAL).read_text(encoding="ascii"))):
        if not (new / name).exists() and (folder / name).exists():
            (folder / name).replace(new / name)
    for name in _summary_last(path.name for path in old.iterdir()):
        (old / name).replace(folder / name)
    _sync_folder(folder)
    (workspace / _JOURNAL).unlink()


def _summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == SUMMARY, name))


def _require_file(path: Path) -> None:
    """Never replace a folder or a device."""
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it exists and is not a regular file.")


@contextmanager
def _created(folder: Path) -> Iterator[None]:
    """Create `folder` and its parents, and take them back if the block fails."""
    missing = list(takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    if not missing and not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in missing:
            with suppress(OSError):  # another run has filled it
                path.rmdir()
        raise


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_cause(error)}.") from error


def _cause(error: OSError) -> str:
    # HDF5 and Arrow put a paragraph in `strerror`, but keep the number.
    return os.strerror(error.errno) if error.errno else str(error)


def _sync_file(path: Path) -> None:
    with path.open("rb+") as file:  # Windows flushes only what is open for writing
        os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    """Make renames survive a power cut. Windows and some network file systems do not offer it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
