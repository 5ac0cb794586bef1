"""The man in the middle of both links."""

from dataclasses import dataclass
from typing import Any

from nodes.node import Node, Outgoing
from protocol import wire
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Role
from sigmaloop.arrays import Array
from sigmaloop.codes.base import Code
from sigmaloop.component import Link
from sigmaloop.experiment import AttackerPlan
from sigmaloop.loop.adversary import Adversary
from sigmaloop.loop.packets import Packet
from sigmaloop.registry import Blueprint

_ROUTES: dict[str, tuple[Link, Role]] = {
    "sensor": ("sensor", "estimator"),
    "estimator": ("actuator", "actuator"),
}


@dataclass(frozen=True)
class Leak:
    """A link's code and seed, which only the oracle is given."""

    link: Link
    code: Blueprint
    seed: bytes


@dataclass(frozen=True)
class AttackerPart:
    plan: AttackerPlan
    own_key: bytes
    oracle: tuple[Leak, ...]


class AttackerNode(Node):
    role = "attacker"
    upstream = "sensor and the estimator"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(AttackerPart)
        plan = part.plan
        widths: dict[Link, int] = {"sensor": plan.model.p, "actuator": plan.model.m}
        self._words = {
            "sensor": plan.model.p + plan.sensor_scheme.tag_words,
            "actuator": plan.model.m + plan.actuator_scheme.tag_words,
        }
        secrets: dict[Link, Code] = {leak.link: leak.code.build() for leak in part.oracle}
        for leak in part.oracle:
            secrets[leak.link].prepare(widths[leak.link], [leak.seed])
        self._adversary = Adversary(plan, [part.own_key], secrets, narrate=True)
        self._alters_commands = self._adversary.attacks("actuator")
        self._step = -1
        self._told: Array | None = None

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        return [(_route(hello.origin)[1], hello)]

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        origin, step, tick, packets, keying, _ = envelope
        link, receiver = _route(origin)
        if step < self._step:  # on the wall clock: a command that the plant will no longer take
            yield receiver, envelope
        elif link == "actuator" and step == self._step and not self._alters_commands:
            yield receiver, Envelope(origin, step, tick, packets, keying, self._note())
            self._carry(link, step, packets)
        else:
            packets = self._carry(link, step, packets)
            note = self._note() if link == "actuator" else {}
            yield receiver, Envelope(origin, step, tick, packets, keying, note)
        self.progress(now)

    def _carry(self, link: Link, step: int, packets: list[Any]) -> list[Any]:
        self._step = step
        packet = Packet(*wire.decode_packet(packets[0], self._words[link])) if packets else None
        forwarded = self._adversary.carry(link, step, packet)
        if forwarded is packet:
            return packets
        if forwarded is None or (forwarded.present is not None and not forwarded.present[0]):
            return []
        return [wire.encode_packet(forwarded.step, forwarded.values)]

    def on_end(self, end: End) -> Outgoing:
        link, receiver = _route(end.origin)
        if link == "actuator":
            self.state = "finished"
        return [(receiver, end)]

    def _note(self) -> dict[str, Any]:
        adversary = self._adversary
        note: dict[str, Any] = {"attacked": True} if adversary.active[0] else {}
        if (sigma := adversary.insight.sigma) is None:
            return note
        if adversary.learner_active[0]:
            note["using"] = True
        # In lock-step no note is lost, so an estimate need be told only once.
        fresh = sigma is not self._told or self.bundle.clock.real_time
        if fresh and sigma.nbytes <= wire.MAX_FRAME // 2:
            self._told = sigma
            note["sigma"] = wire.from_signal(sigma)
            note["identified"] = bool(adversary.insight.identified[0])
        return note


def _route(origin: str) -> tuple[Link, Role]:
    if origin not in _ROUTES:
        raise wire.WireError("it comes from neither link")
    return _ROUTES[origin]


if __name__ == "__main__":
    from nodes.main import main

    main("attacker")
