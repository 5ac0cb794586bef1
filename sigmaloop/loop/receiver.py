"""The receiving end of an attacked link."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigmaloop.arrays import Array, Mask
from sigmaloop.codes.base import Code
from sigmaloop.experiment import LinkPlan
from sigmaloop.loop.network import Network, to_float32
from sigmaloop.loop.packets import Flags, Packet, Tally, merge


class Arrival(NamedTuple):
    """A packet that was not seen before, and the signal that it decodes to."""

    packet: Packet
    signal: Array


class LinkReport(NamedTuple):
    """How one step went on one link."""

    missing: Flags = False  # nothing usable arrived
    rejected: Tally = 0
    duplicates: Tally = 0
    alarm: Flags = False


ALL_WELL = LinkReport()


class Receiver:
    """Passes packets through the network's faults, weeds them, and decodes the rest.

    A packet's own step is believed only within the delay that the scenario declares, and only
    once. So nobody can rewind the receiver to a Σ of their choosing.
    """

    def __init__(self, plan: LinkPlan, code: Code, fault_keys: Sequence[bytes]) -> None:
        self.code = code
        self._plan = plan
        self._window = plan.faults.window
        unreliable = plan.faults.loss or self._window
        self._network = Network(plan.faults, fault_keys) if unreliable else None
        self._seen: dict[int, Mask] = {}
        self._silence: Tally = 0
        self._rejected: Tally = 0
        self._duplicates: Tally = 0
        self._counted = False  # whether either may be other than 0

    def accept(self, step: int, packets: Sequence[Packet]) -> list[Arrival]:
        """What is new at `step`, oldest first."""
        if self._network:
            packets = self._network.carry(step, packets)
        if not self._window and len(packets) == 1 and packets[0].step == step:
            return [self._decode(packets[0])]
        self._seen = {at: seen for at, seen in self._seen.items() if at >= step - self._window}
        fresh: dict[int, Packet] = {}
        for packet in packets:
            if not max(0, step - self._window) <= packet.step <= step:
                self.reject(packet.mask)
                continue
            seen = self._seen.get(packet.step, np.zeros(1, bool))
            self._duplicates, self._counted = self._duplicates + (packet.mask & seen), True
            self._seen[packet.step] = packet.mask | seen
            if (new := packet.where(~seen)).mask.any():
                fresh[packet.step] = merge(fresh.get(packet.step), new)
        return [self._decode(fresh[at]) for at in sorted(fresh)]

    def reject(self, packets: int | Mask) -> None:
        """Count packets that were found unfit elsewhere."""
        self._rejected, self._counted = self._rejected + packets, True

    def report(self, missing: Flags, alarm: Flags = False) -> LinkReport:
        """Close the step."""
        if missing is False and alarm is False and not self._counted:
            self._silence = 0
            return ALL_WELL
        rejected, duplicates = self._rejected, self._duplicates
        self._rejected, self._duplicates, self._counted = 0, 0, False
        self._silence = 0 if missing is False else (self._silence + 1) * missing
        if self._plan.missing_limit:
            alarm = alarm | (self._silence >= self._plan.missing_limit)
        if self._plan.alarm_on_rejected:
            alarm = alarm | (rejected > 0)
        return LinkReport(missing, rejected, duplicates, alarm)

    def _decode(self, packet: Packet) -> Arrival:
        if not self._plan.faults.float32:
            return Arrival(packet, self.code.decode(packet.step, packet.values))
        if self.code.tag_words:  # ciphertext cannot be rounded, so the signal inside is
            return Arrival(packet, to_float32(self.code.decode(packet.step, packet.values)))
        packet = packet._replace(values=to_float32(packet.values))
        return Arrival(packet, self.code.decode(packet.step, packet.values))
