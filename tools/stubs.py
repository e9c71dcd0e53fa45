"""Write `neqstack/__init__.pyi`, from the public names as they are at run time."""

import inspect
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import neqstack

STUB = Path(neqstack.__file__).with_suffix(".pyi")
HEADER = "# Written by `make stubs`, from the jobs' docstrings and neqstack/options. Do not edit."


class Source(str):
    """Text that a signature prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def stub() -> str:
    """The text of the stub."""
    imports: set[str] = set()
    definitions = []
    for name in neqstack.__all__:
        public = getattr(neqstack, name)
        if inspect.isfunction(public):
            definitions.append(definition(public, imports))
        elif inspect.isclass(public):
            spell(public, imports)
        else:
            definitions.append(f"{name}: {spell(type(public), imports)}")
    head = [HEADER, f'"""{neqstack.__doc__}"""', *imports, f"__all__ = {neqstack.__all__}"]
    text = "\n".join(head + definitions)
    return ruff(ruff(text, "check", "--select", "I", "--fix"), "format")


def definition(function: Callable[..., Any], imports: set[str]) -> str:
    signature = inspect.signature(function, eval_str=True)
    parameters = [
        each.replace(annotation=spell(each.annotation, imports))
        for each in signature.parameters.values()
    ]
    returns = spell(signature.return_annotation, imports)
    signature = signature.replace(parameters=parameters, return_annotation=returns)
    docstring = (inspect.getdoc(function) or "").replace("\\", "\\\\").replace("\n", "\n    ")
    return f'def {function.__name__}{signature}:\n    """{docstring}\n    """'


def spell(hint: Any, imports: set[str]) -> Source:
    """A type as source code. What it needs is added to `imports`."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return Source(" | ".join(spell(each, imports) for each in arguments))
    if origin is Literal:
        return Source(f"{spell(origin, imports)}{list(arguments)}")
    if origin:
        inner = ", ".join(spell(each, imports) for each in arguments)
        return Source(f"{spell(origin, imports)}[{inner}]")
    if hint in (None, NoneType, ...):
        return Source("..." if hint is ... else "None")
    if hint.__module__ != "builtins":
        imports.add(f"from {home(hint)} import {hint.__name__}")
    return Source(hint.__name__)


def home(kind: Any) -> str:
    """The module to import a class from: its library's top, if that offers it."""
    library = kind.__module__.partition(".")[0]
    offered = library != "neqstack" and getattr(sys.modules[library], kind.__name__, None) is kind
    return library if offered else kind.__module__


def ruff(text: str, *arguments: str) -> str:
    command = [sys.executable, "-m", "ruff", *arguments, "--quiet", "--stdin-filename", str(STUB)]
    return subprocess.check_output(command, input=text, encoding="utf-8", cwd=STUB.parents[1])


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8")
