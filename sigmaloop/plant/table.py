"""The scenario's [plant] table: a built-in's name, a file, or matrices typed in."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.base.matrices import as_matrix
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.files.load import FILE_KEYS, read_files
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.statespace import checked_matrices, solve_descriptor
from sigmaloop.plant.timebase import checked_timebase, settle_timebase
from sigmaloop.plant.transfer import from_polynomials
from sigmaloop.spec.component import Table

_MODEL_KEYS = (*FILE_KEYS, "A", "B", "C", "D", "E", "num", "den", "continuous", "feedthrough")
_OVERRIDES = (
    "G", "Q", "R", "N", "dt", "x0", "input_delay", "output_delay", "operating_point", "label",
    "source", "states", "inputs", "outputs", "added_states",
)  # fmt: skip
KEYS = ("name", *_MODEL_KEYS, *_OVERRIDES)


def plant_arguments(table: Mapping[str, object], folder: Path) -> tuple[Table, Remarks]:
    """The keyword arguments of `Plant`. Paths in the table are relative to `folder`."""
    remarks = Remarks()
    with under("plant"):
        if not isinstance(table, Mapping):
            raise InputError("", 'must be a table; write [plant] and under it name = "miao".')
        keys = known_keys(table, KEYS)
        if "name" in keys:
            name = _built_in_name(keys)
            del keys["name"]
            built_in = PLANTS[name]()
            if "G" in keys:  # its own Q is for the states
                built_in.pop("Q", None)
            keys = built_in | read_files(keys, folder, remarks)
        else:
            keys = _own_model(read_files(keys, folder, remarks))
    if "label" in keys:
        keys["name"] = keys.pop("label")
    return keys, remarks


def _built_in_name(keys: Table) -> str:
    for key in _MODEL_KEYS:
        if key in keys:
            raise InputError(
                "name",
                f"picks a built-in plant, which cannot be combined with {key}; remove one of "
                'the two (label = "..." names a plant of your own).',
            )
    name = str(keys["name"]).strip().lower().replace("_", "-").replace(" ", "-")
    if name not in PLANTS:
        hint = suggest(name, PLANTS)
        raise InputError("name", f"there is no built-in plant {keys['name']!r}; {hint}")
    return name


def _own_model(keys: Table) -> Table:
    if keys.keys() & {"num", "den"}:
        return _transfer_function(keys)
    if "A" not in keys:
        raise InputError(
            "A" if keys.keys() & {"B", "C"} else "",
            'is missing; give name = "miao", file = "model.mat", or the matrices A, B and C.',
        )
    if "E" in keys:
        A, B, _, _ = checked_matrices(*(keys.get(key) for key in "ABCD"))
        E = keys.pop("E")
        keys["A"], keys["B"] = solve_descriptor(E, A, B)
        if "G" in keys:
            keys["G"] = solve_descriptor(E, A, as_matrix(keys["G"], "G", (len(A), None)))[1]
    return keys


def _transfer_function(keys: Table) -> Table:
    if both := keys.keys() & set("ABCDE"):
        raise InputError(min(both), "cannot be combined with num and den; keep one form.")
    for key in {"num", "den"} - keys.keys():
        raise InputError(key, "is missing; give num and den, from the highest power down.")
    continuous, dt = checked_timebase(keys.get("continuous"), keys.get("dt"))
    continuous, _ = settle_timebase(None, continuous, dt, "the transfer function")
    num, den = _grid(keys.pop("num")), _grid(keys.pop("den"))
    if len(den) == len(den[0]) == 1:  # shared by all the entries
        den = [den[0] * len(row) for row in num]
    return keys | from_polynomials(num, den, not continuous)._asdict()


def _grid(given: object) -> list[list[object]]:
    """One polynomial, one for each output, or one for each output and input."""
    if isinstance(given, np.ndarray):
        given = given.squeeze().tolist()
    if not _has_lists(given):
        return [[given]]
    assert isinstance(given, list | tuple)
    return [list(row) if _has_lists(row) else [row] for row in given]


def _has_lists(value: object) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(each, list | tuple) for each in value)
