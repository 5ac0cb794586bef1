"""Replace the references to files in a [plant] table by what the files hold."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_matrix
from sigmaloop.base.text import typed_path
from sigmaloop.plant.files.choose import ROLES, plant_keys, value_of
from sigmaloop.plant.files.delimited import Sheet, parse_delimited
from sigmaloop.plant.files.formats import read_file
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.files.workspace import Unusable, Workspace
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.timebase import checked_timebase, in_words, settle_timebase
from sigmaloop.spec.component import Table

FILE_KEYS = ("file", "system", "variables", "decimal")

# A line break may be the "\n" of a Windows path.
_FILE_NAME = re.compile(r"(?:[^\[\n]*|[^\[%#]*)\.(?![eEdD][+-]?\d+$)[A-Za-z]\w*")
_MATRIX_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".mtx", ".mm", ".npy", ".json", ".mat", ".xlsx")
_LITERAL = re.compile(r"^[ \t]*(?:\w+\s*=\s*)?(\[[\s\[]*[+−-]?\.?\d)", re.M)


def read_files(keys: Table, folder: Path, remarks: Remarks) -> Table:
    """`keys` with matrices in place of file names. What is typed in overrides a file."""
    paths = {role: _path(keys[role], folder, role) for role in ROLES if _names_file(keys.get(role))}
    file = keys.get("file")
    found: Table = {}
    if isinstance(file, Mapping):
        with under("file"):
            for role, name in known_keys(file, ROLES).items():
                if role in keys:
                    raise InputError(role, f"is also given as plant.{role}; keep one.")
                paths[role] = _path(name, folder, role)
    elif file is not None and _is_folder(path := _path(file, folder, "file")):
        paths = _matrix_files(path, keys) | paths
    elif file is not None:
        found = plant_keys(_read_workspace(path), keys, remarks)
    for key in ("system", "variables"):
        if key in keys and not found:
            raise InputError(key, "applies only to a file of several matrices; leave it out.")

    typed = {key: value for key, value in keys.items() if key not in FILE_KEYS}
    timebase = {key: found[key] for key in ("continuous", "dt") if key in found}
    merged = found | typed | timebase | _read_matrices(paths, keys.get("decimal"))
    how = ""
    if "A" in paths and not found:
        continuous, dt = checked_timebase(keys.get("continuous"), keys.get("dt"))
        settle_timebase(None, continuous, dt, f"'{paths['A'].name}'")
        how = f", as {in_words(continuous, dt)} (the scenario says so)"
    if paths:
        sources = ", ".join(f"{role} from '{paths[role].name}'" for role in ROLES if role in paths)
        remarks.notes.append(f"plant: read {sources}{how}.")
    for role in ROLES:
        if isinstance(merged.get(role), Sheet):
            merged[role] = _without_column_numbers(merged[role], role, merged.get("A"), paths[role])
    return merged


def _names_file(value: object) -> bool:
    return isinstance(value, Path) or (
        isinstance(value, str) and _FILE_NAME.fullmatch(value.strip()) is not None
    )


def _path(name: object, folder: Path, key: str) -> Path:
    if not isinstance(name, str | Path) or not str(name).strip():
        raise InputError(key, 'must be the name of a file, such as "model.mat".')
    return typed_path(name, folder)


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _matrix_files(folder: Path, keys: Table) -> dict[str, Path]:
    """The files of a folder that are named like A.csv, A_matrix.csv, model_A.txt or model.A."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError("file", f"'{folder}' cannot be read ({error.strerror}).") from None
    paths = {}
    for role in (role for role in "ABCDE" if role not in keys):
        matches = [path for path in files if _role_of(path) == role]
        # A name that ends in the letter is meant, beside others such as A_old.csv.
        matches = [each for each in matches if _last_word(each) == role] or matches
        names = ", ".join(path.name for path in matches or files[:12]) or "nothing"
        if len(matches) > 1 or (not matches and role in "ABC"):
            raise InputError(
                "file",
                f"'{folder}' has no single file for {role}, but {names}; name the files, "
                'as file = { A = "A.csv", B = "B.csv", C = "C.csv" }.',
            )
        if matches and role == "E":
            raise InputError(
                "E",
                f"'{folder}' also holds {names}; give its path as E if the model is "
                "E ẋ = A x + B u, or set E = 1 to ignore it.",
            )
        if matches:
            paths[role] = matches[0]
    return paths


def _last_word(path: Path) -> str:
    return re.split(r"[-_. ]", path.stem)[-1].upper()


def _role_of(path: Path) -> str:
    if path.suffix.lower() not in _MATRIX_SUFFIXES:
        return path.suffix[1:].upper() or path.name.upper()
    words = re.sub(r"MATRIX|MTX|MAT(?![A-Z]{2})", " ", path.stem.upper())
    letters = re.findall(r"(?<![^-_. ])[A-E](?![^-_. ])", words)
    # In A_d the second letter is the time base, and in model_c_A the first.
    is_suffixed = re.search(r"[ABCD][-_. ][cd]$", path.stem)
    return str(letters[-2] if is_suffixed and len(letters) > 1 else letters[-1]) if letters else ""


def _read_workspace(path: Path) -> Workspace:
    content = read_file(path, "file")
    if not isinstance(content, Workspace):
        raise InputError(
            "file",
            f"'{path}' is read as a single matrix; name a file for each, "
            'as file = { A = "A.csv", B = "B.csv", C = "C.csv" }.',
        )
    return content


def _read_matrices(paths: Mapping[str, Path], decimal: object) -> Table:
    if decimal is not None and decimal not in (".", ","):
        raise InputError("decimal", 'must be "." or ",".')
    matrices: Table = {}
    usual = None
    # A and C go first: their known widths reveal the decimal mark of a one-column B.
    for role in sorted(paths, key=lambda role: (role not in ("A", "C"), role)):
        content = read_file(paths[role], role)
        if isinstance(content, Workspace):
            content = _only_matrix(content, role)
        elif isinstance(content, Unusable):
            raise InputError(role, f"'{paths[role]}' {content.problem}.")
        elif isinstance(content, str) and (literal := _LITERAL.search(content)):
            content = content[literal.start(1) :]  # MATLAB text, which `as_matrix` reads
        elif isinstance(content, str):
            mark = None if decimal is None else str(decimal)
            content = parse_delimited(content, paths[role], role, mark, usual)
            usual = usual or content.decimal
        matrices[role] = content
    return matrices


def _only_matrix(workspace: Workspace, role: str) -> object:
    names = list(workspace.variables)
    matches = names if len(names) == 1 else [name for name in names if name == role]
    if not matches:
        raise InputError(
            role, f"{workspace.origin} holds {workspace.listing()}; save {role} in a file alone."
        )
    return value_of(workspace, matches[0], role)


def _without_column_numbers(sheet: Sheet, role: str, A: Any, path: Path) -> list[list[float]]:
    """A first row of 0, 1, 2, … is a header if the matrix is one row too tall with it."""
    rows = sheet.rows
    if not sheet.numbered:
        return rows
    if role == "C":  # the one matrix whose height nothing else gives away
        raise InputError(
            role,
            f"the first row of '{path}' could be column numbers or a sensor; "
            "delete it, or write its entries with decimals.",
        )
    if role in ("B", "x0"):
        height = None if A is None else len(as_matrix(A, "A"))
    else:
        height = None if role == "D" else len(rows[0])
    return rows[1:] if height == len(rows) - 1 else rows
