"""The options of `loops`."""

from dataclasses import dataclass

from neqstack.options.jobs import WeightOptions
from neqstack.options.usage import option

DEFAULT_TOLERANCE = 5.0  # mm/√km: 3.5 sigmas of fore minus back, for runs of 1 mm/√km


@dataclass(frozen=True, kw_only=True)
class LoopOptions(WeightOptions):
    """What misclosures are held against."""

    tolerance: float | None = option(
        None,
        f"In mm/√km. By default {DEFAULT_TOLERANCE:g} for levelling, or those of --fgcs, and for "
        "baselines a test against their covariances.",
        "Tolerance",
        float,
        "MM",
        most=1e6,
    )
