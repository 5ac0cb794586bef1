"""The attacker's hold on several devices' links. Its attacks meet them as one packet of p outputs.

A device whose key it has is decoded first and coded again afterwards, so the attacks forge its
readings before the code. That is why no code stops it there, `aead` included.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sigmaloop.attacker.adversary import Adversary, spliced
from sigmaloop.base.arrays import Array, choose, side_by_side
from sigmaloop.link.codes.base import Code, readable
from sigmaloop.link.packets import DevicePacket, Packet
from sigmaloop.link.quantisation import snapped
from sigmaloop.spec.experiment import SensorScheme, sensor_role


class Wiretap:
    """`stolen` has the code of each owned device, under its role."""

    def __init__(
        self, devices: Sequence[SensorScheme], stolen: Mapping[str, Code], adversary: Adversary
    ) -> None:
        self._devices, self._adversary = devices, adversary
        self._outputs = [list(each.outputs) for each in devices]
        self._codes = [stolen.get(sensor_role(each.name)) for each in devices]
        self._order = np.argsort(np.concatenate(self._outputs))
        self._device_of = np.repeat(range(len(devices)), list(map(len, self._outputs)))[self._order]
        self._last = [np.zeros((1, len(outputs))) for outputs in self._outputs]

    def carry(self, step: int, packets: Sequence[Packet | None]) -> list[Packet | None]:
        """For each device, the packet to forward in place of the one that came, if one did."""
        heard = self._joined(step, packets)
        forwarded = self._adversary.carry("sensor", step, heard)
        if forwarded is heard or heard is None:
            return list(packets)
        assert forwarded is not None
        touched = (forwarded.values != heard.values).any(axis=0) | (forwarded.present is not None)
        parts = list(packets)
        for device in set(self._device_of[touched].tolist()):
            if packet := packets[device]:
                parts[device] = self._part(device, packet, heard.values, forwarded)
        return parts

    def _joined(self, step: int, packets: Sequence[Packet | None]) -> Packet | None:
        """A silent device shows its last values, since NaN would ruin an attack's own filter."""
        if not any(packets):
            return None
        for device, (code, packet) in enumerate(zip(self._codes, packets, strict=True)):
            if packet and code:
                self._last[device] = code.decode(step, packet.values)
            elif packet:
                self._last[device] = readable(packet.values, len(self._outputs[device]))
        values = side_by_side(self._last, self._order)
        if all(packets):
            return Packet(step, values)
        present = np.array([each is not None for each in packets])[self._device_of]
        return Packet(step, values, np.broadcast_to(present, values.shape))

    def _part(self, device: int, packet: Packet, heard: Array, forwarded: Packet) -> Packet | None:
        outputs, code, payload = self._outputs[device], self._codes[device], packet.values
        before, after = heard[:, outputs], forwarded.values[:, outputs]
        if (changed := np.asarray((after != before).any(axis=1))).any():
            payload = code.encode(packet.step, after) if code else spliced(packet, before, after)
            words = self._devices[device].scheme.words
            payload = choose(changed, snapped(words, payload) if words else payload, packet.values)
        kept = forwarded.present
        if kept is not None:
            kept = kept[:, outputs[0]] if kept.ndim == 2 else kept
        if kept is not None and not kept.all():
            return DevicePacket(packet.step, payload, kept, device) if kept.any() else None
        return DevicePacket(packet.step, payload, None, device) if changed.any() else packet
