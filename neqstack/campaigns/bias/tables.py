"""Biagi and Caldera's tables, and each station's sigmas."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Mask
from neqstack.campaigns.bias.outcome import Outcome
from neqstack.campaigns.simulation import Planned
from neqstack.quality.inputs import LOCAL

BATCH = "batch"
_COMPONENTS = (*LOCAL, "x", "y", "z")
_RATIOS = (
    ("formal", BATCH),
    ("true", BATCH),
    ("monte_carlo", "batch_monte_carlo"),
    ("formal", "true"),
    ("corrected", "true"),
    ("scaled", "true"),
    ("monte_carlo", "true"),
)


class Tables:
    """The outcomes of all schemes, side by side."""

    def __init__(self, planned: Planned, outcomes: Mapping[str, Outcome]) -> None:
        self.planned, self.outcomes, self.axes = planned, outcomes, planned.campaign.axes
        self.sigmas = {
            scheme: {kind: self._sigmas(each) for kind, each in outcome.covariances.items()}
            for scheme, outcome in outcomes.items()
        }

    def stations(self) -> pa.Table:
        """One row for each scheme and station."""
        names, parts = self.planned.campaign.names, []
        for scheme, sigmas in self.sigmas.items():
            role = np.where(self._connecting(scheme), 2, self.planned.reference)
            part = {
                "scheme": pa.repeat(scheme, len(names)),
                "point": names,
                "role": pa.array(["", "datum", "connecting"]).take(role),
            }
            for kind, values in sigmas.items():
                part |= {f"sigma_{kind}_{axis}_m": values[:, at] for at, axis in enumerate(LOCAL)}
            parts.append(pa.table(part))
        return pa.concat_tables(parts)

    def counts(self) -> list[dict[str, Any]]:
        """Observations and unknowns."""
        return [{"scheme": scheme, **each.counts} for scheme, each in self.outcomes.items()]

    def repeatability(self) -> Iterator[dict[str, Any]]:
        """The daily solutions about the final one, pooled over the stations."""
        for scheme, outcome in self.outcomes.items():
            residuals = self._local(outcome.daily - outcome.position).reshape(-1, 3)
            residuals = residuals[np.isfinite(residuals[:, 0])]
            dof = len(residuals) - len(outcome.position)
            for axis, each in zip(LOCAL, residuals.T, strict=True):
                yield {
                    "scheme": scheme,
                    "component": axis,
                    "std_m": float(np.sqrt(each @ each / dof)) if dof else None,
                    "worst_m": float(np.abs(each).max()) if dof else None,
                }

    def differences(self) -> Iterator[dict[str, Any]]:
        """The final coordinates minus those of the batch."""
        for scheme in self.planned.schedules:
            local = self._local(self.outcomes[scheme].position - self.outcomes[BATCH].position)
            for axis, each in zip(LOCAL, local.T, strict=True):
                figures = _range(each) | {"std": float(each.std(ddof=1))}
                named = {f"{name}_m": value for name, value in figures.items()}
                yield {"scheme": scheme, "component": axis, **named}

    def ratios(self) -> Iterator[dict[str, Any]]:
        """Ratios of sigmas. The component `local` pools east, north and up."""
        batch = self.sigmas[BATCH]
        bases = {BATCH: batch["formal"], "batch_monte_carlo": batch["monte_carlo"]}
        for scheme, sigmas in self.sigmas.items():
            connecting = self._connecting(scheme)
            # The datum holds a lone reference station, whose sigmas are all zero.
            held = self.planned.reference & (self.planned.reference.sum() == 1)
            groups = {"ordinary": ~connecting & ~held, "connecting": connecting & ~held}
            for group, chosen in groups.items():
                for kind, base in _RATIOS if chosen.any() else ():
                    ratio = sigmas[kind][chosen] / (sigmas | bases)[base][chosen]
                    key = {"scheme": scheme, "stations": group, "ratio": f"{kind}/{base}"}
                    columns = {
                        "local": ratio[:, :3],
                        **dict(zip(_COMPONENTS, ratio.T, strict=True)),
                    }
                    for component, each in columns.items():
                        yield {**key, "component": component, **_range(each)}

    def connecting(self) -> dict[str, list[str]]:
        """The stations that each schedule's ratios show apart."""
        names = self.planned.campaign.names
        return {each: names.filter(self._connecting(each)).to_pylist() for each in self.outcomes}

    def _connecting(self, scheme: str) -> Mask:
        connecting = np.zeros(len(self.axes), dtype=bool)
        if schedule := self.planned.schedules.get(scheme):
            connecting[schedule.point[schedule.connecting]] = True
        return connecting

    def _local(self, vectors: Floats) -> Floats:
        return np.asarray(np.einsum("sij,...sj->...si", self.axes, vectors))

    def _sigmas(self, blocks: Floats) -> Floats:
        """East, north, up, x, y and z."""
        local = np.einsum("sij,sjk,sik->si", self.axes, blocks, self.axes)
        return np.asarray(np.sqrt(np.hstack([local, np.einsum("sii->si", blocks)]).clip(0)))


def _range(values: Floats) -> dict[str, float]:
    return {"mean": float(values.mean()), "min": float(values.min()), "max": float(values.max())}
