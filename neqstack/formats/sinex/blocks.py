"""Divide a file into its blocks, without copying or decoding the large ones."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from neqstack.arrays import Ints
from neqstack.errors import InputError
from neqstack.formats.content import Content, is_utf8, to_utf8
from neqstack.jit import kernel
from neqstack.network.source import Source
from neqstack.notices import Used, notify

Bytes = NDArray[np.uint8]

COPY_AGAIN = "Copy or download the file again."
_OPENING = re.compile(rb"(?:\A|[\r\n])[ \t]*(?:%=SNX|\+SOLUTION/DISCONTINUITY)", re.IGNORECASE)
_MARKER = re.compile(rb"(%=SNX|%ENDSNX|[+-][A-Z]+/[A-Z_]+)([^\n]{0,400})", re.IGNORECASE)
_NOT_COMMENT = re.compile(rb"^[ \t]*([^*\s\x1a].*)", re.MULTILINE)
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_HEAD = 16_384  # bytes in which a file must show what it is
_STRIDE = 256
_FEED, _RETURN, _PERCENT, _PLUS, _MINUS = b"\n\r%+-"


def is_sinex(content: Content) -> bool:
    """Whether the file starts as SINEX does, or as a bare list of discontinuities."""
    head = content.data[:_HEAD].replace(b"\0", b"")  # which leaves ASCII of UTF-16 and UTF-32
    for mark in _MARKS:
        head = head.removeprefix(mark)
    return _OPENING.search(head) is not None


@dataclass(frozen=True, eq=False)
class Block:
    """What lies between a title and its closing line."""

    source: Source
    title: str  # upper case, such as SOLUTION/MATRIX_ESTIMATE
    options: tuple[str, ...]  # the further words of the title, such as L and COVA
    line: int  # of the title
    body: Bytes = field(repr=False)  # whole lines, each with its line feed
    encoding: str  # for text that is not UTF-8

    @cached_property
    def _all_rows(self) -> list[str]:
        raw = self.body.tobytes()
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode(self.encoding, errors="replace")
        return [row.rstrip() for row in text.replace("\xa0", " ").split("\n")]

    @cached_property
    def lines(self) -> Ints:
        """The numbers of the lines that are neither blank nor comments."""
        holds_data = [row.lstrip()[:1] not in ("", "*") for row in self._all_rows]
        return np.flatnonzero(holds_data) + self.line + 1

    @cached_property
    def rows(self) -> list[str]:
        """The text of those lines."""
        return [self._all_rows[place] for place in (self.lines - self.line - 1).tolist()]

    def error(self, row: int, message: str) -> InputError:
        """The refusal of one of `rows`."""
        return InputError(f"{self.source.at(int(self.lines[row]))}: {message}")


@dataclass(eq=False)
class Outline:
    """A file's header and blocks."""

    source: Source
    header: str = ""
    header_line: int = 1
    blocks: list[Block] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def block(self, title: str) -> Block | None:
        """The one block with this title."""
        found = [block for block in self.blocks if block.title == title]
        if len(found) > 1:
            raise InputError(
                f"{self.source.at(found[1].line)}: {title} already came at line {found[0].line}. "
                "Keep one of the two blocks."
            )
        return found[0] if found else None


def outline(content: Content, encoding: str | None) -> Outline:
    """Find the blocks, and check that each is closed and that no data lie between them."""
    data, encoding = _narrow_text(content, encoding)
    places, lines, bare_returns = _find_markers(np.frombuffer(data, np.uint8))
    if bare_returns:
        data = re.sub(rb"\r*\n|\r", b"\n", data)
        places, lines, _ = _find_markers(np.frombuffer(data, np.uint8))

    source = Source(content.name, content.sha256)
    found = Outline(source)
    title, ended = "", False
    options: tuple[str, ...] = ()
    after, previous = 0, 0  # the end and the number of the last marker line
    for place, line in _with_indented_ends(data, places, lines):
        marker = _MARKER.match(data, place)
        if marker is None:
            continue
        word, rest = marker[1].decode().upper(), marker[2].decode("latin-1")
        if not title:
            _check_between(found, data[after:place], previous + 1)
            if word == "%=SNX":
                _take_header(found, word + rest, line)
            elif word[0] == "+":
                title, options = word[1:], tuple(rest.upper().split())
            elif word[0] == "-":
                raise InputError(
                    f"{source.at(line)}: {word} closes a block that was never opened, so lines "
                    f"are missing. {COPY_AGAIN}"
                )
            ended = word == "%ENDSNX"
        elif _one_spelling(word) == _one_spelling(f"-{title}"):
            body = np.frombuffer(data, np.uint8)[after:place]
            found.blocks.append(Block(source, title, options, previous, body, encoding))
            title = ""
        elif title == "FILE/COMMENT" and word[0] != "+":
            continue  # comments quote the headers of other files
        else:
            raise _unclosed(source, title, previous, line)
        after, previous = data.find(b"\n", place) + 1 or len(data), line

    if title:
        tail = data[-_HEAD:]
        last = data.count(b"\n", 0, len(data) - len(tail) + len(tail.rstrip())) + 1
        raise _unclosed(source, title, previous, last)
    _check_between(found, data[after:], previous + 1)
    _check_whole(found, ended)
    return found


def _with_indented_ends(data: bytes, places: Ints, lines: Ints) -> Iterator[tuple[int, int]]:
    """The markers, and the closing line of a block that has none in the first column."""
    markers = [*zip(places.tolist(), lines.tolist(), strict=True), (len(data), 0)]
    closed = {found[1] for place, _ in markers if (found := _MARKER.match(data, place))}
    for (place, line), (following, _) in pairwise(markers):
        yield place, line
        marker = _MARKER.match(data, place)
        if marker and data[place] == _PLUS:
            closing = b"-" + marker[1][1:]
            if closing in closed:
                continue
            indented = re.compile(rb"\n[ \t]+(%b)\s" % closing).search(data, place, following)
            if indented:
                yield indented.start(1), line + data.count(b"\n", place, indented.start(1))


def _narrow_text(content: Content, encoding: str | None) -> tuple[bytes, str]:
    """The text with one byte for each ASCII character, and the encoding of its other bytes."""
    if b"\0" in content.data[:64]:
        return to_utf8(content, encoding)[0], "utf-8"
    to_utf8(Content(content.name, b" ", ""), encoding)  # refuses an unknown encoding
    if encoding and not is_utf8(content.data):
        notify(Used("--encoding"))
    return content.data.removeprefix(codecs.BOM_UTF8), encoding or "latin-1"


def _one_spelling(word: str) -> str:
    return word.replace("LEDGEMENT", "LEDGMENT").removesuffix("S")


def _take_header(found: Outline, header: str, line: int) -> None:
    if found.header or found.blocks:
        raise InputError(
            f"{found.source.at(line)}: a second SINEX file starts here. "
            "Give each solution as a file of its own."
        )
    found.header, found.header_line = header.rstrip(), line


def _unclosed(source: Source, title: str, opened: int, line: int) -> InputError:
    return InputError(
        f"{source.at(line)}: the block {title} from line {opened} is cut off, for it has no "
        f"closing line -{title}. {COPY_AGAIN}"
    )


def _check_between(found: Outline, text: bytes, first_line: int) -> None:
    """Words between blocks do no harm. Rows and broken titles there mean that data are lost."""
    for count, stray in enumerate(_NOT_COMMENT.finditer(text)):
        is_data = re.match(rb"\d+\s+\S+\s+\S|\+[A-Za-z]|%=", stray[1])
        if is_data or count == 0:
            line = first_line + text.count(b"\n", 0, stray.start())
            shown = stray[1][:40].decode("latin-1").rstrip()
            message = f"{found.source.at(line)}: {shown!r} lies outside every block"
            if is_data:
                raise InputError(
                    f"{message}. Check that titles are whole and start in the first column."
                )
            found.notices.append(f"{message}, and was ignored.")


def _check_whole(found: Outline, ended: bool) -> None:
    source = found.source
    if not found.header and not found.block("SOLUTION/DISCONTINUITY"):
        raise InputError(
            f"{source.at(1)}: there is no %=SNX header, so this is not SINEX or its start is "
            f"missing. {COPY_AGAIN}"
        )
    if not found.blocks:
        raise InputError(
            f"{source.at(found.header_line)}: the file is cut off after its header. {COPY_AGAIN}"
        )
    if found.header and not ended:
        found.notices.append(
            f"{source.name}: the last line, %ENDSNX, is missing. Every block is whole, but check "
            f"that none should follow {found.blocks[-1].title}."
        )


@kernel
def _find_markers(data: Bytes) -> tuple[Ints, Ints, bool]:
    """The offsets and numbers of the lines that start with %, + or -; and if CR ever ends one."""
    places, lines = [0], [1]
    line, bare_returns = 1, 0
    for start in range(0, len(data) - 1, _STRIDE):
        stretch = data[start : start + _STRIDE + 1]
        feeds = markers = 0
        # This loop has no branch, so it vectorises, and few stretches need a second look.
        for place in range(len(stretch) - 1):
            byte, following = stretch[place], stretch[place + 1]
            feeds += byte == _FEED
            markers |= (byte == _FEED) & (following >= _PERCENT) & (following <= _MINUS)
            bare_returns |= (byte == _RETURN) & (following != _FEED)
        if not markers:
            line += feeds
            continue
        for place in range(len(stretch) - 1):
            if stretch[place] == _FEED:
                line += 1
                if stretch[place + 1] in (_PERCENT, _PLUS, _MINUS):
                    places.append(start + place + 1)
                    lines.append(line)
    return np.array(places), np.array(lines), bare_returns != 0
