"""The public functions show their options to help(), to editors and to type checkers."""

import doctest
import inspect
from dataclasses import dataclass
from typing import Literal

import pytest

import neqstack
from neqstack.options.signature import takes
from neqstack.options.usage import Options, option
from tools.stubs import STUB, stub

FUNCTIONS = [name for name in neqstack.__all__ if inspect.isfunction(getattr(neqstack, name))]


@dataclass(frozen=True, kw_only=True)
class Choices(Options):
    datum: str = option("free", "The datum.", "Datum", choices=("free", "fixed"))
    limit: float | None = option(None, "For --check-control.", "Datum", float, needs="datum")
    report: bool = option(True, "Do not report.", "Results", bool)


@takes(Choices)
def job(source, **options):
    """Solve.

    Returns
    -------
    dict
    """
    return options


def test_options_become_typed_keywords():
    source, datum, limit, _ = inspect.signature(job).parameters.values()
    assert (source.name, datum.kind, datum.default) == ("source", datum.KEYWORD_ONLY, "free")
    assert (datum.annotation, limit.annotation) == (Literal["free", "fixed"] | None, float | None)
    assert job("a", limit=None) == {"limit": None}


def test_options_are_documented_in_pythons_words():
    assert job.__doc__.split("\n\n")[1].splitlines() == [
        "Parameters",
        "----------",
        "datum : {'free', 'fixed'}, default 'free'",
        "    The datum.",
        "limit : float, optional",
        "    For `check_control`. Goes with `datum`.",
        "report : bool, default True",
        "    If False, do not report.",
    ]


def test_a_misspelt_option_is_an_error_of_input():
    with pytest.raises(neqstack.InputError, match="Did you mean tolerance"):
        neqstack.loops("levelling.csv", tolerence=3)


def test_the_stub_is_fresh():
    assert STUB.read_text(encoding="utf-8") == stub(), "Run `make stubs`."


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_examples_in_docstrings_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (examples,) = doctest.DocTestFinder().find(getattr(neqstack, name), globs={})
    assert not doctest.DocTestRunner().run(examples).failed
