"""The two ways in which a job fails, and the wording that their messages share."""

from collections.abc import Sequence


class InputError(ValueError):
    """An input or an option is wrong. The command line exits with 2."""


class UnsolvableError(ArithmeticError):
    """The network cannot be solved. The command line exits with 3."""


def listing(items: Sequence[object], most: int = 12, total: int | None = None) -> str:
    """Join the first `most` items, and count the rest of `total`."""
    total = len(items) if total is None else total
    shown = ", ".join(str(item) for item in items[:most])
    return shown if total <= most else f"{shown} and {total - most:,} more"


def counted(number: int, noun: str) -> str:
    """Write "1 point" or "1,200 points"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def printable(path: str) -> str:
    """A file name as UTF-8 can hold it. A file system may allow other bytes."""
    return path.encode(errors="replace").decode()
