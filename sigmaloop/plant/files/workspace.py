"""What a file of several variables holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_matrix
from sigmaloop.spec.component import Table

_LISTED = 12


@dataclass(frozen=True)
class Unusable:
    """Stands for a saved model that cannot be read, which matters only if it is the one chosen."""

    problem: str


@dataclass(frozen=True)
class Workspace:
    """Variables by their full names, such as "model.A". The part before the dot is the scope."""

    origin: str  # the file, as messages name it
    variables: Table = field(default_factory=dict)
    objects: set[str] = field(default_factory=set)  # scopes that are saved model objects
    others: dict[str, str] = field(default_factory=dict)  # what is no matrix, and what it is
    doubts: list[str] = field(default_factory=list)  # why a loose Ts may not describe A
    settling_times: set[str] = field(default_factory=set)  # what may be one, by its name
    warnings: dict[str, list[str]] = field(default_factory=dict)  # by scope; "" is for any

    def warn(self, scope: str, sentence: str) -> None:
        """To be said if the model in that scope is the one chosen."""
        self.warnings.setdefault(scope, []).append(sentence)

    def beside(self, name: str) -> list[str]:
        """The other variables in the scope of `name`."""
        return [other for other in self._scopes.get(scope(name), ()) if other != name]

    @cached_property
    def _scopes(self) -> dict[str, list[str]]:
        """It is first asked for once the file has been read."""
        scopes: dict[str, list[str]] = {}
        for name in self.variables:
            scopes.setdefault(scope(name), []).append(name)
        return scopes

    def shape(self, name: str) -> tuple[int, ...]:
        """The size of a variable, with a flat list as a row; () for what is not a matrix."""
        value = self.variables[name]
        if hasattr(value, "shape"):
            return (1,) * (2 - len(value.shape)) + tuple(value.shape)
        for wanted in ((None, None), (1, None)):
            try:
                return as_matrix(value, name, wanted).shape
            except InputError:
                continue
        return ()

    def number(self, name: str) -> float | None:
        """The value of a variable that holds one finite number."""
        try:
            return float(as_matrix(self.variables[name], name, (1, 1))[0, 0])
        except InputError:
            return None

    def listing(self, names: Iterable[str] | None = None) -> str:
        """Names and sizes for a message; by default of everything, with matrices first."""
        if names is None:
            matrices = sorted(self.variables, key=lambda name: np.prod(self.shape(name)) <= 1)
            names = [*matrices, *self.others]
        names = list(names)
        entries = [
            f"{name} ({self.others.get(name) or '×'.join(map(str, self.shape(name)))})"
            for name in names[:_LISTED]
        ]
        entries = [entry.removesuffix(" ()") for entry in entries]
        more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        return ", ".join(entries) + more or "no variables"


def scope(name: str) -> str:
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def join(parent: str, name: str) -> str:
    return f"{parent}.{name}" if parent else name
