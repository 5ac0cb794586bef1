"""What a file states beside its matrices. Delays are used, and whatever is not used is named."""

import re

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.files.workspace import Unusable, Workspace, leaf, scope
from sigmaloop.plant.remarks import Remarks
from sigmaloop.spec.component import Table

_DELAY = re.compile(r"(in|input|out|output|io)[_ ]?delays?", re.I)
_SOME_DELAY = re.compile(r"delay|dead_? ?time|(^|\.)t_?d$", re.I)
_ABOUT_THE_MODEL = re.compile(
    r"(?-i:[GQRNKL])|x_?0|[qr]_?[nwv]|[bd]_?[wd]|\w*(offset|noise|covariance)\w*"
    r"|[xuy]_?(0|op|eq|ss|s|bar|trim)|operating_?point|time_?unit",
    re.I,
)


def delay_keys(
    workspace: Workspace, anchor: str, keys: Table, remarks: Remarks
) -> tuple[Table, list[str]]:
    """`input_delay` and `output_delay`, and the variables that they came from."""
    given = {
        found[1].lower()[:2]: name
        for name in workspace.beside(anchor)
        if (found := _DELAY.fullmatch(leaf(name))) and not _is_zero(workspace, name)
    }
    if {"input_delay", "output_delay"} & keys.keys():
        if given:
            listed = workspace.listing(given.values())
            remarks.notes.append(f"plant: the scenario's delays stand in place of {listed}.")
        return {}, []
    if unused := [
        name
        for name in workspace.variables
        if _SOME_DELAY.search(name) and _is_near(workspace, name, anchor)
        if name not in given.values() and not _is_zero(workspace, name)
    ]:
        remarks.warnings.append(
            f"plant: {workspace.origin} also holds {workspace.listing(unused)}, which is not "
            "used; if the plant has that delay, give it as input_delay or output_delay."
        )
    values = {kind: _values(workspace, name) for kind, name in given.items()}
    inputs, outputs = (values.get(kind, np.zeros(1)).ravel() for kind in ("in", "ou"))
    if "io" in values:
        by_input, by_output = _split(values["io"], f"{given['io']} in {workspace.origin}")
        try:
            inputs, outputs = inputs + by_input, outputs + by_output
        except ValueError:
            raise InputError("file", f"the delays in {workspace.origin} differ in size.") from None
    delays = {"input_delay": inputs, "output_delay": outputs}
    return {key: each.squeeze() for key, each in delays.items() if each.any()}, list(given.values())


def describe(
    workspace: Workspace, anchor: str, taken: list[str], timebase: str, remarks: Remarks
) -> None:
    home = scope(anchor)
    what = f"the object {home}" if home in workspace.objects else workspace.listing(taken)
    remarks.notes.append(f"plant: read {what} from {workspace.origin}, as {timebase}.")
    if left := [
        name
        for name in workspace.variables
        if name not in taken and _is_near(workspace, name, anchor)
        if _ABOUT_THE_MODEL.fullmatch(leaf(name)) or _ABOUT_THE_MODEL.fullmatch(leaf(scope(name)))
    ]:
        remarks.notes.append(
            f"plant: {workspace.origin} also holds {workspace.listing(left)}, which is not used "
            "unless `variables` names it, or the scenario gives it."
        )
    for each in dict.fromkeys(["", home]):
        remarks.warnings += [f"plant: {sentence}" for sentence in workspace.warnings.get(each, ())]


def _is_near(workspace: Workspace, name: str, anchor: str) -> bool:
    """In the model's own scope, inside it or round it, but not part of another model."""
    home, place = scope(anchor), scope(name)
    if place != home and any(f"{place}.{key}" in workspace.variables for key in ("A", "a", "num")):
        return False
    return "" in (home, place) or f"{place}.".startswith(f"{home}.") or home.startswith(f"{place}.")


def _values(workspace: Workspace, name: str) -> Array:
    if isinstance(value := workspace.variables[name], Unusable):
        raise InputError("input_delay", f"{name} in {workspace.origin} {value.problem}.")
    rows, columns = workspace.shape(name) or (None, None)
    return as_matrix(value, "input_delay", (rows, columns))


def _is_zero(workspace: Workspace, name: str) -> bool:
    try:
        return 0 in workspace.shape(name) or not _values(workspace, name).any()
    except (InputError, ValueError):
        return False


def _split(delays: Array, what: str) -> tuple[Array, Array]:
    """A delay for each input and each output, whose sums are those of the paths between them."""
    by_input = delays.min(axis=0)
    by_output = (delays - by_input).min(axis=1)
    if not np.allclose(by_output[:, None] + by_input, delays, rtol=1e-9, atol=0):
        raise InputError(
            "file",
            f"{what} gives each path a delay of its own, which inputs and outputs cannot share "
            "out; sample the model with c2d, and save absorbDelay of that.",
        )
    return by_input, by_output
