"""Adding a constant."""

from dataclasses import dataclass

from sigmaloop.arrays import Array
from sigmaloop.attacks.base import Attack, Tap
from sigmaloop.attacks.sizes import for_each_link
from sigmaloop.component import Numbers, parameter
from sigmaloop.model import Model


@dataclass(kw_only=True)
class Bias(Attack):
    """Adds a constant to the signal."""

    kind = "bias"
    value: Numbers | None = parameter(
        None, doc="a number, or one a channel; omitted: 3 deviations of the link's noise"
    )

    def settle(self, model: Model) -> None:
        self.offsets = for_each_link(self, model, self.value, "value", deviations=3)

    def tamper(self, tap: Tap) -> Array:
        return self.inject(tap, self.offsets[tap.link])
