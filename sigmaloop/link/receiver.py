"""The receiving end of an attacked link."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.link.codes.base import Code
from sigmaloop.link.faults import DelayingNetwork, LossyNetwork, to_float32
from sigmaloop.link.packets import Count, Flags, Packet, any_raised, merge
from sigmaloop.spec.experiment import LinkPlan

Arrival = tuple[Packet, Array]  # a packet that was not seen before, and the signal it decodes to


class LinkReport(NamedTuple):
    """How one step went on one link."""

    missing: Flags = False  # nothing usable arrived
    rejected: Count = 0
    duplicates: Count = 0
    alarm: Flags = False
    fault: Flags = False  # the alarm is for a missing or rejected packet, and not for its value
    devices: tuple["LinkReport", ...] = ()  # each one's own, unless all was well with them all


ALL_WELL = LinkReport()


class Receiver:
    """Weeds out stale and repeated packets, and decodes the rest.

    A packet's own step is believed only within the delay that the scenario declares, and only
    once. So nobody can rewind the receiver to a Σ of their choosing.
    """

    def __init__(self, plan: LinkPlan, code: Code) -> None:
        self._plan, self._code = plan, code
        self._seen: dict[int, Mask] = {}
        self._silence: Count = 0
        self._rejected: Count = 0
        self._duplicates: Count = 0
        self._counted = False  # whether either count may be other than 0
        self._decode: Callable[[Packet], Arrival] = self._decode_doubles
        if plan.faults.float32:
            self._decode = self._round_signal if code.tag_words else self._round_payload

    def accept(self, step: int, packets: Sequence[Packet]) -> list[Arrival]:
        """What is new at `step`, oldest first."""
        if len(packets) == 1 and packets[0].step == step:
            return [self._decode(packets[0])]
        return self._sort_out(step, packets)

    def reject(self, packets: int | Mask) -> None:
        """Count packets that were found unfit elsewhere."""
        self._rejected, self._counted = self._rejected + packets, True

    def offered(self, packet: Packet, signal: Array) -> Mask:
        """The channels of an arrival that it claims to have."""
        return np.broadcast_to(packet.mask[:, None], signal.shape)

    def note_used(self, usable: Mask, refused: Mask) -> None:
        """The filter tells which channels it could use, and which it could not."""
        if refused.any():
            self.reject(refused[:, 0])

    def report(self, missing: Flags, alarm: Flags = False) -> LinkReport:
        """Close the step."""
        if not (self._counted or any_raised(missing) or any_raised(alarm)):
            self._silence = 0
            return ALL_WELL
        rejected, duplicates = self._rejected, self._duplicates
        self._rejected, self._duplicates, self._counted = 0, 0, False
        self._silence = (self._silence + 1) * missing
        fault: Flags = False
        if self._plan.missing_limit:
            fault = fault | (self._silence >= self._plan.missing_limit)
        if self._plan.alarm_on_rejected:
            fault = fault | (rejected > 0)
        return LinkReport(missing, rejected, duplicates, alarm | fault, fault)

    def _sort_out(self, step: int, packets: Sequence[Packet]) -> list[Arrival]:
        oldest = max(0, step - self._plan.faults.window)
        self._seen = {at: seen for at, seen in self._seen.items() if at >= oldest}
        fresh: dict[int, Packet] = {}
        for packet in packets:
            if not oldest <= packet.step <= step:
                self.reject(packet.mask)
                continue
            seen = self._seen.get(packet.step, np.zeros(1, bool))
            self._duplicates, self._counted = self._duplicates + (packet.mask & seen), True
            self._seen[packet.step] = packet.mask | seen
            if (new := packet.where(~seen)).mask.any():
                fresh[packet.step] = merge(fresh.get(packet.step), new)
        return [self._decode(fresh[at]) for at in sorted(fresh)]

    def _decode_doubles(self, packet: Packet) -> Arrival:
        return packet, self._code.decode(packet.step, packet.values)

    def _round_payload(self, packet: Packet) -> Arrival:
        return self._decode_doubles(packet.holding(to_float32(packet.values)))

    def _round_signal(self, packet: Packet) -> Arrival:
        """Ciphertext cannot be rounded, so the signal inside it is."""
        return packet, to_float32(self._code.decode(packet.step, packet.values))


class _LossyReceiver(Receiver):
    def __init__(self, plan: LinkPlan, code: Code, network: LossyNetwork) -> None:
        super().__init__(plan, code)
        self._network = network
        # Where packets can be late, even a prompt one may be seen again.
        self._take = self._sort_out if plan.faults.window else super().accept

    def accept(self, step: int, packets: Sequence[Packet]) -> list[Arrival]:
        return self._take(step, self._network.carry(step, packets))


def receiver_for(plan: LinkPlan, code: Code, fault_keys: Callable[[], Sequence[bytes]]) -> Receiver:
    """The receiver behind the link's faults. The keys are asked for only if it has some."""
    if not plan.faults.unreliable:
        return Receiver(plan, code)
    network = DelayingNetwork if plan.faults.window else LossyNetwork
    return _LossyReceiver(plan, code, network(plan.faults, fault_keys()))
