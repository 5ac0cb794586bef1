"""The [safety] that `sigmaloop new` suggests for a built-in plant. Its states are deviations."""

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


LIMITS = {
    "mo-sinopoli": _either_way([20.0, 50.0], "our choice: the source gives no units"),
    "quadruple-tank": _between_dry_and_full(tanks.LEVELS),
    "quadruple-tank-nmp": _between_dry_and_full(tanks.LEVELS_NMP),
    "batch-reactor": _either_way([2.0] * 4, "our choice: the source gives no units"),
    "cart-pendulum": _either_way([1.0, inf, 0.35, inf], "a 2 m track, and 20° from upright"),
    "grid-39": _either_way([0.52] * 10 + [3.14] * 10, "30° of rotor angle, and 0.5 Hz"),
}
