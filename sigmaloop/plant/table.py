"""The scenario's [plant] table: a built-in's name, a file, or matrices typed in."""

from collections.abc import Mapping
from pathlib import Path

from sigmaloop.base.errors import InputError, suggest, under
from sigmaloop.plant.built_in import PLANTS
from sigmaloop.plant.files.keys import known_keys
from sigmaloop.plant.files.load import FILE_KEYS, read_files
from sigmaloop.plant.statespace import checked_matrices, solve_descriptor
from sigmaloop.spec.component import Table

_MODEL_KEYS = (*FILE_KEYS, "A", "B", "C", "D", "E", "continuous", "feedthrough")
_OVERRIDES = ("Q", "R", "dt", "x0", "label", "source", "states", "inputs", "outputs")
KEYS = ("name", *_MODEL_KEYS, *_OVERRIDES)


def plant_arguments(table: Mapping[str, object], folder: Path) -> Table:
    """The keyword arguments of `Plant`. Paths in the table are relative to `folder`."""
    with under("plant"):
        if not isinstance(table, Mapping):
            raise InputError("", 'must be a table; write [plant] and under it name = "miao".')
        keys = known_keys(table, KEYS)
        if "name" in keys:
            name = _built_in_name(keys)
            del keys["name"]
            keys = PLANTS[name]() | read_files(keys, folder)
        else:
            keys = _own_model(keys, folder)
    if "label" in keys:
        keys["name"] = keys.pop("label")
    return keys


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


def _own_model(keys: Table, folder: Path) -> Table:
    keys = read_files(keys, folder)
    if "A" not in keys:
        raise InputError(
            "A" if keys.keys() & {"B", "C"} else "",
            'is missing; give name = "miao", file = "model.mat", or the matrices A, B and C.',
        )
    if "E" in keys:
        A, B, _, _ = checked_matrices(*(keys.get(key) for key in "ABCD"))
        keys["A"], keys["B"] = solve_descriptor(keys.pop("E"), A, B)
    return keys
