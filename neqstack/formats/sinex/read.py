"""Read a whole SINEX file."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neqstack.errors import InputError, counted
from neqstack.formats.content import Content
from neqstack.formats.sinex import fields
from neqstack.formats.sinex.blocks import COPY_AGAIN, Block, Outline, outline
from neqstack.formats.sinex.content import EQUIPMENT, EXCESS, Sinex
from neqstack.formats.sinex.matrices import read_apriori_matrix, read_matrix
from neqstack.formats.sinex.names import split_names
from neqstack.formats.sinex.stations import read_identities, read_spans
from neqstack.formats.sinex.vectors import read_vector
from neqstack.geodesy.epochs import UNKNOWN

_HEADER = re.compile(
    rf"%=SNX\s+(\d\.\d\d?)\s+(?:(\S+)\s+)??{fields.EPOCH_FIELD}\s+(?:\S+\s+)??"
    rf"({fields.EPOCH_FIELD})\s+({fields.EPOCH_FIELD})"
    r"(?:\s+([A-Za-z]))?(?:\s*(\d+|\*+))?(?:\s+([012]))?(?:\s.*)?",
    re.ASCII,
)
_STATISTIC = re.compile(r"\s*(\S.{0,80}?)\s+(\S+)")


class _Header(NamedTuple):
    version: str = ""
    agency: str = ""
    start: np.datetime64 = UNKNOWN
    end: np.datetime64 = UNKNOWN
    technique: str = "P"
    parameters: int | None = None
    constraint: int = 2


def read_sinex(
    content: Content, encoding: str | None = None, matrices: bool = True, constraints: bool = True
) -> Sinex:
    """Read a file. Text that is not Unicode is taken as `encoding`, or else as Latin-1.

    Without `matrices` these blocks need only be closed, and are given as None. Without
    `constraints` that holds for MATRIX_APRIORI, which may be as large as the covariance.
    """
    found = outline(content, encoding)
    header = _read_header(found)
    highest = min(header.parameters or 0, fields.HIGHEST_INDEX)
    estimate = read_vector(found.block("SOLUTION/ESTIMATE"), highest)
    rhs = read_vector(found.block("SOLUTION/NORMAL_EQUATION_VECTOR"), highest)
    size = max((len(block.indices) for block in (estimate, rhs) if block), default=0)
    apriori = read_vector(found.block("SOLUTION/APRIORI"), max(highest, size))

    estimate_matrix = apriori_matrix = normal_matrix = excess_matrix = None
    if matrices and (block := found.block("SOLUTION/MATRIX_ESTIMATE")):
        estimate_matrix = read_matrix(block, estimate, "SOLUTION/ESTIMATE")
    if matrices and constraints and (block := found.block("SOLUTION/MATRIX_APRIORI")):
        apriori_matrix = read_apriori_matrix(block, apriori, estimate, found.notices)
    if matrices and (block := found.block("SOLUTION/NORMAL_EQUATION_MATRIX")):
        normal_matrix = read_matrix(block, rhs, "SOLUTION/NORMAL_EQUATION_VECTOR")
    if matrices and (block := found.block(EXCESS)):
        excess_matrix = read_matrix(block, estimate, "SOLUTION/ESTIMATE")

    notices = found.notices
    if header.parameters not in (None, size):
        notices.append(
            f"{content.name}: the header announces {counted(header.parameters or 0, 'parameter')}, "
            f"but the file holds {size:,}. Check that it is whole."
        )
    every_matrix = (estimate_matrix, apriori_matrix, normal_matrix, excess_matrix)
    notices += [matrix.defect for matrix in every_matrix if matrix and matrix.defect]

    names, comments = split_names(_text(found, "FILE/COMMENT"))
    return Sinex(
        source=replace(found.source, notices=tuple(notices)),
        version=header.version,
        agency=header.agency,
        technique=header.technique,
        constraint=header.constraint,
        start=header.start,
        end=header.end,
        reference=_reference(_text(found, "FILE/REFERENCE")),
        comments=comments,
        statistics=_statistics(found.block("SOLUTION/STATISTICS")),
        identities=read_identities(found.block("SITE/ID"), names),
        spans=read_spans(found.block("SOLUTION/EPOCHS")),
        discontinuities=read_spans(found.block("SOLUTION/DISCONTINUITY")),
        estimate=estimate.vector if estimate else None,
        apriori=apriori.vector if apriori else None,
        rhs=rhs.vector if rhs else None,
        estimate_matrix=estimate_matrix,
        apriori_matrix=apriori_matrix,
        normal_matrix=normal_matrix,
        excess_matrix=excess_matrix,
        equipment={title: rows for title in EQUIPMENT if (rows := _text(found, title))},
        titles=tuple(dict.fromkeys(block.title for block in found.blocks)),
    )


def _read_header(found: Outline) -> _Header:
    def refuse(_: int, message: str) -> InputError:
        return InputError(f"{found.source.at(found.header_line)}: {message}")

    if not found.header:
        return _Header()
    match = _HEADER.fullmatch(found.header)
    if match is None:
        if found.block("SOLUTION/DISCONTINUITY") and not found.block("SOLUTION/ESTIMATE"):
            return _Header()  # such lists are kept by hand, and need nothing from a header
        raise refuse(0, f"the header lacks its version or one of its three epochs. {COPY_AGAIN}")
    version, agency, start, end, technique, count, constraint = match.groups("")
    if not 0.05 <= float(version) < 3:
        raise refuse(0, f"SINEX {version} is not known. Export the solution as version 2.02.")
    first, last = fields.epochs([start, end], refuse)
    parameters = int(count) if count.isdigit() else None
    return _Header(
        version,
        agency.upper().strip("-"),
        first,
        last,
        technique.upper(),
        parameters,
        int(constraint or 2),
    )


def _text(found: Outline, title: str) -> list[str]:
    blocks = [block for block in found.blocks if block.title == title]
    return [row.removeprefix(" ") for block in blocks for row in block.rows]


def _reference(rows: list[str]) -> dict[str, str]:
    """The lines under one label are joined."""
    pieces: dict[str, list[str]] = {}
    for row in rows:
        label, _, text = row.strip().partition(" ")
        if row[:18].split() != [label] and row[18:19] == " " and row[16:18] == "  ":
            label, text = row[:18].strip(), row[19:]
        pieces.setdefault(label.upper(), []).append(text.strip())
    return {label: " ".join(texts).strip() for label, texts in pieces.items()}


def _statistics(block: Block | None) -> dict[str, float]:
    if block is None or not block.rows:
        return {}
    labels, texts = fields.split_rows(block, _STATISTIC, "a label and a number")
    statistics: dict[str, float] = {}
    for row, value in enumerate(fields.numbers(texts, block.error).tolist()):
        label = " ".join(labels[row].upper().split())
        if statistics.setdefault(label, value) != value:
            raise block.error(row, f"{label} already came with another value. Keep one of them.")
    return statistics
