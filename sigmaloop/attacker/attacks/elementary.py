"""Attacks that need no model of the plant: add, ramp, scale and drop."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.attacker.attacks.base import Attack, Tap
from sigmaloop.attacker.attacks.briefing import WholePacketAttack
from sigmaloop.base.arrays import Array, Mask
from sigmaloop.base.errors import InputError
from sigmaloop.base.matrices import as_vector
from sigmaloop.spec.component import Numbers, extension, parameter, settled
from sigmaloop.spec.model import Model
from sigmaloop.spec.units import link_noise


@dataclass(kw_only=True)
class Bias(Attack):
    """Adds a constant to the signal."""

    kind = "bias"
    value: Numbers | None = parameter(
        None, doc="a number, or one a channel; omitted: 3 deviations of the link's noise"
    )
    offsets: dict[str, Array] = settled()

    def settle(self, model: Model) -> None:
        self.offsets = _for_each_link(self, model, self.value, "value", deviations=3)

    def tamper(self, tap: Tap) -> Array:
        return self.inject(tap, self.offsets[tap.link])


@dataclass(kw_only=True)
class Ramp(Attack):
    """Adds `slope` times the steps since the attack's first."""

    kind = "ramp"
    slope: Numbers | None = parameter(
        None, doc="the rise a step, or one a channel; omitted: 0.05 deviations of the link's noise"
    )
    slopes: dict[str, Array] = settled()

    def settle(self, model: Model) -> None:
        self.slopes = _for_each_link(self, model, self.slope, "slope", deviations=0.05)

    def tamper(self, tap: Tap) -> Array:
        return self.inject(tap, tap.elapsed[:, None] * self.slopes[tap.link])


@dataclass(kw_only=True)
class Scale(Attack):
    """Multiplies the signal by `factor`; 0 blanks the link.

    Σ⁻¹(c Σ y) = c y, so no linear code changes what one factor for all channels does.
    """

    kind = "scale"
    factor: Numbers = parameter(0.0, doc="a number, or one a channel")
    factors: dict[str, Array] = settled()

    def settle(self, model: Model) -> None:
        self.factors = {}
        for link, row in _for_each_link(self, model, self.factor, "factor", deviations=0).items():
            self.factors[link] = np.ones(model.p if link == "sensor" else model.m)
            self.factors[link][self.channels or slice(None)] = row[0]

    def tamper(self, tap: Tap) -> Array:
        return tap.encode(tap.decode(tap.values) * self.factors[tap.link])


@dataclass(kw_only=True)
class Drop(WholePacketAttack):
    """Withholds packets, each independently with `probability`, or in regular bursts."""

    kind = "drop"
    probability: float = parameter(1.0, doc="the share of packets withheld", ge=0, le=1)
    burst: int | None = extension(parameter(None, doc="drop only this many in a row …", ge=1))
    every: int | None = extension(parameter(None, doc="… at the start of each so many steps", ge=1))

    def settle(self, model: Model) -> None:
        if (self.burst is None) != (self.every is None):
            key = "burst" if self.burst is None else "every"
            raise InputError(
                key, "it is missing; a pattern needs both, as in burst = 2, every = 10."
            )
        if not self.touches_every_channel(model):
            raise InputError(
                "channels", "a packet is dropped whole; omit this key, or list `sensors`."
            )

    def withhold(self, tap: Tap) -> Mask:
        dropped = self.uniforms(tap, 1)[:, 0] < self.probability
        if self.burst and self.every:
            dropped &= tap.elapsed % self.every < self.burst
        return dropped


def _for_each_link(
    attack: Attack, model: Model, given: Numbers | None, key: str, *, deviations: float
) -> dict[str, Array]:
    """For each attacked link, one row with a column for each channel touched."""
    rows: dict[str, Array] = {}
    for link in attack.links:
        noise = link_noise(model, link)[attack.channels or slice(None)]
        row = deviations * noise if given is None else as_vector(given, key, len(noise))
        rows[link] = row[None]
    return rows
