"""A campaign's grid: its axes, the overrides that each point makes, and their short labels."""

import contextlib
import json
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from launch.campaigns.columns import one_line
from sigmaloop.base.errors import InputError
from sigmaloop.base.limits import MAX_SWEEP_CELLS
from sigmaloop.plant.plant import Plant, origin_of, plant_if_system
from sigmaloop.plant.systems import is_system
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import as_table, match, spelling

Label = str | int | float

_LONGEST_LABEL = 48
_LONGEST_LIST = 16  # characters, inside a table's label
_DEEPEST = 16  # tables within tables; a scenario's go three deep


@dataclass(frozen=True)
class Axis:
    """One dimension of the grid. Each point has a label, and overrides of the scenario."""

    name: str
    labels: tuple[Label, ...]
    overrides: tuple[Table, ...]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for each in self.overrides for key in each))


def read_axes(sweep: object, cases: object) -> list[Axis]:
    """The named cases come first, and the last axis varies fastest."""
    axes = [_cases(name, each) for name, each in as_table(cases, "cases").items()]
    axes += [_swept(key, values) for key, values in _leaves(sweep, "sweep")]
    owners: dict[str, Axis] = {}
    cells = 1
    for axis in axes:
        for key in axis.keys:
            if (owner := owners.setdefault(spelling(key), axis)) is not axis:
                raise InputError(
                    key, f"both '{owner.name}' and '{axis.name}' vary it; keep it in one."
                )
        cells *= len(axis.labels)
    if cells > MAX_SWEEP_CELLS:
        raise _too_many(cells)
    return axes


def read_overrides(table: object, key: str) -> Table:
    """Dotted keys and their values. TOML reads a.b = 1 as a = {b = 1}, so tables are merged."""
    return {name: _plain(value, f"{key}.{name}") for name, value in _leaves(table, key)}


def inline_toml(value: object) -> str:
    """A value as `--set` takes it."""
    value = value.to_table() if isinstance(value, Plant) else value
    if isinstance(value, Mapping):
        pairs = [f"{inline_toml(str(key))} = {inline_toml(each)}" for key, each in value.items()]
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _leaves(table: object, key: str, prefix: str = "") -> Iterator[tuple[str, object]]:
    if not isinstance(table, Mapping) or prefix.count(".") > _DEEPEST:
        raise InputError(key, 'must be a table of scenario keys, such as "coding.period".')
    for name, value in table.items():
        path = f"{prefix}{name}"
        if spelling(path) == "seed":
            raise InputError(
                f"{key}.seed", "each trial has its own; set the campaign's `seed` and `trials`."
            )
        if isinstance(value, Mapping):
            yield from _leaves(value, key, f"{path}.")
        else:
            yield path, value


def _swept(key: str, values: Any) -> Axis:
    listed = isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) > 0
    if not listed or not len(values):
        raise InputError(
            f"sweep.{key}", "give a list of one or more values, or fix the key under [set]."
        )
    if len(values) > MAX_SWEEP_CELLS:
        raise _too_many(len(values))
    plain = [_plain(value, f"sweep.{key}") for value in values]
    labels = [
        _system_label(value, index) or _label(plain[index]) for index, value in enumerate(values)
    ]
    [(text, count)] = Counter(map(inline_toml, plain)).most_common(1)
    if count > 1:
        raise InputError(f"sweep.{key}", f"{text[:_LONGEST_LABEL]} is listed twice; keep one.")
    return Axis(one_line(key), _distinct(labels), tuple({key: value} for value in plain))


def _cases(name: str, cases: object) -> Axis:
    key = f"cases.{name}"
    if not isinstance(cases, Mapping) or not cases:
        raise InputError(key, 'give one or more cases, as in slow = { "coding.period" = 50 }.')
    overrides = tuple(read_overrides(each, f"{key}.{label}") for label, each in cases.items())
    return Axis(one_line(name), _distinct([_case_label(str(label)) for label in cases]), overrides)


def _case_label(name: str) -> Label:
    """TOML's keys are all text, but a case named for a number can be plotted along an axis."""
    if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", name):
        return int(name)
    if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", name):
        with contextlib.suppress(ValueError):
            if repr(float(name)) == name:
                return float(name)
    return one_line(name)


def _plain(value: object, key: str, depth: int = 0) -> object:
    """What a Python script may give, as TOML would hold it."""
    if depth > _DEEPEST:
        raise InputError(key, "it is nested deeper than any scenario key; check its brackets.")
    if isinstance(value := plant_if_system(value), Plant):
        if origin_of(value).plugin:  # its table would name code that the base scenario lacks
            return value
        value = value.to_table()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(each, key, depth + 1) for name, each in as_table(value).items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each, key, depth + 1) for each in value]
    return "omit" if value is None else value


def _system_label(value: object, index: int) -> str | None:
    """python-control names a system like "sys[3]" unless it is given a name."""
    if isinstance(value, Plant) or not is_system(value):
        return None
    name = one_line(str(getattr(value, "name", "sys[")))[:_LONGEST_LABEL]
    return f"system {index}" if name.startswith("sys[") else name


def _label(value: object) -> Label:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value if abs(value) <= sys.float_info.max else str(value)[:_LONGEST_LABEL]
    text = one_line(_words(value))
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def _words(value: object, *, nested: bool = False) -> str:
    """{kind = "givens", period = 1} reads "givens period=1"."""
    if isinstance(value, Plant):
        return value.name or "plant"
    if isinstance(value, Mapping):
        heads = [match(key, value) for key in ("kind", "name", "file")]
        words = [_words(value[key]) for key in heads if key in value]
        words += [
            f"{key}={_words(each, nested=True)}" for key, each in value.items() if key not in heads
        ]
        return f"({' '.join(words)})" if nested and len(words) > 1 else " ".join(words) or "default"
    if isinstance(value, list) and all(isinstance(each, Mapping) for each in value):
        return " + ".join(_words(each, nested=nested) for each in value) or "none"
    text = value if isinstance(value, str) else inline_toml(value)
    return "[…]" if nested and isinstance(value, list) and len(text) > _LONGEST_LIST else text


def _distinct(labels: Sequence[Label]) -> tuple[Label, ...]:
    """Labels that came out alike are told apart by their position."""
    counts = Counter(labels)
    return tuple(
        label if counts[label] == 1 else f"{label} #{index}" for index, label in enumerate(labels)
    )


def _too_many(cells: int) -> InputError:
    return InputError(
        "sweep", f"{cells:,} cells are over the limit of {MAX_SWEEP_CELLS:,}; split the campaign."
    )
