"""The options of `compare`."""

from dataclasses import dataclass

from neqstack.options.jobs import ReadOptions, ReportOptions
from neqstack.options.usage import option


@dataclass(frozen=True, kw_only=True)
class CompareOptions(ReportOptions, ReadOptions):
    """What is taken out of the differences."""

    helmert: str | None = option(
        None,
        "Fit translation, rotation and scale from A to B, and show what remains.",
        "Transformation",
        choices=("T", "TR", "TRS"),
    )
