"""The operators and functions that a formula may use, on real matrices."""

from collections.abc import Callable, Sequence

import numpy as np

from sigmaloop.base.arrays import Array, Counts
from sigmaloop.base.limits import MAX_SIGNALS, MAX_STATES

LARGEST = MAX_STATES + MAX_SIGNALS  # rows or columns
_MOST_WORK = 4e7  # entries made, by all the formulas that share a `Budget`
_SINGULAR = 1e13  # condition number
_BY_ENTRY: dict[str, Callable[[Array], Array]] = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "transpose": np.transpose,
}  # fmt: skip
_FILLED: dict[str, Callable[[int, int], Array]] = {
    "eye": np.eye,
    "zeros": lambda rows, columns: np.zeros((rows, columns)),
    "ones": lambda rows, columns: np.ones((rows, columns)),
}
_SIZES: dict[str, Callable[[Array], object]] = {
    "size": np.shape, "numel": np.size, "length": lambda value: max(value.shape) * bool(value.size),
}  # fmt: skip
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FUNCTIONS = {*_BY_ENTRY, *_FILLED, *_SIZES, "diag", "blkdiag", "inv"}


class NotPlain(Exception):
    """Its text goes on a sentence that begins with the formula, or with its variable."""


class Budget:
    """Short formulas can ask for any amount of work."""

    def __init__(self) -> None:
        self._left = _MOST_WORK

    def spend(self, rows: float, columns: float, times: float = 1) -> None:
        if max(rows, columns) > LARGEST or rows * columns * times > self._left:
            raise NotPlain("is over the limit of a model's size")
        self._left -= rows * columns * times


def called(name: str, arguments: Sequence[Array], budget: Budget) -> Array:
    first, alone = arguments[0], len(arguments) == 1
    if name in _BY_ENTRY and alone:
        budget.spend(*first.shape)
        return _BY_ENTRY[name](first)
    if name in _SIZES and alone:
        return np.array(_SIZES[name](first), float, ndmin=2)
    if name == "size" and len(arguments) == 2 and arguments[1].tolist() in ([[1]], [[2]]):
        return np.array(first.shape[int(arguments[1].item()) - 1], float, ndmin=2)
    if name == "inv" and alone:
        return _solved(first, np.eye(len(first)), budget)
    if name == "diag" and alone and first.size:
        budget.spend(max(first.shape), max(first.shape))
        return np.diag(first.ravel()) if 1 in first.shape else np.diag(first)[:, None]
    if name == "blkdiag" and all(each.size for each in arguments):
        from scipy.linalg import block_diag

        budget.spend(*np.sum([each.shape for each in arguments], axis=0))
        return np.asarray(block_diag(*arguments))
    if name in _FILLED and [each.size for each in arguments] in ([1], [2], [1, 1]):
        sizes = [float(size) for each in arguments for size in each.flat]
        if all(size >= 0 and size.is_integer() for size in sizes):
            budget.spend(sizes[0], sizes[-1])
            return _FILLED[name](int(sizes[0]), int(sizes[-1]))
    raise NotPlain(f"uses {name}(…) in a way that is not worked out")


def combined(left: Array, sign: str, right: Array, budget: Budget) -> Array:
    if sign == "\\":
        return (
            combined(right, "/", left, budget) if left.size == 1 else _solved(left, right, budget)
        )
    if sign == "/" and right.size != 1:
        return _solved(right.T, left.T, budget).T
    if sign == "^" and left.size * right.size != 1:
        return _power(left, right, budget)
    is_product = sign == "*" and left.size != 1 and right.size != 1
    rows, columns = np.maximum(left.shape, right.shape).tolist()
    budget.spend(rows, columns, 1 + is_product * left.shape[1] / 1000)
    try:
        return np.asarray(left @ right if is_product else _OPERATIONS[sign[-1]](left, right))
    except ValueError:
        raise NotPlain(f"has sizes that do not fit round {sign}") from None


def joined(rows: Sequence[Sequence[Array]], budget: Budget) -> Array:
    """The value of square brackets."""
    entries = [each for row in rows for each in row]
    if any(each.shape != (0, 0) and not each.size for each in entries):
        raise NotPlain("joins an empty matrix, which is not worked out")
    blocks = [kept for row in rows if (kept := [each for each in row if each.size])]
    for row in blocks:
        budget.spend(len(row[0]), sum(each.shape[1] for each in row))
    budget.spend(sum(len(row[0]) for row in blocks), 0)
    try:
        return np.vstack([np.hstack(row) for row in blocks]) if blocks else np.zeros((0, 0))
    except ValueError:
        raise NotPlain("has rows of different lengths") from None


def counted(parts: Sequence[Array], budget: Budget) -> Array:
    """first:last or first:step:last. Fractions are left out, since rounding decides their end."""
    if len(parts) > 3 or not all(e.size == 1 and float(e.item()).is_integer() for e in parts):
        raise NotPlain("has a range that is not of whole numbers")
    first, *steps, last = (float(each.item()) for each in parts)
    step = steps[0] if steps else 1
    count = max((last - first) // step + 1, 0) if step else 0
    budget.spend(1, count)
    return first + step * np.arange(count)[None]


def picked(matrix: Array, subscripts: Sequence[Array | None], budget: Budget) -> Array:
    """matrix(subscripts), where None is a lone colon."""
    if len(subscripts) == 2:
        rows, columns = map(_places, subscripts, matrix.shape)
        budget.spend(len(rows), len(columns))
        return matrix[np.ix_(rows, columns)]
    (index,) = subscripts
    budget.spend(*(matrix if index is None else index).shape)
    entries = matrix.ravel("F")[_places(index, matrix.size)]
    if index is None:
        return entries[:, None]
    if 1 in index.shape and 1 in matrix.shape and matrix.size > 1:  # a vector keeps its direction
        return entries[None] if len(matrix) == 1 else entries[:, None]
    return entries.reshape(index.shape, order="F")


def put(matrix: Array, subscripts: Sequence[Array | None], value: Array, budget: Budget) -> None:
    """matrix(subscripts) = value, within its present size."""
    if len(subscripts) == 2:
        places = np.ix_(*map(_places, subscripts, matrix.shape))
        shape = tuple(each.size for each in places)
        fits = [k for k in shape if k != 1] == [k for k in value.shape if k != 1]
    else:
        places = np.unravel_index(_places(subscripts[0], matrix.size), matrix.shape, order="F")
        shape = places[0].shape
        fits = shape == (value.size,)
    if not value.size or not (fits or value.size == 1):
        raise NotPlain("is given a part of another size")
    budget.spend(1, 1, float(np.prod(shape)))
    matrix[places] = value.item() if value.size == 1 else value.reshape(shape, order="F").copy()


def _places(index: Array | None, size: int) -> Counts:
    if index is None:
        return np.arange(size)
    if not (index.size and ((index >= 1) & (index <= size) & (index % 1 == 0)).all()):
        raise NotPlain("has a subscript outside the matrix")
    return index.ravel("F").astype(np.int64) - 1


def _solved(square: Array, right: Array, budget: Budget) -> Array:
    size = len(square)
    if square.shape != (size, size) or len(right) != size or not size:
        raise NotPlain("divides by a matrix that is not square, or does not fit")
    budget.spend(size, max(size, right.shape[1]), 1 + size / 300)
    if not np.isfinite(square).all() or not np.linalg.cond(square, 1) < _SINGULAR:
        raise NotPlain("inverts a singular matrix")
    return np.asarray(np.linalg.solve(square, right), float)


def _power(matrix: Array, power: Array, budget: Budget) -> Array:
    size = len(matrix)
    if matrix.shape != (size, size) or power.size != 1 or not float(power.item()).is_integer():
        raise NotPlain("uses ^ on a matrix in a way that is not worked out")
    times = int(power.item())
    budget.spend(size, size, (1 + times.bit_length()) * (1 + size / 500))
    base = matrix if times >= 0 else _solved(matrix, np.eye(size), budget)
    return np.linalg.matrix_power(base, abs(times))
