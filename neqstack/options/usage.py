"""How an option is declared and checked."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from datetime import date
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Self

from neqstack.errors import InputError
from neqstack.options.subjects import Subject


@dataclass(frozen=True)
class Usage:
    """How an option is typed and checked."""

    help: str
    panel: str  # its topic; flags of one topic stand together in --help
    typed_as: Any = str  # on the command line; Python also takes paths and tables in memory
    metavar: str | None = None
    choices: Sequence[str] = ()
    most: float = math.inf
    needs: str | None = None  # another option, without which this one would do nothing
    least: float | None = None  # by default a number must be above zero
    # Where the job lacks its subject, or another option ("name" or "name value"), it is unused.
    on: Subject | None = None
    beside: str | None = None
    adds_up: bool = False  # its flag may be repeated; else the last one counts

    def checked(self, name: str, value: Any) -> Any:
        """The value in its one spelling."""
        flag = flag_of(name)
        if self.choices:
            for choice in self.choices:
                if choice.lower() == str(value).lower():
                    return choice
            raise InputError(f"{flag} must be one of {', '.join(self.choices)}, not {value!r}.")
        if self.typed_as is bool and not isinstance(value, bool):
            raise InputError(f"{flag} must be true or false, not {value!r}.")
        if self.typed_as in (int, float):
            whole = self.typed_as is int
            fits = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
            fits = fits and (value > 0 if self.least is None else value >= self.least)
            if not (fits and value <= self.most and math.isfinite(value)):
                limit = f" and at most {self.most:,}" if math.isfinite(self.most) else ""
                kind = "a whole number" if whole else "a number"
                start = "above zero" if self.least is None else f"from {self.least}"
                raise InputError(f"{flag} must be {kind} {start}{limit}, not {value!r}.")
            return self.typed_as(value)
        return value


def flag_of(name: str) -> str:
    """An option as it is typed."""
    return "--" + name.replace("_", "-")


def option(default: Any, *usage: Any, **more: Any) -> Any:
    """A field with its `Usage`."""
    return field(default=default, metadata={"usage": Usage(*usage, **more)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checked choices. Subclasses hold the fields."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            value = (
                each.default if value is None else each.metadata["usage"].checked(each.name, value)
            )
            object.__setattr__(self, each.name, value)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """From keywords, of which a misspelt one is an error."""
        known = [each.name for each in fields(cls)]
        for name in keywords:
            if name not in known:
                near = get_close_matches(name, known, n=1)
                remedy = f"Did you mean {near[0]}?" if near else f"There are {', '.join(known)}."
                raise InputError(f"There is no option {name}. {remedy}")
        for each in fields(cls):
            needs = each.metadata["usage"].needs
            if needs and keywords.get(each.name) and not keywords.get(needs):
                raise InputError(f"--{each.name} goes with --{needs}.".replace("_", "-"))
        return cls(**keywords)

    def idle(self, name: str, present: Collection[Subject]) -> str | None:
        """Why an option has no effect in a job with these subjects, if it has none."""
        usage = next(each.metadata["usage"] for each in fields(self) if each.name == name)
        if usage.on and usage.on not in present:
            return str(usage.on.value)
        if usage.beside:
            other, _, wanted = usage.beside.partition(" ")
            value = getattr(self, other)
            if not (value == wanted if wanted else value):
                return f"it goes with {flag_of(usage.beside)}"
        return None

    def record(self) -> dict[str, Any]:
        """All options as JSON values."""
        return {each.name: plain(getattr(self, each.name)) for each in fields(self)}


def by_topic(options: type[Options]) -> list[Field[Any]]:
    """The fields as help lists them: a topic's together, and the seldom needed Reading last."""
    topics = [each.metadata["usage"].panel for each in fields(options)]
    topics.sort(key=lambda topic: topic == "Reading")
    return sorted(fields(options), key=lambda each: topics.index(each.metadata["usage"].panel))


def plain(value: Any) -> Any:
    """An option's value as JSON can hold it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value if isinstance(value, str | int | float | None) else "(a table in memory)"
