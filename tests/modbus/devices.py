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
    """One float each way. It reads `y`, keeps every write, and has the `fault` that is set."""

    daemon_threads = True

    def __init__(self):
        super().__init__((LOOPBACK, 0), None)
        self.address = f"{LOOPBACK}:{self.server_address[1]}"
        self.y, self.fault, self.writes, self.connections = 0.0, None, [], 0
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def finish_request(self, request, client_address):
        self.connections += 1
        with contextlib.suppress(OSError):
            while len(header := receive(request, 7)) == 7:
                pdu = receive(request, int.from_bytes(header[4:6]) - 1)
                if (answer := self.answer(pdu)) is None:
                    return
                request.sendall(header[:4] + struct.pack(">HB", len(answer) + 1, 1) + answer)

    def answer(self, pdu):
        if self.fault == "gone" or (self.fault == "drop" and pdu[0] == 4):
            return None
        if pdu[0] == 16:
            if self.fault == "read-only":
                return b"\x90\x02"
            self.writes.append(struct.unpack(">f", pdu[6:])[0])
            return pdu[:5]
        if self.fault == "slow":
            time.sleep(5)
        y = float("nan") if self.fault == "nan" else self.y
        return b"\x84\x04" if self.fault == "exception" else struct.pack(">BBf", 4, 4, y)
