"""The sensor: codes the plant's output."""

from dataclasses import dataclass
from typing import Any

from nodes.link_ends import Outlet, checksum
from nodes.node import Node, Outgoing
from protocol.bundle import Bundle
from protocol.messages import End, Hello, Signal
from protocol.wire import from_signal, to_signal
from sigmaloop.codes.base import readable
from sigmaloop.experiment import LinkPlan


@dataclass(frozen=True)
class SensorPart:
    link: LinkPlan
    link_key: bytes
    coding_seed: bytes


class SensorNode(Node):
    """The plant never gives a step twice, so a restarted sensor reuses no Σ, mask or nonce."""

    role = "sensor"
    upstream = "plant"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(SensorPart)
        self._width = part.link.width
        self._outlet = Outlet("sensor", part.link, part.link_key, part.coding_seed)

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        return [("attacker", self._outlet.hello(hello, hello.keying, ready=True))]

    def on_signal(self, signal: Signal, now: float) -> Outgoing:
        y = to_signal(signal.values, self._width)
        envelope = self._outlet.envelope(signal.step, y, signal.keying)
        self.rows.append((signal.step, self._outlet.payload, envelope.packets))
        self.progress(now)
        return [("attacker", envelope)]

    def telemetry(self, *row: Any) -> tuple[Any, ...]:
        step, payload, packets = row
        return step, from_signal(readable(payload, self._width)), checksum(packets)

    def on_end(self, end: End) -> Outgoing:
        self.state = "finished"
        return [("attacker", self._outlet.end(end.step))]


if __name__ == "__main__":
    from nodes.main import main

    main("sensor")
