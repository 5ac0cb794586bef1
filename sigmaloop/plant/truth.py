"""Reading [plant.truth]: where the real plant differs from the model."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from sigmaloop.base.errors import InputError, under
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.files.load import read_files
from sigmaloop.plant.remarks import Remarks
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import as_table, plain

MATRICES = ("A", "B", "C", "Q", "R")


class Truth(NamedTuple):
    table: Table  # with matrices in place of files' names

    @property
    def matrices(self) -> Table:
        return {key: self.table[key] for key in MATRICES if key in self.table}

    @property
    def parameters(self) -> Table:
        return as_table(plain(self.table.get("parameters", {})), "truth.parameters")

    @property
    def error(self) -> float:
        return float(self.table.get("error", 0))

    def refuse(self, plant: str, *keys: str) -> None:
        for key in self.table.keys() & set(keys):
            others = [each for each in (*MATRICES, "parameters", "error") if each not in keys]
            raise InputError(f"truth.{key}", f"{plant} cannot take it; give {', '.join(others)}.")


def read_truth(given: object, plant: Table, folder: Path) -> Truth:
    with under("truth"):
        if not isinstance(given, Mapping):
            raise InputError("", "must be a table, such as { error = 0.05 }.")
        keys = known_keys(given, (*MATRICES, "parameters", "error"))
        error = keys.get("error", 0)
        if isinstance(error, bool) or not isinstance(error, int | float) or not 0 <= error <= 1:
            raise InputError("error", f"{error!r} will not do; give a share from 0 to 1, as 0.05.")
        # The time base is the model's. It is stated here only so that no file is asked for one.
        more = {"continuous": False, "decimal": plant.get("decimal")}
        read = read_files(keys | more, folder, Remarks())
    return Truth({key: read[key] for key in keys})
