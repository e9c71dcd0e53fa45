"""What the terminal and the report say alike. Light, because `--help` imports it."""

from collections.abc import Mapping
from typing import Any

from neqstack.errors import counted

Summary = Mapping[str, Any]


def pieces(summary: Summary) -> str:
    """The network's size."""
    return f"{counted(summary['points'], 'point')} in {counted(summary['pieces'], 'piece')}"


def blocks(levels: list[int]) -> str:
    """The tree of blocks, from their number on each level."""
    return f"{counted(sum(levels), 'Helmert block')} on {counted(len(levels), 'level')}"


def redundancy(summary: Summary, minus: str = "-") -> str:
    """How the degrees of freedom come about."""
    return (
        f"{counted(summary['observations'], 'observation')} {minus} "
        f"{counted(summary['unknowns'], 'unknown')} + "
        f"{counted(summary['datum_defect'], 'condition')} = {summary['dof']:,} dof"
    )


def against_bounds(summary: Summary) -> tuple[str, str]:
    """Whether the variance factor is within, above or below its bounds, and that with figures."""
    test, factor = summary["global_test"], summary["variance_factor"]
    side = "within" if test["passed"] else "above" if factor > test["upper"] else "below"
    return side, (
        f"variance factor {factor:.5g} is {side} "
        f"{test['lower']:.5g} to {test['upper']:.5g} ({1 - test['significance']:.0%})"
    )


def kind_of_sigmas(summary: Summary) -> str:
    """A priori or a posteriori."""
    kind = {"apriori": "a priori", "aposteriori": "a posteriori"}[summary["sigmas"]]
    return kind + ", with flicker noise" * ("noise" in summary)


def observation(row: Summary) -> tuple[str, str]:
    """A row of residuals as its kind and points, and as its file and line."""
    link = " to ".join(filter(None, (row["from"], row["to"])))
    return f"{row['kind']} {link}", row["file"] + (f", line {row['line']}" if row["line"] else "")


def leading_test(outliers: Summary) -> str:
    """w, or tau where that was asked for or the sigmas are too small throughout."""
    return "tau" if outliers["high_throughout"] else outliers["test"]


def suspects(outliers: Summary, test: str) -> str:
    """How many fail one of the tests."""
    return (
        f"{outliers[f'suspect_by_{test}']:,} of {outliers['tested']:,} have |{test}| above "
        f"{outliers[f'critical_{test}']:.2f}, where chance gives {outliers['tested'] / 1000:,.1f}"
    )
