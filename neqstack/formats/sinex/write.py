"""Write a whole SINEX 2.02 file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from neqstack.arrays import Ints
from neqstack.errors import InputError
from neqstack.formats.sinex import rows
from neqstack.formats.sinex.content import EXCESS, Matrix, Sinex, Strips, Vector
from neqstack.formats.sinex.fields import HIGHEST_INDEX
from neqstack.formats.sinex.names import name_lines
from neqstack.formats.sinex.streaming import strips_of, write_triangle
from neqstack.formats.sinex.vectors import Numbered, indices_in
from neqstack.version import __version__

_PARAMETER = "*INDEX TYPE__ CODE PT SOLN _REF_EPOCH__ UNIT S"
_SPAN = "*CODE PT SOLN T _DATA_START_ __DATA_END__"
_HEADINGS = {
    "FILE/REFERENCE": "*INFO_TYPE_________ INFO" + "_" * 56,
    "SOLUTION/STATISTICS": "*_STATISTICAL PARAMETER________ __VALUE(S)____________",
    "SITE/ID": "*CODE PT __DOMES__ T _STATION DESCRIPTION__ APPROX_LON_ APPROX_LAT_ _APP_H_",
    "SITE/RECEIVER": f"{_SPAN} DESCRIPTION_________ S/N__ FIRMWARE___",
    "SITE/ANTENNA": f"{_SPAN} DESCRIPTION_________ S/N__",
    "SITE/GPS_PHASE_CENTER": "*DESCRIPTION_________ S/N__ _L1_U_ _L1_N_ _L1_E_ _L2_U_ _L2_N_ "
    "_L2_E_ MODEL_____",
    "SITE/ECCENTRICITY": f"{_SPAN} AXE __UP/X__ NORTH/Y_ _EAST/Z_",
    "SOLUTION/EPOCHS": f"{_SPAN} _MEAN_EPOCH_",
    "SOLUTION/ESTIMATE": f"{_PARAMETER} __ESTIMATED VALUE____ _STD_DEV___",
    "SOLUTION/APRIORI": f"{_PARAMETER} __APRIORI VALUE______ _STD_DEV___",
    "SOLUTION/NORMAL_EQUATION_VECTOR": f"{_PARAMETER} __RIGHT_HAND_SIDE____",
}
_MATRIX_HEADING = "*PARA1 PARA2 ____PARA2+0__________ ____PARA2+1__________ ____PARA2+2__________"
# The header's letters for what a file contains, each with the starts of its parameter types.
_CONTENTS = {
    "S": ("STA", "VEL"),
    "E": ("XPO", "YPO", "UT", "LOD", "NUT"),
    "T": ("TRO", "TG"),
    "C": ("RS_",),
    "A": ("SATA_",),
}

Triangle = tuple[str, Strips, Ints]  # a matrix block's title, values and indices


def write_sinex(sinex: Sinex, path: Path) -> None:
    """Write the blocks that are present. If something does not fit, the file is not touched."""
    unfinished = path.with_name(f".{path.name}.part")  # a value may fail in the last strip
    try:
        apriori_indices = _apriori_indices(sinex)
        text = _encoded([_header(sinex), *_text_blocks(sinex, apriori_indices)])
        triangles = list(_triangles(sinex, apriori_indices))
        with unfinished.open("wb") as file:
            file.write(text)
            for title, strips, indices in triangles:
                file.write(_encoded([f"+{title}", _MATRIX_HEADING]))
                write_triangle(file, title, strips, indices)
                file.write(_encoded([f"-{title}"]))
            file.write(b"%ENDSNX\n")
        unfinished.replace(path)
    except InputError as error:
        raise InputError(f"The solution cannot be written as SINEX: {error}") from None
    finally:
        unfinished.unlink(missing_ok=True)


def _encoded(lines: Iterable[str]) -> bytes:
    return "".join(f"{line.rstrip()}\n" for line in lines).encode("ascii")


def _header(sinex: Sinex) -> str:
    vectors = [vector for vector in (sinex.estimate, sinex.rhs, sinex.apriori) if vector]
    if (most := max((len(vector.value) for vector in vectors), default=0)) > HIGHEST_INDEX:
        raise InputError(
            f"it has {most:,} parameters, and the format holds {HIGHEST_INDEX:,}. "
            "Keep fewer points."
        )
    kinds = vectors[0].kind.tolist() if vectors else []
    contents = [
        key for key, starts in _CONTENTS.items() if any(k.startswith(starts) for k in kinds)
    ]
    now, start, end = rows.epoch_fields(np.array([np.datetime64("now"), sinex.start, sinex.end]))
    agency = rows.fitted([sinex.agency or "---"], 3, "agency")[0].replace(" ", "-")
    technique = rows.fitted([sinex.technique or "C"], 1, "technique")[0]
    return (
        f"%=SNX 2.02 {agency:<3} {now} {agency:<3} {start} {end} {technique} {len(kinds):05} "
        f"{sinex.constraint} {' '.join(contents)}"
    )


def _text_blocks(sinex: Sinex, apriori_indices: Ints) -> Iterator[str]:
    reference = sinex.reference or {"SOFTWARE": f"neqstack {__version__}"}
    yield from _block("FILE/REFERENCE", rows.reference_rows(reference))
    sites = list(rows.identity_rows(sinex.identities)) if sinex.identities else []
    names = [f" {line}" for line in name_lines(sinex.identities)] if sinex.identities else []
    yield from _block("FILE/COMMENT", [*rows.comment_rows(sinex.comments), *names])
    yield from _block("SOLUTION/STATISTICS", rows.statistics_rows(sinex.statistics))
    yield from _block("SITE/ID", sites)
    for title, lines in sinex.equipment.items():
        yield from _block(title, rows.equipment_rows(lines))
    if spans := sinex.spans:
        yield from _block("SOLUTION/EPOCHS", rows.span_rows(spans))
    if spans := sinex.discontinuities:
        yield from _block("SOLUTION/DISCONTINUITY", rows.span_rows(spans, discontinuities=True))
    if vector := sinex.estimate:
        sigma = None if np.isnan(vector.sigma).all() else vector.sigma
        yield from _block("SOLUTION/ESTIMATE", rows.vector_rows(vector, _in_order(vector), sigma))
    if vector := sinex.apriori:
        sigma = np.where(np.isnan(vector.sigma), 0.0, vector.sigma)  # zero means unconstrained
        yield from _block("SOLUTION/APRIORI", rows.vector_rows(vector, apriori_indices, sigma))
    if vector := sinex.rhs:
        lines = rows.vector_rows(vector, _in_order(vector), None)
        yield from _block("SOLUTION/NORMAL_EQUATION_VECTOR", lines)


def _block(title: str, lines: Iterable[str]) -> list[str]:
    heading = [_HEADINGS[title]] if title in _HEADINGS else []
    body = list(lines)
    return [f"+{title}", *heading, *body, f"-{title}"] if body else []


def _in_order(vector: Vector | None) -> Ints:
    return np.arange(len(vector.value) if vector else 0) + 1


def _apriori_indices(sinex: Sinex) -> Ints:
    """Number APRIORI as ESTIMATE is, since programs differ on which MATRIX_APRIORI refers to."""
    if sinex.apriori and sinex.estimate:
        indices = indices_in(Numbered(sinex.estimate, _in_order(sinex.estimate)), sinex.apriori)
        if indices.all():
            return indices
    return _in_order(sinex.apriori)


def _triangles(sinex: Sinex, apriori_indices: Ints) -> Iterator[Triangle]:
    if matrix := sinex.estimate_matrix:
        title = f"SOLUTION/MATRIX_ESTIMATE L {matrix.form}"
        yield _triangle(title, matrix, _in_order(sinex.estimate))
    if matrix := sinex.apriori_matrix:
        yield _triangle(f"SOLUTION/MATRIX_APRIORI L {matrix.form}", matrix, apriori_indices)
    if matrix := sinex.normal_matrix:
        yield _triangle("SOLUTION/NORMAL_EQUATION_MATRIX L", matrix, _in_order(sinex.rhs))
    if matrix := sinex.excess_matrix:
        yield _triangle(f"{EXCESS} L {matrix.form}", matrix, _in_order(sinex.estimate))


def _triangle(title: str, matrix: Matrix, indices: Ints) -> Triangle:
    values, size = matrix.values, len(indices)
    if matrix.defect:
        raise InputError(matrix.defect)
    if values.shape not in ((size,), (size, size)) or matrix.form not in ("COVA", "INFO"):
        raise InputError(f"{title} does not fit its {size:,} parameters.")
    if (np.diff(indices) < 0).any():
        assert matrix.strips is None
        order = np.argsort(indices)
        values, indices = values[np.ix_(*[order] * values.ndim)], indices[order]
    return title, matrix.strips or strips_of(values), indices
