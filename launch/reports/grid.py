"""Laying a campaign's cells out in rows and columns. Cells are never averaged together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from launch.reports import wording
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import spelling

CellRow = Table
GridAxis = Table  # as in the manifest: its name, keys and labels
Item = TypeVar("Item")


@dataclass(frozen=True)
class Grid:
    """Attacks down and defences across, where the campaign varies both."""

    down: str
    across: str
    rows: list[str]
    columns: list[str]
    cells: list[list[CellRow]]


def arrange(axes: Sequence[GridAxis], cells: Sequence[CellRow]) -> Grid:
    varied = varying(axes)
    down = [axis for axis in varied if _is_of_attack(axis)]
    if len(down) in (0, len(varied)):
        down = varied[:-1]
    across = [axis for axis in varied if axis not in down]
    rows = grouped(cells, down)
    columns = [label_of(cell, across) for cell in rows[0]]
    labels = [label_of(row[0], down) for row in rows]
    return Grid(title_of(down), title_of(across), labels, columns, rows)


def varying(axes: Sequence[GridAxis]) -> list[GridAxis]:
    return [axis for axis in axes if len(axis["labels"]) > 1]


def grouped(cells: Iterable[CellRow], axes: Sequence[GridAxis]) -> list[list[CellRow]]:
    """The cells that agree on `axes`, in the campaign's order."""
    groups: dict[tuple[object, ...], list[CellRow]] = {}
    for cell in cells:
        groups.setdefault(tuple(cell[axis["name"]] for axis in axes), []).append(cell)
    return list(groups.values())


def label_of(cell: CellRow, axes: Sequence[GridAxis]) -> str:
    return ", ".join(wording.label(cell[axis["name"]]) for axis in axes)


def title_of(axes: Sequence[GridAxis]) -> str:
    return ", ".join(axis["name"] for axis in axes)


def pages(items: Sequence[Item], most: int) -> Iterator[Sequence[Item]]:
    """As few runs of at most `most` items as will do, of about equal length."""
    count = -(-len(items) // most)
    for index in range(count):
        yield items[len(items) * index // count : len(items) * (index + 1) // count]


def numbered(name: str, index: int) -> str:
    return f"{name}-{index + 1}" if index else name


def _is_of_attack(axis: GridAxis) -> bool:
    return any(spelling(key.split(".")[0]) == "attacks" for key in axis["keys"])
