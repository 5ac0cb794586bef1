"""One attacker whose wrong model differs from trial to trial, as one adversary for each model."""

from collections.abc import Callable, Sequence

import numpy as np

from sigmaloop.attacker.adversary import Adversary
from sigmaloop.attacker.knowledge import CodeKnowledge
from sigmaloop.base.arrays import AnyArray, Counts, Mask
from sigmaloop.link.packets import Packet
from sigmaloop.spec.component import Link
from sigmaloop.spec.experiment import AttackerPlan


class Ensemble(Adversary):
    """Each member is given with the trials that it attacks."""

    def __init__(
        self, members: Sequence[tuple[Adversary, Counts]], plan: AttackerPlan, trials: int
    ) -> None:
        super().__init__((), plan, trials)
        self._members, self._first = members, members[0][0]
        self.knowledge = CodeKnowledge()

    @property
    def learner_active(self) -> Mask:
        return self._gathered(lambda member: member.learner_active)

    def alters(self, link: Link) -> bool:
        return self._first.alters(link)

    def ignores(self, link: Link) -> bool:
        return self._first.ignores(link)

    def carry(self, link: Link, step: int, packet: Packet | None) -> Packet | None:
        assert packet is not None
        values, present = packet.values.copy(order="K"), packet.mask.copy()
        for member, trials in self._members:
            own = Packet(step, values[trials], None if packet.present is None else present[trials])
            forwarded = member.carry(link, step, own)
            if forwarded is not own and forwarded is not None:
                values[trials] = forwarded.values
                present[trials] = True if forwarded.present is None else forwarded.present
        if link == "sensor":  # its packet begins the step
            self.active = self._gathered(lambda member: member.active)
            if self._first.knowledge.sigma is not None:
                self.knowledge.sigma = self._gathered(lambda member: member.knowledge.sigma)
                self.knowledge.identified = self._gathered(
                    lambda member: member.knowledge.identified
                )
        return Packet(step, values, None if present.all() else present)

    def _gathered(self, read: Callable[[Adversary], object]) -> AnyArray:
        first = np.asarray(read(self._first))
        every = np.empty((self._trials, *first.shape[1:]), first.dtype)
        for member, trials in self._members:
            every[trials] = read(member)
        return every
