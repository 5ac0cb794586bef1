"""What the five nodes of the ring have in common. None of them does any I/O."""

import math
from typing import Any, ClassVar

from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import VERSION, End, Envelope, Hello, Message, Role, Signal

Outgoing = list[tuple[Role, Message]]


class Node:
    """Takes frames and the time, and returns the messages to send."""

    role: ClassVar[Role]
    upstream: ClassVar[str]  # whom it hears from

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.state = "waiting"  # then "running", then "finished"
        self.due = math.inf  # when `wake` has something to do
        self.last_progress = -math.inf
        self.rows: list[tuple[Any, ...]] = []  # telemetry, for the runner to take away
        self.detail: dict[str, Any] = {}
        self.refusal: str | None = None

    def receive(self, frame: bytes, now: float) -> Outgoing:
        try:
            message = wire.decode(frame)
            if isinstance(message, Envelope):
                return self.on_envelope(message, now)
            if isinstance(message, Signal):
                return self.on_signal(message, now)
            if isinstance(message, End):
                return self.on_end(message)
            if self.state == "waiting" and self._is_ours(message):
                return self.on_hello(message, now)
        except wire.WireError:
            pass
        return self.reject()

    def wake(self, now: float) -> Outgoing:
        return []

    def reject(self) -> Outgoing:
        """A frame was malformed, forged or out of place."""
        return []

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        raise NotImplementedError

    def on_signal(self, signal: Signal, now: float) -> Outgoing:
        return self.reject()

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        return self.reject()

    def on_end(self, end: End) -> Outgoing:
        return self.reject()

    def progress(self, now: float) -> None:
        self.state, self.last_progress = "running", now

    def _is_ours(self, hello: Hello) -> bool:
        if hello.version != VERSION:
            self.refusal = f"refused a node that speaks another protocol version than {VERSION}"
        elif hello.session != self.bundle.session:
            self.refusal = FOREIGN.format(peer="a node")
        return (hello.version, hello.session) == (VERSION, self.bundle.session)


FOREIGN = (
    "refused {peer} from a different provisioning; "
    "give every node its bundle from the same `sigmaloop provision`"
)
