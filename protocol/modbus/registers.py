"""Between a signal and its 16-bit registers."""

from collections.abc import Iterator, Sequence

import numpy as np

from sigmaloop.base.arrays import AnyArray, Array
from sigmaloop.spec.modbus import Registers

READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 3, 4, 6, 16  # the functions
MOST_READ, MOST_WRITTEN = 125, 123  # registers in one request

_LARGEST = float(np.finfo(np.float32).max)
_TYPES = {"float32": ">f4", "uint16": ">u2", "int16": ">i2", "uint32": ">u4", "int32": ">i4"}


def decode(layout: Registers, words: Sequence[int]) -> Array:
    numbers = counts(layout, words)
    return numbers if layout.type == "float32" else _value(layout, numbers)


def counts(layout: Registers, words: Sequence[int]) -> Array:
    """Each channel's number as it is stored, before any scale."""
    channels = np.array(words, ">u2").reshape(-1, layout.words)[:, :: _order(layout)]
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return np.frombuffer(channels.tobytes(), _TYPES[layout.type]).astype(float)


def encode(
    layout: Registers, values: Array, low: Array | float = -np.inf, high: Array | float = np.inf
) -> list[int]:
    """The nearest that the registers can hold within the limits, which rounding must not pass."""
    if layout.type == "float32":
        floats = values.clip(low, high).clip(-_LARGEST, _LARGEST).astype(np.float32)
        exact = floats.astype(float)
        floats = np.where(exact > high, np.nextafter(floats, np.float32(-np.inf)), floats)
        floats = np.where(exact < low, np.nextafter(floats, np.float32(np.inf)), floats)
        return _words(layout, floats)
    assert layout.range is not None
    (bottom, top), (least, most) = layout.range, layout.counts
    share = (np.nan_to_num(values).clip(low, high).clip(bottom, top) - bottom) / (top - bottom)
    whole = np.rint(least + share * (most - least))
    whole += (_value(layout, whole) < low).astype(int) - (_value(layout, whole) > high)
    return _words(layout, whole)


def requests(layout: Registers, most: int) -> Iterator[tuple[int, int]]:
    """The first register and the count of each. No number is cut in two, or it could be torn."""
    size = most - most % layout.words
    for first in range(layout.first, layout.stop, size):
        yield first, min(size, layout.stop - first)


def _words(layout: Registers, numbers: AnyArray) -> list[int]:
    stored = np.frombuffer(numbers.astype(_TYPES[layout.type]).tobytes(), ">u2")
    return [int(word) for word in stored.reshape(-1, layout.words)[:, :: _order(layout)].flat]


def _order(layout: Registers) -> int:
    return 1 if layout.word_order == "big" else -1


def _value(layout: Registers, counts: Array) -> Array:
    """Written so that both ends of the range come out exactly."""
    assert layout.range is not None
    (bottom, top), (least, most) = layout.range, layout.counts
    share = (counts - least) / (most - least)
    return np.asarray(bottom * (1 - share) + top * share)
