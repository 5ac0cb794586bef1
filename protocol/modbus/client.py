"""A device, as the plant's node reads and writes it. Every write goes through its limits."""

import contextlib
import math
import struct
import time
from collections.abc import Iterator

import numpy as np

from protocol.addresses import Address
from protocol.modbus import STILL_DRIVEN, registers
from protocol.modbus.connection import Connection, Failure
from protocol.modbus.readings import doubt
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import RunError
from sigmaloop.base.words import listed
from sigmaloop.spec.modbus import Modbus, Registers, register_map
from sigmaloop.spec.model import Model

_LONGEST_WAIT = 1.0  # seconds for one answer, unless the scenario says otherwise
_PAUSE, _SAFE_WAIT = 0.1, 0.3  # seconds between tries of `safe`, and at least for its answer
_WATCH = 2.5  # seconds for which `safe` is kept in place, after a command that may yet land
_IN_DOUBT = 30.0  # seconds after such a command, for which that is feared

Block = tuple[int, list[int]]  # the first register of a request, and its words


class DeviceError(RunError):
    """A request failed. The message names the registers and the cause."""


class WrongMap(DeviceError):
    """The device answers, but not with what the scenario describes. Waiting will not help."""


class Device:
    """`write_seconds` is the time that a command takes, or a reading's until one was written."""

    def __init__(self, address: Address, given: Modbus | None, model: Model, period: float) -> None:
        self.map = wiring = register_map(given, model.p, model.m)
        self._model, self._name = model, f"{address.host}:{address.port}"
        self._timeout = wiring.timeout or min(period, _LONGEST_WAIT)
        self._patience = wiring.patience_at(period)
        self._connection = Connection(address, wiring.unit, wiring.connect_delay)
        self.interrupt, self.close = self._connection.interrupt, self._connection.close
        self.write_seconds, self._has_written = 0.0, False
        self._unanswered_at = -math.inf
        self.confirmation: str | None = None  # of `safe`, while nothing else has been written

    @property
    def longest_shutdown(self) -> float:
        """The seconds that `make_safe` may take, on a device of a few requests."""
        return 2 * self._patience + _WATCH + 4 * (self._timeout + self.map.connect_delay)

    def read(self, *, first: bool = False) -> Array:
        """The `first` reading is also held against what the model expects."""
        layout, began = self.map.outputs, time.monotonic()
        words = self._read(layout, self._timeout)
        if not self._has_written and self.map.inputs.channels:
            self.write_seconds = time.monotonic() - began
        y = registers.decode(layout, words)
        for channel in np.flatnonzero(~np.isfinite(y))[:1]:
            place = layout.of_channel(channel)
            raise DeviceError(f"{place} of {self._name} hold {y[channel]}, which is no reading")
        if found := doubt(layout, words, self._model, first=first):
            channel, cause = found
            raise WrongMap(f"{layout.of_channel(channel)} of {self._name} {cause}")
        return y

    def write(self, u: Array) -> Array:
        """Gives what was written: `u` within the limits, as the registers hold it."""
        if np.isnan(u).any():
            raise DeviceError("the command was not a number, so nothing was written")
        words, began, self.confirmation = self._words(u), time.monotonic(), None
        try:
            for block in self._blocks(words):
                self._write(block, self._timeout)
        except DeviceError as error:
            if isinstance(error.__cause__, Failure) and error.__cause__.unanswered:
                self.doubt_the_last_command()
            raise
        self.write_seconds, self._has_written = time.monotonic() - began, True
        return self._decoded(words)

    def doubt_the_last_command(self) -> None:
        """It was not answered, so the device, or a gateway before it, may still carry it out."""
        self._unanswered_at = time.monotonic()

    def make_safe(self) -> Array | None:
        """Write `safe`, if there is one, until it is confirmed or patience is at an end."""
        if self.map.safe is None:
            return None
        words = self._words(self.map.safe)
        if not self.confirmation:
            confirmation = self._insist(words)
            if time.monotonic() < self._unanswered_at + _IN_DOUBT:
                until = time.monotonic() + _WATCH
                while time.monotonic() < until:
                    time.sleep(_PAUSE)
                    confirmation = self._insist(words, until)
            self.confirmation = confirmation
        return self._decoded(words)

    def _insist(self, words: list[int], since: float | None = None) -> str:
        """Each block is tried, whatever becomes of the others. Patience counts from `since`."""
        until, wait = (since or time.monotonic()) + self._patience, max(self._timeout, _SAFE_WAIT)
        while True:
            causes, began = [], time.monotonic()
            for block in self._blocks(words):
                self._connection.interrupted = False
                try:
                    self._write(block, wait)
                except DeviceError as error:
                    causes.append(str(error))
            if not causes:
                # A device that is silent to reads must not hold the end up for long.
                held = self._read_back(min(wait, max(3 * (time.monotonic() - began), _SAFE_WAIT)))
                if held is None or held == words:
                    return "acknowledged" if held is None else "read back"
                causes.append(
                    f"{self._name} took it, but then held {listed(self._decoded(held))}; if its "
                    "registers never read as they were written, set modbus.read_back = false"
                )
            if (left := until - time.monotonic()) < 0:
                raise DeviceError(f"{STILL_DRIVEN}, and not `safe`: {causes[0]}.")
            time.sleep(_PAUSE)
            wait = max(min(2 * wait, left), self._timeout, _SAFE_WAIT)

    def _read_back(self, timeout: float) -> list[int] | None:
        if self.map.read_back:
            with contextlib.suppress(DeviceError):
                return self._read(self.map.inputs, timeout)
        return None

    def _decoded(self, words: list[int]) -> Array:
        return registers.decode(self.map.inputs, words)

    def _words(self, u: Array) -> list[int]:
        return registers.encode(self.map.inputs, u, self._model.u_min, self._model.u_max)

    def _blocks(self, words: list[int]) -> Iterator[Block]:
        layout = self.map.inputs
        most = 1 if self.map.write_function == registers.WRITE_ONE else registers.MOST_WRITTEN
        for first, count in registers.requests(layout, most):
            yield first, words[first - layout.first :][:count]

    def _read(self, layout: Registers, timeout: float) -> list[int]:
        function = registers.READ_INPUT if layout.table == "input" else registers.READ_HOLDING
        words: list[int] = []
        for first, count in registers.requests(layout, registers.MOST_READ):
            with self._naming("read", layout.name(first, count)):
                answer = self._connection.ask(struct.pack(">BHH", function, first, count), timeout)
                if len(answer) != 1 + 2 * count or answer[0] != 2 * count:
                    raise Failure(f"it answered with {len(answer) - 1} bytes, not {2 * count}")
            words += struct.unpack(f">{count}H", answer[1:])
        return words

    def _write(self, block: Block, timeout: float) -> None:
        (first, words), function = block, self.map.write_function
        count = () if function == registers.WRITE_ONE else (len(words), 2 * len(words))
        form = f">BH{'HB' * bool(count)}{len(words)}H"
        request = struct.pack(form, function, first, *count, *words)
        with self._naming("write", self.map.inputs.name(first, len(words))):
            if self._connection.ask(request, timeout) != request[1:5]:
                raise Failure("its answer was for other registers or values")

    @contextlib.contextmanager
    def _naming(self, verb: str, place: str) -> Iterator[None]:
        try:
            yield
        except Failure as failure:
            lacks_16 = verb == "write" and failure.exception == 1
            cure = "; if it has only function 6, set modbus.write_function = 6" * lacks_16
            raise DeviceError(
                f"cannot {verb} {place} of {self._name}: {failure}{cure}"
            ) from failure
