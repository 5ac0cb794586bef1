"""The receiving ends of several devices' links, joined into one."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from sigmaloop.base.arrays import Array, Mask, choose, side_by_side
from sigmaloop.link.codes.base import Code, readable
from sigmaloop.link.packets import DevicePacket, Flags, Packet, either
from sigmaloop.link.receiver import ALL_WELL, Arrival, LinkReport, Receiver
from sigmaloop.spec.experiment import Sensor, links_together


class JointReceiver(Receiver):
    """Each device keeps a receiver of its own, so no fault of one touches another's packets.

    An arrival has all the outputs of one step, with NaN for those of a device that is not in it.
    """

    def __init__(self, sensors: Sequence[Sensor], receivers: Sequence[Receiver]) -> None:
        super().__init__(links_together(sensors), Code())  # it counts frames that name no device
        self.receivers, self._outputs = receivers, [list(each.outputs) for each in sensors]
        self._order = np.argsort(np.concatenate(self._outputs))
        self._missing: list[Flags] = []

    def accept(self, step: int, packets: Sequence[Packet]) -> list[Arrival]:
        sent: list[list[Packet]] = [[] for _ in self.receivers]
        for packet in cast(Sequence[DevicePacket], packets):
            sent[packet.device].append(packet)
        by_step: dict[int, list[tuple[int, Arrival]]] = {}
        for device, receiver in enumerate(self.receivers):
            for arrival in receiver.accept(step, sent[device]):
                by_step.setdefault(arrival[0].step, []).append((device, arrival))
        self._missing = [False] * len(self.receivers)
        return [self._joined(at, by_step[at]) for at in sorted(by_step)]

    def offered(self, packet: Packet, signal: Array) -> Mask:
        return np.isfinite(signal)

    def note_used(self, usable: Mask, refused: Mask) -> None:
        """Unless all came, the filter tells which outputs it could use, and which it could not."""
        for device, (first, *_) in enumerate(self._outputs):
            self._missing[device] = ~usable[:, first]
            if refused[:, first].any():
                self.receivers[device].reject(refused[:, first])

    def report(self, missing: Flags, alarm: Flags = False) -> LinkReport:
        """A step counts as `missing` if any device's packet is."""
        pairs = zip(self.receivers, self._missing, strict=True)
        devices = tuple(receiver.report(absent) for receiver, absent in pairs)
        every = [each for each in (*devices, super().report(False)) if each is not ALL_WELL]
        if not every:
            return ALL_WELL
        return LinkReport(
            either(each.missing for each in every),
            sum(each.rejected for each in every),
            sum(each.duplicates for each in every),
            either(each.alarm for each in every),
            either(each.fault for each in every),
            devices,
        )

    def _joined(self, step: int, parts: list[tuple[int, Arrival]]) -> Arrival:
        trials = len(parts[0][1][1])
        absent = np.full((trials, self._plan.width), np.nan)
        payloads = [absent[:, : len(outputs)] for outputs in self._outputs]
        signals = payloads.copy()
        for device, (packet, signal) in parts:
            values = readable(packet.values, signal.shape[1])
            if packet.present is not None:
                values, signal = (choose(packet.present, each, np.nan) for each in (values, signal))
            payloads[device], signals[device] = values, signal
        received, y = side_by_side(payloads, self._order), side_by_side(signals, self._order)
        if not np.isfinite(y.sum()):
            self._reject_non_numbers(parts, y)
        return Packet(step, received), y

    def _reject_non_numbers(self, parts: list[tuple[int, Arrival]], y: Array) -> None:
        """A packet that fails its code's check decodes to NaN."""
        for device, (packet, signal) in parts:
            if (unfit := packet.mask & ~np.isfinite(signal).all(axis=1)).any():
                self.receivers[device].reject(unfit)
                y[np.ix_(np.flatnonzero(unfit).tolist(), self._outputs[device])] = np.nan
