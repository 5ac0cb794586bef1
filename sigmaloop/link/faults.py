"""A bad network, between the attacker and the receiver. Its faults are seeded."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.keystream import Keystream, by_row
from sigmaloop.link.packets import Packet
from sigmaloop.spec.experiment import REORDER_STEPS, Faults


class LossyNetwork:
    """Loses packets, and delivers the others at once. A step's packets share their fate."""

    def __init__(self, faults: Faults, keys: Sequence[bytes]) -> None:
        self._faults = faults
        stream = Keystream(keys, 4)
        self._uniforms = by_row(stream.uniforms, stream.batch)
        self._lost: Mask | None = None

    def carry(self, step: int, packets: Sequence[Packet]) -> list[Packet]:
        """Take the packets sent at `step`, and give those that arrive at `step`."""
        kept = ~self._lose(self._uniforms(step)[0])
        return [packet.where(kept) for packet in packets] if kept.any() else []

    def _lose(self, uniforms: Array) -> Mask:
        """Independent loss, or Gilbert's two-state chain with the same long-run rate."""
        loss, burst = self._faults.loss, self._faults.burst
        if burst is None or self._lost is None:
            self._lost = uniforms < loss
        else:
            self._lost = uniforms < np.where(self._lost, 1 - 1 / burst, loss / (1 - loss) / burst)
        return self._lost


class DelayingNetwork(LossyNetwork):
    """Also delays, repeats and reorders packets."""

    def __init__(self, faults: Faults, keys: Sequence[bytes]) -> None:
        super().__init__(faults, keys)
        self._in_flight: defaultdict[int, list[Packet]] = defaultdict(list)

    def carry(self, step: int, packets: Sequence[Packet]) -> list[Packet]:
        faults = self._faults
        loss, jitter, reordering, duplication = self._uniforms(step)
        kept = ~self._lose(loss)
        delay = faults.delay + (jitter * (faults.jitter + 1)).astype(int)
        delay += REORDER_STEPS * (reordering < faults.reordering)
        for late in range(faults.delay, faults.window + 1):
            arrives = kept & (delay == late)
            if faults.duplication:
                arrives |= kept & (delay + 1 == late) & (duplication < faults.duplication)
            if arrives.any():
                self._in_flight[step + late] += [packet.where(arrives) for packet in packets]
        due = sorted(arrival for arrival in self._in_flight if arrival <= step)
        return [packet for arrival in due for packet in self._in_flight.pop(arrival)]


def to_float32(values: Array) -> Array:
    return values.astype(np.float32).astype(np.float64)
