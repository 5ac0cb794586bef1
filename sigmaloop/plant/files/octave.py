"""Octave's own text format, which its `save` writes by default."""

import math
from collections import deque
from pathlib import Path

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_NUMBERS
from sigmaloop.plant.files.objects import Saved, add_value
from sigmaloop.plant.files.workspace import Unusable, Workspace
from sigmaloop.spec.component import Table

_NUMERIC = ("matrix", "scalar", "bool", "range")


def is_octave(text: str) -> bool:
    return text.startswith(("# Created by Octave", "# name: ")) and "\n# type: " in text


def parse_octave(text: str, path: Path, key: str) -> Workspace:
    workspace, reader = Workspace(f"'{path.name}'"), _Reader(text)
    try:
        while reader.blocks:
            add_value(workspace, *reader.variable())
    except (ValueError, LookupError, ArithmeticError, RecursionError):
        raise InputError(
            key, f"'{path}' is cut short, damaged or too large; save it again with save -v7."
        ) from None
    return workspace


class _Reader:
    """Each value is a block that begins with its name. A container's members follow its own."""

    def __init__(self, text: str) -> None:
        self.blocks = deque(f"\n{text}".split("\n# name: ")[1:])
        self._room = MAX_NUMBERS

    def variable(self) -> tuple[str, object]:
        name, *lines = self.blocks.popleft().split("\n")
        header = dict(
            line[2:].split(": ", 1) for line in map(str.rstrip, lines) if _is_header(line)
        )
        words = " ".join(line for line in lines if not line.startswith("#")).split()
        return name.strip(), self._value(header["type"].removeprefix("global "), header, words)

    def _value(self, kind: str, header: dict[str, str], words: list[str]) -> object:
        if kind == "cell":
            return self._cell(self._shape(header, words))
        if kind in ("scalar struct", "struct", "class"):
            members: Table = dict(self.variable() for _ in range(int(header["length"])))
            return members if kind == "scalar struct" else _unwrapped(members, header)
        if kind == "function handle":  # the variables that it captured follow
            for _ in range(int(header.get("length", 0))):
                self.variable()
        if "complex" in kind:
            return Unusable("is complex; give a real matrix")
        return self._matrix(kind, header, words) if kind.endswith(_NUMERIC) else None

    def _cell(self, shape: list[int]) -> AnyArray:
        cell = np.empty(math.prod(shape), object)
        for index in range(len(cell)):
            cell[index] = self.variable()[1]
        return cell.reshape(shape, order="F")

    def _shape(self, header: dict[str, str], words: list[str]) -> list[int]:
        """With `ndims`, the sizes are taken off the front of `words`."""
        if "ndims" in header:
            return self._afforded([int(words.pop(0)) for _ in range(int(header["ndims"]))])
        size = header.get("size", "1")
        return self._afforded([int(header.get(side, size)) for side in ("rows", "columns")])

    def _afforded(self, shape: list[int]) -> list[int]:
        self._room -= math.prod(max(size, 1) for size in shape)
        if self._room < 0 or min(shape) < 0:
            raise ValueError
        return shape

    def _matrix(self, kind: str, header: dict[str, str], words: list[str]) -> Array:
        shape = self._shape(header, words)
        values = np.array([word.replace("NA", "nan") for word in words], np.float64)
        if kind.endswith("range"):
            first, last, step = values.tolist()
            count = self._afforded([max(math.floor((last - first) / step + 1e-10) + 1, 0)])[0]
            return np.atleast_2d(first + step * np.arange(count))
        if "sparse" in kind:
            rows, columns, values = values.reshape(int(header["nnz"]), 3).T
        elif "diagonal" in kind:
            rows = columns = 1 + np.arange(min(shape), dtype=float)
            values = values.reshape(len(rows))
        elif "permutation" in kind:
            places = values.reshape(shape[0]), 1 + np.arange(shape[0], dtype=float)
            rows, columns = places if header["orient"] == "c" else places[::-1]
            values = np.ones(shape[0])
        else:
            return values.reshape(shape, order="F" if "ndims" in header else "C")
        if not all(((each >= 1) & (each <= max(shape))).all() for each in (rows, columns)):
            raise ValueError
        matrix = np.zeros(shape)
        matrix[rows.astype(int) - 1, columns.astype(int) - 1] = values
        return matrix


def _is_header(line: str) -> bool:
    return line.startswith("# ") and ": " in line


def _unwrapped(members: Table, header: dict[str, str]) -> object:
    """Each field of a struct array or an object is a cell, with an entry for each element."""
    cells = {name: np.asarray(cell, object).ravel(order="F") for name, cell in members.items()}
    elements = np.empty(min(map(len, cells.values()), default=0), object)
    for index in range(len(elements)):
        fields = {name: cell[index] for name, cell in cells.items()}
        elements[index] = Saved(header["classname"], fields) if "classname" in header else fields
    return elements[0] if len(elements) == 1 else elements
