"""The libraries' warnings, which name lines of source, as one notice that a user can act on."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from neqstack.notices import notify

OUT_OF_RANGE = (
    "Some arithmetic overflowed or was undefined. Check the inputs for values or sigmas of "
    "extreme size, and the results for empty cells."
)
# How NumPy words a floating-point error. Its other warnings, such as that of an empty mean, go
# with a result that is left empty on purpose.
_FLOATING_POINT = "(overflow|divide by zero|invalid value) encountered"


@contextmanager
def plain_warnings() -> Iterator[None]:
    """For all threads of a process that is ours. PYTHONWARNINGS brings the originals back."""
    with warnings.catch_warnings():
        if not sys.warnoptions:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("always", _FLOATING_POINT, RuntimeWarning)
            warnings.showwarning = _show
        yield


def _show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    if category is RuntimeWarning:  # a library may have put a filter of its own before ours
        notify(OUT_OF_RANGE)
