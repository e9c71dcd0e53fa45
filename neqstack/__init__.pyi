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
from neqstack.network.series import Series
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

def adjust(
    *inputs: Any,
    out: str | PathLike[str] | None = None,
    report: bool | None = True,
    sinex: bool | None = False,
    sinex_matrix: Literal["covariance", "normals", "blocks"] | None = None,
    geojson: bool | None = False,
    bernese: bool | None = False,
    parquet: bool | None = False,
    sigmas: Literal["aposteriori", "apriori"] | None = "aposteriori",
    estimator: Literal["cpc", "sppc"] | None = None,
    theta: float | None = 0.5,
    control: Any = None,
    datum: Literal["minimal", "fixed", "weighted", "free"] | None = None,
    datum_points: Any = None,
    conditions: Literal["T", "TR", "TRS"] | None = None,
    datum_limit: Any = None,
    epoch: Any = None,
    check_control: bool | None = False,
    sigma_km: float | None = 1.0,
    weights: Literal["sigma", "length", "unit"] | None = None,
    fgcs: Literal["1-I", "1-II", "2-I", "2-II", "3"] | None = None,
    geopotential: bool | None = False,
    normal_gravity: bool | None = False,
    exclude: Any = None,
    rename: Any = None,
    helmert: Literal["T", "TR", "TRS"] | None = None,
    keep_constraints: bool | None = False,
    parameters: Any = None,
    correct_overlap: bool | None = False,
    overlap_method: Literal["normals", "scaling"] | None = None,
    distance_ppm: float | None = 0.0,
    distance_sigma: Literal["additive", "propagated"] | None = "additive",
    refraction: float | None = 0.0,
    refraction_formula: Literal["slope", "horizontal", "bomford"] | None = "slope",
    radius: float | None = 6371000.0,
    earth: Literal["ellipsoid", "sphere"] | None = "ellipsoid",
    axes: Literal["en", "ne", "sw", "ws", "nw", "wn", "se", "es"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: Any = None,
    blocks: int | None = None,
    memory_limit: str | None = None,
    reject: float | None = None,
    test: Literal["w", "tau"] | None = "w",
    robust: bool | None = False,
    robust_limit: float | None = 2.0,
    variance_components: bool | None = False,
    reject_by: Literal["observation", "station"] | None = "observation",
    components_by: Literal["group", "input"] | None = "group",
    reject_mm: Any = None,
    velocities: bool | None = False,
    seasonal: bool | None = False,
    discontinuities: Any = None,
    post_seismic: Any = None,
    separate_velocities: bool | None = False,
    noise: Literal["white", "flicker"] | None = "white",
    find_discontinuities: bool | None = False,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Solution:
    """Adjust a network by least squares: minimise vᵀP·v under a datum.

    Every point gets its sigma, and every observation Baarda's test. `stack` is the same job, but
    by default it rejects whole stations and weights whole inputs.

    Parameters
    ----------
    *inputs : paths, tables in memory, results of other jobs, or lists of them
        Tables of observations, files of GNU Gama or DynAdjust, SINEX, and normal equations, in any
        mix. Point tables give approximate values.
    out : path, optional
        The folder for the result files. Without it nothing is written.
    report : bool, default True
        If False, do not write report.html.
    sinex : bool, default False
        Write solution.snx, also without SINEX input.
    sinex_matrix : {'covariance', 'normals', 'blocks'}, optional
        What solution.snx holds. By default covariance; blocks is each station's own alone.
    geojson : bool, default False
        Write the points and observations as GeoJSON too, as for QGIS.
    bernese : bool, default False
        Write solution.crd too, and with velocities solution.vel.
    parquet : bool, default False
        Write the tables as Parquet, unrounded, in place of CSV.
    sigmas : {'aposteriori', 'apriori'}, default 'aposteriori'
        Whether reported sigmas are scaled by the estimated variance factor.
    estimator : {'cpc', 'sppc'}, optional
        A biased estimator in place of least squares.
    theta : float, default 0.5
        The θ of `estimator` sppc. Goes with `estimator`.
    control : Any, optional
        A table of known points, a SINEX frame or an earlier solution.h5. May be repeated.
    datum : {'minimal', 'fixed', 'weighted', 'free'}, optional
        By default the roles decide; control without roles gives minimal, and none gives free.
    datum_points : Any, optional
        The control to use: A,B,C or a file of names.
    conditions : {'T', 'TR', 'TRS'}, optional
        Minimal constraints on translation, rotation and scale. By default the network's defect.
    datum_limit : Any, optional
        Leave out datum points that miss their control by more: MM, or EAST,NORTH,UP.
    epoch : Any, optional
        The epoch of the solution, to which control is moved. By default that of the data.
    check_control : bool, default False
        Adjust freely first, and test each control point against the others.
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
    exclude : Any, optional
        Stations to leave out: A,B,C or a file of names.
    rename : Any, optional
        A table point,new, with optional file, start and end.
    helmert : {'T', 'TR', 'TRS'}, optional
        Estimate a transformation for each input.
    keep_constraints : bool, default False
        Leave SINEX's a priori constraints in.
    parameters : Any, optional
        Further kinds of parameter to keep, as XPO,YPO, or all.
    correct_overlap : bool, default False
        Correct the covariance for stations that simultaneous inputs share.
    overlap_method : {'normals', 'scaling'}, optional
        Correct from the normal equations (the default), or by Biagi and Caldera's scaling.
    distance_ppm : float, default 0.0
        The part b of a distance's sigma that grows with it.
    distance_sigma : {'additive', 'propagated'}, default 'additive'
        A distance's sigma is a + b·D, or the root of the sum of their squares.
    refraction : float, default 0.0
        The coefficient of refraction.
    refraction_formula : {'slope', 'horizontal', 'bomford'}, default 'slope'
        k·D/2R on the slope or the horizontal distance, or Bomford's k·Dh/R.
    radius : float, default 6371000.0
        The R of refraction and of the sphere.
    earth : {'ellipsoid', 'sphere'}, default 'ellipsoid'
        The figure whose normals are the verticals.
    axes : {'en', 'ne', 'sw', 'ws', 'nw', 'wn', 'se', 'es'}, optional
        Where x and y point in a local frame. By default en: east and north.
    workers : int, optional
        Start N worker processes on this machine.
    scheduler : str, optional
        Use the workers of this dask.distributed scheduler.
    scratch : Any, optional
        A folder for passing files, which all workers see. By default that of the results.
    blocks : int, optional
        Split the network into N Helmert blocks. By default one, or what workers and memory
        need.
    memory_limit : str, optional
        The most memory for a process, as 6GB or 500MB. Finished blocks are kept on disk.
    reject : float, optional
        Reject one at a time while the largest |w|, or |tau|, exceeds W.
    test : {'w', 'tau'}, default 'w'
        The statistic of `reject` and of counting outliers. tau suits sigmas of unknown scale.
    robust : bool, default False
        Huber's robust estimate: outliers get less weight.
    robust_limit : float, default 2.0
        The |w| from which `robust` lowers a weight. Goes with `robust`.
    variance_components : bool, default False
        Estimate and apply a variance factor for each group or input.
    reject_by : {'observation', 'station'}, default 'observation'
        What `reject` removes: one observation, or one station from one input.
    components_by : {'group', 'input'}, default 'group'
        What gets a factor from `variance_components`.
    reject_mm : Any, optional
        Reject stations from inputs while a residual exceeds MM, or EAST,NORTH,UP.
    velocities : bool, default False
        Estimate positions at `epoch`, and velocities.
    seasonal : bool, default False
        Estimate annual and semi-annual terms, and with them velocities.
    discontinuities : Any, optional
        The stations' breaks: SINEX, or a table point,date.
    post_seismic : Any, optional
        Apply these SINEX models of motion after earthquakes, to inputs and to control.
    separate_velocities : bool, default False
        Give each segment its own velocity, also at a mere jump. Goes with `discontinuities`.
    noise : {'white', 'flicker'}, default 'white'
        With flicker, velocities and their sigmas allow for each station's flicker noise.
    find_discontinuities : bool, default False
        Propose steps in discontinuities.csv. None is applied.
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
    Solution
        Coordinates and sigmas in m, residuals with their tests, and the summary.

    Examples
    --------
    >>> import neqstack
    >>> loop = {"from": ["A", "B", "C"], "to": ["B", "C", "A"], "dh_m": [1.0, 2.0, -3.003]}
    >>> control = {"point": ["A"], "height_m": [10.0]}
    >>> solution = neqstack.adjust(loop, control=control, weights="unit")
    >>> solution.points["height_m"].to_numpy().round(4).tolist()
    [10.0, 11.001, 13.002]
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
    *inputs: Any,
    out: str | PathLike[str] | None = None,
    control: Any = None,
    sigma_km: float | None = 1.0,
    weights: Literal["sigma", "length", "unit"] | None = None,
    fgcs: Literal["1-I", "1-II", "2-I", "2-II", "3"] | None = None,
    geopotential: bool | None = False,
    normal_gravity: bool | None = False,
    exclude: Any = None,
    rename: Any = None,
    distance_ppm: float | None = 0.0,
    distance_sigma: Literal["additive", "propagated"] | None = "additive",
    refraction: float | None = 0.0,
    refraction_formula: Literal["slope", "horizontal", "bomford"] | None = "slope",
    radius: float | None = 6371000.0,
    earth: Literal["ellipsoid", "sphere"] | None = "ellipsoid",
    axes: Literal["en", "ne", "sw", "ws", "nw", "wn", "se", "es"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: Any = None,
    eliminate: bool | None = False,
    keep: Any = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> list[NormalEquations]:
    """Turn each table of observations into normal equations N = AᵀP·A, b = AᵀP·l, without a datum.

    Parameters
    ----------
    *inputs : paths, tables in memory, or lists of them
        One table of observations for each subnetwork. Point tables give approximate values.
    out : path, optional
        The folder in which each system is stored, as `<stem>.h5`.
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
    exclude : Any, optional
        Stations to leave out: A,B,C or a file of names.
    rename : Any, optional
        A table point,new, with optional file, start and end.
    distance_ppm : float, default 0.0
        The part b of a distance's sigma that grows with it.
    distance_sigma : {'additive', 'propagated'}, default 'additive'
        A distance's sigma is a + b·D, or the root of the sum of their squares.
    refraction : float, default 0.0
        The coefficient of refraction.
    refraction_formula : {'slope', 'horizontal', 'bomford'}, default 'slope'
        k·D/2R on the slope or the horizontal distance, or Bomford's k·Dh/R.
    radius : float, default 6371000.0
        The R of refraction and of the sphere.
    earth : {'ellipsoid', 'sphere'}, default 'ellipsoid'
        The figure whose normals are the verticals.
    axes : {'en', 'ne', 'sw', 'ws', 'nw', 'wn', 'se', 'es'}, optional
        Where x and y point in a local frame. By default en: east and north.
    workers : int, optional
        Start N worker processes on this machine.
    scheduler : str, optional
        Use the workers of this dask.distributed scheduler.
    scratch : Any, optional
        A folder for passing files, which all workers see. By default that of the results.
    eliminate : bool, default False
        Pre-eliminate the points that only one input observes.
    keep : Any, optional
        Points never to eliminate: a file of names, or A,B,C.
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
    list of NormalEquations
        One for each table of observations, to be given to `stack`.

    Examples
    --------
    >>> import neqstack
    >>> west = {"from": ["A", "B"], "to": ["B", "C"], "dh_m": [1.0, 2.0]}
    >>> east = {"from": ["C", "D"], "to": ["D", "A"], "dh_m": [1.0, -4.002]}
    >>> systems = neqstack.build(west, east, weights="unit", eliminate=True)
    >>> [each.eliminated_points.to_pylist() for each in systems]
    [['B'], ['D']]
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
    source: Any,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Levelling | Baselines | Series | Points | Sinex | Survey | NormalEquations:
    """Read and check a file or a table in memory, for use in any number of jobs.

    Parameters
    ----------
    source : path or table
        Any input of `adjust`. Its kind is recognised from its content.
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
    object
        `NormalEquations` for an `.h5` file, and else an object to pass to the jobs.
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

    With a table `[cumulative]` in the file, the weeks are then stacked to one solution.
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

def stack(
    *inputs: Any,
    out: str | PathLike[str] | None = None,
    report: bool | None = True,
    sinex: bool | None = False,
    sinex_matrix: Literal["covariance", "normals", "blocks"] | None = None,
    geojson: bool | None = False,
    bernese: bool | None = False,
    parquet: bool | None = False,
    sigmas: Literal["aposteriori", "apriori"] | None = "aposteriori",
    estimator: Literal["cpc", "sppc"] | None = None,
    theta: float | None = 0.5,
    control: Any = None,
    datum: Literal["minimal", "fixed", "weighted", "free"] | None = None,
    datum_points: Any = None,
    conditions: Literal["T", "TR", "TRS"] | None = None,
    datum_limit: Any = None,
    epoch: Any = None,
    check_control: bool | None = False,
    sigma_km: float | None = 1.0,
    weights: Literal["sigma", "length", "unit"] | None = None,
    fgcs: Literal["1-I", "1-II", "2-I", "2-II", "3"] | None = None,
    geopotential: bool | None = False,
    normal_gravity: bool | None = False,
    exclude: Any = None,
    rename: Any = None,
    helmert: Literal["T", "TR", "TRS"] | None = None,
    keep_constraints: bool | None = False,
    parameters: Any = None,
    correct_overlap: bool | None = False,
    overlap_method: Literal["normals", "scaling"] | None = None,
    distance_ppm: float | None = 0.0,
    distance_sigma: Literal["additive", "propagated"] | None = "additive",
    refraction: float | None = 0.0,
    refraction_formula: Literal["slope", "horizontal", "bomford"] | None = "slope",
    radius: float | None = 6371000.0,
    earth: Literal["ellipsoid", "sphere"] | None = "ellipsoid",
    axes: Literal["en", "ne", "sw", "ws", "nw", "wn", "se", "es"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: Any = None,
    blocks: int | None = None,
    memory_limit: str | None = None,
    reject: float | None = None,
    test: Literal["w", "tau"] | None = "w",
    robust: bool | None = False,
    robust_limit: float | None = 2.0,
    variance_components: bool | None = False,
    reject_by: Literal["observation", "station"] | None = "station",
    components_by: Literal["group", "input"] | None = "input",
    reject_mm: Any = None,
    velocities: bool | None = False,
    seasonal: bool | None = False,
    discontinuities: Any = None,
    post_seismic: Any = None,
    separate_velocities: bool | None = False,
    noise: Literal["white", "flicker"] | None = "white",
    find_discontinuities: bool | None = False,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    ellipsoid: str | None = "GRS80",
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Solution:
    """Combine subnetworks and solutions: solve ΣN·x = Σb under a datum.

    Each input's stations are tested against the combination. `adjust` is the same job, but by
    default it rejects single observations and weights groups of them.

    Parameters
    ----------
    *inputs : paths, tables in memory, results of other jobs, or lists of them
        Tables of observations, files of GNU Gama or DynAdjust, SINEX, and normal equations, in any
        mix. Point tables give approximate values.
    out : path, optional
        The folder for the result files. Without it nothing is written.
    report : bool, default True
        If False, do not write report.html.
    sinex : bool, default False
        Write solution.snx, also without SINEX input.
    sinex_matrix : {'covariance', 'normals', 'blocks'}, optional
        What solution.snx holds. By default covariance; blocks is each station's own alone.
    geojson : bool, default False
        Write the points and observations as GeoJSON too, as for QGIS.
    bernese : bool, default False
        Write solution.crd too, and with velocities solution.vel.
    parquet : bool, default False
        Write the tables as Parquet, unrounded, in place of CSV.
    sigmas : {'aposteriori', 'apriori'}, default 'aposteriori'
        Whether reported sigmas are scaled by the estimated variance factor.
    estimator : {'cpc', 'sppc'}, optional
        A biased estimator in place of least squares.
    theta : float, default 0.5
        The θ of `estimator` sppc. Goes with `estimator`.
    control : Any, optional
        A table of known points, a SINEX frame or an earlier solution.h5. May be repeated.
    datum : {'minimal', 'fixed', 'weighted', 'free'}, optional
        By default the roles decide; control without roles gives minimal, and none gives free.
    datum_points : Any, optional
        The control to use: A,B,C or a file of names.
    conditions : {'T', 'TR', 'TRS'}, optional
        Minimal constraints on translation, rotation and scale. By default the network's defect.
    datum_limit : Any, optional
        Leave out datum points that miss their control by more: MM, or EAST,NORTH,UP.
    epoch : Any, optional
        The epoch of the solution, to which control is moved. By default that of the data.
    check_control : bool, default False
        Adjust freely first, and test each control point against the others.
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
    exclude : Any, optional
        Stations to leave out: A,B,C or a file of names.
    rename : Any, optional
        A table point,new, with optional file, start and end.
    helmert : {'T', 'TR', 'TRS'}, optional
        Estimate a transformation for each input.
    keep_constraints : bool, default False
        Leave SINEX's a priori constraints in.
    parameters : Any, optional
        Further kinds of parameter to keep, as XPO,YPO, or all.
    correct_overlap : bool, default False
        Correct the covariance for stations that simultaneous inputs share.
    overlap_method : {'normals', 'scaling'}, optional
        Correct from the normal equations (the default), or by Biagi and Caldera's scaling.
    distance_ppm : float, default 0.0
        The part b of a distance's sigma that grows with it.
    distance_sigma : {'additive', 'propagated'}, default 'additive'
        A distance's sigma is a + b·D, or the root of the sum of their squares.
    refraction : float, default 0.0
        The coefficient of refraction.
    refraction_formula : {'slope', 'horizontal', 'bomford'}, default 'slope'
        k·D/2R on the slope or the horizontal distance, or Bomford's k·Dh/R.
    radius : float, default 6371000.0
        The R of refraction and of the sphere.
    earth : {'ellipsoid', 'sphere'}, default 'ellipsoid'
        The figure whose normals are the verticals.
    axes : {'en', 'ne', 'sw', 'ws', 'nw', 'wn', 'se', 'es'}, optional
        Where x and y point in a local frame. By default en: east and north.
    workers : int, optional
        Start N worker processes on this machine.
    scheduler : str, optional
        Use the workers of this dask.distributed scheduler.
    scratch : Any, optional
        A folder for passing files, which all workers see. By default that of the results.
    blocks : int, optional
        Split the network into N Helmert blocks. By default one, or what workers and memory
        need.
    memory_limit : str, optional
        The most memory for a process, as 6GB or 500MB. Finished blocks are kept on disk.
    reject : float, optional
        Reject one at a time while the largest |w|, or |tau|, exceeds W.
    test : {'w', 'tau'}, default 'w'
        The statistic of `reject` and of counting outliers. tau suits sigmas of unknown scale.
    robust : bool, default False
        Huber's robust estimate: outliers get less weight.
    robust_limit : float, default 2.0
        The |w| from which `robust` lowers a weight. Goes with `robust`.
    variance_components : bool, default False
        Estimate and apply a variance factor for each group or input.
    reject_by : {'observation', 'station'}, default 'station'
        What `reject` removes: one observation, or one station from one input.
    components_by : {'group', 'input'}, default 'input'
        What gets a factor from `variance_components`.
    reject_mm : Any, optional
        Reject stations from inputs while a residual exceeds MM, or EAST,NORTH,UP.
    velocities : bool, default False
        Estimate positions at `epoch`, and velocities.
    seasonal : bool, default False
        Estimate annual and semi-annual terms, and with them velocities.
    discontinuities : Any, optional
        The stations' breaks: SINEX, or a table point,date.
    post_seismic : Any, optional
        Apply these SINEX models of motion after earthquakes, to inputs and to control.
    separate_velocities : bool, default False
        Give each segment its own velocity, also at a mere jump. Goes with `discontinuities`.
    noise : {'white', 'flicker'}, default 'white'
        With flicker, velocities and their sigmas allow for each station's flicker noise.
    find_discontinuities : bool, default False
        Propose steps in discontinuities.csv. None is applied.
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
    Solution
        Coordinates and sigmas in m, residuals with their tests, and the summary.

    Examples
    --------
    >>> import neqstack
    >>> west = {"from": ["A", "B"], "to": ["B", "C"], "dh_m": [1.0, 2.0]}
    >>> east = {"from": ["C", "D"], "to": ["D", "A"], "dh_m": [1.0, -4.004]}
    >>> systems = neqstack.build(west, east, weights="unit", eliminate=True)
    >>> solution = neqstack.stack(systems, control={"point": ["A"], "height_m": [10.0]})
    >>> solution.points["height_m"].to_numpy().round(4).tolist()
    [10.0, 11.001, 13.002, 14.003]
    """
