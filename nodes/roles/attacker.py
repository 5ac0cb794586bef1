"""The man in the middle of both links."""

from nodes.roles.node import Node, Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, NodeState, Role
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
            self.state = NodeState.FINISHED
        return [(_ROUTES[end.origin][1], end)] if end.origin in _ROUTES else []


class AttackerNode(RelayNode):
    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(AttackerPart)
        plan = part.plan
        widths: dict[Link, int] = {"sensor": plan.model.p, "actuator": plan.model.m}
        self._words = {
            "sensor": plan.model.p + plan.sensor_scheme.tag_words,
            "actuator": plan.model.m + plan.actuator_scheme.tag_words,
        }
        secrets = {
            leak.link: prepared_code(LinkPlan(widths[leak.link], leak.code), [leak.seed])
            for leak in part.oracle
        }
        self._adversary = build_adversary(plan, [part.own_key], secrets, narrate=True)
        self._alters_commands = self._adversary.alters("actuator")
        self._hears_commands = not self._adversary.ignores("actuator")
        self._step = -1
        self._told: Array | None = None

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        origin, step, tick, packets, keying, _ = envelope
        if origin not in _ROUTES:
            return
        link, receiver = _ROUTES[origin]
        try:
            if step < self._step:  # on the wall clock: a command that the plant will no longer take
                yield receiver, envelope
            elif link == "actuator" and step == self._step and not self._alters_commands:
                yield receiver, Envelope(origin, step, tick, packets, keying, self._note())
                if self._hears_commands:
                    self._carry(link, step, packets)
            else:
                packets = self._carry(link, step, packets)
                note = self._note() if link == "actuator" else {}
                yield receiver, Envelope(origin, step, tick, packets, keying, note)
        except wire.WireError:
            return
        self.progress(now)

    def _carry(self, link: Link, step: int, packets: list[object]) -> list[object]:
        self._step = step
        packet = wire.decode_packet(packets[0], self._words[link]) if packets else None
        forwarded = self._adversary.carry(link, step, packet)
        if forwarded is packet:
            return packets
        if forwarded is None or (forwarded.present is not None and not forwarded.present[0]):
            return []
        return [wire.encode_packet(forwarded.step, forwarded.values)]

    def _note(self) -> dict[str, object]:
        adversary = self._adversary
        note: dict[str, object] = {"attacked": True} if adversary.active[0] else {}
        if (sigma := adversary.knowledge.sigma) is None:
            return note
        if adversary.learner_active[0]:
            note["using"] = True
        # In lock-step no note is lost, so an estimate need be told only once.
        fresh = sigma is not self._told or self.bundle.clock.real_time
        if fresh and sigma.nbytes <= wire.MAX_FRAME // 2:
            self._told = sigma
            note["sigma"] = wire.from_signal(sigma)
            note["identified"] = bool(adversary.knowledge.identified[0])
        return note
