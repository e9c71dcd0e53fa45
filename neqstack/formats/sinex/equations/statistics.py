"""SOLUTION/STATISTICS: a file's weight scale and its counts."""

from dataclasses import dataclass, replace

import numpy as np

from neqstack.formats.sinex.content import Sinex
from neqstack.notices import notify, unused

OBSERVATIONS = "NUMBER OF OBSERVATIONS"
UNKNOWNS = "NUMBER OF UNKNOWNS"
DOF = "NUMBER OF DEGREES OF FREEDOM"
VTPV = "SQUARE SUM OF RESIDUALS (VTPV)"
LPL = "WEIGHTED SQUARE SUM OF O-C"
VARIANCE_FACTOR = "VARIANCE FACTOR"
PHASE_SIGMA = "PHASE MEASUREMENTS SIGMA"
SOFTWARE = "neqstack"


@dataclass(frozen=True)
class Statistics:
    """What a file says of its adjustment. None where it is silent."""

    observations: int | None
    unknowns: int | None
    dof: int | None
    vtpv: float | None  # on a priori weights, with the share of the constraints
    factor: float  # by which the printed covariances were multiplied

    def supported(self, name: str) -> "Statistics":
        """Without degrees of freedom that no square sum belongs to."""
        if self.dof is None or self.vtpv is not None:
            return self
        why = "it states neither a variance factor nor a square sum of residuals"
        warning = (
            f"{name}: {why}, so its own degrees of freedom are not counted, and its fit is not "
            "tested."
        )
        notify(unused(name, "SOLUTION/STATISTICS", why, warning))
        return replace(self, dof=None)

    def counts(self, size: int, defect: int, constrained: bool) -> tuple[int, int]:
        """The observations and the eliminated parameters behind `size` explicit ones.

        The degrees of freedom may count the constraints, which are no more than the parameters.
        Those that are still in N stay counted, as observations.
        """
        unknowns = max(self.unknowns or 0, size)
        if self.dof is None:
            return size - defect, 0
        if self.observations is not None and not constrained:
            surplus = self.dof - (self.observations - unknowns)
            if 0 <= surplus <= size:
                return self.observations, unknowns - size
        return self.dof + unknowns - defect, unknowns - size


def statistics_of(sinex: Sinex) -> Statistics:
    """Read the block, and fill in what follows from the rest."""
    stated = sinex.statistics
    observations, unknowns, dof = (
        round(stated[label]) if stated.get(label, -1) >= 0 else None
        for label in (OBSERVATIONS, UNKNOWNS, DOF)
    )
    if dof is None and observations and unknowns and observations >= unknowns:
        dof = observations - unknowns
    factor = stated.get(VARIANCE_FACTOR, 1.0)
    if not 0 < factor < np.inf:
        notify(f"{sinex.source.name}: its variance factor is {factor:g}, and is taken as 1.")
        factor = 1.0
    is_known = dof == 0 or stated.get(VARIANCE_FACTOR) == factor
    vtpv = factor * dof if dof is not None and is_known else None
    if dof is not None and stated.get(VTPV, -1) >= 0:
        vtpv = stated[VTPV] / unit_variance(sinex, stated[VTPV], dof)
    return Statistics(observations, unknowns, dof, vtpv, factor)


def unit_variance(sinex: Sinex, vtpv: float | None, dof: int | None) -> float:
    """The variance of unit weight, in whose units normal equations and square sums are printed.

    Bernese takes that of a phase observation. Others may state it and yet take 1, so there the
    printed `vtpv` decides: the one that brings the variance factor nearer to 1.
    """
    variance = sinex.statistics.get(PHASE_SIGMA, 1.0) ** 2
    if variance in (0.0, 1.0):
        return 1.0
    if written_by(sinex, "bernese"):
        return variance
    if not dof or vtpv is None or vtpv <= 0:
        notify(
            f"{sinex.source.name}: nothing shows whether its weights are in units of its "
            f"{PHASE_SIGMA}. They are taken as printed."
        )
        return 1.0
    if abs(np.log(vtpv / dof / variance)) >= abs(np.log(vtpv / dof)):
        return 1.0
    notify(
        f"{sinex.source.name}: by its square sum, its weights are in units of its {PHASE_SIGMA}, "
        f"so they are divided by {variance:g}."
    )
    return variance


def written_by(sinex: Sinex, software: str) -> bool:
    """Whether FILE/REFERENCE names this software."""
    return software in sinex.reference.get("SOFTWARE", "").lower()
