"""Denial of service."""

from dataclasses import dataclass

from sigmaloop.arrays import Mask
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.component import parameter
from sigmaloop.errors import InputError
from sigmaloop.model import Model


@dataclass(kw_only=True)
class Drop(Attack):
    """Withholds packets, each independently with `probability`."""

    kind = "drop"
    probability: float = parameter(1.0, doc="the share of packets withheld", ge=0, le=1)

    def settle(self, model: Model) -> None:
        if not self.touches_every_channel(model):
            raise InputError("channels", "a packet is dropped whole; omit this key.")

    def withhold(self, tap: Tap) -> Mask:
        return self.uniforms(tap, 1)[:, 0] < self.probability
