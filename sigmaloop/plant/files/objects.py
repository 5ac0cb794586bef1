"""MATLAB's and Octave's values, entered in a workspace. Model objects become their matrices."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.plant.files.workspace import Unusable, Workspace, join
from sigmaloop.plant.transfer import from_polynomials, from_roots
from sigmaloop.spec.component import Table

# Deeper or longer collections are logs and settings, and object references may form cycles.
_MAX_DEPTH = 6
_MAX_ELEMENTS = 200
_READ = ("ss", "tf", "zpk", "idss", "idgrey", "idtf")
_NOT_READ = (
    "idpoly", "idproc", "idnlgrey", "idnlarx", "idnlhw", "uss", "genss", "sparss", "mechss", "frd",
    "idfrd",
)  # fmt: skip
MODELS = (*_READ, *_NOT_READ)
# Since R2006a the numbers are in Data_. Before that, and in Octave, Ts is in the parent class.
_HOLDERS = ("data", "structure", "dynamicsys", "lti", "idmodel", "delay")
_DELAYS = {
    "InputDelay": ("input", "inputdelay"),
    "OutputDelay": ("output", "outputdelay"),
    "ioDelay": ("io", "iodelay", "iodelaymatrix"),
}


class Saved(NamedTuple):
    """An object as mat-io gives it, for the readers of text."""

    classname: str
    properties: Table


def add_value(workspace: Workspace, name: str, value: Any, depth: int = 0) -> None:
    """Enter `value`, or the variables inside it, under MATLAB's own way of naming them."""
    if depth > _MAX_DEPTH:
        return
    if (kind := getattr(value, "classname", None)) in MODELS:
        _add_model(workspace, name, kind, value)
    elif isinstance(value, Unusable):
        workspace.variables[name] = value
    elif isinstance(value, dict) or (_is_struct(value) and value.size == 1):
        for field, member in _members(value).items():
            add_value(workspace, join(name, field), member, depth + 1)
    elif isinstance(value, np.ndarray) and (_is_struct(value) or value.dtype.kind == "O"):
        elements = value.ravel(order="F")
        for index in range(value.size * (value.size <= _MAX_ELEMENTS)):
            if _is_struct(value):
                add_value(workspace, f"{name}({index + 1})", elements[index : index + 1], depth + 1)
            else:
                add_value(workspace, f"{name}{{{index + 1}}}", elements[index], depth + 1)
    elif hasattr(value, "dtype") and value.dtype.kind in "biufc":
        workspace.variables[name] = _numeric(value)
    elif kind:
        workspace.others[name] = f"an object of class {kind}"


def _add_model(workspace: Workspace, name: str, kind: str, model: Any) -> None:
    fields, found = _fields(model), None
    problem = f"is an object of class {kind}, whose numbers are not in the file in a known form"
    try:
        with suppress(KeyError, TypeError, IndexError, AttributeError):
            found = _numbers(fields) if kind in _READ else None
    except ValueError as error:
        problem = f"cannot be used: {error}" if isinstance(error, InputError) else problem
    if found is None:
        cure = f"in MATLAB run [A, B, C, D, Ts] = ssdata({name}), and save those"
        workspace.variables[join(name, "A")] = Unusable(f"{problem.rstrip('.')}; {cure}")
        return
    workspace.objects.add(name)
    workspace.variables.update({join(name, key): value for key, value in found.items()})
    subject = f"{name} in {workspace.origin}"
    if kind.startswith("id"):
        workspace.warn(name, f"the noise model of {subject} is not used; give G, Q, R and N.")
    if (unit := _text(fields.get("timeunit"))) not in ("", "seconds"):
        workspace.warn(name, f"{subject} counts time in {unit}, and so do dt and the delays.")
    if _members(fields.get("offsets")) or _members(fields.get("offset")):
        workspace.warn(name, f"the offsets of {subject} are not used; give operating_point.")


def _fields(model: Any) -> Table:
    fields = _named(model)
    for holder in _HOLDERS:
        fields |= _named(fields.get(holder))
    return fields


def _named(value: Any) -> Table:
    return {field.lower().rstrip("_"): member for field, member in _members(value).items()}


def _numbers(fields: Table) -> Table:
    Ts = _plain(fields["ts" if "ts" in fields else "tsam"])
    if np.any(fields.get("internal", 0)) or np.any(fields.get("internaldelay", 0)):
        raise InputError("", "it has internal delays, which absorbDelay or pade turn into states.")
    if "a" in fields:
        found = {key: _plain(fields[key.lower()]) for key in "ABCDE" if key.lower() in fields}
    elif "num" in fields:
        num, den = _grid(fields["num"]), _grid(fields["den"])
        found = from_polynomials(num, den, bool(np.any(Ts)))._asdict()
    elif "numerator" in fields:  # an idtf, whose discrete polynomials are in 1/z
        top, bottom = (np.ravel(_plain(fields[key])) for key in ("numerator", "denominator"))
        if discrete := bool(np.any(Ts)):
            length = max(len(top), len(bottom))
            top, bottom = (np.pad(each, (0, length - len(each))) for each in (top, bottom))
        found = from_polynomials([[top]], [[bottom]], discrete)._asdict()
    else:
        gains = np.atleast_2d(_plain(fields["k"]))
        found = from_roots(
            _grid(fields["z"]), _grid(fields["p"]), gains.tolist(), bool(np.any(Ts))
        )._asdict()
    for key, spellings in _DELAYS.items():
        for spelling in spellings:
            if np.any(fields.get(spelling, 0)):
                found[key] = _plain(fields[spelling])
    return found | {"Ts": Ts}


def _grid(cell: Any) -> list[list[object]]:
    """A vector for each output and input."""
    if cell.dtype.kind != "O":
        return [[_plain(cell)]]
    return [[_plain(entry) for entry in row] for row in np.atleast_2d(cell)]


def _plain(value: Any) -> Any:
    """The numbers of a matrix, of an estimated parameter, or of one of Octave's polynomials."""
    members = _named(value)
    value = members.get("value", members.get("poly", value))
    if value.dtype.kind not in "biufc":
        raise TypeError
    return _numeric(value)


def _numeric(value: Any) -> Any:
    """Logical arrays count as numbers in MATLAB, where C = eye(n) > 0 is a way to pick states."""
    return value.astype(np.uint8) if value.dtype.kind == "b" else value


def _text(value: Any) -> str:
    is_text = isinstance(value, np.ndarray) and value.dtype.kind == "U"
    return "".join(value.flat) if is_text else ""


def _is_struct(value: object) -> bool:
    return isinstance(value, np.ndarray) and bool(value.dtype.names)


def _members(value: Any) -> Table:
    """The fields of one struct or the properties of one object; nothing for anything else."""
    if isinstance(properties := getattr(value, "properties", value), Mapping):
        return dict(properties)
    if not isinstance(value, np.ndarray) or value.size != 1:
        return {}
    element = np.asarray(value).ravel()[0]
    if value.dtype.names:
        return {field: element[field] for field in value.dtype.names}
    return _members(element)
