"""The man in the middle of both links."""

from msgspec.structs import replace

from nodes.roles.node import Node, Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Note, Role
from protocol.parts import AttackerPart
from sigmaloop.base.arrays import Array
from sigmaloop.simulation.assembly import build_adversary, prepared_code
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import LinkPlan

# By a message's origin: the link that it travels on, and the role at that link's end.
_ROUTES: dict[str, tuple[Link, Role]] = {
    "sensor": ("sensor", "estimator"),
    "estimator": ("actuator", "actuator"),
}


class RelayNode(Node):
    """The attacker of a scenario with no attack. It forwards packets without opening them."""

    role = "attacker"
    upstream = "sensor and the estimator"

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        return [(_ROUTES[hello.origin][1], hello)] if hello.origin in _ROUTES else []

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        if envelope.origin in _ROUTES:
            yield _ROUTES[envelope.origin][1], envelope
            self.progress(now)

    def on_end(self, end: End, now: float) -> Outgoing:
        if end.origin == "estimator":
            self.finish()
        return [(_ROUTES[end.origin][1], end)] if end.origin in _ROUTES else []


class AttackerNode(RelayNode):
    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(AttackerPart)
        plan = part.plan
        widths: dict[Link, int] = {"sensor": plan.model.p, "actuator": plan.model.m}
        schemes = {"sensor": plan.sensor_scheme, "actuator": plan.actuator_scheme}
        self._formats = {
            link: wire.packet_format(width + schemes[link].tag_words, schemes[link].words)
            for link, width in widths.items()
        }
        secrets = {}
        for leak in part.oracle:
            scheme = schemes[leak.link]
            link = LinkPlan(
                widths[leak.link], leak.code, converter=scheme.converter, words=scheme.words
            )
            secrets[leak.link] = prepared_code(link, [leak.seed])
        self._adversary = build_adversary(plan, [part.own_key], lambda _: secrets, narrate=True)
        self._alters_commands = self._adversary.alters("actuator")
        self._hears_commands = not self._adversary.ignores("actuator")
        self._step = -1
        self._told: Array | None = None

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        if envelope.origin not in _ROUTES:
            return
        link, receiver = _ROUTES[envelope.origin]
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
        if forwarded is packet:
            return packets
        if forwarded is None or (forwarded.present is not None and not forwarded.present[0]):
            return []
        return [self._formats[link].encode(forwarded.step, forwarded.values)]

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
