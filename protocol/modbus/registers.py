"""Between a signal and its 16-bit registers."""

from collections.abc import Iterator, Sequence

import numpy as np

from sigmaloop.base.arrays import Array
from sigmaloop.spec.modbus import Registers

MOST_READ, MOST_WRITTEN = 125, 123  # registers in one request

_LARGEST = float(np.finfo(np.float32).max)


def decode(layout: Registers, words: Sequence[int]) -> Array:
    raw = np.array(words, ">u2")
    if layout.type == "float32":
        pairs = raw.reshape(-1, 2)[:, :: _order(layout)]
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return np.frombuffer(pairs.tobytes(), ">f4").astype(float)
    return _value(layout, (raw.view(">i2") if layout.type == "int16" else raw).astype(float))


def encode(
    layout: Registers, values: Array, low: Array | float = -np.inf, high: Array | float = np.inf
) -> list[int]:
    """The nearest that the registers can hold within the limits, which rounding must not pass."""
    if layout.type == "float32":
        floats = values.clip(low, high).clip(-_LARGEST, _LARGEST).astype(np.float32)
        exact = floats.astype(float)
        floats = np.where(exact > high, np.nextafter(floats, np.float32(-np.inf)), floats)
        floats = np.where(exact < low, np.nextafter(floats, np.float32(np.inf)), floats)
        pairs = np.frombuffer(floats.astype(">f4").tobytes(), ">u2").reshape(-1, 2)
        return [int(word) for word in pairs[:, :: _order(layout)].flat]
    assert layout.range is not None
    (bottom, top), (least, most) = layout.range, layout.counts
    share = (np.nan_to_num(values).clip(low, high).clip(bottom, top) - bottom) / (top - bottom)
    counts = np.rint(least + share * (most - least))
    counts += (_value(layout, counts) < low).astype(int) - (_value(layout, counts) > high)
    return [int(count) % 2**16 for count in counts]


def requests(layout: Registers, most: int) -> Iterator[tuple[int, int]]:
    """The first register and the count of each. No float is cut in two, or it could be torn."""
    size = most - most % layout.words
    for first in range(layout.first, layout.stop, size):
        yield first, min(size, layout.stop - first)


def _order(layout: Registers) -> int:
    return 1 if layout.word_order == "big" else -1


def _value(layout: Registers, counts: Array) -> Array:
    """Written so that both ends of the range come out exactly."""
    assert layout.range is not None
    (bottom, top), (least, most) = layout.range, layout.counts
    share = (counts - least) / (most - least)
    return np.asarray(bottom * (1 - share) + top * share)
