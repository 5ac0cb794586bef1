"""Many adversaries in one batch, each with trials of its own.

They may be the attacks that `analyse` compares, or one attacker with each of its wrong models.
A step of a small batch costs as much as one of a thousand trials, so they share it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sigmaloop.attacker.adversary import Adversary
from sigmaloop.attacker.knowledge import NO_KNOWLEDGE, CodeKnowledge
from sigmaloop.base.arrays import AnyArray, Counts, Mask
from sigmaloop.link.packets import Packet
from sigmaloop.spec.component import LINKS, Link
from sigmaloop.spec.experiment import AttackerPlan

Member = tuple[Adversary, slice | Counts]  # with the trials that it attacks


class Crowd(Adversary):
    def __init__(self, members: Sequence[Member], plan: AttackerPlan, trials: int) -> None:
        super().__init__((), plan, trials)
        self._members = members
        # With several devices, a packet is present or not for each output.
        columns = (plan.model.p,) * bool(plan.sensor_scheme.devices)
        self._present_shapes = {"sensor": (trials, *columns), "actuator": (trials,)}
        self._on_link = {
            link: {index: each for index, each in enumerate(members) if not each[0].ignores(link)}
            for link in LINKS
        }

    @property
    def knowledge(self) -> CodeKnowledge:
        if any(member.knowledge.sigma is None for member, _ in self._members):
            return NO_KNOWLEDGE
        known = CodeKnowledge()
        known.sigma = self._gathered(lambda member: member.knowledge.sigma)
        known.identified = self._gathered(lambda member: member.knowledge.identified)
        return known

    @property
    def learner_active(self) -> Mask:
        return self._gathered(lambda member: member.learner_active)

    def dismiss(self, index: int) -> None:
        """From now on, that member's packets pass untouched."""
        for members in self._on_link.values():
            members.pop(index, None)

    def alters(self, link: Link) -> bool:
        return any(member.alters(link) for member, _ in self._on_link[link].values())

    def ignores(self, link: Link) -> bool:
        return not self._on_link[link]

    def carry(self, link: Link, step: int, packet: Packet | None) -> Packet | None:
        assert packet is not None
        values, present = packet.values.copy(order="K"), np.ones(self._present_shapes[link], bool)
        if packet.present is not None:
            present[:] = packet.present
        sent = packet.values.view()
        sent.flags.writeable = False
        if begins_step := link == "sensor":
            self.active = np.zeros(self._trials, bool)
        for member, trials in self._on_link[link].values():
            arrived = None if packet.present is None else packet.present[trials]
            own = Packet(step, sent[trials], arrived)
            forwarded = member.carry(link, step, own)
            if forwarded is not own and forwarded is not None:
                values[trials] = forwarded.values
                present[trials] = True if forwarded.present is None else forwarded.present
            if begins_step:
                self.active[trials] = member.active
        return Packet(step, values, None if present.all() else present)

    def _gathered(self, read: Callable[[Adversary], object]) -> AnyArray:
        first = np.asarray(read(self._members[0][0]))
        every = np.empty((self._trials, *first.shape[1:]), first.dtype)
        for member, trials in self._members:
            every[trials] = read(member)
        return every
