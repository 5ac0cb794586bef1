"""The estimator's node for several devices. Nothing that befalls one link holds up the others."""

import math
from collections.abc import Iterable
from functools import partial

from msgspec.structs import asdict, replace

from nodes.roles.estimator import EstimatorNode, row_of
from nodes.roles.gathering import Gathered, Gathering
from nodes.roles.handshake import keying_through
from nodes.roles.link_ends import link_receiver
from nodes.roles.node import Outgoing
from protocol.messages import End, Envelope, Hello, Keying, NodeState, Role
from protocol.parts import EstimatorPart
from protocol.telemetry import NO_CHECKSUM, DeviceCounts, JointEstimatorRow, checksum
from sigmaloop.base.errors import RunError
from sigmaloop.defender.estimator import Decision
from sigmaloop.link.codes.base import Code
from sigmaloop.link.joint_receiver import JointReceiver
from sigmaloop.link.packets import DevicePacket, whole
from sigmaloop.link.receiver import ALL_WELL


class JointEstimatorNode(EstimatorNode):
    receiver: JointReceiver
    _greetings: dict[Role, tuple[Hello, bool]]  # each device's latest, and whether it is ready

    def on_hello(self, hello: Hello, now: float) -> Outgoing:
        if (link_end := self._ends.get(hello.origin)) is None:
            return self.reject()
        self._greetings[hello.origin] = link_end.greet(hello)
        hellos, ready = zip(*self._greetings.values(), strict=True)
        if sum(each.lap == hello.lap for each in hellos) < len(self._ends):
            return []
        self._greetings = {}
        merged = replace(hello, keying=_merged(hellos))
        return [("attacker", self._sender.offer.pass_on(merged, ready=all(ready)))]

    def on_envelope(self, envelope: Envelope, now: float) -> Outgoing:
        sensor = envelope.origin
        if sensor not in self._ends:
            return self.reject()
        if self._gathering.takes(envelope) and (keying := self._admit(envelope, now)) is not None:
            self._last_heard[sensor] = envelope.step
            admitted = replace(envelope, keying=keying) if keying or envelope.keying else envelope
            return self._run(self._gathering.add(admitted, now), now)
        if self._last_heard[sensor] < envelope.step < self._gathering.step and self._ends[
            sensor
        ].is_genuine(envelope):
            self._last_heard[sensor] = envelope.step  # only slow, so it was missing and no more
            self._gathering.came_late(sensor)
        else:
            self.receiver.receivers[list(self._ends).index(sensor)].reject(1)
        return []

    def wake(self, now: float) -> Outgoing:
        if gathered := self._gathering.release():
            return self._run(gathered, now)
        outgoing = self._give_up_step()
        self._gathering.step, self.due = self._next_step, self._deadline()
        return outgoing

    def on_end(self, end: End, now: float) -> Outgoing:
        """The first will do, since another device may be dead."""
        if end.origin not in self._ends:
            return self.reject()
        self.link_end = self._ends[end.origin]
        return super().on_end(end, now)

    def _open_links(self, part: EstimatorPart) -> list[Code]:
        keys = part.device_link_keys or {}
        self._ends = {
            each.role: link_receiver(each.role, each.link, keys[each.role], self.bundle)
            for each in part.plan.devices
        }
        self._gathering = Gathering(self._ends, self.bundle.clock)
        self._greetings = {}
        self._last_heard = dict.fromkeys(self._ends, -1)
        self._envelopes: dict[Role, Envelope] = {}  # of the last step that had any
        self._next_step = 0
        return [each.code for each in self._ends.values()]

    def _admit(self, envelope: Envelope, now: float) -> Keying | None:
        try:
            return self._ends[envelope.origin].admit(envelope, now)
        except RunError:  # no seed has come for this link, which goes on asking
            if self.bundle.clock.real_time and any(each.keyed for each in self._ends.values()):
                return self._ends[envelope.origin].take_seed({}, envelope.step)
            raise

    def _run(self, ready: list[Gathered], now: float) -> Outgoing:
        for step, envelopes in ready:
            keying = _merged(envelopes.values())
            keyed = {role: each for role, each in envelopes.items() if self._ends[role].keyed}
            if self.state is NodeState.WAITING:
                if not keyed:
                    yield from self.pass_on(step, keying)
                    continue
                self._next_step = min(step, *(self._ends[role].next_step for role in keyed))
                if self._next_step:
                    self.rejoin()
            while self._next_step < step:
                yield from self._give_up_step()
            self._envelopes = keyed or self._envelopes
            self.progress(now)
            yield from self.run_step(
                step, self._packets(keyed), next(iter(envelopes.values())), keying
            )
            self._close_step()
        self.due = self._deadline()

    def _packets(self, envelopes: dict[Role, Envelope]) -> list[DevicePacket]:
        packets = []
        for device, (role, link_end) in enumerate(self._ends.items()):
            sent = envelopes[role].packets if role in envelopes else []
            unpacked = link_end.unpack(sent)
            if malformed := len(sent) - len(unpacked):
                self.receiver.receivers[device].reject(malformed)
            packets += [DevicePacket(each.step, each.values, None, device) for each in unpacked]
        return packets

    def _give_up_step(self) -> Outgoing:
        outgoing = list(self.run_step(self._next_step, [], None, {}))
        self._close_step()
        return outgoing

    def _close_step(self) -> None:
        for link_end in self._ends.values():
            link_end.next_step = self._next_step
            link_end.close_step()
        self._next_step += 1

    def _deadline(self) -> float:
        """By the clocks of the devices that were heard last. A silent one's may have drifted."""
        if self._gathering.due < math.inf or not self.bundle.clock.real_time:
            return self._gathering.due
        return min((self._ends[role].due for role in self._envelopes), default=math.inf)

    def _keep_row(
        self, step: int, decision: Decision, envelope: Envelope | None, command: Envelope | None
    ) -> None:
        came = (self._envelopes.get(role) for role in self._ends)
        arrived = [
            checksum(each.packets) if each and each.step == step else NO_CHECKSUM for each in came
        ]
        self.rows.append(partial(_row, step, decision, arrived, command))


def _merged(messages: Iterable[Hello | Envelope]) -> Keying:
    keying: Keying = {}
    for each in messages:
        if each.keying:
            keying |= keying_through(each.origin, each.keying)
    return keying


def _row(
    step: int, decision: Decision, arrived: list[int], command: Envelope | None
) -> JointEstimatorRow:
    bits = whole(decision.isolated)
    reports = decision.link.devices or [ALL_WELL] * len(arrived)
    devices = tuple(
        DeviceCounts(total, whole(report.missing), whole(report.rejected), bits >> place & 1)
        for place, (total, report) in enumerate(zip(arrived, reports, strict=True))
    )
    return JointEstimatorRow(
        **asdict(row_of(step, decision, NO_CHECKSUM, command)), devices=devices
    )
