"""What normal equations know beyond N and b, on its way into our SINEX files and out again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.datum.estimate import Estimate
from neqstack.formats.sinex.content import EXCESS, Sinex
from neqstack.formats.sinex.equations import dense, printed, symmetric
from neqstack.formats.sinex.equations.conditions import Conditions, conditions_of
from neqstack.formats.sinex.equations.constraints import whole
from neqstack.formats.sinex.equations.defect import Defect
from neqstack.formats.sinex.equations.keys import Keyed, matching_rows
from neqstack.formats.sinex.equations.origins import MEAN_EPOCH
from neqstack.formats.sinex.equations.statements import (
    Statements,
    as_comments,
    of_rows,
    statements_of,
)
from neqstack.formats.sinex.equations.ties import Ties, tied_rows
from neqstack.network.kinds import POSITION, VELOCITY
from neqstack.network.names import among
from neqstack.normals.equations import SERIES, NormalEquations
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.motions import piece_bits
from neqstack.normals.overlap import Overlap
from neqstack.notices import notify

_SIMILARITY = ("TX", "TY", "TZ", "RX", "RY", "RZ", "SCALE")
# By their bits.
_MOTIONS = (*_SIMILARITY, *(f"{each}_RATE" for each in _SIMILARITY), "TURN", "TURN_RATE")
_NO_TIE = "0.0 0.0 0.0"


@dataclass(frozen=True, eq=False)
class Annex:
    """What a file states of its n parameters. Other programs' files state nothing."""

    defect: Defect | None = None
    overlap: Overlap | None = None
    given: Floats | None = None  # with `flagged`, what a datum without control rests on
    flagged: Mask | None = None
    conditions: Conditions | None = None

    def with_datum_stations(self, system: NormalEquations) -> NormalEquations:
        """Flag the stations under conditions. Their loose sigmas hide them in APRIORI."""
        if self.conditions is None or system.sites is None:
            return system
        under = np.diff(self.conditions.root.indptr) > 0
        heads = np.flatnonzero(system.parameters.of_kind(POSITION[:1]))
        return replace(
            system, sites=replace(system.sites, flagged=system.sites.flagged | under[heads])
        )

    def constrained(self) -> Defect | None:
        """The defect under the file's own datum: none, with the pieces perhaps joined."""
        if self.defect is None:
            return None
        piece, free = np.zeros_like(self.defect.piece), np.zeros_like(self.defect.free)
        return replace(self.defect, piece=piece, free=free)

    def added_to(self, system: NormalEquations) -> NormalEquations:
        """The defect is not among this, for it is needed to make the system."""
        system = replace(system, overlap=self.overlap)
        if self.given is None or self.flagged is None or system.sites is None:
            return system
        flagged = among(system.sites.names, system.parameters.points_of(self.flagged))
        return replace(system, given=self.given, sites=replace(system.sites, flagged=flagged))


def needs_normals(estimate: Estimate) -> bool:
    """Whether the covariance less its constraints fails to give the free normal equations.

    A correction for overlap is no part of them, and rounding hides motions that are nearly free.
    """
    return estimate.corrected is not None or estimate.system.top.linearisation is not None


def with_annex(
    sinex: Sinex, estimate: Estimate, ties: Ties, conditions: Conditions, epoch: np.datetime64
) -> Sinex:
    """A file's content with the annex of its solution."""
    assert sinex.estimate is not None
    tree, order, excess = estimate.system.tree, ties.order, None
    statements = [*_defect(estimate, order), *_linearisation(estimate, order)]
    statements += [*_rows_and_epoch(estimate, ties, epoch), *conditions.statements()]
    known = np.isfinite(tree.given[tree.parameters.of_kind(POSITION)])
    if needs_normals(estimate) or (estimate.datum.name == "free" and known.any() != known.all()):
        statements += _approximate(estimate, order)
    if overlap := tree.top.overlap:
        statements += _sessions(overlap, corrected=estimate.corrected is not None)
        gather, rows = symmetric.of_square(overlap.excess), ties.first_rows[tree.top_columns]
        excess = printed.placed(gather, overlap.excess.diagonal(), rows, len(order))
    comments = sinex.comments + as_comments(statements, sinex.estimate)
    return replace(sinex, comments=comments, excess_matrix=excess)


def with_short_annex(sinex: Sinex, estimate: Estimate, ties: Ties, epoch: np.datetime64) -> Sinex:
    """The same for a file of station blocks, from which no normal equations come back."""
    assert sinex.estimate is not None
    statements = _rows_and_epoch(estimate, ties, epoch)
    return replace(sinex, comments=sinex.comments + as_comments(statements, sinex.estimate))


def annex_of(sinex: Sinex, block: Keyed) -> Annex:
    """What the file states, in the order of a block's parameters."""
    stated = statements_of(sinex)
    if stated is None or sinex.estimate is None or not stated.under("PIECE"):
        return Annex()
    rows = matching_rows(block.vector, sinex.estimate)
    if len(rows) + len(tied_rows(stated)) != stated.size or (rows < 0).any():
        notify(f"{sinex.source.name}: its blocks list different parameters. Check it is whole.")
        return Annex()

    def numbers(key: str, missing: str = "") -> Floats:
        return np.array(stated.by_row(key, missing), dtype=float)[rows]

    linearisation = None
    for (frame,) in stated.under("LINEARISED"):
        ties = numbers("TIED", _NO_TIE), numbers("FIRM", _NO_TIE)
        linearisation = Linearisation(frame, numbers("REACH", "inf")[:, 0], *ties)
    free = [sum(1 << _MOTIONS.index(name) for name in each) for each in stated.by_row("DEFECT")]
    piece = numbers("PIECE")[:, 0].astype(np.int32) - 1
    defect = Defect(piece, np.array(free, dtype=np.uint16)[rows], linearisation)
    annex = Annex(
        defect,
        _overlap(sinex, stated, rows),
        conditions=conditions_of(sinex, stated, block.vector, rows),
    )
    if not stated.under("APPROXIMATE"):
        return annex
    flagged = numbers("FLAGGED", "0")[:, 0] > 0
    return replace(annex, given=numbers("APPROXIMATE")[:, 0], flagged=flagged)


def _rows_and_epoch(estimate: Estimate, ties: Ties, epoch: np.datetime64) -> Iterator[str]:
    yield from ties.statements()
    if any(each.kind == SERIES for each in estimate.system.tree.top.origins):
        yield SERIES
    if not (np.isnat(epoch) or estimate.parameters.of_kind(VELOCITY).any()):
        yield f"{MEAN_EPOCH} {epoch}"


def _defect(estimate: Estimate, order: Ints) -> Iterator[str]:
    tree = estimate.system.tree
    names = [
        " ".join(name for bit, name in enumerate(_MOTIONS) if free >> bit & 1)
        for free in piece_bits(tree.top.piece, tree.top.free).tolist()
    ]
    pieces = tree.piece[order].tolist()
    yield from of_rows("PIECE", (str(each + 1) for each in pieces))
    yield from of_rows("DEFECT", (names[each] for each in pieces))


def _linearisation(estimate: Estimate, order: Ints) -> Iterator[str]:
    tree = estimate.system.tree
    if (top := tree.top.linearisation) is None:
        return
    reach = np.full(len(order), np.inf)
    parts = [(tree.top, tree.top_columns), *((each.system, each.columns) for each in tree.blocks)]
    for system, columns in parts:
        if system.linearisation:  # the file counts from the estimate, which has used up some
            left = system.linearisation.reach - np.abs(estimate.values[columns] - system.apriori)
            reach[columns] = np.minimum(reach[columns], left.clip(0))
    yield f"LINEARISED {top.frame}"
    yield from of_rows("REACH", (f"{each:.3g}" for each in reach[order]), "inf")
    for key, at_top in (("TIED", top.tied), ("FIRM", top.firm)):  # such points are never eliminated
        ties = np.zeros((len(order), 3))
        ties[tree.top_columns] = at_top
        yield from of_rows(key, (" ".join(map(str, row)) for row in ties[order].tolist()), _NO_TIE)


def _approximate(estimate: Estimate, order: Ints) -> Iterator[str]:
    tree = estimate.system.tree
    yield from of_rows("APPROXIMATE", map(str, tree.given[order].tolist()))
    if sites := tree.top.sites:
        flagged = tree.parameters.at(sites.take(sites.flagged).names)
        yield from of_rows("FLAGGED", map(str, flagged[order].astype(int)), "0")


def _sessions(overlap: Overlap, corrected: bool) -> Iterator[str]:
    yield "OVERLAP CORRECTED" if corrected else "OVERLAP UNCORRECTED"
    for name, uses, occasions in zip(
        overlap.points.to_pylist(), overlap.uses, overlap.occasions, strict=True
    ):
        yield f"SESSIONS {uses} {occasions} {quote(name)}"


def _overlap(sinex: Sinex, stated: Statements, rows: Ints) -> Overlap | None:
    if not (sessions := stated.under("SESSIONS")):
        return None
    if sinex.excess_matrix is None:
        notify(
            f"{sinex.source.name}: its inputs overlap, but it has lost the block {EXCESS}. Sigmas "
            "from its normal equations are too small, and cannot be corrected."
        )
        return None
    points = pa.array([unquote("".join(each[2:])) for each in sessions], pa.string())
    uses, occasions = np.array([each[:2] for each in sessions], dtype=np.int64).T
    excess = dense.take(whole(sinex.excess_matrix).values, rows)
    return Overlap(excess, points, uses, occasions, ["CORRECTED"] in stated.under("OVERLAP"))
