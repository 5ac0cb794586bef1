"""Dataclasses to plain data and back, and plain data to JSON and back. Nothing is executed.

Plain data is numbers, strings, bytes, None, NumPy arrays, and lists and dicts of those.
"""

import dataclasses
import json
import math
from types import UnionType
from typing import TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from sigmaloop.base.arrays import AnyArray
from sigmaloop.spec.component import Table, is_omitted

Loaded = TypeVar("Loaded")

_TAGS = {"$hex": bytes.fromhex, "$float": float, "$complex": complex}


def dump(record: object) -> Table:
    """A dataclass's fields. One that format 1 lacks is left out while it has its default."""
    assert dataclasses.is_dataclass(record)
    return {
        field.name: _dump(value)
        for field in dataclasses.fields(record)
        for value in [getattr(record, field.name)]
        if not is_omitted(field, value)
    }


def load(cls: type[Loaded], data: Table) -> Loaded:
    """The dataclass, guided by its annotations. Its arrays are its own, and read-only."""
    hints = get_type_hints(cls)
    return cls(**{name: _load(hints[name], value) for name, value in data.items()})


def to_json(data: Table) -> str:
    """Arrays, bytes and the numbers that JSON lacks become tables with a key that starts with $."""
    return json.dumps(_tagged(data), allow_nan=False)


def from_json(text: str | bytes) -> Table:
    data: Table = json.loads(text, object_hook=_untagged)
    return data


def _dump(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return dump(value)
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufc":
            _dump(value.tolist())  # for its error, if an entry is not plain
        return value
    if isinstance(value, np.generic):
        return _dump(value.item())
    if isinstance(value, dict):
        return {str(key): _dump(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_dump(entry) for entry in value]
    if value is None or isinstance(value, str | bytes | int | float | complex):
        return value
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _load(hint: object, value: object) -> object:
    if get_origin(hint) in (Union, UnionType):
        hint = get_args(hint)[0]
    if isinstance(value, np.ndarray):
        array = np.array(value, order="C")  # the layout decides how a product is rounded
        array.flags.writeable = False
        return array
    if isinstance(value, list):
        if get_origin(hint) is tuple:
            return tuple(_load(get_args(hint)[0], entry) for entry in value)
        return [_load(None, entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return load(hint, value)
    return {key: _load(None, entry) for key, entry in value.items()}


def _tagged(value: object) -> object:
    if isinstance(value, np.ndarray):
        head = {"$array": value.dtype.name, "shape": list(value.shape)}
        imaginary = {"imag": _entries(value.imag)} if np.iscomplexobj(value) else {}
        return head | imaginary | {"values": _entries(value.real)}
    if isinstance(value, bytes):
        return {"$hex": value.hex()}
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        return {f"${type(value).__name__}": repr(value)}
    if isinstance(value, dict):
        return {key: _tagged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_tagged(entry) for entry in value]
    return value


def _entries(array: AnyArray) -> object:
    entries = array.ravel().tolist()
    ready = array.dtype.kind in "biuf" and np.isfinite(array).all()
    return entries if ready else _tagged(_dump(entries))


def _untagged(table: Table) -> object:
    if "$array" in table:
        array = np.array(table["values"], table["$array"])
        if "imag" in table:
            array.imag = table["imag"]
        return array.reshape(table["shape"])
    for tag, read in _TAGS.items():
        if tag in table:
            return read(table[tag])
    return table
