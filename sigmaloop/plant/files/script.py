"""A MATLAB script's plain assignments. It is parsed and never run.

A variable that the script sets in any other way is marked, so that no stale value is taken for it.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sigmaloop.base.matlab_formulas import Budget, NotPlain, evaluate
from sigmaloop.base.text import plain_symbols
from sigmaloop.plant.files.objects import Saved, add_value
from sigmaloop.plant.files.workspace import Unusable, Workspace
from sigmaloop.spec.component import Table

_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?(^[ \t]*[%#]\}[ \t]*$|\Z)", re.M | re.S)
_PIECE = re.compile(
    r"""(?P<blank>\.\.\..*\n?|[%#].*)|(?P<text>"[^"\n]*"|(?<![\w)\]}'.])'[^'\n]*')"""
    r"""|(?P<opens>[(\[{])|(?P<closes>[)\]}])|(?P<ends>[;,\n])|[^.%#"'()\[\]{};,\n]+|."""
)
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_ASSIGNMENT = re.compile(rf"({_NAME})\s*=(?!=)(.*)", re.S)
_CHANGE = re.compile(
    rf"({_NAME})(?:(?:\s*[({{.][^=]*|\s*[-+*/^])=(?!=)|\s*(?:\+\+|--)$)"
    rf"|(?:\+\+|--|\[(?=[^\]=]*\]\s*=(?!=)))([^\]=]*)"
)
_MODEL = re.compile(r"\s*(ss|tf)\s*\((.*)\)\s*", re.S)
_FIELDS = {"ss": ("a", "b", "c", "d"), "tf": ("num", "den")}
_OPENS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect")
_CLOSES = re.compile(r"end(if|for|while|switch|_\w+)?|until")
_SETS_ANYTHING = ("load", "run", "source", "eval", "evalc", "evalin", "assignin", "uiopen")
_HARMLESS = (
    "clc", "clf", "figure", "grid", "hold", "close", "format", "tic", "toc", "pause", "else",
    "otherwise", "catch", "break", "continue", "endfunction", "who", "whos", "legend", "drawnow",
)  # fmt: skip


def parse_script(text: str, path: Path) -> Workspace:
    statements = list(_split(_BLOCK_COMMENT.sub("", plain_symbols(text))))
    script, workspace = _Script(), Workspace(f"'{path.name}'")
    for index, (line, statement) in enumerate(statements):
        if not script.take(statement, line, first=index == 0):
            break
    repeats = script.take_repeated_models()
    for name, value in script.values.items():
        add_value(workspace, name, value)
    _say_what_the_calls_state(workspace, script, repeats, " ".join(each for _, each in statements))
    return workspace


def _say_what_the_calls_state(
    workspace: Workspace, script: "_Script", repeats: list[Saved], code: str
) -> None:
    times = {model.properties["ts"].item() for model in repeats}
    if times == {0} and "continuous" not in script.values:
        workspace.variables["continuous"] = True
    elif len(times) == 1:
        workspace.variables["sample_time"] = times.pop()
    elif found := re.search(r"\b(c2d|d2c|c2dm|expm)\s*\(", code):
        workspace.doubts.append(f"it also calls {found[1]}")
    if re.search(r"""["']\w*delay["']|\bexp\s*\([^)]*\bs\b|\bpade\s*\(""", code, re.I):
        workspace.warn("", f"{workspace.origin} sets a delay that is not read; give input_delay.")


def _split(text: str) -> Iterator[tuple[int, str]]:
    """The statements without their comments, each with the line on which it begins."""
    pieces: list[str] = []
    depth, line, began = 0, 1, 1
    for piece in _PIECE.finditer(text + "\n"):
        kind = piece.lastgroup
        depth = max(depth + (kind == "opens") - (kind == "closes"), 0)
        line += piece[0].count("\n")
        if kind == "ends" and not depth:
            if statement := "".join(pieces).strip():
                yield began, statement
            pieces, began = [], line
        else:
            pieces.append(" " if kind == "blank" else piece[0])
    if statement := "".join(pieces).strip():  # a bracket was never closed
        yield began, statement


class _Script:
    def __init__(self) -> None:
        self.values: Table = {}
        self._depth, self._budget = 0, Budget()

    def take_repeated_models(self) -> list[Saved]:
        """Remove the objects that only repeat A, B, C and D. Their other properties go to those."""
        repeats = {name: each for name, each in self.values.items() if self._repeats(each)}
        for name, model in repeats.items():
            del self.values[name]
            for key in model.properties.keys() - {*_FIELDS["ss"], "ts"}:
                self.values[key] = model.properties[key]
        return list(repeats.values())

    def _repeats(self, model: object) -> bool:
        if not (isinstance(model, Saved) and model.classname == "ss"):
            return False

        def agrees(key: str) -> bool:
            own, loose = model.properties[key], self.values.get(key.upper(), self.values.get(key))
            if key == "d" and not np.any(own):  # a zero D need have no size, nor be named
                return loose is None or (isinstance(loose, np.ndarray) and not loose.any())
            return isinstance(loose, np.ndarray) and np.array_equal(own, loose)

        return all(map(agrees, _FIELDS["ss"]))

    def take(self, statement: str, line: int, *, first: bool) -> bool:
        """False if nothing after this statement can run."""
        word = re.split(r"\W", statement, maxsplit=1)[0]
        assigned = _ASSIGNMENT.fullmatch(statement)
        if word in ("function", "return") and not self._depth:
            return first and word == "function"
        if word == "return":
            self._depth = 10**6  # what follows may or may not run
        elif word in _OPENS or word in ("else", "elseif", "case", "otherwise", "catch"):
            self._depth += word in _OPENS
            for name in re.findall(rf"({_NAME})\s*(?:\([^()]*\)\s*)?=(?!=)", statement):
                self._spoil(name, f"is set by a condition or a loop in line {line}")
        elif _CLOSES.fullmatch(word):
            self._depth = max(self._depth - 1, 0)
        elif assigned and not self._depth:
            self._assign(assigned[1], assigned[2], line)
        elif assigned:
            self._spoil(assigned[1], f"is set under a condition or in a loop, in line {line}")
        elif changed := _CHANGE.match(statement):
            for name in re.findall(_NAME, changed[1] or changed[2] or ""):
                self._spoil(name, f"is changed in line {line}")
        else:
            self._command(word, statement, line)
        return True

    def _assign(self, name: str, formula: str, line: int) -> None:
        owner, _, field = name.rpartition(".")
        try:
            value = self._value(formula)
        except NotPlain as reason:
            self._spoil(name, f"{reason} (line {line})")
            return
        if isinstance(model := self.values.get(owner), Saved):
            model.properties[field.lower()] = value
        else:
            self._forget(name)
            self.values[name] = value

    def _value(self, formula: str) -> object:
        if not (call := _MODEL.fullmatch(formula)):
            return evaluate(formula, self.values, self._budget)
        texts, fields = [each for _, each in _split(call[2])], _FIELDS[call[1]]
        arguments = [evaluate(each, self.values, self._budget) for each in texts]
        Ts, *more = arguments[len(fields) :] or [np.zeros((1, 1))]
        if len(arguments) < len(fields) or more or Ts.size != 1:
            raise NotPlain(f"calls {call[1]} in a way that is not worked out")
        return Saved(call[1], dict(zip(fields, arguments, strict=False)) | {"ts": Ts})

    def _command(self, word: str, statement: str, line: int) -> None:
        names = re.findall(r"[\w*-]+", statement)[1:]
        is_clear = word in ("clear", "clearvars")
        is_script = statement == word and word not in (*_HARMLESS, *self.values)
        if is_clear and names not in ([], ["all"]) and all(map(str.isidentifier, names)):
            for name in names:
                self._spoil(name, f"is cleared in line {line}")
        elif is_clear and not self._depth and names in ([], ["all"]):
            self.values.clear()
        elif is_clear or is_script or word in _SETS_ANYTHING:
            for name in list(self.values):
                self._spoil(name, f"may be changed by {word} in line {line}")
        elif word == "set" and names:
            self._spoil(names[0], f"is changed in line {line}")

    def _spoil(self, name: str, reason: str) -> None:
        cure = "run the script, and save its workspace with save -v7"
        problem = Unusable(f"{reason}, and scripts are never run; {cure}")
        self.values |= {each: problem for each in self.values if each.startswith(f"{name}.")}
        self.values[name] = problem

    def _forget(self, name: str) -> None:
        for each in [each for each in self.values if each.startswith(f"{name}.")]:
            del self.values[each]
