"""Where a device keeps a plant's signals. Its address is never part of a scenario."""

from dataclasses import dataclass
from typing import Literal

from sigmaloop.base.arrays import Array
from sigmaloop.spec.component import extension
from sigmaloop.spec.safety import Safety

RegisterTable = Literal["input", "holding"]
RegisterType = Literal["float32", "uint16", "int16", "uint32", "int32"]
WordOrder = Literal["big", "little"]

ANY_UNIT = 0, 255  # what a client sends that addresses a device by its IP address alone
_PATIENCE, _PATIENT_STEPS = 2.0, 5  # seconds, or so many steps if that is longer


@dataclass(frozen=True, eq=False)
class Registers:
    """One signal, a channel after another."""

    table: RegisterTable
    channels: int
    first: int = 0
    type: RegisterType = "float32"
    word_order: WordOrder = "big"  # of 32 bits; "big" has the high word first
    # Of an integer: the values (2, channels) for which the two `counts` stand.
    range: Array | None = None
    counts: tuple[int, ...] = ()

    @property
    def words(self) -> int:
        """The registers of one channel."""
        return 2 if self.type.endswith("32") else 1

    @property
    def stop(self) -> int:
        return self.first + self.words * self.channels

    def name(self, first: int, count: int) -> str:
        span = f"s {first} to {first + count - 1}" if count > 1 else f" {first}"
        return f"{self.table} register{span}"

    def of_channel(self, channel: int) -> str:
        return self.name(self.first + self.words * channel, self.words)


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
    write_function: int = extension(16)
    connect_delay: float = extension(0.0)
    read_back: bool = extension(True)

    def patience_at(self, period: float) -> float:
        """The seconds for which the device, or the rest of the ring, may fail."""
        return self.patience or max(_PATIENCE, _PATIENT_STEPS * period)


def register_map(given: Modbus | None, outputs: int, inputs: int) -> Modbus:
    """Without a [modbus] table, both signals are floats from register 0."""
    return given or Modbus(Registers("input", outputs), Registers("holding", inputs))
