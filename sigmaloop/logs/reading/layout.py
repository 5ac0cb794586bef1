"""How a log's text is laid out: its separator, its headings, and where its rows begin."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.logs.reading.cells import decimal_mark, is_number
from sigmaloop.logs.reading.dates import is_moment
from sigmaloop.plant.files.delimited import counts_up, split_cells

_SAMPLE = 300  # lines from the start, and as many from all over
_RUN = 3  # rows in a row that show the data to have begun
_UNIT = re.compile(
    r"[\[(].*[\])]|.{0,6}[%°/²³].{0,6}|-*|[ymdhs:/. -]{5,}|units?|sec|min|deg ?[cfk]?"
    r"|rpm|psi|ppm|rad|[kmµuchM]?(s|m|g|l|v|a|w|n|j|k|c|f|h|hz|pa|bar|nm|wh)",
    re.I,
)
_IN_BRACKETS = re.compile(r"(.+?) *[\[(] *([^\[\]()]*?) *[\])]")


class Layout(NamedTuple):
    delimiter: str | None  # None for white space
    decimal: str
    first: int  # the place of the first row of data among the lines
    names: list[str]  # a column each, with its unit in brackets; empty where there is none
    sample: list[list[str]]  # rows, each as wide as `names`


def layout_of(lines: Sequence[str], decimal: str | None) -> Layout:
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.I)
    spread = [*lines[:_SAMPLE], *lines[_SAMPLE :: max(len(lines) // _SAMPLE, 1)]]
    delimiter = declared[1] if declared else _delimiter(spread, decimal)
    rows = [split_cells(line, delimiter) for line in spread]
    first = _first_row(rows[:_SAMPLE])
    width = Counter(map(len, rows[first:])).most_common(1)[0][0]
    headings = [each for each in rows[bool(declared) : first] if re.search(r"\w|%", "".join(each))]
    if delimiter is None:  # names with spaces in them are set apart by more, or by their units
        headings = [_regrouped(each, width) for each in headings]
    names = _names(headings, rows[first], width)
    sample = [
        row + [""] * (len(names) - len(row)) for row in rows[first:] if len(row) <= len(names)
    ]
    cells = (cell for row in sample for cell in row)
    return Layout(delimiter, decimal or decimal_mark(cells, delimiter), first, names, sample)


def with_unit(heading: str, unit: str = "") -> str:
    """As "level [cm]", whichever brackets it had."""
    if found := _IN_BRACKETS.fullmatch(heading):
        heading, unit = found[1], unit or found[2]
    unit = unit.strip("[]() -")
    return f"{heading} [{unit}]" if unit and heading else heading


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _delimiter(lines: list[str], decimal: str | None) -> str | None:
    """The one that leaves the least text that is neither a number nor a time."""
    some = lines[len(lines) // 3 :][:: max(len(lines) // 60, 1)]

    def merit(delimiter: str | None) -> float:
        cells = [cell for line in some for cell in split_cells(line, delimiter)]
        if delimiter and sum(delimiter in line for line in some) < 0.8 * len(some):
            return -1
        digits = [(sum(map(str.isdigit, cell)), _is_value(cell)) for cell in cells]
        share = sum(count for count, good in digits if good) / max(sum(c for c, _ in digits), 1)
        return round(share, 1) + (delimiter is not None) / 4 + (delimiter in (";", "\t", "|")) / 20

    best = max(("\t", ";", "|", ",", None), key=merit)
    if best == "\t" and any(re.search(r"\t\t|\d +-?\d", line) for line in some):
        aligned = len({line.count("\t") for line in some}) > 1
        return None if aligned and len({len(line.split()) for line in some}) == 1 else best
    if best == "," and all(re.fullmatch(r"[+-]?\d+(,\d+)?", line.strip()) for line in some):
        headed = [line for line in lines[:20] if re.search(r"[^\W\d]", line)]
        if not (decimal or headed):
            raise ArgumentError(
                "decimal", f'\'{some[0]}\' could be one number or two; give "," for one, or ".".'
            )
        return ";" if decimal == "," or (not decimal and "," not in headed[-1]) else ","
    return best


def _first_row(rows: list[list[str]]) -> int:
    counts = [sum(map(_is_value, row)) for row in rows]
    if not (usual := np.median([each for each in counts if each] or [0])):
        raise InputError(
            "log", "it has no rows of numbers; save it as CSV, with a column a signal."
        )
    full = [each >= 0.6 * usual for each in counts]
    first = next((at for at in range(len(rows)) if all(full[at : at + _RUN])), full.index(True))
    lead = next(at for at, cell in enumerate(rows[first]) if _is_value(cell))
    while first and len(row := rows[first - 1]) > max(lead, 1) and _is_value(row[lead]):
        first -= 1  # it has many bad cells, but begins as the rest do
    numbered = [cell for cell in rows[first] if cell]
    if len(numbered) > 1 and counts_up(numbered) and numbered[0] == "0":  # as pandas heads them
        following = [cell for row in rows[first + 1 : first + 3] for cell in row[-len(numbered) :]]
        return first + (not first and not any(map(str.isdecimal, following)))
    return first


def _regrouped(cells: list[str], width: int) -> list[str]:
    joined = re.sub(r"\0(?=[\[(])", " ", "\0".join(cells)).split("\0")
    return joined if len(cells) > width and len(joined) > 1 else cells


def _names(headings: list[list[str]], first_row: list[str], width: int) -> list[str]:
    def is_wide(row: list[str]) -> bool:
        return sum(map(bool, row)) >= max(0.6 * width, min(width - 1, 2), 1)

    units: list[str] = []
    if len(headings) > 1 and is_wide(headings[-2]):
        filled = [cell for cell in headings[-1] if cell]
        if 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled):
            units = headings.pop()
    names = next((row for row in reversed(headings) if is_wide(row)), [])
    if names and len(names) == width - 1:
        if is_moment(first_row[0]) and is_moment(first_row[1]):  # one heading for date and time
            names, units = [names[0], "", *names[1:]], units and ["", *units]
        elif first_row[0] in ("0", "1"):  # R gives the rows' numbers no heading
            names = ["", *names]
    size = max(width, len(names), len(first_row))
    names, units = ([*row, *[""] * size][:size] for row in (names, units))
    return [with_unit(*each) for each in zip(names, units, strict=True)]
