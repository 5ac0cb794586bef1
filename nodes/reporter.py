"""A node's telemetry to the monitor."""

import time
from itertools import starmap
from typing import Any

from nodes.node import Node
from nodes.process import Process
from protocol import wire
from protocol.links import Links
from protocol.messages import Telemetry
from sigmaloop.errors import RunError

ROWS_A_MESSAGE = 256
_SNAP_LENGTH = 2**15  # bytes kept of a captured frame


def take_telemetry(node: Node, state: str, detail: dict[str, Any]) -> bytes:
    """The oldest of the node's rows, as a frame."""
    rows, node.rows = node.rows[:ROWS_A_MESSAGE], node.rows[ROWS_A_MESSAGE:]
    rows = list(starmap(node.telemetry, rows))
    state = "running" if node.rows else state
    return wire.encode(Telemetry(node.role, node.bundle.session, state, rows, node.detail | detail))


class Reporter:
    """No row is ever dropped. In lock-step the node waits for the monitor; on the wall clock its
    rows do.
    """

    def __init__(self, node: Node, links: Links, process: Process) -> None:
        self._node, self._links, self._process = node, links, process
        self._unsent: bytes | None = None
        self._last_taken = time.monotonic()
        self.captured: list[tuple[float, bool, int, bytes]] = []

    def capture(self, frame: bytes, *, outgoing: bool) -> None:
        self.captured.append((time.time(), outgoing, len(frame), frame[:_SNAP_LENGTH]))

    def introduce(self) -> bool:
        """Whether the monitor is there to hear that this node is."""
        self._last_taken = time.monotonic()
        return self._links.send("monitor", take_telemetry(self._node, "waiting", {}), wait=True)

    def flush(self) -> None:
        node = self._node
        patient = not node.bundle.clock.real_time
        if node.state == "waiting" and not self.captured:  # a heartbeat that can be spared
            self._links.send("monitor", take_telemetry(node, node.state, {}))
            self._last_taken = time.monotonic()
            return
        while not self._send(node.state, {}, wait=patient):
            if time.monotonic() > self._last_taken + node.bundle.clock.timeout:
                raise RunError(
                    f"the monitor has taken no telemetry for {node.bundle.clock.timeout:g} s."
                )
            if not patient or self._process.stopping:
                return

    def close(self, state: str, detail: dict[str, Any]) -> None:
        """The last word. Only rows, and the plant's closing figures, are worth waiting for."""
        node = self._node
        owed = bool(node.rows or self._unsent or node.role == "plant")
        patience = node.bundle.clock.timeout if state == "finished" else 1.0
        began = time.monotonic()
        while not self._send(state, detail, wait=owed) and owed:
            gone = node.bundle.clock.real_time and node.role != "plant"
            if self._process.stopping or (gone and "monitor" in self._links.unreachable()):
                return
            if time.monotonic() > max(began, self._last_taken) + patience:
                if state == "finished":
                    raise RunError(f"the monitor has taken no telemetry for {patience:g} s.")
                return

    def _send(self, state: str, detail: dict[str, Any], *, wait: bool) -> bool:
        """True once everything, and `state` with it, is on its way."""
        while True:
            fresh = self._unsent is None
            if self._unsent is None:
                captured, self.captured = (
                    self.captured[:ROWS_A_MESSAGE],
                    self.captured[ROWS_A_MESSAGE:],
                )
                extra = detail | ({"captured": captured} if captured else {})
                self._unsent = take_telemetry(
                    self._node, "running" if self.captured else state, extra
                )
            if not self._links.send("monitor", self._unsent, wait=wait):
                return False
            self._unsent, self._last_taken = None, time.monotonic()
            if fresh and not (self._node.rows or self.captured):
                return True
