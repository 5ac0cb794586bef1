"""Reading [controller], and the controller with a state that it may ask for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_matrix, as_vector
from sigmaloop.plant.plant import Plant
from sigmaloop.plant.statespace import zero_order_hold
from sigmaloop.plant.systems import is_system, system_keys
from sigmaloop.scenario.names import number_key
from sigmaloop.scenario.settings import ControllerSettings, LinearControllerSettings, PiSettings
from sigmaloop.spec.component import Table
from sigmaloop.spec.control import Compensator
from sigmaloop.spec.tables import as_table, as_tables, checked, table_of, take
from sigmaloop.theory.compensators import PiLoop, integral_action, pi_loops


@dataclass(frozen=True)
class ControllerKeys:
    settings: ControllerSettings
    pi: tuple[PiSettings, ...] = ()
    linear: LinearControllerSettings | None = None

    @property
    def table(self) -> Table:
        """With the defaults filled in."""
        own = {
            "pi": list(map(table_of, self.pi)) or None,
            "linear": self.linear and table_of(self.linear),
        }
        return table_of(self.settings) | as_table(own)


def read_controller(table: Table, plant: Plant) -> ControllerKeys:
    with under("controller"):
        loops, linear = [], take(table, "linear")
        for index, each in enumerate(as_tables(take(table, "pi", []), "pi")):
            with under(f"pi.{index}"):
                loops.append(_checked_loop(each, plant))
        if linear is not None:
            with under("linear"):
                linear = _checked_linear(linear, plant)
        settings = checked(ControllerSettings, table, ("pi", "linear"))
        laws = {"integral_weight": settings.integral_weight, "pi": loops or None, "linear": linear}
        given = list(as_table(laws | {"L": settings.L}))
        if given and not plant.m:
            raise InputError(given[0], "the plant has no input; remove this key.")
        if len(given) > 1:
            raise InputError(
                given[0], f"it and controller.{given[1]} each make the controller; keep one."
            )
        if settings.anti_windup is not None and not as_table(laws):
            raise InputError(
                "anti_windup", "this controller has no state to wind up; remove this key."
            )
    return ControllerKeys(settings, tuple(loops), linear)


def law_with_state(
    keys: ControllerKeys, A: Array, B: Array, C: Array, dt: float | None, *, state_weight: Array,
    input_weight: Array,
) -> tuple[Array | None, Compensator | None]:  # fmt: skip
    """The gain on x̂, if one was designed, and the compensator, if there is one."""
    L, m, p = None, B.shape[1], len(C)
    if keys.settings.integral_weight is not None:
        with under("controller.integral_weight"):
            weights = as_vector(keys.settings.integral_weight, "", p)
            if (weights < 0).any() or not weights.any():
                raise InputError("", "give no negative weight, and at least one above 0.")
            L, own = integral_action(
                A,
                B,
                C,
                dt or 1,
                state_weight=state_weight,
                input_weight=input_weight,
                integral_weight=weights,
            )
    elif keys.pi:
        own = pi_loops([PiLoop(**vars(each)) for each in keys.pi], m, p, dt or 1)
    elif keys.linear:
        with under("controller.linear"):
            own = _linear(keys.linear, m, p, dt)
    else:
        return None, None
    return L, replace(own, W=0 * own.W) if keys.settings.anti_windup is False else own


def _checked_loop(table: Table, plant: Plant) -> PiSettings:
    number_key(table, "output", plant.outputs, "output")
    number_key(table, "input", plant.inputs, "input")
    loop = checked(PiSettings, table)
    for key, index, count in (("output", loop.output, plant.p), ("input", loop.input, plant.m)):
        if index >= count:
            raise InputError(
                key, f"the plant has {count} {key}{'s' * (count != 1)}, counted from 0."
            )
    return loop


def _checked_linear(given: object, plant: Plant) -> LinearControllerSettings:
    table = {"system": given} if is_system(given) else as_table(given)
    if (system := take(table, "system")) is not None:
        with under("system"):
            table = _keys_of_system(system, plant.dt) | table
    for key, names in (("outputs", plant.outputs), ("inputs", plant.inputs)):
        if isinstance(one := table.get(key), int | str):
            table[key] = [one]
        number_key(table, key, names, key[:-1])
    linear = checked(LinearControllerSettings, table, ["system"])
    for key, chosen, count in (
        ("outputs", linear.outputs, plant.p),
        ("inputs", linear.inputs, plant.m),
    ):
        if chosen is not None and not 0 < len(chosen) == len(set(chosen) & set(range(count))):
            raise InputError(key, f"list one or more of 0 to {count - 1}, each once.")
    if system is not None:
        wanted = len(linear.inputs or plant.inputs), len(linear.outputs or plant.outputs)
        if (shape := np.asarray(table["D"]).shape) != wanted:
            raise InputError(
                "system",
                f"it takes {shape[1]} errors to {shape[0]} commands, but is given {wanted[1]} "
                f"outputs and {wanted[0]} inputs of the plant; choose `outputs` and `inputs`.",
            )
    return linear


def _keys_of_system(system: Any, dt: float | None) -> Table:
    """Of a transfer function or a state-space system of python-control or SciPy."""
    if not is_system(system):
        raise InputError("", "give a `tf` or an `ss` of python-control, or else A, B and C.")
    if hasattr(system, "isctime") and not system.poles().size:  # python-control's plain gain
        D = np.atleast_2d(system.dcgain()).reshape(system.noutputs, -1)
        return {"A": [[0.0]], "B": 0 * D[:1], "C": 0 * D[:, :1], "D": D, "continuous": False}
    keys = system_keys(system, states_matter=False)
    A, B, C, D, period = (keys[name] for name in (*"ABCD", "Ts"))
    if period is None:
        raise InputError("", "it may be continuous or discrete; give it dt = 0, or a sample time.")
    if period > 0 and not np.isclose(period, dt or period, rtol=1e-9, atol=0):
        raise InputError("", f"its sample time is {period:g}, but the plant's is {dt:g}.")
    return {"A": A, "B": B, "C": C, "D": D, "continuous": period == 0}


def _linear(given: LinearControllerSettings, m: int, p: int, dt: float | None) -> Compensator:
    reads, moves = np.eye(p)[given.outputs or slice(None)], np.eye(m)[given.inputs or slice(None)]
    own = _on_its_own_signals(given, len(moves), len(reads), dt)
    return Compensator(
        own.F, own.G @ reads, moves.T @ own.H, moves.T @ own.D @ reads, own.W @ moves
    )


def _on_its_own_signals(
    given: LinearControllerSettings, m: int, p: int, dt: float | None
) -> Compensator:
    q = len(as_matrix(given.A, "A"))
    F, G = as_matrix(given.A, "A", (q, q)), as_matrix(given.B, "B", (q, p))
    if given.continuous and dt is None:
        raise InputError("continuous", "the plant has no sample time; give plant.dt.")
    if given.continuous and dt:
        F, G = zero_order_hold(F, G, dt)

    def optional(value: object, key: str, shape: tuple[int, int]) -> Array:
        return np.zeros(shape) if value in (None, 0) else as_matrix(value, key, shape)

    H = as_matrix(given.C, "C", (m, q))
    return Compensator(F, G, H, optional(given.D, "D", (m, p)), optional(given.W, "W", (q, m)))
