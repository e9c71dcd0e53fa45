"""Text whose rows are words between blanks, in an order that its format lays down."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.formats.content import Content, to_utf8
from neqstack.formats.tables.grid import Account, as_mask, matches, quoted, trimmed
from neqstack.network.sites import Texts

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def head_of(content: Content) -> str:
    """The start of a file, to recognise it by. Its ASCII survives any encoding."""
    head = content.data[:8192].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return head.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n").replace("\xc2\xa0", " ")


@dataclass(frozen=True)
class Rows:
    """Lines of one file that are not blank, trimmed."""

    account: Account
    text: pa.Array
    lines: Ints

    @classmethod
    def of(cls, content: Content, encoding: str | None, form: str) -> "Rows":
        data, found, notices = to_utf8(content, encoding)
        account = Account(content.name, content.sha256, list(notices))
        account.found("format", form)
        account.found("encoding", found)
        whole = pa.array([data.replace(b"\xc2\xa0", b" ")], pa.large_binary())
        text = trimmed(pc.split_pattern(whole.cast(pa.large_string()), "\n").flatten())
        rows = cls(account, text, np.arange(1, len(text) + 1))
        return rows.keep(as_mask(pc.not_equal(text, "")))

    def keep(self, chosen: Mask) -> "Rows":
        if chosen.all():
            return self
        return Rows(self.account, self.text.filter(chosen), self.lines[chosen])

    def refuse(self, bad: Mask, complaint: str) -> None:
        """Stop at the first of these rows, if there is any."""
        if bad.any():
            raise self.account.error(int(self.lines[np.argmax(bad)]), complaint)

    def numbers(self, words: pa.Array, what: str) -> Floats:
        """One word of each row. A null gives NaN."""
        try:
            values = words.cast(pa.float64()).to_numpy(zero_copy_only=False)
            bad = ~np.isfinite(values) & as_mask(words.is_valid())
        except pa.ArrowInvalid:
            bad = ~matches(words, f"^{NUMBER}$") & as_mask(words.is_valid())
            if not bad.any():
                raise
        if bad.any():
            word = quoted(words[int(np.argmax(bad))])
            self.refuse(bad, f"{what} is {word}, which is not a finite number. Correct it.")
        return np.asarray(values)


def texts(words: pa.Array) -> Texts:
    return np.asarray(words.to_numpy(zero_copy_only=False), dtype=str)
