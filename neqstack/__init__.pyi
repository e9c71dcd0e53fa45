# Written by `make stubs`, from the jobs' docstrings and neqstack/options. Do not edit.
"""Sparse normal-equation stacking for large geodetic networks.

The names in `__all__` are the Python interface. Everything else is private.
"""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal

from pyarrow import Table

from neqstack.errors import InputError, UnsolvableError
from neqstack.formats.sinex.content import Sinex
from neqstack.network.baselines import Baselines
from neqstack.network.levelling import Levelling
from neqstack.network.points import Points
from neqstack.network.survey import Survey
from neqstack.normals.equations import NormalEquations
from neqstack.results.findings import Findings
from neqstack.results.solution import Solution

__all__ = [
    "InputError",
    "NormalEquations",
    "Solution",
    "UnsolvableError",
    "__version__",
    "adjust",
    "bias",
    "build",
    "compare",
    "loops",
    "read",
    "run",
    "schedule",
    "stack",
]
__version__: str

def adjust(*inputs: Any, out: str | PathLike[str] | None = None, **options: Any) -> Solution:
    """Adjust observations, given as paths, tables in memory, or lists of them.

    The options are those of `neqstack adjust`, with underscores: `control`, `datum`, `blocks`
    and so on. With `out`, the result files are written to that folder.
    """

def bias(
    stations: Any = None,
    out: str | PathLike[str] | None = None,
    *,
    overlap: int | None = 2,
    cycle: int | None = 3,
    connector: str | None = None,
    subnets: int | None = 3,
    days: int | None = 7,
    schedule: Any = None,
    interval: int | None = 75,
    seed: int | None = 0,
    runs: int | None = 100,
    report: bool | None = True,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Findings:
    """Measure what splitting a GNSS network does to its coordinates and their sigmas.

    The same simulated phases are solved as one batch, and by the CODOD and VACOD schedules. A
    stack takes subnetworks for independent though they share stations, so its formal sigmas are
    held against the true ones, which come from propagating the variance of every phase.

    Parameters
    ----------
    stations : path or table in memory, optional
        Positions, with the role datum at reference stations. By default 102 in Europe.
    out : path, optional
        A folder for the result files. Without it nothing is written.
    overlap : int, default 2
        The number of subnetworks that hold each station.
    cycle : int, default 3
        The days after which the subnetworks repeat.
    connector : str, optional
        The connecting station, or rotate. By default the reference nearest the barycentre.
    subnets : int, default 3
        The number of subnetworks.
    days : int, default 7
        The number of days.
    schedule : Any, optional
        Your own table day,subnet,point, in place of a scheme.
    interval : int, default 75
        The seconds from one epoch to the next.
    seed : int, default 0
        The same seed gives the same result.
    runs : int, default 100
        The number of Monte Carlo runs.
    report : bool, default True
        If False, do not write report.html.
    columns : str | Sequence[str], optional
        Map unknown headers (theirs=ours,...), or name the columns of a file without any.
    encoding : str, optional
        The encoding of text that is not Unicode, such as cp1250.
    decimal : {'point', 'comma'}, optional
        The decimal mark.
    ellipsoid : str, default 'GRS80'
        The ellipsoid of latitudes and longitudes.
    date_order : {'dmy', 'mdy', 'ymd'}, optional
        The order of day, month and year.

    Returns
    -------
    Findings
        `tables` has each station's "sigmas" in m, their "ratios", the "differences" from the
        batch, the daily "repeatability", the "counts" of observations, and each schedule.

    Examples
    --------
    With every station in two subnetworks, CODOD's formal sigmas are too small by √2:

    >>> import neqstack
    >>> study = neqstack.bias(days=1, interval=1800, runs=2)
    >>> mean = {(row["scheme"], row["ratio"]): row["mean"] for row in study.summary["ratios"]}
    >>> round(mean["codod", "formal/true"], 2)
    0.71
    """

def build(
    *inputs: Any, out: str | PathLike[str] | None = None, **options: Any
) -> list[NormalEquations]:
    """Turn each table of observations into normal equations without a datum.

    The options are those of `neqstack build`: `eliminate`, `control`, `keep` and so on. Point
    tables among the inputs give approximate values. With `out`, each system is stored there as
    `<stem>.h5`.
    """

def compare(
    a: Any,
    b: Any,
    out: str | PathLike[str] | None = None,
    *,
    report: bool | None = True,
    helmert: Literal["T", "TR", "TRS"] | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Findings:
    """Give B minus A at their common points, for each kind of coordinate that both have.

    Geocentric differences are turned to east, north and up at B. Nothing is moved in time. With
    `helmert`, B = A + T + D·A + R × A is fitted with equal weights, and the differences are what
    it leaves.

    Parameters
    ----------
    a, b : path, Solution or table in memory
        Each a result folder, a point table, SINEX or a solution.h5. Points match by name.
    out : path, optional
        A folder for the result files. Without it nothing is written.
    report : bool, default True
        If False, do not write report.html.
    helmert : {'T', 'TR', 'TRS'}, optional
        Fit translation, rotation and scale from A to B, and show what remains.
    columns : str | Sequence[str], optional
        Map unknown headers (theirs=ours,...), or name the columns of a file without any.
    encoding : str, optional
        The encoding of text that is not Unicode, such as cp1250.
    decimal : {'point', 'comma'}, optional
        The decimal mark.
    ellipsoid : str, default 'GRS80'
        The ellipsoid of latitudes and longitudes.
    date_order : {'dmy', 'mdy', 'ymd'}, optional
        The order of day, month and year.

    Returns
    -------
    Findings
        `tables["differences"]` has a row for each common point, in m (gpu for geopotential
        numbers). `summary` has their "statistics", and the "transformation" in m, mas and ppb.

    Examples
    --------
    >>> import neqstack
    >>> old = {"point": ["A", "B"], "height_m": [10.0, 20.0]}
    >>> new = {"point": ["A", "B"], "height_m": [10.25, 20.75]}
    >>> neqstack.compare(old, new).tables["differences"].to_pydict()
    {'point': ['A', 'B'], 'height_m': [0.25, 0.75]}
    """

def loops(
    *inputs: Any,
    out: str | PathLike[str] | None = None,
    control: Any = None,
    sigma_km: float | None = 1.0,
    weights: Literal["sigma", "length", "unit"] | None = None,
    fgcs: Literal["1-I", "1-II", "2-I", "2-II", "3"] | None = None,
    geopotential: bool | None = False,
    normal_gravity: bool | None = False,
    tolerance: float | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Findings:
    """Find gross errors in levelling or baselines by their misclosures, before any adjustment.

    Repeated sections, short independent loops and lines between control points are checked. A
    levelled misclosure may reach tolerance·√L mm over L km. One of baselines is tested by
    w = √(vᵀC⁻¹v), at a significance of 0.1%.

    Parameters
    ----------
    *inputs : path, table in memory, or list of them
        Levelling or baselines, and any point tables.
    out : path, optional
        A folder for the result files. Without it nothing is written.
    control : Any, optional
        A table of known points, a SINEX frame or an earlier solution.h5. May be repeated.
    sigma_km : float, default 1.0
        The sigma of one km of levelling, in mm/√km.
    weights : {'sigma', 'length', 'unit'}, optional
        Levelling weights. By default sigma where that column exists, else length.
    fgcs : {'1-I', '1-II', '2-I', '2-II', '3'}, optional
        Weight by length, with the mm/√km of this FGCS order and class.
    geopotential : bool, default False
        Adjust geopotential numbers, from gravity in the point tables.
    normal_gravity : bool, default False
        The same, with normal gravity where none is given.
    tolerance : float, optional
        In mm/√km. By default 5 for levelling, or those of `fgcs`, and for baselines a test
        against their covariances.
    columns : str | Sequence[str], optional
        Map unknown headers (theirs=ours,...), or name the columns of a file without any.
    encoding : str, optional
        The encoding of text that is not Unicode, such as cp1250.
    decimal : {'point', 'comma'}, optional
        The decimal mark.
    ellipsoid : str, default 'GRS80'
        The ellipsoid of latitudes and longitudes.
    date_order : {'dmy', 'mdy', 'ymd'}, optional
        The order of day, month and year.

    Returns
    -------
    Findings
        `tables` has "sections", "loops" and, with control, "control-lines", each with its worst
        row first. Misclosures are in m, or in gpu for geopotential numbers. `summary["passed"]`
        is the verdict, or None where nothing could be checked.

    Examples
    --------
    >>> import neqstack
    >>> ring = {"from": ["A", "B", "C"], "to": ["B", "C", "A"], "dh_m": [1.0, 2.0, -3.012]}
    >>> found = neqstack.loops(ring | {"length_km": [1.0, 1.0, 2.0]}, tolerance=4)
    >>> found.tables["loops"]["tolerance_m"].to_pylist()
    [0.008]
    >>> found.summary["passed"]
    False
    """

def read(
    source: Any, **options: Any
) -> Levelling | Baselines | Points | Sinex | Survey | NormalEquations:
    """Read and check a file or a table in memory, for use in any number of jobs.

    An `.h5` file gives `NormalEquations`. The options are `columns`, `encoding`, `decimal`,
    `date_order` and `ellipsoid`.
    """

def run(
    campaign: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: Any = None,
    report: bool | None = True,
    correct_overlap: bool | None = False,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> dict[str, Any]:
    """Stack a campaign's sessions to daily solutions, and those to weekly ones.

    Only what has changed since the last run is done. A session or a day that fails is reported
    and left out, and the run fails only if no week is solved. Results are always written.

    Parameters
    ----------
    campaign : path
        A TOML file that names the schedule, the session files, the dates and the control.
    out : path, optional
        The folder for the results. Like the options, it outranks the campaign file.
    workers : int, optional
        Start N worker processes on this machine.
    scheduler : str, optional
        Use the workers of this dask.distributed scheduler.
    scratch : Any, optional
        A folder for passing files, which all workers see. By default that of the results.
    report : bool, default True
        If False, do not write report.html.
    correct_overlap : bool, default False
        Correct the sigmas for stations that subnetworks share.
    columns : str | Sequence[str], optional
        Map unknown headers (theirs=ours,...), or name the columns of a file without any.
    encoding : str, optional
        The encoding of text that is not Unicode, such as cp1250.
    decimal : {'point', 'comma'}, optional
        The decimal mark.
    ellipsoid : str, default 'GRS80'
        The ellipsoid of latitudes and longitudes.
    date_order : {'dmy', 'mdy', 'ymd'}, optional
        The order of day, month and year.

    Returns
    -------
    dict
        The content of the campaign's summary.json.

    Examples
    --------
    >>> import neqstack
    >>> summary = neqstack.run("campaign.toml", correct_overlap=True)  # doctest: +SKIP
    """

def schedule(
    stations: Any,
    *,
    scheme: str,
    subnets: int,
    days: int,
    out: str | PathLike[str] | None = None,
    seed: int = 0,
    overlap: int | None = 2,
    cycle: int | None = 3,
    connector: str | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Table:
    """Say which subnetwork processes which station on which day.

    CODOD keeps the same subnetworks every day, with each station in `overlap` of them. VACOD puts
    one connecting station in all and each other station in one, and mixes them from day to day.
    Subnetworks differ by at most one station, and by at most one reference station.

    Parameters
    ----------
    stations : path or table in memory
        Points. The role datum marks reference stations, and positions help to spread them.
    scheme : {'codod', 'vacod'}
        How the network is split.
    subnets : int
        The number of subnetworks.
    days : int
        The number of days.
    out : path, optional
        A CSV file for the table. Each session's station list goes to `<stem>-lists` beside it.
    seed : int, default 0
        The same seed gives the same schedule.
    overlap : int, default 2
        The number of subnetworks that hold each station.
    cycle : int, default 3
        The days after which the subnetworks repeat.
    connector : str, optional
        The connecting station, or rotate. By default the reference nearest the barycentre.
    columns : str | Sequence[str], optional
        Map unknown headers (theirs=ours,...), or name the columns of a file without any.
    encoding : str, optional
        The encoding of text that is not Unicode, such as cp1250.
    decimal : {'point', 'comma'}, optional
        The decimal mark.
    ellipsoid : str, default 'GRS80'
        The ellipsoid of latitudes and longitudes.
    date_order : {'dmy', 'mdy', 'ymd'}, optional
        The order of day, month and year.

    Returns
    -------
    pyarrow.Table
        The columns day, subnet, point and role. Days and subnetworks count from 1.

    Examples
    --------
    >>> import neqstack
    >>> stations = {"point": list("ABCDEF"), "role": ["datum"] * 3 + [""] * 3}
    >>> table = neqstack.schedule(stations, scheme="codod", subnets=3, days=1)
    >>> table["subnet"].to_pylist()
    [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3]
    """

def stack(*inputs: Any, out: str | PathLike[str] | None = None, **options: Any) -> Solution:
    """Combine SINEX files and normal equations, given as paths, objects, or lists of them.

    The options are those of `neqstack stack`, with underscores: `control`, `helmert` and so on.
    With `out`, the result files are written to that folder.
    """
