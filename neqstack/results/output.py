"""A folder of results: tables, other files and the summary, replaced together."""

import json
import os
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from neqstack.errors import InputError
from neqstack.formats.atomic import SUMMARY, atomic_folder
from neqstack.formats.csv_writer import write_csv
from neqstack.notices import logger

_FILES_AT_ONCE = 4  # so that no large file starts late and ends alone
Writer = Callable[[Path], None]

# By the start or the end of a column's name: values to 0.1 µm, and sigmas to 1 nm.
_DECIMALS = (
    (("sigma", "residual", "rms", "worst", "value"), ("_yr",), 9),
    ((), ("_deg",), 12),
    (("redundancy",), (), 10),
    ((), ("_m", "_gpu", "mdb"), 7),
)


def write_results(
    folder: Path,
    tables: Mapping[str, pa.Table],
    summary: dict[str, Any],
    others: Mapping[str, Writer],
) -> None:
    """Write the tables as the job's options say, the other files, and last the summary."""
    logger.info("write")
    start = time.perf_counter()
    parquet = summary["options"]["used"].get("parquet")
    suffix, write = ("parquet", _write_parquet) if parquet else ("csv", write_table)
    writers: dict[str, Writer] = {
        f"{name}.{suffix}": partial(write, each) for name, each in tables.items()
    }
    writers |= others
    with atomic_folder(folder, partial(_outdated, folder, writers, summary)) as staging:
        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            list(pool.map(lambda name: writers[name](staging / name), writers))
        summary["files"] = [*writers, SUMMARY]
        summary["seconds"]["write"] = round(time.perf_counter() - start, 4)
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (staging / SUMMARY).write_bytes(text.encode(errors="replace") + b"\n")


def _outdated(folder: Path, written: Iterable[str], summary: dict[str, Any]) -> list[str]:
    """The earlier job's files. Refuses if one of them, or a new one, is an input of this job."""
    stale = earlier_files(folder)
    names = {*written, *stale, SUMMARY}
    if summary["command"] in ("adjust", "stack"):  # whose solution.h5 contains the one it replaces
        names.discard("solution.h5")
        control = summary["options"]["given"].get("control")
        protect_files([folder / "solution.h5"], control if isinstance(control, list) else [control])
    protect_inputs([folder / name for name in names], summary["inputs"])
    return stale


def protect_inputs(targets: Iterable[Path], inputs: Iterable[Mapping[str, str]]) -> None:
    """Refuse to replace or remove a file that the job has read."""
    protect_files(targets, [each["file"] for each in inputs if each["sha256"]])


def protect_files(targets: Iterable[Path], sources: Iterable[Any]) -> None:
    """Refuse to replace or remove any of the sources. Those that name no file are passed over."""
    present = [each.stat() for each in targets if each.exists()]
    for source in sources:
        # Unlike pathlib's, this test takes text that is too long for a file name.
        is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)  # noqa: PTH113
        if is_file and any(map(partial(os.path.samestat, Path(source).stat()), present)):
            raise InputError(f"The results would replace the input {source}. Choose another --out.")


def write_table(table: pa.Table, path: Path) -> None:
    """CSV with the decimals that each kind of column deserves."""
    floats = [each.name for each in table.schema if pa.types.is_floating(each.type)]
    write_csv(table, path, {name: _decimals(name) for name in floats})


def _write_parquet(table: pa.Table, path: Path) -> None:
    """Plain text and numbers, with null where CSV has an empty cell."""
    import pyarrow.compute as pc
    import pyarrow.parquet

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_floating(column.type):
            return pc.if_else(pc.is_nan(column), None, column)
        return column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column

    with path.open("wb") as file:
        pyarrow.parquet.write_table(
            pa.table([*map(plain, table.columns)], table.column_names), file
        )


def _decimals(column: str) -> int:
    for starts, ends, decimals in _DECIMALS:
        if column.startswith(starts) or column.endswith(ends):
            return decimals
    return 6


def earlier_files(folder: Path) -> list[str]:
    """What the last run says it wrote. Nothing else in the folder is ours to remove."""
    try:
        names = json.loads((folder / SUMMARY).read_bytes())["files"]
        return [name for name in names if name == Path(name).name and name.strip(".")]
    except (OSError, ValueError, LookupError, TypeError):
        return []
