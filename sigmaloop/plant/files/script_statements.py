"""Following a MATLAB script, statement by statement. It is never run.

There is one rule. A statement that is not understood makes unknown whatever it might change. No
condition is worked out, so that holds for every statement in a branch or a loop.
"""

import re

import numpy as np

from sigmaloop.base.matlab import values
from sigmaloop.base.matlab.effects import changed_by, is_assignment, sets_anything
from sigmaloop.base.matlab.formulas import Formula, Scope, matrix
from sigmaloop.base.matlab.rational import Rational
from sigmaloop.base.matlab.tokens import CLOSERS, OPENERS, Statement, Token, Unreadable
from sigmaloop.base.matlab.values import Budget, NotPlain
from sigmaloop.plant.files.objects import Saved
from sigmaloop.plant.files.script_variables import Finding, Variables
from sigmaloop.plant.files.workspace import Unusable

# Any other name that stands alone may be a script, which can set anything.
_HARMLESS = {
    "clc", "clf", "cla", "figure", "grid", "hold", "close", "format", "tic", "toc", "pause", "who",
    "whos", "legend", "drawnow", "shg", "pwd", "echo", "diary", "warning", "home", "beep", "sgrid",
    "zgrid", "box", "colorbar",
}  # fmt: skip
_LOOPS = ("for", "parfor", "while", "do")
_FINDINGS = {"eig", "svd", "lqr", "dlqr", "lqe", "dlqe", "care", "dare", "ss2tf", "ss2zp", "pole"}
_PROPERTIES = {"a", "b", "c", "d", "e", "num", "den", "ts", "inputdelay", "outputdelay", "iodelay"}
_LABEL = re.compile(r"\w*name|(input|output|state)unit|notes|userdata|u|y")


class Script:
    """`functions` are those that the file defines, which hide any built-in of the same name."""

    def __init__(self, functions: set[str], *, reach_out: bool) -> None:
        self.variables = Variables()
        self.loads: str | None = None  # what may have set variables of which nothing is known
        self._functions, self._reach_out = functions, reach_out
        self._scope = Scope(self._find, Budget())
        self._blocks: list[Token] = []
        self._in_functions = 0  # blocks that are open, and whose statements do not run here
        self._main: Token | None = None  # the function that the file begins with
        self._nested: set[str] = set()  # what other functions set, which may be the main one's
        self._global: set[str] = set()
        self._maybe_returned = self._returned = False
        self._own: set[str] = set()  # matrices that share their numbers with no other variable

    def follow(self, statements: list[Statement]) -> None:
        for index, statement in enumerate(statements):
            if statement[0].kind == "keyword":
                self._keyword(statement, first=not index)
            elif self._in_functions:
                self._nested.update(changed_by(statement))
            elif not self._returned:
                self._take(statement)
        for block in self._blocks:
            if block.text != "function":  # in a file of functions, none need have an end
                raise Unreadable(f"the {block.text} in line {block.line} has no end")

    def _find(self, name: str) -> object:
        found = self.variables.find(name)
        return Unusable("") if found is None and name in self._functions else found

    @property
    def _is_certain(self) -> bool:
        """Whether the present statement runs, and just once."""
        return not self._maybe_returned and len(self._blocks) == bool(self._main)

    def _keyword(self, statement: Statement, *, first: bool) -> None:
        word, head = statement[0], statement[1:]
        if word.text == "function" and first:
            self._main = word
            for each in head:  # its arguments are whatever the caller gives
                if each.kind == "name" and each.text not in {*changed_by(head), *self._functions}:
                    self.variables.spoil(each.text, f"is an argument in line {word.line}")
        elif word.text == "function":
            self._in_functions += 1
        elif not (self._in_functions or self._returned):
            loops = (each for each in self._blocks if each.text in _LOOPS)
            leaves = word.text == "return" or (word.text == "break" and not any(loops))
            self._returned = leaves and self._is_certain
            self._maybe_returned |= leaves
            self._spoil_what_it_may(head, f"is set by a condition or a loop in line {word.line}")
            if head and word.text == "catch":
                self.variables.spoil(head[0].text, f"is the error in line {word.line}")
            elif head[1:] and head[-1].kind == "name" and head[-2].ends_a_value:
                self._stands_alone(head[-1])  # as in: if (ready) parameters, end
        if word.text in OPENERS:
            self._blocks.append(word)
        elif word.text in CLOSERS:
            self._close(word)

    def _close(self, word: Token) -> None:
        if not self._blocks:
            raise Unreadable(f"the {word.text} in line {word.line} closes nothing")
        if (block := self._blocks.pop()) is self._main:
            self._returned = True
            for name in self._nested:
                self.variables.spoil(name, "may be changed by a nested function")
        elif block.text == "function":
            self._in_functions -= 1

    def _take(self, statement: Statement) -> None:
        first, line = statement[0], statement[0].line
        if not self._is_certain:
            reason = f"is set under a condition or in a loop, in line {line}"
        else:
            try:
                if self._understood(statement):
                    return
                reason = f"is changed in line {line}"
            except NotPlain as problem:
                reason = f"{problem} (line {line})"
        if first.text == "global":
            self._global.update(changed_by(statement))
        self._spoil_what_it_may(statement, reason)
        if first.kind == "name" and [each.text for each in statement[1:]] in ([], ["(", ")"]):
            self._stands_alone(first)

    def _understood(self, statement: Statement) -> bool:
        first, words = statement[0], [each.text for each in statement[1:]]
        if first.kind == "name" and first.text not in self.variables and "=" not in words:
            self._returned = first.text in ("error", "exit", "quit")
            if first.text in ("clear", "clearvars"):
                return self._clear(words)
        signs = [at for at, token in enumerate(statement) if is_assignment(token)]
        if len(signs) != 1 or statement[signs[0]].text != "=" or not signs[0]:
            return False
        target, formula = statement[: signs[0]], statement[signs[0] + 1 :]
        changed = list(changed_by(statement))
        if {name.partition(".")[0] for name in changed} & self._global:
            raise NotPlain("is global, so any function may change it")
        if self._may_set_anything(statement) or changed != [*changed_by(statement[: signs[0] + 1])]:
            return False
        if formula and formula[0].text in _FINDINGS and self._find(formula[0].text) is None:
            return self._note_findings(changed, formula[0])
        if first.kind != "name":
            return False
        if len(target) > 1:
            self._set_a_part(first.text, target[1:], formula)
        else:
            self._set(first.text, formula)
        return True

    def _clear(self, words: list[str]) -> bool:
        if not all(map(str.isidentifier, words)) or {"global", "functions", "classes"} & {*words}:
            return False
        everything = words in ([], ["all"], ["variables"])
        for name in list(self.variables.values) if everything else words:
            self.variables.values.pop(name, None)
        return True

    def _note_findings(self, names: list[str], function: Token) -> bool:
        """[V, D] = eig(A) sets no feedthrough, unless it has overwritten one."""
        earlier = [self.variables.find(name) for name in names]
        if not all(each is None or isinstance(each, Finding) or _is_zero(each) for each in earlier):
            return False
        for name in names:
            self.variables.set(
                name, Finding(f"a result of {function.text} in line {function.line}")
            )
        return True

    def _set(self, name: str, formula: Statement) -> None:
        owner, _, field = name.rpartition(".")
        model, key = self.variables.find(owner) if owner else None, field.lower()
        self._own.clear()
        if not isinstance(model, Saved | Rational):
            if name.count(".") > 1 and isinstance(self.variables.find(name.split(".")[0]), Saved):
                raise NotPlain("has a property changed")
            self.variables.set(name, self._value(formula))
        elif key in _PROPERTIES:
            saved, value = as_saved(model), matrix(self._value(formula))
            self.variables.set(owner, saved._replace(properties=saved.properties | {key: value}))
        elif not _LABEL.fullmatch(key):
            raise NotPlain(f"has its {field} changed")

    def _set_a_part(self, name: str, subscripts: Statement, formula: Statement) -> None:
        whole = self.variables.find(name)
        if not isinstance(whole, np.ndarray):
            raise NotPlain("is changed in part, with no plain value before")
        value, places = (
            matrix(self._value(formula)),
            Formula(subscripts, self._scope).subscripts(whole),
        )
        if name not in self._own:
            self._scope.budget.spend(*whole.shape)
            self.variables.set(name, whole := whole.copy())
            self._own.add(name)
        values.put(whole, places, value, self._scope.budget)

    def _value(self, formula: Statement) -> object:
        words = [each.text for each in formula[:2]]
        if words in (["true"], ["false"]) and words[0] not in self.variables:
            return np.bool_(words[0] == "true")  # as a subscript it would not count as 1
        if words != ["ss", "("] or self._find("ss") is not None:
            return Formula(formula, self._scope).value()
        arguments = [*map(matrix, Formula(formula[1:], self._scope).arguments())]
        Ts, *more = arguments[4:] or [np.zeros((1, 1))]
        if len(arguments) < 4 or more or Ts.size != 1:
            raise NotPlain("calls ss in a way that is not worked out")
        return Saved("ss", dict(zip("abcd", arguments, strict=False)) | {"ts": Ts})

    def _may_set_anything(self, statement: Statement) -> str | None:
        own = (each.text for each in statement if self._reach_out and each.text in self._functions)
        return sets_anything(statement, self.variables) or next(own, None)

    def _spoil_what_it_may(self, statement: Statement, reason: str) -> None:
        if function := self._may_set_anything(statement):
            self._spoil_all(function, statement[0].line)
        for name in changed_by(statement):
            self.variables.spoil(name, reason)
        self.variables.values.pop("ans", None)

    def _stands_alone(self, name: Token) -> None:
        root = name.text.partition(".")[0]
        if not (root in self.variables or root in _HARMLESS or root in self._functions):
            self._spoil_all(name.text, name.line)

    def _spoil_all(self, culprit: str, line: int) -> None:
        self.variables.spoil_all(f"may be changed by {culprit} in line {line}")
        if not culprit.startswith("clear"):
            self.loads = f"{culprit} in line {line}"


def as_saved(model: Saved | Rational) -> Saved:
    if isinstance(model, Saved):
        return model
    Ts = np.array([[model.sample_time]])
    return Saved("tf", {"num": model.num[None], "den": model.den[None], "ts": Ts})


def _is_zero(value: object) -> bool:
    return isinstance(value, np.ndarray) and not value.any()
