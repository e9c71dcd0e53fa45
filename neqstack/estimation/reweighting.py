"""Weights that the residuals decide: variance components, and Huber's robust estimate."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import chdtr, chdtrc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.estimate import Estimate
from neqstack.errors import counted, listing
from neqstack.estimation.adjustment import Adjustment
from neqstack.network.measurements import HELD_FILE
from neqstack.network.names import unite_names
from neqstack.normals.observed import Screening
from neqstack.notices import notify
from neqstack.quality.reliability import Tested
from neqstack.quality.snooping import Components

MOST_STEPS = 200
_SETTLED = 1e-4
_FEWEST_DOF = 1.0
_LEAST_FACTOR = 1e-6  # a group that fits without any error would go on to zero


class VarianceComponents:
    """Förstner's iteration: each group's variances are scaled by its vᵀPv over its redundancy."""

    def __init__(self, adjustment: Adjustment) -> None:
        self.names, self.group = _groups(adjustment.tested)
        self.factor = np.ones(len(self.names))
        self.redundancy = np.zeros(len(self.names))

    def settle(self, adjustment: Adjustment) -> None:
        """Iterate until every group's variance factor is 1."""
        for _ in range(MOST_STEPS):
            components = Components(adjustment.tested)
            squares = components.joined("residual") * components.joined("gradient")
            vtpv, self.redundancy = self._sums(components, squares), self.redundancy_in(adjustment)
            step = vtpv / self.redundancy.clip(_FEWEST_DOF)
            weak = (self.redundancy < _FEWEST_DOF) | (self.factor * step < _LEAST_FACTOR)
            step[weak] = 1.0
            if np.abs(step - 1).max() < _SETTLED:
                break
            self.scale(adjustment, step)
        else:
            notify(f"The variance components have not settled in {MOST_STEPS} steps.")
        if weak.any():
            names = listing(self.names.filter(weak).to_pylist())
            notify(f"These groups have too little redundancy for a variance factor: {names}.")

    def scale(self, adjustment: Adjustment, step: Floats) -> None:
        """Multiply each group's variances."""
        components = Components(adjustment.tested)
        self.factor *= step
        change = np.where(self._counted(components), 1 / step[self.group], 1.0)
        _reweight(adjustment, components, components.joined("factor") * change)

    def redundancy_in(self, adjustment: Adjustment) -> Floats:
        """Each group's share of the degrees of freedom."""
        components = Components(adjustment.tested)
        return self._sums(components, components.joined("redundancy"))

    def _counted(self, components: Components) -> Mask:
        """Weighted control keeps its sigmas, and a widened line has no say."""
        return np.asarray((self.group >= 0) & np.isnan(components.joined("rejected_w")))

    def _sums(self, components: Components, values: Floats) -> Floats:
        counts = self._counted(components)
        return np.bincount(self.group[counts], values[counts], len(self.names)).astype(float)

    def table(self) -> pa.Table:
        """Each group's factor, with the sigma that χ² gives it."""
        dof = np.where(self.redundancy >= _FEWEST_DOF, self.redundancy, np.nan)
        return pa.table(
            {
                "group": self.names,
                "observations": np.bincount(self.group[self.group >= 0], minlength=len(dof)),
                "redundancy": self.redundancy,
                "variance_factor": self.factor,
                "sigma_variance_factor": self.factor * np.sqrt(2 / dof),
            }
        ).sort_by("group")


def huber(adjustment: Adjustment, limit: float) -> int:
    """Reweight until the weight of each observation past the limit is limit/|w| of its own.

    w is the present residual over its sigma in least squares. Against the observation's own
    sigma, a blunder in a line of little redundancy would never be noticed.
    Gives the number of observations with less weight.
    """
    first = adjustment.tested
    start = Components(first).joined("factor")
    share = np.ones(len(start))
    for _ in range(MOST_STEPS):
        present = adjustment.estimate.residuals
        sizes = [_size(each, now.residual) for each, now in zip(first, present, strict=True)]
        wanted = limit / np.concatenate(sizes).clip(limit)
        if np.abs(wanted / share - 1).max() < 10 * _SETTLED:
            break
        share = wanted
        _reweight(adjustment, Components(first), start * share)
    else:
        notify(f"The robust weights have not settled in {MOST_STEPS} steps.")
    lowered = int(np.count_nonzero(share < 1))
    if lowered:
        notify(
            f"The robust estimate lowered the weights of {counted(lowered, 'observation')}, the "
            f"least to {share.min():.2g} of its own. residuals.csv gives the sigmas as used."
        )
    return lowered


def _size(tested: Tested, residual: Floats) -> Floats:
    """The largest |w| of each component's vector, on the weights of `tested`."""
    gradient = np.einsum("mij,mj->mi", tested.clusters.weight, residual)
    size = np.abs(gradient) / np.sqrt(
        np.where(tested.gradient_cofactor > 0, tested.gradient_cofactor, np.inf)
    )
    vector = tested.clusters.vectors
    firsts = np.flatnonzero(np.diff(vector, prepend=-1))
    return np.asarray(np.maximum.reduceat(size, firsts, axis=1)[:, vector].ravel())


def _reweight(adjustment: Adjustment, components: Components, factor: Floats) -> None:
    marks = components.split(components.joined("rejected_w"))
    adjustment.screen(list(map(Screening, components.split(factor), marks)))


def _groups(tested: Sequence[Tested]) -> tuple[pa.StringArray, Ints]:
    """Each component's `group` label, or else its kind. Weighted control gets -1."""
    lists, codes = [], []
    for each in tested:
        clusters = each.clusters
        kind = {"dh": "levelling", "dc": "levelling", "dx": "baselines"}.get(
            clusters.components[0], clusters.components[0]
        )
        labels = clusters.labels.get("group", pa.nulls(len(clusters), pa.string()))
        encoded = pc.fill_null(labels, kind).dictionary_encode()
        is_control = each.equations is not tested[0].equations or clusters.file == HELD_FILE
        lists.append(encoded.dictionary[: 0 if is_control else None])
        codes.append(np.repeat(encoded.indices.to_numpy(), each.residual.shape[1]))
    names, places = unite_names(lists)
    groups = [
        place[code] if len(place) else np.full(len(code), -1)
        for place, code in zip(places, codes, strict=True)
    ]
    return names, np.concatenate(groups)


def robust_variance_factor(estimate: Estimate, limit: float) -> float:
    """From residuals cut off at the limit, so that a blunder's size does not enter the sigmas.

    The divisor is what cutting off leaves of a standard normal variance.
    """
    cut = sum(
        np.vdot(each.clusters.factor * each.residual, each.gradient) for each in estimate.residuals
    )
    left = chdtr(3, limit**2) + limit**2 * chdtrc(1, limit**2)
    return float(cut / left / estimate.dof)
