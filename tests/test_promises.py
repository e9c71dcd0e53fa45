"""What has been released keeps working: names, flags and stored files."""

from pathlib import Path

import numpy as np
import pytest
import typer.main

import neqstack
from neqstack.cli.main import app
from tests.dense import columns
from tests.outputs import read_csv

STORED = Path(__file__).parent / "stored"


def commands(group, words=()):
    for name, command in getattr(group, "commands", {}).items():
        yield " ".join([*words, name]), command
        yield from commands(command, [*words, name])


COMMANDS = dict(commands(typer.main.get_command(app)))


def test_released_flags_and_names_remain():
    offered = {f"python {name}" for name in neqstack.__all__ if getattr(neqstack, name)}
    for name, command in COMMANDS.items():
        offered |= {f"{name} {flag}" for each in command.params for flag in each.opts}
    for line in (STORED / "released.txt").read_text().splitlines():
        name, words = line.split(": ")
        assert {f"{name} {word}" for word in words.split()} <= offered


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_with_its_own_flags(run, name):
    assert "Example:" in run(*name.split(), "--help").out
    example = COMMANDS[name].help.split("Example:")[1].split()
    assert example[: 1 + len(name.split())] == ["neqstack", *name.split()]
    if not hasattr(COMMANDS[name], "commands"):
        flags = {flag for each in COMMANDS[name].params for flag in each.opts}
        assert {word for word in example if word.startswith("--")} <= flags


@pytest.mark.parametrize("path", sorted(STORED.glob("*.h5")), ids=lambda path: path.name)
def test_files_of_every_format_version_give_their_solution(path):
    differences = neqstack.compare(path, path.with_suffix(".csv")).tables["differences"]
    lengths = [name for name in differences.column_names if name.endswith("_m")]
    assert np.abs(columns(differences, *lengths)).max() < 1e-6
    assert (
        len(neqstack.stack(path).points)
        == len(differences)
        == len(read_csv(path.with_suffix(".csv")))
    )
