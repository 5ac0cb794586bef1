"""What the five nodes of the ring have in common. None of them does any I/O."""

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from nodes.roles import handshake
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Message, NodeState, Role, Signal
from protocol.telemetry import Detail, Row

Outgoing = Iterable[tuple[Role, Message]]


class Node:
    """Takes frames and the time, and yields the messages to send.

    A message is sent as soon as it is yielded. Whatever the next node need not wait for goes after
    the yield, where it runs beside the rest of the ring.
    """

    upstream: ClassVar[str]  # whom it hears from

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.role = bundle, bundle.role
        self.state = NodeState.WAITING
        self.due = math.inf  # when `wake` has something to do
        self.last_progress = -math.inf
        # Each makes a step's row of telemetry. They are called in batches, since a process that
        # has just woken runs on cold caches, where the same work costs about four times as much.
        self.rows: list[Callable[[], Row]] = []
        self.detail = Detail()
        self.refusal: str | None = None
        self._handlers: dict[type[Message], Callable[[Any, float], Outgoing]] = {
            Hello: self._check_hello,
            Signal: self.on_signal,
            Envelope: self.on_envelope,
            End: self.on_end,
        }

    def receive(self, frame: bytes, now: float) -> Outgoing:
        try:
            message = wire.decode(frame)
        except wire.WireError:
            return self.reject()
        return self._handlers[type(message)](message, now)

    def wake(self, now: float) -> Outgoing:
        return []

    def shut_down(self) -> None:
        """The run is over, for whatever reason."""

    def reject(self) -> Outgoing:
        """A frame was malformed, forged or out of place."""
        return []

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        raise NotImplementedError

    def on_signal(self, signal: Signal, now: float) -> Outgoing:
        return self.reject()

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        return self.reject()

    def on_end(self, end: End, now: float) -> Outgoing:
        return self.reject()

    def progress(self, now: float) -> None:
        self.state, self.last_progress = handshake.after(self.state, "step"), now

    def finish(self) -> None:
        self.state = handshake.after(self.state, "end")

    def _check_hello(self, hello: Hello, now: float) -> Outgoing:
        if self.state is not NodeState.WAITING:
            return self.reject()
        if refusal := handshake.refusal(hello, self.bundle):
            self.refusal = refusal
            return self.reject()
        return self.on_hello(hello, now)
