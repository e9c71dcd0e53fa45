"""Sparse normal-equation stacking for large geodetic networks.

The names in `__all__` are the Python interface. Everything else is private.
"""

from importlib import import_module
from typing import Any

from neqstack.errors import InputError, UnsolvableError
from neqstack.version import __version__

__all__ = [
    "InputError",
    "NormalEquations",
    "Solution",
    "UnsolvableError",
    "__version__",
    "adjust",
    "bias",
    "build",
    "compare",
    "loops",
    "read",
    "run",
    "schedule",
    "stack",
]

# Imported on first use, so that `neqstack --help` need not load the numerical libraries.
# Editors and type checkers find these names in __init__.pyi.
_HOMES = {
    "NormalEquations": "normals.equations",
    "Solution": "results.solution",
    "adjust": "jobs.adjust",
    "bias": "jobs.bias",
    "build": "jobs.build",
    "compare": "jobs.compare",
    "loops": "jobs.loops",
    "read": "inputs.reading",
    "run": "jobs.run",
    "schedule": "jobs.schedule",
    "stack": "jobs.stack",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'neqstack' has no attribute {name!r}")
    return getattr(import_module(f"neqstack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
