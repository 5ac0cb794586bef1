"""The models that a MATLAB script leaves behind, and what its calls say of their time base."""

import re
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.matlab.effects import is_assignment
from sigmaloop.base.matlab.rational import Rational
from sigmaloop.base.matlab.tokens import Statement, Unreadable, statements
from sigmaloop.base.text import plain_symbols
from sigmaloop.plant.files.objects import Saved, add_value
from sigmaloop.plant.files.script_statements import Script, as_saved
from sigmaloop.plant.files.script_variables import Finding
from sigmaloop.plant.files.workspace import Unusable, Workspace
from sigmaloop.spec.component import Table

_MATRICES = ("a", "b", "c", "d")


def parse_script(text: str, path: Path, key: str) -> Workspace:
    try:
        code = list(statements(plain_symbols(text)))
        names = {token.text for token in chain.from_iterable(code) if token.kind == "name"}
        script = Script(_functions_in(code), reach_out=bool({"assignin", "evalin"} & names))
        script.follow(code)
    except Unreadable as problem:
        cure = "mend it, or run it and save its workspace with save -v7"
        raise InputError(key, f"'{path}' cannot be read: {problem}; {cure}.") from None
    workspace, values = Workspace(f"'{path.name}'"), _with_models(script.variables.values)
    repeats = _take_repeated_models(values)
    for name, value in values.items():
        if isinstance(value, Finding):
            workspace.others[name] = value.problem
        else:
            add_value(workspace, name, value)
    _say_the_time_base(workspace, values, repeats, names)
    _warn(workspace, script, code)
    return workspace


def _functions_in(code: list[Statement]) -> set[str]:
    heads = (each[1:] for each in code if each[0][:2] == ("keyword", "function") and each[1:])
    return {
        next((b.text for a, b in pairwise(head) if is_assignment(a)), head[0].text)
        for head in heads
    }


def _with_models(values: Table) -> Table:
    def of(value: object) -> object:
        if isinstance(value, dict):
            return _with_models(value)
        return as_saved(value) if isinstance(value, Rational) else value

    return {name: of(each) for name, each in values.items() if not getattr(each, "is_variable", 0)}


def _take_repeated_models(values: Table) -> list[Saved]:
    """Remove the objects that only repeat A, B, C and D. Their other properties go to those."""

    def agrees(model: Saved, key: str) -> bool:
        own, loose = model.properties[key], values.get(key.upper(), values.get(key))
        if key == "d" and not np.any(own):  # a zero D need have no size, nor be named
            absent = loose is None or isinstance(loose, Finding)
            return absent or (isinstance(loose, np.ndarray) and not loose.any())
        return isinstance(loose, np.ndarray) and (own is loose or np.array_equal(own, loose))

    repeats = {
        name: model
        for name, model in values.items()
        if isinstance(model, Saved) and model.classname == "ss"
        if all(agrees(model, key) for key in _MATRICES)
    }
    for name, model in repeats.items():
        del values[name]
        for key in model.properties.keys() - {*_MATRICES, "ts"}:
            values[key] = model.properties[key]
    return list(repeats.values())


def _say_the_time_base(
    workspace: Workspace, values: Table, repeats: list[Saved], names: set[str]
) -> None:
    times = {
        float(model.properties["ts"].flat[0]) for model in repeats if model.properties["ts"].size
    }
    if times == {0} and "continuous" not in values:
        workspace.variables["continuous"] = True
    elif len(times) == 1:
        workspace.variables["sample_time"] = times.pop()
    elif called := sorted(names & {"c2d", "d2c", "c2dm", "expm"}):
        workspace.doubts.append(f"it also calls {called[0]}")
    if not any(times):  # a call that samples with it would have settled that
        workspace.settling_times.update({"ts", "t_s"} & values.keys())


def _warn(workspace: Workspace, script: Script, code: list[Statement]) -> None:
    def sets_a_delay(statement: Statement) -> bool:
        words = {each.text for each in statement}
        named = any(re.fullmatch(r"""["']\w*delay["']""", word, re.I) for word in words)
        return named or "pade" in words or {"exp", "s"} <= words

    origin, values = workspace.origin, script.variables.values
    if any(map(sets_a_delay, code)):
        workspace.warn("", f"{origin} sets a delay that is not read; give input_delay.")
    if script.loads and not {"D", "d"} & values.keys():
        workspace.warn("", f"{script.loads} of {origin} may set D or a delay, which is not read.")
    if type(E := values.get("E")) is Unusable:
        workspace.warn("", f"E in {origin} {E.problem}. It is not used as a mass matrix.")
