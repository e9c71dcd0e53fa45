"""Förstner's iteration: the variances of each part are scaled by its vᵀPv over its redundancy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import chdtrc

from neqstack.arrays import Floats, Ints, Mask
from neqstack.errors import InputError, listing, printable
from neqstack.estimation.adjustment import Adjustment
from neqstack.network.names import unite_names
from neqstack.normals.equations import NormalEquations
from neqstack.notices import notify
from neqstack.quality.inputs import Share
from neqstack.quality.reliability import Tested
from neqstack.quality.snooping import Components

_FEWEST_DOF = 1.0
_SIGNIFICANCE = 0.001
_KINDS = {"dh": "levelling", "dc": "levelling", "dx": "baselines"}  # by their first components
_LEAST_FACTOR = 1e-6  # a part that fits without any error would go on to zero


class VarianceComponents(ABC):
    """One factor for each of some named parts."""

    settled: float  # how near to 1 the last step is
    most_steps: int

    def __init__(self, names: pa.StringArray) -> None:
        self.names, self.factor = names, np.ones(len(names))
        self.redundancy, self.weak = np.zeros(len(names)), np.zeros(len(names), dtype=bool)

    @abstractmethod
    def sums(self, adjustment: Adjustment) -> tuple[Floats, Floats]:
        """Each part's vᵀPv, and its share of the degrees of freedom."""

    @abstractmethod
    def apply(self, adjustment: Adjustment, factor: Floats) -> None:
        """Give the parts these factors."""

    @abstractmethod
    def report(self) -> dict[str, pa.Table]:
        """Name the parts whose factor was left as it stood, and give any tables."""

    def settle(self, adjustment: Adjustment, parts: Mask | bool = True) -> None:
        """Iterate until the variance factor of each of these parts is 1."""
        for _ in range(self.most_steps):
            vtpv, redundancy = self.sums(adjustment)
            self.redundancy = np.where(parts, redundancy, self.redundancy)
            step = np.where(parts, vtpv / redundancy.clip(_FEWEST_DOF), 1.0)
            self.weak = (self.redundancy < _FEWEST_DOF) | (self.factor * step < _LEAST_FACTOR)
            step[self.weak] = 1.0
            if np.abs(step - 1).max() < self.settled:
                return
            self.apply(adjustment, self.factor * step)
        notify(f"The variance components have not settled in {self.most_steps} steps.")


class ByGroup(VarianceComponents):
    """For each value of the `group` column, and for each kind of observation without one."""

    settled, most_steps = 1e-4, 200

    def __init__(self, adjustment: Adjustment) -> None:
        names, self._group = _groups(adjustment.tested[: adjustment.observed_batches])
        super().__init__(names)

    def sums(self, adjustment: Adjustment) -> tuple[Floats, Floats]:
        components = Components(adjustment.tested[: adjustment.observed_batches])
        counts = self._counted(components)
        squares = components.joined("residual") * components.joined("gradient")
        vtpv, redundancy = (
            np.bincount(self._group[counts], each[counts], len(self.names)).astype(float)
            for each in (squares, components.joined("redundancy"))
        )
        return vtpv, redundancy

    def apply(self, adjustment: Adjustment, factor: Floats) -> None:
        counts = self._counted(Components(adjustment.tested[: adjustment.observed_batches]))
        weight = Components(adjustment.tested).joined("factor")  # control keeps its own
        weight[: len(counts)] *= np.where(counts, (self.factor / factor)[self._group], 1.0)
        adjustment.reweight(weight)
        self.factor = factor

    def report(self) -> dict[str, pa.Table]:
        if self.weak.any():
            names = listing(self.names.filter(self.weak).to_pylist())
            notify(f"These groups have too little redundancy for a variance factor: {names}.")
        dof = np.where(self.redundancy >= _FEWEST_DOF, self.redundancy, np.nan)
        columns = {
            "group": self.names,
            "observations": np.bincount(self._group, minlength=len(dof)),
            "redundancy": self.redundancy,
            "variance_factor": self.factor,
            "sigma_variance_factor": self.factor * np.sqrt(2 / dof),  # as χ² gives it
        }
        return {"groups": pa.table(columns).sort_by("group")}

    def _counted(self, components: Components) -> Mask:
        """A widened line has no say."""
        return np.isnan(components.joined("rejected_w"))


class ByInput(VarianceComponents):
    """From each input's scatter about the combination, and not from the residuals within it."""

    settled, most_steps = 1e-3, 50

    def __init__(self, adjustment: Adjustment) -> None:
        super().__init__(pa.array([printable(each.name) for each in adjustment.subnetworks]))

    def sums(self, adjustment: Adjustment) -> tuple[Floats, Floats]:
        shares = adjustment.shares
        for name, share in zip(self.names.to_pylist(), shares, strict=True):
            if np.isnan(share.own_vtpv):
                raise InputError(
                    "--variance-components compares each input's own solution with the others, but "
                    f"{name} has none: alone it leaves coordinates undetermined, as levelling "
                    "does in a 3D network. Leave the option out, or give --components-by group."
                )
            if np.isnan(share.dof):
                raise InputError(
                    f"--variance-components cannot weight {name}. It needs several inputs, "
                    "each small enough for its full covariance, or --components-by group."
                )
        # How well an input is placed says nothing of its shape's precision.
        vtpv, redundancy = np.array([each.of_shape for each in shares]).T
        return vtpv, redundancy

    def apply(self, adjustment: Adjustment, factor: Floats) -> None:
        pairs = zip(adjustment.subnetworks, factor.tolist(), strict=True)
        adjustment.use_subnetworks([each.reweighted(own) for each, own in pairs])
        self.factor = factor

    def report(self) -> dict[str, pa.Table]:
        for name in self.names.filter(self.weak).to_pylist():
            notify(f"{name} has too little redundancy for a reliable variance factor.")
        return {}


def between_inputs(top: NormalEquations, shares: Sequence[Share]) -> NormalEquations:
    """Where the weights rest on the scatter between the inputs, the variance factor must too.

    The millions of phase observations within the inputs would undo the new weights. Their
    translations stay out too, as they do from the weights.
    """
    shift_vtpv, shift_dof = np.sum([each.of_shift for each in shares], axis=0)
    return replace(
        top,
        lpl=top.lpl - sum(each.own_vtpv for each in shares) - float(shift_vtpv),
        observations=top.observations - sum(each.own_dof for each in shares) - round(shift_dof),
    )


def note_translations(shares: Sequence[Share]) -> None:
    """Where the inputs' translations are the datum, no factor allows for their scatter."""
    vtpv, dof = np.sum([each.of_shift for each in shares], axis=0)
    if dof >= _FEWEST_DOF and chdtrc(dof, vtpv) < _SIGNIFICANCE:
        notify(
            f"The inputs' translations scatter {np.sqrt(vtpv / dof):.1f} times more than their "
            "weights allow, and the variance factor leaves them out. So the network's place is "
            "that much less certain than its sigmas say. Give --helmert T and control."
        )


def _groups(tested: Sequence[Tested]) -> tuple[pa.StringArray, Ints]:
    """Each component's `group` label, or else its kind."""
    encoded = []
    for each in tested:
        clusters, kind = each.clusters, each.clusters.components[0]
        labels = clusters.labels.get("group", pa.nulls(len(clusters), pa.string()))
        encoded.append(pc.fill_null(labels, _KINDS.get(kind, kind)).dictionary_encode())
    names, places = unite_names([each.dictionary for each in encoded])
    groups = [
        np.repeat(place[codes.indices.to_numpy()], each.residual.shape[1])
        for each, codes, place in zip(tested, encoded, places, strict=True)
    ]
    return names, np.concatenate(groups)
