"""What the user may settle about tables."""

from dataclasses import dataclass

from neqstack.errors import InputError


@dataclass(frozen=True)
class TableOptions:
    """Options for all tables of one job. Each touches only the files that need it."""

    columns: tuple[str, ...] = ()  # "theirs=ours" pairs, or the names for a file without a header
    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    ellipsoid: str = "GRS80"  # of latitudes, longitudes and heights
    as_control: bool = False  # of a workbook, the sheet of points is wanted
    read_twice: bool = False  # the job has this workbook both as an input and as control

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal is point or comma, not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order is dmy, mdy or ymd, not {self.date_order!r}.")

    @property
    def renames(self) -> list[tuple[str, str]]:
        """The pairs (theirs, ours) in `columns`."""
        pairs = (item.rpartition("=") for item in self._items() if "=" in item)
        return [(theirs.strip(), ours.strip()) for theirs, _, ours in pairs]

    @property
    def header(self) -> list[str]:
        """The plain names in `columns`."""
        return [item.strip() for item in self._items() if "=" not in item]

    def _items(self) -> list[str]:
        typed = [self.columns] if isinstance(self.columns, str) else self.columns
        return [item for text in typed if text for item in text.split(",")]


def pair_flag(theirs: str, ours: str) -> str:
    """One pair as it is typed. Tables report it as used, and jobs look for it, under this text."""
    return f"--columns {theirs}={ours}"


def header_flag(names: list[str]) -> str:
    """The same for the names of the columns of a file without a header."""
    return f"--columns {','.join(names)}"
