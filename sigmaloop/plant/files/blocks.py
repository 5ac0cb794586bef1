"""A sheet's labelled blocks of numbers. Each cell is used, refused or named."""

import re
import reprlib
from collections import Counter

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import parse_number
from sigmaloop.plant.files.delimited import is_name
from sigmaloop.plant.files.workspace import Unusable

Place = tuple[int, int]  # row and column
Cells = dict[Place, object]  # empty ones are left out

LABEL = re.compile(
    r"\s*(?:matrix[ _]?)?([A-EGNQR]|[A-D]_?[cd]|x0|Ts|dt|num|den|continuous|[\w ]{0,40}delay)"
    r"(?:[ _]?matrix)?\s*[=:]?\s*",
    re.I,
)
_LISTED = 6  # cells


def labelled_blocks(cells: Cells, sheet: str, key: str) -> tuple[dict[str, object], str] | None:
    """The block right of each label, or else below it; and words for the cells that are not used.

    None unless one of the labels is A or num.
    """
    labels = {
        place: found[1]
        for place, value in cells.items()
        if isinstance(value, str) and (found := LABEL.fullmatch(value))
    }
    names = Counter(labels.values())
    if (key != "file" and len(labels) < 3) or not {"a", "ad", "num"} & {*map(str.lower, names)}:
        return None
    for name in (name for name, count in names.items() if count > 1):
        raise InputError(key, f"{sheet} has two blocks called {name}; keep one.")
    # What is not a word was meant for a number, be it an error, a date or a slip of the finger.
    entries = {place for place, value in cells.items() if not _is_words(value)} - labels.keys()
    areas = {place: _area(place, entries, labels) for place in labels}
    stray = entries - {place for area in areas.values() for row in area for place in row}
    blocks = {labels[at]: _block(cells, area, stray) for at, area in areas.items() if area}
    # Words right of a block or below it may stand for a column or a row that is yet to be filled.
    beside = {place for area in areas.values() if area for place in _edge(area, after=True)}
    words = (beside & cells.keys()) - entries - labels.keys()
    unused = sorted(stray | words | {at for at in labels if not areas[at]})
    listed = ", ".join(f"{_shown(cells[at])} in {_name(at)}" for at in unused[:_LISTED])
    more = f" and {len(unused) - _LISTED:,} more cells" * (len(unused) > _LISTED)
    return (blocks, listed and f"{listed}{more}, which no matrix uses") if blocks else None


def _area(label: Place, entries: set[Place], labels: dict[Place, str]) -> list[list[Place]]:
    """It ends at a gap, or where another label's block begins."""
    row, column = label
    corners = ((row, column + 1), (row + 1, column), (row + 1, column + 1))
    if not (corner := next((each for each in corners if each in entries), None)):
        return []
    top, left = corner
    right, bottom = left + 1, top + 1
    while (top, right) in entries and (top - 1, right) not in labels:
        right += 1
    while (bottom, left) in entries and (bottom, left - 1) not in labels:
        bottom += 1
    if (bottom - top) * (right - left) > len(entries):  # it has gaps, which its first rows show
        bottom = top + len(entries) // (right - left) + 1
    return [[(row, column) for column in range(left, right)] for row in range(top, bottom)]


def _block(cells: Cells, area: list[list[Place]], stray: set[Place]) -> object:
    for place in (*_edge(area, after=True), *_edge(area, after=False)):
        if place in stray:
            return Unusable(
                f"is not a full rectangle of numbers, with {_shown(cells[place])} in "
                f"{_name(place)} next to it; write 0 in its empty cells, or leave a gap round it"
            )
    rows = [[_number(cells.get(place)) for place in row] for row in area]
    for places, row in zip(area, rows, strict=True):
        if None in row:
            place = places[row.index(None)]
            if place not in cells:
                return Unusable(f"is not a full rectangle of numbers; write 0 in {_name(place)}")
            return Unusable(f"has {_shown(cells[place])} in {_name(place)}; write a number there")
    return rows[0][0] if isinstance(rows[0][0], bool) and len(area) == len(area[0]) == 1 else rows


def _edge(area: list[list[Place]], *, after: bool) -> list[Place]:
    """The places right of the area and below it, or else left of it and above it."""
    end, step = (-1, 1) if after else (0, -1)
    sides = [(row[end][0], row[end][1] + step) for row in area]
    return sides + [(row + step, column) for row, column in area[end]]


def _is_words(value: object) -> bool:
    return isinstance(value, str) and (is_name(value.strip()) or value.strip() in ("", "[", "]"))


def _number(value: object) -> float | None:
    if isinstance(value, str):  # a number that was stored as text
        return parse_number(value)
    return value if isinstance(value, int | float) else None


def _shown(value: object) -> str:
    return reprlib.repr(value) if isinstance(value, str) else str(value)


def _name(place: Place) -> str:
    """As a spreadsheet has it, such as C4."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(place[1] + 1)}{place[0] + 1}"
