"""An FMU's variables as the scenario names them, and their values in instances that we start."""

from collections.abc import Mapping, Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, suggest
from sigmaloop.plant.fmu.process import FmuProcess
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import as_table, plain

_ALIAS = "_D_outputAlias_"  # what OpenModelica puts before a state that is an output too
_MOST_CANDIDATES = 200  # parameters, each of which costs an instance


def dotted(table: Mapping[str, object], prefix: str = "") -> Table:
    """Modelica's names have dots, of which TOML and `--set` make nested tables."""
    flat: Table = {}
    for name, value in table.items():
        whole = prefix + name.strip('"')
        flat |= dotted(value, f"{whole}.") if isinstance(value, Mapping) else {whole: value}
    return flat


class Variables:
    def __init__(self, process: FmuProcess, name: str, keys: Table, timeout: float) -> None:
        self.name, self._process, self._keys, self._timeout = name, process, keys, timeout
        self.about: Table = process.ask("describe")
        self.parameters = dotted(as_table(plain(keys.get("parameters", {})), "parameters"))
        self.check_names(self.parameters, self.about["with_start"], "parameters")
        self.inputs = self.chosen("inputs", list(self.about["inputs"]), self.about["inputs"])
        self.outputs = self.chosen("outputs", self.about["outputs"], self.about["reals"])
        for key, names in (("inputs", self.inputs), ("outputs", self.outputs)):
            if not names:
                raise InputError(
                    key, f"{name} has none that is a single real number, and needs one."
                )

    def check_names(self, names: Sequence[str] | Table, known: Sequence[str], key: str) -> None:
        for name in names:
            if name not in known:
                hint = suggest(str(name), list(known)[:200])
                raise InputError(key, f"{self.name} has no such variable as '{name}'; {hint}")

    def chosen(self, key: str, usual: list[str], known: Sequence[str]) -> list[str]:
        names = self._keys.get(key, usual)
        if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
            raise InputError(key, "must be a list of the names of the FMU's variables.")
        self.check_names(names, known, key)
        return list(names)

    def with_units(self, names: Sequence[str]) -> list[str]:
        units, reals = self.about["units"], self.about["reals"]
        names = [own if (own := each.removeprefix(_ALIAS)) in reals else each for each in names]
        return [f"{name} [{units[name]}]" if name in units else name for name in names]

    def is_coarse(self, names: Sequence[str]) -> bool:
        """Whether any of these, or an input, has only 32 bits."""
        return bool({*names, *self.inputs} & set(self.about["coarse"]))

    def first(self, read: Sequence[str], u: Array) -> Array:
        """Where it starts when it is left to itself. A failure is raised."""
        return np.asarray(self._process.ask("evaluate", self._tables([], u[None]), read, True)[0])

    def at(self, starts: Sequence[str], points: Array, read: Sequence[str]) -> Array:
        """Each row of `points` has a value for `starts`, and the inputs. A failure gives NaN."""
        return np.asarray(self._process.ask("evaluate", self._tables(starts, points), read, False))

    def stepped(
        self, starts: Sequence[str], point: Array, inputs: Array, read: Sequence[str],
        steps: int, dt: float, substeps: int,
    ) -> Array:  # fmt: skip
        """A run from `point` under each row of `inputs`, by (row, step, variable)."""
        (values,) = self._tables(starts, point[None])
        run = self.inputs, inputs, read, steps, dt, substeps, self._timeout
        return np.asarray(self._process.ask("respond", values, *run, when="in a trial step"))

    def sets(self, starts: Sequence[str], states: Sequence[str], x: Array, u: Array) -> bool:
        """Whether the values of `starts` are what the states then are."""
        if not set(starts) <= set(self.about["with_start"]):
            return False
        return self._same(self.at(starts, np.append(_moved(x), u)[None], states), _moved(x), states)

    def starts_of(self, states: list[str], x: Array, u: Array, dt: float) -> list[str] | None:
        """The variables by which the states can be set: themselves, or parameters such as h0."""
        if self.sets(states, states, x, u):
            return states
        names = self.about["parameters"]
        values = dict(zip(names, self.first(names, u), strict=True))
        starts = []
        for state, start in zip(states, x[:, None], strict=True):
            alike = [name for name, value in values.items() if value == start][:_MOST_CANDIDATES]
            found = (each for each in (state, *alike) if self.sets([each], [state], start, u))
            starts.append(next(found, ""))
        works = len(set(starts)) == len(starts) and self.sets(starts, states, x, u)
        return starts if works and self._only_start(starts, states, x, u, dt) else None

    def _only_start(
        self, starts: list[str], states: list[str], x: Array, u: Array, dt: float
    ) -> bool:
        """A parameter that the equations use too would give false slopes.

        The derivatives at a state that a run has reached then differ from those of a start there.
        """
        rates, point = [self.about["rates"][each] for each in states], np.append(x, u)
        inputs = u + 0.01 * np.maximum(abs(u), 1)
        ran = self.stepped(starts, point, inputs[None], [*states, *rates], 2, dt, 1)[0, -1]
        reached, running = np.split(ran, 2)
        before, started = self.at(starts, np.c_[[x, reached], [inputs, inputs]], rates)
        allowed = 0.01 * abs(started - before) + 1e-6 * abs(started) + 1e-12
        return bool((abs(started - running) <= allowed).all())

    def _same(self, found: Array, wanted: Array, names: Sequence[str]) -> bool:
        return bool(np.allclose(found, wanted, 1e-6 if self.is_coarse(names) else 1e-9, 0))

    def _tables(self, starts: Sequence[str], points: Array) -> list[Table]:
        names = [*starts, *self.inputs]
        return [self.parameters | dict(zip(names, row, strict=True)) for row in points.tolist()]


def _moved(x: Array) -> Array:
    return x + 1e-3 * (abs(x) + 1e-3)
