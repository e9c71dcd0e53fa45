"""The ways by which one network reaches a result, through the public interface alone."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

import neqstack
from tests.routes.covering import never
from tests.routes.networks import Files, day_of
from tests.routes.reference import CONTROL, Options, Result, geodetic
from tests.solutions import write_models

DEFAULTS = {
    "adjust": {"reject_by": "observation", "components_by": "group"},
    "stack": {"reject_by": "station", "components_by": "input"},
}
# What a stored solution has behind it. Stacking it again does not derive these anew.
SETTLED = ("reject", "reject_by", "variance_components", "components_by", "robust", "helmert")
RESIDUALS = {
    "adjust": ("residuals", "station-residuals"),
    "stack": ("observation-residuals", "residuals"),
}
COMPONENTS = {"y": 1, "z": 2, "dy": 1, "dz": 2, "north": 1, "up": 2}

ROUTES = {}


def route(*exceptions):
    """Register a route, with the rules that say where it is not the same problem."""

    def register(function):
        ROUTES[function.__name__] = function, exceptions
        return function

    return register


class Trial:
    """One network written out, and the reference's result."""

    def __init__(self, network, expected, folder):
        self.network, self.expected = network, expected
        self.folder, self.files = Path(folder), Files(folder)
        self.inputs = [self.files.input(*each) for each in network.inputs().items()]
        self.tables = [path for path in self.inputs if path.endswith(".csv")]
        self.solutions = [path for path in self.inputs if path not in self.tables]
        options, plain = network.options, Options()
        self.keywords = {k: v for k, v in vars(options).items() if v != getattr(plain, k)}
        self.keywords |= {"reject_by": options.reject_by} if options.reject else {}
        if options.variance_components:
            self.keywords["components_by"] = options.components_by
        if options.epoch:
            self.keywords["epoch"] = day_of(options.epoch)
        if options.discontinuities:
            rows = [{"point": k, "date": day_of(v)} for k, v in options.discontinuities.items()]
            self.keywords["discontinuities"] = self.files.table("breaks", rows)
        if models := options.post_seismic:
            places = {point: np.degrees(geodetic(network.truth[point])[1::-1]) for point in models}
            self.keywords["post_seismic"] = write_models(self.folder / "psd.snx", models, places)
        if options.control:
            self.keywords["control"] = self.files.points("control", options.control)

    def run(self, command, inputs, without=(), **more):
        """An option that the command has by default is left to it."""
        keywords = {k: v for k, v in self.keywords.items() if k not in without} | more
        keywords = {k: v for k, v in keywords.items() if v != DEFAULTS[command].get(k)}
        return getattr(neqstack, command)(*inputs, report=False, **keywords)

    def result(self, command, inputs, **more):
        return read_result(self.run(command, inputs, **more), self.files.names)

    def built(self, folder, **more):
        """The inputs, with normal equations in place of the tables."""
        if self.network.options.datum in ("fixed", "weighted", "minimal"):
            more["control"] = self.keywords["control"]
        elif self.network.options.control:
            more["approximate"] = [self.keywords["control"]]
        out = self.folder / folder
        neqstack.build(*self.tables, *more.pop("approximate", []), out=out, **more)
        return [*sorted(map(str, out.glob("*.h5"))), *self.solutions]

    @cached_property
    def normals(self):
        return self.built("normals")

    def again(self, file, **more):
        """The result of stacking a stored solution. Its observations are not compared."""
        out = self.folder / f"stored-{more.get('sinex_matrix', 'covariance')}"
        if not (out / file).exists():
            self.run("adjust", self.inputs, out=out, **more)
        robust = {"sigmas": "apriori"} if self.network.options.robust else {}
        without = SETTLED
        if self.network.options.separate_velocities:  # which the stored segments have already
            without += ("separate_velocities", "discontinuities")
        return coordinates_of(self.result("stack", [out / file], without=without, **robust))


def coordinates_of(result):
    names = ("w", "station_w", "rejected", "factors", "helmert", "helmert_sigmas")
    return replace(result, **dict.fromkeys(names))


def read_result(solution, names):
    """In the reference's terms. `names` gives the observation in each line of each file."""
    summary, tables = solution.summary, solution.tables
    result = Result({}, {}, summary["dof"], summary["vtpv"], w={}, rejected=set(), factors={})
    epoch = summary["options"]["used"]["epoch"]
    result.epoch = np.datetime64(epoch, "s") if epoch else None
    result.variance_scale = 1.0 if summary["sigmas"] == "apriori" else None
    headers = ["x_m", "y_m", "z_m", "vx_m_yr", "vy_m_yr", "vz_m_yr"]
    for row in solution.points.to_pylist():
        for header in [each for each in headers if each in row] or ["height_m"]:
            key = row["point"], int(row.get("segment") or 1), header
            result.values[key], result.sigmas[key] = row[header], row[f"sigma_{header}"]

    def rows(name):
        return tables[name].to_pylist() if name in tables else []

    for row in rows("seasonal"):
        for header in (each for each in row if f"sigma_{each}" in row):
            key = row["point"], 0, header
            result.values[key], result.sigmas[key] = row[header], row[f"sigma_{header}"]

    def w_of(row):
        return np.nan if row["w"] is None else row["w"]

    of_observations, of_stations = RESIDUALS[summary["command"]]
    for row in rows(of_observations):
        # `adjust` of nothing but solutions has stations here. The test of a control velocity
        # depends on the epoch at which its position is taken.
        if row["line"] is None or row["kind"].startswith("v"):
            continue
        name = names[row["file"], row["line"]] if row["to"] else (CONTROL, row["from"])
        if row["rejected"]:
            result.rejected.add(name)
        else:
            result.w[name, COMPONENTS.get(row["kind"], 0)] = w_of(row)
    result.station_w, seen = {} if of_stations in tables else None, Counter()
    for row in rows(of_stations):
        station = Path(row["file"]).stem, row["from"]
        if row["rejected"]:
            result.rejected.add(station)
        else:
            component = COMPONENTS.get(row["kind"], 0)
            result.station_w[*station, seen[station, component], component] = w_of(row)
            seen[station, component] += 1

    result.factors = {row["group"]: row["variance_factor"] for row in rows("groups")}
    result.helmert, result.helmert_sigmas = {}, {}
    for row in rows("inputs"):
        name = Path(row["file"]).stem
        if row["applied_factor"] != 1:
            result.factors[name] = row["applied_factor"]
        for column in (each for each in row if f"sigma_{each}" in row):
            if row[column] is not None and np.isfinite(row[column]):
                result.helmert[name, column] = row[column]
                result.helmert_sigmas[name, column] = row[f"sigma_{column}"]
    return result


ONLY_SOLUTIONS = never("there is no table", inputs=["solutions"])
OTHER_SEGMENTS = never(
    "a point table gives one segment, and the other rests on a priori values that a file chooses",
    datum=["free"],
    motion=["breaks", "velocities and breaks", "separate velocities"],
)
NOT_BUILT = [
    OTHER_SEGMENTS,
    ONLY_SOLUTIONS,
    never("`build` needs a position for the verticals", inputs=["all on the Earth"], datum=[None]),
]
DATUM_SCREENED = [
    never("a stored solution has no control", datum=["weighted"], weights=["robust"]),
    never(
        "a stored solution has no control",
        datum=["weighted"],
        control=["one point off"],
        reject=["observation", "station"],
    ),
]
NO_SINEX = [
    OTHER_SEGMENTS,
    never("SINEX holds geocentric positions", inputs=["levelling", "total station"]),
    never("the network has no place on the Earth", inputs=["baselines"], datum=[None]),
    never(
        "the file keeps the heights that were held, and so cannot go to another epoch",
        inputs=["all on the Earth"],
        datum=["fixed"],
        epoch=["given"],
    ),
]


@route()
def adjust(trial):
    return trial.result("adjust", trial.inputs)


@route()
def stack(trial):
    return trial.result("stack", trial.inputs)


@route(
    ONLY_SOLUTIONS,
    never("each input has its own transformation", helmert=["T", "TR", "TRS"]),
    never("a station is rejected from one input", reject=["station"]),
    never("each input has its own factor", weights=["by input"]),
    never("each input has its own orientations", inputs=["total station"]),
    never("baselines and levelling need a table each", inputs=["all on the Earth"]),
)
def joined(trial):
    rows = [each for each in trial.network.observations if each.is_single]
    inputs = [trial.files.input("joined", rows), *trial.solutions]
    return replace(trial.result("adjust", inputs), station_w=None)


@route()
def shuffled(trial):
    """The inputs backwards, and the rows of each in another order."""
    random, inputs = np.random.default_rng(0), []
    for name, rows in reversed(trial.network.inputs().items()):
        inputs.append(trial.files.input(f"shuffled/{name}", random.permutation(rows).tolist()))
    return trial.result("stack", inputs)


def misnamed(trial):
    """The inputs under other names and with one more station, and the options that undo both."""
    inputs = []
    for name, rows in trial.network.inputs().items():
        rows = [replace(o, points=tuple(f"W{p[1:]}" for p in o.points)) for o in rows]
        first = rows[0]
        if first.is_single:
            rows.append(replace(first, points=(first.points[0], "G999")))
        else:  # 1 km from the first station, and correlated with it
            take = np.append(np.arange(first.value.size), [0, 1, 2])
            further = np.arange(len(take)) >= first.value.size
            covariance = first.covariance[np.ix_(take, take)] + np.diag(1e-6 * further)
            value, points = first.value[take] + 1e3 * further, (*first.points, "G999")
            rows = [replace(first, points=points, value=value, covariance=covariance)]
        inputs.append(trial.files.input(f"misnamed/{name}", rows))
    names = [{"point": f"W{point[1:]}", "new": point} for point in trial.network.truth]
    return inputs, {"rename": trial.files.table("names", names), "exclude": "G999"}


@route()
def rename_and_exclude(trial):
    inputs, naming = misnamed(trial)
    return trial.result("adjust", inputs, **naming)


@route()
def blocks(trial):
    return trial.result("adjust", trial.inputs, blocks=3)


def workers(trial):
    """Not registered, because workers take seconds to start. A few cases ask for it."""
    return trial.result("adjust", trial.inputs, workers=1, blocks=2, scratch=trial.folder)


@route(*NOT_BUILT)
def build_and_stack(trial):
    return trial.result("stack", trial.normals)


@route(*NOT_BUILT)
def build_and_adjust(trial):
    return trial.result("adjust", trial.normals)


@route(*NOT_BUILT)
def eliminate_and_stack(trial):
    """`build` cannot know which points the solutions hold."""
    keep = {p for o in trial.network.observations if not o.is_single for p in o.points}
    inputs = trial.built("eliminated", eliminate=True, keep=sorted(keep) or None)
    return replace(trial.result("stack", inputs), station_w=None)


@route(
    never("the first stack would judge by its inputs alone", reject=["observation", "station"]),
    never(
        "the first stack would weight by its inputs alone",
        weights=["by group", "by input", "robust"],
    ),
    never("a stored velocity cannot be separated", motion=["separate velocities"]),
    never(
        "a table of two dates senses the rates, of which the second stack would free the first",
        dates=["two"],
        helmert=["TR", "TRS"],
        motion=["velocities", "velocities and breaks"],
    ),
)
def stack_of_stacks(trial):
    """Two inputs are added later. The others count once in a default epoch, so it is given."""
    out = trial.folder / "first"
    trial.run("stack", trial.inputs[:-2], out=out)
    epoch = trial.expected.epoch
    inputs, more = [out / "solution.h5", *trial.inputs[-2:]], {"epoch": str(epoch)} if epoch else {}
    return coordinates_of(trial.result("stack", inputs, **more))


@route(*DATUM_SCREENED)
def solution_h5(trial):
    return trial.again("solution.h5")


@route(*DATUM_SCREENED, *NO_SINEX)
def sinex_covariance(trial):
    return trial.again("solution.snx", sinex_matrix="covariance")


@route(*DATUM_SCREENED, *NO_SINEX)
def sinex_normals(trial):
    return trial.again("solution.snx", sinex_matrix="normals")
