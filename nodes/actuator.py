"""The actuator: decodes the command and drives the plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nodes.link_ends import NO_CHECKSUM, Intake, checksum
from nodes.node import Outgoing
from nodes.receiving import ReceivingNode, counts
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Keying, Signal
from protocol.wire import from_signal
from sigmaloop.experiment import ActuatorPlan
from sigmaloop.loop.actuator import Actuator
from sigmaloop.loop.packets import Packet

_FLAGS = ("attacked", "using", "identified")


@dataclass(frozen=True)
class ActuatorPart:
    plan: ActuatorPlan
    link_key: bytes
    fault_key: bytes
    outputs: int  # p, which gives the size of the Σ̂ in an attacker's note


class ActuatorNode(ReceivingNode):
    role = "actuator"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(ActuatorPart)
        self._sigma_bytes = 8 * part.outputs**2
        self.intake = Intake("actuator", part.plan.link, part.link_key, bundle)
        self._actuator = Actuator(part.plan, self.intake.code, [part.fault_key], 1)
        self.receiver = self._actuator.receiver

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        keying, ready = self.intake.greet(hello)
        return [("plant", hello._replace(origin=self.role, proof=b"ready" * ready, keying=keying))]

    def pass_on(self, step: int, keying: Keying) -> Outgoing:
        return [("plant", Signal(step, b"", keying))]

    def run_step(
        self, step: int, packets: Sequence[Packet], envelope: Envelope | None, keying: Keying
    ) -> Outgoing:
        applied, report = self._actuator.step(step, packets)
        if envelope is None:
            self.rows.append((step, {}, NO_CHECKSUM, report))
            return []
        # What the attacker sent is boiled down at once, so that it cannot pile up in memory.
        self.rows.append((step, self._sound(envelope.note), checksum(envelope.packets), report))
        return [("plant", Signal(step, from_signal(applied), keying))]

    def telemetry(self, *row: Any) -> tuple[Any, ...]:
        return *row[:-1], *counts(row[-1])

    def on_end(self, end: End) -> Outgoing:
        if not self.intake.ends(end):
            return self.reject()
        self.state = "finished"
        return []

    def _sound(self, note: dict[str, Any]) -> dict[str, Any]:
        """Only what a note may hold gets past the trust boundary."""
        sound: dict[str, Any] = {}
        for name, value in note.items():
            if name in _FLAGS:
                fits = value is True
            else:
                fits = name == "sigma" and type(value) is bytes and len(value) == self._sigma_bytes
            if fits:
                sound[name] = value
        return sound


if __name__ == "__main__":
    from nodes.main import main

    main("actuator")
