"""What a solution with velocities tells of its stations in time: series, noise and steps."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from neqstack.arrays import Floats, Ints
from neqstack.datum.estimate import Estimate
from neqstack.errors import counted, listing, printable
from neqstack.estimation.coloured import Refit, under_flicker
from neqstack.estimation.loop import Outcome
from neqstack.estimation.realigned import search_for_steps
from neqstack.estimation.series import Series, series_of
from neqstack.geodesy.epochs import EPOCH, Epochs
from neqstack.network.breaks import Breaks
from neqstack.network.kinds import VELOCITY
from neqstack.network.names import among
from neqstack.notices import notify, unused
from neqstack.options.jobs import SolveOptions
from neqstack.quality.inputs import LOCAL
from neqstack.quality.noise.flicker import LEAST_REDUNDANCY
from neqstack.quality.noise.steps import MOST_ROUNDS

_WHITE_ONLY = "This file assumes white noise. points.csv allows for flicker noise."
_NO_SERIES = "no input gives a series of residuals"
_STORED = "an input with velocities has no series of its years. Stack its own inputs"
_DAY = np.timedelta64(1, "D")


class Trajectories:
    """The `estimate` to report, with further `tables` and `notes` for the summary."""

    def __init__(self, outcome: Outcome, white: Estimate, scale: float, options: SolveOptions):
        self.estimate, self._white, self._names = white, white, white.parameters.names
        self.tables: dict[str, pa.Table] = {}
        self.notes: dict[str, Any] = {}
        model = outcome.subnetworks[0].model
        if not (model.velocities and outcome.comparison):
            return
        series = series_of(outcome.subnetworks, outcome.comparison.fits, white)
        refit, stored = None, any(each.outline.velocities for each in outcome.subnetworks)
        self._lacking = _STORED if stored else _NO_SERIES
        if options.noise == "flicker":
            refit = under_flicker(series, white, scale) if series else None
            self._add_noise(series, refit)
        if series:
            files = [printable(each.name) for each in outcome.subnetworks]
            self.tables["series"] = self._series(series, refit, files)
        if series and series.components != LOCAL and (refit or options.find_discontinuities):
            notify(
                "Without positions on the Earth, noise is fitted along x, y and z, whose "
                "correlation is ignored. So too many steps may be proposed. Give control."
            )
        if options.find_discontinuities and series:
            self._add_steps(series, model.timeline.breaks)
        elif options.find_discontinuities:
            _no_effect("--find-discontinuities", self._lacking)

    @property
    def comments(self) -> tuple[str, ...]:
        """For solution.snx."""
        return (_WHITE_ONLY,) * ("noise" in self.tables)

    def marked(self, points: pa.Table) -> pa.Table:
        """The table of points, saying which noise each one's sigmas allow for."""
        if "noise" not in self.tables:
            return points
        known = among(points["point"], self.tables["noise"]["point"].combine_chunks())
        return points.append_column("noise", pa.array(np.where(known, "flicker", "white")))

    def _add_noise(self, series: Series | None, refit: Refit | None) -> None:
        if series is None or refit is None:
            why = "the series are too short to show their noise"
            if series is None or series.has_past.all():
                why = self._lacking
            _no_effect("--noise flicker", why, " All sigmas assume white noise.")
            return
        self.estimate, noise, point = refit.estimate, refit.noise, series.point[refit.station]
        table: dict[str, Any] = {"point": self._names.take(point), "epochs": refit.epochs}
        table |= _named("white_{}_mm", series, noise.white)
        table |= _named("flicker_{}_mm_yr025", series, noise.flicker)
        table["amplitudes"] = np.where(noise.is_own, "own", "network")
        self.tables["noise"] = pa.table(table).sort_by("point")
        white = self._moving_but(point)
        if not noise.is_own.all():
            notify(
                f"With fewer than {LEAST_REDUNDANCY} redundant epochs, these stations take the "
                f"network's noise amplitudes: {self._some(point[~noise.is_own])}."
            )
        if len(white):
            notify(
                "These stations keep their white-noise velocities and sigmas, since an input "
                f"holds them without a series, as one with velocities does: {self._some(white)}."
            )
        notify(
            "--noise flicker acts on the tables. solution.h5, and any solution.snx, hold the "
            "white-noise solution and its covariance."
        )
        self.notes["noise"] = {
            "model": "flicker",
            "stored_solution": "white",
            "own": int(noise.is_own.sum()),
            "network": int((~noise.is_own).sum()),
            "white_only": len(white),
            "median": {x: float(np.median(y)) for x, y in table.items() if "_mm" in x},
        }

    def _series(self, series: Series, refit: Refit | None, files: list[str]) -> pa.Table:
        """Inputs that were put on the solution follow its frame."""
        position, residual = series.along(self.estimate.values), series.residual
        if refit:
            moved = position - series.along(self._white.values)
            moved -= series.along(refit.frame_shift) * (series.taken > 0)[:, None]
            residual = residual + series.local(moved)
        order = np.lexsort([series.rejected, series.station])
        first = order[np.diff(series.station[order], prepend=-1) != 0][series.station]
        about = series.local(position - position[first]) - residual + residual[first]
        table = {"point": self._names.take(series.point[series.station])}
        table["date"] = _dates(series.epoch)
        table |= _named("{}_m", series, about) | _named("residual_{}_m", series, residual)
        table |= _named("sigma_{}_m", series, series.sigma)
        table["segment"] = self._white.parameters.segment[series.columns[:, 0]]
        table["rejected"] = series.rejected
        table["file"] = pa.DictionaryArray.from_arrays(series.subnetwork.astype(np.int32), files)
        return pa.table(table).take(pc.sort_indices(table["point"]))

    def _add_steps(self, series: Series, given: Breaks | None) -> None:
        days, steps = search_for_steps(series)
        point = series.point[days.station]
        earliest, latest = days.end[steps.before], days.start[steps.after]
        table: dict[str, Any] = {
            "point": self._names.take(point[days.samples.station[steps.after]]),
            "date": _dates(_between(earliest, latest)),
            "kind": pa.repeat("position", len(latest)),
            **_named("step_{}_m", series, 1e-3 * steps.size),
            **_named("sigma_step_{}_m", series, 1e-3 * steps.sigma),
            "statistic": steps.statistic,
            "limit": steps.limit,
            "last_before": _dates(earliest),
            "first_after": _dates(latest),
            "origin": pa.repeat("proposed", len(latest)),
        }
        parts = [pa.table(table).sort_by("point")]
        if given is not None and len(given.point):
            kinds = np.where(given.of_velocity, "velocity", "position")
            known = {"point": given.point, "date": _dates(given.epoch), "kind": kinds}
            parts.append(pa.table(known | {"origin": pa.repeat("given", len(kinds))}))
        self.tables["discontinuities"] = pa.concat_tables(parts, promote_options="default")
        self.notes["discontinuities"] = {
            "proposed": len(latest),
            "stations": len(table["point"].unique()),
            "searched": int(steps.searched.sum()),
        }
        for points, message in (
            (self._moving_but(point[steps.searched]), "Too few epochs to search for steps at"),
            (point[steps.unfinished], f"The search for steps ends after {MOST_ROUNDS} rounds at"),
            (
                series.point[series.has_past],
                "No step is sought within an input with velocities, or at its ends, at",
            ),
        ):
            if len(points):
                notify(f"{message} {self._some(points)}.")
        if len(latest):
            notify(
                f"The table discontinuities proposes {counted(len(latest), 'step')}, at "
                f"{listing(parts[0]['point'].unique().to_pylist())}. None is applied: check them, "
                "and give the file to --discontinuities."
            )

    def _moving_but(self, points: Ints) -> Ints:
        parameters = self._white.parameters
        return np.setdiff1d(parameters.point[parameters.of_kind(VELOCITY)], points)

    def _some(self, points: Ints) -> str:
        return listing(sorted(self._names.take(points).to_pylist()))


def _no_effect(flag: str, why: str, outcome: str = "") -> None:
    notify(unused(None, flag, why, f"{flag} has no effect: {why}.{outcome}"))


def _named(form: str, series: Series, values: Floats) -> dict[str, Any]:
    return {form.format(name): each for name, each in zip(series.components, values.T, strict=True)}


def _between(earliest: Epochs, latest: Epochs) -> Epochs:
    """The middle, or the midnight next to it if that lies between them too."""
    middle = earliest + (latest - earliest) // 2
    early = middle.astype("datetime64[D]").astype(EPOCH)
    late = np.where(early < middle, early + _DAY, early)
    return np.where(late <= latest, late, np.where(early > earliest, early, middle))


def _dates(epochs: Epochs) -> pa.Array:
    """In ISO's form, without a time at midnight."""
    distinct, which = np.unique(epochs, return_inverse=True)
    text = pa.array(np.datetime_as_string(distinct), pa.string())
    return pc.replace_substring(text, "T00:00:00", "").take(which)
