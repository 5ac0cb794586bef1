"""Excel workbooks: a matrix to a sheet, or blocks of numbers that each have a label."""

import re
from functools import partial
from pathlib import Path

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_NUMBERS
from sigmaloop.plant.files.confined import confined
from sigmaloop.plant.files.delimited import Sheet, parse_delimited
from sigmaloop.plant.files.workspace import Unusable, Workspace, join

Cells = dict[tuple[int, int], object]  # by row and column; empty ones are left out

_LABEL = re.compile(
    r"\s*(?:matrix[ _]?)?([A-EGNQR]|[A-D]_?[cd]|x0|Ts|dt|num|den|continuous|[\w ]*delay)"
    r"(?:[ _]?matrix)?\s*[=:]?\s*",
    re.I,
)


def read_xlsx(path: Path, key: str, size: int) -> Workspace | str:
    """A workspace, or the text of a workbook that is one unnamed matrix."""
    import openpyxl  # noqa: F401  (before the process is forked)

    damaged = InputError(key, f"'{path}' is damaged or too large; save each matrix as CSV.")
    sheets = confined(partial(_cells, path, key), size, damaged)
    workspace, whole = Workspace(f"'{path.name}'"), {}
    for title, cells in sheets.items():
        named = _LABEL.fullmatch(title)
        if not named and (blocks := _labelled_blocks(cells, path, key)):
            home = title.replace(".", " ") * (len(sheets) > 1)
            workspace.variables.update({join(home, name): each for name, each in blocks.items()})
        elif len(sheets) == 1 and key != "file":
            return _as_text(cells)
        else:
            whole[named[1] if named else title.replace(".", " ")] = _sheet(cells, path, key)
    # pandas heads every sheet with its column numbers, which shows in an A that is too tall.
    A = whole.get("A")
    headed = isinstance(A, Sheet) and len(A.rows) == len(A.rows[0]) + 1
    for name, each in whole.items():
        rows = each.rows if isinstance(each, Sheet) else None
        has_head = headed and rows and rows[0] == list(range(len(rows[0])))
        workspace.variables[name] = rows[bool(has_head) :] if rows else each
    return workspace


def _cells(path: Path, key: str) -> dict[str, Cells]:
    """A formula counts as the result that was saved with it."""
    values, formulas = (_sheets(path, results=each) for each in (True, False))
    for title, cells in formulas.items():
        if cells.keys() - values.get(title, {}).keys():
            raise InputError(
                key, f"sheet {title} of '{path}' has formulas without results; open it and save it."
            )
    return values


def _sheets(path: Path, *, results: bool) -> dict[str, Cells]:
    import openpyxl

    sheets: dict[str, Cells] = {}
    room = MAX_NUMBERS
    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=results).worksheets:
            sheet.reset_dimensions()  # some writers get them wrong
            for row, values in enumerate(sheet.iter_rows(values_only=True)):
                if (room := room - 1 - len(values)) < 0:
                    raise MemoryError
                filled = {(row, at): each for at, each in enumerate(values) if each is not None}
                if filled:
                    sheets.setdefault(sheet.title, {}).update(filled)
    return sheets


def _as_text(cells: Cells) -> str:
    rows: dict[int, dict[int, str]] = {}
    for (row, column), value in cells.items():
        rows.setdefault(row, {})[column] = re.sub(r'[|"\n]', " ", str(value))
    lines = ["|".join(row.get(at, "") for at in range(max(row) + 1)) for row in rows.values()]
    return "\n".join(["sep=|", *lines])


def _sheet(cells: Cells, path: Path, key: str) -> Sheet | Unusable:
    try:
        return parse_delimited(_as_text(cells), path, key, ".", None)
    except InputError as error:
        return Unusable(f"is not one matrix: {error.problem.rstrip('.')}")


def _labelled_blocks(cells: Cells, path: Path, key: str) -> dict[str, object]:
    """The numbers to the right of each label, or else below it. One of them must be A or num."""
    labels = {
        place: found[1]
        for place, value in cells.items()
        if isinstance(value, str) and (found := _LABEL.fullmatch(value))
    }
    names = list(labels.values())
    if key != "file" and len(names) < 3:
        return {}
    if not {"a", "ad", "num"} & {name.lower() for name in names}:
        return {}
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise InputError(key, f"a sheet of '{path}' has two blocks called {twice[0]}; keep one.")
    numbers = {place for place, value in cells.items() if isinstance(value, int | float)}
    blocks: dict[str, object] = {}
    for (row, column), name in labels.items():
        corners = ((row, column + 1), (row + 1, column), (row + 1, column + 1))
        if corner := next((each for each in corners if each in numbers), None):
            others = labels.keys() - {(row, column)}
            blocks[name] = _block(cells, numbers, corner, others)
    return blocks


def _block(
    cells: Cells, numbers: set[tuple[int, int]], corner: tuple[int, int],
    labels: set[tuple[int, int]],
) -> object:  # fmt: skip
    """It ends at a gap, or where another label's block begins."""
    top, left = corner
    right, bottom = left + 1, top + 1
    while (top, right) in numbers and (top - 1, right) not in labels:
        right += 1
    while (bottom, left) in numbers and (bottom, left - 1) not in labels:
        bottom += 1
    rows = [[(row, column) for column in range(left, right)] for row in range(top, bottom)]
    beside = [(row, right) for row in range(top, bottom) if (top - 1, right) not in labels]
    below = [(bottom, column) for column in range(left, right) if (bottom, left - 1) not in labels]
    if not all(map(numbers.issuperset, rows)) or numbers.intersection(beside + below):
        return Unusable("is not a full rectangle of numbers; write 0 in its empty cells")
    values = [[cells[place] for place in row] for row in rows]
    return values[0][0] if isinstance(values[0][0], bool) else values
