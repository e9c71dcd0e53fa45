"""Days and weeks are replaced one by one, so until its end a run marks its folder as unfinished."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from neqstack.formats.atomic import SUMMARY, atomic_folder
from neqstack.results.output import earlier_files

MARK = "NEQSTACK-RUN-UNFINISHED.txt"
_TEXT = (
    "This run is under way, or was stopped. Its days, weeks, tables and report may belong to "
    "different runs. Repeat it to finish it."
)


def mark_unfinished(out: Path) -> Callable[[], None]:
    """Put a summary that claims nothing in place of the earlier one, and give the way back.

    It lists the mark among its files, so the step that brings the final summary removes the mark.
    """
    earlier = {}
    with atomic_folder(out) as staging:
        for name in (SUMMARY, MARK):
            with suppress(FileNotFoundError):
                earlier[name] = (out / name).read_bytes()
        files = sorted({*earlier_files(out), SUMMARY, MARK})
        summary = {"command": "run", "unfinished": True, "warnings": [_TEXT], "files": files}
        (staging / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "ascii")
        (staging / MARK).write_text(_TEXT + "\n", "ascii")

    def take_back() -> None:
        with atomic_folder(out, [SUMMARY, MARK]) as staging:
            for name, content in earlier.items():
                (staging / name).write_bytes(content)

    return take_back
