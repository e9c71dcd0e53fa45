"""Results of earlier runs must not pass for current ones."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from neqstack.campaigns.runs.receipts import CUMULATIVE, RECEIPTS, Outcome, receipt_of
from neqstack.campaigns.runs.sessions import NORMALS
from neqstack.errors import listing
from neqstack.formats.atomic import UNFINISHED, atomic_folder
from neqstack.notices import notify
from neqstack.results.output import earlier_files

_STORED = re.compile(r"(\d{4}-\d\d-\d\d)-(piece-)?\d+\.h5")


def tidy(out: Path, outcomes: Sequence[Outcome]) -> None:
    """Remove what this run's days no longer support. Results for other dates stay."""
    dates = {each.name for each in outcomes if each.kind == "day"}
    current = {out / file for each in outcomes for file in each.files}
    tasks = {(each.kind, each.name): each for each in outcomes}
    others = []
    for kind in ("day", "week"):
        for folder in sorted(path for path in (out / f"{kind}s").glob("*") if path.is_dir()):
            if (folder / UNFINISHED).exists():
                with atomic_folder(folder):
                    pass  # this undoes a write that was killed
            task = tasks.get((kind, folder.name))
            if task and task.succeeded:
                continue
            receipt = receipt_of(out, kind, folder.name)
            # A week under another name is outdated once all its days are grouped anew.
            held = _stored(receipt).get("facts", {}).get("dates")
            if task or (held and dates.issuperset(held)):
                _remove_results(folder)
                receipt.unlink(missing_ok=True)
            else:
                others.append(f"{kind}s/{folder.name}")
    receipt, task = receipt_of(out, CUMULATIVE, "solution"), tasks.get((CUMULATIVE, "solution"))
    if (out / CUMULATIVE).is_dir() and task and not task.succeeded:
        _remove_results(out / CUMULATIVE)
        receipt.unlink(missing_ok=True)
    elif (out / CUMULATIVE).is_dir() and not task and receipt.exists():
        others.append(CUMULATIVE)
    for path in (out / NORMALS).glob("*.h5"):
        if (ours := _STORED.fullmatch(path.name)) and ours[1] in dates and path not in current:
            path.unlink()
    for name in (NORMALS, RECEIPTS):
        for path in (out / name).glob(".neqstack-????????????.*"):  # left by a killed run
            path.unlink()
    if others:
        notify(f"{out} also holds results that are not part of this run: {listing(others, 4)}.")


def _remove_results(folder: Path) -> None:
    """Only what the summary lists is ours to remove."""
    with atomic_folder(folder, lambda: earlier_files(folder)):
        pass
    with suppress(OSError):
        folder.rmdir()


def _stored(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
