"""One matrix as CSV or plain text, the way spreadsheets, MATLAB, R and pandas save it."""

import csv
import re
import reprlib
from dataclasses import dataclass
from pathlib import Path

from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_STATES
from sigmaloop.base.matrices import parse_number
from sigmaloop.plant.statespace import check_count

Line = tuple[int, list[str]]  # a line's number and its cells

_FAILED_CELL = re.compile(
    r"[+-]?(nan|inf|infinity|n/?a|null|none|true|false)|#[A-Z/0#]+[!?]?", re.I
)
COMMENT = re.compile(r"%|//|```|#(?!#*[,;\t]|N/A|[A-Z/0]+[!?])")
_ONE_OR_TWO_NUMBERS = re.compile(r"[+−-]?\d+(,\d+)?([eE][+-]?\d+)?")
GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}[,.]\d{3}")
_STARTS_WITH_NUMBER = re.compile(r"""\s*["']?[+−–-]?[.,]?\d[\d.eEdD+-]*["']?([,;|\t]| +\S?\d)""")
_ENDS_IN_NUMBER = re.compile(r"""(^|[\s,;|])["']?[+−–-]?[.,]?\d[\d.,eEdD+-]*["']?[\s,;|]*$""")
_PROSE = re.compile(r"[^\W\d]{2}:? +[\d.:/-]+$")
_QUOTED_NAME = re.compile(r'"[^"]*"[^"]+')
_INDEX_TITLES = ("", "#", "index", "idx", "id", "row", "no", "nr", "state", "unnamed: 0")
_MAX_LINE_LENGTH = 100 * MAX_STATES
_MAX_LINES = 10 * MAX_STATES  # with room for blank lines and notes


@dataclass(frozen=True)
class Sheet:
    rows: list[list[float]]
    decimal: str | None  # the decimal mark that this file uses or implies, if it shows one
    numbered: bool  # the first row may be column numbers, such as pandas writes


def parse_delimited(
    text: str, path: Path, key: str, decimal: str | None, usual: str | None
) -> Sheet:
    """`decimal` is the mark that the user declared, and `usual` that of the plant's other files."""
    check_count(text.count("\n"), key, "lines", _MAX_LINES)
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip().strip(',;|" \t') and not COMMENT.match(line.strip())
    ]
    longest = max((len(line) for _, line in lines), default=0)
    check_count(longest, key, "characters in a line", _MAX_LINE_LENGTH)
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.I) if lines else None
    if declared:
        del lines[0]
    delimiter = declared[1] if declared else _delimiter(lines, path, key, decimal, usual)
    try:
        rows = _without_r_names(
            [(number, split_cells(line, delimiter)) for number, line in lines], lines
        )
        rows = _body(rows)
    except csv.Error:
        rows = []
    if not rows:
        raise InputError(key, f"'{path}' holds no rows of numbers; save the matrix as CSV.")
    check_count(max(len(rows), len(rows[0][1])), key, "rows or columns", MAX_STATES)
    mark = decimal or _decimal_mark(rows, delimiter, path, usual)
    return Sheet(_numbers(rows, mark, path, key), mark, _has_column_numbers(rows))


def _without_r_names(rows: list[Line], lines: list[tuple[int, str]]) -> list[Line]:
    """R's write.table begins each row with its name, often a number, and has no heading for it."""
    if len(rows) < 2 or any(len(cells) != len(rows[0][1]) + 1 for _, cells in rows[1:]):
        return rows
    quoted = all(_QUOTED_NAME.fullmatch(line) for _, line in lines[1:])
    if quoted or (rows[0][1] in (["V1"], ["x"]) and counts_up([cells[0] for _, cells in rows[1:]])):
        return [(number, cells[1:]) for number, cells in rows[1:]]
    return rows


def _delimiter(
    lines: list[tuple[int, str]], path: Path, key: str, decimal: str | None, usual: str | None
) -> str | None:
    """The character between cells, or None for white space, judged on the lines of numbers."""
    data = [line for _, line in lines if _looks_like_data(line)]
    bare = [re.sub(r'"[^"]*"', "q", line).strip().rstrip(";") for line in data]
    for candidate in ";|":
        if any(candidate in line for line in bare):
            return candidate
    if any(re.search(r"[^,\s] *\t\s*[^,\s]", line) for line in bare):
        # Tabs that only align columns come in runs, or mixed with spaces between numbers.
        aligned = any(re.search(r"\d +[+−-]?\d", line) for line in bare)
        return None if aligned or len({line.count("\t") for line in data}) > 1 else "\t"
    if not any("," in line for line in bare):
        return (
            ";" if any(line.rstrip().endswith(";") and " " not in line for line in data) else None
        )
    if all(_ONE_OR_TWO_NUMBERS.fullmatch(line) for line in bare):
        return ";" if _is_one_column(bare, path, key, decimal, usual) else ","
    spaced = any(re.search(r"\d\s+[+−-]?\d", line) for line in bare)
    return None if spaced and not any(re.search(r",\s|\s,", line) for line in bare) else ","


def _looks_like_data(line: str) -> bool:
    """It starts or ends with a number, and is not prose such as "Exported in May, run 2"."""
    if _STARTS_WITH_NUMBER.match(line):
        return True
    return bool(_ENDS_IN_NUMBER.search(line[-80:])) and not _PROSE.search(line)


def _is_one_column(
    lines: list[str], path: Path, key: str, decimal: str | None, usual: str | None
) -> bool:
    """Whether lines such as "0,5" are one number each, and not two."""
    if decimal:
        return decimal == ","
    if any(re.search(r",0\d", line) for line in lines):
        return True
    if key in ("A", "E"):  # square
        return len(lines) == 1
    if usual == "," and not any(line.endswith(",0") for line in lines):
        return True
    if usual == "." or key == "C":  # a wrong reading of C has the wrong width, and is refused
        return False
    example = next(line for line in lines if "," in line)
    raise InputError(
        "decimal",
        f"'{example}' in '{path}' could be one number or two; "
        'set decimal = "," for one, or decimal = "." for two.',
    )


def split_cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = re.findall(r'"[^"]*"|\S+', line.strip().rstrip(";"))
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _body(rows: list[Line]) -> list[Line]:
    """Without titles, header, margin, row names and notes. A doubtful row stays, to be refused."""
    header: list[str] = []
    while rows and _is_heading(rows[0][1]):
        header, rows = rows[0][1], rows[1:]
    while rows and all(cells and not cells[0] for _, cells in rows):
        header, rows = header[1:], [(number, cells[1:]) for number, cells in rows]
    if len(rows) > 1 and rows[0][1][:1] == [""] and counts_up(rows[0][1][1:]):
        header, rows = rows[0][1], rows[1:]
    if not rows or min(len(cells) for _, cells in rows) < 2:
        return rows
    last = [cells[-1] for _, cells in rows if len(cells) == len(header)]
    if len(header) > 1 and last and all(is_name(cell) for cell in last):  # a column of notes
        rows = [
            (number, cells[:-1] if len(cells) == len(header) else cells) for number, cells in rows
        ]
    first = [cells[0] for _, cells in rows]
    titled = len(header) > 1 and (
        header[0].lower() in _INDEX_TITLES or len(header) == len(rows[0][1]) - 1
    )
    if all(is_name(cell) for cell in first) or (titled and counts_up(first)):
        return [(number, cells[1:]) for number, cells in rows]
    return rows


def _is_heading(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    names = sum(is_name(cell) for cell in filled)
    if any(_FAILED_CELL.fullmatch(cell) for cell in filled):
        return False
    words = sum(cell.isalpha() and len(cell) > 2 for cell in filled)
    return names == len(filled) or (is_name(filled[0]) and words > 1 and names > len(filled) / 2)


def is_name(cell: str) -> bool:
    """Text that is not a number, nor a mistyped or failed one."""
    return re.match(r"[^\w]*[^\W\d]|[#*=_-]+$", cell) is not None and not _FAILED_CELL.fullmatch(
        cell
    )


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def _has_column_numbers(rows: list[Line]) -> bool:
    """The first row counts up in bare integers, though the rest is written with fractions."""
    return (
        len(rows) > 1
        and counts_up(rows[0][1])
        and any(not cell.lstrip("-").isdecimal() for _, cells in rows[1:] for cell in cells)
    )


def _decimal_mark(
    rows: list[Line], delimiter: str | None, path: Path, usual: str | None
) -> str | None:
    cells = [cell for _, row in rows for cell in row]
    for mark in ".," if delimiter == "," else ",.":
        marked = [cell for cell in cells if mark in cell]
        if not marked:
            continue
        # "1,250" may be 1250, and so may "1.250" among files that have decimal commas.
        doubtful = usual != "," and delimiter != ";" if mark == "," else usual == ","
        if doubtful and all(GROUPED.fullmatch(cell) for cell in marked):
            raise InputError(
                "decimal",
                f"'{marked[0]}' in '{path}' could have a decimal or a thousands mark; "
                f'set decimal = "{mark}", or save it without thousands marks.',
            )
        return mark
    return {",": ".", ";": ","}.get(delimiter or "") if len(rows[0][1]) > 1 else None


def _numbers(rows: list[Line], mark: str | None, path: Path, key: str) -> list[list[float]]:
    matrix: list[list[float]] = []
    for line, cells in rows:
        matrix.append([])
        for cell in cells:
            if mark == ",":
                number = None if "." in cell else parse_number(cell.replace(",", "."))
            else:
                number = parse_number(cell)
            if number is None:
                found = reprlib.repr(cell) if cell else "an empty cell"
                example = "-1234,5" if mark == "," else "-1234.5"
                raise InputError(
                    key, f"line {line} of '{path}' has {found}; write a number, such as {example}."
                )
            matrix[-1].append(number)
        if len(cells) != len(matrix[0]):
            raise InputError(
                key,
                f"line {line} of '{path}' has {len(cells)} entries and line {rows[0][0]} has "
                f"{len(matrix[0])}; make all rows equally long.",
            )
    return matrix
