"""Reading a campaign's folder."""

import csv
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from launch.campaigns.columns import (
    CELL_COLUMNS,
    LATER_COLUMNS,
    TEXT_COLUMNS,
    TRIAL_COLUMNS,
    WHOLE_CELL_COLUMNS,
)
from launch.campaigns.folder import CELLS, TRIALS, read_manifest
from sigmaloop.base.arrays import AnyArray
from sigmaloop.base.errors import InputError, suggest
from sigmaloop.spec.component import Table


@dataclass(frozen=True)
class CampaignFolder:
    """A finished campaign, from this release or an earlier one."""

    folder: Path
    cells: list[Table]

    @classmethod
    def open(cls, folder: str | Path) -> "CampaignFolder":
        folder = Path(folder)
        manifest = read_manifest(folder)
        if not manifest["finished"]:
            raise InputError(
                "", f"the campaign in {folder} is unfinished; run it again to resume it."
            )
        try:
            names = [axis["name"] for axis in manifest["axes"]]
            # Labels come from the manifest, where they have their types and no guarding apostrophe.
            points = itertools.product(*[axis["labels"] for axis in manifest["axes"]])
            rows = zip(points, read_rows(folder / CELLS), strict=True)
            cells = [
                {"cell": int(row["cell"]), **dict(zip(names, point, strict=True)), **_numbers(row)}
                for point, row in rows
            ]
            if [cell["cell"] for cell in cells] != list(range(len(cells))):
                raise ValueError("its rows are in another order")
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(folder / CELLS, error) from None
        return cls(folder, cells)

    def trials(self, *columns: str, cell: int | None = None) -> dict[str, AnyArray]:
        """Columns of trials.csv; by default, all but the swept keys."""
        known = ("cell", *TRIAL_COLUMNS)
        for name in columns:
            if name not in known:
                raise InputError(name, f"there is no such column; {suggest(name, known)}")
        if cell is not None and cell not in range(len(self.cells)):
            raise InputError("cell", f"give a number from 0 to {len(self.cells) - 1}.")
        parts: dict[str, list[AnyArray]] = {name: [] for name in columns or known}
        rows = (
            row
            for row in read_rows(self.folder / TRIALS)
            if cell is None or row["cell"] == str(cell)
        )
        try:
            while batch := list(itertools.islice(rows, 4096)):
                for name, arrays in parts.items():
                    arrays.append(_column(name, [_field(row, name) for row in batch]))
            return {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        except (ValueError, KeyError, TypeError) as error:
            raise damaged(self.folder / TRIALS, error) from None


def read_rows(path: Path) -> Iterator[dict[str, str]]:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            yield from csv.DictReader(file)
    except (OSError, UnicodeError, csv.Error) as error:
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    reason = getattr(error, "strerror", None) or error
    return InputError(
        "",
        f"{path} is not as sigmaloop wrote it ({reason}); run the campaign again with force=True.",
    )


def _field(row: dict[str, str], name: str) -> str:
    return row.get(name, "") if name in LATER_COLUMNS else row[name]


def _numbers(row: dict[str, str]) -> dict[str, float | None]:
    texts = {name: _field(row, name) for name in CELL_COLUMNS}
    return {
        name: None if text == "" else (int if name in WHOLE_CELL_COLUMNS else float)(text)
        for name, text in texts.items()
    }


def _column(name: str, texts: list[str]) -> AnyArray:
    if name in TEXT_COLUMNS:
        return np.array(texts, np.dtypes.StringDType())
    if name in ("cell", "seed"):
        return np.array(texts, np.int64)
    return np.array([text or "nan" for text in texts], float)
