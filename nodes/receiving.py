"""What the estimator and the actuator share: each is at the far end of an attacked link."""

from collections.abc import Sequence

from nodes.link_ends import Intake
from nodes.node import Node, Outgoing
from protocol.messages import Envelope, Keying
from sigmaloop.loop.packets import Flags, Packet, Tally
from sigmaloop.loop.receiver import ALL_WELL, LinkReport, Receiver


class ReceivingNode(Node):
    upstream = "attacker"
    intake: Intake
    receiver: Receiver

    def run_step(
        self, step: int, packets: Sequence[Packet], envelope: Envelope | None, keying: Keying
    ) -> Outgoing:
        """One step, whose envelope is None if it never came."""
        raise NotImplementedError

    def pass_on(self, step: int, keying: Keying) -> Outgoing:
        """Send a challenge on its way, after a restart."""
        raise NotImplementedError

    def join(self) -> None:
        """The first step is about to run, and it is not step 0."""

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        intake = self.intake
        if (keying := intake.admit(envelope, now)) is None:
            self.reject()
            return
        if not intake.keyed:
            yield from self.pass_on(envelope.step, keying)
            return
        if self.state == "waiting" and intake.next_step:
            self.join()
        while intake.next_step < envelope.step:
            self._give_up_step()
        packets = intake.unpack(envelope)
        if malformed := len(envelope.packets) - len(packets):
            self.receiver.reject(malformed)
        yield from self.run_step(envelope.step, packets, envelope, keying)
        self.progress(now)
        intake.next_step += 1
        if self.bundle.clock.real_time:
            self.due = intake.due

    def wake(self, now: float) -> Outgoing:
        self._give_up_step()
        self.due = self.intake.due
        return []

    def reject(self) -> Outgoing:
        self.receiver.reject(1)
        return []

    def _give_up_step(self) -> None:
        list(self.run_step(self.intake.next_step, [], None, {}))
        self.intake.next_step += 1


def counts(report: LinkReport) -> tuple[int, ...]:
    """A report of one trial, as telemetry."""
    return (0, 0, 0, 0) if report is ALL_WELL else tuple(map(whole, report))


def whole(value: Tally | Flags) -> int:
    return int(value if isinstance(value, int) else value.item())
