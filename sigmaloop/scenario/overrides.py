"""Dotted keys such as "attacks.0.learner", as `--set` and sweeps use them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.oversize import check_dotted_keys
from sigmaloop.plant.plant import plant_if_system
from sigmaloop.scenario.builder import kind_class
from sigmaloop.scenario.typed_toml import parse_toml
from sigmaloop.spec.component import Family, Plugin, Table
from sigmaloop.spec.operating_point import OperatingPoint
from sigmaloop.spec.tables import keys_of, match, spelling

_FAMILIES: dict[str, Family] = {
    "coding": "code",
    "detector": "detector",
    "attacks": "attack",
    "estimator": "estimator",
    "controller": "controller",
}
_OMITTED = ("omit", "never")  # TOML has no null


def parse_assignment(text: str) -> tuple[str, object]:
    """KEY=VALUE, where the value is TOML or else a bare word."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError("--set", f"'{text}' is not KEY=VALUE; try --set coding.period=5.")
    try:
        return key.strip(), parse_toml(f"value = {value}", "--set")["value"]
    except InputError:
        return key.strip(), value.strip()


def overridden(table: Table, overrides: Mapping[str, object], plugins: Sequence[Plugin]) -> Table:
    """A copy of `table` with the overrides made. None, "omit" or "never" removes a key.

    Changing a `kind` drops the keys that only the old kind had, and changing the plant's `name`
    drops the old plant. Those go first, so the order of the overrides does not matter.
    """
    result: Table = _copy(_with_plant(table))
    overrides = _with_plant(overrides)
    for key in sorted(
        overrides, key=lambda key: (key.count("."), not key.endswith(("kind", "name")))
    ):
        check_dotted_keys(key, f"{key[:20]}…")
        path, value = key.split("."), overrides[key]
        parent = _descend(result, path, key)
        omitted = value is None or (isinstance(value, str) and spelling(value) in _OMITTED)
        if isinstance(parent, list):
            index = _index(parent, path[-1], key)
            parent[index : index + 1] = [] if omitted else [_copy(value)]
            continue
        name, top = match(path[-1], parent), spelling(path[0])
        if top == "sensors" and len(path) > 2:
            top = spelling(path[2])
        if spelling(name) == "kind" and top in _FAMILIES and not omitted:
            _drop_keys_of_old_kind(parent, _FAMILIES[top], str(value), plugins)
        elif [spelling(part) for part in path] == ["plant", "name"]:
            _drop_old_plant(parent)
        elif [spelling(part) for part in path] == ["plant", "kind"] and name not in parent:
            parent.clear()
        if omitted:
            parent.pop(name, None)
        else:
            parent[name] = _copy(value)
    return result


def _with_plant(table: Mapping[str, object]) -> Table:
    """A system of python-control or SciPy stands for its `Plant`."""
    return {
        key: plant_if_system(value) if spelling(str(key)) == "plant" else value
        for key, value in table.items()
    }


def _descend(table: Table, path: list[str], key: str) -> Table | list[object]:
    here: Any = table
    for part, following in pairwise(path):
        empty: object = [] if following.isdecimal() else {}
        if isinstance(here, list):
            index = _index(here, part, key)
            here += [empty] * (index == len(here))
            here = here[index]
        else:
            name = match(part, here)
            if isinstance(here.get(name), dict) and following.isdecimal():
                here[name] = [here[name]]
            if hasattr(here.get(name), "to_table"):
                here[name] = here[name].to_table()
            here = here.setdefault(name, empty)
        if not isinstance(here, dict | list):
            raise InputError(key, f"'{part}' holds a value, not a table; set '{part}' itself.")
    found: Table | list[object] = here
    return found


def _index(entries: Sequence[object], part: str, key: str) -> int:
    if not part.isdecimal():
        meant = ".".join(f"0.{each}" if each == part else each for each in key.split("."))
        raise InputError(
            key, f"'{part}' belongs to one entry of a list, counted from 0; did you mean {meant}?"
        )
    if int(part) > len(entries):
        raise InputError(
            key, f"'{part}' must be a position in a list of {len(entries)}, counted from 0."
        )
    return int(part)


def _drop_keys_of_old_kind(
    table: Table, family: Family, kind: str, plugins: Sequence[Plugin]
) -> None:
    try:
        old, _ = kind_class(family, table.get(match("kind", table)), plugins)
        new, _ = kind_class(family, kind, plugins)
    except InputError:
        return  # the scenario's own check reports it, under the right key
    for key in keys_of(old).keys() - keys_of(new).keys():
        table.pop(match(key, table), None)


def _drop_old_plant(table: Table) -> None:
    if match("name", table) not in table:
        table.clear()


def _copy(value: object) -> Any:
    value = value._asdict() if isinstance(value, OperatingPoint) else value
    if isinstance(value, Mapping):
        return {key: _copy(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(entry) for entry in value]
    return value.copy() if isinstance(value, np.ndarray) else value
