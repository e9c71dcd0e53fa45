"""By what a file, and the inputs behind it, are known again."""

import hashlib

import numpy as np

from neqstack.formats.sinex.content import Sinex
from neqstack.formats.sinex.equations import dense
from neqstack.formats.sinex.equations.statements import statements_of
from neqstack.network.sites import as_texts
from neqstack.normals.equations import SERIES, Origin

INPUT = "INPUT "  # starts a comment with an input's fingerprint, so that it is never stacked twice
MEAN_EPOCH = "MEAN_EPOCH"  # of those inputs, which the stations' own mean epochs do not give


def fingerprint(sinex: Sinex) -> str:
    """Of the numbers, in whatever layout they were printed."""
    digest = hashlib.sha256()
    for vector in (sinex.estimate, sinex.apriori, sinex.rhs):
        if vector is not None:
            columns = vector.kind, vector.code, vector.point_code, vector.segment, vector.epoch
            keys = zip(*(as_texts(each).tolist() for each in columns), strict=True)
            digest.update(" ".join(map("|".join, keys)).encode() + vector.value.tobytes())
    for matrix in (sinex.estimate_matrix, sinex.normal_matrix):
        if matrix is not None:
            digest.update(dense.diagonal(matrix.values).tobytes())
    return digest.hexdigest()


def origins_of(sinex: Sinex) -> tuple[Origin, ...]:
    """The file itself, and the inputs that its comments name."""
    start, end = ("" if np.isnat(each) else str(each) for each in (sinex.start, sinex.end))
    name = sinex.source.name
    within = (each.removeprefix(INPUT) for each in sinex.comments if each.startswith(INPUT))
    stated = statements_of(sinex)
    kind = SERIES if stated and stated.under(SERIES) else ""
    own = Origin(name, sinex.source.sha256, fingerprint(sinex), "", start, end, kind=kind)
    ((epoch,),) = (stated and stated.under(MEAN_EPOCH)) or [[""]]
    inputs = [Origin(f"an input of {name}", "", each, "", start, end, epoch) for each in within]
    return own, *inputs
