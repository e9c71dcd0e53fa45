"""Epochs are NumPy's datetime64 in seconds, with NaT for open or unknown."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Epochs = NDArray[np.datetime64]
EPOCH = "datetime64[s]"
UNKNOWN = np.datetime64("NaT", "s")
SLIGHT_OVERLAP = np.timedelta64(7, "D")  # frames date their segments by whole days or weeks
_YEAR = np.timedelta64(31_557_600, "s")  # 365.25 days, the year of SINEX's velocities


def years_between(earlier: Any, later: Any) -> Any:
    """The time from one epoch, or array of them, to another."""
    return (later - earlier) / _YEAR


def in_future(epochs: Any) -> Any:
    """Later than today in any time zone, or than the end of the week that a solution names."""
    return epochs > np.datetime64("now", "s") + np.timedelta64(7, "D")


def mean_epoch(epochs: Epochs) -> np.datetime64:
    """The mean of the known epochs."""
    seconds = epochs[~np.isnat(epochs)].astype(EPOCH).astype(np.int64)
    return np.datetime64(round(seconds.mean()), "s") if len(seconds) else UNKNOWN


def from_years(years: Any) -> Epochs:
    """Decimal years, as 2010.5. NaN gives NaT."""
    known = np.isfinite(years)
    whole = np.floor(np.where(known, years, 1970)).astype(np.int64)
    first, last = ((whole - 1970 + k).astype("datetime64[Y]").astype(EPOCH) for k in (0, 1))
    seconds = np.rint(np.where(known, years - whole, 0) * (last - first).astype(np.int64))
    return np.where(known, first + seconds.astype("timedelta64[s]"), UNKNOWN)


def overlaps(owner: NDArray[Any], start: Epochs, end: Epochs) -> tuple[Any, Any]:
    """The spans of one owner that are neighbours in time and overlap: the earlier, the later."""
    order = np.lexsort((start.astype(np.int64), owner))  # NaT is the least
    earlier, later = order[:-1], order[1:]
    found = (owner[earlier] == owner[later]) & ~(end[earlier] <= start[later])
    return earlier[found], later[found]
