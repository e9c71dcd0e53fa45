"""NormalEquations as the datasets that docs/formats.md describes."""

from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csc_array

from neqstack.formats.hdf5.container import damaged, read_arrays, write_arrays
from neqstack.formats.hdf5.datasets import Datasets, MalformedError, Named, label_datasets, text
from neqstack.formats.hdf5.fieldwork import fieldwork_datasets, read_fieldwork
from neqstack.geodesy.epochs import EPOCH
from neqstack.geodesy.frames import AXES, Curved
from neqstack.network.equipment import is_equipment
from neqstack.network.names import among
from neqstack.network.points import Role
from neqstack.network.sites import Sites
from neqstack.normals.equations import NormalEquations, Origin, Reduction, StoredDatum
from neqstack.normals.linearisation import Linearisation
from neqstack.normals.observed import Clusters, ObservationEquations, Screening
from neqstack.normals.overlap import Overlap
from neqstack.normals.parameters import Parameters, Quantity
from neqstack.normals.triangles import from_entries

MOST_LEVELS = 64  # of reductions within reductions
_OPTIONAL_ORIGINS = ("epoch", "sigma_km", "units", "kind")
_SITE_TEXTS = ("point", "code", "point_code", "domes", "technique", "description")
_OPTIONAL_SITES = ("equipment", "post_seismic")
_SITE_TYPES = {"start": EPOCH, "end": EPOCH, "mean": EPOCH, "flagged": "bool"}


def write_normals(system: NormalEquations, path: Path) -> None:
    """Store a system with all that recovers its eliminated points and tests its observations."""
    write_arrays({name: np.asarray(value) for name, value in _system(system, "")}, path)


def read_normals(path: Path) -> NormalEquations:
    """Load a system, named by its path."""
    try:
        return replace(_Group(read_arrays(path), "").system(), name=str(path))
    except MalformedError as error:
        raise damaged(path, str(error)) from None


def _system(system: NormalEquations, at: str) -> Named:
    yield from _parameters(system.parameters, f"{at}parameters/")
    yield from _matrix(system.matrix, f"{at}matrix/")
    for name in ("apriori", "given", "rhs", "lpl"):
        yield at + name, getattr(system, name)
    yield f"{at}free", system.free.astype(np.uint16)
    yield f"{at}observations", np.int64(system.observations)
    yield f"{at}eliminated", np.int64(system.eliminated)
    yield f"{at}has_datum", np.uint8(system.has_datum)
    if system.sites is not None:
        yield from _sites(system.sites, f"{at}sites/")
    if system.datum is not None and not at:
        yield from _datum(system.datum, "recipe/")
    if system.linearisation is not None:
        for name, column in vars(system.linearisation).items():
            yield f"{at}linearisation/{name}", text([column]) if name == "frame" else column
    if system.overlap is not None:
        columns = vars(system.overlap) | {"corrected": np.uint8(system.overlap.corrected)}
        for name, column in columns.items():
            yield f"{at}sharing/{name}", text(column) if name == "points" else column
    for index, field in enumerate(fields(Origin)):
        yield f"{at}origins/{field.name}", text([astuple(each)[index] for each in system.origins])
    for index, reduction in enumerate(system.reductions):
        yield f"{at}reductions/{index}/keep", reduction.keep.astype(np.uint8)
        yield from _system(reduction.system, f"{at}reductions/{index}/")
    for index, equations in enumerate(system.observed):
        here = f"{at}observed/{index}/"
        if equations.parameters is not system.parameters:
            yield from _parameters(equations.parameters, f"{here}parameters/")
        if equations.apriori is not system.apriori:
            yield f"{here}apriori", equations.apriori
        if equations.fieldwork is not None:
            yield from fieldwork_datasets(equations.fieldwork, f"{here}fieldwork/")
        for number, clusters in enumerate(equations.clusters):
            yield from _clusters(clusters, f"{here}clusters/{number}/")


def _parameters(parameters: Parameters, at: str) -> Named:
    kinds, segments, epochs, units, owners = zip(*parameters.quantities, strict=True)
    yield f"{at}names", text(parameters.names)
    yield f"{at}point", parameters.point
    yield f"{at}quantity", parameters.quantity
    yield f"{at}kinds", text(kinds)
    yield f"{at}segments", np.array(segments, dtype=np.int32)
    yield f"{at}epochs", text(epochs)
    yield f"{at}units", text(units)
    yield f"{at}owners", text(owners)


def _datum(datum: StoredDatum, at: str) -> Named:
    yield f"{at}datum", text([datum.datum])
    for name in ("conditions", "scale", "role", "target"):
        yield at + name, getattr(datum, name)
    if len(datum.role):
        yield from _parameters(datum.parameters, f"{at}parameters/")
        yield from _matrix(datum.covariance, f"{at}covariance/")


def _sites(sites: Sites, at: str) -> Named:
    for name, column in vars(sites).items():
        if name in _SITE_TEXTS:
            yield at + name, np.char.encode(column, "utf-8")
        elif name not in _OPTIONAL_SITES:
            yield at + name, column.astype(np.int64)
        elif (column != "").any():
            yield at + name, text(column.tolist())


def _matrix(matrix: csc_array, at: str) -> Named:
    for name in ("indptr", "indices", "data"):
        yield at + name, getattr(matrix, name)


def _clusters(clusters: Clusters, at: str) -> Named:
    yield f"{at}file", text([clusters.file])
    yield f"{at}components", text(clusters.components)
    for name in ("lines", "start", "end", "columns", "design", "misclosure", "covariance"):
        yield at + name, getattr(clusters, name)
    yield from label_datasets(clusters.labels, at)
    if clusters.screening is not None:
        yield f"{at}factor", clusters.screening.factor
        yield f"{at}rejected_w", clusters.screening.w


class _Group(Datasets):
    """The parts of a system."""

    def system(self) -> NormalEquations:
        self.require(self.at.count("reductions/") <= MOST_LEVELS, "reductions")
        parameters = self.below("parameters").parameters()
        size = len(parameters)
        apriori = self.floats("apriori", size)
        origins = self.below("origins")
        columns = [origins.texts("name")]
        columns += [
            origins.texts(field.name, len(columns[0]))
            for field in fields(Origin)[1:]
            if origins.has(field.name) or field.name not in _OPTIONAL_ORIGINS
        ]
        system = NormalEquations(
            parameters=parameters,
            apriori=apriori,
            matrix=self.below("matrix").matrix(size),
            rhs=self.floats("rhs", size),
            lpl=float(self.floats("lpl")),
            observations=int(self.array("observations", "iu")),
            free=self.indices("free", 0, 2**16, size).astype(np.uint16),
            given=self.array("given", "f", size).astype(float, copy=False),
            eliminated=int(self.array("eliminated", "iu")),
            origins=tuple(Origin(*row) for row in zip(*columns, strict=True)),
            reductions=tuple(each.reduction() for each in self.numbered("reductions", "keep")),
            observed=tuple(
                each.observed(parameters, apriori)
                for each in self.numbered("observed", "clusters/0/file")
            ),
            sites=self.below("sites").sites() if self.has("sites/point") else None,
            overlap=self.below("sharing").overlap(size),
            datum=self.below("recipe").datum(parameters),
            linearisation=self.below("linearisation").linearisation(size),
            has_datum=bool(self.array("has_datum", "iu")),
        )
        within = [each.system.parameters.take(each.keep) for each in system.reductions]
        within += [each.parameters for each in system.observed]
        self.require(all((parameters.find(each) >= 0).all() for each in within), "parameters")
        return system

    def reduction(self) -> Reduction:
        system = self.system()
        return Reduction(system, self.indices("keep", 0, 2, len(system.parameters)) > 0)

    def parameters(self) -> Parameters:
        names = self.names("names")
        kinds = self.texts("kinds")
        segments = self.array("segments", "iu", len(kinds)).tolist()
        more = (self.texts(name, len(kinds)) for name in ("epochs", "units", "owners"))
        quantities = tuple(map(Quantity, kinds, segments, *more))
        point = self.indices("point", 0, len(names), None)
        self.require(len(point) > 0 and (np.diff(point) >= 0).all(), "point")
        return Parameters(
            names, point, quantities, self.indices("quantity", 0, len(kinds), len(point))
        )

    def datum(self, whole: Parameters) -> StoredDatum | None:
        if not self.has("datum"):
            return None
        role = self.indices("role", 0, len(Role), None)
        parameters, covariance = whole.take(np.zeros(len(whole), bool)), from_entries(0, [])
        if len(role):
            parameters = self.below("parameters").parameters()
            covariance = self.below("covariance").matrix(len(role))
        self.require(len(parameters) == len(role), "role")
        conditions, scale = int(self.indices("conditions", 0, 128)), float(self.floats("scale"))
        target = self.floats("target", len(role))
        return StoredDatum(
            self.texts("datum", 1)[0], conditions, scale, parameters, role, target, covariance
        )

    def linearisation(self, size: int) -> Linearisation | None:
        if not self.has("frame"):
            return None
        frame = self.texts("frame", 1)[0]
        self.require(frame in (*AXES, Curved.name), "frame")
        tied = self.floats("tied", size, 3)
        firm = self.floats("firm", size, 3) if self.has("firm") else tied
        return Linearisation(frame, self.array("reach", "f", size), tied, firm)

    def overlap(self, size: int) -> Overlap | None:
        if not self.has("excess"):
            return None
        points = pa.array(self.texts("points"), pa.string())
        uses, occasions = (
            self.indices(name, 1, 2**31, len(points)) for name in ("uses", "occasions")
        )
        corrected = self.has("corrected") and bool(self.array("corrected", "iu"))
        return Overlap(self.floats("excess", size, size), points, uses, occasions, corrected)

    def sites(self) -> Sites:
        count = len(self.texts("point"))
        columns: dict[str, Any] = {
            name: np.array(self.texts(name, count), dtype=str)
            if name in _SITE_TEXTS
            else self.array(name, "i", count).astype(_SITE_TYPES.get(name, "int64"))
            for name in (field.name for field in fields(Sites) if field.name not in _OPTIONAL_SITES)
        }
        if self.has("post_seismic"):
            columns["post_seismic"] = np.array(self.texts("post_seismic", count), dtype=str)
        if self.has("equipment"):
            columns["equipment"] = np.array(self.texts("equipment", count), dtype=object)
            self.require(is_equipment(columns["equipment"]), "equipment")
        return Sites(**columns)

    def matrix(self, size: int) -> csc_array:
        data = self.floats("data", None)
        indices = self.indices("indices", 0, size, len(data))
        starts = self.indices("indptr", 0, len(data) + 1, size + 1)
        whole = starts[0] == 0 and starts[-1] == len(data) and (np.diff(starts) > 0).all()
        self.require(whole and (indices[starts[:-1]] == np.arange(size)).all(), "indptr")
        matrix = csc_array((data, indices, starts), shape=(size, size))
        self.require(matrix.has_canonical_format, "indices")
        return matrix

    def observed(self, parameters: Parameters, apriori: Any) -> ObservationEquations:
        if self.has("parameters/names"):
            parameters = self.below("parameters").parameters()
        if self.has("apriori") or len(apriori) != len(parameters):
            apriori = self.floats("apriori", len(parameters))
        clusters = tuple(each.clusters(parameters) for each in self.numbered("clusters", "file"))
        fieldwork = read_fieldwork(self.below("fieldwork"))
        self.require(not fieldwork or among(fieldwork.names, parameters.names).all(), "fieldwork")
        return ObservationEquations(parameters, apriori, clusters, fieldwork)

    def clusters(self, parameters: Parameters) -> Clusters:
        columns = self.indices("columns", 0, len(parameters), None, None)
        components = tuple(self.texts("components"))
        (count, width), size, points = columns.shape, len(components), len(parameters.names)
        screening = None
        if self.has("factor"):
            factor = self.floats("factor", count, size)
            self.require((factor >= 0).all(), "factor")
            screening = Screening(factor, self.array("rejected_w", "f", count, size))
        return Clusters(
            screening=screening,
            labels=self.labels(count),
            file=self.texts("file", 1)[0],
            components=components,
            lines=self.array("lines", "iu", count, (1, size)),
            start=self.indices("start", 0, points, count, (1, size)),
            end=self.indices("end", -1, points, count, (1, size)),
            columns=columns,
            design=self.floats("design", (1, count), size, width),
            misclosure=self.floats("misclosure", count, size),
            covariance=self.floats("covariance", count, size, size),
        )
