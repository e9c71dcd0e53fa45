"""Factors that wait on disk. Each use is one task, which any worker can do or repeat."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scipy.sparse import csc_array

from neqstack.arrays import Floats, Mask
from neqstack.compute.executor import AT_WORK
from neqstack.compute.scratch import Scratch, pack
from neqstack.normals.equations import NormalEquations, Reduction
from neqstack.normals.reduce import factor_of


@dataclass(frozen=True, eq=False)
class StoredFactor:
    """Stands in for a `Factor`. Once its job has ended, each use factorises the block again."""

    system: NormalEquations
    keep: Mask
    factor: Scratch
    complement: Scratch

    @property
    def schur(self) -> csc_array:
        if self.complement.path.parent in AT_WORK:
            return self.complement.open()
        return factor_of(self.system, self.keep).schur

    def solve(self, rhs: Floats, kept: Floats | None = None) -> Floats:
        return self._use("solve", rhs, kept)

    def reduce(self, rhs: Floats) -> tuple[Floats, Any]:
        return self._use("reduce", rhs)

    def selected_inverse(self, kept: Floats | None = None) -> Floats:
        return self._use("selected_inverse", kept)

    def _use(self, method: str, *arguments: Any) -> Any:
        if executor := AT_WORK.get(self.factor.path.parent):
            return executor.call(_use, self.factor, method, *arguments)
        return getattr(factor_of(self.system, self.keep), method)(*arguments)


def stored(system: NormalEquations, folder: Path | None) -> NormalEquations:
    """The system with the factors of all its reductions in the folder, if there is one."""
    if folder is None or not system.reductions:
        return system
    return replace(system, reductions=tuple(_stored(each, folder) for each in system.reductions))


def without_factors(system: NormalEquations) -> NormalEquations:
    """The system as its file holds it."""
    bare = (Reduction(without_factors(each.system), each.keep) for each in system.reductions)
    return replace(system, reductions=tuple(bare))


def _stored(reduction: Reduction, folder: Path) -> Reduction:
    system, keep, factor = stored(reduction.system, folder), reduction.keep, reduction.factor
    if factor is None or isinstance(factor, StoredFactor):
        factor = factor_of(system, keep)
    scratch = pack(factor, folder), pack(factor.schur, folder)
    return Reduction(system, keep, StoredFactor(system, keep, *scratch))


def _use(factor: Scratch, method: str, *arguments: Any) -> Any:
    return getattr(factor.open(), method)(*arguments)
