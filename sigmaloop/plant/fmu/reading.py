"""From an FMU and its keys to a linear model: its own linearisation, or the user's."""

import contextlib
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, RunError, suggest
from sigmaloop.plant.equilibrium import Equations
from sigmaloop.plant.fmu.process import FmuProcess
from sigmaloop.plant.linearising import linearisation, linearised_at, operating_point, point_keys
from sigmaloop.plant.origin import Origin
from sigmaloop.plant.remarks import Remarks
from sigmaloop.plant.standard_form import read_operating_point
from sigmaloop.plant.statespace import checked_matrices
from sigmaloop.plant.timebase import checked_timebase, settle_timebase
from sigmaloop.spec.component import Plugin, Table
from sigmaloop.spec.physics import ESTIMATED_STATE, Fmu
from sigmaloop.spec.tables import as_table, plain

KEYS = (
    "fmu", "parameters", "timeout", "operating_point", "dt", "Q", "R", "x0", "label", "source",
    "states", "inputs", "outputs", "A", "B", "C", "D", "continuous",
)  # fmt: skip
_TIMEOUT = 5.0  # seconds; within the default of clock.timeout, so that the FMU gets the blame
_OWN_MODEL = "give its linear model as A, B and C with `continuous`, and their operating_point"


def read_fmu(
    keys: Table, plugins: Sequence[Plugin], true_parameters: Table, remarks: Remarks
) -> tuple[Table, Origin]:
    """The arguments of `Plant`, and what they leave out."""
    for key in keys.keys() - set(KEYS):
        raise InputError(key, "it does not apply to an FMU; leave this key out.")
    file, (_, dt) = _passed(keys["fmu"], plugins), checked_timebase(None, keys.get("dt"))
    if dt is None:
        raise InputError("dt", "an FMU needs a sample time; add one, as dt = 0.01.")
    timeout = keys.get("timeout", _TIMEOUT)
    if isinstance(timeout, bool) or not isinstance(timeout, int | float) or not 0 < timeout < 1e6:
        raise InputError("timeout", "must be a positive number of seconds.")
    try:
        with contextlib.closing(FmuProcess(file)) as process:
            reader = _Reader(process, file.name, keys)
            reader.check_names(true_parameters, reader.about["with_start"], "truth.parameters")
            arguments, states = reader.given(remarks) if "A" in keys else reader.linearised(remarks)
            point = arguments["operating_point"]
            sets_states = bool(states) and reader.sets(states, point.x, point.u)
    except RunError as error:
        raise InputError("fmu", str(error)) from None
    if "x0" in keys and not sets_states:
        raise InputError("x0", "this FMU starts only where it likes; give estimator.x0 instead.")
    fmu = Fmu(
        file, dt, tuple(reader.inputs), tuple(reader.outputs), tuple(states), sets_states,
        reader.about["only_once"], reader.parameters | true_parameters, point.u, float(timeout),
    )  # fmt: skip
    names = {"inputs": reader.inputs, "outputs": reader.outputs, "states": states or None}
    arguments |= {key: each and reader.with_units(each) for key, each in names.items()}
    arguments |= {key: keys[key] for key in ("Q", "R", "x0", "source") if key in keys}
    arguments |= {"G": arguments["B"], "dt": dt, "name": keys.get("label", reader.about["name"])}
    table = as_table(plain({**keys, **names, "fmu": file.name}))
    return arguments, Origin(table, file, fmu=fmu)


def _passed(name: object, plugins: Sequence[Plugin]) -> Plugin:
    wanted = PurePath(str(name).replace("\\", "/")).name
    for plugin in plugins:
        if plugin.is_fmu and plugin.name == wanted:
            return plugin
    raise InputError(
        "fmu",
        f"an FMU is native code, so a scenario cannot load one by itself; pass it, with "
        f'plugins=["{name}"].',
    )


class _Reader:
    def __init__(self, process: FmuProcess, name: str, keys: Table) -> None:
        self._process, self._name, self._keys = process, name, keys
        self.about: Table = process.ask("describe")
        self.parameters = as_table(plain(keys.get("parameters", {})), "parameters")
        self.check_names(self.parameters, self.about["with_start"], "parameters")
        self.inputs = self._chosen("inputs", list(self.about["inputs"]), self.about["inputs"])
        self.outputs = self._chosen("outputs", self.about["outputs"], self.about["reals"])
        for key, names in (("inputs", self.inputs), ("outputs", self.outputs)):
            if not names:
                raise InputError(
                    key, f"{name} has none that is a single real number, and needs one."
                )

    def check_names(self, names: Sequence[str] | Table, known: Sequence[str], key: str) -> None:
        for name in names:
            if name not in known:
                hint = suggest(str(name), list(known)[:200])
                raise InputError(key, f"{self._name} has no such variable as '{name}'; {hint}")

    def with_units(self, names: Sequence[str]) -> list[str]:
        units = self.about["units"]
        return [f"{name} [{units[name]}]" if name in units else name for name in names]

    def given(self, remarks: Remarks) -> tuple[Table, list[str]]:
        """The user's linear model, and the variables that are its states."""
        keys, states = self._keys, self._chosen("states", [], self.about["reals"])
        model = checked_matrices(*(keys.get(key) for key in "ABCD"))
        (n, m), p = model.B.shape, len(model.C)
        for key, names, size in (
            ("inputs", self.inputs, m),
            ("outputs", self.outputs, p),
            ("states", states or range(n), n),
        ):
            if len(names) != size:
                raise InputError(
                    key,
                    f"the matrices have {size}, and the FMU {len(names)}; name "
                    f"{size} of its variables here.",
                )
        self._check_no_feedthrough(model.D)
        continuous, _ = settle_timebase(
            None, checked_timebase(keys.get("continuous"), None)[0], None, "the linear model"
        )
        remarks.notes.append(f"plant: it is {self._name}, with the linear model of the scenario.")
        remarks.warnings += [ESTIMATED_STATE] * (not states)
        point = read_operating_point(keys.get("operating_point", {}), model)
        return model._asdict() | {"continuous": continuous, "operating_point": point}, states

    def linearised(self, remarks: Remarks) -> tuple[Table, list[str]]:
        """By starting instances at chosen states, and reading their derivatives."""
        for key in self._keys.keys() & {"B", "C", "D", "continuous"}:
            raise InputError(key, "it belongs to a linear model of your own, which needs A too.")
        rates = self.about["rates"]
        states = self._chosen("states", list(rates), list(rates))
        if not rates or sorted(states) != sorted(rates):
            lack = (
                "has other states than those named" if rates else "lists no states and derivatives"
            )
            raise InputError("A", f"{self._name} {lack}, so it cannot be linearised; {_OWN_MODEL}.")
        (x,) = self._evaluate([self.parameters], states)
        u = np.array([self.about["inputs"][name] for name in self.inputs])
        if not self.sets(states, x, u):
            raise InputError(
                "A",
                f"{self._name} cannot be started at other states, so it cannot be "
                f"linearised; {_OWN_MODEL}.",
            )
        read, unlimited = [*map(rates.get, states), *self.outputs], np.full(len(x) + len(u), np.inf)
        equations = Equations(lambda points: self._at(states, points, read), -unlimited, unlimited)
        keys = point_keys(self._keys.get("operating_point", {}), {"x": x, "u": u})
        point = operating_point(equations, keys, len(x), len(u), len(self.outputs))
        model = linearisation(equations, point)
        self._check_no_feedthrough(model.D)
        remarks.notes.append(f"plant: it is {self._name}. It was {linearised_at(point)}.")
        return model._asdict() | {"continuous": True, "operating_point": point}, states

    def sets(self, states: list[str], x: Array, u: Array) -> bool:
        """Whether a start value of each state is what the state then is."""
        if not set(states) <= set(self.about["with_start"]):
            return False
        moved = x + 1e-3 * (abs(x) + 1e-3)
        return bool(
            np.allclose(self._at(states, np.append(moved, u)[None], states), moved, 1e-9, 0)
        )

    def _at(self, states: list[str], points: Array, read: list[str]) -> Array:
        names = [*states, *self.inputs]
        return self._evaluate(
            [self.parameters | dict(zip(names, row, strict=True)) for row in points.tolist()], read
        )

    def _evaluate(self, values: list[Table], read: list[str]) -> Array:
        return np.asarray(self._process.ask("evaluate", values, read))

    def _chosen(self, key: str, usual: list[str], known: Sequence[str]) -> list[str]:
        names = self._keys.get(key, usual)
        if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
            raise InputError(key, "must be a list of the names of the FMU's variables.")
        self.check_names(names, known, key)
        return list(names)

    def _check_no_feedthrough(self, D: Array) -> None:
        for name in np.array(self.outputs)[D.any(axis=1)]:
            raise InputError(
                "outputs",
                f"{name} follows an input at once, and the loop measures before it acts; name the "
                "other outputs here.",
            )
