"""A node's telemetry to the monitor."""

import time
from collections.abc import Sequence

from msgspec.structs import replace

from nodes.roles.node import Node
from nodes.runtime.process import Process
from protocol import wire
from protocol.messages import NodeState, Role
from protocol.telemetry import CapturedFrame, Telemetry
from protocol.transport import Sockets
from sigmaloop.base.errors import RunError

ROWS_A_MESSAGE = 256
_SNAP_LENGTH = 2**15  # bytes kept of a captured frame


def take_telemetry(
    node: Node, state: NodeState, reason: str | None = None, captured: Sequence[CapturedFrame] = ()
) -> bytes:
    """The oldest of the node's rows, as a frame."""
    rows = [make() for make in node.rows[:ROWS_A_MESSAGE]]
    del node.rows[:ROWS_A_MESSAGE]
    state = NodeState.RUNNING if node.rows else state
    detail = replace(node.detail, reason=reason, captured=tuple(captured))
    return wire.encode(Telemetry(node.role, node.bundle.session, state, rows, detail))


class Reporter:
    """No row is ever dropped. In lock-step the node waits for the monitor; on the wall clock its
    rows do.
    """

    def __init__(self, node: Node, sockets: Sockets, process: Process) -> None:
        self._node, self._sockets, self._process = node, sockets, process
        self._unsent: bytes | None = None
        self._last_taken = time.monotonic()
        self._captured: list[CapturedFrame] = []

    def receive(self, timeout: float) -> bytes | None:
        """As `Sockets.receive`, for a run that captures the attacked links."""
        if len(self._captured) >= ROWS_A_MESSAGE:
            self.flush()
        frame = self._sockets.receive(timeout)
        if frame is not None and self._node.upstream == "attacker":
            self._capture(frame, outgoing=False)
        return frame

    def send(self, role: Role, frame: bytes) -> bool:
        """As `Sockets.send`, for such a run."""
        if role == "attacker":
            self._capture(frame, outgoing=True)
        return self._sockets.send(role, frame)

    def introduce(self) -> bool:
        """Whether the monitor is there to hear that this node is."""
        self._last_taken = time.monotonic()
        return self._sockets.send(
            "monitor", take_telemetry(self._node, NodeState.WAITING), wait=True
        )

    def flush(self) -> None:
        node = self._node
        patient = not node.bundle.clock.real_time
        if node.state is NodeState.WAITING and not self._captured:  # a heartbeat that can be spared
            self._sockets.send("monitor", take_telemetry(node, node.state))
            self._last_taken = time.monotonic()
            return
        while not self._send(node.state, None, wait=patient):
            if time.monotonic() > self._last_taken + node.bundle.clock.timeout:
                raise RunError(
                    f"the monitor has taken no telemetry for {node.bundle.clock.timeout:g} s."
                )
            if not patient or self._process.stopping:
                return

    def close(self, state: NodeState, reason: str | None = None) -> None:
        """Send the final state. Only rows and the plant's closing figures are worth waiting for."""
        node = self._node
        owed = bool(node.rows or self._unsent or node.role == "plant")
        patience = node.bundle.clock.timeout if state is NodeState.FINISHED else 1.0
        self._sockets.linger("monitor", patience)  # what was sent may still be in our own queue
        began = time.monotonic()
        while not self._send(state, reason, wait=owed) and owed:
            gone = node.bundle.clock.real_time and node.role != "plant"
            if self._process.stopping or (gone and "monitor" in self._sockets.unreachable()):
                return
            if time.monotonic() > max(began, self._last_taken) + patience:
                if state is NodeState.FINISHED:
                    raise RunError(f"the monitor has taken no telemetry for {patience:g} s.")
                return

    def _capture(self, frame: bytes, *, outgoing: bool) -> None:
        kept = frame[:_SNAP_LENGTH]
        self._captured.append(CapturedFrame(time.time(), outgoing, len(frame), kept))

    def _send(self, state: NodeState, reason: str | None, *, wait: bool) -> bool:
        """True once everything, and `state` with it, is on its way."""
        while True:
            fresh = self._unsent is None
            if self._unsent is None:
                captured = self._captured[:ROWS_A_MESSAGE]
                del self._captured[:ROWS_A_MESSAGE]
                self._unsent = take_telemetry(
                    self._node, NodeState.RUNNING if self._captured else state, reason, captured
                )
            if not self._sockets.send("monitor", self._unsent, wait=wait):
                return False
            self._unsent, self._last_taken = None, time.monotonic()
            if fresh and not (self._node.rows or self._captured):
                return True
