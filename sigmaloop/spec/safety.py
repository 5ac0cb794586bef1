"""The limits within which the plant is safe."""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Safety:
    """[safety]: limits on the true state, in its own units. They are ±inf where there is none."""

    lower: Array
    upper: Array
