"""What the five nodes of the ring have in common. None of them does any I/O."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar

from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import VERSION, End, Envelope, Hello, Message, Role, Signal

Outgoing = Iterable[tuple[Role, Message]]


class Node:
    """Takes frames and the time, and yields the messages to send.

    A message is sent as soon as it is yielded. Whatever the next node need not wait for goes after
    the yield, where it runs beside the rest of the ring.
    """

    role: ClassVar[Role]
    upstream: ClassVar[str]  # whom it hears from

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.state = "waiting"  # then "running", then "finished"
        self.due = math.inf  # when `wake` has something to do
        self.last_progress = -math.inf
        self.rows: list[tuple[Any, ...]] = []  # what happened at each step, as `telemetry` takes it
        self.detail: dict[str, Any] = {}
        self.refusal: str | None = None

    def receive(self, frame: bytes, now: float) -> Outgoing:
        try:
            message = wire.decode(frame)
            if type(message) is Envelope:
                yield from self.on_envelope(message, now)
            elif type(message) is Signal:
                yield from self.on_signal(message, now)
            elif type(message) is End:
                yield from self.on_end(message)
            elif type(message) is Hello and self.state == "waiting" and self._is_ours(message):
                yield from self.on_hello(message, now)
            else:
                self.reject()
        except wire.WireError:
            self.reject()

    def wake(self, now: float) -> Outgoing:
        return []

    def telemetry(self, *row: Any) -> tuple[Any, ...]:
        """A row as the monitor wants it.

        Rows are turned in batches because a process that has just woken runs on cold caches, and
        the same work then costs about four times as much.
        """
        raise NotImplementedError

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
