"""An FMU's variables as the scenario names them, and their values in instances that we start."""

from collections.abc import Mapping, Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, suggest
from sigmaloop.plant.fmu.process import FmuProcess
from sigmaloop.spec.component import Table
from sigmaloop.spec.physics import Starts, StartValues
from sigmaloop.spec.tables import as_table, plain

_ALIAS = "_D_outputAlias_"  # what OpenModelica puts before a state that is an output too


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
        return np.asarray(self._process.ask("evaluate", self._tables(None, u[None]), read, True)[0])

    def at(self, starts: Starts, points: Array, read: Sequence[str]) -> Array:
        """Each row of `points` has the state and the inputs. A failure gives NaN."""
        return np.asarray(self._process.ask("evaluate", self._tables(starts, points), read, False))

    def stepped(
        self, starts: Starts | None, point: Array, inputs: Array, read: Sequence[str],
        steps: int, dt: float, substeps: int,
    ) -> Array:  # fmt: skip
        """A run from `point` under each row of `inputs`, by (row, step, variable)."""
        (values,) = self._tables(starts, point[None])
        run = self.inputs, inputs, read, steps, dt, substeps, self._timeout
        return np.asarray(self._process.ask("respond", values, *run, when="in a trial step"))

    def _tables(self, starts: Starts | None, points: Array) -> list[StartValues]:
        tables = []
        for x, u in zip(*np.hsplit(points, [-len(self.inputs)]), strict=True):
            others = self.parameters | dict(zip(self.inputs, u.tolist(), strict=True))
            tables.append(starts.values(x, others) if starts else StartValues(others, {}))
        return tables
