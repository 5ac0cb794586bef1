"""A script's variables: what each is known to hold, or why that is not known."""

from dataclasses import dataclass

from sigmaloop.base.matlab.rational import Rational
from sigmaloop.plant.files.objects import Saved
from sigmaloop.plant.files.workspace import Unusable
from sigmaloop.spec.component import Table

_CURE = "run the script, and save its workspace with save -v7"
_DEEPEST = 8  # structs within structs


@dataclass(frozen=True)
class Finding(Unusable):
    """What a function such as eig found out about a model. It is no part of one, by any name."""


class Variables:
    """By dotted name. A struct is a table of its fields."""

    def __init__(self) -> None:
        self.values: Table = {}
        self._known: set[str] = set()  # so that spoiling everything twice costs nothing

    def __contains__(self, name: object) -> bool:
        return name in self.values

    def find(self, name: str) -> object:
        """None only if nothing of that name, or that it is a field of, has been set."""
        value: object = self.values
        for depth, part in enumerate(name.split(".")):
            if not isinstance(value, dict) or (depth and part not in value):
                return Unusable("")
            value = value.get(part)
            if value is None:
                break
        return value

    def set(self, name: str, value: object) -> None:
        *owners, last = name.split(".", _DEEPEST)
        table = self.values
        for owner in owners:
            if not isinstance(table.get(owner), dict):
                table[owner] = {}
            table = table[owner]
        table[last] = value
        self._known.add(name.partition(".")[0])

    def spoil(self, name: str, reason: str) -> None:
        """A struct keeps its fields, each unknown. So does a model, whose field changes it all."""
        parts = name.split(".", _DEEPEST)
        for count in range(1, len(parts)):
            if isinstance(self.find(owner := ".".join(parts[:count])), Saved | Rational):
                name = owner
                break
        problem = Unusable(f"{reason}, and scripts are never run; {_CURE}")
        self.set(name, _spoilt(self.find(name), problem))

    def spoil_all(self, reason: str) -> None:
        for name in list(self._known):
            if name in self.values:
                self.spoil(name, reason)
        self._known.clear()


def _spoilt(value: object, problem: Unusable) -> object:
    if isinstance(value, dict):
        return {name: _spoilt(each, problem) for name, each in value.items()}
    return problem
