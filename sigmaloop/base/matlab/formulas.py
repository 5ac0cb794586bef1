"""The value of one formula, by recursive descent: a method for each level of precedence."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.matlab import values
from sigmaloop.base.matlab.rational import Rational, combined_rationals, rational
from sigmaloop.base.matlab.tokens import Token, Unreadable, statements
from sigmaloop.base.matlab.values import Budget, NotPlain

Value = Array | Rational | str
Subscripts = list[Array | None]  # None is a lone colon
Parsed = TypeVar("Parsed")

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
_END = Token("sign", "", False, 0)
_NO_ENTRIES = re.compile(r"\.\.\..*\n|[%#].*")


class Scope(NamedTuple):
    """`find` gives a name's value, which need not be one that a formula can use; or None."""

    find: Callable[[str], object]
    budget: Budget


def evaluate(text: str) -> Array:
    """The value of a formula that needs no variable, always with two axes."""
    try:
        found = list(statements(f"({text.strip().rstrip('; ')}\n)"))
    except Unreadable:
        found = []
    if len(found) != 1:
        raise NotPlain("is not plain arithmetic")
    return matrix(Formula(found[0], Scope(lambda name: None, Budget())).value())


def matrix(value: object) -> Array:
    if not isinstance(value, np.ndarray):
        raise NotPlain("uses text or a model where a matrix is needed")
    return value


class Formula:
    def __init__(self, tokens: Sequence[Token], scope: Scope) -> None:
        self._tokens, self._at, self._scope = [*tokens, _END, _END], 0, scope
        self._budget = scope.budget
        self._ends: list[int] = []  # what `end` stands for, in each subscript that is open

    def value(self) -> Value:
        value = self._whole(lambda: self._range(bracketed=False))
        if isinstance(value, np.ndarray) and np.isnan(value).any():
            raise NotPlain("is not a real number")
        return value

    def arguments(self) -> list[Value]:
        """The tokens are those from "(" to ")"."""
        return self._whole(self._arguments)

    def subscripts(self, of: Array) -> Subscripts:
        """Likewise."""
        return self._whole(lambda: self._subscripts(of))

    def _whole(self, parse: Callable[[], Parsed]) -> Parsed:
        try:
            with np.errstate(all="ignore"):
                parsed = parse()
        except RecursionError:
            raise NotPlain("is nested too deeply") from None
        self._expect("")
        return parsed

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _is(self, *signs: str) -> bool:
        return self._next.kind == "sign" and self._next.text in signs

    def _take(self, *signs: str) -> str:
        """The next token if it is one of these signs, and else nothing."""
        if not self._is(*signs):
            return ""
        self._at += 1
        return self._tokens[self._at - 1].text or "the end"

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise NotPlain(f"is not plain arithmetic at {self._next.text[:12] or 'its end'!r}")

    def _range(self, *, bracketed: bool) -> Value:
        parts = [self._sum(bracketed)]
        while self._take(":"):
            parts.append(self._sum(bracketed))
        return values.counted([*map(matrix, parts)], self._budget) if parts[1:] else parts[0]

    def _sum(self, bracketed: bool) -> Value:
        value = self._product(bracketed)
        while self._is("+", "-"):
            if bracketed and self._next.spaced and not self._tokens[self._at + 1].spaced:
                break  # [a -b] has two entries, and [a - b] has one
            value = self._combined(value, self._take("+", "-"), self._product(bracketed))
        return value

    def _product(self, bracketed: bool) -> Value:
        value = self._signed(lambda: self._power(bracketed))
        while sign := self._take("*", "/", "\\", ".*", "./"):
            value = self._combined(value, sign, self._signed(lambda: self._power(bracketed)))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if sign := self._take("+", "-"):
            return self._combined(np.array([[float(f"{sign}1")]]), "*", self._signed(operand))
        return operand()

    def _power(self, bracketed: bool) -> Value:
        value = self._operand(bracketed)
        while True:
            if self._take("'", ".'"):
                value = matrix(value).T
            elif sign := self._take("^", ".^"):
                value = self._combined(value, sign, self._signed(lambda: self._operand(bracketed)))
            else:
                return value

    def _operand(self, bracketed: bool) -> Value:
        token = self._next
        if self._take("["):
            return self._matrix()
        if token.kind == "sign":
            self._expect("(")
            value = self._range(bracketed=False)
            self._expect(")")
            return value
        self._at += 1
        if token.kind == "text":
            return token.text[1:-1]
        if token.kind == "numbers":
            return self._literal(token)
        if token.kind == "number":
            try:
                return np.array([[float(re.sub("[dD]", "e", token.text))]])
            except ValueError:
                raise NotPlain(f"holds {token.text[:12]}, which is no real number") from None
        return self._named(token.text, self._is("(") and not (bracketed and self._next.spaced))

    def _named(self, name: str, has_arguments: bool) -> Value:
        known = self._scope.find(name)
        if known is None and has_arguments:
            if name == "tf":
                return rational([*self._arguments()])
            if name not in values.FUNCTIONS:
                raise NotPlain(f"uses {name}(…), which is not worked out")
            return values.called(name, [*map(matrix, self._arguments())], self._budget)
        if known is None and (name in _CONSTANTS or (name == "end" and self._ends)):
            return np.array([[_CONSTANTS.get(name) or self._ends[-1]]], float)
        if isinstance(known, np.ndarray) and has_arguments:
            return values.picked(known, self._subscripts(known), self._budget)
        if not isinstance(known, np.ndarray | Rational) or has_arguments:
            raise NotPlain(f"needs {name}, which has no plain value")
        return known

    def _arguments(self) -> list[Value]:
        self._expect("(")
        arguments = [self._range(bracketed=False)]
        while self._take(","):
            arguments.append(self._range(bracketed=False))
        self._expect(")")
        return arguments

    def _subscripts(self, of: Array) -> Subscripts:
        self._expect("(")
        subscripts: Subscripts = []
        for size in of.shape if self._has_a_comma() else (of.size,):
            if subscripts:
                self._expect(",")
            self._ends.append(size)
            subscripts.append(None if self._take(":") else matrix(self._range(bracketed=False)))
            self._ends.pop()
        self._expect(")")
        return subscripts

    def _has_a_comma(self) -> bool:
        """Before the bracket that is open now is closed."""
        depth = 0
        for at in range(self._at, len(self._tokens)):
            if (token := self._tokens[at]).kind == "sign":
                depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
                if depth < 0 or (token.text == "," and not depth):
                    return not depth
        return False

    def _matrix(self) -> Array:
        rows: list[list[Array]] = [[]]
        while not self._take("]"):
            if self._take(";", "\n"):
                rows.append([])
                continue
            if rows[-1] and not (self._take(",") or self._next.spaced):
                self._expect("]")
            if not self._is("]", ";", "\n"):
                rows[-1].append(matrix(self._range(bracketed=True)))
        return values.joined(rows, self._budget)

    def _literal(self, token: Token) -> Array:
        """Most are plain rows of numbers. The others, such as [1 - 2], are parsed in full."""
        body = _NO_ENTRIES.sub(" ", token.text[1:-1])
        if body.count(";") > values.LARGEST or body.count("\n") > 10 * values.LARGEST:
            raise NotPlain("is over the limit of a model's size")
        rows = []
        try:
            for line in re.split(r"[;\n]", body):
                if words := line.replace(",", " ").split(None, values.LARGEST):
                    self._budget.spend(1, len(words))
                    rows.append(np.array(words, float)[None])
        except ValueError:
            try:
                (tokens,) = statements(token.text, token.line, whole_literals=False)
            except Unreadable:
                raise NotPlain("is over the limit of a model's size") from None
            return matrix(Formula(tokens, self._scope).value())
        return values.joined([[each] for each in rows], self._budget)

    def _combined(self, left: Value, sign: str, right: Value) -> Value:
        if isinstance(left, Rational) or isinstance(right, Rational):
            return combined_rationals(left, sign, right)
        return values.combined(matrix(left), sign, matrix(right), self._budget)
