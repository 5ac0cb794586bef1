"""Checking one table of a file against the dataclass that declares its keys."""

import copy
import dataclasses
import re
from collections.abc import Iterable, Mapping
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from sigmaloop.base.errors import InputError, suggest
from sigmaloop.base.text import plain_symbols
from sigmaloop.spec.component import Matrix, Numbers, Table

Declarations = dict[str, dataclasses.Field[object]]
Declared = TypeVar("Declared")

_BOUNDS = ("ge", "gt", "le", "lt")
_MAIN_KEYS = {"clock": "mode"} | dict.fromkeys(
    ("coding", "coding.actuator", "detector", "detector.also", "estimator", "attacks"), "kind"
)


def spelling(word: str) -> str:
    """What two spellings of one key or name have in common."""
    return plain_symbols(word).strip().casefold().replace("-", "_").replace(" ", "_")


def match(word: str, choices: Iterable[str]) -> str:
    """The choice that `word` spells, in whatever letter case; or else `word` itself."""
    choices = list(choices)
    if word in choices:
        return word
    return next((choice for choice in choices if spelling(choice) == spelling(word)), word)


def as_table(value: object, key: str = "") -> Table:
    if not isinstance(value, Mapping):
        problem = f"must be a table of keys and values, not {_show(value)}"
        raise InputError(key, f"{problem}{_the_key_meant(key, value)}.")
    return {str(name): entry for name, entry in value.items() if entry is not None}


def _the_key_meant(table: str, value: object) -> str:
    """For a word in place of a whole table, as in coding = "keyed"."""
    key = _MAIN_KEYS.get(re.sub(r"\.\d+$", "", table))
    if not (key and isinstance(value, str) and re.fullmatch(r"[\w.-]{1,40}", value)):
        return ""
    return f'; set {table}.{key}={value}, or give a table in which {key} is "{value}"'


def as_tables(value: object, key: str) -> list[Table]:
    """An array of tables. A lone table, from [key] typed for [[key]], is an array of one."""
    entries = value if isinstance(value, list | tuple) else [value]
    return [as_table(entry, f"{key}.{index}") for index, entry in enumerate(entries)]


def take(table: Table, key: str, default: object = None) -> Any:
    """Remove a key from `table`, however it is spelt."""
    return table.pop(match(key, table), default)


def keys_of(cls: type) -> Declarations:
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


def _options_of(plan: type) -> Declarations:
    """The fields of a plan that are keys of the scenario. The others are worked out."""
    return {key: field for key, field in keys_of(plan).items() if "description" in field.metadata}


def checked(cls: type[Declared], table: Table, others: Iterable[str] = ()) -> Declared:
    """An instance of `cls` from `table`. `others` are its keys that are read elsewhere."""
    return cls(**_checked_values(cls, keys_of(cls), table, others))


def take_options(plan: type, table: Table) -> Table:
    """Remove a plan's options from `table`, and give them all, checked or at their defaults."""
    declared = _options_of(plan)
    given = {key: table.pop(key) for key in list(table) if match(key, declared) in declared}
    defaults = {key: field.default for key, field in declared.items()}
    return defaults | _checked_values(plan, declared, given)


def _checked_values(
    cls: type, declared: Declarations, table: Table, others: Iterable[str] = ()
) -> Table:
    values: Table = {}
    for given, value in table.items():
        key = match(given, declared)
        if key not in declared:
            raise InputError(given, f"there is no such key; {suggest(given, [*declared, *others])}")
        if key in values:
            raise InputError(key, "it is given twice, in different spellings; keep one.")
        values[key] = _checked_value(cls, key, plain(value))
    for key, field in declared.items():
        optional = (field.default, field.default_factory) != (dataclasses.MISSING,) * 2
        if key not in values and not optional:
            raise InputError(key, f"it is missing; add it ({field.metadata.get('description')}).")
    return values


def table_of(instance: object) -> Table:
    """The keys of a checked dataclass, as a file would hold them. Nothing is shared with it."""
    values = {key: getattr(instance, key) for key in keys_of(type(instance))}
    return {key: copy.deepcopy(value) for key, value in values.items() if value is not None}


def plain(value: object) -> object:
    """NumPy's arrays and numbers, and tuples, as the lists and numbers that TOML has."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    return value


def _checked_value(cls: type, key: str, value: object) -> object:
    hint, adapter = _declaration(cls, key)
    if hint in (Matrix, Matrix | None):
        return value  # the reader of matrices has better words for what is wrong with one
    if isinstance(value, str):
        value = match(value, _choices(hint))
    if isinstance(value, bool) and bool not in (hint, *get_args(hint)) and hint is not Any:
        raise InputError(key, f"{_show(value)} will not do; give {_expected(hint)}.")
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        first = error.errors()[0]
        wanted = _expected(hint)
        if first["type"].startswith(("greater_than", "less_than")):
            wanted += _range(keys_of(cls)[key].metadata)
        raise InputError(key, f"{_show(value)} will not do; give {wanted}.") from None


@cache
def _declaration(cls: type, key: str) -> tuple[object, TypeAdapter[object]]:
    hint = get_type_hints(cls)[key]
    metadata = keys_of(cls)[key].metadata
    bounded = Annotated[hint, Field(**{name: metadata.get(name) for name in _BOUNDS})]  # type: ignore[valid-type]
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return hint, TypeAdapter(bounded, config=config)


def _choices(hint: object) -> tuple[str, ...]:
    """The words of a `Literal`, which may be optional."""
    if get_args(hint)[1:] == (type(None),):
        hint = get_args(hint)[0]
    return get_args(hint) if get_origin(hint) is Literal else ()


def _expected(hint: object) -> str:
    if choices := _choices(hint):
        return "one of " + ", ".join(f'"{choice}"' for choice in choices)
    words: dict[type | UnionType, str] = {
        int: "a whole number",
        float: "a finite number",
        bool: "true or false",
        str: "text in quotes",
        list[int]: "a list of whole numbers",
        list[list[int]]: "lists of whole numbers, as in [[0, 1], [2, 3]]",
        list[str] | str: 'a list of names, as in ["left", "right"]',
        Numbers: "a finite number or a list of them",
    }
    return next((text for kind, text in words.items() if hint in (kind, kind | None)), f"a {hint}")


def _range(metadata: Mapping[str, object]) -> str:
    words = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
    bounds = [f"{words[name]} {metadata[name]:,}" for name in _BOUNDS if name in metadata]
    return f" that is {' and '.join(bounds)}"


def _show(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
