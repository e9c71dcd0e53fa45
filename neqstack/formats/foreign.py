"""Formats that are known and not read. Each is refused by its name."""

import re
from pathlib import PurePath

from neqstack.errors import InputError
from neqstack.formats.content import Content

_SINEX = "Export the solution as SINEX."
_GVX = "NGS's GVX", "Export the vectors as a table of baselines."
_STAR_NET = "a STAR*NET file", "Export the observations and the points as tables."
_H_FILE = "a GAMIT/GLOBK h-file", _SINEX
_STACOV = "a GIPSY stacov file", _SINEX
_NQ0 = "a Bernese NQ0 file", _SINEX
# What no table starts with.
_MARKS = {
    r"(?s:\s*(<[?!].*?>\s*)?)<(\w+:)?GVX\b": _GVX,
    r"\s*\d+ PARAMETERS ON +\d\d": _STACOV,
}
# What a table's title or name might hold too.
_HINTS = {
    r"(?i)\b(GAMIT|GLOBK)\b.*\bH-?file|^ *H-?file\b.*\b(GAMIT|GLOBK)": _H_FILE,
    r"(?i)STAR\*NET|^\.(UNITS|ORDER|[23]D|DELTA|SEP\w*|SCALE|GPS)\b|^G[0-3] +\S": _STAR_NET,
    r"^(C +\S+ +-?[\d.]+ +-?[\d.]+|E +\S+ +-?[\d.]+) +.*[!*]": _STAR_NET,
    r"^(A|B|D|DV|L|M|SS|V) +\w+-\w+(-\w+)? +-?\d": _STAR_NET,
}
_NAMES = {
    r".*\.gvx": _GVX,
    r".*\.(nq0|neq)": _NQ0,
    r".*\.stacov": _STACOV,
    r"h\w{4}[a-z]\.\d{5}|h\d{6,10}_\w+\.gl[xr]|.*\.gl[xr]": _H_FILE,
}


def refuse_foreign(content: Content, no_table: bool = False) -> None:
    """Weaker signs count only once the file has proved to be `no_table`."""
    head = content.data[:8192].decode("latin-1").removeprefix("ï»¿").replace("\r\n", "\n")
    found = [each for mark, each in _MARKS.items() if re.match(mark, head)]
    if no_table:
        name = PurePath(content.name).name.lower().removesuffix(".gz").removesuffix(".z")
        found += [each for pattern, each in _NAMES.items() if re.fullmatch(pattern, name)]
        found += [each for hint, each in _HINTS.items() if re.search(hint, head, re.MULTILINE)]
    if found:
        what, remedy = found[0]
        raise InputError(f"{content.name}: this is {what}, which is not read. {remedy}") from None
