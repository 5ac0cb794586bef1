"""Frozen dataclasses to JSON and back, guided by their annotations. Nothing is ever executed."""

import dataclasses
import math
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

Loaded = TypeVar("Loaded")


def dump(value: Any) -> Any:
    """Arrays, bytes and the numbers that JSON lacks become tables with a key that starts with $."""
    if dataclasses.is_dataclass(value):
        return {field.name: dump(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        array = {"$array": value.dtype.name, "shape": list(value.shape)}
        if np.iscomplexobj(value):
            array["imag"] = dump(value.imag.ravel().tolist())
        return array | {"values": dump(value.real.ravel().tolist())}
    if isinstance(value, np.generic):
        return dump(value.item())
    if isinstance(value, bytes):
        return {"$hex": value.hex()}
    if isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value)):
        return {f"${type(value).__name__}": repr(value)}
    if isinstance(value, dict):
        return {str(key): dump(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [dump(entry) for entry in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"a {type(value).__name__} is not plain data")


def load(cls: type[Loaded], data: dict[str, Any]) -> Loaded:
    hints = get_type_hints(cls)
    return cls(**{name: _load(hints[name], value) for name, value in data.items()})


def _load(hint: Any, value: Any) -> Any:
    if get_origin(hint) in (Union, UnionType):
        hint = get_args(hint)[0]
    if isinstance(value, list):
        if get_origin(hint) is tuple:
            return tuple(_load(get_args(hint)[0], entry) for entry in value)
        return [_load(Any, entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return load(hint, value)
    if "$array" in value:
        array = np.array(_load(Any, value["values"]), value["$array"])
        if "imag" in value:
            array.imag = _load(Any, value["imag"])
        return array.reshape(value["shape"])
    for tag, read in (("$hex", bytes.fromhex), ("$float", float), ("$complex", complex)):
        if tag in value:
            return read(value[tag])
    return {key: _load(Any, entry) for key, entry in value.items()}
