"""From signals to a converter's counts, and from values to the words on the wire."""

import numpy as np

from sigmaloop.base.arrays import Array, Mask
from sigmaloop.spec.quantisation import Converter, Words


def to_counts(converter: Converter, signal: Array) -> Array:
    """Whole numbers from 0 to levels − 1. NaN, which no converter gives, counts as the lowest."""
    counts = np.rint((signal - converter.low) / converter.step)
    clipped: Array = np.fmin(np.fmax(counts, 0), converter.levels - 1)
    return clipped


def from_counts(converter: Converter, counts: Array) -> Array:
    return converter.low + counts * converter.step


def rounded(converter: Converter, signal: Array) -> Array:
    return from_counts(converter, to_counts(converter, signal))


def is_clipped(converter: Converter, signal: Array) -> Mask:
    """The trials in which some channel is at the end of its range, or past it."""
    slack = 1e-3 * converter.step  # allows for the rounding of an end that was computed
    beyond = (signal <= converter.low + slack) | (signal >= converter.high - slack)
    return np.asarray(beyond.any(axis=1))


def to_words(words: Words, values: Array) -> Array:
    """The nearest whole numbers that the word can hold."""
    whole = np.rint((values - words.low) / words.step)
    if words.modulus:
        whole -= words.modulus * np.floor(whole / words.modulus)
    held: Array = np.fmin(np.fmax(whole, 0), 2.0**words.bits - 1)
    return held


def from_words(words: Words, whole: Array) -> Array:
    return words.low + whole * words.step


def snapped(words: Words, values: Array) -> Array:
    return from_words(words, to_words(words, values))


def word_type(bits: int) -> np.dtype[np.unsignedinteger]:
    return np.dtype(f"<u{bits // 8}")
