"""MATLAB's arithmetic on real matrices. It is parsed here, so a formula can do nothing else."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.limits import MAX_SIGNALS, MAX_STATES

_LARGEST = MAX_STATES + MAX_SIGNALS  # rows or columns
_MOST_WORK = 2e7  # entries made, by all the formulas that share a `Budget`
_TOKEN = re.compile(
    r"(?P<space>[ \t]*)"
    r"(?:(?P<number>(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?)(?!\w)"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)|(?P<sign>\.[*/^']|[-+*/^'()\[\],;\n]))",
    re.ASCII,
)
_BY_ENTRY: dict[str, Callable[[Array], Array]] = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs, "sin": np.sin, "cos": np.cos,
    "tan": np.tan,
}  # fmt: skip
_FILLED: dict[str, Callable[[int, int], Array]] = {
    "eye": np.eye,
    "zeros": lambda rows, columns: np.zeros((rows, columns)),
    "ones": lambda rows, columns: np.ones((rows, columns)),
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotPlain(Exception):
    """Its text goes on a sentence that begins with the formula, or with its variable."""


class Budget:
    """Short formulas can ask for any amount of work."""

    def __init__(self) -> None:
        self._left = _MOST_WORK

    def spend(self, rows: int, columns: int, times: float = 1) -> None:
        self._left -= rows * columns * times
        if max(rows, columns) > _LARGEST or self._left < 0:
            raise NotPlain("is over the limit of a model's size")


class _Token(NamedTuple):
    kind: str
    text: str
    spaced: bool  # there is a space before it, which in brackets can part two entries


def evaluate(
    text: str, variables: Mapping[str, object] | None = None, budget: Budget | None = None
) -> Array:
    """The value, always with two axes. A variable that is not an array cannot be used."""
    parser = _Parser(_tokens(text.strip().rstrip("; ")), variables or {}, budget or Budget())
    try:
        with np.errstate(all="ignore"):
            value = parser.sum(bracketed=False)
    except RecursionError:
        raise NotPlain("is nested too deeply") from None
    parser.expect("")
    if np.isnan(value).any():
        raise NotPlain("is not a real number")
    return value


def _tokens(text: str) -> list[_Token]:
    if doubled := re.search(r"(\+\+|--)\s*[A-Za-z]", text):  # in Octave it changes the variable
        raise NotPlain(f"is not plain arithmetic at {doubled[0]!r}")
    tokens, position = [], 0
    while position < len(text):
        if not (found := _TOKEN.match(text, position)) or not found.lastgroup:
            raise NotPlain(f"is not plain arithmetic at {text[position:][:12].strip()!r}")
        tokens.append(_Token(found.lastgroup, found[found.lastgroup], bool(found["space"])))
        position = found.end()
    return [*tokens, *[_Token("sign", "", False)] * 2]


class _Parser:
    """By recursive descent, with a method for each level of MATLAB's precedence."""

    def __init__(
        self, tokens: list[_Token], variables: Mapping[str, object], budget: Budget
    ) -> None:
        self._tokens, self._at, self._variables, self._budget = tokens, 0, variables, budget

    def expect(self, text: str) -> None:
        if not self._take(text):
            raise NotPlain(f"is not plain arithmetic at {self._next.text!r}")

    def sum(self, *, bracketed: bool) -> Array:
        value = self._product(bracketed)
        while self._next.text in ("+", "-"):
            if bracketed and self._next.spaced and not self._tokens[self._at + 1].spaced:
                break  # [a -b] has two entries, and [a - b] has one
            value = self._combined(value, self._take("+", "-"), self._product(bracketed))
        return value

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *signs: str) -> str:
        """The next token if it is one of these, and else nothing. The end is taken as "end"."""
        if self._next.text not in signs:
            return ""
        self._at += 1
        return self._tokens[self._at - 1].text or "end"

    def _product(self, bracketed: bool) -> Array:
        value = self._signed(lambda: self._power(bracketed))
        while sign := self._take("*", "/", ".*", "./"):
            value = self._combined(value, sign, self._signed(lambda: self._power(bracketed)))
        return value

    def _signed(self, operand: Callable[[], Array]) -> Array:
        if sign := self._take("+", "-"):
            value = self._signed(operand)
            self._budget.spend(*value.shape)
            return -value if sign == "-" else value
        return operand()

    def _power(self, bracketed: bool) -> Array:
        value = self._operand(bracketed)
        while True:
            if not (bracketed and self._next.spaced) and self._take("'", ".'"):
                value = value.T
            elif sign := self._take("^", ".^"):
                value = self._combined(value, sign, self._signed(lambda: self._operand(bracketed)))
            else:
                return value

    def _operand(self, bracketed: bool) -> Array:
        kind, text, _ = self._next
        if self._take("["):
            return self._matrix()
        if kind == "sign":
            self.expect("(")
            value = self.sum(bracketed=False)
            self.expect(")")
            return value
        self._at += 1
        if kind == "number":
            return np.array([[float(re.sub("[dD]", "e", text))]])
        if self._next.text == "(" and not (bracketed and self._next.spaced):
            return self._call(text)
        known = self._variables.get(text, np.array([[np.pi]]) if text == "pi" else None)
        if not isinstance(known, np.ndarray):
            raise NotPlain(f"needs {text}, which has no plain value")
        return known

    def _matrix(self) -> Array:
        rows: list[list[Array]] = [[]]
        while not self._take("]"):
            if self._take(";", "\n"):
                rows.append([])
                continue
            if rows[-1] and not (self._take(",") or self._next.spaced):
                self.expect("]")
            if self._next.text not in ("]", ";", "\n"):
                rows[-1].append(self.sum(bracketed=True))
        blocks = [kept for row in rows if (kept := [each for each in row if each.size])]
        for row in blocks:
            self._budget.spend(len(row[0]), sum(each.shape[1] for each in row))
        self._budget.spend(sum(len(row[0]) for row in blocks), 0)
        try:
            return np.vstack([np.hstack(row) for row in blocks]) if blocks else np.zeros((0, 0))
        except ValueError:
            raise NotPlain("has rows of different lengths") from None

    def _call(self, name: str) -> Array:
        if name in self._variables or name not in (*_BY_ENTRY, *_FILLED, "diag", "blkdiag"):
            raise NotPlain(f"uses {name}(…), which is not worked out")
        self.expect("(")
        arguments = [self.sum(bracketed=False)]
        while self._take(","):
            arguments.append(self.sum(bracketed=False))
        self.expect(")")
        first, alone = arguments[0], len(arguments) == 1
        if name in _BY_ENTRY and alone:
            self._budget.spend(*first.shape)
            return _BY_ENTRY[name](first)
        if name == "diag" and alone:
            self._budget.spend(max(first.shape), max(first.shape))
            return np.diag(first.ravel()) if 1 in first.shape else np.diag(first)[:, None]
        if name == "blkdiag":
            from scipy.linalg import block_diag

            self._budget.spend(*np.sum([each.shape for each in arguments], axis=0))
            return np.asarray(block_diag(*arguments))
        sizes = [size for each in arguments for size in each.flat[:3]]
        if name not in _FILLED or len(sizes) not in (1, 2) or not all(map(_is_count, sizes)):
            raise NotPlain(f"uses {name}(…) in a way that is not worked out")
        self._budget.spend(int(sizes[0]), int(sizes[-1]))
        return _FILLED[name](int(sizes[0]), int(sizes[-1]))

    def _combined(self, left: Array, sign: str, right: Array) -> Array:
        if {"/": right.size, "^": left.size * right.size}.get(sign, 1) != 1:
            raise NotPlain(f"uses {sign} on a matrix, which is not worked out")
        is_product = sign == "*" and left.size != 1 and right.size != 1
        rows, columns = np.maximum(left.shape, right.shape).tolist()
        self._budget.spend(rows, columns, 1 + is_product * left.shape[1] / 1000)
        try:
            return np.asarray(left @ right if is_product else _OPERATIONS[sign[-1]](left, right))
        except ValueError:
            raise NotPlain(f"has sizes that do not fit round {sign}") from None


def _is_count(number: float) -> bool:
    return number >= 0 and float(number).is_integer()
