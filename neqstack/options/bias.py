"""The options of `bias` and `simulate sessions`. Free of the numerical libraries."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from neqstack.errors import InputError
from neqstack.options.jobs import ReportOptions
from neqstack.options.schedule import MOST_DAYS, MOST_SUBNETS, SCHEMES, ScheduleOptions
from neqstack.options.usage import Usage, option

# A session's matrices are dense, and `bias` holds those of all its days.
MOST_STATIONS, MOST_COMPARED_DAYS = 500, 28
MOST_STATION_EPOCHS = 1_500_000  # in a day: 500 stations every 30 s

_SCHEDULE, _SIMULATION = "Schedule", "Simulation"


class _Seed(Usage):
    """The one number that may be zero."""

    def checked(self, name: str, value: Any) -> int:
        if not isinstance(value, Integral) or isinstance(value, bool) or value < 0:
            raise InputError(f"--seed must be a whole number from 0, not {value!r}.")
        return int(value)


@dataclass(frozen=True, kw_only=True)
class SimulationOptions(ScheduleOptions):
    """Who observes, and how often."""

    subnets: int = option(3, "The number of subnetworks.", _SCHEDULE, int, "K", most=MOST_SUBNETS)
    days: int = option(7, "The number of days.", _SCHEDULE, int, "D", most=MOST_DAYS)
    schedule: Any = option(
        None, "Your own table day,subnet,point, in place of a scheme.", _SCHEDULE, metavar="FILE"
    )
    interval: int = option(
        75, "The seconds from one epoch to the next.", _SIMULATION, int, "SECONDS", most=1800
    )
    seed: int = field(
        default=0,
        metadata={"usage": _Seed("The same seed gives the same result.", _SIMULATION, int, "N")},
    )


@dataclass(frozen=True, kw_only=True)
class SessionsOptions(SimulationOptions):
    """The options of `simulate sessions`."""

    scheme: str = option("codod", "How the network is split.", _SCHEDULE, choices=SCHEMES)
    format: str = option("sinex", "The kind of session file.", "Results", choices=("sinex", "hdf5"))


@dataclass(frozen=True, kw_only=True)
class BiasOptions(ReportOptions, SimulationOptions):
    """The options of `bias`."""

    days: int = option(7, "The number of days.", _SCHEDULE, int, "D", most=MOST_COMPARED_DAYS)
    runs: int = option(100, "The number of Monte Carlo runs.", _SIMULATION, int, "N", most=10_000)
