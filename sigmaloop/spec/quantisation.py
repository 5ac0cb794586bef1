"""Converters and integer words. Both are public."""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Converter:
    """Clips each channel to its range, and rounds it to even levels that include both ends."""

    low: Array
    high: Array
    levels: int

    @property
    def step(self) -> Array:
        return (self.high - self.low) / (self.levels - 1)


@dataclass(frozen=True, eq=False)
class Words:
    """A payload of unsigned integers. Word w stands for the value low + w·step.

    Inside a process a payload holds those values, so that attacks and learners work as on doubles.
    """

    bits: int  # 16 or 32
    low: Array  # an entry a word, those of a tag included
    step: Array
    modulus: int = 0  # at which sums wrap round; 0: they stop at the ends of the word
