"""Made-up SINEX content, and short ways to solve it."""

from dataclasses import replace

import numpy as np

from neqstack.datum.definition import Datum
from neqstack.datum.solve import solve
from neqstack.formats.content import load
from neqstack.formats.sinex import read_sinex, write_sinex
from neqstack.formats.sinex.content import Matrix, Sinex, Vector
from neqstack.network.kinds import POSITION
from neqstack.network.points import Role
from neqstack.network.source import Source
from neqstack.normals.motions import Motion
from neqstack.normals.tree import Tree

NOON = np.datetime64("2024-01-14T12:00:00")


def read(path):
    return read_sinex(load(path))


def through_file(sinex, folder):
    write_sinex(sinex, folder / "written.snx")
    return read(folder / "written.snx")


def solved(system, chosen=None, target=None, role=Role.DATUM, conditions=Motion.NONE):
    """Without chosen parameters, the equations' own constraints are the datum."""
    if chosen is None:
        return solve(Tree(system), Datum("inputs", np.zeros(len(system.rhs), int), system.given))
    target = system.given if target is None else target
    return solve(Tree(system), Datum("some", np.where(chosen, role, 0), target, conditions))


def vector(codes, values, kinds=POSITION, sigma=0.0, segments=1, point_codes="A"):
    size = len(codes) * len(kinds)

    def spread(each):
        return np.repeat(np.broadcast_to(each, len(codes)), len(kinds))

    kind = np.tile(kinds, len(codes))
    return Vector(
        kind=kind,
        code=spread(codes),
        point_code=spread(point_codes),
        segment=spread(segments),
        epoch=np.full(size, NOON),
        unit=np.where(np.isin(kind, POSITION), "m", "m/y"),
        constraint=np.full(size, 2),
        value=np.ravel(values).astype(float),
        sigma=np.broadcast_to(sigma, size).astype(float),
        lines=np.arange(size) + 10,
    )


class Day:
    """Free equations N·x = b, which do not sense the motions of a Helmert transformation."""

    def __init__(self, free="", stations=6, radius=2e5, centre=(4e6, 1e6, 4.8e6), seed=0):
        random = np.random.default_rng(seed)
        self.codes = [f"S{number:03}" for number in range(stations)]
        lever = random.uniform(-1, 1, (stations, 3))
        self.apriori = (centre + radius * lever).round(4).ravel()
        design = random.normal(0, 300, (9 * stations, 3 * stations))
        moves = [np.tile(axis, stations) for axis in np.eye(3) if "T" in free]
        position = self.apriori.reshape(-1, 3)
        moves += [np.cross(axis, position).ravel() for axis in np.eye(3) if "R" in free]
        if moves:
            basis = np.linalg.qr(np.transpose(moves))[0]
            design -= design @ basis @ basis.T
        observed = design @ random.normal(0, 0.01, 3 * stations) + random.normal(size=len(design))
        self.matrix, self.rhs, self.lpl = (
            design.T @ design,
            design.T @ observed,
            observed @ observed,
        )
        self.observations = len(design)

    def constrained(self, weight, form="COVA", apriori_form="COVA"):
        total = self.matrix + weight
        step = np.linalg.solve(total, self.rhs)
        dof = self.observations - len(step)
        factor = (self.lpl - step @ self.rhs) / dof
        covariance = factor * np.linalg.pinv(total, hermitian=True)
        prior = factor * np.linalg.pinv(weight, hermitian=True)
        matrices = {"COVA": Matrix("COVA", prior), "INFO": Matrix("INFO", weight / factor)}
        apriori = vector(self.codes, self.apriori, sigma=np.sqrt(prior.diagonal().clip(0)))
        return Sinex(
            Source("day.snx"),
            start=NOON,
            end=NOON,
            statistics={
                "NUMBER OF OBSERVATIONS": self.observations,
                "NUMBER OF UNKNOWNS": len(step),
                "VARIANCE FACTOR": factor,
            },
            estimate=replace(
                apriori, value=self.apriori + step, sigma=covariance.diagonal() ** 0.5
            ),
            apriori=apriori,
            estimate_matrix=Matrix(form, covariance if form == "COVA" else total / factor, 7),
            apriori_matrix=matrices.get(apriori_form),
        )
