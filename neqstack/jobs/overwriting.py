"""Refuse, before any work, a job whose results would replace one of its own files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from neqstack.inputs.reading import listed
from neqstack.options.jobs import ControlOptions, SolveOptions, StackOptions
from neqstack.results.output import SUMMARY, earlier_files, protect_files

_FILE_OPTIONS = (
    *("control", "keep", "datum_points", "exclude", "rename"),
    *("discontinuities", "post_seismic"),
)
# The tables that a solution may have, whatever its options.
_TABLES = ("points", "residuals", "datum", "parameters")
_OF_STACK = ("inputs", "repeatability", "observation-residuals")
# And the files that each option adds.
_TABLE_OF = {
    "observation_limit": "rejected",
    "variance_components": "groups",
    "check_control": "control-check",
    "post_seismic": "post-seismic",
}


def protect_from_solution(out: Any, inputs: Any, options: SolveOptions) -> None:
    """A job may replace a solution.h5 among its inputs, since the new one contains it."""
    if out is None:
        return
    asked = [name for option, name in _TABLE_OF.items() if getattr(options, option, None)]
    stacks = isinstance(options, StackOptions)
    suffix = "parquet" if options.parquet else "csv"
    names = {f"{name}.{suffix}" for name in (*_TABLES, *asked, *(_OF_STACK if stacks else ()))}
    names |= {SUMMARY, "solution.h5", *earlier_files(Path(out))}
    names |= {"report.html"} if options.report else set()
    names |= {"solution.snx"} if options.asks_for_sinex else set()
    names |= {"solution.crd", "solution.vel"} if options.bernese else set()
    protect(out, names, None, options)
    protect(out, names - {"solution.h5"}, inputs, options)


def protect(out: Any, names: Iterable[str], inputs: Any, options: ControlOptions) -> None:
    """Refuse if an input, or a file that an option names, is one of these files in `out`."""
    sources = [inputs, *(getattr(options, name, None) for name in _FILE_OPTIONS)]
    protect_files([Path(out, name) for name in names], listed(sources))
