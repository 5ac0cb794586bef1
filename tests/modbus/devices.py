"""Devices on loopback: ours in a process, one of pymodbus, and one that misbehaves on demand."""

import contextlib
import socket
import socketserver
import struct
import threading
import time

from tests.hand_launch.testbed import free_ports
from tests.support import started

LOOPBACK = "127.0.0.1"


def floats(words):
    return list(struct.unpack(f">{len(words) // 2}f", struct.pack(f">{len(words)}H", *words)))


def words(*values):
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


@contextlib.contextmanager
def served(scenario, *options):
    """Gives the port of `sigmaloop serve`, and what it printed."""
    (port,) = free_ports(1)
    with started("serve", scenario, "--listen", f":{port}", *options) as server:
        lines = []
        while not lines or "Ctrl-C" not in lines[-1]:
            lines.append(server.stdout.readline())
            assert lines[-1], server.stderr.read()
        yield port, "".join(lines)
        server.terminate()
        assert server.wait() == 0


def exchange(connection, pdu, unit=1):
    connection.sendall(struct.pack(">HHHB", 7, 0, len(pdu) + 1, unit) + pdu)
    transaction, protocol, length, echoed = struct.unpack(">HHHB", receive(connection, 7))
    assert (transaction, protocol, echoed) == (7, 0, unit)
    return receive(connection, length - 1)


def receive(connection, size):
    return connection.recv(size, socket.MSG_WAITALL)


class Mock(socketserver.ThreadingTCPServer):
    """It reads `y`, keeps every write of the first float, and has the `fault` that is set."""

    daemon_threads = True

    def __init__(self):
        super().__init__((LOOPBACK, 0), None)
        self.address = f"{LOOPBACK}:{self.server_address[1]}"
        self.y, self.fault, self.writes, self.connections, self.resets = 0.0, None, [], 0, 0
        self.held, self.unit, self.functions = {}, 1, []
        self._only_client, self._busy_until, self._late = threading.Lock(), None, []
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def finish_request(self, request, client_address):
        self.connections += 1
        alone = self._only_client.acquire(blocking=False)
        if self.fault == "one connection" and not alone:
            return
        try:
            self._converse(request, time.monotonic())
        except OSError:
            self.resets += 1
        finally:
            time.sleep(0.5 * (self.fault == "one connection"))
            if alone:
                self._only_client.release()

    def settled_writes(self):
        for each in self._late:
            each.join()
        return self.writes

    def _converse(self, request, began):
        while len(header := receive(request, 7)) == 7:
            pdu = receive(request, int.from_bytes(header[4:6]) - 1)
            early = self.fault == "slow to wake" and time.monotonic() < began + 0.1
            if early or (answer := self.answer(pdu)) is None:
                return
            if answer:
                request.sendall(
                    header[:4] + struct.pack(">HB", len(answer) + 1, self.unit) + answer
                )
            if self.fault == "closes":
                return

    def answer(self, pdu):
        """None hangs up, and no bytes leave the client waiting."""
        function, fault = pdu[0], self.fault
        self.functions.append(function)
        if fault == "gone" or (fault == "drop" and function == 4):
            return None
        if fault == "busy":
            self._busy_until = self._busy_until or time.monotonic() + 1
            if time.monotonic() < self._busy_until:
                return bytes([function | 0x80, 6])
        if isinstance(fault, int):
            return bytes([function | 0x80, fault])
        return self._written(pdu) if function in (6, 16) else self._read(pdu)

    def _written(self, pdu):
        first = int.from_bytes(pdu[1:3])
        if self.fault == "read-only" or (self.fault == "refuses block 0" and not first):
            return b"\x90\x02"
        if self.fault == "function 6" and pdu[0] == 16:
            return b"\x90\x01"
        if self.fault == "late":  # one command goes unanswered, and is carried out a second later
            self.fault = None
            self._late.append(threading.Timer(1, self._take, [pdu]))
            self._late[-1].start()
            return b""
        if self.fault != "forgets":
            self._take(pdu)
        return pdu[:5]

    def _take(self, pdu):
        data = pdu[3:] if pdu[0] == 6 else pdu[6:]
        self.held |= enumerate(struct.unpack(f">{len(data) // 2}H", data), int.from_bytes(pdu[1:3]))
        self.writes += floats([self.held.get(0, 0), self.held.get(1, 0)])

    def _read(self, pdu):
        function, first, count = struct.unpack(">BHH", pdu)
        if self.fault == "silent":
            return b""
        if function == 3:
            held = [self.held.get(each, 0) for each in range(first, first + count)]
            answer = struct.pack(f">BB{count}H", 3, 2 * count, *held)
            return b"\x83\x02" if self.fault == "write-only" else answer
        if self.fault == "exception":
            return b"\x84\x04"
        y = struct.pack(">f", float("nan") if self.fault == "nan" else self.y)
        return (
            bytes([3 if self.fault == "other function" else 4, 2 * count])
            + (y * count)[: 2 * count]
        )
