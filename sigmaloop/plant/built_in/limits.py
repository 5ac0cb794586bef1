"""The [safety] that `sigmaloop new` suggests for a built-in. A linear one has deviations."""

from math import inf
from typing import NamedTuple

from sigmaloop.plant.built_in import tanks


class SuggestedLimits(NamedTuple):
    lower: list[float]
    upper: list[float]
    reason: str


def _either_way(upper: list[float], reason: str) -> SuggestedLimits:
    return SuggestedLimits([-each for each in upper], upper, reason)


def _between_dry_and_full(levels: tuple[float, ...]) -> SuggestedLimits:
    upper = [round(tanks.HEIGHT - level, 1) for level in levels]
    return SuggestedLimits([-level for level in levels], upper, "no tank runs dry or overflows")


_ON_THE_TRACK = _either_way([1.0, inf, 0.35, inf], "a 2 m track, and 20° from upright")
_DRY_AND_FULL = SuggestedLimits([0.1] * 4, [19.9] * 4, "within 1 mm of running dry or overflowing")

LIMITS = {
    "mo-sinopoli": _either_way([20.0, 50.0], "our choice: the source gives no units"),
    "vehicle": _either_way([20.0, 50.0], "our choice: the source gives no units"),
    "three-inertias": _either_way([0.5, 5.0] * 3, "our choice: half a radian, and 5 rad/s"),
    "quadruple-tank": _between_dry_and_full(tanks.LEVELS),
    "quadruple-tank-nmp": _between_dry_and_full(tanks.LEVELS_NMP),
    "batch-reactor": _either_way([2.0] * 4, "our choice: the source gives no units"),
    "cart-pendulum": _ON_THE_TRACK,
    "grid-39": _either_way([0.52] * 10 + [3.14] * 10, "30° of rotor angle, and 0.5 Hz"),
    "quadruple-tank-nonlinear": _DRY_AND_FULL,
    "quadruple-tank-nmp-nonlinear": _DRY_AND_FULL,
    "cart-pendulum-nonlinear": _ON_THE_TRACK,
    "ricker-reactor": SuggestedLimits([-inf] * 9, [inf] * 8 + [3000.0], "the source's 3,000 kPa"),
}
