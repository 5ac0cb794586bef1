"""A bad network, between the attacker and the receiver. Its faults are seeded."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sigmaloop.arrays import Array, Mask
from sigmaloop.experiment import REORDER_STEPS, Faults
from sigmaloop.keystream import Keystream, by_row
from sigmaloop.loop.packets import Packet


class Network:
    """Loses, delays, repeats and reorders. The fate of a step's packets is drawn once for all."""

    def __init__(self, faults: Faults, keys: Sequence[bytes]) -> None:
        self._faults = faults
        stream = Keystream(keys, 4)
        self._uniforms = by_row(stream.uniforms, stream.batch)
        self._in_flight: defaultdict[int, list[Packet]] = defaultdict(list)
        self._lost: Mask | None = None

    def carry(self, step: int, packets: Sequence[Packet]) -> list[Packet]:
        """Take the packets sent at `step`, and give those that arrive at `step`."""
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

    def _lose(self, uniforms: Array) -> Mask:
        """Independent loss, or Gilbert's two-state chain with the same long-run rate."""
        loss, burst = self._faults.loss, self._faults.burst
        if burst is None or self._lost is None:
            self._lost = uniforms < loss
        else:
            self._lost = uniforms < np.where(self._lost, 1 - 1 / burst, loss / (1 - loss) / burst)
        return self._lost


def to_float32(values: Array) -> Array:
    return values.astype(np.float32).astype(np.float64)
