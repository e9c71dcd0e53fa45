"""Command-line arguments from the jobs' own definitions of their options."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from neqstack.notices import before_the_job, notify, unused
from neqstack.options.usage import Options, Usage, by_topic, flag_of
from neqstack.options.values import Repeated

_AS_TYPED = (bool, list[str])  # other flags are gathered, so that a repeat is seen
Command = Callable[..., None]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
OptionalOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="A folder for the full tables.")
]
Stations = Annotated[
    str | None,
    typer.Argument(
        metavar="[STATIONS]",
        help="Positions, with the role datum at reference stations. By default 102 in Europe.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same result.")]


def application(description: str) -> typer.Typer:
    """A group of commands."""
    return typer.Typer(
        help=description,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,  # boxes would break long choices and examples across lines
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def with_options(options: type[Options]) -> Callable[[Command], Command]:
    """Show a command's `**options` as one flag for each field. A flag not given is None."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        flags = [_flag(x.name, x.default, x.metadata["usage"]) for x in by_topic(options)]

        @wraps(command)
        def with_flags(**given: Any) -> None:
            negated = {each.name for each in fields(options) if each.default is True}
            given |= {name: False for name in negated if given[name]}
            with before_the_job():
                for each in fields(options):
                    given[each.name] = _settled(each.name, given[each.name], each.metadata["usage"])
                command(**given)

        with_flags.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
        with_flags.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return with_flags

    return decorate


def _settled(name: str, values: Any, usage: Usage) -> Any:
    """One value from all the times that a flag was given. Lists add up; else the last counts."""
    if usage.typed_as in _AS_TYPED or not values:
        return None if values == [] else values
    *earlier, last = list(dict.fromkeys(reversed(values)))[::-1]
    if earlier and usage.adds_up:
        return Repeated([*earlier, last])
    for value in earlier:
        what, why = f"{flag_of(name)} {value}", f"{flag_of(name)} {last} comes after it"
        notify(unused(None, what, why, f"{what} has no effect: {why}."))
    return last


def _flag(name: str, default: Any, usage: Any) -> inspect.Parameter:
    shown = "" if default is None or isinstance(default, bool) else f" Default: {default}."
    option = typer.Option(
        ("--no-" if default is True else "--") + name.replace("_", "-"),
        help=usage.help + shown,
        metavar="|".join(usage.choices) or usage.metavar,
        show_default=False,
    )
    kind = usage.typed_as if usage.typed_as in _AS_TYPED else list[usage.typed_as]  # type: ignore[name-defined]
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
