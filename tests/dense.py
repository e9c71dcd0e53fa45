"""An adjustment by the textbook, dense and with nothing from the package, and networks for it."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

AXES = "xyz"
CENTRE = np.array([4.0e6, 1.0e6, 4.85e6])


@dataclass
class Network:
    names: np.ndarray
    truth: np.ndarray  # (n, k)
    start: np.ndarray
    end: np.ndarray
    observed: np.ndarray  # (m, k)
    covariance: np.ndarray  # (m, k, k)

    @property
    def size(self):
        return self.truth.shape[1]

    @property
    def piece(self):
        graph = np.zeros((len(self.names),) * 2)
        graph[self.start, self.end] = 1
        return connected_components(graph, directed=False)[1]

    def table(self, rows=slice(None)):
        table = {"from": self.names[self.start[rows]], "to": self.names[self.end[rows]]}
        observed, covariance = self.observed[rows], self.covariance[rows]
        if self.size == 1:
            return table | {"dh_m": observed[:, 0], "sigma_m": np.sqrt(covariance[:, 0, 0])}
        table |= {f"d{axis}_m": observed[:, i] for i, axis in enumerate(AXES)}
        pairs = zip(*np.triu_indices(3), strict=True)
        return table | {f"cov_{AXES[i]}{AXES[j]}": covariance[:, i, j] for i, j in pairs}

    def points(self, chosen, values=None, **columns):
        values = self.truth if values is None else values
        headers = ["height_m"] if self.size == 1 else ["x_m", "y_m", "z_m"]
        table = {header: values[chosen, i] for i, header in enumerate(headers)}
        return {"point": self.names[chosen]} | table | columns

    def some_in_each_piece(self, random, least=1):
        chosen = random.random(len(self.names)) < 0.25
        piece = self.piece
        for label in np.unique(piece):
            chosen[random.permutation(np.flatnonzero(piece == label))[:least]] = True
        return np.flatnonzero(chosen)


def random_network(seed, size, pieces=1, fewest=2, most=14):
    """Trees with extra links, so with spurs, chains, loops and repeated sections."""
    random = np.random.default_rng(seed)
    links, count = [], 0
    for _ in range(pieces):
        points = random.integers(fewest, most)
        links += [(count + random.integers(i), count + i) for i in range(1, points)]
        extra = random.integers(1, 2 * points)
        links += [count + random.choice(points, 2, replace=False) for _ in range(extra)]
        count += points
    start, end = random.permutation(np.array(links)).T
    truth = random.uniform(0, 900, (count, 1))
    if size == 3:
        truth = CENTRE + random.uniform(-9000, 9000, (count, 3))
    root = random.normal(0, 1e-3, (len(start), size, size + 2))
    covariance = root @ root.transpose(0, 2, 1) + 1e-7 * np.eye(size)
    noise = np.linalg.cholesky(covariance) @ random.normal(size=(len(start), size, 1))
    names = np.array([f"P{number:03}" for number in random.permutation(count)])
    return Network(names, truth, start, end, truth[end] - truth[start] + noise[..., 0], covariance)


def adjust_densely(network, given, fixed=(), weighted=(), sigma=None, datum=(), conditions="T"):
    """Solve the bordered normal equations about the truth, where corrections are small."""
    (points, size), links = network.truth.shape, len(network.start)
    incidence = np.zeros((links, points))
    incidence[np.arange(links), network.end] = 1
    incidence[np.arange(links), network.start] = -1
    offset = (given - network.truth).ravel()

    def unit(chosen):
        return np.kron(np.eye(points)[list(chosen)], np.eye(size))

    design = np.vstack([np.kron(incidence, np.eye(size)), unit(weighted)])
    computed = network.truth[network.end] - network.truth[network.start]
    misclosure = np.concatenate([(network.observed - computed).ravel(), unit(weighted) @ offset])
    control = [np.eye(size) * sigma**2 for _ in weighted]
    covariance = scipy.linalg.block_diag(*network.covariance, *control)
    weight = np.linalg.inv(covariance)

    rows = [unit(fixed)]
    for label in np.unique(network.piece[list(datum)]):
        members = [point for point in datum if network.piece[point] == label]
        lever = (network.truth[members] - network.truth[members].mean(axis=0)) / 1e4
        motions = [np.tile(axis, len(members)) for axis in np.eye(size)]
        motions += [np.cross(axis, lever).ravel() for axis in np.eye(3) if "R" in conditions]
        motions += [lever.ravel()] * ("S" in conditions)
        rows.append(np.array(motions) @ unit(members))
    border = 1e6 * np.vstack(rows)
    corner = np.zeros((len(border),) * 2)
    inverse = np.linalg.inv(np.block([[design.T @ weight @ design, border.T], [border, corner]]))
    unknowns = points * size
    rhs = np.concatenate([design.T @ weight @ misclosure, border @ offset])
    correction, cofactors = (inverse @ rhs)[:unknowns], inverse[:unknowns, :unknowns]

    residual = design @ correction - misclosure
    of_residuals = covariance - design @ cofactors @ design.T
    gradient_cofactor = np.diag(weight @ of_residuals @ weight)
    root = np.sqrt(np.where(gradient_cofactor > 1e-8 * np.diag(weight), gradient_cofactor, np.nan))
    order = np.argsort(network.names)
    return SimpleNamespace(
        values=(network.truth + correction.reshape(points, size))[order],
        variances=np.diag(cofactors).reshape(points, size)[order],
        cofactors=cofactors,
        residual=residual,
        redundancy=np.diag(of_residuals @ weight),
        w=weight @ residual / root,
        mdb=4.132148 / root,
        vtpv=residual @ weight @ residual,
        dof=len(misclosure) - unknowns + len(border),
    )


def columns(table, *names):
    return np.column_stack([table[name].to_numpy() for name in names])


def coordinates(solution):
    """The values and the sigmas in a table of points."""
    points = getattr(solution, "points", solution)
    headers = ["x_m", "y_m", "z_m"] if "x_m" in points.column_names else ["height_m"]
    return columns(points, *headers), columns(points, *(f"sigma_{each}" for each in headers))


def assert_equals_dense(solution, expected):
    values, sigmas = coordinates(solution)
    np.testing.assert_allclose(values, expected.values, rtol=0, atol=1e-8)
    np.testing.assert_allclose(sigmas**2, expected.variances, rtol=1e-7, atol=1e-16)
    assert solution.summary["dof"] == expected.dof
    np.testing.assert_allclose(solution.summary["vtpv"], expected.vtpv, rtol=1e-5, atol=1e-6)
