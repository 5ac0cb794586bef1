"""The estimator: decodes, filters, detects and controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nodes.link_ends import Intake, Outlet, checksum
from nodes.node import Outgoing
from nodes.receiving import ReceivingNode, counts, whole
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Keying
from protocol.wire import from_signal
from sigmaloop.experiment import EstimatorPlan
from sigmaloop.loop.estimator import Estimator
from sigmaloop.loop.packets import Packet


@dataclass(frozen=True)
class EstimatorPart:
    plan: EstimatorPlan
    sensor_link_key: bytes
    actuator_link_key: bytes
    coding_seed: bytes  # of the actuator link; the sensor link's comes by the key exchange
    keys: dict[str, bytes]  # for the watermark and the network's faults


class EstimatorNode(ReceivingNode):
    """Codes a command only for a step that the sensor has reached since this process started, so a
    restart reuses no Σ, mask or nonce.
    """

    role = "estimator"

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(EstimatorPart)
        plan = part.plan
        self.intake = Intake("sensor", plan.link, part.sensor_link_key, bundle)
        self._outlet = Outlet(
            "actuator", plan.actuator.link, part.actuator_link_key, part.coding_seed
        )
        self._estimator = Estimator(plan, self.intake.code, lambda name: [part.keys[name]], 1)
        self.receiver = self._estimator.receiver

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        keying, ready = self.intake.greet(hello)
        return [("attacker", self._outlet.hello(hello, keying, ready=ready))]

    def pass_on(self, step: int, keying: Keying) -> Outgoing:
        return [("attacker", self._outlet.empty_envelope(step, keying))]

    def join(self) -> None:
        self._estimator.forget()

    def run_step(
        self, step: int, packets: Sequence[Packet], envelope: Envelope | None, keying: Keying
    ) -> Outgoing:
        u = self._estimator.decide(step, packets)
        sent = None
        if envelope is not None:
            command = self._outlet.envelope(step, u, keying)
            yield "attacker", command
            sent = command.packets
        decision = self._estimator.conclude(sent=envelope is not None)
        self.rows.append((step, decision, checksum(envelope.packets if envelope else None), sent))

    def telemetry(self, *row: Any) -> tuple[Any, ...]:
        step, (xhat, u, reading, report), arrived, sent = row
        signals = (xhat, u, reading.received, reading.z, *reading.statistics)
        values = b"".join(map(from_signal, signals))
        alarms = b"".join([alarm.tobytes() for alarm in reading.alarms])
        return (
            step,
            values,
            alarms,
            whole(reading.measured),
            arrived,
            checksum(sent),
            *counts(report),
        )

    def on_end(self, end: End) -> Outgoing:
        if not self.intake.ends(end):
            return self.reject()
        self.state = "finished"
        return [("attacker", self._outlet.end(end.step))]


if __name__ == "__main__":
    from nodes.main import main

    main("estimator")
