"""`--reject-by observation`: remove blunders, and say what they were."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from neqstack.arrays import Mask
from neqstack.errors import counted, listing, printable
from neqstack.estimation.adjustment import Adjustment
from neqstack.network.kinds import small_unit
from neqstack.normals.observed import Screening
from neqstack.notices import notify
from neqstack.quality.snooping import Blunder, Components, limit_of_w, snoop

_MOST_NOTICES = 10
_MOST_ON_TRIAL = 24  # components, and at most a quarter of the redundancy
_MANY = 0.05  # a share of the redundancy that blunders seldom take
_COLUMNS = {
    "file": pa.string(),
    "line": pa.int64(),
    "kind": pa.string(),
    "from": pa.string(),
    "to": pa.string(),
    "w": pa.float64(),
    "error": pa.float64(),
    "action": pa.string(),
    "remark": pa.string(),
}


class Rejections:
    """The blunders found so far, in their order."""

    def __init__(self, limit: float, test: str, only_series: bool = False) -> None:
        self.limit, self.test, self.only_series = limit, test, only_series
        self.blunders: list[Blunder] = []
        self._readmitted: set[int] = set()

    def remove_from(self, adjustment: Adjustment, eligible: Mask | None = None) -> bool:
        """Snoop until no |w| exceeds the limit. Says whether anything was found."""
        before = len(self.blunders)
        while self._round(adjustment, eligible) or self._readmit(adjustment, eligible):
            pass
        return len(self.blunders) > before

    def remove_worst_from(self, trial: Adjustment) -> bool:
        """The same for a few components, of which nothing is remembered."""
        own, most = (
            Rejections(self.limit, self.test, self.only_series),
            max(min(trial.estimate.dof // 4, _MOST_ON_TRIAL), 1),
        )
        while (left := most - sum(len(each.steps) for each in own.blunders)) > 0:
            if not own._round(trial, None, most=left):
                break
        return bool(own.blunders)

    def _round(self, adjustment: Adjustment, eligible: Mask | None, **bounds: int) -> bool:
        components = Components(adjustment.tested)
        estimate, tau = adjustment.estimate, self.test == "tau"
        if self.only_series:
            eligible = of_series(adjustment) & (True if eligible is None else eligible)
        if found := snoop(estimate, components, self.limit, eligible, studentised=tau, **bounds):
            self.blunders += found
            adjustment.screen(_screenings(components, found))
        return bool(found)

    def _readmit(self, adjustment: Adjustment, eligible: Mask | None) -> bool:
        """Take back, once, what only failed while a gross error bent a non-linear network."""
        if adjustment.is_linear:
            return False
        components = Components(adjustment.tested)
        sigma = [np.sqrt(np.einsum("mii->mi", e.clusters.covariance)) for e in components.tested]
        size = np.abs(components.joined("residual")) / np.concatenate(sigma, axis=None)
        sound = [
            each
            for each in self.blunders
            if not each.alike
            and (eligible is None or eligible[each.worst])
            and each.worst not in self._readmitted
            and size[each.components].max() < limit_of_w(adjustment.estimate, self.limit, self.test)
        ]
        if sound:
            factor, w = components.joined("factor"), components.joined("rejected_w")
            for each in sound:
                factor[each.components], w[each.components] = each.factor, np.nan
            self._readmitted |= {each.worst for each in sound}
            self.blunders = [each for each in self.blunders if all(each is not x for x in sound)]
            adjustment.screen(list(map(Screening, components.split(factor), components.split(w))))
        return bool(sound)

    def table(self, adjustment: Adjustment) -> pa.Table:
        """One row for each blunder, with the notices that go with them."""
        components = Components(adjustment.tested)
        rows = [_row(components, blunder) for blunder in self.blunders]
        for row in rows[:_MOST_NOTICES]:
            notify(_sentence(row))
        if len(rows) > _MOST_NOTICES:
            notify(f"{len(rows) - _MOST_NOTICES:,} more blunders are listed in rejected.csv.")
        if self.test == "w" and len(rows) > max(_MOST_NOTICES, _MANY * adjustment.estimate.dof):
            notify(
                f"{len(rows):,} blunders are suspiciously many. If the a priori sigmas are too "
                "small, good observations fail too: add --test tau or --variance-components."
            )
        return pa.Table.from_pylist(rows, pa.schema(_COLUMNS))


def of_series(adjustment: Adjustment) -> Mask:
    """Which of the tested components belong to inputs that hold a series."""
    batches = [
        part.outline.is_series
        for part in adjustment.subnetworks
        for each in part.equations
        for _ in each.clusters
    ]
    batches += [False] * (len(adjustment.tested) - len(batches))  # control
    return np.repeat(batches, [each.residual.size for each in adjustment.tested])


def _screenings(components: Components, blunders: Sequence[Blunder]) -> list[Screening]:
    """A blunder loses its weight. A line that hides one is widened until it expects that error.

    Cutting the line anywhere would put the whole error into the points on one side of the cut.
    Widened, it spreads the error, no longer pulls at the network, and its own points get sigmas of
    the error's size.
    """
    factor, w = components.joined("factor"), components.joined("rejected_w")
    redundancy = components.joined("redundancy")
    for blunder in blunders:
        members, blunder.factor = blunder.components, float(factor[blunder.worst])
        w[members] = np.where(np.isnan(w[members]), blunder.w, w[members])
        share = np.clip(redundancy[members].sum(), 1e-6, len(blunder.steps))
        factor[members] *= min(share / max(blunder.size, 1.0), 0.5) if blunder.alike else 0.0
    return list(map(Screening, components.split(factor), components.split(w)))


def _row(components: Components, blunder: Blunder) -> dict[str, Any]:
    row = _observation(components, blunder.worst)
    row["w"] = float(blunder.w[np.searchsorted(blunder.components, blunder.worst)])
    if blunder.alike:
        widened = {"w": abs(row["w"]), "error": abs(blunder.error), "action": "widened"}
        return row | widened | _line(components, blunder)
    tested, cluster, place = components.locate(blunder.worst)
    row |= {"error": -float(tested.residual[cluster, place]), "action": "removed"}
    if blunder.rival is not None:
        rival = _observation(components, blunder.rival)
        row["remark"] = f"{rival['file']}, line {rival['line']} would explain it almost as well"
    return row


def _observation(components: Components, index: int) -> dict[str, Any]:
    tested, row, place = components.locate(index)
    clusters, names = tested.clusters, tested.equations.parameters.names
    line, start, end = (
        int(each[row, place % each.shape[1]])
        for each in (clusters.lines, clusters.start, clusters.end)
    )
    label = clusters.labels.get("line")
    return {
        "file": printable(clusters.file),
        "line": line if line >= 0 else None,
        "kind": clusters.components[place],
        "from": names[start].as_py(),
        "to": names[end].as_py() if end >= 0 else None,
        "label": label[row].as_py() if label else None,
    }


def _line(components: Components, blunder: Blunder) -> dict[str, Any]:
    """Name a line by its label and by the points at which it ends."""
    described = (_observation(components, index) for index in blunder.components)
    members = list({(each["file"], each["line"]): each for each in described}.values())
    points, counts = np.unique(
        [each[end] for each in members for end in ("from", "to") if each[end]], return_counts=True
    )
    ends = points[counts % 2 == 1].tolist() or points.tolist()
    labels = list(dict.fromkeys(each["label"] for each in members if each["label"]))
    name = f"line {listing(labels)}" if labels else "the line"
    if len(points) == 2:
        name = f"the section of {name}" if labels else "the section"
    rows = sorted(each["line"] or 0 for each in members)
    files = listing(list(dict.fromkeys(each["file"] for each in members)))
    remark = (
        f"{name} between {' and '.join(ends) if len(ends) == 2 else listing(ends)}, whose "
        f"{counted(len(members), 'observation')} cannot be told apart "
        f"({files}, rows {listing(rows, 6)})"
    )
    return {"line": None, "from": ends[0], "to": ends[-1], "remark": remark}


def _sentence(row: dict[str, Any]) -> str:
    error = f"{1000 * row['error']:.1f} {small_unit(row['kind'])}"
    size = f"an error of {error} in {row['kind']} (w = {row['w']:.1f})"
    if row["action"] == "widened":
        return f"There is {size} somewhere in {row['remark']}. It is spread over all of them."
    link = row["from"] + (f" to {row['to']}" if row["to"] else "")
    doubt = f" But {row['remark']}." if row.get("remark") else ""
    place = row["file"] + (f", line {row['line']}" if row["line"] else "")
    return f"{place}: removed {link}, with {size}.{doubt}"
