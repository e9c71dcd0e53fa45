"""Keep a point's own name in FILE/COMMENT, where its four-character code only stands in for it.

A line reads `POINT NAME "code" "point code" text`. The text is the name in UTF-8, escaped as in a
URL, and a long one runs on over further lines with the same codes.
"""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import quote, unquote

from neqstack.errors import InputError
from neqstack.formats.sinex.content import Identities

NAME_LINE = re.compile(r'POINT NAME "(.{4})" "(.{2})" (\S+)')
_WIDTH = 56


def name_lines(identities: Identities) -> Iterator[str]:
    """The comments that hold the names."""
    names: dict[tuple[str, str], str] = {}
    for code, point_code, name in zip(
        identities.code, identities.point_code, identities.name.tolist(), strict=True
    ):
        if names.setdefault((code.upper(), point_code.upper()), name) != name:
            raise InputError(f"two points share the code {code} {point_code}. Rename one of them.")
    for (code, point_code), name in names.items():
        text = quote(name, errors="surrogateescape")
        for start in range(0, len(text), _WIDTH):
            yield f'POINT NAME "{code:<4}" "{point_code:>2}" {text[start : start + _WIDTH]}'


def split_names(comments: Sequence[str]) -> tuple[dict[tuple[str, str], str], tuple[str, ...]]:
    """The names by code and point code, and the other comments."""
    pieces: dict[tuple[str, str], list[str]] = {}
    others = []
    for comment in comments:
        if match := NAME_LINE.fullmatch(comment):
            key = (match[1].strip().upper(), match[2].strip().upper())
            pieces.setdefault(key, []).append(match[3])
        else:
            others.append(comment)
    names = {key: unquote("".join(text), errors="surrogateescape") for key, text in pieces.items()}
    return names, tuple(others)
