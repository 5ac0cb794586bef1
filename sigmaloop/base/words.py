"""Small pieces of the sentences that people read."""

from collections.abc import Sequence

from sigmaloop.base.arrays import Array


def capitalised(sentence: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters as they are."""
    return sentence[:1].upper() + sentence[1:]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def joined(names: Sequence[str], most: int = 6) -> str:
    """As in "a, b and c"."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def listed(vector: Array, digits: int = 6, most: int = 10) -> str:
    numbers = ", ".join(f"{each:.{digits}g}" for each in vector[:most])
    return f"[{numbers}, …]" if len(vector) > most else f"[{numbers}]"
