"""Where a device keeps a plant's signals. Its address is never part of a scenario."""

from dataclasses import dataclass
from typing import Literal

from sigmaloop.base.arrays import Array
from sigmaloop.spec.safety import Safety

RegisterTable = Literal["input", "holding"]
RegisterType = Literal["float32", "uint16", "int16"]
WordOrder = Literal["big", "little"]


@dataclass(frozen=True, eq=False)
class Registers:
    """One signal, a channel after another."""

    table: RegisterTable
    channels: int
    first: int = 0
    type: RegisterType = "float32"
    word_order: WordOrder = "big"  # of a float; "big" has the high word first
    # Of an integer: the values (2, channels) for which the two `counts` stand.
    range: Array | None = None
    counts: tuple[int, ...] = ()

    @property
    def words(self) -> int:
        """The registers of one channel."""
        return 2 if self.type == "float32" else 1

    @property
    def stop(self) -> int:
        return self.first + self.words * self.channels

    def name(self, first: int, count: int) -> str:
        span = f"s {first} to {first + count - 1}" if count > 1 else f" {first}"
        return f"{self.table} register{span}"


@dataclass(frozen=True, eq=False)
class Modbus:
    outputs: Registers
    inputs: Registers
    unit: int = 1
    safe: Array | None = None
    limited: bool = False  # the scenario itself gives every input both of its limits
    output_limits: Safety | None = None
    timeout: float | None = None
    patience: float | None = None


def register_map(given: Modbus | None, outputs: int, inputs: int) -> Modbus:
    """Without a [modbus] table, both signals are floats from register 0."""
    return given or Modbus(Registers("input", outputs), Registers("holding", inputs))
