"""The actuator: decodes the command and drives the plant."""

from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from nodes.roles.link_ends import link_receiver
from nodes.roles.node import Outgoing
from nodes.roles.receiving import ReceivingNode, counts
from protocol.bundle import Bundle
from protocol.messages import NO_NOTE, End, Envelope, Hello, Keying, Note, Signal
from protocol.parts import ActuatorPart
from protocol.telemetry import NO_CHECKSUM, ActuatorRow, checksum
from protocol.wire import from_signal
from sigmaloop.defender.actuator import actuator_for
from sigmaloop.defender.trip import Interlock
from sigmaloop.link.packets import Packet, any_raised
from sigmaloop.link.receiver import LinkReport


class ActuatorNode(ReceivingNode):
    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(ActuatorPart)
        self._sigma_bytes = 8 * part.outputs**2
        self.link_end = link_receiver("actuator", part.plan.link, part.link_key, bundle)
        self._actuator = actuator_for(
            part.plan, self.link_end.code, lambda use: [part.fault_key], 1
        )
        self.receiver = self._actuator.receiver
        self._interlock = Interlock(part.plan, 1)

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        hello, ready = self.link_end.greet(hello)
        return [("plant", replace(hello, origin=self.role, proof=b"ready" if ready else b""))]

    def pass_on(self, step: int, keying: Keying) -> Outgoing:
        return [("plant", Signal(step, b"", keying))]

    def run_step(
        self, step: int, packets: Sequence[Packet], envelope: Envelope | None, keying: Keying
    ) -> Outgoing:
        applied, report = self._actuator.step(step, packets)
        if any_raised(self._interlock.note(report)):
            yield "plant", End(self.role, step + 1, b"")
        if envelope is None:
            self.rows.append(partial(_row, step, NO_NOTE, NO_CHECKSUM, report))
            return
        yield "plant", Signal(step, from_signal(applied), keying)
        # What the attacker sent is reduced at once, so that it cannot pile up in memory.
        note = envelope.note
        if note.sigma is not None and len(note.sigma) != self._sigma_bytes:
            note = replace(note, sigma=None)
        self.rows.append(partial(_row, step, note, checksum(envelope.packets), report))

    def on_end(self, end: End, now: float) -> Outgoing:
        if not self.link_end.ends(end):
            return self.reject()
        self.finish()
        return []


def _row(step: int, note: Note, arrived: int, report: LinkReport) -> ActuatorRow:
    return ActuatorRow(step, note, arrived, **counts(report))
