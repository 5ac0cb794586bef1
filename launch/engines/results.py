"""Reading a run's folder."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from launch.engines.traces import column_names, row_batches
from nodes.monitor.recording import folder as run_folder
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.folders import check_only_data
from sigmaloop.spec.component import Table


@dataclass(frozen=True)
class RunFolder:
    """Finished or not, and from this release or an earlier one."""

    folder: Path
    summary: Table

    @classmethod
    def open(cls, folder: str | Path) -> "RunFolder":
        check_only_data(folder := Path(folder), run_folder.NAMES)
        if (folder / run_folder.CAMPAIGN).exists():
            raise InputError("", f"{folder} holds a campaign; give the folder of a single run.")
        try:
            summary = run_folder.read_summary(folder)
            version = int(summary["format"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                "", f"{folder} has no readable {run_folder.SUMMARY}; give the folder of a run."
            ) from None
        if version > run_folder.FORMAT:
            raise InputError("", f"{folder} is from a later sigmaloop; upgrade to open it.")
        return cls(folder, summary)

    @cached_property
    def trace(self) -> dict[str, Array]:
        """The columns of trace.csv by name, up to its last whole row."""
        path = self.folder / run_folder.TRACE
        if not (names := column_names(path)) and not path.exists():
            raise InputError("", f"{path} is missing; give a run's whole folder.")
        table = np.concatenate([np.empty((0, len(names))), *row_batches(path)])
        return dict(zip(names, table.T, strict=True))
