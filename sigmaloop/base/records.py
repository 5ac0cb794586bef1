"""The base of the small records that the loop makes at every step."""

from msgspec import Struct


class StepRecord(Struct, gc=False):
    """A dataclass in all but name. It is built in C, in a third of a named tuple's time."""
