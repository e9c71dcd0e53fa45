"""The options of reading, adjusting, building and stacking."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from neqstack.errors import InputError
from neqstack.network.fgcs import STANDARDS
from neqstack.options.subjects import Subject
from neqstack.options.usage import Options, option

MOST_BLOCKS, MOST_WORKERS = 4096, 256


_MODEL, _COMPUTING = "Total-station model", "Computing"
_INPUTS, _SCREENING, _MOTION = "Inputs", "Screening", "Velocities"
_READING, _WEIGHTS, _DATUM, _GRAVITY = "Reading", "Weights", "Datum", "Gravity"


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """What settles a file that could be read in two ways."""

    columns: str | Sequence[str] | None = option(
        None,
        "Map unknown headers (theirs=ours,...), or name the columns of a file without any.",
        _READING,
        metavar="LIST",
        adds_up=True,
    )
    encoding: str | None = option(
        None, "The encoding of text that is not Unicode, such as cp1250.", _READING, metavar="NAME"
    )
    decimal: str | None = option(
        None, "The decimal mark.", _READING, choices=("point", "comma"), on=Subject.TABLES
    )
    ellipsoid: str = option(
        "GRS80",
        "The ellipsoid of latitudes and longitudes.",
        _READING,
        metavar="NAME",
        on=Subject.LATITUDES,
    )
    date_order: str | None = option(
        None,
        "The order of day, month and year.",
        _READING,
        choices=("dmy", "mdy", "ymd"),
        on=Subject.DATES,
    )


@dataclass(frozen=True, kw_only=True)
class ControlOptions(ReadOptions):
    """What every job that meets control needs."""

    control: Any = option(
        None,
        "A table of known points, a SINEX frame or an earlier solution.h5. May be repeated.",
        _DATUM,
        list[str],
        "FILE",
    )
    sigma_km: float = option(
        1.0,
        "The sigma of one km of levelling, in mm/√km.",
        _WEIGHTS,
        float,
        "MM",
        most=1e6,
        on=Subject.LENGTHS,
    )


@dataclass(frozen=True, kw_only=True)
class WeightOptions(ControlOptions):
    """How levelling is weighted, and in which kind of height."""

    weights: str | None = option(
        None,
        "Levelling weights. By default sigma where that column exists, else length.",
        _WEIGHTS,
        choices=("sigma", "length", "unit"),
        on=Subject.LEVELLING,
    )
    fgcs: str | None = option(
        None,
        "Weight by length, with the mm/√km of this FGCS order and class.",
        _WEIGHTS,
        choices=tuple(STANDARDS),
        on=Subject.LENGTHS,
    )
    geopotential: bool = option(
        False,
        "Adjust geopotential numbers, from gravity in the point tables.",
        _GRAVITY,
        bool,
        on=Subject.LEVELLING,
    )
    normal_gravity: bool = option(
        False,
        "The same, with normal gravity where none is given.",
        _GRAVITY,
        bool,
        on=Subject.LEVELLING,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fgcs:
            sigma_km = STANDARDS[self.fgcs].sigma
            if self.sigma_km not in (ControlOptions.sigma_km, sigma_km) or self.weights == "sigma":
                raise InputError("--fgcs goes with neither --sigma-km nor --weights sigma.")
            object.__setattr__(self, "sigma_km", sigma_km)
            object.__setattr__(self, "weights", self.weights or "length")


@dataclass(frozen=True, kw_only=True)
class ObservationOptions(WeightOptions):
    """How observations of every kind become equations."""

    exclude: Any = option(
        None,
        "Stations to leave out: A,B,C or a file of names.",
        _INPUTS,
        metavar="NAMES",
        adds_up=True,
    )
    rename: Any = option(
        None, "A table point,new, with optional file, start and end.", _INPUTS, metavar="FILE"
    )
    distance_ppm: float = option(
        0.0,
        "The part b of a distance's sigma that grows with it.",
        _MODEL,
        float,
        "B",
        least=0,
        on=Subject.DISTANCES,
    )
    distance_sigma: str = option(
        "additive",
        "A distance's sigma is a + b·D, or the root of the sum of their squares.",
        _MODEL,
        choices=("additive", "propagated"),
        on=Subject.DISTANCES,
        beside="distance_ppm",
    )
    refraction: float = option(
        0.0,
        "The coefficient of refraction.",
        _MODEL,
        float,
        "K",
        least=-10,
        most=10,
        on=Subject.ZENITHS,
    )
    refraction_formula: str = option(
        "slope",
        "k·D/2R on the slope or the horizontal distance, or Bomford's k·Dh/R.",
        _MODEL,
        choices=("slope", "horizontal", "bomford"),
        on=Subject.ZENITHS,
        beside="refraction",
    )
    radius: float = option(
        6_371_000.0,
        "The R of refraction and of the sphere.",
        _MODEL,
        float,
        "METRES",
        least=100_000,
        on=Subject.RADIUS,
    )
    earth: str = option(
        "ellipsoid",
        "The figure whose normals are the verticals.",
        _MODEL,
        choices=("ellipsoid", "sphere"),
        on=Subject.GEOCENTRIC_SURVEY,
    )
    axes: str | None = option(
        None,
        "Where x and y point in a local frame. By default en: east and north.",
        _MODEL,
        choices=("en", "ne", "sw", "ws", "nw", "wn", "se", "es"),
        on=Subject.LOCAL_SURVEY,
    )


@dataclass(frozen=True, kw_only=True)
class ReportOptions(Options):
    """For the jobs that write report.html."""

    report: bool = option(True, "Do not write report.html.", "Results", bool)


@dataclass(frozen=True, kw_only=True)
class ClusterOptions(Options):
    """Where the heavy steps run. By default that is on threads, and no socket is opened."""

    workers: int | None = option(
        None, "Start N worker processes on this machine.", _COMPUTING, int, "N", most=MOST_WORKERS
    )
    scheduler: str | None = option(
        None, "Use the workers of this dask.distributed scheduler.", _COMPUTING, metavar="ADDRESS"
    )
    scratch: Any = option(
        None,
        "A folder for passing files, which all workers see. By default that of the results.",
        _COMPUTING,
        metavar="DIR",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers and self.scheduler:
            raise InputError("--workers starts a cluster, and --scheduler names one. Give one.")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError(f"--scheduler takes tcp://HOST:PORT, not {self.scheduler!r}.")
        if self.scratch is not None and not os.path.isdir(str(self.scratch)):  # noqa: PTH112
            raise InputError(f"--scratch {self.scratch} is not a folder. Create it first.")


@dataclass(frozen=True, kw_only=True)
class BuildOptions(ClusterOptions, ObservationOptions):
    """The options of `build`."""

    eliminate: bool = option(
        False, "Pre-eliminate the points that only one input observes.", "Elimination", bool
    )
    keep: Any = option(
        None,
        "Points never to eliminate: a file of names, or A,B,C.",
        "Elimination",
        metavar="FILE",
        beside="eliminate",
        adds_up=True,
    )


def _reject_by(default: str) -> Any:
    meaning = "What --reject removes: one observation, or one station from one input."
    return option(default, meaning, _SCREENING, choices=("observation", "station"), beside="reject")


def _components_by(default: str) -> Any:
    meaning = "What gets a factor from --variance-components."
    return option(
        default, meaning, _SCREENING, choices=("group", "input"), beside="variance_components"
    )


@dataclass(frozen=True, kw_only=True)
class SolveOptions(ClusterOptions, ObservationOptions, ReportOptions):
    """What `adjust` and `stack` share: all but two defaults."""

    datum: str | None = option(
        None,
        "By default the roles decide; control without roles gives minimal, and none gives free.",
        _DATUM,
        choices=("minimal", "fixed", "weighted", "free"),
    )
    datum_points: Any = option(
        None, "The control to use: A,B,C or a file of names.", _DATUM, metavar="NAMES", adds_up=True
    )
    conditions: str | None = option(
        None,
        "Minimal constraints on translation, rotation and scale. By default the network's defect.",
        _DATUM,
        choices=("T", "TR", "TRS"),
    )
    datum_limit: Any = option(
        None,
        "Leave out datum points that miss their control by more: MM, or EAST,NORTH,UP.",
        _DATUM,
        metavar="MM",
        on=Subject.CONTROL,
    )
    epoch: Any = option(
        None,
        "The epoch of the solution, to which control is moved. By default that of the data.",
        _DATUM,
        metavar="DATE",
        on=Subject.MOTION,
    )
    sinex: bool = option(False, "Write solution.snx, also without SINEX input.", "Results", bool)
    sinex_matrix: str | None = option(
        None,
        "What solution.snx holds. By default covariance; blocks is each station's own alone.",
        "Results",
        choices=("covariance", "normals", "blocks"),
    )
    geojson: bool = option(
        False, "Write the points and observations as GeoJSON too, as for QGIS.", "Results", bool
    )
    bernese: bool = option(
        False, "Write solution.crd too, and with velocities solution.vel.", "Results", bool
    )
    parquet: bool = option(
        False, "Write the tables as Parquet, unrounded, in place of CSV.", "Results", bool
    )
    sigmas: str = option(
        "aposteriori",
        "Whether reported sigmas are scaled by the estimated variance factor.",
        "Results",
        choices=("aposteriori", "apriori"),
    )
    check_control: bool = option(
        False, "Adjust freely first, and test each control point against the others.", _DATUM, bool
    )
    reject: float | None = option(
        None,
        "Reject one at a time while the largest |w|, or |tau|, exceeds W.",
        _SCREENING,
        float,
        "W",
    )
    test: str = option(
        "w",
        "The statistic of --reject and of counting outliers. tau suits sigmas of unknown scale.",
        _SCREENING,
        choices=("w", "tau"),
    )
    robust: bool = option(
        False, "Huber's robust estimate: outliers get less weight.", _SCREENING, bool
    )
    robust_limit: float = option(
        2.0, "The |w| from which --robust lowers a weight.", _SCREENING, float, "W", needs="robust"
    )
    variance_components: bool = option(
        False, "Estimate and apply a variance factor for each group or input.", _SCREENING, bool
    )
    estimator: str | None = option(
        None, "A biased estimator in place of least squares.", "Results", choices=("cpc", "sppc")
    )
    theta: float = option(
        0.5,
        "The θ of --estimator sppc.",
        "Results",
        float,
        "THETA",
        most=1,
        needs="estimator",
        beside="estimator sppc",
    )
    blocks: int | None = option(
        None,
        "Split the network into N Helmert blocks. By default one, or what workers and memory need.",
        _COMPUTING,
        int,
        "N",
        most=MOST_BLOCKS,
    )
    memory_limit: str | None = option(
        None,
        "The most memory for a process, as 6GB or 500MB. Finished blocks are kept on disk.",
        _COMPUTING,
        metavar="SIZE",
    )
    reject_by: str = _reject_by("observation")
    components_by: str = _components_by("group")
    helmert: str | None = option(
        None, "Estimate a transformation for each input.", _INPUTS, choices=("T", "TR", "TRS")
    )
    keep_constraints: bool = option(
        False, "Leave SINEX's a priori constraints in.", _INPUTS, bool, on=Subject.SINEX
    )
    parameters: Any = option(
        None,
        "Further kinds of parameter to keep, as XPO,YPO, or all.",
        _INPUTS,
        metavar="KINDS",
        adds_up=True,
    )
    correct_overlap: bool = option(
        False,
        "Correct the covariance for stations that simultaneous inputs share.",
        _INPUTS,
        bool,
        on=Subject.SEVERAL,
    )
    overlap_method: str | None = option(
        None,
        "Correct from the normal equations (the default), or by Biagi and Caldera's scaling.",
        _INPUTS,
        choices=("normals", "scaling"),
        on=Subject.SEVERAL,
    )
    reject_mm: Any = option(
        None,
        "Reject stations from inputs while a residual exceeds MM, or EAST,NORTH,UP.",
        _SCREENING,
        metavar="MM",
    )
    velocities: bool = option(
        False, "Estimate positions at --epoch, and velocities.", _MOTION, bool
    )
    seasonal: bool = option(
        False, "Estimate annual and semi-annual terms, and with them velocities.", _MOTION, bool
    )
    discontinuities: Any = option(
        None,
        "The stations' breaks: SINEX, or a table point,date.",
        _MOTION,
        metavar="FILE",
        adds_up=True,
    )
    post_seismic: Any = option(
        None,
        "Apply these SINEX models of motion after earthquakes, to inputs and to control.",
        _MOTION,
        metavar="FILE",
    )
    separate_velocities: bool = option(
        False,
        "Give each segment its own velocity, also at a mere jump.",
        _MOTION,
        bool,
        needs="discontinuities",
    )
    noise: str = option(
        "white",
        "With flicker, velocities and their sigmas allow for each station's flicker noise.",
        _MOTION,
        choices=("white", "flicker"),
        on=Subject.VELOCITIES,
    )
    find_discontinuities: bool = option(
        False,
        "Propose steps in discontinuities.csv. None is applied.",
        _MOTION,
        bool,
        on=Subject.VELOCITIES,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimator and self.noise == "flicker":
            raise InputError(
                "--noise flicker is a kind of least squares, so leave out --estimator."
            )

    @property
    def asks_for_sinex(self) -> bool:
        """Naming its matrix asks for solution.snx too."""
        return self.sinex or self.sinex_matrix is not None

    @property
    def corrects_overlap(self) -> bool:
        """Naming a method asks for the correction too."""
        return self.correct_overlap or self.overlap_method is not None

    @property
    def observation_limit(self) -> float | None:
        """The |w| past which single observations are rejected."""
        return self.reject if self.reject_by == "observation" else None

    @property
    def station_limit(self) -> float | None:
        """The |w| past which stations are rejected from inputs."""
        return self.reject if self.reject_by == "station" else None

    @property
    def weights_inputs(self) -> bool:
        """Whether each input gets a variance factor."""
        return self.variance_components and self.components_by == "input"

    @property
    def screens(self) -> bool:
        """Whether anything may be rejected or reweighted."""
        return bool(self.reject or self.reject_mm or self.variance_components or self.robust)

    @property
    def compares_inputs(self) -> bool:
        """Whether anything is decided by how the inputs fit their combination."""
        return bool(self.station_limit or self.reject_mm or self.weights_inputs)


@dataclass(frozen=True, kw_only=True)
class StackOptions(SolveOptions):
    """The same, judging whole stations and inputs by default."""

    reject_by: str = _reject_by("station")
    components_by: str = _components_by("input")
