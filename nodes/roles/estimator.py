"""The estimator: decodes, detects, filters and controls."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import asdict

from nodes.roles.link_ends import LinkSender, link_receiver
from nodes.roles.node import Outgoing
from nodes.roles.receiving import ReceivingNode, counts
from protocol.bundle import Bundle
from protocol.messages import End, Envelope, Hello, Keying
from protocol.parts import EstimatorPart
from protocol.telemetry import (
    NO_CHECKSUM,
    EstimatorRow,
    EstimatorSignals,
    RespondingEstimatorRow,
    checksum,
    join_signals,
)
from sigmaloop.defender.estimator import Decision
from sigmaloop.link.codes.base import Code
from sigmaloop.link.packets import Packet, any_raised, whole
from sigmaloop.simulation.defenders import build_estimator


class EstimatorNode(ReceivingNode):
    """Codes a command only for a step that the sensor has reached since this process started, so a
    restart reuses no Σ, mask or nonce.
    """

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        part = bundle.part_as(EstimatorPart)
        plan = part.plan
        codes = self._open_links(part)
        self._sender = LinkSender(
            "actuator", plan.actuator.link, part.actuator_link_key, part.coding_seed
        )
        self._estimator = build_estimator(plan, codes, lambda use: [part.keys[use]], 1)
        self.receiver = self._estimator.receiver

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        hello, ready = self.link_end.greet(hello)
        return [("attacker", self._sender.offer.pass_on(hello, ready=ready))]

    def pass_on(self, step: int, keying: Keying) -> Outgoing:
        return [("attacker", self._sender.empty_envelope(step, keying))]

    def rejoin(self) -> None:
        self._estimator.tracker.forget()

    def run_step(
        self, step: int, packets: Sequence[Packet], envelope: Envelope | None, keying: Keying
    ) -> Outgoing:
        decision = self._estimator.decide(step, packets)
        if envelope is None:
            self._estimator.advance(step, None)
            self._keep_row(step, decision, None, None)
            return
        if any_raised(decision.halted):  # a trip is silence, so it needs no trusted channel
            command = self._sender.empty_envelope(step, keying)
        else:
            command = self._sender.envelope(step, decision.u, keying)
        yield "attacker", command
        self._estimator.advance(step, decision.u)
        self._keep_row(step, decision, envelope, command)

    def on_end(self, end: End, now: float) -> Outgoing:
        if not self.link_end.ends(end):
            return self.reject()
        self.finish()
        return [("attacker", self._sender.end(end.step))]

    def _open_links(self, part: EstimatorPart) -> list[Code]:
        self.link_end = link_receiver("sensor", part.plan.link, part.sensor_link_key, self.bundle)
        return [self.link_end.code]

    def _keep_row(
        self, step: int, decision: Decision, envelope: Envelope | None, command: Envelope | None
    ) -> None:
        arrived = NO_CHECKSUM if envelope is None else checksum(envelope.packets)
        self.rows.append(partial(row_of, step, decision, arrived, command))


def row_of(step: int, decision: Decision, arrived: int, command: Envelope | None) -> EstimatorRow:
    xhat, u, reading = decision.xhat, decision.u, decision.reading
    statistics = np.concatenate(reading.statistics)
    row = EstimatorRow(
        step=step,
        signals=join_signals(EstimatorSignals(xhat, u, reading.received, reading.z, statistics)),
        alarms=b"".join([alarm.tobytes() for alarm in reading.alarms]),
        measured=whole(reading.measured),
        arrived=arrived,
        sent=NO_CHECKSUM if command is None else checksum(command.packets),
        **counts(decision.link),
    )
    discarded, halted = whole(reading.discarded), whole(decision.halted)
    return (
        RespondingEstimatorRow(**asdict(row), discarded=discarded, halted=halted)
        if discarded or halted
        else row
    )
