"""One node's ZeroMQ sockets: an inbox that it binds, and an outbox for each peer.

Receivers bind because only a connecting sender comes back after an oversized frame has cut the
connection. PUSH and PULL are the sockets that never drop a message unasked.
"""

import itertools
import math
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

import zmq
import zmq.backend

from protocol import telemetry, wire
from protocol.addresses import Address
from protocol.bundle import Bundle
from protocol.messages import ATTACKED, Role
from sigmaloop.base.errors import InputError, RunError

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

IDLE = 0.1  # the longest that any call here blocks, in seconds

_LINGER = 1.0  # seconds for which a closing socket still tries to send
_INBOX_FRAMES = 32
_TELEMETRY_FRAMES = 4
TELEMETRY_BUFFER = 2**16  # bytes in the kernel; with more, a slow monitor would lag unnoticed
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
_WATCHED = _REFUSALS | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
_AFTER_A_BREAK, _AFTER_NO_GREETING = 1.0, 10.0  # seconds until a sender dials afresh
_DONT_WAIT = int(zmq.DONTWAIT)
_send = zmq.backend.Socket.send  # without the Python wrapper, whose extras go unused here

Socket = zmq.Socket[bytes]


class Sockets:
    """`listening` is a socket that the supervisor has bound, so that no port is raced for."""

    def __init__(
        self, bundle: Bundle, listen: Address, peers: Mapping[Role, Address], listening: int | None
    ) -> None:
        self._bundle, self._peers = bundle, peers
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.linger = 0
        self._authenticator: ThreadAuthenticator | None = None
        self._events: dict[Role | None, Socket] = {}
        self._names = itertools.count()
        self._failures: dict[Role | None, int] = {}
        self._outboxes: dict[Role, Socket] = {}
        self._redial_at: dict[Role | None, float] = {}
        self._lingers: dict[Role, float] = {}
        try:
            self._inbox = self._bind(listen, listening)
            for role, address in peers.items():
                self._outboxes[role] = self._connect(role, address)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout: float = IDLE) -> bytes | None:
        """The next frame, or None. The frames of a many-framed message are judged one by one."""
        try:
            if timeout < IDLE and not self._inbox.poll(math.ceil(1000 * max(0, timeout))):
                return None
            return self._inbox.recv()
        except zmq.Again:
            return None

    def send(self, role: Role, frame: bytes, *, wait: bool = False) -> bool:
        """False if the peer is not connected, or has too much unread."""
        try:
            _send(self._outboxes[role], frame, 0 if wait else _DONT_WAIT)
        except zmq.Again:
            return False
        return True

    def unreachable(self) -> list[Role]:
        return [role for role, box in self._outboxes.items() if not box.poll(0, zmq.POLLOUT)]

    def redial(self) -> None:
        """Call this now and then. ZeroMQ gives up for good on a port where a stranger answered."""
        self._read_events()
        for role, address in self._peers.items():
            if time.monotonic() > self._redial_at.get(role, math.inf):
                del self._redial_at[role]
                self._outboxes[role].disable_monitor()
                self._events[role].close()
                self._outboxes[role].close()
                self._outboxes[role] = self._connect(role, address)

    def refusals(self) -> list[Role | None]:
        """The peers with whom CURVE keeps failing; None stands for one that called our inbox."""
        self._read_events()
        return [
            role for role, count in self._failures.items() if count >= 3 and role not in ATTACKED
        ]

    def linger(self, role: Role, seconds: float) -> None:
        """Let `close` wait so long for a slow peer to take what is still queued."""
        self._lingers[role] = min(max(seconds, _LINGER), 10**6)

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        for role, outbox in self._outboxes.items():
            outbox.close(round(1000 * self._lingers.get(role, _LINGER)))
        self._context.destroy()

    def _read_events(self) -> None:
        for role, events in self._events.items():
            while events.poll(0):  # an event's first two bytes are its number
                event = int.from_bytes(events.recv_multipart()[0][:2], "little")
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self._failures[role], self._redial_at[role] = 0, math.inf
                    continue
                self._failures[role] = self._failures.get(role, 0) + bool(event & _REFUSALS)
                patience = _AFTER_NO_GREETING if event == zmq.EVENT_CONNECTED else _AFTER_A_BREAK
                self._redial_at[role] = time.monotonic() + patience

    def _bind(self, address: Address, listening: int | None) -> Socket:
        role, curve = self._bundle.role, self._bundle.curve
        inbox = self._context.socket(zmq.PULL)
        inbox.rcvtimeo = round(1000 * IDLE)
        if role == "monitor":
            inbox.maxmsgsize, inbox.rcvhwm = telemetry.MAX_FRAME, _TELEMETRY_FRAMES
            inbox.rcvbuf = TELEMETRY_BUFFER
        else:  # a frame between the two limits is counted; past this one it cuts the connection
            inbox.maxmsgsize, inbox.rcvhwm = 4 * wire.MAX_FRAME, _INBOX_FRAMES
        if self._secured(role, address) and curve:
            self._authenticate(curve.clients)
            inbox.curve_server, inbox.zap_domain = True, b"sigmaloop"
            inbox.curve_secretkey = curve.secret.encode()
            self._monitor_handshakes(None, inbox)
        if listening is not None:
            inbox.set(zmq.USE_FD, listening)
        try:
            inbox.bind(str(address.numeric()))
        except (OSError, zmq.ZMQError) as error:
            cause = str(error.strerror).split(" (addr")[0]
            raise RunError(
                f"cannot listen on {address} ({cause}); free it, or choose another with --listen."
            ) from None
        return inbox

    def _connect(self, role: Role, address: Address) -> Socket:
        outbox, curve = self._context.socket(zmq.PUSH), self._bundle.curve
        outbox.immediate = True  # nothing queues for an absent peer, to arrive stale
        outbox.sndtimeo, outbox.reconnect_ivl = round(1000 * IDLE), 50
        outbox.connect_timeout, outbox.handshake_ivl = 2000, 0
        if role == "monitor":
            outbox.sndhwm, outbox.sndbuf = _TELEMETRY_FRAMES, TELEMETRY_BUFFER
        if self._secured(role, address) and curve:
            outbox.curve_serverkey = curve.servers[role].encode()
            outbox.curve_publickey = curve.public.encode()
            outbox.curve_secretkey = curve.secret.encode()
        self._monitor_handshakes(role, outbox)
        try:
            outbox.connect(str(address))
        except zmq.ZMQError:
            raise InputError(role, f"'{address}' is not an address; give HOST:PORT.") from None
        return outbox

    def _secured(self, listener: Role, address: Address) -> bool:
        if listener in ATTACKED:
            return False
        if self._bundle.curve is None and not address.is_loopback:
            raise InputError("--bundle", f"it has no CURVE keys, so it cannot use {address}.")
        return True

    def _authenticate(self, clients: list[str]) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio

        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("sigmaloop", _AllowedClients(clients))

    def _monitor_handshakes(self, role: Role | None, socket: Socket) -> None:
        self._events[role] = socket.get_monitor_socket(_WATCHED, f"inproc://{next(self._names)}")


class _AllowedClients:
    def __init__(self, keys: list[str]) -> None:
        self._keys = {key.encode() for key in keys}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys
