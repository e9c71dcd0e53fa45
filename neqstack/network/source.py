"""Where a table or a set of normal equations came from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """One file, or one table in memory, as it was read."""

    name: str  # the path as given, or a label for a table in memory
    sha256: str = ""  # of the file's bytes; empty for a table in memory
    notices: tuple[str, ...] = ()  # what the user must hear about: these become warnings
    reading: tuple[tuple[str, str], ...] = ()  # how it was understood: (topic, finding), for `info`
    undated: str = ""  # the notice, if its dates could not be read
    unused: tuple[str, ...] = ()  # what the reader passed over, and is listed without a warning
    columns: tuple[tuple[str, str], ...] = ()  # (meaning, header) of each that was read
    in_feet: bool = False  # some column is, or in miles
    unitless: tuple[str, ...] = ()  # the headers that were read in m for want of a unit
    frames: tuple[tuple[str, str], ...] = ()  # (header, value) in unread columns of frames

    @property
    def units(self) -> str:
        """What stored equations keep of those two: "feet", "unstated", or nothing."""
        return "feet" if self.in_feet else "unstated" if self.unitless else ""

    def at(self, line: int) -> str:
        """The place to which a message points."""
        return f"{self.name}, line {line}"
