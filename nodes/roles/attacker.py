"""The man in the middle of both links."""

from collections.abc import Sequence

from msgspec.structs import replace

from nodes.roles.node import Node, Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Note, program_of
from protocol.parts import AttackerPart, Leak
from sigmaloop.base.arrays import Array
from sigmaloop.link.codes.base import Code
from sigmaloop.link.packets import Packet
from sigmaloop.simulation.assembly import build_adversary, prepared_code
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import AttackerPlan, LinkPlan, Scheme, sensor_role

_RECEIVERS = {
    "sensor": "estimator",
    "estimator": "actuator",
}  # by the program of a message's origin


class RelayNode(Node):
    """The attacker of a scenario with no attack. It forwards packets without opening them."""

    upstream = "sensor and the estimator"

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        return _forwarded(hello)

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        if receiver := _RECEIVERS.get(program_of(envelope.origin)):
            yield receiver, envelope
            self.progress(now)

    def on_end(self, end: End, now: float) -> Outgoing:
        if end.origin == "estimator":
            self.finish()
        return _forwarded(end)


class AttackerNode(RelayNode):
    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(AttackerPart)
        plan = part.plan
        self._links = _links(plan)
        self._formats = {
            link: wire.packet_format(width + scheme.tag_words, scheme.words)
            for link, (width, scheme) in self._links.items()
        }
        secrets = self._leaked(part.oracle)
        self._adversary = build_adversary(plan, [part.own_key], lambda _: secrets, narrate=True)
        self._alters_commands = self._adversary.alters("actuator")
        self._hears_commands = not self._adversary.ignores("actuator")
        self._step = -1
        self._told: Array | None = None

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        if not (receiver := _RECEIVERS.get(envelope.origin)):
            return
        link: Link = "sensor" if receiver == "estimator" else "actuator"
        try:
            if envelope.step < self._step:  # on the wall clock: the plant will no longer take it
                yield receiver, envelope
            elif link == "sensor":
                yield receiver, replace(envelope, packets=self._carry(link, envelope))
            elif self._alters_commands or envelope.step > self._step:
                packets = self._carry(link, envelope)
                yield receiver, replace(envelope, packets=packets, note=self._note())
            else:
                yield receiver, replace(envelope, note=self._note())
                if self._hears_commands:
                    self._carry(link, envelope)
        except wire.WireError:
            return
        self.progress(now)

    def _carry(self, link: Link, envelope: Envelope) -> list[bytes]:
        """The packets to forward."""
        self._step, packets = envelope.step, envelope.packets
        packet = self._formats[link].decode(packets[0]) if packets else None
        forwarded = self._adversary.carry(link, envelope.step, packet)
        return packets if forwarded is packet else self._encoded(link, forwarded)

    def _encoded(self, link: str, forwarded: Packet | None) -> list[bytes]:
        if forwarded is None or (forwarded.present is not None and not forwarded.present[0]):
            return []
        return [self._formats[link].encode(forwarded.step, forwarded.values)]

    def _leaked(self, leaks: Sequence[Leak]) -> dict[str, Code]:
        codes = {}
        for leak in leaks:
            width, scheme = self._links[leak.link]
            link = LinkPlan(width, leak.code, converter=scheme.converter, words=scheme.words)
            codes[leak.link] = prepared_code(link, [leak.seed])
        return codes

    def _note(self) -> Note:
        adversary = self._adversary
        attacked, sigma = adversary.active.item(), adversary.knowledge.sigma
        if sigma is None:
            return Note(attacked)
        using = adversary.learner_active.item()
        # In lock-step no note is lost, so an estimate need be told only once.
        fresh = sigma is not self._told or self.bundle.clock.real_time
        if not fresh or sigma.nbytes > wire.MAX_FRAME // 2:
            return Note(attacked, using)
        self._told = sigma
        return Note(attacked, using, wire.from_signal(sigma), adversary.knowledge.identified.item())


def _forwarded(message: Hello | End) -> Outgoing:
    receiver = _RECEIVERS.get(program_of(message.origin))
    return [(receiver, message)] if receiver else []


def _links(plan: AttackerPlan) -> dict[str, tuple[int, Scheme]]:
    """Each link's channels and its public scheme."""
    devices = plan.sensor_scheme.devices
    sensors = {sensor_role(each.name): (len(each.outputs), each.scheme) for each in devices}
    sensors = sensors or {"sensor": (plan.model.p, plan.sensor_scheme)}
    return sensors | {"actuator": (plan.model.m, plan.actuator_scheme)}
