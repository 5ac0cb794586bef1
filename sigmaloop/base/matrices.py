"""From what a user typed to checked arrays.

Every result is a fresh C-ordered float64 array without negative zeros, so that equal values give
equal bits in later arithmetic, whichever form they came in.
"""

import numbers
import re
import reprlib
from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_STATES, MAX_STEPS
from sigmaloop.base.matlab.formulas import evaluate
from sigmaloop.base.matlab.values import NotPlain
from sigmaloop.base.text import plain_symbols

Shape = tuple[int | None, int | None]

# All three apply to the correlation matrix, so the signals' units do not matter.
_ASYMMETRY_BY_ROUNDING = 1e-4
_NEGATIVE_BY_ROUNDING = 1e-9
_NEGATIVE_BY_TYPING = 2e-3  # as when a singular matrix is copied to four digits

# Room for the largest plant, and for a long sequence of attack values.
_MAX_ENTRIES = max(MAX_STATES**2, MAX_STEPS)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_BUILDS_A_MATRIX = re.compile(r"^[^%#\n]*\b(eye|zeros|ones|diag|blkdiag)\(", re.M)
_SPELLINGS = str.maketrans("dDE", "eee")  # Fortran exponents


def as_matrix(value: object, key: str, shape: Shape = (None, None)) -> Array:
    """A matrix from nested lists, an array, a number or MATLAB text such as "[0.8 0; 0.5 1]".

    None in `shape` allows any size. A flat list is a row or a column, if only one of them fits.
    """
    array = _as_array(value, key)
    if array.size == 0:
        readings = [(shape[0] or 0, 0), (0, shape[1] or 0)] if shape != (None, None) else []
    elif array.ndim == 2:
        readings = [(array.shape[0], array.shape[1])]
    else:
        readings = [(1, array.size), (array.size, 1)]
    fitting = {reading for reading in readings if _fits(reading, shape)}
    if len(fitting) == 1:
        return array.reshape(fitting.pop())
    if fitting:
        raise InputError(
            key, "a flat list could be a row or a column; write it in rows, as [[1, 0], [0, 1]]."
        )
    transposed = array.ndim == 2 and _fits(array.T.shape, shape)
    hint = "; check whether it is transposed" if transposed else ""
    raise InputError(key, f"is {_describe(array)} but must {_wanted(shape)}{hint}.")


def as_vector(value: object, key: str, length: int, *, infinite: bool = False) -> Array:
    """A vector from a list, a row or a column. A single bare number stands for every entry."""
    array = _as_array(value, key, infinite=infinite)
    if array.ndim == 0:
        return np.full(length, array)
    if array.size != length or (array.ndim == 2 and min(array.shape) > 1):
        raise InputError(key, f"is {_describe(array)} but must be a number or a list of {length}.")
    return array.reshape(length)


def as_ranges(value: object, channels: int) -> Array:
    """The key `range`, as a row of lowest values and a row of highest ones."""
    pairs = as_matrix(value, "range", (None, 2))
    if len(pairs) not in (1, channels):
        raise InputError("range", f"give one pair, or a pair for each of the {channels} channels.")
    return np.broadcast_to(pairs, (channels, 2)).T.copy()


def as_covariance(value: object, key: str, size: int) -> Array:
    """A symmetric positive semidefinite matrix from a number, a diagonal or a matrix."""
    array = _as_array(value, key)
    if array.shape == (size, size):
        matrix = array
    elif array.size == 1:
        matrix = np.diag(np.full(size, array.item()))
    elif array.size == size and (array.ndim == 1 or min(array.shape) <= 1):
        matrix = np.diag(array.reshape(size))
    else:
        raise InputError(
            key,
            f"is {_describe(array)} but must be a number, a diagonal of {size} "
            f"or a {size}×{size} matrix.",
        )
    if size:
        matrix = _semidefinite(matrix, key)
    return np.where(matrix == matrix.T, matrix, matrix / 2 + matrix.T / 2) + 0.0


def was_repaired(value: object, covariance: Array) -> bool:
    """Whether `as_covariance` had to change a matrix that was slightly indefinite."""
    given = _as_array(value, "")
    return given.shape == covariance.shape and not np.allclose(
        given / 2 + given.T / 2, covariance, rtol=1e-12, atol=0
    )


def parse_number(word: str) -> float | None:
    """The value of a number written with a decimal point, or None if `word` is not one."""
    plain = plain_symbols(word).strip().translate(_SPELLINGS)
    return float(plain) if _NUMBER.fullmatch(plain) else None


def _semidefinite(matrix: Array, key: str) -> Array:
    """The matrix itself, or its nearest covariance if it is one but for its last digits."""
    variances = np.diag(matrix)
    if variances.min() < 0:
        raise InputError(
            key,
            f"has {variances.min():g} on its diagonal, where every entry must be zero or positive.",
        )
    negligible = np.finfo(float).eps * variances.max() or np.finfo(float).tiny
    deviations = np.sqrt(np.where(variances > 0, variances, negligible))
    with np.errstate(over="ignore"):
        correlation = np.clip(matrix / deviations[:, None] / deviations, -1e100, 1e100)
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _ASYMMETRY_BY_ROUNDING:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(
            key,
            f"must be symmetric, but row {row + 1}, column {column + 1} holds "
            f"{matrix[row, column]:g} and its mirror image {matrix[column, row]:g}.",
        )
    correlation = (correlation + correlation.T) / 2
    lowest = np.linalg.eigvalsh(correlation)[0]
    if lowest < -_NEGATIVE_BY_TYPING:
        raise InputError(
            key,
            "has a negative eigenvalue but must be positive semidefinite; "
            "check the off-diagonal entries, or give them with more digits.",
        )
    if lowest >= -_NEGATIVE_BY_ROUNDING:
        return matrix
    values, vectors = np.linalg.eigh(correlation)
    root = deviations[:, None] * vectors * np.sqrt(values.clip(0))
    return np.asarray(root @ root.T)


def _as_array(value: object, key: str, *, infinite: bool = False) -> Array:
    """Real numbers with at most two axes, finite unless `infinite` allows others."""
    if isinstance(value, str):
        value = _parse_matlab(value, key)
    if hasattr(value, "shape") and not isinstance(value, np.generic):
        value = _from_array(value, key)
    elif isinstance(value, list | tuple | range):
        value = _from_list(value, key)
    else:
        value = _number(value, key)
    array: Array = np.array(value, np.float64, order="C")
    if infinite and np.isnan(array).any():
        raise InputError(key, "holds NaN; give numbers, and inf or -inf for no limit.")
    if not (infinite or np.isfinite(array).all()):
        raise InputError(key, "holds NaN or infinity; every entry must be a finite number.")
    array += 0.0
    return array


def _from_array(value: Any, key: str) -> object:
    size = "×".join(map(str, value.shape))
    if len(value.shape) > 2:
        raise InputError(key, f"is a {size} array; give one matrix.")
    if np.prod(value.shape, dtype=float) > _MAX_ENTRIES:
        raise InputError(
            key, f"is {size}, over the limit of {_MAX_ENTRIES:,} entries; use a smaller model."
        )
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind in "iuf":
        return array
    return _from_list(array.tolist(), key) if array.ndim else _number(array.item(), key)


def _from_list(entries: Any, key: str) -> list[float] | list[list[float]]:
    is_row = [isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0 for row in entries]
    if not any(is_row):
        return [_number(entry, key) for entry in entries]
    if not all(is_row):
        raise InputError(key, "mixes numbers and rows; put every row in brackets.")
    for index, row in enumerate(entries):
        if len(row) != len(entries[0]):
            raise InputError(
                key,
                f"row {index + 1} has {len(row)} entries and row 1 has {len(entries[0])}; "
                "make all rows equally long.",
            )
    return [[_number(entry, key) for entry in row] for row in entries]


def _number(entry: object, key: str) -> float:
    if type(entry) is float:
        return entry
    if isinstance(entry, str) and (number := parse_number(entry)) is not None:
        return number
    if isinstance(entry, numbers.Real) and not isinstance(entry, bool):
        try:
            return float(entry)
        except OverflowError:
            return float("inf")
    if isinstance(entry, complex | np.complexfloating):
        raise InputError(key, f"holds the complex number {entry}; give a real matrix.")
    raise InputError(
        key, f"holds {reprlib.repr(entry)}, which is not a number; write numbers such as -1.5e-3."
    )


def _parse_matlab(text: str, key: str) -> object:
    """The words of a MATLAB literal, in rows; or the value of text such as "0.1 * eye(2)"."""
    text = plain_symbols(text)
    if _BUILDS_A_MATRIX.search(text):
        try:
            return evaluate(text)
        except NotPlain as reason:
            raise InputError(
                key, f"{reprlib.repr(text)} {reason}; write the numbers out."
            ) from None
    if re.search(r"\d\s*%\s*$", text):  # as a comment, it would make 5% into 5
        raise InputError(key, f"{reprlib.repr(text)} is a percentage; write 5% as 0.05.")
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"[%#].*", "", text)).strip().rstrip("; ")
    if parse_number(text) is not None:
        return text
    transposed = text.endswith("]'")
    body = text.removesuffix("'") if transposed else text
    nested = re.match(r"\[\s*\[", body) is not None
    if body.startswith("[") and body.endswith("]"):
        body = body[1:-1].strip()
    if nested:  # as Python prints it, where only brackets end a row
        body = ";".join(re.split(r"\][\s,;]*\[", body[1:].removesuffix("]").replace("\n", " ")))
    lines = [line.strip().removesuffix(",") for line in re.split(r"[;\n]", body) if line.strip()]
    for line in lines:
        spaced = re.search(r"\d,\d", line) and re.search(r"[^,\s]\s+[^,\s]", line)
        if spaced or re.search(r"\d,0\d", line) or _DECIMAL_COMMA.fullmatch(text):
            raise InputError(
                key,
                f"the commas in {reprlib.repr(line)} may be decimal; write decimal points, "
                "and a list in brackets.",
            )
    rows = [re.split(r"\s*,\s*|\s+", line.strip()) for line in lines]
    return np.array(_from_list(rows, key)).T if transposed else rows


def _fits(actual: tuple[int, ...], shape: Shape) -> bool:
    return all(wanted in (None, size) for size, wanted in zip(actual, shape, strict=True))


def _describe(array: Array) -> str:
    if array.size == 0:
        return "empty"
    if array.ndim == 2:
        return f"{array.shape[0]}×{array.shape[1]}"
    return f"a list of {array.size}" if array.ndim else "a single number"


def _wanted(shape: Shape) -> str:
    rows, columns = shape
    if rows is not None and columns is not None:
        return f"be {rows}×{columns}"
    if rows is not None:
        return f"have {rows} row{'s' * (rows != 1)}"
    if columns is not None:
        return f"have {columns} column{'s' * (columns != 1)}"
    return "hold at least one number"
