"""The facts about a SINEX file that `info` shows."""

from collections import Counter
from typing import Any

import numpy as np

from neqstack.formats.sinex.content import Matrix, Sinex

_POSITIONS = ("STAX", "STAY", "STAZ")


def describe_sinex(sinex: Sinex) -> dict[str, Any]:
    """Facts that JSON can hold."""
    vector = sinex.estimate or sinex.rhs or sinex.apriori
    kinds = vector.kind.tolist() if vector else []
    constraints = vector.constraint.tolist() if vector else []
    segments = _segments(sinex)
    matrices = {
        "estimate": sinex.estimate_matrix,
        "apriori": sinex.apriori_matrix,
        "normal": sinex.normal_matrix,
    }
    return {
        "kind": "SINEX",
        "version": sinex.version,
        "agency": sinex.agency,
        "span": [None if np.isnat(epoch) else str(epoch) for epoch in (sinex.start, sinex.end)],
        "points": len({segment[:2] for segment in segments}),
        "parameters": len(kinds),
        "parameter_kinds": dict(Counter(kinds)),
        "matrices": {name: _form(matrix) for name, matrix in matrices.items() if matrix},
        "statistics": dict(sinex.statistics),
        "constraint_codes": dict(Counter(map(str, sorted(constraints)))),
        "segments": len(segments),
        "discontinuities": _breaks(sinex),
    }


def _segments(sinex: Sinex) -> set[tuple[Any, ...]]:
    """Code, point code and segment of every position. A file without any may still name some."""
    for vector in (sinex.estimate, sinex.rhs, sinex.apriori):
        if vector and (rows := np.isin(vector.kind, _POSITIONS)).any():
            columns = (vector.code[rows], vector.point_code[rows], vector.segment[rows])
            return set(zip(*columns, strict=True))
    if spans := sinex.discontinuities:
        rows = spans.kind == "P"
        return set(zip(spans.code[rows], spans.point_code[rows], spans.segment[rows], strict=True))
    if sites := sinex.identities:
        return set(zip(sites.code, sites.point_code, strict=True))
    return set()


def _breaks(sinex: Sinex) -> int:
    """Every segment of position that has a start begins at a break."""
    spans = sinex.discontinuities
    return int(np.sum((spans.kind == "P") & ~np.isnat(spans.start))) if spans else 0


def _form(matrix: Matrix) -> str:
    shape = ", diagonal" if matrix.values.ndim == 1 else ""
    return matrix.form + shape + (", incomplete" if matrix.defect else "")
