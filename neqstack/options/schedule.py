"""The options of `schedule`. Free of the numerical libraries, because `--help` imports it."""

from dataclasses import dataclass

from neqstack.options.jobs import ReadOptions
from neqstack.options.usage import option

SCHEMES = ("codod", "vacod")
MOST_STATIONS, MOST_SUBNETS, MOST_DAYS, MOST_CYCLE = 10_000, 100, 3660, 31
MOST_ROWS, MOST_LISTS = 5_000_000, 20_000


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(ReadOptions):
    """What tunes a scheme."""

    overlap: int = option(
        2, "The number of subnetworks that hold each station.", "CODOD", int, "N", most=MOST_SUBNETS
    )
    cycle: int = option(
        3, "The days after which the subnetworks repeat.", "VACOD", int, "DAYS", most=MOST_CYCLE
    )
    connector: str | None = option(
        None,
        "The connecting station, or rotate. By default the reference nearest the barycentre.",
        "VACOD",
        metavar="NAME",
    )
