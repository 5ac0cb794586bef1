"""What a file of several variables holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field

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
    objects: set[str] = field(default_factory=set)  # scopes that are saved `ss` objects

    def beside(self, name: str) -> list[str]:
        """The other variables in the scope of `name`."""
        return [other for other in self.variables if other != name and scope(other) == scope(name)]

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
            names = sorted(self.variables, key=lambda name: np.prod(self.shape(name)) <= 1)
        names = list(names)
        entries = [
            f"{name} ({'×'.join(map(str, self.shape(name)))})".removesuffix(" ()")
            for name in names[:_LISTED]
        ]
        more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        return ", ".join(entries) + more or "no variables"


def scope(name: str) -> str:
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def join(parent: str, name: str) -> str:
    return f"{parent}.{name}" if parent else name
