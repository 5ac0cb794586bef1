"""Multiplying the signal."""

from dataclasses import dataclass

import numpy as np

from sigmaloop.arrays import Array
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.attacks.sizes import for_each_link
from sigmaloop.component import Numbers, parameter
from sigmaloop.model import Model


@dataclass(kw_only=True)
class Scale(Attack):
    """Multiplies the signal by `factor`; 0 blanks the link.

    Σ⁻¹(c Σ y) = c y, so no linear code changes what one factor for all channels does.
    """

    kind = "scale"
    factor: Numbers = parameter(0.0, doc="a number, or one a channel")

    def settle(self, model: Model) -> None:
        self.factors = {}
        for link, row in for_each_link(self, model, self.factor, "factor", deviations=0).items():
            self.factors[link] = np.ones(model.p if link == "sensor" else model.m)
            self.factors[link][self.channels or slice(None)] = row[0]

    def tamper(self, tap: Tap) -> Array:
        return tap.encode(tap.decode(tap.values) * self.factors[tap.link])
