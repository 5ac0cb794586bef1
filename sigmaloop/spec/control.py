"""What a controller can have beside its gain: a state of its own, and a set-point that changes."""

from dataclasses import dataclass

from sigmaloop.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Compensator:
    """It acts on the error e = r − y. Its state c starts at 0.

    c⁺ = F c + G e + W (clip(u) − u),    u = L x̂ + feedforward + H c + D e
    """

    F: Array
    G: Array
    H: Array
    D: Array
    W: Array  # against wind-up


@dataclass(frozen=True, eq=False)
class Target:
    """From `step` on, the set-point is `y`, at which the plant rests with `x` and `u`."""

    step: int
    x: Array
    u: Array
    y: Array
    feedforward: Array
