"""Packets with a trials axis."""

from typing import NamedTuple

import numpy as np

from sigmaloop.arrays import Array, Counts, Mask

Tally = int | Counts  # a count for each trial, or one number for all of them
Flags = bool | Mask


class Packet(NamedTuple):
    """The packet of one step, in every trial where it is `present` (None: in all of them)."""

    step: int
    values: Array
    present: Mask | None = None

    def where(self, keep: Mask) -> "Packet":
        """The same packet, in fewer trials."""
        present = keep if self.present is None else keep & self.present
        return Packet(self.step, self.values, np.broadcast_to(present, len(self.values)))

    @property
    def mask(self) -> Mask:
        return np.ones(len(self.values), bool) if self.present is None else self.present


def choose(mask: Mask, chosen: Array, other: Array | float) -> Array:
    """Each trial's vector from `chosen` where `mask` holds, and from `other` elsewhere."""
    return np.where(mask[:, None], chosen, other)


def merge(earlier: Packet | None, later: Packet) -> Packet:
    """Two packets of the same step that are present in different trials, as one."""
    if earlier is None:
        return later
    values = choose(later.mask, later.values, earlier.values)
    return Packet(later.step, values, earlier.mask | later.mask)
