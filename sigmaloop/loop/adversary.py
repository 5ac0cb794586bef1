"""The man in the middle: runs the scripted attacks on the packets of both links."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array, Mask
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.codes.base import Code, readable
from sigmaloop.codes.fixed import Uncoded
from sigmaloop.component import Link
from sigmaloop.experiment import AttackerPlan, AttackPlan
from sigmaloop.keystream import derive
from sigmaloop.learners.base import Learner, Overheard
from sigmaloop.loop.eavesdropper import Eavesdropper, Insight, Told
from sigmaloop.loop.packets import Packet, choose
from sigmaloop.loop.schedule import Schedule


@dataclass(frozen=True)
class _Intruder:
    attack: Attack
    schedule: Schedule
    insights: Mapping[Link, Insight]
    links: tuple[Link, ...]
    listens: bool  # False without a `listen` of its own: then most packets need no Tap


class Adversary:
    """Call `carry` for the sensor link and then for the actuator link, once each step.

    `secrets` are the links' prepared codes, for the oracle alone. With `narrate`, learners also fit
    before their attack starts, so that someone watching can see them learn.
    """

    def __init__(
        self,
        plan: AttackerPlan,
        keys: Sequence[bytes],
        secrets: Mapping[Link, Code] | None = None,
        *,
        narrate: bool = False,
    ) -> None:
        self._plan, self._trials = plan, len(keys)
        self._widths: dict[Link, int] = {"sensor": plan.model.p, "actuator": plan.model.m}
        self._intruders = []
        for index, each in enumerate(plan.attacks):
            attack: Attack = each.attack.build()
            attack.prepare(plan.model, [derive(key, f"attack {index}") for key in keys])
            insights = self._insights(each, attack, secrets or {}, narrate)
            listens = getattr(attack.listen, "__func__", None) is not Attack.listen
            self._intruders.append(
                _Intruder(attack, Schedule(attack), insights, attack.links, listens)
            )
        every = [insight for each in self._intruders for insight in each.insights.values()]
        self._informed = [insight for insight in every if type(insight) is not Insight]
        self._eavesdroppers = [insight for insight in every if isinstance(insight, Eavesdropper)]
        learning = [
            each for each in self._intruders if type(each.insights["sensor"]) is not Insight
        ]
        first = min(learning, key=lambda each: each.attack.start or 0, default=None)
        # The estimate of Σ that a run reports is that of the first attack to have a learner.
        self.insight = first.insights["sensor"] if first else Insight()
        self.learner_active: Mask = np.zeros(1, bool)
        self._reported = first
        self.active: Mask = np.zeros(1, bool)
        self._step = -1
        self._sensor_link: tuple[Packet | None, Packet | None] = (None, None)

    def carry(self, link: Link, step: int, packet: Packet | None) -> Packet | None:
        """The packet to forward in place of `packet`, which the attacker receives on time."""
        if not self._intruders:
            return packet
        values = None if packet is None else readable(packet.values, self._widths[link])
        if values is not None:
            for intruder in self._intruders:
                intruder.schedule.watch(link, step, values)
        if step != self._step:
            self._begin(step)
        forwarded = packet
        if packet is not None and values is not None:
            forwarded = self._attack(link, packet, values)
        if link == "sensor":
            self._sensor_link = (packet, forwarded)
        elif self._eavesdroppers:
            self._overhear(step, packet, forwarded)
        return forwarded

    def attacks(self, link: Link) -> bool:
        """False if `carry` only ever listens there."""
        return any(link in intruder.links for intruder in self._intruders)

    def _begin(self, step: int) -> None:
        self._step, self._sensor_link = step, (None, None)
        for index, intruder in enumerate(self._intruders):
            intruder.schedule.begin(step)
            active = intruder.schedule.active
            self.active = self.active | active if index else active
        for insight in self._informed:
            insight.begin(step)
        if self._reported:
            self.learner_active = self._reported.schedule.active

    def _attack(self, link: Link, packet: Packet, original: Array) -> Packet:
        values = original
        for intruder in self._intruders:
            attack, schedule = intruder.attack, intruder.schedule
            tampers = schedule.any_active and link in intruder.links
            if not (tampers or intruder.listens):
                continue
            insight = intruder.insights[link]
            tap = Tap(
                link, packet.step, _read_only(values), schedule.active, schedule.elapsed,
                insight.disguise, insight.decode, insight.encode,
            )  # fmt: skip
            if intruder.listens:
                attack.listen(tap)
            if not tampers:
                continue
            values = _confined(attack.tamper(tap), values, attack, schedule)
            if (withheld := attack.withhold(tap)) is not None:
                packet = packet.where(~(withheld & schedule.active))
        if values is original:
            return packet
        if original is packet.values:
            return Packet(packet.step, values, packet.present)
        # Ciphertext: a word is overwritten where its reading was changed, and the tag is kept.
        payload = packet.values.copy()
        np.copyto(payload[:, : values.shape[1]], values, where=values != original)
        return Packet(packet.step, payload, packet.present)

    def _overhear(self, step: int, commanded: Packet | None, applied: Packet | None) -> None:
        overheard = None
        for insight in self._eavesdroppers:
            if insight.listens(step):
                overheard = overheard or Overheard(
                    *[self._heard("sensor", packet) for packet in self._sensor_link],
                    *[self._heard("actuator", packet) for packet in (commanded, applied)],
                )
                insight.overhear(step, overheard)

    def _heard(self, link: Link, packet: Packet | None) -> Array:
        if packet is None:
            return np.full((self._trials, self._widths[link]), np.nan)
        values = readable(packet.values, self._widths[link])
        return values if packet.present is None else choose(packet.present, values, np.nan)

    def _insights(
        self, each: AttackPlan, attack: Attack, secrets: Mapping[Link, Code], narrate: bool
    ) -> dict[Link, Insight]:
        insights: dict[Link, Insight] = {"sensor": Insight(), "actuator": Insight()}
        scheme = self._plan.sensor_scheme
        if each.learner is None:
            return insights
        if each.learner.kind == "oracle":
            told = {link: Told(code) for link, code in secrets.items() if not code.tag_words}
            return insights | told
        if scheme.kind == "none":
            uncoded = Uncoded()
            uncoded.prepare(self._plan.model.p, ())
            insights["sensor"] = Told(uncoded)
        elif not scheme.tag_words:
            learner: Learner = each.learner.build()
            learner.scheme, learner.actuator_scheme = scheme, self._plan.actuator_scheme
            insights["sensor"] = Eavesdropper(
                learner, self._plan.model, self._trials, start=attack.start or 0,
                observe=attack.observe or 0, narrate=narrate,
            )  # fmt: skip
        return insights


def _read_only(values: Array) -> Array:
    """A packet off the wire cannot be written to. An attack that tries must fail in every engine,
    and not quietly change the sender's own array in some.
    """
    if values.flags.writeable:
        values = values.view()
        values.flags.writeable = False
    return values


def _confined(tampered: Array, values: Array, attack: Attack, schedule: Schedule) -> Array:
    """Undo whatever an attack did outside its channels, or in trials where it is not active."""
    if getattr(tampered, "shape", None) != values.shape or tampered.dtype != np.float64:
        tampered = np.array(np.broadcast_to(tampered, values.shape), np.float64, order="F")
    if attack.channels is not None:
        touched = np.zeros(values.shape[1], bool)
        touched[attack.channels] = True
        tampered = np.where(touched, tampered, values)
    return tampered if schedule.all_active else choose(schedule.active, tampered, values)
