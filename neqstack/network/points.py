"""Known and approximate values at points."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import pyarrow as pa

from neqstack.arrays import Floats, Ints, Mask
from neqstack.geodesy.epochs import Epochs
from neqstack.network.source import Source

HEIGHT_KINDS = ("normal", "orthometric", "dynamic")


class Role(IntEnum):
    """What a point's given value is for."""

    APPROXIMATE = 0
    DATUM = 1
    WEIGHTED = 2
    FIXED = 3


@dataclass(frozen=True, eq=False)
class Segments:
    """The m rows of a table that gives each station in one or more segments."""

    lines: Ints  # (m,) line in the file
    last: Ints  # (m,) the line of the station's last segment, by which `Points` knows it
    number: Ints
    spans: tuple[Epochs, Epochs]  # of their data
    values: dict[str, Any]  # the columns of `Points` that may differ between segments


@dataclass(frozen=True, eq=False)
class Points:
    """A table of n points. A column that the table lacks is None, and an empty cell is NaN.

    Sigmas and lengths are as given. Only weighted control needs them to be positive.
    """

    source: Source
    names: pa.StringArray  # each point once
    lines: Ints  # (n,) line in the file
    role: Ints | None = None  # (n,) values of Role
    height: Floats | None = None  # (n,) in m
    sigma_height: Floats | None = None  # (n,) in m
    # Heights and their sigmas by HEIGHT_KINDS. A table's only kind is its `height` too.
    named_heights: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    geopotential: Floats | None = None  # (n,) in gpu
    sigma_geopotential: Floats | None = None  # (n,) in gpu
    length_km: Floats | None = None  # (n,) a levelling line of the same weight as the value
    position: Floats | None = None  # (n, 3) in m, from x, y, z or lat, lon, h; local ones too
    covariance: Floats | None = None  # (n, 3, 3) of `position`, in m²
    velocity: Floats | None = None  # (n, 3) geocentric, in m/y
    velocity_covariance: Floats | None = None  # (n, 3, 3) in m²/y²
    epoch: Epochs | None = None  # (n,) to which `position` refers
    axis_role: Ints | None = None  # (n, 3) in place of `role`, where x, y and z have their own
    held: Ints | None = None  # (n, 3) the Kind of each coordinate held on its own, or -1
    geoid: Floats | None = None  # (n,) N = h − H, in m
    deflection: Floats | None = None  # (n, 2) ξ to the north and η to the east, in radians
    latitude: Floats | None = None  # (n,) in degrees
    longitude: Floats | None = None  # (n,) in degrees
    gravity: Floats | None = None  # (n,) in m/s²
    post_seismic: Mask | None = None  # (n,) the position excludes that deformation
    segments: Segments | None = None  # until a job chooses, each point has its last one's values
    within: Epochs | None = None  # (n,) a date within the segment that was chosen
    moved: Floats | None = None  # (n,) the years over which the velocities have been applied
    unplaced: Mask | None = None  # (n,) heights that are not moved yet, for want of a vertical
