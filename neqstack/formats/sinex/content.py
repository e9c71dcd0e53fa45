"""What a SINEX file says, as columns and as printed. Nothing is interpreted here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from neqstack.arrays import Floats, Ints
from neqstack.geodesy.epochs import UNKNOWN, Epochs
from neqstack.network.sites import Texts
from neqstack.network.source import Source

EXCESS = "NEQSTACK/OVERLAP_EXCESS"  # the title of our one block that the format does not have
AT_SITES = ("SITE/RECEIVER", "SITE/ANTENNA", "SITE/ECCENTRICITY")
PHASE_CENTRES = ("SITE/GPS_PHASE_CENTER", "SITE/GAL_PHASE_CENTER")
EQUIPMENT = (*AT_SITES[:2], *PHASE_CENTRES, AT_SITES[2])  # in the order of a file


@dataclass(frozen=True, eq=False)
class Vector:
    """A block of n parameters, in the order of their indices. Text is stripped and upper case."""

    kind: Texts
    code: Texts
    point_code: Texts
    segment: Ints  # SOLN; 0 for `----`
    epoch: Epochs
    unit: Texts  # in the file's own case
    constraint: Ints  # 0 tight, 1 significant, 2 loose or none
    value: Floats
    sigma: Floats  # NaN where the block has none
    lines: Ints


class Strip(NamedTuple):
    """Some rows of a symmetric matrix. What lies right of the diagonal is not printed."""

    first: int  # the others follow it
    values: Floats  # (rows, columns)
    columns: Ints | None  # ascending, with the rows' own; or None, and one column: the diagonal


Strips = Callable[[int, int], Strip]  # computes the rows from one number up to another


@dataclass(frozen=True, eq=False)
class Matrix:
    """A symmetric matrix, on the rows of the vector block to which its indices refer."""

    form: str  # COVA (CORR is turned into this on reading) or INFO, as normal equations are
    # (n, n), both triangles, and sparse where a large one is nearly empty; or (n,) where only the
    # diagonal is not zero
    values: Floats | csr_array
    line: int = 0  # of the block's title
    defect: str = ""  # why it must not be used: whoever needs it raises this as an InputError
    strips: Strips | None = None  # of one that is only to be written; `values` is its diagonal


@dataclass(frozen=True, eq=False)
class Identities:
    """SITE/ID."""

    code: Texts
    point_code: Texts
    domes: Texts  # empty for dashes and the like
    technique: Texts
    description: Texts
    name: Texts  # the point's own name where `code` only stands in for it; else empty
    longitude: Floats  # degrees, approximate
    latitude: Floats
    height: Floats


@dataclass(frozen=True, eq=False)
class Spans:
    """SOLUTION/EPOCHS, or SOLUTION/DISCONTINUITY."""

    code: Texts
    point_code: Texts
    segment: Ints
    technique: Texts
    start: Epochs
    end: Epochs
    mean: Epochs  # NaT in a discontinuity block
    kind: Texts  # P or V in a discontinuity block; else empty
    remark: Texts  # a discontinuity's cause
    lines: Ints | None = None  # where it was read


@dataclass(frozen=True, eq=False)
class Sinex:
    """One file. A block that it lacks is None."""

    source: Source
    version: str = "2.02"
    agency: str = ""
    technique: str = "P"
    constraint: int = 2
    start: np.datetime64 = UNKNOWN
    end: np.datetime64 = UNKNOWN
    reference: dict[str, str] = field(default_factory=dict)  # FILE/REFERENCE, such as SOFTWARE
    comments: tuple[str, ...] = ()  # FILE/COMMENT
    statistics: dict[str, float] = field(default_factory=dict)  # by their upper-case labels
    identities: Identities | None = None
    spans: Spans | None = None
    discontinuities: Spans | None = None
    estimate: Vector | None = None
    apriori: Vector | None = None
    rhs: Vector | None = None  # NORMAL_EQUATION_VECTOR
    estimate_matrix: Matrix | None = None  # on the rows of `estimate`
    apriori_matrix: Matrix | None = None  # on the rows of `apriori`
    normal_matrix: Matrix | None = None  # on the rows of `rhs`
    excess_matrix: Matrix | None = None  # X of overlapping inputs, on the rows of `estimate`
    equipment: dict[str, list[str]] = field(default_factory=dict)  # rows by title, less column 0
    titles: tuple[str, ...] = ()  # of all blocks in the file, read or not
