"""What the estimator and the actuator share: each is at the far end of an attacked link."""

from collections.abc import Sequence

from nodes.roles.link_ends import LinkReceiver
from nodes.roles.node import Node, Outgoing
from protocol.messages import Envelope, Keying, NodeState
from sigmaloop.link.packets import Packet, whole
from sigmaloop.link.receiver import ALL_WELL, LinkReport, Receiver


class ReceivingNode(Node):
    upstream = "attacker"
    link_end: LinkReceiver  # judges envelopes
    receiver: Receiver  # judges the packets in them

    def run_step(
        self, step: int, packets: Sequence[Packet], envelope: Envelope | None, keying: Keying
    ) -> Outgoing:
        """One step, whose envelope is None if it never came."""
        raise NotImplementedError

    def pass_on(self, step: int, keying: Keying) -> Outgoing:
        """Send a challenge on its way, after a restart."""
        raise NotImplementedError

    def rejoin(self) -> None:
        """The first step is about to run, and it is not step 0."""

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        link_end, step = self.link_end, envelope.step
        if (keying := link_end.admit(envelope, now)) is None:
            return self.reject()
        if not link_end.keyed:
            return self.pass_on(step, keying)
        if self.state is NodeState.WAITING and link_end.next_step:
            self.rejoin()
        while link_end.next_step < step:
            self._give_up_step()
        packets = link_end.unpack(envelope.packets)
        if malformed := len(envelope.packets) - len(packets):
            self.receiver.reject(malformed)
        link_end.close_step()
        self.due = link_end.due
        self.progress(now)
        return self.run_step(step, packets, envelope, keying)

    def wake(self, now: float) -> Outgoing:
        outgoing = self._give_up_step()
        self.due = self.link_end.due
        return outgoing

    def reject(self) -> Outgoing:
        self.receiver.reject(1)
        return []

    def _give_up_step(self) -> Outgoing:
        """The watchdog may trip in such a step, and the plant must then be told."""
        outgoing = list(self.run_step(self.link_end.next_step, [], None, {}))
        self.link_end.close_step()
        return outgoing


def counts(report: LinkReport) -> dict[str, int]:
    """The report of one trial, as the fields of a row of telemetry."""
    if report is ALL_WELL:
        return _NOTHING_AMISS
    return {name: whole(getattr(report, name)) for name in _NOTHING_AMISS}


_NOTHING_AMISS = dict.fromkeys(("missing", "rejected", "duplicates", "alarm"), 0)
