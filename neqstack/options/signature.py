"""A function's `**options`, shown as the typed and documented keywords that they are."""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import Field
from typing import Any, Literal, TypeVar, get_type_hints

from neqstack.options.usage import Options, by_topic

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = "Parameters\n----------"
_SECTION = re.compile(r"\n\n(?=[A-Z][\w ]+\n-+\n)")  # the gap before a numpydoc heading


def takes(options: type[Options]) -> Callable[[Function], Function]:
    """Put each option into a function's signature, and under Parameters in its docstring.

    The function still receives `**options`, so it knows which were given. Editors run no
    decorators, and read the same from `neqstack/__init__.pyi`, which `make stubs` writes.
    """

    def decorate(function: Any) -> Any:
        signature, hints = inspect.signature(function), get_type_hints(options)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        keywords = [_keyword(each, hints[each.name]) for each in by_topic(options)]
        entries = [_entry(each, hints[each.name]) for each in by_topic(options)]
        function.__signature__ = signature.replace(parameters=own + keywords)
        function.__doc__ = _with_parameters(inspect.getdoc(function) or "", entries)
        return function

    return decorate


def _keyword(option: Field[Any], hint: Any) -> inspect.Parameter:
    if choices := option.metadata["usage"].choices:
        hint = Literal[tuple(choices)]
    annotation = hint if hint is Any else hint | None  # None asks for the default
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation
    )


def _entry(option: Field[Any], hint: Any) -> str:
    """An option in numpydoc's form, with the help of its flag reworded for Python."""
    usage = option.metadata["usage"]
    kind = re.sub(r"\w+\.| \| None", "", inspect.formatannotation(hint))
    if usage.choices:
        kind = "{" + ", ".join(map(repr, usage.choices)) + "}"
    default = "optional" if option.default is None else f"default {option.default!r}"
    text = re.sub(r"--([a-z][a-z-]*)", lambda flag: f"`{flag[1].replace('-', '_')}`", usage.help)
    if option.default is True:  # its help is that of the flag --no-...
        text = f"If False, {text[0].lower()}{text[1:]}"
    if usage.needs:
        text += f" Goes with `{usage.needs}`."
    return f"{option.name} : {kind}, {default}\n" + textwrap.indent(textwrap.fill(text, 88), "    ")


def _with_parameters(docstring: str, entries: list[str]) -> str:
    summary, *sections = _SECTION.split(docstring)
    if not (sections and sections[0].startswith(_PARAMETERS)):
        sections.insert(0, _PARAMETERS)
    return "\n\n".join([summary, "\n".join([sections[0], *entries]), *sections[1:]])
