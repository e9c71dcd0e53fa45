"""What we state in FILE/COMMENT for want of a field in SINEX, sealed by a checksum.

A statement reads `NEQSTACK KEY words`, or `NEQSTACK KEY first-last words` for some rows of
SOLUTION/ESTIMATE. Other programs copy comments into files whose rows and numbers they have changed,
so the checksum covers both the statements and the estimate.
"""

import hashlib
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from neqstack.formats.sinex.content import Sinex, Vector
from neqstack.formats.sinex.rows import number
from neqstack.notices import notify

_START, _CONTINUED = "NEQSTACK ", "NEQSTACK ... "
_CHECKSUM = "CHECKSUM"


@dataclass(frozen=True, eq=False)
class Statements:
    """Those of one file, each as its words."""

    words: Sequence[Sequence[str]]
    size: int  # the rows of the estimate

    def under(self, key: str) -> list[Sequence[str]]:
        """The further words of each statement with this key."""
        return [each[1:] for each in self.words if each[0] == key]

    def by_row(self, key: str, missing: str = "") -> list[Sequence[str]]:
        """The words for each row, as `of_rows` stated them."""
        column: list[Sequence[str]] = [missing.split()] * self.size
        for span, *words in self.under(key):
            first, last = map(int, span.split("-"))
            column[first - 1 : last] = [words] * (last - first + 1)
        return column


def of_rows(key: str, texts: Iterable[str], missing: str = "") -> Iterator[str]:
    """A text for each row, as one statement for each run of equal ones."""
    last = 0
    for text, run in groupby(texts):
        first, last = last + 1, last + len(list(run))
        if text != missing:
            yield f"{key} {first}-{last} {text}"


def as_comments(statements: Iterable[str], estimate: Vector) -> tuple[str, ...]:
    """The lines of FILE/COMMENT. A word that is too long for one comes back as several."""
    wrapper = textwrap.TextWrapper(79, _START, _CONTINUED, break_on_hyphens=False)
    lines = [line for each in statements for line in wrapper.wrap(each)]
    return *lines, _seal(lines, estimate)


def statements_of(sinex: Sinex) -> Statements | None:
    """None if the file has none, or none that still hold."""
    lines = [each for each in sinex.comments if each.startswith(_START)]
    if not lines or sinex.estimate is None:
        return None
    if lines.pop() != _seal(lines, sinex.estimate):
        notify(
            f"{sinex.source.name}: it was changed after neqstack wrote it, so what its comments "
            "state of datum defect, linearisation and overlap is not used."
        )
        return None
    whole = "\n".join(lines).replace(f"\n{_CONTINUED}", " ").splitlines()
    return Statements([each.split()[1:] for each in whole], len(sinex.estimate.kind))


def _seal(lines: Sequence[str], estimate: Vector) -> str:
    printed = (number(value, 21) for value in estimate.value.tolist())
    digest = hashlib.sha256(" ".join([*lines, *printed]).encode(errors="replace"))
    return f"{_START}{_CHECKSUM} {digest.hexdigest()[:32]}"
