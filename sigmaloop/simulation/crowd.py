"""Many attackers in one batch, each on its own slice of the trials."""

from collections.abc import Sequence

from sigmaloop.attacker.adversary import Adversary
from sigmaloop.link.packets import Packet
from sigmaloop.spec.component import LINKS, Link
from sigmaloop.spec.experiment import AttackerPlan


class Crowd(Adversary):
    """A step of a small batch costs as much as one of a thousand trials, so attackers share it."""

    def __init__(self, members: Sequence[Adversary], plan: AttackerPlan, trials_each: int) -> None:
        super().__init__((), plan, trials_each * len(members))
        self._members = {
            link: {
                index: (member, slice(index * trials_each, (index + 1) * trials_each))
                for index, member in enumerate(members)
                if not member.ignores(link)
            }
            for link in LINKS
        }

    def dismiss(self, index: int) -> None:
        """From now on, that member's packets pass untouched."""
        for members in self._members.values():
            members.pop(index, None)

    def ignores(self, link: Link) -> bool:
        return not self._members[link]

    def carry(self, link: Link, step: int, packet: Packet | None) -> Packet | None:
        assert packet is not None
        values, present = packet.values.copy(order="K"), packet.mask.copy()
        sent = packet.values.view()
        sent.flags.writeable = False
        for member, trials in self._members[link].values():
            own = Packet(
                step, sent[trials], None if packet.present is None else packet.present[trials]
            )
            forwarded = member.carry(link, step, own)
            if forwarded is not own and forwarded is not None:
                values[trials] = forwarded.values
                present[trials] = True if forwarded.present is None else forwarded.present
        return Packet(step, values, None if present.all() else present)
