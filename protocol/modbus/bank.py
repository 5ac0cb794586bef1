"""A served plant's registers, and the answer to each request for them.

The answers follow the Modbus Application Protocol Specification V1.1b3: the function is checked
first, then the quantity, then the address.
"""

import struct
import threading
import time

from protocol.modbus import registers
from protocol.modbus.registers import READ_HOLDING, READ_INPUT, WRITE_MANY, WRITE_ONE
from sigmaloop.base.arrays import Array
from sigmaloop.spec.modbus import ANY_UNIT, Modbus, Registers

_FUNCTION, _ADDRESS, _VALUE, _NO_SUCH_UNIT = 1, 2, 3, 11  # exception codes


class _Refusal(Exception):
    """Its argument is the exception code."""


class Bank:
    """Connections and the plant's clock use it from threads of their own."""

    def __init__(self, layout: Modbus, first_input: Array) -> None:
        self._layout, self._lock = layout, threading.Lock()
        self._tables: dict[str, dict[int, int]] = {"input": {}, "holding": {}}
        self._writes, self._written_at = 0, 0.0
        self.written = threading.Event()
        self._put(layout.inputs, first_input)

    def show(self, y: Array) -> None:
        self._put(self._layout.outputs, y)

    def take_command(self) -> tuple[Array, float | None]:
        """The command; and when it was written, if exactly one write came since the last call."""
        inputs = self._layout.inputs
        with self._lock:
            words = [self._tables["holding"][each] for each in range(inputs.first, inputs.stop)]
            when, self._writes = self._written_at if self._writes == 1 else None, 0
        return registers.decode(inputs, words), when

    def answer(self, unit: int, request: bytes) -> bytes:
        function, data = request[0], request[1:]
        try:
            if unit not in (self._layout.unit, *ANY_UNIT):
                raise _Refusal(_NO_SUCH_UNIT)
            with self._lock:
                return request[:1] + self._serve(function, data)
        except struct.error:  # the request is too long or too short for its function
            return bytes([function | 0x80, _VALUE])
        except _Refusal as refusal:
            return bytes([function | 0x80, *refusal.args])

    def _serve(self, function: int, data: bytes) -> bytes:
        if function in (READ_HOLDING, READ_INPUT):
            table = self._tables["input" if function == READ_INPUT else "holding"]
            return _read(table, *struct.unpack(">HH", data))
        if function == WRITE_ONE:
            self._write(*struct.unpack(">HH", data))
            return data
        if function == WRITE_MANY:
            first, count, size = struct.unpack(">HHB", data[:5])
            if not 1 <= count <= registers.MOST_WRITTEN or size != 2 * count:
                raise _Refusal(_VALUE)
            self._write(first, *struct.unpack(f">{count}H", data[5:]))
            return data[:4]
        raise _Refusal(_FUNCTION)

    def _write(self, first: int, *words: int) -> None:
        if not self._layout.inputs.first <= first <= self._layout.inputs.stop - len(words):
            raise _Refusal(_ADDRESS)
        self._tables["holding"].update(enumerate(words, first))
        self._writes, self._written_at = self._writes + 1, time.monotonic()
        self.written.set()

    def _put(self, layout: Registers, values: Array) -> None:
        words = registers.encode(layout, values)
        with self._lock:
            self._tables[layout.table].update(enumerate(words, layout.first))


def _read(table: dict[int, int], first: int, count: int) -> bytes:
    if not 1 <= count <= registers.MOST_READ:
        raise _Refusal(_VALUE)
    try:
        words = [table[each] for each in range(first, first + count)]
    except KeyError:
        raise _Refusal(_ADDRESS) from None
    return struct.pack(f">B{count}H", 2 * count, *words)
