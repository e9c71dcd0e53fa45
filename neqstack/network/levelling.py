"""Levelled differences and their weights."""

from dataclasses import dataclass

import numpy as np

from neqstack.arrays import Floats
from neqstack.errors import InputError
from neqstack.network.differences import Differences
from neqstack.network.kinds import GEOPOTENTIAL, HEIGHT
from neqstack.network.links import Links


@dataclass(frozen=True, eq=False)
class Levelling(Links):
    """Height or geopotential differences, end minus start."""

    difference: Floats  # (m,) in m, or in gpu when `geopotential`
    geopotential: bool
    sigma: Floats | None  # (m,) positive, in the unit of `difference`; NaN for an empty cell
    length_km: Floats | None  # (m,) as given, so possibly zero or negative; NaN for an empty cell
    sigma_km: Floats | None = None  # (m,) mm/√km by FGCS order and class; NaN for an empty cell
    # (m,) in m: fore less back run, where `difference` is their mean; NaN for a single run
    discrepancy: Floats | None = None

    def default_weights(self) -> str:
        """By sigma where the table has that column, else by length."""
        return "length" if self.sigma is None else "sigma"

    def differences(self, weights: str, sigma_km: float) -> Differences:
        """Weight by `sigma`, by `length`, or as if each section were one km long (`unit`).

        `sigma_km` is in mm/√km, or in 0.001 gpu/√km for geopotential differences. A row's own
        order and class outrank it.
        """
        variance_km = np.full(len(self.difference), (1e-3 * sigma_km) ** 2)
        if self.sigma_km is not None:
            variance_km = np.where(
                np.isnan(self.sigma_km), variance_km, (1e-3 * self.sigma_km) ** 2
            )
        if weights == "sigma":
            variance = self._positive(self.sigma, "sigma", "sigma_mm") ** 2
        elif weights == "length":
            variance = variance_km * self._positive(self.length_km, "length", "length_km")
        else:
            variance = variance_km
        kinds, components = (GEOPOTENTIAL, ("dc",)) if self.geopotential else (HEIGHT, ("dh",))
        values = self.difference[:, None]
        return Differences(self, kinds, components, values, variance[:, None, None])

    def _positive(self, column: Floats | None, word: str, header: str) -> Floats:
        if column is None and (complaint := dict(self.source.reading).get("confidence")):
            raise InputError(f"{self.source.at(max(self.lines[0] - 1, 1))}: {complaint}")
        if column is None:
            raise InputError(
                f"{self.source.at(max(self.lines[0] - 1, 1))}: there is no column {header} to "
                "weight by. Add sigma_mm or length_km, or choose other --weights "
                "(sigma, length or unit)."
            )
        if not (column > 0).all():
            row = np.argmin(column > 0)
            state = "empty" if np.isnan(column[row]) else "zero or negative"
            raise InputError(
                f"{self.source.at(self.lines[row])}: the {word} is {state}, so it gives no "
                "weight. Correct it, or choose other --weights."
            )
        return column
