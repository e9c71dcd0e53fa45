"""The options of `run`. Free of the numerical libraries, because `--help` imports it."""

from dataclasses import dataclass

from neqstack.options.jobs import ClusterOptions, ReadOptions, ReportOptions
from neqstack.options.usage import option

MOST_DAYS, MOST_SESSIONS = 3660, 50_000


@dataclass(frozen=True, kw_only=True)
class RunOptions(ReportOptions, ClusterOptions, ReadOptions):
    """What the command line may add to a campaign file."""

    correct_overlap: bool = option(
        False, "Correct the sigmas for stations that subnetworks share.", "Results", bool
    )
