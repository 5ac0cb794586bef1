"""Excel workbooks: a matrix to a sheet, or blocks of numbers that each have a label."""

import re
from functools import partial
from pathlib import Path

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_NUMBERS
from sigmaloop.plant.files.blocks import LABEL, Cells, labelled_blocks
from sigmaloop.plant.files.confined import confined
from sigmaloop.plant.files.delimited import Sheet, parse_delimited
from sigmaloop.plant.files.workspace import Unusable, Workspace, join


def read_xlsx(path: Path, key: str, size: int) -> Workspace | str:
    """A workspace, or the text of a workbook that is one unnamed matrix."""
    sheets = read_sheets(path, key, size)
    workspace, whole = Workspace(f"'{path.name}'"), {}
    for title, cells in sheets.items():
        named = LABEL.fullmatch(title)
        if not named and (found := labelled_blocks(cells, f"sheet {title} of '{path}'", key)):
            blocks, unused = found
            home = title.replace(".", " ") * (len(sheets) > 1)
            workspace.variables.update({join(home, name): each for name, each in blocks.items()})
            if unused:
                workspace.warn(home, f"sheet {title} of {workspace.origin} also has {unused}.")
        elif len(sheets) == 1 and key != "file":
            return as_text(cells)
        elif (name := named[1] if named else title.replace(".", " ")) in whole:
            raise InputError(key, f"two sheets of '{path}' are called {name}; keep one.")
        else:
            whole[name] = _sheet(cells, path, key)
    # pandas heads every sheet with its column numbers, which shows in an A that is too tall.
    A = whole.get("A")
    headed = isinstance(A, Sheet) and len(A.rows) == len(A.rows[0]) + 1
    for name, each in whole.items():
        rows = each.rows if isinstance(each, Sheet) else None
        has_head = headed and rows and rows[0] == list(range(len(rows[0])))
        workspace.variables[name] = rows[bool(has_head) :] if rows else each
    return workspace


def read_sheets(path: Path, key: str, size: int) -> dict[str, Cells]:
    """`size` is that of the workbook once it is unpacked."""
    import openpyxl  # noqa: F401  (before the process is forked)

    damaged = InputError(key, f"'{path}' is damaged or too large; save each sheet as CSV.")
    return confined(partial(_cells, path, key), size, damaged)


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


def as_text(cells: Cells) -> str:
    rows: dict[int, dict[int, str]] = {}
    for (row, column), value in cells.items():
        rows.setdefault(row, {})[column] = re.sub(r'[|"\n]', " ", str(value))
    lines = ["|".join(row.get(at, "") for at in range(max(row) + 1)) for row in rows.values()]
    return "\n".join(["sep=|", *lines])


def _sheet(cells: Cells, path: Path, key: str) -> Sheet | Unusable:
    try:
        return parse_delimited(as_text(cells), path, key, ".", None)
    except InputError as error:
        return Unusable(f"is not one matrix: {error.problem.rstrip('.')}")
