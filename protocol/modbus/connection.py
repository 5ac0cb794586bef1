"""One request at a time to a device, with every way in which it can fail named."""

import contextlib
import socket
import struct
import time
from typing import cast

from protocol.addresses import Address
from sigmaloop.base.errors import ArgumentError

# A close then resets the connection. A graceful one leaves unsent bytes with the kernel, which may
# deliver a timed-out command seconds later, after `safe`.
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_EXCEPTIONS = {
    1: "illegal function", 2: "illegal data address", 3: "illegal data value",
    4: "server device failure", 5: "acknowledged, but not yet done", 6: "server device busy",
    8: "memory parity error", 10: "the gateway has no path to that unit; check modbus.unit",
    11: "no such unit answers; check modbus.unit",
}  # fmt: skip


class Failure(Exception):
    """Its message is the cause. With `exception`, the device has answered, and done nothing."""

    def __init__(self, cause: str, *, exception: int = 0, sent: bool = True) -> None:
        super().__init__(cause)
        self.exception, self.unanswered = exception, sent and not exception


class Connection:
    """It is dropped after any answer that is missing or wrong, so no late one is ever taken."""

    def __init__(self, address: Address, unit: int, connect_delay: float) -> None:
        from pyModbusTCP.client import ModbusClient

        try:
            self._client = ModbusClient(address.host, address.port, unit, auto_open=False)
        except ValueError:
            raise ArgumentError("device", f"'{address.host}' is not a host's name.") from None
        self._client.on_tx_rx, self._heard = self._hear, b""
        self._unit, self._connect_delay = unit, connect_delay
        self.interrupted = False

    def ask(self, request: bytes, timeout: float) -> bytes:
        """The answer, without its function code. Any request of ours may be sent twice."""
        from pyModbusTCP.constants import MB_TIMEOUT_ERR

        client = self._client
        # Some devices close a connection that is idle, or after each answer.
        for _ in range(1 + client.is_open):
            self._open(timeout)
            self._heard = b""
            if answer := client.custom_request(request):
                if answer[0] == request[0]:
                    return bytes(answer[1:])
                self.close()
                raise Failure(f"it answered function {request[0]} with function {answer[0]}")
            if code := client.last_except:
                meaning = _EXCEPTIONS.get(code, "which the specification does not have")
                raise Failure(f"it answered with exception {code} ({meaning})", exception=code)
            self.close()
            if client.last_error == MB_TIMEOUT_ERR:
                raise Failure(f"no answer came within {timeout:g} s")
            if self._heard or self.interrupted:
                break
        if self._heard and self._heard[6] != self._unit:
            raise Failure(f"the answer came from unit {self._heard[6]}, not from modbus.unit")
        raise Failure("its answer was malformed" if self._heard else "it dropped the connection")

    def interrupt(self) -> None:
        """From any thread: end the wait for an answer, and refuse requests until that is reset."""
        self.interrupted = True
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RD)

    def close(self) -> None:
        self._client.close()

    @property
    def _socket(self) -> socket.socket:
        """The library has no other way to an option, nor to a new timeout that keeps it open."""
        return cast(socket.socket, self._client._sock)

    def _open(self, timeout: float) -> None:
        client = self._client
        if self.interrupted:
            raise Failure("the run was stopped", sent=False)
        if not client.is_open:
            client.timeout = timeout
            try:
                opened = client.open()
            except OSError as error:  # the library lets a failed look-up of the name through
                raise Failure(f"its name was not found ({error.strerror})", sent=False) from None
            if not opened:
                raise Failure("it takes no connection", sent=False)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
            time.sleep(self._connect_delay)
        self._socket.settimeout(timeout)

    def _hear(self, frame: bytes, is_tx: bool) -> None:
        self._heard = b"" if is_tx else frame
