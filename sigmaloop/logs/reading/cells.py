"""The number in a cell of a log."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import ArgumentError
from sigmaloop.base.matrices import parse_number
from sigmaloop.base.text import plain_symbols
from sigmaloop.plant.files.delimited import GROUPED

_STATES = dict.fromkeys(("on", "true", "yes", "open", "running", "attack", "anomaly"), 1.0)
_STATES |= dict.fromkeys(("off", "false", "no", "closed", "stopped", "normal"), 0.0)
_ENORMOUS = 1e30
_UNIT = re.compile(r"(?<=\d)( ?[%°][CF]?| [^\W\d][\w/]{0,5})$")
_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' ’]\d{3})+(?:,\d*)?"),
}


@lru_cache(maxsize=2**14)
def number_in(cell: str, decimal: str = ".") -> float:
    """NaN if it holds none. On and off, and words like them, are 1 and 0."""
    text = _UNIT.sub("", plain_symbols(cell).strip().strip("\"'").strip())
    if _THOUSANDS[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    number = parse_number(text.replace(",", "."))
    return _STATES.get(text.lower(), np.nan) if number is None else number


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    has_digit = any(map(str.isdigit, cell))
    return has_digit and not np.isnan([number_in(cell), number_in(cell, ",")]).all()


def numbers_in(cells: Sequence[str], decimal: str) -> Array:
    """A column. Most have only plain numbers, which NumPy reads many times faster."""
    joined = "\n".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        plain = joined.replace(",", ".").split("\n") if decimal == "," else cells
        try:
            numbers = np.array(plain, float)
        except ValueError:
            numbers = np.array(
                [_quickly(*each, decimal) for each in zip(plain, cells, strict=False)]
            )
    else:
        numbers = np.array([number_in(each, decimal) for each in cells])
    return usable(numbers)


def usable(numbers: Array) -> Array:
    """The largest float of 32 bits, or of 64, stands for no reading."""
    return np.where(abs(numbers) < _ENORMOUS, numbers, np.nan)


def _quickly(plain: str, cell: str, decimal: str) -> float:
    try:
        return float(plain)
    except ValueError:
        return number_in(cell, decimal)


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """The mark that can be nothing else decides. "1,250" alone may be either, so that asks."""
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in (each for each in cells if is_number(each)):
        marks = re.findall("[.,]", cell)
        if GROUPED.fullmatch(cell):
            doubtful[marks[0]] = cell
        elif marks:
            grouping = len(marks) > 1 and len(set(marks)) == 1
            votes[".,".replace(marks[0], "") if grouping else marks[-1]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if "," in doubtful and (delimiter != ";" or "." in doubtful):
        raise ArgumentError(
            "decimal",
            f"'{doubtful[',']}' could have a decimal or a thousands mark; give \",\" if it is "
            'the first, or "." if not.',
        )
    return "," if "," in doubtful else "."
