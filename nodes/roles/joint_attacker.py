"""The attacker's node for several devices. An attack needs a step's packets from them all."""

from msgspec.structs import replace

from nodes.roles.attacker import AttackerNode
from nodes.roles.gathering import Gathered, Gathering
from nodes.roles.node import Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import Envelope
from protocol.parts import AttackerPart
from sigmaloop.attacker.wiretap import Wiretap
from sigmaloop.link.packets import Packet
from sigmaloop.spec.experiment import sensor_role


class JointAttackerNode(AttackerNode):
    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(AttackerPart)
        devices = part.plan.sensor_scheme.devices
        self._sensors = [sensor_role(each.name) for each in devices]
        self._wiretap = Wiretap(devices, self._leaked(part.owned), self._adversary)
        self._gathering = Gathering(self._sensors, bundle.clock)

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        if envelope.origin not in self._sensors:
            return super().on_envelope(envelope, now) if envelope.origin == "estimator" else []
        if self._gathering.takes(envelope):
            return self._forward(self._gathering.add(envelope, now), now)
        self._gathering.came_late(envelope.origin)
        return [("estimator", envelope)]

    def wake(self, now: float) -> Outgoing:
        return self._forward(self._gathering.release(), now)

    def _forward(self, ready: list[Gathered], now: float) -> Outgoing:
        self.due = self._gathering.due
        for step, envelopes in ready:
            self._step = step
            packets = [self._opened(envelopes.get(sensor)) for sensor in self._sensors]
            forwarded = self._wiretap.carry(step, packets)
            for sensor, before, after in zip(self._sensors, packets, forwarded, strict=True):
                if after is not before:
                    yield (
                        "estimator",
                        replace(envelopes[sensor], packets=self._encoded(sensor, after)),
                    )
                elif sensor in envelopes:
                    yield "estimator", envelopes[sensor]
            self.progress(now)

    def _opened(self, envelope: Envelope | None) -> Packet | None:
        if not (envelope and envelope.packets):
            return None
        try:
            return self._formats[envelope.origin].decode(envelope.packets[0])
        except wire.WireError:
            return None
