"""The memory that Linux's control groups leave a process, in a container or a batch job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
# For each version: where it is mounted, its files of limit and use, and the prefix in memory.stat.
_V1 = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_V2 = "sys/fs/cgroup", "memory.max", "memory.current", ""


def room() -> int | None:
    """The bytes left under the tightest limit, or None without any."""
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
        return min((left for line in lines for left in _rooms(line)), default=None)
    except (OSError, ValueError):
        return None


def _rooms(line: str) -> Iterator[int]:
    """Every group above ours limits it too. A container sees its own group as the topmost."""
    _, controllers, name = line.split(":", 2)
    if controllers and "memory" not in controllers.split(","):
        return
    mount, limit, use, prefix = _V1 if controllers else _V2
    group = PurePosixPath(name.lstrip("/"))
    for folder in (_ROOT / mount / each for each in (group, *group.parents)):
        with suppress(OSError, ValueError):  # it is hidden from us, or its limit is "max"
            left = int((folder / limit).read_text()) - int((folder / use).read_text())
            yield max(left + _cached(folder, prefix), 0)


def _cached(folder: Path, prefix: str) -> int:
    """Cached files count as used, but give way."""
    try:
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except OSError:
        return 0
    return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
