"""Modbus/TCP's framing round a bank of registers.

pyModbusTCP's server hangs up on a request that is too short, and on a function with no data, where
the specification has an exception. So this one is written on the standard library.
"""

import contextlib
import socket
import socketserver
import struct
import threading
from collections.abc import Iterator
from typing import Any

from protocol.addresses import Address
from protocol.modbus.bank import Bank
from sigmaloop.base.errors import InputError

MOST_CLIENTS = 32

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, the length of what follows, unit
_LONGEST = 254


@contextlib.contextmanager
def serving(address: Address, bank: Bank) -> Iterator[Address]:
    """Gives the address that was bound."""
    try:
        server = _Server(address, bank)
    except OSError as error:
        place = f"{address.host}:{address.port}"
        raise InputError(
            "--listen", f"cannot listen on {place} ({error.strerror}); choose another."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield Address(*server.socket.getsockname())
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CLIENTS

    def __init__(self, address: Address, bank: Bank) -> None:
        self._bank, self._lock = bank, threading.Lock()
        self._clients: dict[socket.socket, None] = {}  # the longest idle first
        super().__init__(address, socketserver.BaseRequestHandler)

    def finish_request(self, request: Any, client_address: object) -> None:
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            with contextlib.suppress(OSError), request.makefile("rb") as incoming:
                self._note_active(request)
                while len(header := incoming.read(_HEADER.size)) == _HEADER.size:
                    transaction, protocol, length, unit = _HEADER.unpack(header)
                    if not 2 <= length <= _LONGEST:  # the next frame's start cannot be found
                        return
                    if len(pdu := incoming.read(length - 1)) == length - 1 and protocol == 0:
                        self._note_active(request)
                        answer = self._bank.answer(unit, pdu)
                        request.sendall(
                            _HEADER.pack(transaction, 0, len(answer) + 1, unit) + answer
                        )
        finally:
            with self._lock:
                self._clients.pop(request, None)

    def _note_active(self, client: socket.socket) -> None:
        """When there are too many, the longest idle gives way, as the protocol's guide advises."""
        with self._lock:
            self._clients.pop(client, None)
            self._clients[client] = None
            if len(self._clients) > MOST_CLIENTS:
                del self._clients[idle := next(iter(self._clients))]
                with contextlib.suppress(OSError):
                    idle.shutdown(socket.SHUT_RDWR)
