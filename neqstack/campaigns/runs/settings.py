"""The keys of a TOML file, with errors that name their lines."""

import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import Any

from neqstack.errors import InputError
from neqstack.formats.content import load, to_utf8
from neqstack.network.source import Source
from neqstack.notices import notify


@dataclass(frozen=True)
class Settings:
    """One table of the file."""

    source: Source
    lines: Sequence[str]
    values: dict[str, Any]
    name: str = ""  # empty for the keys at the top

    @classmethod
    def read(cls, path: str | os.PathLike[str], encoding: str | None = None) -> "Settings":
        """The top of a file."""
        content = load(path)
        data, _, notices = to_utf8(content, encoding)
        for notice in notices:
            notify(notice)
        text = data.decode()
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            remedy = "Write key = \"text\", and paths with / or in 'single quotes'."
            raise InputError(f"{content.name}: this is not TOML: {error}. {remedy}") from None
        return cls(Source(content.name, content.sha256), text.split("\n"), values)

    def table(self, name: str) -> "Settings":
        """A table within this one, which may be absent."""
        values = self.values.get(name, {})
        if not isinstance(values, dict):
            raise self.error(name, f"{name} must be a table. Write [{name}] above its keys.")
        return Settings(self.source, self.lines, values, name)

    def allow(self, known: Sequence[str], misplaced: Sequence[str], home: str) -> None:
        """Refuse any other key. The `misplaced` ones are known, but belong at `home`."""
        for key in self.values:
            if key in known:
                continue
            if key in misplaced:
                raise self.error(key, f"{key} belongs {home}. Move it there.")
            near = get_close_matches(key.lower(), [*known, *misplaced], n=1)
            remedy = f"Did you mean {near[0]}?" if near else f"There are {', '.join(known)}."
            raise self.error(key, f"there is no key {key}. {remedy}")

    def text(self, key: str, default: str | None = None) -> str:
        """Text, which without a default must be there."""
        value = self.values.get(key, default)
        if value is None:
            raise self.error(key, f'the key {key} is missing. Add {key} = "..." at the top.')
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise self.error(key, f"{key} must be a path in quotes, not {value!r}.")
        return value

    def whole(self, key: str, least: int, most: int) -> int | None:
        """A whole number, if the key is there."""
        value = self.values.get(key)
        if value is not None and not (type(value) is int and least <= value <= most):
            message = f"{key} must be a whole number from {least} to {most}, not {value!r}."
            raise self.error(key, message)
        return value

    def date(self, key: str) -> date | None:
        """A date, with or without quotes, if the key is there."""
        if key not in self.values:
            return None
        try:
            day = date.fromisoformat(str(self.values[key]))
        except ValueError:
            day = date.min
        if not 1980 <= day.year < 2200:
            message = f"{key} must be a date from 1980 on, as 2024-01-14, not {self.values[key]}."
            raise self.error(key, message)
        return day

    def error(self, key: str, message: str) -> InputError:
        """An error at the line of a key."""
        line = self._line(key)
        return InputError(f"{self.source.at(line) if line else self.source.name}: {message}")

    def _line(self, key: str) -> int | None:
        """tomllib keeps no positions, so look for the key in its table, and then anywhere."""
        word = rf"""["']?{re.escape(key)}["']?\s*"""
        table, elsewhere = "", None
        for number, line in enumerate(self.lines, 1):
            if header := re.match(r"""\s*\[+\s*["']?([^]"'.]+)""", line):
                table = header[1].strip()
                if table == key and not self.name:
                    return number
            elif table == self.name and re.match(rf"\s*{word}[=.]", line):
                return number
            elif not elsewhere and re.match(rf"[^#]*[.{{,]\s*{word}=", line):
                elsewhere = number
        return elsewhere
