"""Reading [modbus]."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, under
from sigmaloop.base.matrices import as_ranges, as_vector
from sigmaloop.scenario.settings import CommandLimits
from sigmaloop.spec.component import Matrix, Table, parameter
from sigmaloop.spec.modbus import Modbus, Registers, RegisterTable, RegisterType, WordOrder
from sigmaloop.spec.model import Model
from sigmaloop.spec.safety import Safety
from sigmaloop.spec.tables import as_table, checked, table_of

_ADDRESSES = 2**16
_COUNTS = {
    "uint16": (0, 65535),
    "int16": (-32768, 32767),
    "uint32": (0, 2**32 - 1),
    "int32": (-(2**31), 2**31 - 1),
}
_PLACES = ("host", "address", "device", "port", "ip")


@dataclass(frozen=True, kw_only=True)
class _ModbusSettings:
    unit: int = parameter(1, doc="the unit identifier", ge=0, le=255)
    outputs: Any = parameter(None, doc="the registers of the sensors")
    inputs: Any = parameter(None, doc="the registers of the commands")
    safe: Matrix | None = parameter(None, doc="the input to leave the device with")
    timeout: float | None = parameter(None, doc="seconds to wait for an answer", gt=0, le=600)
    patience: float | None = parameter(None, doc="seconds of failure that end a run", gt=0)
    write_function: int | None = parameter(None, doc="6 for a device that lacks 16")
    connect_delay: float | None = parameter(
        None, doc="seconds that the device needs after a connection is made", ge=0, le=60
    )
    read_back: bool | None = parameter(None, doc="false if commands do not read as written")


@dataclass(frozen=True, kw_only=True)
class _InputSettings:
    table: RegisterTable = parameter("holding", doc="commands are in holding registers")
    first: int = parameter(0, doc="the first register, counted from 0", ge=0, lt=_ADDRESSES)
    type: RegisterType = parameter("float32", doc="how a channel is stored")
    word_order: WordOrder | None = parameter(None, doc='of 32 bits; "big": the high word first')
    range: Matrix | None = parameter(None, doc="an integer's lowest and highest value")
    counts: Matrix | None = parameter(None, doc="the integers that stand for those two")


@dataclass(frozen=True, kw_only=True)
class _OutputSettings(_InputSettings):
    table: RegisterTable = parameter("input", doc="read by function 4, or else by function 3")
    min: Matrix | None = parameter(None, doc="a safety limit on the readings")
    max: Matrix | None = parameter(None, doc="a safety limit on the readings")


def read_modbus(table: Table, model: Model, limits: CommandLimits) -> tuple[Modbus | None, Table]:
    """The map, and its table as it is to be stored."""
    if not table:
        return None, {}
    with under("modbus"):
        for key in (each for each in table if each.lower() in _PLACES):
            raise InputError(
                key, "a scenario reaches no device; only `sigmaloop run --device HOST:PORT` does."
            )
        given = checked(_ModbusSettings, table)
        with under("outputs"):
            sensors = checked(_OutputSettings, as_table(given.outputs or {}))
            outputs, watched = _registers(sensors, model.p), _output_limits(sensors, model.p)
        with under("inputs"):
            commands = checked(_InputSettings, as_table(given.inputs or {}))
            inputs = _registers(commands, model.m)
            _check_inputs(inputs, outputs, model)
        safe = None if given.safe is None else _safe(given.safe, inputs, model)
        _check_function(given.write_function, inputs)
    limited = all(
        each is not None and np.isfinite(as_vector(each, "", model.m, infinite=True)).all()
        for each in (limits.min, limits.max)
    )
    plan = Modbus(
        outputs, inputs, given.unit, safe, limited, watched, given.timeout, given.patience,
        given.write_function or 16, given.connect_delay or 0.0, given.read_back is not False,
    )  # fmt: skip
    return plan, table_of(given) | {"outputs": table_of(sensors), "inputs": table_of(commands)}


def _registers(given: _InputSettings, channels: int) -> Registers:
    is_float = given.type == "float32"
    for key in ("range", "counts") if is_float else ("word_order",) * given.type.endswith("16"):
        if getattr(given, key) is not None:
            raise InputError(
                key, f"it does not apply to {given.type}; remove it, or change `type`."
            )
    scale = (None, ()) if is_float else (_range(given, channels), _counts(given))
    found = Registers(
        given.table, channels, given.first, given.type, given.word_order or "big", *scale
    )
    if found.stop > _ADDRESSES:
        raise InputError("first", f"its registers would end at {found.stop - 1}, past 65535.")
    return found


def _range(given: _InputSettings, channels: int) -> Array:
    if given.range is None:
        raise InputError("range", "an integer needs one; add it, as in range = [0, 10].")
    low, high = ends = as_ranges(given.range, channels)
    if (low >= high).any():
        raise InputError("range", "each pair must rise, as [0, 10] does.")
    return ends


def _counts(given: _InputSettings) -> tuple[int, int]:
    least, most = _COUNTS[given.type]
    low, high = (least, most) if given.counts is None else as_vector(given.counts, "counts", 2)
    if not least <= low < high <= most or low % 1 or high % 1:
        raise InputError("counts", f"give two rising whole numbers from {least} to {most}.")
    return int(low), int(high)


def _output_limits(given: _OutputSettings, p: int) -> Safety | None:
    if given.min is None and given.max is None:
        return None
    lower = as_vector(-np.inf if given.min is None else given.min, "min", p, infinite=True)
    upper = as_vector(np.inf if given.max is None else given.max, "max", p, infinite=True)
    if (lower >= upper).any():
        raise InputError("min", "it must be below `max`.")
    return Safety(lower, upper)


def _check_inputs(inputs: Registers, outputs: Registers, model: Model) -> None:
    if inputs.table != "holding":
        raise InputError("table", "only holding registers can be written; remove this key.")
    if outputs.table == "holding" and max(inputs.first, outputs.first) < min(
        inputs.stop, outputs.stop
    ):
        taken = outputs.name(outputs.first, outputs.stop - outputs.first)
        raise InputError("first", f"the commands would overwrite the sensors' {taken}; move them.")
    if inputs.range is not None:
        low, high = inputs.range
        step = (high - low) / (inputs.counts[1] - inputs.counts[0])
        if (np.minimum(high, model.u_max) - np.maximum(low, model.u_min) < step).any():
            raise InputError("range", "hardly any of it lies within the actuator's limits.")


def _check_function(function: int | None, inputs: Registers) -> None:
    if function not in (None, 6, 16):
        raise InputError("write_function", f"{function} will not do; give 6 or 16.")
    if function == 6 and inputs.words > 1:
        raise InputError(
            "write_function",
            f"6 writes one register at a time, so the device would act on half of a {inputs.type}; "
            "give `inputs` a 16-bit type.",
        )


def _safe(given: object, inputs: Registers, model: Model) -> Array:
    safe = as_vector(given, "safe", model.m)
    low, high = (-np.inf, np.inf) if inputs.range is None else inputs.range
    if (safe < np.maximum(low, model.u_min)).any() or (safe > np.minimum(high, model.u_max)).any():
        raise InputError("safe", "it must lie within the actuator's limits and the inputs' range.")
    return safe
