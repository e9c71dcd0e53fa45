"""Who does a job's heavy steps: this process, or the workers of a cluster."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from neqstack.compute.scratch import scratch_folder
from neqstack.compute.threads import side_by_side
from neqstack.normals.equations import NormalEquations
from neqstack.normals.memory import memory_limit, release_memory
from neqstack.options.jobs import ClusterOptions
from neqstack.options.values import parse_size

if TYPE_CHECKING:
    from neqstack.compute.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Executor:
    """By default the threads of this process, with everything in memory."""

    folder: Path | None = None  # the scratch folder, where factors are then kept
    workers: "Workers | None" = None

    @property
    def width(self) -> int | None:
        """How many steps may be under way at once. None means one for each core."""
        if self.workers:
            return 2 * self.workers.slots  # one is packed while another runs
        return 1 if self.folder else None

    @property
    def store(self) -> Callable[[NormalEquations], NormalEquations]:
        """What puts the factors of a system's reductions into the scratch folder, if any."""
        from neqstack.compute.factors import stored

        return partial(stored, folder=self.folder)

    def each(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Run a function on threads of this process, as many as keep the workers busy."""
        return side_by_side(function, items, self.width)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Have one repeatable step done, and wait for it. The function must be importable."""
        result = self.workers.call(function, *arguments) if self.workers else function(*arguments)
        release_memory()
        return result


AT_WORK: dict[Path, Executor] = {}  # by their scratch folders


@contextmanager
def executor_for(options: ClusterOptions, out: str | os.PathLike[str] | None) -> Iterator[Executor]:
    """The executor that the options ask for. Without any there is no folder and no socket."""
    limit = parse_size(getattr(options, "memory_limit", None))
    if not (options.workers or options.scheduler or limit):
        yield Executor()
        return
    default = Path.cwd() if options.scheduler else tempfile.gettempdir()
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder(Path(options.scratch or out or default)))
        stack.enter_context(memory_limit(limit))
        workers = None
        if options.workers or options.scheduler:
            from neqstack.compute.workers import engaged

            workers = stack.enter_context(engaged(options, folder, limit))
        AT_WORK[folder] = Executor(folder, workers)
        stack.callback(AT_WORK.pop, folder)
        yield AT_WORK[folder]
