"""Which filters a bank has, and which witness each candidate."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sigmaloop.base.arrays import Counts, Mask


class Layout(NamedTuple):
    """The candidates come first, and the very first leaves out nothing."""

    left_out: Mask  # (filters, devices)
    hears: Mask  # (filters, outputs)
    witnesses: list[Counts]  # of each candidate


def filter_count(doubted: int, tolerate: int) -> int:
    return sum(math.comb(doubted, size) for size in range(2 * tolerate + 1))


def layout_of(devices: Sequence[Sequence[int]], doubted: Sequence[int], tolerate: int) -> Layout:
    """`doubted` are the places of the devices that may be left out."""
    sets = [each for size in range(2 * tolerate + 1) for each in combinations(doubted, size)]
    left_out = np.zeros((len(sets), len(devices)), bool)
    for row, each in zip(left_out, sets, strict=True):
        row[list(each)] = True
    device_of = np.repeat(range(len(devices)), list(map(len, devices)))
    hears, sizes = (
        ~left_out[:, device_of[np.argsort(np.concatenate(devices))]],
        left_out.sum(axis=1),
    )
    witnesses = [
        np.flatnonzero(left_out[:, own].all(axis=1) & (size < sizes) & (sizes <= size + tolerate))
        for own, size in zip(left_out, sizes, strict=True)
        if size <= tolerate
    ]
    return Layout(left_out, hears, witnesses)
