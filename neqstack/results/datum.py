"""How the solution meets its control."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.datum.definition import Datum
from neqstack.datum.estimate import Estimate
from neqstack.estimation.datum_limit import misses
from neqstack.network.kinds import POSITION, VELOCITY, unit_of
from neqstack.network.measurements import Kind, Measurements
from neqstack.network.names import among
from neqstack.network.points import Role
from neqstack.notices import notify

_FAR_OFF = 0.1  # m: a geocentric datum station that misses by more gets a notice
_FAST_OFF = 0.01  # m/yr: the same for its velocity
_CHANCE = 5  # sigmas, within which a velocity from a few weeks may miss by more than that
_FAR_OFF_LOCALLY = 1.0  # m: the same for heights and local frames, whose control is often older
_GEOCENTRIC = ("sigma_x", "sigma_y", "sigma_z")  # each has a share of every local direction
_SIGMAS = {
    Kind.LATITUDE: ("sigma_east", "sigma_north", "ellipse_", *_GEOCENTRIC),
    Kind.ELLIPSOIDAL_HEIGHT: ("sigma_up", *_GEOCENTRIC),
}


def datum_table(estimate: Estimate, datum: Datum) -> dict[str, pa.Table]:
    """The control points of `datum`: adjusted minus given. Nothing if all of them are held."""
    if datum.table is None or (estimate.datum.role[datum.role > 0] == Role.FIXED).all():
        return {}
    points, columns, components, residual = misses(estimate, datum)
    role = estimate.datum.acting_role[columns].max(axis=1)
    names = estimate.parameters.names.take(points)
    limit = _FAR_OFF if POSITION in estimate.parameters.coordinates() else _FAR_OFF_LOCALLY
    if (far := (role > 0) & (np.abs(residual) > limit).any(axis=1)).any():
        notify(
            f"These datum points miss their control by more than {limit:g} m: "
            f"{estimate.parameters.name_some(columns[far, 0])}. Check its frame and epoch, or "
            "give --datum-limit."
        )
    rates = estimate.parameters.of_kind(VELOCITY) & (estimate.datum.acting_role > 0)
    limits = np.maximum(_FAST_OFF, _CHANCE * np.sqrt(estimate.variances[rates]))
    if len(far := np.flatnonzero(rates)[np.abs(estimate.values - datum.target)[rates] > limits]):
        notify(
            f"These datum points miss their control's velocity by more than {_FAST_OFF} m/yr: "
            f"{estimate.parameters.name_some(far)}. --datum-limit judges only positions, so leave "
            "out any that is wrong with --datum-points."
        )
    unit = unit_of(estimate.parameters.coordinates()[0])
    words = np.array(["left out", *(each.name.lower() for each in list(Role)[1:])])
    table = {"point": names, "role": words[role]}
    table |= {
        f"residual_{name}_{unit}": each for name, each in zip(components, residual.T, strict=True)
    }
    return {"datum": pa.table(table).take(pc.sort_indices(names))}


def without_unobserved(points: pa.Table, held: Sequence[Measurements]) -> pa.Table:
    """A coordinate that is held only because nothing observes it has no sigma."""
    for rows in held:
        for kind, prefixes in _SIGMAS.items():
            empty = among(points["point"], rows.names.take(rows.start[rows.kind == kind]))
            for at, name in enumerate(points.column_names):
                if name.startswith(prefixes):
                    values = pa.array(points[name].to_numpy(), mask=empty)
                    points = points.set_column(at, name, values)
    return points


def note_ties(estimate: Estimate, asked: str | None) -> None:
    """Observed coordinates stay observations under any datum, and leave it less to settle."""
    tied = np.count_nonzero(estimate.conditions.tied, axis=1) > 0
    if asked in ("free", "minimal") and tied.any():
        notify(
            "Observed coordinates or heights settle part or all of the datum of "
            f"{estimate.parameters.name_some(tied)}. --datum {asked} acts only on the rest."
        )
