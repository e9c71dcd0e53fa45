"""A similarity between two sets of coordinates, by least squares with equal weights.

It leads from a to b as b = T + (1 + D)·R·a. For small angles R·a = a + r × a, which is the IERS
convention. R comes from a singular value decomposition, so a local system may be turned any way.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from neqstack.arrays import Floats
from neqstack.errors import InputError


@dataclass(frozen=True, eq=False)
class Similarity:
    """The fitted parameters, and what they leave."""

    names: list[str]  # of tx, ty, tz, rx, ry, rz and scale; a single coordinate has only shift
    values: Floats  # in the coordinates' unit, in radians, and as a ratio
    sigmas: Floats  # from the residuals; NaN without redundancy
    residuals: Floats  # (n, k): b minus the transformed a
    tilt: float = 0.0  # in degrees, by which the rotation turns the z axis


def fit_similarity(a: Floats, b: Floats, motions: str) -> Similarity:
    """Fit T, TR or TRS to (n, k) coordinates. One coordinate is only ever shifted."""
    size = a.shape[1]
    turns, scales = size > 1 and "R" in motions, size > 1 and "S" in motions
    centre, shift = a.mean(axis=0), (b - a).mean(axis=0)
    source, target = a - centre, b - centre - shift
    rotation = _rotation(source, target) if turns else np.eye(size)
    turned = source @ rotation.T
    scale = (turned * target).sum() / (turned**2).sum() if scales else 1.0
    residuals = target - scale * turned

    names = ["shift"] if size == 1 else [f"t{axis}" for axis in "xyz"[:size]]
    values = list(shift + centre - scale * rotation @ centre)
    generators = []  # what a unit of each further parameter does to a point
    if turns:
        spatial = np.eye(3)
        spatial[:size, :size] = rotation
        angles = Rotation.from_matrix(spatial).as_rotvec()
        for axis in range(3) if size == 3 else [2]:
            names.append(f"r{'xyz'[axis]}")
            values.append(angles[axis])
            generators.append(scale * np.cross(np.eye(3), np.eye(3)[axis])[:size, :size])
    if scales:
        names.append("scale")
        values.append(scale - 1)
        generators.append(np.eye(size))

    # About the centre the translation is uncorrelated with the rest. Then it moves to the origin.
    acts = np.reshape(generators, (-1, size, size))
    others = np.linalg.inv(np.einsum("pij,qik,jk->pq", acts, acts, turned.T @ turned))
    lever = acts @ rotation @ centre
    translation = 1 / len(a) + np.einsum("pi,pq,qi->i", lever, others, lever)
    dof = a.size - len(names)
    variance = (residuals**2).sum() / dof if dof else np.nan
    sigmas = np.sqrt(variance * np.concatenate([translation, np.diag(others)]))
    tilt = float(np.degrees(np.arccos(rotation[2, 2].clip(-1, 1)))) if size == 3 else 0.0
    return Similarity(names, np.array(values), sigmas, residuals, tilt)


def _rotation(source: Floats, target: Floats) -> Floats:
    left, extents, right = np.linalg.svd(target.T @ source)
    if extents[-2] <= 1e-12 * extents[0]:
        raise InputError(
            "The common points do not determine a rotation. That takes three off one line, or two "
            "in a plane. Ask for --helmert T."
        )
    left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
    return np.asarray(left @ right)
