"""The man in the middle: runs the scripted attacks on the packets of both links."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap
from sigmaloop.attacker.attacks.keep_alive import KeepAlive
from sigmaloop.attacker.knowledge import NO_KNOWLEDGE, CodeKnowledge
from sigmaloop.attacker.learners.base import Overheard
from sigmaloop.attacker.schedule import Schedule, TriggeredSchedule
from sigmaloop.base.arrays import Array, Mask, choose
from sigmaloop.link.codes.base import readable
from sigmaloop.link.packets import Packet
from sigmaloop.link.quantisation import snapped
from sigmaloop.spec.component import LINKS, Link, overrides
from sigmaloop.spec.experiment import AttackerPlan, payload_width


class ScriptedAttack(NamedTuple):
    """One of the scenario's attacks, prepared, with what it knows of each link's code."""

    attack: Attack
    schedule: Schedule
    knowledge: Mapping[Link, CodeKnowledge]
    outputs: tuple[int, ...] = ()  # those of the devices that it works on; empty: all


class _Hook:
    """One attack's hold on one link."""

    def __init__(self, scripted: ScriptedAttack, link: Link) -> None:
        attack, self._schedule, knowledge, _ = scripted
        self._attack, self._link = attack, link
        self._code = knowledge[link].disguise, knowledge[link].decode, knowledge[link].encode
        self.tampers = link in attack.links
        self.listens = overrides(attack, Attack, "listen")
        self._withholds = overrides(attack, Attack, "withhold")

    def apply(self, step: int, values: Array, present: Mask | None) -> tuple[Array, Mask | None]:
        """The packet's values, and the trials in which it is still forwarded (None: all)."""
        attack, schedule = self._attack, self._schedule
        tampers = self.tampers and schedule.any_active
        if not (tampers or self.listens):
            return values, present
        shown = _read_only(values) if values.flags.writeable else values
        tap = Tap(self._link, step, shown, schedule.active, schedule.elapsed, *self._code)
        if self.listens:
            attack.listen(tap)
        if not tampers:
            return values, present
        values = self._confine(attack.tamper(tap), values)
        if self._withholds and (withheld := attack.withhold(tap)) is not None:
            kept = self._kept(withheld & schedule.active)
            present = kept if present is None else kept & present
        return values, present

    def _kept(self, withheld: Mask) -> Mask:
        return ~withheld

    def _confine(self, tampered: Array, values: Array) -> Array:
        """Undo whatever the attack did outside its channels, or in trials where it is idle."""
        if tampered.shape != values.shape:
            tampered = np.array(np.broadcast_to(tampered, values.shape), order="F")
        if (channels := self._attack.channels) is not None:
            touched = np.zeros(values.shape[1], bool)
            touched[channels] = True
            tampered = np.where(touched, tampered, values)
        schedule = self._schedule
        return tampered if schedule.all_active else choose(schedule.active, tampered, values)


class _DevicesHook(_Hook):
    """On the joint packet of several devices, whose `present` has a column for each output."""

    def __init__(self, scripted: ScriptedAttack, link: Link) -> None:
        super().__init__(scripted, link)
        outputs = np.arange(scripted.attack.model.p)
        self._reached = np.isin(outputs, scripted.outputs or outputs)

    def _kept(self, withheld: Mask) -> Mask:
        return np.asarray(~(withheld[:, None] & self._reached))

    def _confine(self, tampered: Array, values: Array) -> Array:
        return np.where(self._reached, super()._confine(tampered, values), values)


class _InventingHook(_Hook):
    """Puts a packet where there is none."""

    _attack: KeepAlive

    def apply(self, step: int, values: Array, present: Mask | None) -> tuple[Array, Mask | None]:
        active = self._schedule.active
        tap = Tap(self._link, step, values, active, self._schedule.elapsed, *self._code)
        absent = np.zeros(1, bool) if present is None else ~present
        return self._attack.fill(tap, absent), None if present is None else present | active


def _hook(scripted: ScriptedAttack, link: Link, plan: AttackerPlan) -> _Hook:
    if link == "sensor" and plan.sensor_scheme.devices:
        return _DevicesHook(scripted, link)
    return (_InventingHook if isinstance(scripted.attack, KeepAlive) else _Hook)(scripted, link)


class Adversary:
    """Call `carry` for the sensor link and then for the actuator link, once each step.

    A link that the adversary `ignores` needs no call.
    """

    def __init__(self, attacks: Sequence[ScriptedAttack], plan: AttackerPlan, trials: int) -> None:
        model, self._trials = plan.model, trials
        self._words = {"sensor": plan.sensor_scheme.words, "actuator": plan.actuator_scheme.words}
        self._no_command = np.zeros((trials, payload_width(plan.actuator_scheme, model.m)))
        self._widths: dict[Link, int] = {"sensor": model.p, "actuator": model.m}
        self._schedules = [each.schedule for each in attacks]
        triggers = [each for each in self._schedules if isinstance(each, TriggeredSchedule)]
        self._triggers = {link: [each for each in triggers if each.link == link] for link in LINKS}
        hooks = {link: [_hook(each, link, plan) for each in attacks] for link in LINKS}
        self._hooks = {
            link: [each for each in hooks[link] if each.tampers or each.listens] for link in LINKS
        }
        known = [each for scripted in attacks for each in scripted.knowledge.values()]
        self._known = [each for each in known if each is not NO_KNOWLEDGE]
        self._eavesdroppers = [each for each in known if each.eavesdrops]
        # The estimate of Σ that a run reports is that of the first attack to have a learner.
        learning = [each for each in attacks if each.knowledge["sensor"] is not NO_KNOWLEDGE]
        self._reported = min(learning, key=lambda each: each.attack.start or 0, default=None)
        self.active: Mask = np.zeros(1, bool)
        self._step = -1
        self._sensor_packets: tuple[Packet | None, Packet | None] = (None, None)

    @property
    def knowledge(self) -> CodeKnowledge:
        return self._reported.knowledge["sensor"] if self._reported else NO_KNOWLEDGE

    @property
    def learner_active(self) -> Mask:
        """The trials in which the attack that `knowledge` belongs to is running."""
        return self._reported.schedule.active if self._reported else np.zeros(1, bool)

    def alters(self, link: Link) -> bool:
        return any(hook.tampers for hook in self._hooks[link])

    def ignores(self, link: Link) -> bool:
        if link == "sensor":  # its packet begins each step for every attack
            return not self._schedules
        return not (self._hooks[link] or self._triggers[link] or self._eavesdroppers)

    def carry(self, link: Link, step: int, packet: Packet | None) -> Packet | None:
        """The packet to forward in place of `packet`, which the attacker receives on time."""
        incomplete = packet is None or packet.present is not None
        if incomplete and link == "actuator" and self._no_command.size:
            packet = self._zeroed_where_absent(step, packet)
        if packet is not None:
            for trigger in self._triggers[link]:
                trigger.watch(step, readable(packet.values, self._widths[link]))
        if step != self._step:
            self._begin(step)
        forwarded = packet if packet is None else self._attack(link, packet)
        if link == "sensor":
            self._sensor_packets = (packet, forwarded)
        elif self._eavesdroppers:
            self._overhear(step, packet, forwarded)
        return forwarded

    def _zeroed_where_absent(self, step: int, packet: Packet | None) -> Packet:
        """A silent estimator's packet reads as zeros, be it one trial of a batch or a run's."""
        if packet is None:
            return Packet(step, self._no_command, np.zeros(self._trials, bool))
        return packet.holding(choose(packet.mask, packet.values, self._no_command))

    def _attack(self, link: Link, packet: Packet) -> Packet:
        original = values = readable(packet.values, self._widths[link])
        present = packet.present
        for hook in self._hooks[link]:
            values, present = hook.apply(packet.step, values, present)
        if values is not original:
            payload = values if original is packet.values else spliced(packet, original, values)
            words = self._words[link]
            packet = packet.holding(snapped(words, payload) if words else payload)
        if present is None or present is packet.present:
            return packet
        everywhere = np.broadcast_to(present, (len(packet.values), *present.shape[1:]))
        return Packet(packet.step, packet.values, everywhere)

    def _begin(self, step: int) -> None:
        self._step, self._sensor_packets = step, (None, None)
        for index, schedule in enumerate(self._schedules):
            schedule.begin(step)
            self.active = self.active | schedule.active if index else schedule.active
        for knowledge in self._known:
            knowledge.begin(step)

    def _overhear(self, step: int, commanded: Packet | None, applied: Packet | None) -> None:
        overheard = None
        for eavesdropper in self._eavesdroppers:
            if eavesdropper.listens(step):
                overheard = overheard or Overheard(
                    *[self._heard("sensor", packet) for packet in self._sensor_packets],
                    *[self._heard("actuator", packet) for packet in (commanded, applied)],
                )
                eavesdropper.overhear(step, overheard)

    def _heard(self, link: Link, packet: Packet | None) -> Array:
        if packet is None:
            return np.full((self._trials, self._widths[link]), np.nan)
        values = readable(packet.values, self._widths[link])
        if packet.present is None:
            return values
        return np.where(packet.present.reshape(len(values), -1), values, np.nan)


def _read_only(values: Array) -> Array:
    """A packet off the wire cannot be written to, so an attack that tries fails in every engine."""
    view = values.view()
    view.flags.writeable = False
    return view


def spliced(packet: Packet, original: Array, values: Array) -> Array:
    """Ciphertext, with a word overwritten wherever its reading was changed. The tag is kept."""
    payload = packet.values.copy()
    np.copyto(payload[:, : values.shape[1]], values, where=values != original)
    return payload
