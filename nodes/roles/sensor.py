"""The sensor: codes the plant's output."""

from functools import partial

import numpy as np

from nodes.roles.link_ends import LinkSender
from nodes.roles.node import Node, Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Signal
from protocol.parts import SensorPart
from protocol.telemetry import SensorRow, checksum
from sigmaloop.base.arrays import Array
from sigmaloop.link.codes.base import readable


class SensorNode(Node):
    """The plant never gives a step twice, so a restarted sensor reuses no Σ, mask or nonce."""

    upstream = "plant"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(SensorPart)
        self._width = part.link.width
        self._sender = LinkSender(self.role, part.link, part.link_key, part.coding_seed)

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        return [("attacker", self._sender.offer.pass_on(hello, ready=True))]

    def on_signal(self, signal: Signal, now: float) -> Outgoing:
        if signal.values:
            try:
                y = wire.to_signal(signal.values, self._width)
            except wire.WireError:
                return
            envelope = self._sender.envelope(signal.step, y, signal.keying)
            payload = self._sender.payload
        else:  # a device gave no reading
            envelope = self._sender.empty_envelope(signal.step, signal.keying)
            payload = np.full((1, self._width), np.nan)
        yield "attacker", envelope
        self.rows.append(partial(self._row, envelope, payload))
        self.progress(now)

    def on_end(self, end: End, now: float) -> Outgoing:
        self.finish()
        return [("attacker", self._sender.end(end.step))]

    def _row(self, envelope: Envelope, payload: Array) -> SensorRow:
        shown = wire.from_signal(readable(payload, self._width))
        return SensorRow(envelope.step, shown, checksum(envelope.packets))
