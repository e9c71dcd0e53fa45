"""A file's bytes, unpacked, and its text as UTF-8 with plain line ends."""

import codecs
import gzip
import hashlib
import io
import mmap
import os
import re
import shutil
import zlib
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

from neqstack.errors import InputError
from neqstack.notices import Used, notify

MOST_BYTES = 4 << 30  # after unpacking
LEAST_MAPPED = 1 << 30  # from this size plain SINEX is left on its disk, and has no limit
MOST_NESTING = 2  # a browser may compress a compressed download once more
MOST_LINE_BYTES = 1 << 20
# Real data shrink some tenfold, so a large file that shrank far more is refused early.
MOST_EXPANSION = 200
ALWAYS_UNPACKED = 64 << 20

_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_SINEX = b"%=SNX"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Short texts fit several code pages equally well. Then the earlier one is taken.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
)


@dataclass(frozen=True)
class Content:
    """What one file holds."""

    name: str  # the path as given
    data: bytes = field(repr=False)  # after undoing gzip or compress
    sha256: str  # of the bytes as stored
    # Whether it came from compress, which has neither a checksum nor an end mark.
    unsealed: bool = field(default=False, compare=False)


def load(path: str | os.PathLike[str]) -> Content:
    """Read a file, and unpack it if its first bytes say gzip or compress (.Z)."""
    name = os.fspath(path)
    stored = _read(name)
    data, depth, unsealed = stored, 0, False
    while data.startswith((_GZIP, _COMPRESS)):
        depth += 1
        unsealed |= data.startswith(_COMPRESS)
        if depth > MOST_NESTING:
            raise InputError(
                f"{name}: the file is compressed more than {MOST_NESTING} times over. "
                "Unpack it first."
            )
        data = _unpack(name, data, unpacked_limit(len(stored)))
    if not data:
        raise InputError(f"{name}: the file is empty. Export or copy it again.")
    return Content(name, data, hashlib.sha256(stored).hexdigest(), unsealed)


def unpacked_limit(stored_size: int) -> int:
    """The most bytes to which an archive of this size may unpack."""
    return min(MOST_BYTES, max(ALWAYS_UNPACKED, MOST_EXPANSION * stored_size))


def too_large(name: str, limit: int) -> InputError:
    """The refusal of a file that holds more than `limit` bytes."""
    return InputError(
        f"{name}: the file holds more than {limit >> 20:,} MiB. The limit is {MOST_BYTES >> 30} "
        f"GiB, and {MOST_EXPANSION} times the size of an archive. Unpack it, or split it."
    )


def _read(name: str) -> bytes:
    path = Path(name)
    try:
        if path.is_dir():
            raise InputError(f"{name}: this is a folder. Name the files in it.")
        if path.stat().st_size >= LEAST_MAPPED:
            with path.open("rb") as file:
                if file.read(len(_SINEX)) == _SINEX:
                    return cast(bytes, _Mapped(file.fileno(), 0, access=mmap.ACCESS_READ))
        if path.stat().st_size > MOST_BYTES:
            raise too_large(name, MOST_BYTES)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{name}: the file cannot be read ({error.strerror}).") from None


class _Mapped(mmap.mmap):
    """A file on its disk, with those methods of bytes that the reader of SINEX uses."""

    _STEP = 1 << 26

    def startswith(self, prefix: bytes | tuple[bytes, ...]) -> bool:
        return self[:64].startswith(prefix)

    def removeprefix(self, prefix: bytes) -> "_Mapped":
        assert not self.startswith(prefix)
        return self

    def isascii(self) -> bool:
        firsts = range(0, len(self), self._STEP)
        return all(self[first : first + self._STEP].isascii() for first in firsts)

    def decode(self) -> None:
        """Only to learn whether it is UTF-8."""
        steps = (self[first : first + self._STEP] for first in range(0, len(self), self._STEP))
        for _ in codecs.iterdecode(steps, "utf-8"):
            pass

    def count(self, byte: bytes, start: int = 0, end: int | None = None) -> int:
        end = len(self) if end is None else end
        firsts = range(start, end, self._STEP)
        return sum(self[first : min(first + self._STEP, end)].count(byte) for first in firsts)


class _BoundedBuffer(io.BytesIO):
    """Stops a decompressor as soon as it passes the limit."""

    def __init__(self, name: str, limit: int) -> None:
        super().__init__()
        self.name, self.limit = name, limit

    def write(self, chunk: Any) -> int:
        if self.tell() + len(chunk) > self.limit:
            raise too_large(self.name, self.limit)
        return super().write(chunk)


def _unpack(name: str, data: bytes, limit: int) -> bytes:
    unpacked = _BoundedBuffer(name, limit)
    try:
        if data.startswith(_GZIP):
            shutil.copyfileobj(gzip.GzipFile(fileobj=io.BytesIO(data)), unpacked, 1 << 20)
        else:
            import ncompress

            ncompress.decompress(io.BytesIO(data), unpacked)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(
            f"{name}: the archive is damaged or cut short ({error}). Copy or download it again."
        ) from None
    return unpacked.getvalue()


def to_utf8(content: Content, encoding: str | None = None) -> tuple[bytes, str, tuple[str, ...]]:
    """Give the text as UTF-8 with LF line ends, the encoding that it had, and any notices.

    `encoding` serves a whole job, so it applies only to a file that is not evidently Unicode.
    """
    name, data = content.name, content.data
    notices: tuple[str, ...] = ()
    if encoding is not None:
        encoding = _known_encoding(encoding)

    mark, found = next((pair for pair in _MARKS if data.startswith(pair[0])), (b"", None))
    data = data[len(mark) :]
    found = found or _wide_encoding(data)
    if found is None and is_utf8(data):
        found = "utf-8"
    else:
        if encoding and not found:
            notify(Used("--encoding"))
        found = found or encoding
        if found is None:
            _refuse_binary(name, data)
            _refuse_damaged_utf8(name, data)
            found, notice = _guess_code_page(name, data)
            notices = (notice,)
        data = _transcode(name, data, found)

    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs
    _refuse_binary(name, data)
    _refuse_long_lines(name, data)
    if content.unsealed and not data.endswith((b"\n", b"%ENDSNX")):
        notices += (
            f"{name}: the last line has no line end, so the .Z archive may be cut short. "
            "Check its last row, or copy it again.",
        )
    return data, found, notices


def _known_encoding(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding} is not a known encoding. Try utf-8, cp1252 or cp1250."
        ) from None
    return codecs.lookup(encoding).name


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark, by where their zero bytes fall."""
    head = data[:4096]
    if len(head) < 4 or b"\0" not in head:
        return None
    zeros = tuple(2 * head[place::4].count(0) > len(head[place::4]) for place in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return patterns.get(zeros)


def is_utf8(data: bytes) -> bool:
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _refuse_damaged_utf8(name: str, data: bytes) -> None:
    """A code page would garble every accent in a file that is UTF-8 but for a few bytes."""
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - damaged
    if sound > 2 * damaged:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name}, line {line}: the file is UTF-8, but this line has a byte that is not. "
            "Retype it, or name another encoding with --encoding."
        )


def _guess_code_page(name: str, data: bytes) -> tuple[str, str]:
    """Choose the code page in which the words outside ASCII look most like language."""
    from charset_normalizer.md import mess_ratio

    pattern = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*")
    start = next(re.finditer(rb"[\x80-\xff]", data)).start()
    nearby = data[max(0, start - 20) : start + (1 << 16)]
    words = list(dict.fromkeys(pattern.findall(nearby)))[:200]

    def mess(code_page: str) -> float:
        text = b" ".join(words).decode(code_page, errors="replace")
        capitals = sum(
            before.islower() and after.isupper() and not after.isascii()
            for before, after in pairwise(text)
        )  # within a word, as in "ReÙ" for "Reë"
        ratio: float = round(mess_ratio(text, maximum_threshold=10.0), 1)
        return ratio + capitals + 10 * text.count("\ufffd")

    guess = min(_CODE_PAGES, key=mess)
    rival = min((each for each in _CODE_PAGES if each != guess), key=mess)

    def spelt(word: bytes, code_page: str) -> str:
        return word.decode(code_page, errors="replace")[:40]

    # The example is a word that tells the two apart, if there is one.
    word = max(words, key=lambda each: spelt(each, guess) != spelt(each, rival))
    example, other = spelt(word, guess), spelt(word, rival)
    return guess, (
        f"{name}: the file is not UTF-8, and was read as {guess}, which is a guess. "
        f"If {example!r} is misspelt, name the encoding with --encoding"
        + ("." if other == example else f": {rival} gives {other!r}.")
    )


def _transcode(name: str, data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: the text is not valid {encoding}. "
            "Name its encoding with --encoding, or save the file as UTF-8."
        ) from None


def _refuse_binary(name: str, data: bytes) -> None:
    place = data.find(b"\0")
    if place >= 0:
        line = data.count(b"\n", 0, place) + 1
        raise InputError(
            f"{name}, line {line}: there is a zero byte, so the file is damaged or is not text. "
            "Export it again."
        )


def _refuse_long_lines(name: str, data: bytes) -> None:
    start = 0
    while len(data) - start > MOST_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MOST_LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name}, line {line}: the line is longer than the limit of "
                f"{MOST_LINE_BYTES >> 20} MiB. Check that the file has line ends."
            )
        start = end + 1
