"""List what a job reads past in a SINEX file. None of it could have changed a number."""

from collections.abc import Sequence

import numpy as np

from neqstack.errors import listing
from neqstack.formats.sinex.content import EQUIPMENT, EXCESS, Sinex, Vector
from neqstack.formats.sinex.equations.keys import STATION, matching_rows
from neqstack.notices import notify, unused

_ALWAYS = ("FILE/REFERENCE", "FILE/COMMENT")  # they tell the software, names and our statements
_STATIONS = ("SITE/ID", "SOLUTION/EPOCHS", "SOLUTION/ESTIMATE")
AS_SIGMAS = (*_STATIONS, *EQUIPMENT, "SOLUTION/STATISTICS", "SOLUTION/APRIORI")
AS_COVARIANCE = (*AS_SIGMAS, "SOLUTION/MATRIX_ESTIMATE", "SOLUTION/MATRIX_APRIORI", EXCESS)
AS_NORMALS = (
    *AS_SIGMAS,
    "SOLUTION/NORMAL_EQUATION_VECTOR",
    "SOLUTION/NORMAL_EQUATION_MATRIX",
    EXCESS,
)
_POST_SEISMIC = ("AEXP", "TEXP", "ALOG", "TLOG")


def note_unused(sinex: Sinex, used: Sequence[str], role: str) -> None:
    """The blocks beside those that a file needs in this role."""
    for title in sinex.titles:
        if title not in (*_ALWAYS, *used):
            notify(unused(sinex.source.name, title, f"{role}, which does not need this block"))


def note_spare_apriori(sinex: Sinex, vector: Vector) -> None:
    """The a priori values of parameters that the solution does not have."""
    if sinex.apriori is not None and len(sinex.apriori.kind) > len(vector.kind):
        spare = np.delete(
            sinex.apriori.kind, (rows := matching_rows(vector, sinex.apriori))[rows >= 0]
        )
        _note_kinds(sinex, spare.tolist(), "SOLUTION/APRIORI", "they are not estimated")


def note_unused_in_control(sinex: Sinex) -> None:
    """All but its stations."""
    note_unused(sinex, (*_STATIONS, "SOLUTION/MATRIX_ESTIMATE"), "it serves as control")
    if sinex.estimate is not None:
        kind = sinex.estimate.kind
        spare = kind[~np.isin(kind, STATION) & ~np.isin(kind.astype("U4"), _POST_SEISMIC)]
        _note_kinds(sinex, spare.tolist(), "SOLUTION/ESTIMATE", "control gives only stations")


def _note_kinds(sinex: Sinex, kinds: list[str], title: str, why: str) -> None:
    if kinds:
        notify(unused(sinex.source.name, f"{listing(sorted(set(kinds)), 20)} in {title}", why))
