"""What the jobs return that solve nothing."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from neqstack.results.output import Writer, write_results


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """Tables and their summary."""

    tables: dict[str, pa.Table]  # by the names of their files, less the ending
    summary: dict[str, Any]  # the content of summary.json
    _files: dict[str, Writer] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Findings of {self.summary['command']}: {', '.join(self.tables)}>"

    def written_to(self, folder: str | os.PathLike[str] | None) -> Self:
        """Write the result files, if there is a folder."""
        if folder is not None:
            write_results(Path(folder), self.tables, self.summary, self._files)
        return self
