"""Packets with a trials axis."""

from collections.abc import Iterable

import numpy as np

from sigmaloop.base.arrays import Array, Counts, Mask, choose
from sigmaloop.base.records import StepRecord

# Either has an entry for each trial, or is one value for all of them. Both forms mean the same,
# so ask `any_raised` whether a flag is up.
Count = int | Counts
Flags = bool | Mask


class Packet(StepRecord):
    """The packet of one step, in every trial where it is `present` (None: in all of them)."""

    step: int
    values: Array
    present: Mask | None = None

    def where(self, keep: Mask) -> "Packet":
        """The same packet, in fewer trials."""
        present = keep if self.present is None else keep & self.present
        if len(present) != len(self.values):
            present = np.broadcast_to(present, len(self.values))
        return Packet(self.step, self.values, present)

    def holding(self, values: Array) -> "Packet":
        return Packet(self.step, values, self.present)

    @property
    def mask(self) -> Mask:
        return np.ones(len(self.values), bool) if self.present is None else self.present


class DevicePacket(Packet):
    """One from a sensor among several."""

    device: int = 0  # its place in [[sensors]]


def whole(value: Count | Flags) -> int:
    """The value of a single trial."""
    return int(value if isinstance(value, int) else value.item())


def any_raised(flags: Flags) -> bool:
    return flags if isinstance(flags, bool) else bool(flags.any())


def either(flags: Iterable[Flags]) -> Flags:
    """Their disjunction. NumPy is slow to combine an array with a plain False, so skip those."""
    joined: Flags = False
    for each in flags:
        if isinstance(each, np.ndarray) or each:
            joined = joined | each if isinstance(joined, np.ndarray) or joined else each
    return joined


def merge(earlier: Packet | None, later: Packet) -> Packet:
    """Two packets of the same step that are present in different trials, as one."""
    if earlier is None:
        return later
    values = choose(later.mask, later.values, earlier.values)
    return Packet(later.step, values, earlier.mask | later.mask)
