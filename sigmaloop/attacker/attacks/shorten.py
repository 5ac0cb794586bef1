"""Changing a packet along itself, which needs no knowledge of Σ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Tap
from sigmaloop.attacker.attacks.briefing import BriefedAttack
from sigmaloop.base.arrays import Array, squared_norms
from sigmaloop.spec.component import parameter, settled
from sigmaloop.spec.experiment import Scheme
from sigmaloop.spec.model import Model
from sigmaloop.spec.units import link_noise

_USUAL_SLOPE = 0.05  # deviations of the noise, a step


@dataclass(kw_only=True)
class Shorten(BriefedAttack):
    """Takes `value` + `slope`·k off the packet's length, and keeps its direction.

    At a set-point y* each packet is about Σ y*, so this injects along y* whatever Σ is. Lengths are
    in the units in which the code mixes the channels.
    """

    kind = "shorten"
    targets = ("sensor", "actuator")
    value: float = parameter(0.0, doc="the length taken off from the first step; negative adds")
    slope: float | None = parameter(
        None,
        doc="the further length a step; omitted: 0.05 deviations of the noise, without `value`",
    )
    rise: float = settled()
    weights: Array = settled()

    def settle(self, model: Model) -> None:
        (link,) = self.links
        scheme = self.briefing.sensor_scheme if link == "sensor" else self.briefing.actuator_scheme
        noise = link_noise(model, link)
        self.weights = length_weights(scheme, len(noise), self.channels)
        usual = 0 if self.value else _USUAL_SLOPE * float((noise * self.weights).max())
        self.rise = usual if self.slope is None else self.slope

    def tamper(self, tap: Tap) -> Array:
        return lengthened(tap.values, -self.value - self.rise * tap.elapsed, self.weights)


def length_weights(scheme: Scheme, width: int, channels: Sequence[int] | None) -> Array:
    """Each channel's factor in the length that the code's rotations keep."""
    weights = np.zeros(width)
    weights[list(channels or range(width))] = 1
    return weights / scheme.units if scheme.units else weights


def lengthened(values: Array, added: Array, weights: Array) -> Array:
    """Each trial's packet, longer by its entry of `added`. One of no length has no direction."""
    lengths = np.sqrt(squared_norms(values * weights))
    longer: Array = values * (1 + added / np.where(lengths > 0, lengths, np.inf))[:, None]
    return longer
