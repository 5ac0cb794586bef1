"""A device, as the plant's node reads and writes it. Every write goes through its limits."""

import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from protocol.addresses import Address
from protocol.modbus import registers
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import InputError, RunError
from sigmaloop.spec.modbus import Modbus, Registers, register_map
from sigmaloop.spec.model import Model

ALLOW_REMOTE = "--allow-remote-writes"
STILL_DRIVEN = "THE DEVICE MAY STILL HOLD ITS LAST COMMAND"

_LONGEST_WAIT = 1.0  # seconds for one answer, unless the scenario says otherwise
_SAFE_TRIES, _SAFE_PAUSE, _SAFE_WAIT = 3, 0.05, 0.3  # a node that is told to stop has 1.5 s
_EXCEPTIONS = {
    1: "illegal function", 2: "illegal data address", 3: "illegal data value",
    4: "server device failure", 6: "server device busy", 11: "no such unit answers",
}  # fmt: skip


class DeviceError(RunError):
    """A request failed. The message names the registers and the cause."""


def checked_address(text: str, given: Modbus | None, inputs: int, *, remote: bool) -> Address:
    """Refuses, before anything is sent, a run that could damage a rig by oversight."""
    address = Address.parse(text, "--device")
    if inputs and not address.is_loopback:
        if not remote:
            raise InputError(
                "--device",
                f"{address.host} is not this machine, and attacks can damage a real rig. If you "
                f"may write to it, add {ALLOW_REMOTE}.",
            )
        lacking = ["actuator.min and actuator.max, finite"] * (not given or not given.limited)
        lacking += ["modbus.safe"] * (not given or given.safe is None)
        if lacking:
            raise InputError(
                "--device", f"writing beyond this machine needs {', and '.join(lacking)}."
            )
    if find_spec("pyModbusTCP") is None:
        raise InputError("--device", "it needs pyModbusTCP; run pip install 'sigmaloop[modbus]'.")
    return address


class Device:
    """After any failure the connection is dropped, so that no late answer is taken for the next."""

    def __init__(self, address: Address, given: Modbus | None, model: Model, period: float) -> None:
        from pyModbusTCP.client import ModbusClient

        self.map = register_map(given, model.p, model.m)
        self._limits, self._name = (model.u_min, model.u_max), f"{address.host}:{address.port}"
        timeout = self.map.timeout or min(period, _LONGEST_WAIT)
        try:
            self._client = ModbusClient(address.host, address.port, self.map.unit, timeout)
        except ValueError:
            raise InputError("--device", f"'{address.host}' is not a host's name.") from None

    def read(self) -> Array:
        layout, client = self.map.outputs, self._client
        ask = (
            client.read_input_registers
            if layout.table == "input"
            else client.read_holding_registers
        )
        words: list[int] = []
        for first, count in registers.requests(layout, registers.MOST_READ):
            words += self._request("read", layout, first, count, ask, count)
        y = registers.decode(layout, words)
        for channel in np.flatnonzero(~np.isfinite(y))[:1]:
            self.close()
            place = layout.name(layout.first + 2 * channel, 2)
            raise DeviceError(f"{place} of {self._name} hold {y[channel]}, which is no reading")
        return y

    def write(self, u: Array) -> Array:
        """Gives what was written: `u` within the limits, as the registers hold it."""
        layout = self.map.inputs
        if np.isnan(u).any():
            raise DeviceError("the command was not a number, so nothing was written")
        words, ask = (
            registers.encode(layout, u, *self._limits),
            self._client.write_multiple_registers,
        )
        for first, count in registers.requests(layout, registers.MOST_WRITTEN):
            part = words[first - layout.first :][:count]
            self._request("write", layout, first, count, ask, part)
        return registers.decode(layout, words)

    def make_safe(self) -> Array | None:
        """Write `safe`, if there is one, on a fresh connection where the first try fails."""
        if self.map.safe is None:
            return None
        self._client.timeout = max(self._client.timeout, _SAFE_WAIT)
        for _ in range(_SAFE_TRIES):
            try:
                return self.write(self.map.safe)
            except DeviceError as error:
                cause = error
                time.sleep(_SAFE_PAUSE)
        raise DeviceError(f"{STILL_DRIVEN}, and not `safe`: {cause}.")

    def close(self) -> None:
        self._client.close()

    def _request(
        self, verb: str, layout: Registers, first: int, count: int,
        ask: Callable[[int, object], list[int] | bool | None], argument: object,
    ) -> list[int]:  # fmt: skip
        try:
            if answer := ask(first, argument):
                return [] if answer is True else answer
            cause = self._cause()
        except OSError as error:  # the library lets a failed look-up of the name through
            cause = f"its name was not found ({error.strerror})"
        self.close()
        raise DeviceError(f"cannot {verb} {layout.name(first, count)} of {self._name}: {cause}")

    def _cause(self) -> str:
        from pyModbusTCP import constants

        if code := self._client.last_except:
            return f"it answered with exception {code} ({_EXCEPTIONS.get(code, 'unknown')})"
        return {
            constants.MB_CONNECT_ERR: "it takes no connection",
            constants.MB_TIMEOUT_ERR: f"no answer came within {self._client.timeout:g} s",
        }.get(self._client.last_error, "it dropped the connection, or its answer was malformed")
